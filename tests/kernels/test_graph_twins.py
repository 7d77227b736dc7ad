"""Each kernel of the graph, at each level, against its NumPy twin."""

import functools

import numpy as np
import pytest

from nearenough import kernels
from nearenough.fields.dense import graph
from nearenough.kernels import twins
from nearenough.kernels.layout import as_nodes
from nearenough.kernels.protocol import CELLS, DEGREE, METRICS
from tests.fields.dense.test_graph import embedded, quickly, recall, with_graph

POINTS = 400
ROWS = np.arange(0, POINTS, 40, dtype=np.uint32)
SHAPES = [("l2", 40), ("cosine", 150), ("dot", 96), ("l2", 600)]


@functools.cache
def built(metric, dimension):
    vectors = embedded(POINTS + 8, dimension)
    vectors[20:30] = vectors[20]
    return quickly(vectors[8:], metric), vectors[:8]


def both(space):
    """A graph and its own copy of the arrays, in the level under test and in NumPy."""
    for backend in (kernels.backend, twins):
        arrays = {name: array.copy() for name, array in space.arrays.items()}
        grid = backend.Grid(METRICS.index(space.config.metric), space.config.dimension, arrays)
        yield backend.Graph(grid, arrays), arrays


def shared(ours, twin):
    return np.mean([np.isin(own, other).mean() for own, other in zip(ours, twin, strict=True)])


@pytest.mark.parametrize(("metric", "dimension"), SHAPES)
@pytest.mark.parametrize("masked", [False, True])
def test_walk(level, metric, dimension, masked):
    """The C code rounds the query's tables, so the order of close estimates may differ."""
    space, queries = built(metric, dimension)
    mask = np.packbits(np.arange(POINTS) % 2, bitorder="little") if masked else None
    ours, twin = (graph.trace(own, queries, np.arange(POINTS), mask, POINTS, 5, 1.5) for own, _ in both(space))
    assert ours.found.rows.tolist() == twin.found.rows.tolist()
    np.testing.assert_allclose(ours.found.distances, twin.found.distances, rtol=1e-9)
    np.testing.assert_allclose(ours.found.counters[:, :CELLS], twin.found.counters[:, :CELLS])
    np.testing.assert_allclose(ours.found.counters[:, CELLS:], twin.found.counters[:, CELLS:], rtol=0.1, atol=1)
    assert np.median(np.abs(ours.efforts - twin.efforts)) < 0.01


@pytest.mark.parametrize(("metric", "dimension"), SHAPES)
def test_explore(level, metric, dimension):
    paths = np.zeros((2, len(ROWS), 30), np.uint32)
    for (own, _), path in zip(both(built(metric, dimension)[0]), paths, strict=True):
        own.explore(ROWS, path)
    assert shared(*paths) > 0.95


@pytest.mark.parametrize("degree", [7, DEGREE])
@pytest.mark.parametrize("dimension", [40, 600])
def test_prune(level, degree, dimension):
    counts = [0, 1, 7, 8, 33, 50, 90, 200, 1000, 2000]
    candidates = np.random.default_rng(0).integers(POINTS, size=sum(counts), dtype=np.uint32)
    chosen = np.zeros((2, len(ROWS), degree), np.uint32)
    for (own, _), out in zip(both(built("l2", dimension)[0]), chosen, strict=True):
        own.prune(ROWS, np.cumsum([0, *counts]), candidates, out)
    assert np.mean(chosen[0] == chosen[1]) > 0.97


@pytest.mark.parametrize(("metric", "dimension"), SHAPES)
@pytest.mark.parametrize("name", ["graph_nodes", "graph_entries"])
def test_link(level, metric, dimension, name):
    neighbours, written = np.random.default_rng(0).integers(2, POINTS, size=(2, DEGREE), dtype=np.uint32), []
    for own, arrays in both(built(metric, dimension)[0]):
        own.link(np.uint32([0, 1]), neighbours, arrays[name])
        written.append(as_nodes(arrays[name], arrays["graph_shuffles"].size)[:2])
    ours, twin = written
    assert ours["rows"].tolist() == neighbours.tolist()
    assert np.mean(ours["signs"] == twin["signs"]) > 0.999
    for factor, slack in (("slope", 1), ("lift", 2), ("tilt", 200)):  # a tilt follows the rounding of its slope
        np.testing.assert_allclose(ours[f"{factor}s"].astype(int), twin[f"{factor}s"].astype(int), atol=slack)
        np.testing.assert_allclose(ours[f"{factor}_unit"], twin[f"{factor}_unit"], rtol=0.01)


def test_a_graph_built_at_this_level_finds_the_neighbours(level):
    vectors = embedded(80, 40)
    space = with_graph(vectors[10:])
    assert recall(space, vectors[:10], 1.5) >= 0.99
