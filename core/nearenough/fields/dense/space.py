"""The dense `FieldIndex`: the vectors of one segment, and the solvers over them."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from nearenough import kernels
from nearenough.errors import DamagedError
from nearenough.fields.dense import graph, radii
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import grid, solvers
from nearenough.fields.dense.pleb.ladder import Prober
from nearenough.fields.found import Found, merged
from nearenough.fields.promise import Promise
from nearenough.kernels.protocol import COLUMNS, METRICS, Plan
from nearenough.threads import serial_blas, spread, thread_count
from nearenough.types import Allocate, Array, Bytes, Doubles, Floats, Ints, Progress, Rounds, Rows

SCANNED_POINTS = 64  # up to this many, measuring every point beats any index
LANE_BYTES = 1 << 22  # a lone query takes a second thread only if each gets this much to read


class Space:
    def __init__(self, config: Config, arrays: Mapping[str, Array]) -> None:
        self.config = config
        self.arrays = dict(arrays)
        self._kernels = kernels.backend
        try:
            self._grid = self._kernels.Grid(METRICS.index(config.metric), config.dimension, self.arrays)
            self._vectors = np.asarray(self.arrays["vectors"]).reshape(-1, _stored_width(config))
            self._solver = solvers.load(config, self.arrays, len(self._vectors))
            self._graph = self._kernels.Graph(self._grid, self.arrays) if graph.present(self.arrays) else None
        except (ValueError, TypeError, BufferError) as error:
            raise DamagedError(f"a segment's arrays do not fit together: {error}") from error
        self._stages = grid.stage_count(self.arrays)
        self._flat = "frame" not in self.arrays

    @classmethod
    def flat(cls, config: Config, vectors: Floats) -> "Space":
        """Vectors with no index over them."""
        return cls(config, {"vectors": _stored(vectors, config)})

    @classmethod
    def build(
        cls,
        config: Config,
        rows: Rows,
        *,
        allocate: Allocate | None = None,
        progress: Progress | None = None,
        strict: bool = True,
    ) -> tuple["Space", Ints]:
        """The space, and which of `rows` each of its rows is.

        A table beyond the memory limit is a LimitError. Where the points are already accepted, as in a merge, pass
        `strict=False`: the table is then left out, and the grid answers alone.
        """
        allocate, progress = allocate or _in_memory, progress or (lambda stage, done, total: None)
        build_solver = None
        if len(rows) > SCANNED_POINTS:
            build_solver = solvers.plan(
                config, rows, lambda block: cls.flat(config, block).measure, allocate, progress, strict=strict
            )
        dtype = np.uint64 if config.metric == "hamming" else np.float32
        vectors = allocate("vectors", (len(rows), _stored_width(config)), dtype)

        def store(start: int, block: Floats) -> None:
            vectors[start : start + len(block)] = _stored(block, config)

        if len(rows) <= SCANNED_POINTS:
            order = np.arange(len(rows), dtype=np.int64)
            store(0, rows.take(order))
            return cls(config, {"vectors": vectors}), order
        with serial_blas():
            arrays, order = grid.build(config, rows, store, allocate, progress)
            if build_solver:
                arrays |= build_solver(cls(config, {"vectors": vectors}))
        return cls(config, {"vectors": vectors, **arrays}), order

    def build_graph(self, allocate: Allocate | None = None, progress: Progress | None = None) -> dict[str, Array]:
        """The `graph_*` arrays, where `graph.worthwhile` holds. A space of these and its own arrays can `walk`."""
        return graph.build(self, allocate or _in_memory, progress or (lambda stage, done, total: None))

    @property
    def has_graph(self) -> bool:
        return self._graph is not None

    def __len__(self) -> int:
        return len(self._vectors)

    def take(self, rows: Ints) -> Floats:
        taken = self._vectors[rows]
        if self.config.metric == "hamming":
            taken = np.unpackbits(taken.view(np.uint8), axis=1, count=self.config.dimension, bitorder="little")
        return taken.astype(np.float32, copy=False)

    def measure(self, query: Floats, rows: Ints) -> Doubles:
        """The true distances from one query to these rows."""
        distances = np.empty(len(rows))
        self._grid.measure(query, rows, distances)
        return distances

    def top(
        self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        """The k nearest of the `size` rows in `mask`. Nothing beyond `highs`, what other spaces found, is wanted."""
        if not (self._solver and size > SCANNED_POINTS and solvers.takes(self._solver, "nearest", promise)):
            return self._grid_nearest(queries, keys, mask, size, promise, highs)

        def hand_over(rest: list[int], left: Promise) -> Found:
            return self._grid_nearest(queries[rest], keys, mask, size, left, None if highs is None else highs[rest])

        return Prober(self._solver, self._grid.measure, keys, mask, promise).nearest(queries, highs, hand_over)

    def walk(self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, k: int, effort: float) -> Found:
        """The fast search, which promises nothing: up to k of the `size` rows in `mask`, with true distances.

        A greater `effort` goes on along the same path, so it costs more and finds no less. `graph.EFFORTS` has the
        least, the usual and the greatest. However great it is, a walk ends after `graph.most_hops`. The
        counters' CELLS column has the hops.
        """
        assert self._graph
        return graph.walk(self._graph, queries, keys, mask, size, k, effort)

    def trace(self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, k: int, effort: float) -> graph.Trace:
        """`walk`, with what it would have found and cost at each smaller effort. It is slower: use it in audits."""
        assert self._graph
        return graph.trace(self._graph, queries, keys, mask, size, k, effort)

    def within(
        self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, radius: float
    ) -> Found:
        """The k nearest of the rows within `radius`."""
        if not (self._solver and size > SCANNED_POINTS and solvers.takes(self._solver, "within", promise)):
            return self._grid_within(queries, keys, mask, size, promise, radius)
        return Prober(self._solver, self._grid.measure, keys, mask, promise).within(
            queries, radius, lambda rest, left: self._grid_within(queries[rest], keys, mask, size, left, radius)
        )

    def decide(
        self, query: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, radius: float
    ) -> Found:
        """PLEB: a witness within (1 + epsilon) `radius` if some row is within `radius`."""
        if not (self._solver and size > SCANNED_POINTS and solvers.takes(self._solver, "decide", promise)):
            return self._grid_decide(query, keys, mask, size, promise, radius)
        return Prober(self._solver, self._grid.measure, keys, mask, promise).decide(
            query, radius, lambda rest, left: self._grid_decide(query, keys, mask, size, left, radius)
        )

    def _grid_nearest(
        self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        k = min(promise.k, size + 1)
        if self._flat or size <= max(SCANNED_POINTS, k):
            return self._search(queries, keys, mask, highs, Plan(k, promise.epsilon, scan=True))
        quota = 0 if promise.budget is None else math.ceil(promise.budget * size)
        plan = Plan(k, promise.epsilon, *grid.spend(self.config, self._stages, promise.share), quota)
        lanes = 1 if len(queries) > 1 or quota else self._lanes(plan)
        if lanes == 1:
            return self._search(queries, keys, mask, highs, plan)
        plans = [plan._replace(lane=lane, lanes=lanes) for lane in range(lanes)]
        results = spread(lambda own: self._search(queries, keys, mask, highs, own), plans)
        return merged(results, [keys[result.rows] for result in results], k)

    def _grid_within(
        self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, radius: float
    ) -> Found:
        plan = self._at_one_radius(min(promise.k, size + 1), size, promise)._replace(descend=len(queries) == 1)
        return self._search(queries, keys, mask, np.full(len(queries), radius), plan, radius)

    def _grid_decide(
        self, query: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, radius: float
    ) -> Found:
        plan = self._at_one_radius(1, size, promise)._replace(descend=True, any=True)
        return self._search(query, keys, mask, np.array([radii.relaxed(radius, promise.epsilon)]), plan, radius)

    def _at_one_radius(self, k: int, size: int, promise: Promise) -> Plan:
        if self._flat or size <= SCANNED_POINTS:
            return Plan(k, promise.epsilon, scan=True)
        return Plan(k, promise.epsilon, *grid.spend(self.config, self._stages, promise.share))

    def _lanes(self, plan: Plan) -> int:
        if "page_boxes" not in self.arrays:
            return 1
        read = self.arrays["first_signs"] if plan.first_quantile >= 0 else self.arrays.get("fine", self._vectors)
        return max(1, min(thread_count(), read.nbytes // LANE_BYTES))

    def _search(
        self,
        queries: Floats,
        keys: Ints,
        mask: Bytes | None,
        highs: Doubles | None,
        plan: Plan,
        radius: float | None = None,
    ) -> Found:
        search = self._kernels.Search(self._grid, queries, mask, keys, highs, plan)
        try:
            search.start()
        except ValueError as error:
            raise DamagedError(f"a segment is damaged: {error}") from error
        rounds: Rounds = []
        if radius is None:
            rounds = radii.narrow(search)
        else:
            search.ask([radius] * len(queries))
        rows, distances, counters = search.finish()
        return Found(
            np.frombuffer(rows, np.int64),
            np.frombuffer(distances),
            np.ndarray((len(queries), COLUMNS), np.float64, counters),
            rounds,
            ["scan" if plan.scan else "grid"] * len(queries),
        )


def _in_memory(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, as the data of a mapped .npy file do."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _stored_width(config: Config) -> int:
    return -(-config.dimension // 64) if config.metric == "hamming" else config.dimension


def _stored(vectors: Floats, config: Config) -> Array:
    """Hamming vectors are kept as bits, in whole 64-bit words."""
    if config.metric != "hamming":
        return np.require(vectors, np.float32, ["C", "A"])
    packed = np.zeros((len(vectors), 8 * _stored_width(config)), np.uint8)
    packed[:, : -(-config.dimension // 8)] = np.packbits(vectors != 0, axis=1, bitorder="little")
    return packed.view(np.uint64)
