"""The search is the one described: PLEB questions, a binary search, a sublinear descent; and its options."""

import json
import math
import pickle

import numpy as np
import pytest

import nearenough as ne
from nearenough.fields.dense import space
from tests import oracle


def clustered(count, dimension, seed=0):
    rng = np.random.default_rng(seed)
    return (
        rng.normal(size=(count, 6)) @ rng.normal(size=(6, dimension)) + 0.1 * rng.normal(size=(count, dimension))
    ).astype(np.float32)


@pytest.fixture(scope="module")
def large():
    vectors = clustered(40_050, 48)
    return ne.Index.build(vectors[50:], seed=0), vectors[50:], vectors[:50]


@pytest.fixture
def two_threads():
    ne.set_threads(2)
    yield
    ne.set_threads(None)


@pytest.mark.parametrize("dimension", [3, 64])
def test_the_three_cases_of_pleb(level, dimension):
    vectors = clustered(3001, dimension)
    index, query = ne.Index.build(vectors[1:], seed=0), vectors[0]
    true = oracle.distances(vectors[1:], query)
    nearest = true.min()

    yes = index.decide(query, nearest * 1.001, epsilon=0.5, delta=1e-9)
    assert yes.found
    assert yes.distance == pytest.approx(true[yes.id])
    assert yes.distance <= 1.5 * 1.001 * nearest
    assert [(asked.radius, asked.outcome) for asked in yes.stats.radii] == [(nearest * 1.001, "yes")]

    no = index.decide(query, nearest / 1.501, epsilon=0.5, delta=1e-9)
    assert (no.found, no.id, no.distance, no.stats.radii[0].outcome) == (False, None, None, "no")
    assert no.guarantee.clear_radius == nearest / 1.501

    between = index.decide(query, nearest / 1.2, epsilon=0.5, delta=1e-9)
    assert not between.found or between.distance <= 1.5 * nearest / 1.2


def test_the_radius_search_asks_few_questions_with_both_outcomes(level):
    vectors = clustered(6040, 6)
    index = ne.Index.build(vectors[40:], seed=0)
    questions = [answer.stats.radii for answer in index.search_many(vectors[:40])]
    assert {asked.outcome for radii in questions for asked in radii} == {"yes", "no"}
    assert max(map(len, questions)) <= math.log2(6000 / 8) + 1  # a page holds more than 8 points on average
    for radii in questions:
        below = [asked.radius for asked in radii if asked.outcome == "no"]
        above = [asked.radius for asked in radii if asked.outcome == "yes"]
        assert below == sorted(below)
        assert above == sorted(above, reverse=True)


@pytest.mark.parametrize(("metric", "dimension", "epsilon"), [("l2", 6, 0), ("l2", 6, 0.2), ("dot", 48, 0)])
def test_the_radii_of_several_shards_are_true_of_all_their_points_and_close_in(metric, dimension, epsilon):
    vectors = clustered(6040, dimension).astype(np.float64)
    queries, points = vectors[:40], vectors[40:]
    index = ne.Index.build(points, metric=metric, shards=3, seed=0)
    truths = -queries @ points.T if metric == "dot" else np.linalg.norm(queries[:, None] - points, axis=2)
    answers = index.search_many(queries, k=10, epsilon=epsilon, delta=0)
    assert {asked.outcome for answer in answers for asked in answer.stats.radii} == {"yes", "no"}
    for answer, tenth in zip(answers, np.sort(truths)[:, 9], strict=True):
        below = [asked.radius for asked in answer.stats.radii if asked.outcome == "no"]
        above = [asked.radius for asked in answer.stats.radii if asked.outcome == "yes"]
        assert (below, above) == (sorted(set(below)), sorted(set(above), reverse=True))
        assert all(radius <= tenth + 1e-5 for radius in below)
        assert all(answer.distances[-1] <= radius + epsilon * abs(radius) + 1e-5 for radius in above)


def test_in_two_dimensions_ten_times_the_points_take_under_twice_the_cells():
    rng = np.random.default_rng(0)
    queries = rng.random((100, 2))
    built = [ne.Index.build(rng.random((count, 2)), seed=0) for count in (10_000, 100_000)]
    few, many = (np.mean([answer.stats.cells for answer in index.search_many(queries)]) for index in built)
    assert few < many < 2 * few


def test_in_eight_dimensions_the_ball_shrinks_during_the_descent():
    rng = np.random.default_rng(0)
    index, queries = ne.Index.build(rng.random((100_000, 8)), seed=0), rng.random((50, 8))
    answers = index.search_many(queries, recall=1)
    knowing = [index.within(query, answer.distances[-1]) for query, answer in zip(queries, answers, strict=True)]
    assert sum(answer.stats.cells for answer in answers) < 1.5 * sum(answer.stats.cells for answer in knowing)


def test_each_test_spares_the_next(large):
    index, vectors, queries = large
    stats = [answer.stats for answer in index.search_many(queries)]
    assert {each.method for each in stats} == {"grid"}
    assert {each.points for each in stats} == {len(vectors)}
    assert np.mean([each.sketched for each in stats]) < len(vectors) / 2
    assert 10 <= np.mean([each.distances for each in stats]) < 100


@pytest.mark.parametrize("dimension", [2, 128])
def test_one_outlier_does_not_turn_the_search_into_a_scan(dimension):
    vectors = clustered(4000, dimension)
    vectors[100, 0] = 1e9
    answers = ne.Index.build(vectors, seed=0).search_many(vectors[:20] + 0.01)
    assert np.median([answer.stats.distances for answer in answers]) < 100


@pytest.mark.filterwarnings("error")
def test_parts_whose_lows_are_infinite_either_way_merge_quietly():
    vectors = clustered(600, 40)
    index = ne.Index.build(vectors, metric="dot", seed=0)
    index.upsert(vectors[:3], ids=["a", "b", "c"])
    assert len(index.search(vectors[0], epsilon=1e308)) == len(index.search(np.zeros(40), budget=0.01)) == 10


def test_a_small_radius_looks_up_few_cells(large):
    index, vectors, _ = large
    answer = index.within(vectors[5], 0.01)
    assert answer.ids == [5]
    assert answer.stats.cells < index.search(vectors[5]).stats.cells / 2


def test_within_keeps_the_nearest_up_to_a_limit(large):
    index, vectors, queries = large
    true = oracle.distances(vectors, queries[0])
    radius = float(np.sort(true)[29]) * (1 + 1e-9)
    cut, whole = (index.within(queries[0], radius, limit=limit, delta=0) for limit in (7, 30))
    assert (cut.ids, cut.truncated) == (np.argsort(true)[:7].tolist(), True)
    assert cut.guarantee.clear_radius == pytest.approx(np.sort(true)[7])
    assert (len(whole), whole.truncated, whole.guarantee.clear_radius) == (30, False, radius)


@pytest.mark.parametrize("dimension", [12, 96])
def test_a_budget_that_runs_out_says_partial_and_claims_no_more_than_is_true(level, dimension):
    vectors = np.random.default_rng(0).normal(size=(9005, dimension))
    index = ne.Index.build(vectors[5:], seed=0)
    for query in vectors[:5]:
        answer, true = index.search(query, budget=0.05, delta=0), oracle.distances(vectors[5:], query)
        assert (len(answer), answer.guarantee.kind) == (10, "partial")
        assert (answer.stats.sketched or answer.stats.distances) < 0.05 * 9000 + 1100
        assert np.delete(true, answer.ids).min() >= answer.guarantee.clear_radius
        assert answer.guarantee.epsilon is None or oracle.keeps_promise(
            answer.distances, true, answer.guarantee.epsilon
        )
        assert index.search(query, budget=1, epsilon=0, delta=0).guarantee.kind == "exact"


def test_threads_share_a_batch_and_one_large_query(large, two_threads, monkeypatch):
    index, vectors, queries = large
    true = [np.argsort(oracle.distances(vectors, query))[:10].tolist() for query in queries]
    assert [answer.ids for answer in index.search_many(queries, recall=1)] == true
    alone = index.search(queries[0], recall=1).stats
    monkeypatch.setattr(space, "LANE_BYTES", 1)
    assert [index.search(query, recall=1).ids for query in queries] == true
    assert index.search(queries[0], recall=1).stats.distances > alone.distances  # each lane finds ten of its own


def test_an_answer_survives_pickling_and_json(large):
    index, _, queries = large
    answer = index.search(queries[0], include_vectors=True)
    for copy in (pickle.loads(pickle.dumps(answer)), ne.Answer.from_dict(answer.to_dict())):
        assert (copy.hits, copy.guarantee, copy.stats) == (answer.hits, answer.guarantee, answer.stats)
        np.testing.assert_array_equal(copy[0].vector, index.get(answer.ids)[0].vector)
    assert index.search_many(np.empty((0, 48))) == []


@pytest.mark.parametrize(("scale", "options"), [(0, {}), (0, {"budget": 0.01}), (1, {"epsilon": 1e308})])
def test_an_answer_under_dot_is_valid_json_where_no_lower_bound_is_finite(scale, options):
    vectors = np.random.default_rng(0).normal(size=(3000, 40)).astype(np.float32)
    query = scale * vectors[0]
    answer = ne.Index.build(vectors, metric="dot", seed=0).search(query, **options)
    copy = ne.Answer.from_dict(json.loads(json.dumps(answer.to_dict(), allow_nan=False)))
    assert (copy.guarantee, copy.stats) == (answer.guarantee, answer.stats)
    assert answer.guarantee.clear_radius <= np.delete(-vectors.astype(float) @ query, answer.ids).min()
