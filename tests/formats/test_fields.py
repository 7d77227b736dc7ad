"""Files whose points have several fields."""

import json
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nearenough as ne
from nearenough import Index, formats
from tests.formats.shop import FIELDS, contents, shop

WHOLE = ["out.parquet", "out.jsonl", "out.jsonl.gz"]


def lines(path, *records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("count", [0, 1, 300])
def test_an_export_builds_the_same_index(tmp_path, name, count):
    index = shop(Index.create(fields=FIELDS), count)
    assert index.export(tmp_path / name) == count
    with Index.build(tmp_path / name, path=tmp_path / "copy") as copy:
        assert contents(copy) == contents(index)
        assert copy.search("tree 5", field="body").ids == index.search("tree 5", field="body").ids
    other = Index.create(fields=FIELDS)
    assert other.import_file(tmp_path / name) == count
    assert contents(other) == contents(index)


def test_a_reader_in_a_child_process_passes_every_field_on(tmp_path):
    index = shop(Index.create(fields=FIELDS), 30)
    index.export(tmp_path / "a.parquet")
    assert contents(Index.build(formats.read(tmp_path / "a.parquet", isolated=True))) == contents(index)


@pytest.mark.parametrize("name", WHOLE[:2])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"": {"dimension": 2}},
        {"": {"kind": "multi", "dimension": 2}},
        {"id": {"dimension": 2}, "a.b": {"dimension": 1}},
    ],
)
def test_points_without_any_value_and_odd_names_come_back(tmp_path, name, fields):
    index = Index.create(fields=fields)
    index.upsert({}, ids=[1, "a"], metadata=[{"vector": [1, 2], "vectors": {"id": [3, 4]}, "id": 5}, {}])
    index.export(tmp_path / name)
    assert contents(Index.build(tmp_path / name)) == contents(index)


@pytest.mark.parametrize("name", WHOLE[:2])
def test_fields_may_have_the_names_of_an_exports_columns(tmp_path, name):
    names = ["vector", "vectors", "metadata", "vectors.x", "x", "id", "__fields__", ""]
    values = {field: [[row + 1] if row == own else None for row in range(8)] for own, field in enumerate(names)}
    index = Index.build(values, metadata=[{"row": row} for row in range(8)])
    index.export(tmp_path / name)
    assert contents(Index.build(tmp_path / name)) == contents(index)


def test_other_tools_read_a_row_for_each_point(tmp_path):
    index = shop(Index.create(fields=FIELDS), 9)
    index.export(tmp_path / "a.parquet"), index.export(tmp_path / "a.jsonl")
    table, records = pd.read_parquet(tmp_path / "a.parquet"), pd.read_json(tmp_path / "a.jsonl", lines=True)
    assert sorted(table.id) == sorted(map(str, records.id)) == sorted(str(it.id) for it in index.list_points())
    assert table.set_index("id")["vectors.title"]["1"].tolist() == index.get([1])[0].vectors["title"].tolist()


@pytest.mark.parametrize("name", ["a.csv", "a.npy"])
def test_a_format_that_would_leave_vectors_out_refuses(tmp_path, name):
    index = Index.build({"title": [[1, 2], None]})
    for lossy in (index, shop(Index.create(fields=FIELDS), 3)):
        with pytest.raises(ne.InputError, match=r"'title'.*\.parquet or \.jsonl"):
            lossy.export(tmp_path / name)
    assert list(tmp_path.iterdir()) == []
    index.delete([1])
    assert index.export(tmp_path / name) == 1
    assert Index.build(tmp_path / name).get([0])[0].vector.tolist() == [1, 2]


def test_what_is_given_counts_for_more_than_what_is_declared(tmp_path):
    Index.build({"a": [[1, 2]], "b": [[3]]}, metric="dot", head="jl").export(file := tmp_path / "a.jsonl")
    fields = Index.build(file, metric="l1", fields={"b": {"metric": "cosine"}}).fields
    assert {name: (own["metric"], own["head"]) for name, own in fields.items()} == {
        "a": ("l1", "jl"),
        "b": ("cosine", "jl"),
    }


ROWS = [
    {"id": "a", "title": "Oak", "title_vec": [1, 2], "image": None, "patches": [[1, 0], [0, 1]], "year": 1},
    {"id": "b", "title": "Elm", "title_vec": None, "image": [0.5, 0, 1], "patches": None, "year": 2},
]
OWN = {"title": {"column": "title_vec", "metric": "cosine"}, "image": {}, "patches": {"kind": "multi"}}
WRITERS = {
    "pandas.parquet": lambda file: pd.DataFrame(ROWS).to_parquet(file),
    "pandas.jsonl": lambda file: pd.DataFrame(ROWS).to_json(file, orient="records", lines=True),
    "polars.parquet": lambda file: pl.DataFrame(ROWS).write_parquet(file),
    "polars.arrow": lambda file: pl.DataFrame(ROWS).write_ipc(file),
    "array.json": lambda file: file.write_text(json.dumps(ROWS, indent=1)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_users_columns_become_fields(tmp_path, name):
    WRITERS[name](file := tmp_path / name)
    expected = Index.build(
        {"title": [[1, 2], None], "image": [None, [0.5, 0, 1]], "patches": [[[1, 0], [0, 1]], None]},
        ids=["a", "b"],
        metadata=[{"title": "Oak", "year": 1}, {"title": "Elm", "year": 2}],
        fields=OWN | {"title": {"metric": "cosine"}},
    )
    assert contents(Index.build(file, fields=OWN)) == contents(expected)
    (again := Index.create(fields=expected.fields)).import_file(formats.read(file, fields=OWN))
    assert contents(again) == contents(expected)
    report = formats.read(file, fields=OWN | {"image": {"seed": 12345}}).inspect()
    assert "'title' from 'title_vec'" in report["description"]
    assert (report["fields"]["image"], "12345" in json.dumps(report)) == ({"dimension": 3}, False)


@pytest.mark.parametrize("name", ["a.jsonl", "a.parquet"])
def test_texts_and_sparse_vectors_need_no_dense_one(tmp_path, name):
    frame = pd.DataFrame({"id": [1, 2], "body": ["red oak", "elm"], "year": [2001, 2002]})
    write = {"a.jsonl": partial(frame.to_json, orient="records", lines=True), "a.parquet": frame.to_parquet}[name]
    write(file := tmp_path / name)
    index = Index.build(file, fields={"body": {"kind": "text"}})
    assert (list(index.fields), index.search("elm", field="body")[0].metadata) == (
        ["body"],
        {"body": "elm", "year": 2002},
    )
    frame["terms"] = [None, {"indices": [9, 7], "values": [1.5, 2]}]
    write(file)
    index.add_field("terms", {"kind": "sparse"})
    index.import_file(file)
    assert [it.vectors for it in index.get([1, 2])] == [{}, {"terms": {"indices": [7, 9], "values": [2, 1.5]}}]


def test_a_text_field_goes_with_any_format(tmp_path):
    (tmp_path / "a.csv").write_text("id,x,y,body\n1,1,2,red oak\n2,3,4,elm\n")
    index = Index.build(tmp_path / "a.csv", fields={"body": {"kind": "text"}})
    assert (index.dimension, index.search("elm", field="body").ids, index.export(tmp_path / "b.csv")) == (2, [2], 2)


def test_a_saved_point_of_qdrants_and_weights_by_index(tmp_path):
    point = {"id": 1, "vector": {"": [1, 2], "terms": {"7": 0.5}}, "payload": {"terms": [1]}}
    [found] = Index.build(lines(tmp_path / "a.jsonl", point), fields={"terms": {"kind": "sparse"}}).get([1])
    assert (found.vector.tolist(), found.metadata) == ([1, 2], {"terms": [1]})
    assert found.vectors["terms"] == {"indices": [7], "values": [0.5]}


def test_numbers_in_quotes_and_whole_indices_with_a_point(tmp_path):
    file = lines(tmp_path / "a.jsonl", {"a": ["1.5", "2"], "terms": {"indices": [7.0], "values": [1]}})
    [found] = Index.build(file, fields={"a": {}, "terms": {"kind": "sparse"}}).get([0])
    assert found.to_dict()["vectors"] == {"a": [1.5, 2], "terms": {"indices": [7], "values": [1]}}


@pytest.mark.parametrize("name", WHOLE[:2])
def test_blocks_that_a_user_writes_are_checked(tmp_path, name):
    def write(**values):
        return formats.write(tmp_path / name, [formats.Block.of_fields(values, [1, 2])], fields=FIELDS)

    write(title=[None, np.ones(3)])
    with pytest.raises(ne.InputError, match="'title': row 1 has 2 numbers"):
        write(title=[None, [1, 2]])
    with pytest.raises(ne.InputError, match="no field 'other'"):
        write(other=[None, [1, 2]])
    assert Index.build(tmp_path / name).get([2])[0].vectors["title"].tolist() == [1, 1, 1]


def test_a_file_cannot_declare_more_fields_than_an_index_takes(tmp_path):
    with pytest.raises(ne.LimitError, match="256 fields"):
        formats.read(lines(tmp_path / "a.jsonl", {"__fields__": {str(name): {} for name in range(257)}}))


def test_a_field_that_only_late_rows_have_is_no_metadata(tmp_path):
    records = [{"id": row, "embedding": [row]} for row in range(300)] + [{"id": 300, "late": "[1, 2]"}]
    index = Index.build(lines(tmp_path / "a.jsonl", *records), fields={"late": {}})
    first, last = index.get([0, 300])
    assert (list(first.vectors), last.vectors["late"].tolist(), last.metadata) == ([""], [1, 2], {})


@pytest.mark.parametrize(
    ("name", "text"), [("a.jsonl", '{"id": 1, "embedding": [1, 2]}'), ("a.csv", "id,x,y\n1,1,2\n")]
)
def test_bare_vectors_go_to_the_only_dense_field(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    index = Index.create(fields={"title": {"dimension": 2}})
    index.import_file(tmp_path / name)
    assert index.get([1])[0].vectors["title"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("last", "fields", "message"),
    [
        ({"a": [1]}, {"a": {}}, "field 'a': row 600 has 1 numbers"),
        ({"m": []}, {"m": {"kind": "multi", "dimension": 2}, "a": {}}, "field 'm': row 600 is an empty multi"),
    ],
)
def test_a_bad_value_is_named_by_its_row_in_the_file(tmp_path, last, fields, message):
    file = lines(tmp_path / "a.jsonl", *[{"a": [1, 2], "pad": "x" * 1000}] * 599, {}, last)
    with pytest.raises(ne.InputError, match=message):
        Index.build(file, fields=fields, path=tmp_path / "index")
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"image": {}, "imgae": {}}, "no point has the field 'imgae'"),
        ({"image": {"column": "picture", "dimension": 3}, "patches": {"kind": "multi"}}, "'picture'"),
        ({"patches": {}}, "'patches' is dense, but its first value is"),
        ({"image": {"kind": "spars"}}, "kind must be one of"),
        ({"image": {"column": 7}}, "options for each name"),
    ],
)
def test_fields_that_do_not_fit_a_file_are_refused(tmp_path, fields, message):
    with pytest.raises(ne.InputError, match=message):
        Index.build(lines(tmp_path / "a.jsonl", *ROWS), fields=fields)


def test_a_field_that_stays_empty_is_pointed_out(tmp_path):
    with pytest.warns(ne.FormatWarning, match="'imgae'"):
        Index.build(lines(tmp_path / "a.jsonl", *ROWS), fields={"image": {}, "imgae": {"dimension": 3}})


def test_no_field_is_dropped_or_left_in_the_metadata_silently(tmp_path):
    index = Index.create(2, fields={"image": {"dimension": 2}})
    (tmp_path / "a.csv").write_text('id,vector,image\n1,"[1, 2]","[3, 4]"\n')
    with pytest.raises(ne.FormatError, match="'image' was read as metadata"):
        index.import_file(tmp_path / "a.csv")
    Index.build({"other": np.ones((2, 2))}).export(tmp_path / "a.jsonl")
    with pytest.raises(ne.InputError, match="no field 'other'"):
        index.import_file(tmp_path / "a.jsonl")
    Index.build({"image": np.ones((2, 2))}).export(tmp_path / "b.jsonl")
    (tmp_path / "both.jsonl").write_text((tmp_path / "b.jsonl").read_text() + (tmp_path / "a.jsonl").read_text())
    with pytest.raises(ne.FormatError, match=r"line 3 .* more fields, 'other'"):
        index.import_file(tmp_path / "both.jsonl")
    assert len(index) == 0
