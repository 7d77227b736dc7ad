"""Building a graph, in rounds over ever more of the points.

In a round, each point walks to itself on the graph so far and chooses edges among the nodes that it passed, as in
Vamana (Subramanya and others, 2019). Then it chooses again, among those and the points that chose it. The first round
takes a few hundred points, evenly spread over the grid's order, and each later one several times as many. A last round
over all points lets the newest find each other. No step reads what the same step writes, so the graph does not depend
on the number of threads. Rows that are near in the grid's order walk the same nodes, which stay in the cache.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from nearenough import kernels
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.graph import nodes
from nearenough.fields.dense.pleb.frame import Frame
from nearenough.kernels.layout import as_nodes
from nearenough.kernels.protocol import DEGREE, METRICS
from nearenough.threads import spread, thread_count
from nearenough.types import Allocate, Array, Progress, Rows

MIN_POINTS = 10_000  # the grid searches fewer about as fast as a graph would
GROWTH = 4  # of the number of points from one round to the next
RUN = 256  # points that a thread takes at a time


class Care(NamedTuple):
    """What a round spends on each point."""

    hops: int  # of its walk
    degree: int  # how many edges it chooses, before those that come in are added


GROWING, LAST = Care(32, 16), Care(128, 24)


class Built(Rows, Protocol):
    """A space with its grid."""

    config: Config
    arrays: dict[str, Array]


def worthwhile(config: Config, points: int) -> bool:
    """Whether a segment of this size gets a graph, in an index that asks for them."""
    return config.metric in ("l2", "cosine", "dot") and points >= max(MIN_POINTS, 2 * DEGREE + 1)


def present(arrays: Mapping[str, Array]) -> bool:
    return any(name.startswith("graph_") for name in arrays)


def build(space: Built, allocate: Allocate, progress: Progress) -> dict[str, Array]:
    """The `graph_*` arrays. Beside them it holds about 350 bytes a point in memory."""
    builder = _Builder(space, allocate)
    strides = [1]
    while len(space) > strides[0] * GROWTH * len(builder.arrays["graph_entries"]) * DEGREE:
        strides.insert(0, strides[0] * GROWTH)
    rounds = [(stride, GROWING) for stride in strides] + [(1, LAST)]
    by_dot = space.config.metric == "dot"
    steps = len(space) * (3 if by_dot else 1) + sum(2 * len(range(0, len(space), stride)) for stride, _ in rounds)
    builder.report = lambda done: progress("linking", done * len(space) // steps, len(space))
    builder.write_codes(inverted=by_dot)
    builder.link_entries(strides[0])
    for stride, care in rounds:
        builder.relink(stride, *care)
    if by_dot:
        builder.restore(strides[0])
    progress("linking", len(space), len(space))
    return builder.arrays


class _Builder:
    report: Callable[[int], None]  # is told how many steps are done; a step is one pass over one point

    def __init__(self, space: Built, allocate: Allocate) -> None:
        config = space.config
        self.arrays = nodes.allocate_nodes(config, len(space), allocate)
        self._space, self._done = space, 0
        self._linked = False
        self._raw = self.arrays["graph_nodes"]
        self._nodes = as_nodes(self._raw, self.arrays["graph_shuffles"].size)
        self._rows = np.arange(len(space), dtype=np.uint32)
        grid = kernels.backend.Grid(METRICS.index(config.metric), config.dimension, space.arrays)
        self._graph = kernels.backend.Graph(grid, self.arrays)

    def write_codes(self, *, inverted: bool = False) -> None:
        """Inverted, x becomes x / |x|^2. That brings the outermost points together, which are those that a search by
        dot product is after (Zhou and others, 2019)."""
        stored = self._space.arrays["frame"]
        frame = Frame(stored[3:], stored[0], self._space.config.metric == "cosine")

        def write(run: slice) -> None:
            own = self._nodes[run]
            nodes.write_codes(own, self._space.take(self._rows[run].astype(np.int64)), frame, self.arrays)
            if inverted:
                squares = own["square"].clip(1e-12)
                own["step"], own["square"] = own["step"] / squares, own["square"] / squares / squares
            if not self._linked:
                own["rows"] = self._rows[run, None]

        self._in_runs(len(self._rows), write)

    def link_entries(self, stride: int) -> None:
        entries, rows = self.arrays["graph_entries"], self._rows[::stride]
        starts = rows[np.arange(len(entries) * DEGREE) * len(rows) // (len(entries) * DEGREE)]
        self._graph.link(self._rows[: len(entries)], starts, entries)

    def relink(self, stride: int, hops: int, degree: int) -> None:
        """One round, over the rows that are multiples of `stride`."""
        rows = self._rows[::stride].copy()
        edges = np.empty((len(rows), degree), np.uint32)

        def choose(run: slice) -> None:
            own = rows[run]
            paths = np.repeat(own[:, None], hops, axis=1)
            self._graph.explore(own, paths)
            following = rows[(own // stride + 1) % len(rows)]  # it may be a copy, which no walk would single out
            candidates = np.column_stack([paths, self._nodes["rows"][own], following])
            self._graph.prune(own, np.arange(len(own) + 1) * candidates.shape[1], candidates, edges[run])

        self._in_runs(len(rows), choose)
        starts, sources = _reversed(edges, stride)

        def choose_again(run: slice) -> None:
            own, bounds = edges[run], starts[run.start : run.stop + 1].astype(np.int64)
            incoming = sources[bounds[0] : bounds[-1]].astype(np.uint32) * np.uint32(stride)
            bounds -= bounds[0]
            candidates = np.insert(incoming, np.repeat(bounds[:-1], degree), own.ravel())
            chosen = np.empty((len(own), DEGREE), np.uint32)
            self._graph.prune(rows[run], bounds + degree * np.arange(len(bounds)), candidates, chosen)
            self._graph.link(rows[run], chosen, self._raw)

        self._in_runs(len(rows), choose_again)
        self._linked = True

    def restore(self, stride: int) -> None:
        """Keeps the edges, and encodes them for the points as they are."""
        self.write_codes()
        self._in_runs(
            len(self._rows),
            lambda run: self._graph.link(self._rows[run], self._nodes["rows"][run].copy(), self._raw),
        )
        self.link_entries(stride)

    def _in_runs(self, count: int, work: Callable[[slice], None]) -> None:
        """Calls `work` on all threads, and reports on this one."""
        step = 32 * RUN * thread_count()
        for first in range(0, count, step):
            self.report(self._done + first)
            spread(work, [slice(start, start + RUN) for start in range(first, min(first + step, count), RUN)])
        self._done += count


def _reversed(edges: Array, stride: int) -> tuple[Array, Array]:
    """For each point, where its list starts; and the lists of the points with an edge to it. All count in strides."""
    from scipy.sparse import csr_matrix

    targets = (edges // stride if stride > 1 else edges).ravel().view(np.int32)
    starts = np.arange(0, edges.size + 1, edges.shape[1])
    incoming = csr_matrix((np.ones(edges.size, np.bool_), targets, starts), (len(edges), len(edges))).tocsc()
    return incoming.indptr, incoming.indices
