"""The real graph: what a walk finds, what it costs, and what a build promises its caller."""

import functools

import numpy as np
import pytest

import nearenough as ne
from nearenough import kernels
from nearenough.columns.vectors import ArrayRows
from nearenough.fields.dense import graph
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.graph import building
from nearenough.fields.dense.space import Space
from nearenough.kernels.layout import as_nodes
from nearenough.kernels.protocol import CELLS
from tests import oracle

K = 10
POINTS, QUERIES = 3000, 60
USUAL = graph.EFFORTS.usual


def embedded(count, dimension=96, inner=12):
    """Like an embedding: a few true dimensions, spread over many, away from the origin."""
    rng = np.random.default_rng([count, dimension])
    points = rng.normal(size=(count, inner)) @ rng.normal(size=(inner, dimension))
    return (points + rng.normal(size=(count, dimension)) / 4 + 1).astype(np.float32)


def with_graph(vectors, metric="l2"):
    space, _ = Space.build(Config.checked(vectors.shape[1], metric=metric, seed=0), ArrayRows(vectors, metric))
    return Space(space.config, space.arrays | space.build_graph())


def quickly(vectors, metric):
    """At the best level, whichever is under test."""
    before = kernels.level()
    kernels.use(kernels.levels()[-1])
    space = with_graph(vectors, metric)
    kernels.use(before)
    return space


@functools.cache
def ordinary(metric="l2"):
    vectors = embedded(POINTS + QUERIES)
    if metric != "l2":
        vectors *= np.random.default_rng(0).lognormal(0, 0.3, (len(vectors), 1)).astype(np.float32)
    return quickly(vectors[QUERIES:], metric), vectors[:QUERIES]


def true_distances(space, queries):
    vectors = space.take(np.arange(len(space)))
    return np.array([oracle.distances(vectors, query, space.config.metric) for query in queries])


def walked(space, queries, effort=USUAL, allowed=None, k=K, how=Space.walk):
    mask = None if allowed is None else np.packbits(allowed, bitorder="little")
    return how(space, queries, np.arange(len(space)), mask, len(space) if allowed is None else allowed.sum(), k, effort)


def recall(space, queries, effort=USUAL, allowed=None):
    """Ties count as right. On the way it checks that the hits are allowed, distinct, sorted and truly measured."""
    found, true = walked(space, queries, effort, allowed), true_distances(space, queries)
    if allowed is not None:
        true[:, ~allowed] = np.inf
    asker = np.repeat(np.arange(len(queries)), found.counts)
    np.testing.assert_allclose(found.distances, true[asker, found.rows], rtol=1e-9, atol=1e-12)
    assert len(set(zip(asker, found.rows, strict=True))) == len(asker)
    assert (np.diff(found.distances)[np.diff(asker) == 0] >= 0).all()
    return np.sum(true[asker, found.rows] <= np.sort(true)[asker, K - 1]) / (K * len(queries))


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot"])
def test_a_walk_finds_the_neighbours_and_visits_few_points(metric):
    space, queries = ordinary(metric)
    assert recall(space, queries) >= 0.99
    assert walked(space, queries).counters[:, CELLS].mean() < POINTS / 30


@pytest.mark.parametrize(("dimension", "scale"), [(2, 1), (20, 1e-25), (129, 1e25), (1100, 1)])
def test_any_dimension_and_scale(dimension, scale):
    vectors = embedded(800, dimension, 6) * np.float32(scale)
    assert recall(with_graph(vectors[20:]), vectors[:20], 2 * USUAL) >= 0.99


def test_a_batch_gives_what_its_queries_give_alone():
    space, queries = ordinary()
    alone = [walked(space, query[None]) for query in queries]
    together = walked(space, queries)
    assert together.rows.tolist() == [row for found in alone for row in found.rows]
    assert together.counters.tolist() == [found.counters[0].tolist() for found in alone]
    assert len(walked(space, queries[:0]).rows) == 0


@pytest.mark.parametrize("metric", ["l2", "dot"])
def test_a_trace_tells_what_each_smaller_effort_finds_and_costs(metric):
    space, queries = ordinary(metric)
    trace, costs = walked(space, queries, 1.5, how=Space.trace), []
    asker = np.repeat(np.arange(QUERIES), trace.found.counts)
    for effort in np.float32([0.8, 0.95, 1.1, 1.5]).tolist():
        found = walked(space, queries, effort)
        hits = set(zip(np.repeat(np.arange(QUERIES), found.counts), found.rows, strict=True))
        assert [hit in hits for hit in zip(asker, trace.found.rows, strict=True)] == (trace.efforts <= effort).tolist()
        assert found.counters[:, CELLS].tolist() == [np.sum(own <= effort) for own in trace.hops]
        costs.append(found.counters[:, CELLS].sum())
    assert costs == sorted(set(costs))


@pytest.mark.parametrize("copies", [3, 40])
def test_copies_of_each_point(copies):
    distinct = embedded(POINTS // copies + QUERIES)
    space = with_graph(np.repeat(distinct[QUERIES:], copies, axis=0))
    assert recall(space, distinct[: 2 * QUERIES], 1.5) >= 0.98


def test_one_point_repeated_is_no_trap_for_the_others():
    vectors = embedded(POINTS)
    vectors[POINTS // 2 :] = vectors.mean(axis=0)
    assert recall(with_graph(vectors[QUERIES:]), vectors[np.r_[:QUERIES, -1]], 1.5) >= 0.98
    same = np.ones((500, 40), np.float32)
    assert recall(with_graph(same), same[:2] * np.float32([[1], [3]])) == 1


def test_a_walk_passes_through_deleted_neighbours():
    space, queries = ordinary()
    allowed = np.ones(POINTS, np.bool_)
    allowed[np.argsort(true_distances(space, queries[:20]))[:, :50]] = False
    assert recall(space, queries[:20], allowed=allowed) >= 0.98


def test_far_clusters_are_all_reached():
    """There are more clusters than entries, and each is larger than a node's list of edges."""
    rng = np.random.default_rng(0)
    centres = 3 * rng.normal(size=(300, 48))
    vectors = (np.repeat(centres, 40, axis=0) + rng.normal(size=(12_000, 48))).astype(np.float32)
    assert recall(with_graph(vectors), vectors[::80] + np.float32(0.1), 1.5) >= 0.97


def test_a_hopeless_walk_ends_at_a_bounded_cost():
    space, queries = ordinary()
    found = walked(space, queries, np.inf, np.arange(POINTS) < 3)
    assert (found.counters[:, CELLS] == graph.most_hops(3, 3)).all()
    assert found.counts.min() < 3
    assert (found.rows < 3).all()


@pytest.mark.parametrize("metric", ["l2", "dot"])
def test_extreme_queries_and_counts(metric):
    space, queries = ordinary(metric)
    found = walked(space, np.float32([[0], [1e-38], [1e30]]) * queries[:3])
    assert found.counts.tolist() == [K] * 3
    assert np.isfinite(found.distances).all()
    assert walked(space, queries[:1], k=10**12).counts[0] >= 0.99 * POINTS


def test_a_build_depends_on_the_seed_alone_and_leaves_the_grid_as_it_is(monkeypatch):
    space, _ = ordinary()
    grid = Space(space.config, {name: array for name, array in space.arrays.items() if "graph" not in name})
    assert (space.has_graph, grid.has_graph) == (True, False)
    builds = []  # at one SIMD level, since each rounds in its own way
    for threads in (1, 3):
        monkeypatch.setattr(ne.threads, "_chosen", threads)
        builds.append(grid.build_graph())
    assert set(builds[0]) == set(space.arrays) - set(grid.arrays)
    assert all(np.array_equal(array, builds[1][name]) for name, array in builds[0].items())


def test_a_build_reports_its_progress_and_stops_when_that_raises():
    space, reports = ordinary()[0], []
    space.build_graph(progress=lambda *report: reports.append(report))
    assert reports == sorted(reports)
    assert (reports[0], reports[-1]) == (("linking", 0, POINTS), ("linking", POINTS, POINTS))

    def cancel(stage, done, total):
        if done > total / 4:
            raise InterruptedError(done)

    with pytest.raises(InterruptedError) as stopped:
        space.build_graph(progress=cancel)
    assert stopped.value.args[0] < POINTS


@pytest.mark.parametrize("dimension", [384, 385, 417, 768, 1536])
def test_the_graph_is_at_most_one_and_a_half_times_the_vectors(dimension):
    space = with_graph(embedded(100, dimension))
    assert space.arrays["graph_nodes"].nbytes <= 1.5 * space.arrays["vectors"].nbytes


def test_only_large_segments_under_three_metrics_get_a_graph():
    def wanted(metric, points):
        return graph.worthwhile(Config.checked(8, metric=metric), points)

    assert [wanted(metric, 10**6) for metric in ("l2", "cosine", "dot", "l1", "hamming")] == [True] * 3 + [False] * 2
    assert not wanted("l2", building.MIN_POINTS - 1)


def test_an_array_that_is_missing_or_of_the_wrong_size_is_refused(level):
    space, _ = ordinary()
    for name in [name for name in space.arrays if name.startswith("graph_")]:
        array, others = space.arrays[name], {key: own for key, own in space.arrays.items() if key != name}
        for wrong in ({}, {name: array.ravel()[:-1]}, {name: array[:0]}, {name: np.zeros(array.shape, np.float16)}):
            with pytest.raises(ne.DamagedError):
                Space(space.config, others | wrong)


@pytest.mark.parametrize("metric", ["l2", "dot"])
def test_no_content_of_a_graph_gives_a_wrong_distance_or_a_stray_read(level, metric):
    """The sanitizers' run of this test is the one that sees a stray read."""
    (space, queries), rng = ordinary(metric), np.random.default_rng(0)
    damages = [(name, None, None) for name in ("graph_nodes", "graph_entries", "graph_flips")]
    damages += [("graph_nodes", "rows", row) for row in (0, POINTS, 2**32 - 1)]
    damages += [("graph_nodes", field, odd) for field in ("step", "square", "slope_unit") for odd in (np.nan, -np.inf)]
    for name, field, value in damages:
        broken = space.arrays[name].copy()
        if field:
            as_nodes(broken, space.arrays["graph_shuffles"].size)[field][::2] = value
        else:
            raw = broken.reshape(-1).view(np.uint8)
            raw[rng.integers(len(raw), size=len(raw) // 4)] = rng.integers(256, size=len(raw) // 4)
        with np.errstate(all="ignore"):
            assert 0 <= recall(Space(space.config, space.arrays | {name: broken}), queries[:2]) <= 1
    with pytest.raises(ne.DamagedError):
        Space(space.config, space.arrays | {"graph_shuffles": space.arrays["graph_shuffles"] + 1})
