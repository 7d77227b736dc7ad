"""The grid's side of the radius search, in NumPy and one query at a time. core/native/search.c is its fast twin.

    hash table of cells -> pages -> sign sketches -> fine cells -> true distances

The C code reorders this work: it takes a batch page by page, and puts true distances off to the end.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from nearenough.kernels.layout import ROOT_KEY, half_key, stages_of
from nearenough.kernels.protocol import MAX_PAGE, Plan
from nearenough.kernels.twin_query import Grid, Placed
from nearenough.types import Bytes, Doubles, Floats, Ints

SURE_GAP = 0.15  # behind a head, t seldom falls by this fraction once the nearest pages are scanned


class Search:
    def __init__(
        self, grid: Grid, queries: Floats, mask: Bytes | None, keys: Ints, highs: Doubles | None, plan: Plan
    ) -> None:
        count = len(grid.vectors)
        allowed = np.ones(count, bool) if mask is None else np.unpackbits(mask, count=count, bitorder="little") > 0
        limits = [math.inf] * len(queries) if highs is None else highs.tolist()
        self._queries = [_Query(grid, plan, allowed, keys, *own) for own in zip(queries, limits, strict=True)]

    def start(self) -> None:
        """Finds a first radius, and the pages that may lie within it."""
        for query in self._queries:
            query.start()

    def medians(self) -> list[float | None]:
        return [query.median() for query in self._queries]

    def ask(self, radii: list[float | None]) -> list[bool]:
        return [radius is not None and query.ask(radius) for query, radius in zip(self._queries, radii, strict=True)]

    def finish(self) -> tuple[bytearray, bytearray, bytearray]:
        """The rows and the distances of all hits, and the counters."""
        counters = np.array([query.counters() for query in self._queries], np.float64)
        rows = b"".join(query.rows.tobytes() for query in self._queries)
        distances = b"".join(query.distances.tobytes() for query in self._queries)
        return bytearray(rows), bytearray(distances), bytearray(counters.tobytes())

    def survivors(self, page: int) -> list[int]:
        """The rows of a page that the sketches keep for the first query, at its present t."""
        query = self._queries[0]
        return list(query.sifted(page, query.live_rows(page)).tolist())


class _Query:
    def __init__(self, grid: Grid, plan: Plan, allowed: np.ndarray, keys: Ints, vector: Floats, high: float) -> None:
        self.grid, self.plan, self.allowed, self.keys, self.vector = grid, plan, allowed, keys, vector
        self.high, self.low = high, math.inf
        self.rows, self.distances = np.empty(0, np.int64), np.empty(0)
        self.pages: list[tuple[float, int]] = []  # (placed lower bound, page), not yet scanned, in order
        self.gambled = self.partial = False
        self.cells = self.sketched = self.measured = 0

    @property
    def t(self) -> float:
        """Points beyond this can be left out."""
        t = self.high * (1 + self.plan.epsilon) if self.high < 0 else self.high / (1 + self.plan.epsilon)
        return min(self.high, t + abs(t) * 1e-15) if math.isfinite(t) else t

    @property
    def done(self) -> bool:
        return self.plan.any and len(self.rows) > 0

    def start(self) -> None:
        if self.plan.scan or "frame" not in self.grid.arrays:
            rows = np.flatnonzero(self.allowed)
            for first in range(0, len(rows), MAX_PAGE):
                self.measure(rows[first : first + MAX_PAGE])
            return
        self.placed = Placed(self.grid, self.vector)
        for bound, page in self.descend():
            read = self.sketched if "fine" in self.grid.arrays else self.measured
            deep = "basis" not in self.grid.arrays and not self.plan.quota and bound < self.placed.widened(self.t) / 2
            if math.isinf(self.high) or self.plan.any or deep or read < self.plan.quota:
                self.scan(bound, page)
            else:
                self.pages.append((bound, page))
        if self.plan.quota:
            self.partial = self.median() is not None
            self.leave_out_from(0)

    def descend(self) -> Iterator[tuple[float, int]]:
        """The pages that the ball meets, nearest first. The ball shrinks meanwhile."""
        waiting = [(self.bound(0), 0, ROOT_KEY)]
        while waiting and not self.done:
            bound, cell, key = heapq.heappop(waiting)
            if bound > self.placed.widened(self.t):
                self.leave_out(bound)
                return
            axis, line, first_page, end_page = self.grid.arrays["cells"][cell].tolist()
            yield from (
                (bound, page) for page in range(first_page, end_page) if page % self.plan.lanes == self.plan.lane
            )
            for side in (0, 1) if axis >= 0 else ():
                half = self.look_up(own := half_key(key, axis, line % 2**32, side))
                heapq.heappush(waiting, (self.bound(half), half, own))

    def look_up(self, key: int) -> int:
        keys, cells = self.grid.arrays["slot_keys"], self.grid.arrays["slot_cells"]
        for probe in range(len(keys)):
            slot = (key + probe) % len(keys)
            if int(keys[slot]) == key and cells[slot] >= 0:
                return int(cells[slot])
        raise ValueError("the table of cells is incomplete")

    def bound(self, cell: int) -> float:
        self.cells += 1
        bound, stretch = self.placed.to_box(*self.grid.arrays["cell_boxes"][cell]), self.plan.stretch
        if stretch == 1:
            return bound
        return max(bound, (bound - self.placed.fuzz) * stretch / (1 + 2 * self.placed.tolerance * stretch))

    def median(self) -> float | None:
        if not self.pages:
            return None
        t = self.placed.widened(self.t)
        self.leave_out_from(sum(bound <= t for bound, _ in self.pages))
        sure = sum(bound <= t - SURE_GAP * abs(t) for bound, _ in self.pages) if "basis" in self.grid.arrays else 0
        return self.placed.reported(self.pages[max(len(self.pages) // 2, sure - 1)][0]) if self.pages else None

    def ask(self, radius: float) -> bool:
        """Scans the pages that the ball of this radius meets. Each is scanned against t, which settles it for good."""
        met = sum(self.placed.reported(bound) <= radius for bound, _ in self.pages)
        for bound, page in self.pages[:met]:
            self.scan(bound, page)
        del self.pages[:met]
        return self.t < radius

    def scan(self, bound: float, page: int) -> None:
        if bound > self.placed.widened(self.t):
            self.leave_out(bound)
            return
        rows = self.live_rows(page)
        if "fine" in self.grid.arrays:
            self.sketched += len(rows)
            kept = self.sifted(page, rows)
            if len(kept) < len(rows):
                self.gambled, self.low = True, min(self.low, self.t)
            bounds = self.placed.fine_bounds(page, kept)
            order = np.argsort(bounds)
            self.measure(kept[order[: self.plan.k]])
            rest = order[self.plan.k :]
            rows = kept[rest[bounds[rest] <= self.placed.widened(self.high)]]
        self.measure(rows)

    def live_rows(self, page: int) -> Ints:
        first, end = self.grid.arrays["page_rows"][page : page + 2].tolist()
        return np.flatnonzero(self.allowed[first:end]) + int(first)

    def sifted(self, page: int, rows: Ints) -> Ints:
        stages, t = stages_of(self.grid.arrays, page), self.placed.widened(self.t)
        if not stages or self.plan.first_quantile < 0 or not math.isfinite(t * t):
            return rows
        bounds = self.placed.sketch_bounds(page, stages, t, [self.plan.first_quantile, self.plan.second_quantile])
        own = bounds[rows - self.grid.arrays["page_rows"][page]]
        kept: Ints = rows[own <= (t if self.grid.metric == "dot" else t * t)]
        return kept

    def measure(self, rows: Ints) -> None:
        self.measured += len(rows)
        distances = np.empty(len(rows))
        self.grid.measure(self.vector, rows, distances)
        near = distances <= self.high
        rows, distances = np.concatenate([self.rows, rows[near]]), np.concatenate([self.distances, distances[near]])
        best = np.lexsort((rows, self.keys[rows], distances))[: self.plan.k]
        self.rows, self.distances = rows[best], distances[best]
        if len(best) == self.plan.k:
            self.high = float(self.distances[-1])

    def leave_out(self, bound: float) -> None:
        self.low = min(self.low, self.placed.reported(bound))
        self.gambled |= self.plan.stretch > 1

    def leave_out_from(self, place: int) -> None:
        if self.pages[place:]:
            self.leave_out(self.pages[place][0])
        del self.pages[place:]

    def counters(self) -> tuple[float, ...]:
        self.leave_out_from(0)
        return len(self.rows), self.low, self.gambled, self.partial, self.cells, self.sketched, self.measured
