import json

import numpy as np
import pandas as pd
import pytest

from tests.formats.loading import load, refusal

RECORDS = [{"id": "a", "vector": [0.5, 1], "year": 2020}, {"id": 7, "vector": [2, -3], "year": 2021}]
RIGHT = (["a", 7], [[0.5, 1], [2, -3]], [{"year": 2020}, {"year": 2021}])
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
FRAME = pd.DataFrame(RECORDS)
TREES = pd.DataFrame({"vector": [[1, 2], [3, 4]], "age": [5, 6]}, ["oak", "elm"])
REPLY = '{"created": 17, "r": {"data": [{"embedding": [1, 2]}]}}\n'
POINTS = [{"id": id, "payload": fields, "vector": vector} for id, vector, fields in zip(*RIGHT, strict=True)]

SHAPES = {
    "lines": LINES,
    "lines from Windows": ("\n" + LINES.replace("\n", "\r\n\r\n")).encode("utf-16"),
    "array": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2).encode("utf-8-sig"),
    "indented one after another": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "wrapped": json.dumps({"model": "m", "data": RECORDS, "usage": {"tokens": 3}}),
    "by column": json.dumps({"vectors": RIGHT[1], "ids": RIGHT[0], "metadata": RIGHT[2]}),
    "by column, unusual name": json.dumps({"X": RIGHT[1], "ids": RIGHT[0], "year": [2020, 2021]}),
    "metadata in an object": json.dumps(
        {
            "vectors": [
                {"id": id, "values": values, "metadata": fields} for id, values, fields in zip(*RIGHT, strict=True)
            ]
        }
    ),
    "vector in an object": json.dumps(
        [{"_id": id, "_source": {"vec": vector} | m} for id, vector, m in zip(*RIGHT, strict=True)]
    ),
    "a scroll of Qdrant's": json.dumps({"result": {"points": POINTS, "next_page_offset": None}, "time": 0.1}),
    "named vectors": json.dumps([point | {"vector": {"text": point["vector"]}} for point in POINTS]),
    "vectors as text": json.dumps([record | {"vector": str(record["vector"])} for record in RECORDS]),
    "a field a coordinate": '{"ID":"a","v0":0.5,"v1":1,"year":2020}\n{"year":2021,"v1":-3,"v0":2,"ID":7}',
    **{f"pandas {orient}": FRAME.to_json(orient=orient) for orient in ("columns", "records", "split")},
}


@pytest.mark.parametrize("name", ["p.json", "p.JSONL", "p.txt"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_points(tmp_path, name, shape):
    assert load(tmp_path / name, SHAPES[shape]) == RIGHT


@pytest.mark.parametrize(
    ("text", "ids", "vectors"),
    [
        ("[1, 2]", None, [[1, 2]]),
        ("[[1, 2],\n[3, 4]]", None, [[1, 2], [3, 4]]),
        ('{"vector": [1, 2]}', None, [[1, 2]]),
        ('{"id": 9007199254740993, "e": [1, 2], "m": {"a": 1}}', [2**53 + 1], [[1, 2]]),
        ('{"oak": [1, 2], "vector": [3, 4]}', ["oak", "vector"], [[1, 2], [3, 4]]),
        ('{"oak": {"n": 1, "embedding": [1, 2]}}', ["oak"], [[1, 2]]),
        ('[{"x": "0.5", "y": 2}]', None, [[0.5, 2]]),
        ('{"embeddings": {"oak": [1, 2]}}', ["oak"], [[1, 2]]),
        (TREES.to_json(), ["oak", "elm"], [[1, 2], [3, 4]]),
        (TREES.to_json(orient="split"), ["oak", "elm"], [[1, 2], [3, 4]]),
        ('[["oak", [1, 2]], ["elm", [3, 4]]]', ["oak", "elm"], [[1, 2], [3, 4]]),
        ('{"id": 1, "vector": {"text": [1, 2]}}', [1], [[1, 2]]),
        ('{"id": 1, "vector": {"text": [1, 2]}}\n' * 2, [1, 1], [[1, 2], [1, 2]]),
        (REPLY, None, [[1, 2]]),
        (REPLY * 2, None, [[1, 2], [1, 2]]),
        ('{"n": 17, "r": {"e": [1, 2]}}\n' * 2, None, [[1, 2], [1, 2]]),
        ('{"x": 1, "y": 2, "r": {"box": [5, 6, 7]}}\n' * 2, None, [[1, 2], [1, 2]]),
        ('{"result": {"id": 1, "vector": [1, 2]}, "status": "ok"}', [1], [[1, 2]]),
        ('{"result": {"ids": [5, 6], "embeddings": [[1, 2], [3, 4]]}, "ms": 3}', [5, 6], [[1, 2], [3, 4]]),
        ('{"took": 3, "hits": {"hits": [{"_id": "a", "_source": {"vec": [1, 2]}}]}}', ["a"], [[1, 2]]),
        ('[{"n": 1, "features": {"type": 0, "size": 3, "indices": [1], "values": [2]}}]', None, [[0, 2, 0]]),
        ('{"id": [5, 6], "x": [1, 3], "y": [2, 4]}', [5, 6], [[1, 2], [3, 4]]),
    ],
)
def test_small_documents(tmp_path, text, ids, vectors):
    assert load(tmp_path / "p.json", text)[:2] == (ids, vectors)


def test_metadata_keeps_its_types(tmp_path):
    text = '{"vector":[1],"a":null,"b":NaN,"c":{"d":[true,"1"]}}\n{"vector":[2],"e":1.0}\n'
    assert load(tmp_path / "p.jsonl", text).metadata == [{"a": None, "b": None, "c": {"d": [True, "1"]}}, {"e": 1.0}]


@pytest.mark.parametrize("by_id", [False, True])
def test_a_document_longer_than_the_buffer(tmp_path, by_id):
    vectors = np.random.default_rng(0).standard_normal((5000, 8)).astype(np.float32).tolist()
    ids = [f"é\\{row}" for row in range(5000)]
    pairs = dict(zip(ids, vectors, strict=True))
    text = json.dumps(pairs if by_id else [{"id": id, "vec": vector} for id, vector in pairs.items()], indent=0)
    assert load(tmp_path / "p.json", text)[:2] == (ids, vectors)
    assert f"line {text.count(chr(10)) + 1} is not valid JSON" in refusal(tmp_path / "p.json", text[:-1] + "?")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LINES + '{"id": "c", "vector": [1, 2', "line 3 is not valid JSON"),
        (LINES + '{"id": "c", "vector": [1, 2, 3]}', "line 3 (row 2) has 3 numbers"),
        (LINES + '{"id": "c", "vector": [1, NaN]}', "line 3"),
        (LINES + '{"id": "c", "vector": [1, 1e39]}', "line 3"),
        (LINES + '{"id": "c", "vector": [1, null]}', "line 3"),
        (LINES + '{"id": "c", "vector": {"1": 1, "2": 2}}', "line 3"),
        (LINES + '{"id": "c"}', "line 3"),
        (LINES + '{"vector": [1, 2]}', "line 3"),
        (LINES + '{"id": 12.5, "vector": [1, 2]}', "12.5"),
        (LINES + '{"id": true, "vector": [1, 2]}', "True"),
        (LINES + '{"id": 18446744073709551617, "vector": [1, 2]}', "64-bit"),
        (LINES + "[1, 2]", "must be an object"),
        ('{"vector": [1]}\n' * 300 + '{"id": 1, "vector": [1]}', "line 301"),
        ('{"ids": [1], "vectors": [[1], [2]]}', "same rows"),
        ('{"a": [[1]], "b": [[2]]}', "--key (key=)"),
        ('[{"vector": [1], "vector": [2]}]', "same key twice"),
        (LINES + '{"id": 1, "id": 2, "vector": [1, 2]}', "same key twice"),
        (LINES + '{"id": 1, "id": 2, "vector": [0.5%s]}' % (", 0.5" * 99), "same key twice"),
        (REPLY + REPLY.replace("}]", "}, {}]"), "2 objects"),
        ('{"v": {"type": 0, "size": 1, "indices": [1], "values": [2]}}\n' * 2, "do not fit"),
        (TREES.set_axis(["oak", "oak"]).to_json(orient="split"), "may be labels"),
        ("[[1, 2]] [[3, 4]]", "more follows"),
        ("[" * 100_000, "line 1"),
        ('{"x": [1, 2], "y": [3, 4]}', "--vector-column"),
        ('{"a": [1, 2], "b": null}', "row 1"),
        ("[]", "no records"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals(tmp_path, text, said):
    assert said in refusal(tmp_path / "p.json", text)


def test_a_member_can_be_chosen(tmp_path):
    assert load(tmp_path / "p.json", '{"a": [[1]], "b": [[2]]}', key="b").vectors == [[2]]


def test_options_take_paths(tmp_path):
    point = {"info": {"sku": "a", "n": 1}, "vector": {"text": [1, 2], "image": [3, 4, 5]}}
    path, text = tmp_path / "p.json", json.dumps({"r": {"a": [point], "b": [point, point]}})
    assert "'r.a', 'r.b'; choose with --key" in refusal(path, text)
    assert "'vector.text', 'vector.image'; choose with --vector-column" in refusal(path, key="r.a")
    rest = {"info": {"n": 1}, "vector": {"text": [1, 2]}}
    assert load(path, key="r.a", vector_column="vector.image", id_column="info.sku") == (["a"], [[3, 4, 5]], [rest])


@pytest.mark.parametrize("dimension", [2, 100])
def test_lines_keep_a_long_integer_as_an_array_does(tmp_path, dimension):
    records = [{"vector": [0.5] * dimension, "n": 10**29 + 1}] * 2
    for text in (json.dumps(records), "\n".join(map(json.dumps, records))):
        assert load(tmp_path / "p.json", text).metadata == [{"n": 10**29 + 1}] * 2
