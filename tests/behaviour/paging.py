"""The options that shape an answer: offset, min_score and select; and unlike searches in one call."""

import numpy as np
import pytest

import nearenough as ne
from tests import oracle
from tests.behaviour.samples import EXACT, cloud, line, trees


class Paging:
    def test_pages_do_not_overlap_where_distances_are_alike_or_equal(self, backend):
        random = np.random.default_rng(0)
        points, query = np.tile(random.normal(size=(400, 64)), (3, 1)), random.normal(size=64)
        index = backend.build(points)
        pages = [index.search(query, k=7, offset=offset) for offset in range(0, 42, 7)]
        assert [id for page in pages for id in page.ids] == index.search(query, k=42, **EXACT).ids
        assert {page.guarantee.kind for page in pages} == {"exact"}
        true = np.sort(oracle.distances(points, query))
        np.testing.assert_allclose([hit.distance for hit in pages[-1]], true[35:42], rtol=1e-5)
        assert index.search(query, k=7, offset=1198).distances == pytest.approx(true[-2:], rel=1e-5)
        assert index.search(query, offset=1200).hits == []

        loose, whole = index.search(query, k=5, offset=15, recall=0.99), index.search(query, k=20, recall=0.99)
        assert (loose.ids, loose.guarantee) == (whole.ids[15:], whole.guarantee)

    @pytest.mark.parametrize(("metric", "at_zero"), [("l2", 0), ("cosine", 1), ("dot", 0)])
    def test_min_score_keeps_the_hits_that_score_so_much(self, backend, metric, at_zero):
        points, queries = cloud(300, 8), cloud(4, 8, seed=1)
        index = backend.build(points, metric=metric)
        wholes = index.search_many(queries, **EXACT)
        scores = np.sort(at_zero - oracle.distances(points, queries[0], metric))[::-1]
        assert [hit.score for hit in wholes[0]] == pytest.approx(scores[:10], abs=1e-4)

        least = wholes[0][4].score
        cuts = index.search_many(queries, min_score=least, **EXACT)
        assert [cut.hits for cut in cuts] == [[hit for hit in whole if hit.score >= least] for whole in wholes]
        assert (len(cuts[0]), cuts[0].guarantee.kind) == (5, "exact")
        assert cuts[0].guarantee.clear_radius == pytest.approx(wholes[0][4].distance)
        assert index.search(queries[0], min_score=least, offset=3).ids == wholes[0].ids[3:5]
        assert index.search(queries[0], min_score=least, offset=7).hits == []

    def test_no_point_that_min_score_left_out_is_within_the_clear_radius(self, backend):
        random = np.random.default_rng(0)
        points, queries = random.normal(size=(1000, 6)), random.normal(size=(8, 6))
        index = backend.build(points)
        for k in (3, 2000):
            answers = index.search_many(queries, k=k, epsilon=1, delta=0, min_score=-1.2)
            for query, answer in zip(queries, answers, strict=True):
                left_out, radius = np.delete(oracle.distances(points, query), answer.ids), answer.guarantee.clear_radius
                assert left_out.min() >= radius * (1 - 1e-6)
                assert len(answer) == k or radius * (1 + answer.guarantee.epsilon) >= 1.2 * (1 - 1e-6)

    def test_select_gives_parts_of_the_metadata(self, backend):
        whole = {"a": {"b": 0, "c": None}, "a.d": 1, "ab": 2, "list": [{"x": 1, "y": 2}, {"y": 3}, 4]}
        index = backend.build(line(2), metadata=[whole, None])
        for select, expected in [
            (None, whole),
            ([], {}),
            (["ab", "absent", "ab.inner"], {"ab": 2}),
            (("a.c", "a.d"), {"a": {"c": None}, "a.d": 1}),
            (["list.x", "a.absent"], {"list": [{"x": 1}]}),
            (["-a", "-a.d", "-list.y"], {"ab": 2, "list": [{"x": 1}, {}, 4]}),
            (["a", "-a.c"], {"a": {"b": 0}}),
        ]:
            for read in (
                index.search([0, 0], select=select),
                index.get([0, 1], select=select),
                index.list_points(select=select),
            ):
                assert [each.metadata for each in read] == [expected, {}]

    def test_unlike_searches_are_answered_as_each_would_be_alone(self, backend):
        index = backend.build(line(50), metadata=[{"n": n, "odd": n % 2 == 1} for n in range(50)])
        searches = [
            {"vector": [7.2, 0]},
            {"id": 7, "k": 10, "filter": {"odd": True}},
            {"vector": np.array([30.2, 0])},
            {"vector": [0, 0], "offset": 2, "select": ["odd"], "k": None},
            {"id": 45, "include_vectors": True},
        ]
        answers = index.search_many(searches=iter(searches), k=2, recall=1, filter={"n": {"$lt": 40}})
        odd = index.search(id=7, recall=1, filter={"odd": True, "n": {"$lt": 40}})
        assert [answer.ids for answer in answers] == [[7, 8], odd.ids, [30, 31], [2, 3], [39, 38]]
        assert (answers[3][0].metadata, answers[3][0].vector) == ({"odd": False}, None)
        assert answers[4][0].vector.tolist() == [39, 0]
        assert index.search_many(searches=[]) == []

    def test_bad_options_of_a_search_are_refused_by_name(self, backend):
        index = trees(backend)
        for options, message in [
            ({"offset": -1}, "offset must be an integer"),
            ({"min_score": float("nan")}, "min_score must be a finite number"),
            ({"select": "age"}, "select must be a list of paths"),
            ({"select": ["-$.age"]}, "select takes only plain paths"),
            ({"select": ["-"]}, "select must be a list of paths"),
        ]:
            with pytest.raises(ne.InputError, match=message):
                index.search([0, 0], **options)
        for searches, message in [
            ({"id": "oak"}, "searches must be a list"),
            ([{"id": "oak"}, [0, 0]], r"searches\[1\]: a search must be an object"),
            ([{"id": "oak", "ofset": 1}], r'searches\[0\]: .* did you mean "offset"'),
            ([{"k": 1}], r"searches\[0\]: give either a query vector or the id"),
            ([{"id": "oak"}, {"vector": [1]}], r"searches\[1\]: the query must have 2 numbers"),
        ]:
            with pytest.raises(ne.InputError, match=message):
                index.search_many(searches=searches)
        with pytest.raises(ne.InputError, match="not both"):
            index.search_many([[0, 0]], searches=[])
        with pytest.raises(ne.NotFoundError):
            index.search_many(searches=[{"id": "yew"}])
        with pytest.raises(TypeError, match='did you mean "recall"'):
            index.search([0, 0], recal=0.9)
