"""How a solver without pages answers: by probes on a ladder of radii, with the grid behind it.

A solver only names candidates. They are measured here, so a wrong candidate costs time and never an answer. What a
solver must get right is `Probe.complete`. A query that its probes leave unsettled is handed to the grid, which starts
afresh. Whether that happens can depend on the solver's luck, so a random solver leaves the grid a part of the share.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from nearenough.fields.dense import radii
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.kernels.protocol import CELLS, COLUMNS, DISTANCES, GAMBLED, HITS, LOW
from nearenough.types import Bytes, Doubles, Floats, Ints, Rounds

SOLVER_SHARE = 0.75  # of a neighbour's share; the rest is the grid's, should it take over
LEAST_SHARE = 1e-12  # below this a probe would name nearly every point

NO_ROWS: Ints = np.empty(0, np.int64)
_NO_DISTANCES: Doubles = np.empty(0)

Problem: TypeAlias = Literal["nearest", "within", "decide"]
Measure: TypeAlias = Callable[[Floats, Ints, Doubles], None]
"""Writes the true distances from a query to some rows."""

Fallback: TypeAlias = Callable[[list[int], Promise], Found]
"""The grid's answers to the queries with these numbers."""


class Probe(NamedTuple):
    rows: Ints  # each at most once
    cells: int  # how many buckets were looked up
    complete: bool  # each point within the radius is in `rows`: for certain, or except with the share as probability


OFF_THE_LADDER = Probe(NO_ROWS, 0, False)


class Ladder(NamedTuple):
    """One query's rungs. The share covers all of them together, in whatever order they are probed."""

    radii: Sequence[float]  # rising
    probe: Callable[[int], Probe]

    def at(self, radius: float) -> Probe:
        """A probe of the lowest rung that reaches `radius`."""
        rung = bisect_left(self.radii, radius)
        return self.probe(rung) if rung < len(self.radii) else OFF_THE_LADDER


class Solver(Protocol):
    name: str
    random: bool

    def serves(self, problem: Problem, epsilon: float) -> bool: ...

    def ladders(self, queries: Floats, share: float) -> list[Ladder]: ...

    def probes(self, queries: Floats, radius: float, share: float) -> Iterable[Probe]: ...


def most_candidates(points: int) -> int:
    """Beyond this many true distances the grid, which reads a point's sketch instead, is the faster."""
    return max(2048, points // 16)


@dataclass(slots=True)
class _Attempt:
    """What the probes have shown about one query."""

    query: Floats
    k: int
    high: float  # nothing farther is wanted
    rows: Ints
    distances: Doubles
    low: float = 0.0  # each point within this has been measured
    gambled: bool = False
    settled: bool = False
    cells: int = 0
    measured: int = 0

    def line(self) -> list[float]:
        line = [0.0] * COLUMNS
        line[HITS], line[LOW], line[GAMBLED] = len(self.rows), self.low, self.gambled
        line[CELLS], line[DISTANCES] = self.cells, self.measured
        return line


class Prober:
    """A solver at work on the allowed rows of one space."""

    def __init__(self, solver: Solver, measure: Measure, keys: Ints, mask: Bytes | None, promise: Promise) -> None:
        self._solver, self._measure, self._keys, self._mask, self._promise = solver, measure, keys, mask, promise
        self._share = SOLVER_SHARE * promise.share

    def nearest(self, queries: Floats, highs: Doubles | None, grid: Fallback) -> Found:
        limits = [math.inf] * len(queries) if highs is None else highs.tolist()
        attempts = [
            _Attempt(query, 1, high, NO_ROWS, _NO_DISTANCES) for query, high in zip(queries, limits, strict=True)
        ]
        climb = _Climb(self, attempts, self._solver.ladders(queries, self._share), self._promise.epsilon)
        return self._found(attempts, radii.narrow(climb), grid)

    def within(self, queries: Floats, radius: float, grid: Fallback) -> Found:
        attempts = [_Attempt(query, self._promise.k, radius, NO_ROWS, _NO_DISTANCES) for query in queries]
        for attempt, probe in zip(attempts, self._solver.probes(queries, radius, self._share), strict=True):
            self.examine(attempt, probe, radius)
            attempt.settled = probe.complete
        return self._found(attempts, [], grid)

    def decide(self, query: Floats, radius: float, grid: Fallback) -> Found:
        attempt = _Attempt(query, 1, radii.relaxed(radius, self._promise.epsilon), NO_ROWS, _NO_DISTANCES)
        [probe] = self._solver.probes(query, radius, self._share)
        self.examine(attempt, probe, radius)
        attempt.settled = probe.complete
        if len(attempt.rows):  # a witness speaks for itself
            attempt.settled, attempt.gambled, attempt.low = True, False, 0.0
        return self._found([attempt], [], grid)

    def examine(self, attempt: _Attempt, probe: Probe, radius: float) -> None:
        """Measures a probe's allowed rows, and keeps the k nearest so far."""
        rows = probe.rows
        attempt.cells += probe.cells
        if probe.complete:
            attempt.low, attempt.gambled = radius, self._solver.random
        if self._mask is not None:
            rows = rows[self._mask[rows >> 3] >> (rows & 7) & 1 == 1]
        if not len(rows):
            return
        distances = np.empty(len(rows))
        self._measure(attempt.query, rows, distances)
        attempt.measured += len(rows)
        near = distances <= attempt.high
        rows, distances = rows[near], distances[near]
        if len(attempt.rows):  # only where k is 1, so a row that comes twice does no harm
            rows, distances = np.append(rows, attempt.rows), np.append(distances, attempt.distances)
        if len(rows) > 1:
            best = np.lexsort((self._keys[rows], distances))[: attempt.k]
            rows, distances = rows[best], distances[best]
        attempt.rows, attempt.distances = rows, distances
        if len(rows) == attempt.k:
            attempt.high = distances.item(-1)

    def _found(self, attempts: list[_Attempt], rounds: Rounds, grid: Fallback) -> Found:
        counters, methods = np.array([attempt.line() for attempt in attempts]), [self._solver.name] * len(attempts)
        if rest := [number for number, attempt in enumerate(attempts) if not attempt.settled]:
            promise = self._promise
            if self._solver.random and any(attempts[number].cells for number in rest):
                promise = promise._replace(share=(1 - SOLVER_SHARE) * promise.share)
            found = grid(rest, promise)
            counters[rest, :CELLS] = found.counters[:, :CELLS]
            counters[rest, CELLS:] += found.counters[:, CELLS:]
            edges = [0, *found.counts.cumsum().tolist()]
            for place, number in enumerate(rest):
                own = slice(edges[place], edges[place + 1])
                attempts[number].rows, attempts[number].distances = found.rows[own], found.distances[own]
                methods[number] = found.methods[place]
            rounds = rounds + _among(found.rounds, rest, len(attempts))
        if len(attempts) == 1:
            return Found(attempts[0].rows, attempts[0].distances, counters, rounds, methods)
        rows = np.concatenate([attempt.rows for attempt in attempts])
        return Found(rows, np.concatenate([attempt.distances for attempt in attempts]), counters, rounds, methods)


class _Climb:
    """The `radii.Pleb` of a batch. A query's candidates are the rungs above `low`, up to the first that reaches t."""

    def __init__(self, prober: Prober, attempts: list[_Attempt], ladders: list[Ladder], epsilon: float) -> None:
        self._prober, self._attempts, self._ladders, self._factor = prober, attempts, ladders, 1 + epsilon
        self._rungs = [range(bisect_left(ladder.radii, 0.0), len(ladder.radii)) for ladder in ladders]
        for number in range(len(attempts)):
            self._strike_beyond_t(number)

    def medians(self) -> list[float | None]:
        pairs = zip(self._ladders, self._rungs, strict=True)
        return [ladder.radii[_median(rungs)] if rungs else None for ladder, rungs in pairs]

    def ask(self, asked: list[float | None], /) -> list[bool]:
        return [radius is not None and self._ask(number, radius) for number, radius in enumerate(asked)]

    def _ask(self, number: int, radius: float) -> bool:
        attempt, rungs = self._attempts[number], self._rungs[number]
        rung = _median(rungs)
        probe = self._ladders[number].probe(rung)
        self._prober.examine(attempt, probe, radius)
        self._rungs[number] = range(rung + 1, rungs.stop) if probe.complete else range(rungs.start, rung)
        self._strike_beyond_t(number)
        return attempt.high / self._factor <= radius

    def _strike_beyond_t(self, number: int) -> None:
        attempt, rungs = self._attempts[number], self._rungs[number]
        t = attempt.high / self._factor
        attempt.settled = t <= attempt.low and attempt.cells > 0
        stop = 0 if attempt.settled else min(rungs.stop, bisect_left(self._ladders[number].radii, t, rungs.start) + 1)
        self._rungs[number] = range(rungs.start, stop)


def _median(rungs: range) -> int:
    return rungs[(len(rungs) - 1) // 2]  # of two, the lower: it has fewer candidates


def _among(rounds: Rounds, numbers: list[int], count: int) -> Rounds:
    """The rounds of some queries, as rounds of all `count`."""
    widened: Rounds = [([None] * count, [False] * count) for _ in rounds]
    for (asked, outcomes), (all_asked, all_outcomes) in zip(rounds, widened, strict=True):
        for number, radius, outcome in zip(numbers, asked, outcomes, strict=True):
            all_asked[number], all_outcomes[number] = radius, outcome
    return widened
