import io
from math import inf, nan

import pytest

import nearenough as ne
from tests.behaviour.samples import contents, trees

TWO = [[1, 1], [2, 2]]

# A call, and what its InputError must say.
REFUSED = [
    (lambda index: index.search([nan, 0]), "the query has nan at position 0"),
    (lambda index: index.search([1e39, 0]), "fit float32"),
    (lambda index: index.search([1, 2, 3]), "must have 2 numbers.*got 3"),
    (lambda index: index.search("oak"), "real numbers"),
    (lambda index: index.search(), "either a query vector or the id"),
    (lambda index: index.search([0, 0], id="oak"), "not both"),
    (lambda index: index.search([0, 0], k=0), "k must be"),
    (lambda index: index.search([0, 0], k=None), "k must be"),
    (lambda index: index.search([0, 0], epsilon=-1), "epsilon must be"),
    (lambda index: index.search([0, 0], epsilon=nan), "epsilon must be"),
    (lambda index: index.search([0, 0], delta=1), "delta must be"),
    (lambda index: index.search([0, 0], recall=0.9, epsilon=0.1), "recall stands in"),
    (lambda index: index.search([0, 0], filter={"age": {"$near": 1}}), r"\$near"),
    (lambda index: index.search([0, 0], filter={"age": nan}), "finite number"),
    (lambda index: index.search([0, 0], filter={1: 1}), "name must be a string"),
    (lambda index: index.search_many([[0, 0], [0, inf]]), "queries: row 1 has inf"),
    (lambda index: index.within([0, 0]), "radius must be"),
    (lambda index: index.within([0, 0], -1), "radius must be"),
    (lambda index: index.within([0, 0], 1, limit=0), "limit must be"),
    (lambda index: index.decide([0, 0], inf), "radius must be"),
    (lambda index: index.near_duplicates(nan), "radius must be"),
    (lambda index: index.audit(sample=0), "sample must be"),
    (lambda index: index.list_points(cursor="nonsense"), "cursor"),
    (lambda index: index.list_points(cursor=b"1"), "cursor"),
    (lambda index: index.get("oak"), r"Give one id as \[id\]"),
    (lambda index: index.upsert([[1, 1], [1, 1, 1]], ids=["a", "b"]), "row 1 has 3 numbers, but the index has 2"),
    (lambda index: index.upsert([[1, 1], [nan, 1]], ids=["a", "b"]), "row 1 has nan"),
    (lambda index: index.upsert(TWO, ids=None), "ids must be given"),
    (lambda index: index.upsert(TWO, ids=["a"]), "each of the 2 vectors; got 1"),
    (lambda index: index.upsert(TWO, ids={"a", "b"}), "a set"),
    (lambda index: index.upsert(TWO, ids=["a", 12.5]), "ids: row 1"),
    (lambda index: index.upsert(TWO, ids=["a", True]), "ids: row 1"),
    (lambda index: index.upsert(TWO, ids=["a", ""]), "ids: row 1"),
    (lambda index: index.upsert(TWO, ids=["a", "\ud800"]), "ids: row 1"),
    (lambda index: index.upsert(TWO, ids=["a", 2**63]), "ids: row 1"),
    (lambda index: index.upsert(TWO, ids=["a", "b"], metadata=[{}, {"x": inf}]), "metadata: row 1 at 'x'"),
    (lambda index: index.upsert(TWO, ids=["a", "b"], metadata=[{}, {"text": "oak " * 99, "x": {1}}]), "row 1 at 'x'"),
    (lambda index: index.upsert(TWO, ids=["a", "b"], replace={}), "every point"),
    (lambda index: index.set_metadata(["oak"], None), "metadata must be"),
    (lambda index: index.delete(), "either ids or a filter"),
    (lambda index: index.delete(filter={}), "every point"),
    (lambda index: index.delete(filter={"age": {"$nin": []}}), "every point"),
    (lambda index: index.import_file(TWO), "use upsert"),
    (lambda index: index.import_file("no-such-file.csv"), "no-such-file.csv cannot be read"),
    (lambda index: index.export("points.xlsx"), r"must end in .*\.xlsx'\. Rename it$"),
    (lambda index: index.export("no-such-folder/points.csv"), "a folder that exists"),
    (lambda index: index.snapshot("no-such-folder/points.tar"), "a folder that exists"),
    (lambda index: index.export("points.npy.gz"), "gzip"),
    (lambda index: index.snapshot(io.StringIO()), "binary file"),
]


class Refusing:
    def test_bad_input_is_refused_in_the_same_words_and_changes_nothing(self, backend):
        index = trees(backend)
        before = contents(index)
        for call, message in REFUSED:
            with pytest.raises(ne.InputError, match=message):
                call(index)
        assert contents(index) == before

    def test_an_unknown_id_is_not_found(self, backend):
        with pytest.raises(ne.NotFoundError, match="no point has the id 'yew'"):
            trees(backend).search(id="yew")

    def test_a_refused_build_leaves_nothing(self, backend, tmp_path):
        (file := tmp_path / "cut.txt").write_text("5 3\noak 1 0 0\nelm 0 1 0\n")
        for vectors, options, message in [
            ([[1, 1], [0, 0]], {"metric": "cosine"}, "row 1 is all zeros"),
            ([[1, 1], [1]], {}, "row 1 has 1 numbers, but row 0 has 2"),
            ([], {}, "dimension"),
            (TWO, {"metric": "euclid"}, "metric must be one of"),
            (TWO, {"method": "table"}, "epsilon"),
            (TWO, {"shards": 0}, "shards must be"),
            (file, {}, "5 rows"),
            (tmp_path, {}, "folder"),
        ]:
            with pytest.raises(ne.InputError, match=message):
                backend.build(vectors, **options)
        with pytest.raises(ne.InputError, match="dimension must be"):
            backend.create(0)
        with pytest.raises(ne.NotFoundError, match="no snapshot file"):
            backend.restore(tmp_path / "none.tar")
        assert backend.count() == 0
