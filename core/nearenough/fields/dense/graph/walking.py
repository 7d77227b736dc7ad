"""Walking a graph. `twin_graph.Graph.walk` has the rule by which a walk ends."""

from typing import NamedTuple

import numpy as np

from nearenough.fields.found import Found
from nearenough.kernels.protocol import CELLS, COLUMNS, HITS, Graph
from nearenough.types import Array, Bytes, Doubles, Floats, Ints


class Efforts(NamedTuple):
    least: float
    usual: float
    most: float


EFFORTS = Efforts(0.5, 1.2, 4.0)


class Trace(NamedTuple):
    """What walks found, and what they would have found and cost at any smaller effort e."""

    found: Found
    efforts: Doubles  # for each hit, the least effort that reaches it: at e, the hits with efforts <= e are found
    hops: list[Floats]  # the same for each hop of each query, rising: at e, those up to e are made


def most_hops(size: int, k: int) -> int:
    """Where a walk among `size` allowed points gives up. A scan of them would have been quicker by far."""
    return min(256 + 8 * k + size // 32, 1 << 28)


def walk(
    graph: Graph, queries: Floats, keys: Ints, mask: Bytes | None, size: int, k: int, effort: float, *traces: Array
) -> Found:
    count, k = len(queries), max(1, min(k, size))
    rows, distances, counters = np.empty((count, k), np.int64), np.empty((count, k)), np.empty((count, COLUMNS))
    graph.walk(queries, mask, keys, effort, most_hops(size, k), rows, distances, counters, *traces)
    if (counters[0, HITS] if count == 1 else counters[:, HITS].min(initial=k)) < k:
        filled = np.arange(k) < counters[:, HITS, None]
        rows, distances = rows[filled], distances[filled]
    return Found(rows.ravel(), distances.ravel(), counters, [], ["graph"] * count)


def trace(graph: Graph, queries: Floats, keys: Ints, mask: Bytes | None, size: int, k: int, effort: float) -> Trace:
    shape = len(queries), most_hops(size, max(1, min(k, size)))  # only the pages that are written take memory
    paths, needs = np.empty(shape, np.uint32), np.empty(shape, np.float32)
    found = walk(graph, queries, keys, mask, size, k, effort, paths, needs)
    efforts, hops = [np.empty(0)], []
    for number, hits in enumerate(np.split(found.rows, np.cumsum(found.counts))[:-1]):
        path = paths[number, : int(found.counters[number, CELLS])]
        hops.append(np.fmax.accumulate(needs[number, : len(path)]))
        order = np.argsort(path)
        efforts.append(hops[-1][order[np.searchsorted(path, hits, sorter=order)]])
    return Trace(found, np.concatenate(efforts), hops)
