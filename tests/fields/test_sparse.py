"""Sparse fields, against dot products of dictionaries."""

import io
import pickle

import numpy as np
import pytest
import scipy.sparse

import nearenough as ne
from nearenough.errors import InputError
from tests.fields.ranking import assert_best, dots

INDICES = [0, 2**32 - 1, 2**31, *range(1, 4000, 100)]
FIELDS = {"terms": {"kind": "sparse"}}


def drawn(rng, most):
    """Unsorted, with zeros and negative values, and often ties."""
    indices = rng.choice(INDICES, rng.integers(most + 1), replace=False).tolist()
    return dict(zip(indices, (rng.integers(-4, 8, len(indices)) / 4).tolist(), strict=True))


def given(vector):
    return None if vector is None else {"indices": list(vector), "values": list(vector.values())}


def upsert(index, model, rng, ids):
    model |= {id: drawn(rng, 8) if rng.random() < 0.8 else None for id in ids}
    values = {"terms": [given(model[id]) for id in ids], "": rng.normal(size=(len(ids), 4))}
    index.upsert(values, ids=ids, metadata=[{"odd": id % 2} for id in ids])


def agrees(index, model, rng):
    for point in index.get(list(model)):
        vector = model[point.id]
        assert point.vectors.get("terms") == given(vector and dict(sorted(vector.items())))
    vectors = {id: vector for id, vector in model.items() if vector is not None}
    for k in (1, 7, 1000):
        queries = [drawn(rng, 6) for _ in range(3)]
        for query, answer in zip(queries, index.search_many([*map(given, queries)], k=k), strict=True):
            scores = dots(query, vectors, index.fields["terms"]["idf"])
            assert_best(answer, scores, k)
            odd = {id: score for id, score in scores.items() if id % 2}
            assert_best(index.search(given(query), k=k, filter={"odd": 1}), odd, k)


@pytest.mark.parametrize(("shards", "idf"), [(1, False), (1, True), (3, True)])
def test_scores_are_those_of_the_live_points_wherever_they_lie(tmp_path, shards, idf):
    rng, model, fields = np.random.default_rng(0), {}, {"terms": {"kind": "sparse", "idf": idf}}
    with ne.Index.create(4, path=tmp_path / "index", fields=fields, shards=shards) as index:
        agrees(index, model, rng)
        upsert(index, model, rng, range(300))
        agrees(index, model, rng)
        index.compact()
        index.delete(range(0, 300, 5))
        model = {id: vector for id, vector in model.items() if id % 5}
        agrees(index, model, rng)
        upsert(index, model, rng, range(280, 330))
        model |= {1: None, 2: {7: 1.0}, 3: {}}
        index.update_vectors({"terms": [given(model[id]) for id in (1, 2, 3)]}, ids=[1, 2, 3])
        index.update_metadata([4, 6], set={"seen": True})
        agrees(index, model, rng)
        index.snapshot(archive := io.BytesIO())
        agrees(ne.Index.restore(io.BytesIO(archive.getvalue())), model, rng)
        agrees(pickle.loads(pickle.dumps(index)), model, rng)
    with ne.Index.open(tmp_path / "index") as index:
        agrees(index, model, rng)
        index.compact()
        agrees(index, model, rng)
        index.check()


def test_a_large_matrix_takes_under_eight_searched_bytes_a_value(tmp_path):
    matrix = scipy.sparse.random_array((70_000, 50), density=0.15, format="csr", dtype=np.float32, rng=0)
    with ne.Index.build({"terms": matrix}, fields=FIELDS, path=tmp_path / "index") as index:
        products = (matrix.astype(float) @ matrix[:5].T.astype(float)).toarray().T
        for scores, answer in zip(products, index.search_many(matrix[:5]), strict=True):
            assert_best(answer, {int(id): scores[id] for id in np.argsort(-scores)[:20]}, 10)
    unsearched = ("offsets", "indices", "vectors")
    searched = [file for file in tmp_path.rglob("*.field0.*") if file.name.split(".")[-2] not in unsearched]
    assert 6 < sum(file.stat().st_size for file in searched) / matrix.nnz < 8


@pytest.mark.parametrize("kind", ["csr_array", "csr_matrix", "csc_array", "coo_matrix", "lil_array", "dok_array"])
def test_scipy_matrices_are_values_and_queries(kind):
    matrix = getattr(scipy.sparse, kind)(np.array([[0, 2, 1], [0, 0, 0], [3, 0, 1]]))
    index = ne.Index.create(2, fields=FIELDS)
    index.upsert({"terms": matrix}, ids=[0, 1, 2])
    rows = matrix.tocsr()
    index.upsert({"terms": [rows[[2]], None]}, ids=[3, 4])
    assert index.get([0])[0].vectors["terms"] == {"indices": [1, 2], "values": [2, 1]}
    assert [answer.ids for answer in index.search_many(matrix)] == [[0, 2, 3], [], [2, 3, 0]]
    assert index.search(rows[2]).ids == index.search(rows[[2]]).ids == [2, 3, 0]
    assert index.search(id=2, field="terms").ids == [3, 0]


def test_what_is_stored_is_a_copy():
    matrix = scipy.sparse.csr_array(np.eye(2, dtype=np.float32))
    index = ne.Index.create(fields=FIELDS)
    index.upsert({"terms": matrix}, ids=[0, 1])
    matrix.data[:] = 5
    assert index.search(given({1: 1})).hits[0].score == 1


def test_the_largest_and_least_values_keep_their_order():
    vectors = dict(enumerate({0: float(np.float32(value))} for value in [1e-45, 3e38, -3e38, 1, -1e-45]))
    index = ne.Index.build({"terms": [*map(given, vectors.values())]}, fields=FIELDS)
    assert index.search(given({0: 3e38})).ids == index.search(given({0: 1e-45})).ids == [1, 3, 0, 4, 2]
    assert index.search(given({0: 3e38})).hits[0].score == pytest.approx(9e76)


@pytest.mark.parametrize(
    ("vector", "message"),
    [
        ({"indices": [3, 1, 3], "values": [1, 2, 3]}, "index 3 repeated"),
        ({"indices": [3, 3], "values": [1, 2]}, "index 3 repeated"),
        ({"indices": [-1], "values": [1]}, "negative index -1"),
        ({"indices": [2**32], "values": [1]}, "largest is 4294967295"),
        *[
            ({"indices": [index], "values": [1]}, "list of integers")
            for index in (2**63, 2**70, 1.5, "1", True, None, [1])
        ],
        ({"indices": 1, "values": 1}, "list of integers"),
        ({"indices": [1, 2], "values": [1]}, "a number for each of its 2 indices"),
        *[({"indices": [1], "values": [value]}, "a number for each") for value in ("1", None, 1j, [1])],
        *[({"indices": [1], "values": [value]}, "must be finite") for value in (np.nan, -np.inf, 1e39)],
        *[(vector, "must be a sparse vector") for vector in ({"indices": [1]}, {1: 0.5}, [0.5, 1], "oak")],
        (scipy.sparse.csr_array(([1, 2], [4, 4], [0, 2])), "index 4 repeated"),
        (scipy.sparse.csr_array((2, 2)), "must be a sparse vector"),
    ],
)
def test_a_wrong_vector_is_refused_and_nothing_is_stored(vector, message):
    index = ne.Index.create(fields=FIELDS)
    with pytest.raises(InputError, match=f"field 'terms': point 3.*{message}"):
        index.upsert({"terms": [given({3: 1}), None, given({}), vector]}, ids=range(4))
    assert len(index) == 0
    with pytest.raises(InputError, match=message):
        index.search(vector)


def test_wrong_options_and_columns_are_refused():
    with pytest.raises(InputError, match="idf must be true or false"):
        ne.Index.create(fields={"terms": {"kind": "sparse", "idf": "no"}})
    with pytest.raises(InputError, match="a list with one"):
        ne.Index.create(fields=FIELDS).upsert({"terms": given({1: 1})}, ids=[1])
