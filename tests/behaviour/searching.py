import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import nearenough as ne
from tests import oracle
from tests.behaviour.samples import EXACT, cloud, line, trees


class Searching:
    def test_a_radius_that_takes_unrelated_vectors_for_duplicates_is_explained(self, backend):
        index = backend.build([[1, 0], [0, 1], [1, 0]], metric="dot")
        with pytest.warns(UserWarning, match="is the radius -0.98") as caught:
            assert len(list(index.near_duplicates(0.02))) == 3
        assert __file__ in [warning.filename for warning in caught]
        with pytest.warns(UserWarning, match="minus the inner product"):
            index.duplicate_groups(0)
        with warnings.catch_warnings(action="error"):
            assert len(list(index.near_duplicates(-0.98))) == 1

    @pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1", "hamming"])
    def test_exact_search_agrees_with_brute_force(self, backend, metric):
        points, queries = cloud(1200, 40), cloud(5, 40, seed=1)
        if metric == "hamming":
            points, queries = points > 0, queries > 0
        index = backend.build(points, metric=metric)
        assert (len(index), index.dimension, index.metric) == (1200, 40, metric)
        for query, answer in zip(queries, index.search_many(queries, k=7, **EXACT), strict=True):
            true = oracle.distances(points, query, metric)
            np.testing.assert_allclose(answer.distances, np.sort(true)[:7], rtol=1e-5)
            np.testing.assert_allclose(answer.distances, true[answer.ids], rtol=1e-5)
            assert answer.guarantee.kind == "exact"
            assert index.search(query, k=7, **EXACT).ids == answer.ids

    def test_answers_keep_the_promise_that_was_asked_for(self, backend):
        """A false alarm has a chance of at most 40 * 1e-6."""
        points, queries = cloud(3000, 48), cloud(40, 48, seed=1)
        answers = backend.build(points).search_many(queries, epsilon=0.05, delta=1e-6)
        for query, answer in zip(queries, answers, strict=True):
            assert len(answer) == 10
            assert oracle.keeps_promise(answer.distances * (1 - 1e-6), oracle.distances(points, query), 0.05)
            assert answer.guarantee.epsilon <= 0.05
            assert answer.guarantee.delta in (0, 1e-6)
            assert answer.stats.points == 3000

    def test_recall_and_budget_reach_the_search(self, backend):
        random = np.random.default_rng(0)
        index, query = backend.build(random.normal(size=(4000, 48))), random.normal(size=48)
        assert index.search(query, recall=0.95).guarantee.recall == 0.95
        assert index.search(query, budget=0.01, **EXACT).guarantee.kind == "partial"

    def test_an_answer_has_the_librarys_types(self, backend):
        answer = trees(backend).search([3, 3], k=2, include_vectors=True)
        assert isinstance(answer, ne.Answer)
        assert answer.ids == ["elm", "oak"]
        assert answer.distances.dtype == np.float64
        assert answer[0] == ne.Hit("elm", 1.0, {"age": 80})
        assert (answer[0].vector.dtype, answer[0].vector.tolist()) == (np.float32, [3, 4])
        assert (type(answer.guarantee), type(answer.stats)) == (ne.Guarantee, ne.Stats)

    def test_a_search_by_id_leaves_that_point_out(self, backend):
        index = backend.build(line(5))
        assert index.search(id=0, k=2, **EXACT).ids == index.search(id="0", k=2, **EXACT).ids == [1, 2]
        assert index.within(id=np.int64(4), radius=1, delta=0).ids == [3]
        assert not index.decide(id=2, radius=0.5)

    def test_there_is_no_padding(self, backend):
        index = backend.create(2)
        assert index.search([0, 0], k=7).ids == []
        assert index.search_many(np.empty((0, 2))) == index.search_many([]) == []
        index.upsert([[1, 1], [2, 2]], ids=["a", "b"])
        assert index.search([0, 0], k=7).ids == ["a", "b"]

    def test_a_filter_applies_before_the_search(self, backend):
        index = backend.build(line(2000), metadata=[{"n": n} for n in range(2000)])
        assert index.search([0, 0], k=5, filter={"n": {"$gte": 1997}}).ids == [1997, 1998, 1999]
        assert index.within([0, 0], 9, filter={"n": {"$in": [3, 10]}}).ids == [3]
        assert index.decide([0, 0], 9, filter={"n": 5}).id == 5

    def test_filters_tell_types_apart(self, backend):
        values = [{"v": 1}, {"v": 1.0}, {"v": True}, {"v": "1"}, {"v": None}, {}, {"v": [1, 7]}, {"v": 1.5}]
        index = backend.build(line(8), ids=list("abcdefgh"), metadata=values)
        for condition, expected in [
            (1, "abg"),
            (np.float32(1.5), "h"),
            (np.True_, "c"),
            ("1", "d"),
            (None, "e"),
            ({"$gte": 1.5}, "gh"),
            ({"$lt": 10**30}, "abgh"),
            ({"$ne": "1"}, "abcefgh"),
            ({"$exists": False}, "f"),
            ({"$in": []}, ""),
            ({"$in": {7, "1"}}, "dg"),
            ({"$in": np.array([7, 8])}, "g"),
            ({"$in": range(5, 9)}, "g"),
        ]:
            assert "".join(index.search([0, 0], filter={"v": condition}, **EXACT).ids) == expected
            assert index.count(filter={"v": condition}) == len(expected)

    def test_within_says_when_a_limit_cut_it(self, backend):
        index = backend.build(line(300))
        whole, cut = index.within([0, 0], 40.5, delta=0), index.within([0, 0], 40.5, delta=0, limit=3)
        assert (whole.ids, whole.truncated) == (list(range(41)), False)
        assert (cut.ids, cut.truncated) == ([0, 1, 2], True)

    def test_decide_gives_a_witness_or_none(self, backend):
        index = trees(backend)
        yes, no = index.decide([3, 3], 1.5, include_vectors=True), index.decide([3, 3], 0.5)
        assert (type(yes), yes.found, yes.id, yes.distance) == (ne.Decision, True, "elm", 1)
        assert yes.hit.vector.tolist() == [3, 4]
        assert (no.found, no.id, no.distance) == (False, None, None)

    def test_near_duplicates_are_the_pairs_of_brute_force(self, backend):
        points = np.random.default_rng(0).uniform(size=(300, 2)).astype(np.float32)
        index = backend.build(points, metadata=[{"even": row % 2 == 0} for row in range(300)])
        apart = np.array([oracle.distances(points, point) for point in points])
        true = {pair for pair in itertools.combinations(range(300), 2) if apart[pair] <= 0.02}
        pairs = index.near_duplicates(0.02, delta=0)
        first = next(pairs)
        assert isinstance(first, ne.Pair)
        assert first.distance == pytest.approx(apart[first[:2]])
        assert sorted(tuple(sorted(pair[:2])) for pair in [first, *pairs]) == sorted(true)
        even = {tuple(sorted(pair[:2])) for pair in index.near_duplicates(0.02, delta=0, filter={"even": True})}
        assert even == {(a, b) for a, b in true if a % 2 == b % 2 == 0}

    def test_groups_have_one_keeper_each(self, backend):
        index = backend.build([[0, 0], [0, 0.1], [0.1, 0], [5, 5], [5, 5], [9, 9]], ids=list("abcdef"))
        groups = index.duplicate_groups(0.5, delta=0)
        assert {type(group) for group in groups} == {ne.Group}
        assert sorted("".join(sorted([keeper, *others])) for keeper, others in groups) == ["abc", "de"]

    def test_an_audit_reports_on_what_was_asked(self, backend):
        index = backend.build(cloud(600, 40))
        audit = index.audit(cloud(6, 40, seed=1), k=3, **EXACT)
        assert isinstance(audit, ne.Audit)
        assert (audit.queries, audit.k, audit.recall, audit.broken, audit.recalls) == (6, 3, 1, 0, [1] * 6)
        sampled = index.audit(sample=5, epsilon=0.5, delta=0.25)
        assert (sampled.queries, sampled.epsilon, sampled.delta, sampled.allowed) == (5, 0.5, 0.25, 1.25)

    @pytest.mark.parametrize(
        "form",
        [
            np.ndarray.tolist,
            np.asfortranarray,
            lambda matrix: matrix.astype(">f4"),
            lambda matrix: matrix.astype(np.float16),
            lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
            scipy.sparse.csr_matrix,
        ],
        ids=["lists", "fortran", "big-endian", "float16", "strided", "sparse"],
    )
    def test_any_form_of_a_matrix_is_taken(self, backend, form):
        points = np.array([[0, 0], [300, 400], [0, 200]], np.int16)
        index = backend.build(form(points))
        assert [point.vector.tolist() for point in index.get([0, 1, 2])] == points.tolist()
        assert [answer.ids for answer in index.search_many(form(points), k=1)] == [[0], [1], [2]]
        assert index.search(form(points[:1]), **EXACT).distances.tolist() == [0, 200, 500]

    def test_options_may_be_numpy_scalars(self, backend):
        index = backend.build(line(9), shards=np.int8(2), seed=np.uint32(3))
        assert index.search([0, 0], k=np.int64(2), epsilon=np.float32(0), delta=np.float16(0)).ids == [0, 1]
        assert index.within([0, 0], np.float32(2), limit=np.uint8(9), include_vectors=np.True_).ids == [0, 1, 2]

    def test_threads_share_an_index(self, backend):
        index = backend.build(line(40))
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda n: index.search([n, 0], k=1).ids, range(40)))
        assert found == [[n] for n in range(40)]
