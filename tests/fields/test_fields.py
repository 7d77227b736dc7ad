"""An index with several fields, against a dictionary of its points."""

import io
import pickle

import numpy as np
import pytest

import nearenough as ne
from nearenough.errors import ConflictError, DamagedError, InputError, NotFoundError

FIELDS = {
    "title": {"dimension": 6, "metric": "cosine"},
    "image": {"dimension": 4},
    "patches": {"kind": "multi", "dimension": 3},
}


def drawn(rng, name):
    shape = (rng.integers(1, 5), 3) if name == "patches" else FIELDS[name]["dimension"]
    return rng.normal(size=shape).astype(np.float32)


def score(name, query, value):
    query, value = query.astype(float), value.astype(float)
    if name == "patches":
        return (query @ value.T).max(axis=1).sum()
    if name == "title":
        return query @ value / np.linalg.norm(query) / np.linalg.norm(value)
    return -np.linalg.norm(query - value)


def upsert(index, model, rng, ids, gaps=("image", "patches")):
    values = {name: [None if name in gaps and rng.random() < 0.3 else drawn(rng, name) for _ in ids] for name in FIELDS}
    index.upsert(values, ids=ids, metadata=[{"odd": id % 2} for id in ids])
    for row, id in enumerate(ids):
        model[id] = {name: own[row] for name, own in values.items() if own[row] is not None}


def agrees(index, model, rng):
    assert len(index) == len(model)
    for point in index.get(list(model)):
        assert point.vectors.keys() == model[point.id].keys()
        assert all(np.array_equal(value, model[point.id][name]) for name, value in point.vectors.items())
        assert point.vector is point.vectors.get("title")
        assert point.metadata == {"odd": point.id % 2}
    for name in index.fields:
        for filter in (None, {"odd": 1}):
            query = drawn(rng, name)
            scores = {id: score(name, query, own[name]) for id, own in model.items() if name in own}
            best = sorted((id for id in scores if id % 2 or not filter), key=lambda id: -scores[id])[:7]
            answer = index.search(query, k=7, recall=1, filter=filter)
            assert answer.ids == best
            assert [hit.score for hit in answer] == pytest.approx([scores[id] for id in best], abs=1e-5)
            assert all((hit.distance is None) == (name == "patches") for hit in answer)
            assert answer.guarantee.kind == "exact"


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("gaps", [("image", "patches"), ("title", "image")])
def test_fields_last_through_writes_merges_and_copies(tmp_path, shards, gaps):
    rng, model = np.random.default_rng(0), {}
    with ne.Index.create(path=tmp_path / "index", fields=FIELDS, shards=shards) as index:
        upsert(index, model, rng, range(400), gaps)
        agrees(index, model, rng)
        index.compact()
        upsert(index, model, rng, range(380, 420), gaps)
        index.delete(range(0, 50, 3))
        model = {id: own for id, own in model.items() if id not in range(0, 50, 3)}
        new = [None if id % 4 else drawn(rng, "image") for id in range(360, 390)]
        assert index.update_vectors({"image": new}, ids=range(360, 390)) == 30
        for id, value in enumerate(new, 360):
            model[id] = {name: own for name, own in (model[id] | {"image": value}).items() if own is not None}
        agrees(index, model, rng)
        index.snapshot(archive := io.BytesIO())
    agrees(ne.Index.restore(io.BytesIO(archive.getvalue()), shards=2), model, rng)
    with ne.Index.open(tmp_path / "index") as index:
        agrees(index, model, rng)
        index.compact()
        index.check()
        agrees(index, model, rng)
        agrees(pickle.loads(pickle.dumps(index)), model, rng)


@pytest.mark.parametrize("name", FIELDS)
def test_a_dropped_field_leaves_no_file_and_its_name_starts_empty(tmp_path, name):
    rng, model = np.random.default_rng(1), {}
    with ne.Index.create(path=tmp_path, fields=FIELDS) as index:
        upsert(index, model, rng, range(300))
        index.compact()
        upsert(index, model, rng, range(290, 310))
        before = set((tmp_path / "segments").iterdir())
        index.drop_field(name)
        assert set((tmp_path / "segments").iterdir()) < before
        index.add_field(name, FIELDS[name])
        assert index.search(drawn(rng, name)).ids == []
    with ne.Index.open(tmp_path) as index:
        assert all(point.vectors.keys() == model[point.id].keys() - {name} for point in index.get(list(model)))
        index.check()


def test_an_index_of_one_field_keeps_format_1_and_its_callers_when_it_gains_another(tmp_path):
    vectors = np.random.default_rng(2).normal(size=(200, 4))
    with ne.Index.build(vectors, path=tmp_path) as index:
        assert (index.info().format, list(index.info().fields)) == (1, [""])
        files = set((tmp_path / "segments").iterdir())
        index.add_field("twin", {"dimension": 4, "metric": "dot"})
        assert (index.info().format, set((tmp_path / "segments").iterdir())) == (2, files)
        index.upsert([[9, 9, 9, 9]], ids=["new"])
        index.update_vectors({"twin": [[1, 0, 0, 0]]}, ids=[5])
        assert (index.search([9, 9, 9, 9], k=1).ids, index.metric) == (["new"], "l2")
        assert index.search([9, 9, 9, 9], field="twin").ids == [5]
        assert "seed" not in index.fields["twin"]


def test_a_point_without_the_only_field_needs_format_2(tmp_path):
    with ne.Index.create(2, path=tmp_path) as index:
        index.upsert({"": [[1, 2], None]}, ids=[1, 2])
    with ne.Index.open(tmp_path) as index:
        assert (index.info().format, index.search([0, 0]).ids, index.get([2])[0].vector) == (2, [1], None)


def test_an_update_gives_no_damaged_vector_a_fresh_checksum(tmp_path):
    ne.Index.build({"a": np.ones((9, 2)), "b": np.ones((9, 3))}, path=tmp_path).close()
    [file] = tmp_path.glob("segments/*.space1.vectors.npy")
    file.write_bytes(file.read_bytes()[:-4] + bytes(4))
    with ne.Index.open(tmp_path) as index, pytest.raises(DamagedError, match="space1"):
        index.update_vectors({"a": [[2, 2]]}, ids=[8])


def test_build_takes_dimensions_from_the_values():
    values = {"a": np.eye(3), "b": [None, [[1, 2]], [[0, 1], [3, 0]]]}
    index = ne.Index.build(values, fields={"a": {"metric": "dot"}, "b": {"kind": "multi"}})
    assert (index.dimension, index.metric, index.fields["b"]["dimension"]) == (3, "dot", 2)
    [hit] = index.search([[1, 0]], k=1, include_vectors=["b"])
    assert (hit.id, hit.score, hit.vector, hit.vectors["b"].tolist()) == (2, 3, None, [[0, 1], [3, 0]])
    assert index.search(id=2, field="b").ids == [1]


def test_an_index_may_have_no_field():
    index = ne.Index.create(fields={})
    index.upsert({}, ids=[1, 2], metadata=[{"a": 1}, None])
    index.compact()
    assert (index.dimension, index.metric, index.get([1])) == (1, "l2", [ne.Point(1, None, {"a": 1})])


def test_radius_searches_audits_and_graphs_take_a_field():
    rng = np.random.default_rng(3)
    second = [None if row % 5 == 0 else vector for row, vector in enumerate(rng.normal(size=(3000, 8)))]
    second[7] = second[3] + 1e-3
    index = ne.Index.build({"a": rng.normal(size=(3000, 2)), "b": second})
    index.compact(method="graph", field="b")
    assert [own["method"] for own in index.fields.values()] == ["auto", "graph"]
    assert index.within(id=3, radius=0.01, field="b").ids == [7]
    assert index.decide(second[3], 0.01).id in (3, 7)
    assert [{pair.first, pair.second} for pair in index.near_duplicates(0.01, field="b")] == [{3, 7}]
    assert index.audit(field="b", sample=10, recall=1).recall == 1
    rows = [row for row in range(3000) if row % 5]
    answers = index.search_many([second[row] for row in rows], k=1, mean_recall=0.9)
    assert np.mean([answer.ids == [row] for answer, row in zip(answers, rows, strict=True)]) > 0.8
    assert [report.field for report in index.recall_report()] == ["b"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda index: index.upsert({"titel": [[1] * 6]}, ids=[2]), InputError, "no field 'titel'"),
        (lambda index: index.upsert({"image": [None, [1]]}, ids=[2, 3]), InputError, "'image'.*row 1 has 1"),
        (lambda index: index.upsert({"patches": [[]]}, ids=[2]), InputError, "empty multi-vector"),
        (lambda index: index.upsert({"image": [None], "title": []}, ids=[2]), InputError, "their lengths"),
        (lambda index: index.upsert([[1] * 4], ids=[2]), InputError, "name one of 'title', 'image'"),
        (lambda index: index.update_vectors({"image": [None, None]}, ids=[1, 2]), NotFoundError, "id 2"),
        (lambda index: index.search([1, 2]), InputError, "fits none"),
        (lambda index: index.search([1, 2], field="image"), InputError, "4 numbers"),
        (lambda index: index.search(id=1, field="title"), InputError, "no vector in the field 'title'"),
        (lambda index: index.search([1] * 4, include_vectors=["x"]), InputError, "no field 'x'"),
        (lambda index: index.within([[1] * 3], 1), InputError, "dense"),
        (lambda index: index.add_field("image", {"dimension": 2}), ConflictError, "already"),
        (lambda index: index.add_field("x", {"kind": "dence"}), InputError, "kind must be"),
        (lambda index: index.add_field("x", {"dimention": 2}), InputError, 'did you mean "dimension"'),
        (lambda index: index.add_field(7, {"dimension": 2}), InputError, "name must be text"),
        (lambda index: index.drop_field("x"), InputError, "no field 'x'"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, error, message):
    index = ne.Index.create(fields=FIELDS)
    index.upsert({"image": [[1, 2, 3, 4]]}, ids=[1])
    with pytest.raises(error, match=message):
        call(index)
    assert (len(index), list(index.fields), list(index.get([1])[0].vectors)) == (1, list(FIELDS), ["image"])
