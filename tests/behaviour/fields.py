"""Several fields in one index."""

import numpy as np
import pytest
from scipy import sparse

import nearenough as ne

FIELDS = {
    "a b/c": {"dimension": 2, "metric": "cosine"},
    "size": {"dimension": 3},
    "parts": {"kind": "multi", "dimension": 4},
}
VALUES = {
    "a b/c": [[1, 0], None, [1, 1]],
    "size": np.array([[0, 0, 0], [0, 0, 1], [0, 0, 5]]),
    "parts": [None, [[1, 0, 0, 0], [0, 2, 0, 0]], np.eye(1, 4, 1) * 3],
}


def listed(point):
    return {name: value.tolist() for name, value in point.vectors.items()}


class Fields:
    def test_points_keep_a_value_for_each_field_that_they_have(self, backend):
        index = backend.create(None, fields=FIELDS)
        assert index.upsert(VALUES, ids=["x", "y", "z"], metadata=[{"n": 1}, {}, {}]) == 3
        index = backend.reopen(index)
        assert (index.dimension, index.metric, list(index.fields)) == (2, "cosine", list(FIELDS))
        assert index.fields == index.info().fields
        x, y = index.get(["x", "y"])
        assert (x.vector.tolist(), listed(x)) == ([1, 0], {"a b/c": [1, 0], "size": [0, 0, 0]})
        assert (y.vector, listed(y)) == (None, {"size": [0, 0, 1], "parts": VALUES["parts"][1]})
        assert [listed(point) for point in index.get(["x", "z"], include_vectors=["parts"])] == [
            {},
            {"parts": [[0, 3, 0, 0]]},
        ]
        assert {point.id: list(point.vectors) for point in index.list_points(include_vectors=["a b/c"])} == {
            "x": ["a b/c"],
            "y": [],
            "z": ["a b/c"],
        }

    def test_a_query_finds_its_field(self, backend):
        index = backend.build(VALUES, fields=FIELDS)
        assert (index.search([0, 1]).ids, index.search([0, 0, 4]).ids) == ([2, 0], [2, 1, 0])
        answer = index.search([[1, 0, 0, 0], [0, 1, 0, 0]], include_vectors=["size"])
        assert [(hit.id, hit.score, hit.distance, listed(hit)) for hit in answer] == [
            (1, 3, None, {"size": [0, 0, 1]}),
            (2, 3, None, {"size": [0, 0, 5]}),
        ]
        assert [answer.ids for answer in index.search_many([[[1, 0, 0, 0]], [[0, 1, 0, 0]]], k=1)] == [[1], [2]]
        assert [answer.ids for answer in index.search_many(np.eye(3)[1:] * 9, k=1)] == [[0], [2]]
        searches = [{"vector": [1, 0]}, {"id": 0, "field": "size"}, {"vector": [[0, 1, 0, 0]]}]
        assert [answer.ids for answer in index.search_many(searches=searches, k=1)] == [[0], [1], [2]]
        assert index.within([0, 0, 0], 2).ids == [0, 1]
        assert index.decide(id=2, radius=0.5, field="a b/c").id == 0
        assert [{*pair[:2]} for pair in index.near_duplicates(1, field="size")] == [{0, 1}]
        assert index.audit([[0, 0, 1]], recall=1).recall == 1

    def test_sparse_vectors_and_words_are_queries_like_any_other(self, backend):
        terms, metadata = sparse.csr_array([[0, 2, 0], [1, 0, 3]]), [{"body": "red oak"}, {"body": "elm"}]
        index = backend.build(
            {"terms": terms}, metadata=metadata, fields={"terms": {"kind": "sparse"}, "body": {"kind": "text"}}
        )
        assert index.get([1])[0].vectors == {"terms": {"indices": [0, 2], "values": [1, 3]}}
        assert [(hit.id, hit.score) for hit in index.search({"indices": [2, 1], "values": [1, 1]})] == [(1, 3), (0, 2)]
        assert [answer.ids for answer in index.search_many(terms)] == [[0], [1]]
        assert index.search(terms[[1]]).ids == index.search("Elm").ids == [1]
        assert [answer.ids for answer in index.search_many(["elm", "AAAA", "oak"])] == [[1], [], [0]]
        index.upsert({}, ids=[7], metadata=[{"body": "ash"}])
        assert index.search(text="ash").ids == [7]

    def test_fields_are_added_updated_and_dropped(self, backend):
        index = backend.build([[0, 0], [3, 4]], metadata=[{"n": 1}, {"n": 2}])
        index.add_field("parts", {"kind": "multi", "dimension": 1})
        assert index.update_vectors({"parts": [[[2], [5]]]}, ids=[1]) == 1
        assert index.update_vectors([[1, 1]], ids=[0]) == 1
        assert [(listed(point), point.metadata) for point in index.get([0, 1])] == [
            ({"": [1, 1]}, {"n": 1}),
            ({"": [3, 4], "parts": [[2], [5]]}, {"n": 2}),
        ]
        index.update_vectors({"": [None]}, ids=[1])
        assert index.search([3, 4]).ids == [0]
        index.drop_field("")
        index = backend.reopen(index)
        assert (list(index.fields), len(index), index.search([[1]])[0].score) == (["parts"], 2, 5)

    def test_a_mistake_about_fields_stores_nothing(self, backend):
        index = backend.create(None, fields=FIELDS)
        mistakes = {
            "no field 'sise'": lambda: index.upsert({"sise": [[1, 2, 3]]}, ids=[1]),
            "'size'.*row 1": lambda: index.upsert({"size": [None, [1, 2]]}, ids=[1, 2]),
            "empty multi-vector": lambda: index.upsert({"parts": [[]]}, ids=[1]),
            "no field 'x'": lambda: index.search([1, 2], field="x"),
            "no field 'y'": lambda: index.drop_field("y"),
            "kind must be": lambda: index.add_field("x", {"kind": "other"}),
            "dimension must be": lambda: backend.create(None, fields={"x": {}}),
        }
        for message, call in mistakes.items():
            with pytest.raises(ne.InputError, match=message):
                call()
        assert (len(index), backend.count(), list(index.fields)) == (0, 1, list(FIELDS))
