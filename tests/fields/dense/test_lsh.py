"""`method="lsh"`. What it shares with `table` is in test_ladder.py."""

import numpy as np
import pytest

import nearenough as ne
from nearenough.fields.dense.pleb import grid, ladder, lsh
from tests import oracle, promising
from tests.promising import allowed, ask_decide, ask_nearest, ask_within, misses, planted

TRIALS, DELTA = 300, 0.2


def cloud(metric, count=2000, dimension=64):
    """Points, of which each of the last 100 is a near copy of one of the first 50."""
    rng = np.random.default_rng(0)
    points = rng.normal(size=(count, dimension))
    points[-100:] = np.tile(points[:50], (2, 1)) + 0.03 * rng.normal(size=(100, dimension))
    radius = {"l2": 0.4, "cosine": 0.001, "l1": 2.5, "hamming": 2}[metric]
    return (points > 0 if metric == "hamming" else points).astype(np.float32), radius


@pytest.mark.parametrize(("metric", "dimension"), [("l2", 24), ("cosine", 24), ("l1", 24), ("hamming", 128)])
def test_misses_occur_stay_under_delta_and_exceed_it_with_too_few_tables(metric, dimension, monkeypatch):
    case = planted(dimension, metric=metric, decoys=0)
    if metric == "l1":  # narrow ranges, so that the neighbour differs in many of their steps
        case.vectors[2:] /= 4
    built = promising.indexes(case, TRIALS, method="lsh")
    for ask in (ask_decide, ask_within):
        assert 0 < misses(built, case, DELTA, ask, "lsh") <= allowed(TRIALS, DELTA)
        assert misses(built, case, 0.002, ask, "lsh") <= allowed(TRIALS, 0.002)
    family = lsh.Hyperplanes if metric in ("l2", "cosine") else lsh.SampledSteps
    flip = family.flip
    monkeypatch.setattr(family, "flip", lambda *args: flip(*args) / 2.5)
    assert misses(built, case, DELTA, ask_within, "lsh") > allowed(TRIALS, DELTA)


@pytest.mark.parametrize("metric", ["l2", "hamming"])
def test_one_delta_covers_all_rungs_of_a_search(metric, monkeypatch):
    """The neighbour lies above the middle rung, so that no generous first question finds it."""
    rng = np.random.default_rng(0)
    query = rng.integers(0, 2, 128)
    flips = [20] + [22] * 10 if metric == "hamming" else [7] + [8] * 10
    vectors = np.array([query ^ (rng.permutation(128) < count) for count in flips + [64] * 60])
    if metric == "l2":
        vectors = np.vstack([vectors, 1 - vectors]) * 2 - 1
    case = promising.Planted(vectors, query if metric == "hamming" else query * 2 - 1, metric, 0.05)
    built = promising.indexes(case, TRIALS, method="lsh")
    assert 0 < misses(built, case, DELTA, ask_nearest, "lsh") <= allowed(TRIALS, DELTA)
    family = lsh.Hyperplanes if metric == "l2" else lsh.SampledSteps
    radius = family.radius
    monkeypatch.setattr(family, "radius", lambda *args: radius(*args) * 2)
    assert misses(built, case, DELTA, ask_nearest, "lsh") > allowed(TRIALS, DELTA)


@pytest.mark.parametrize("metric", ["l2", "cosine", "l1", "hamming"])
def test_within_and_near_duplicates_match_brute_force_and_measure_few_points(metric):
    points, radius = cloud(metric)
    index = ne.Index.build(points, metric=metric, method="lsh", seed=1)
    true_pairs = set()
    for row in [*range(50), *range(1900, 2000)]:
        true = oracle.distances(points, points[row], metric)
        inside = np.flatnonzero(true <= radius).tolist()
        true_pairs |= {frozenset((row, other)) for other in inside if other != row}
        answer = index.within(points[row], radius, delta=1e-6)
        assert (answer.stats.method, answer.guarantee.delta) == ("lsh", 1e-6)
        assert sorted(answer.ids) == inside
        assert answer.distances == pytest.approx(np.sort(true[inside]), rel=1e-6, abs=1e-12)
        assert answer.stats.distances < 100
        cut = index.within(points[row], radius, delta=1e-6, limit=2)
        assert (cut.ids, cut.truncated) == (answer.ids[:2], len(inside) > 2)
    pairs = [frozenset(pair[:2]) for pair in index.near_duplicates(radius, delta=1e-6)]
    assert len(pairs) == len(true_pairs) > 100
    assert set(pairs) == true_pairs


def test_a_smaller_delta_probes_more_tables_and_a_smaller_epsilon_builds_more():
    points, radius = cloud("l2")
    coarse, fine = (ne.Index.build(points, method="lsh", epsilon=epsilon, seed=1) for epsilon in (4, 0.5))
    probed = [fine.within(points[0], radius, delta=delta).stats.cells for delta in (0.5, 1e-3, 1e-9)]
    assert probed[0] < probed[1] < probed[2]
    assert coarse.within(points[0], 4, delta=1e-3).stats.method == "grid"
    assert fine.within(points[0], 4, delta=1e-3).stats.method == "lsh"


def test_a_crowded_bucket_goes_to_the_grid_with_what_is_left_of_delta(monkeypatch):
    points, radius = cloud("l2", count=12_000)
    points[100:170] = points[0]
    monkeypatch.setattr(lsh, "most_candidates", lambda points: 20)
    index = ne.Index.build(points, method="lsh", seed=1)
    shares, spend = [], grid.spend
    monkeypatch.setattr(grid, "spend", lambda *args: shares.append(args[-1]) or spend(*args))
    crowded, off_the_ladder = index.within(points[0], radius / 100, delta=0.01), index.within(points[0], 9, delta=0.01)
    assert (crowded.stats.method, len(crowded), off_the_ladder.stats.method) == ("grid", 71, "grid")
    assert shares == [pytest.approx(0.01 * (1 - ladder.SOLVER_SHARE)), 0.01]


def test_wide_vectors_are_served():
    points, _ = cloud("l2", count=200, dimension=5000)
    decision = ne.Index.build(points[:100], method="lsh", seed=1).decide(points[100], 3, delta=1e-4)
    assert (decision.id, decision.stats.method) == (0, "lsh")
