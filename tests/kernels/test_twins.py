"""Each C kernel, at each level, against its NumPy twin."""

import numpy as np
import pytest
from scipy.linalg import hadamard

from nearenough import kernels
from nearenough.columns.vectors import ArrayRows
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import grid, sketch
from nearenough.fields.dense.space import Space
from nearenough.kernels import twins
from nearenough.kernels.layout import stages_of
from nearenough.kernels.protocol import CELLS, COLUMNS, LOW, METRICS, SKETCHED, Plan
from nearenough.projections import rotation
from tests import oracle


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


def built(metric, dimension, count=2500):
    """A space, its keys and a query. The points spread along a few directions, so that boxes prune."""
    vectors = normal(count + 1, dimension) * np.where(np.arange(dimension) < 2, 8, 0.3).astype(np.float32)
    vectors = vectors > 0 if metric == "hamming" else vectors
    space, order = Space.build(Config.checked(dimension, metric=metric, seed=0), ArrayRows(vectors[1:], metric))
    return space, order, vectors[:1].astype(np.float32)


def searches(space, query, keys, high, plan, mask=None):
    """The same started search, in the level under test and in NumPy."""
    for backend in (kernels.backend, twins):
        own = backend.Grid(METRICS.index(space.config.metric), space.config.dimension, space.arrays)
        search = backend.Search(own, query, mask, keys, np.array([high]), plan)
        search.start()
        yield search


def test_the_c_kernels_were_built():
    assert "scalar" in kernels.levels()


@pytest.mark.parametrize("width", [1, 2, 8, 16, 32, 64, 128, 1024])
def test_hadamard(level, width):
    rows = normal(3, width)
    expected = rows @ hadamard(width) / np.sqrt(width)
    kernels.hadamard(rows)
    np.testing.assert_allclose(rows, expected, atol=1e-5)


@pytest.mark.parametrize("width", [64, 96, 800])
def test_rotate(level, width):
    drawn = rotation.draw("fjlt", width, width, np.random.default_rng(0))
    ours, theirs = normal(3, width), normal(3, width)
    kernels.backend.rotate(ours, drawn["shuffles"], drawn["flips"])
    twins.rotate(theirs, drawn["shuffles"], drawn["flips"])
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("unit", [False, True])
def test_embed(level, unit):
    ours, theirs, mean = normal(4, 64), normal(4, 64), np.linspace(0, 1, 37)
    reach = kernels.backend.embed(normal(4, 37), mean, 0.25, unit, ours)
    assert reach == pytest.approx(twins.embed(normal(4, 37), mean, 0.25, unit, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("shift", [0, 3.3, -1e4])
def test_halve(level, shift):
    results = []
    for backend in (kernels.backend, twins):
        heads, order = normal(3000, 5) * np.float32([1, 1, 3, 1, 1]) + np.float32(shift), np.arange(3000)
        before = heads.copy()
        _, axis, cut, middle = result = backend.halve(heads, order, 100, 2900, 32)
        np.testing.assert_array_equal(heads, before[order])
        assert heads[100:middle, axis].max() < cut <= heads[middle:2900, axis].min()
        results.append(result)
    assert results[0] == results[1]


def test_arrange(level):
    for backend in (kernels.backend, twins):
        heads, order = normal(1000, 1), np.arange(1000)
        backend.arrange(heads, order)
        np.testing.assert_array_equal(heads, normal(1000, 1)[order])
        assert np.abs(np.argsort(heads[:, 0]) - np.arange(1000)).max() < 32


@pytest.mark.parametrize(("metric", "words"), [("l2", [2, 3]), ("dot", [5]), ("l1", [])])
def test_encode(level, metric, words):
    rows, centre, results = normal(37, 160), normal(160), []
    rows[3] = centre
    rows[4, :64] = centre[:64]
    for backend in (kernels.backend, twins):
        arrays = sketch.allocate_codes(np.array([0, 37]), 160, words, lambda name, shape, dtype: np.zeros(shape, dtype))
        outputs = arrays["fine"], arrays["fine_factors"], arrays["shells"][0], stages_of(arrays, 0)
        backend.encode(rows, centre, METRICS.index(metric), *outputs)
        results.append(arrays)
    assert np.mean(results[0].pop("fine") != results[1].pop("fine")) < 1e-3  # halves may round either way
    for name, array in results[0].items():
        np.testing.assert_allclose(array, results[1][name], rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dimension", [1, 7, 16, 67, 256, 530])
def test_distances(level, metric, dimension):
    vectors = (normal(9, dimension) > 0).astype(np.float32) if metric == "hamming" else normal(9, dimension)
    space = Space.flat(Config.checked(dimension, metric=metric), vectors)
    expected = oracle.distances(vectors, vectors[0], metric)
    np.testing.assert_allclose(space.measure(vectors[0], np.arange(9)), expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("metric", "dimension"), [("l2", 40), ("cosine", 200), ("dot", 384), ("l2", 1100)])
def test_the_sketch_scan_keeps_the_same_points(level, metric, dimension):
    space, keys, query = built(metric, dimension)
    high = float(np.quantile(space.measure(query, np.arange(len(space))), 0.1))
    plan = Plan(len(space), 0.0, *grid.spend(space.config, grid.stage_count(space.arrays), 0.05), descend=True)
    mask = np.packbits(np.arange(len(space)) % 7 > 0, bitorder="little")
    pages = range(len(space.arrays["page_rows"]) - 1)
    ours, theirs = (
        {row for page in pages for row in search.survivors(page)}
        for search in searches(space, query, keys, high, plan, mask)
    )
    assert 150 < len(theirs) < len(space) / 2
    assert all(row % 7 for row in ours)
    assert len(ours ^ theirs) <= 0.01 * len(theirs)  # points on the threshold may round either way


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1"])
@pytest.mark.parametrize(("dimension", "descend"), [(3, True), (40, True), (40, False)])
def test_boxes_and_fine_cells_leave_the_same_points(level, metric, dimension, descend):
    space, keys, query = built(metric, dimension, 12_000)
    distances = space.measure(query, np.arange(len(space)))
    high, results = float(np.sort(distances)[30]), []
    for search in searches(space, query, keys, high * (1 + 1e-12 * np.sign(high)), Plan(100, 0.0, descend=descend)):
        search.ask([np.inf])
        rows, _, counters = search.finish()
        assert np.frombuffer(rows, np.int64).tolist() == np.argsort(distances)[:31].tolist()
        results.append(np.frombuffer(counters).reshape(COLUMNS))
    ours, theirs = results
    assert high <= min(ours[LOW], theirs[LOW]) < np.inf
    assert ours[SKETCHED] <= theirs[SKETCHED] < len(space)  # in C the ball around a page's centre prunes too
    if descend:
        assert ours[CELLS] == theirs[CELLS]
