"""The table of balls (Indyk and Motwani, 1998): for each radius r of a ladder, the grid cells that meet each ball.

A question is one probe, for the query's own cell. If that is not in the table, no point is within r.

- Where a vector is its own head, a cell keeps one *witness*. Its diagonal is e r, so the witness is within (1 + e) r of
  the query. The ladder's ratio is 1 + e too, with (1 + e)^2 = 1 + epsilon. Nothing is left to chance. The lowest
  rung keeps all of a cell's few points, and so serves every smaller radius too.
- Behind a JL head of h coordinates, a cell keeps the *list* of all points whose balls meet it. The head shrinks a
  squared distance by a Beta(h / 2, (d - h) / 2) factor, whose upper quantile says which true radius a rung clears.
  Lists are measured in full, so a diagonal of r is fine enough. All rungs lie in one head, and need no split of the
  share.

Cells whose keys collide act as one. That lengthens a list, or gives too far a witness, whereupon the grid is asked.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import lengths
from nearenough.fields.dense.pleb.buckets import (
    ENTRY_BYTES,
    Buckets,
    entries_of,
    fitting,
    kept,
    run_starts,
    sorted_into_buckets,
)
from nearenough.fields.dense.pleb.ladder import NO_ROWS, SOLVER_SHARE, Ladder, Probe, Problem, most_candidates
from nearenough.fields.dense.pleb.survey import Rungs, Survey, growth_for, list_rungs
from nearenough.fields.promise import DEFAULT_DELTA
from nearenough.projections.rotation import random_frame
from nearenough.threads import spread
from nearenough.types import Allocate, Array, Doubles, Floats, Progress, Rows

JL_AXES = (4, 3, 2)
WIDENING = 1e-6  # of each stored ball, for rounding

_BLOCK_ENTRIES = 1 << 16
_BLOCK_VALUES = 1 << 18
_BITS = 2**64 - 1


def has_head(config: Config) -> bool:
    return config.head == "jl" and config.metric != "l1" and config.dimension > max(JL_AXES)


@functools.lru_cache(maxsize=256)
def shrink(dimension: int, axes: int, share: float) -> float:
    """Except with probability `share`, a length in a random head is at most this part of the true one."""
    from scipy.special import betainccinv

    return math.sqrt(betainccinv(axes / 2, (dimension - axes) / 2, share))


def log_cells(axes: int, reach: float, power: int) -> float:
    """The logarithm of the mean number of unit cells that an l1 or l2 ball of radius `reach` meets.

    That is the volume of a cell grown by the ball: the sum over j of C(axes, j) V_j reach^j, where V_j is the volume of
    the unit ball in j dimensions (Steiner's formula).
    """
    lgamma, side = math.lgamma, math.log(2 * math.gamma(1 + 1 / power) * reach)
    terms = [j * side - lgamma(1 + j / power) - lgamma(1 + j) - lgamma(1 + axes - j) for j in range(axes + 1)]
    return lgamma(1 + axes) + float(np.logaddexp.reduce(terms))


@dataclass(frozen=True)
class BallPlan:
    config: Config
    survey: Survey
    axes: int
    rungs: Rungs  # lengths in the head
    reach: float  # a ball's radius in cells

    @classmethod
    def choices(cls, config: Config, epsilon: float, survey: Survey) -> list["BallPlan"]:
        """The best first."""
        near, lonely, across = (
            lengths.length_above(value, config) for value in (survey.near, survey.lonely, survey.across)
        )
        growth = growth_for(epsilon) / (2 if config.metric == "cosine" else 1)  # of lengths
        if not has_head(config):
            growth /= 2
            diagonal = math.expm1(growth) * (1 - 1e-3)  # what is left over pays for the widening
            reach = config.dimension ** (1 / _power(config)) / diagonal
            return [cls(config, survey, config.dimension, Rungs.spanning(near, across, growth), reach)]
        shrinks = {axes: shrink(config.dimension, axes, SOLVER_SHARE * DEFAULT_DELTA) for axes in JL_AXES}
        return [
            cls(config, survey, axes, list_rungs(near * part, lonely * part, growth), math.sqrt(axes))
            for axes, part in shrinks.items()
        ]

    def log_bytes(self) -> float:
        """The mean size where cells hold lists, and a bound on it where they hold witnesses."""
        each = math.log(self.survey.points) + log_cells(self.axes, self.reach, _power(self.config))
        if has_head(self.config) or self.rungs.length > 1 << 12:
            return math.log(ENTRY_BYTES * self.rungs.length) + each
        upper = [min(each, self._log_room(radius)) for radius in self.rungs.radii()[1:].tolist()]
        return math.log(ENTRY_BYTES) + float(np.logaddexp.reduce([each, *upper]))

    def _log_room(self, radius: float) -> float:
        """How many cells lie in the box around all balls, or under cosine in the shell around the unit sphere."""
        side, axes = radius / self.reach, self.axes
        box = float(np.log(self.survey.spans / side + 2 * self.reach + 2).sum())
        if self.config.metric != "cosine":
            return box
        margin = radius + side * math.sqrt(axes)
        ball = axes * math.log(math.sqrt(math.pi) * (1 + margin) / side) - math.lgamma(1 + axes / 2)
        return min(box, ball + math.log(min(1, 2 * axes * margin / (1 + margin))))

    def build(self, rows: Rows, rng: np.random.Generator, allocate: Allocate, progress: Progress) -> dict[str, Array]:
        radii = self.rungs.radii()
        small = {
            "table_radii": radii,
            "table_sides": radii / self.reach,
            "table_centre": lengths.centre_of(self.survey.sample, self.config),
            "table_shift": rng.random(self.axes),  # makes the mean number of cells hold for any points
            "table_hash": rng.integers(2**64, size=self.axes, dtype=np.uint64) | 1,
        }
        if has_head(self.config):
            small["table_head"] = random_frame(self.config.dimension, self.axes, rng)
        heads = _heads(rows, small, self.config)
        tables: list[Array] = []
        for side in small["table_sides"].tolist():
            progress("tabulating", len(tables), len(radii))
            places = (heads / side + small["table_shift"]).clip(-(2**60), 2**60)
            tables.append(self._table(places, small["table_hash"], lists=has_head(self.config) or not tables))
        sizes = [len(table) for table in tables]
        entries, end = allocate("bucket_entries", (sum(sizes),), np.uint64), sum(sizes)
        for size in reversed(sizes):
            entries[end - size : end] = tables.pop()
            end -= size
        progress("tabulating", len(radii), len(radii))
        return kept(small, allocate) | sorted_into_buckets(entries, sizes, allocate)

    def _table(self, places: Doubles, multipliers: Array, *, lists: bool) -> Array:
        """One rung's entries. `places` are in cells."""
        power = _power(self.config)
        step = max(1, int(_BLOCK_ENTRIES / math.exp(log_cells(self.axes, self.reach, power))))

        def block(start: int) -> Array:
            keys, rows = _cells_met(places[start : start + step], self.reach * (1 + WIDENING), power, multipliers)
            return _distinct(entries_of(keys >> 32, start + rows), lists)

        entries = np.concatenate(spread(block, range(0, len(places), step)))
        return entries if lists else _distinct(entries, lists)


class BallTable:
    name = "table"

    def __init__(self, config: Config, arrays: Mapping[str, Array], points: int) -> None:
        self._config, self.random = config, has_head(config)
        self._lengths = tuple(fitting(arrays, "table_radii", np.float64, None).tolist())
        self._sides = fitting(arrays, "table_sides", np.float64, len(self._lengths)).tolist()
        self._centre = fitting(arrays, "table_centre", np.float64, config.dimension)
        self._head = fitting(arrays, "table_head", np.float64, config.dimension, None) if self.random else None
        axes = config.dimension if self._head is None else self._head.shape[1]
        self._shift = fitting(arrays, "table_shift", np.float64, axes).tolist()
        self._multipliers = fitting(arrays, "table_hash", np.uint64, axes).tolist()
        self._buckets = Buckets(arrays, len(self._lengths), points)
        if min(self._sides) < 1e-200 or list(self._lengths) != sorted(self._lengths) or self._lengths[0] > 1e60:
            raise ValueError("table_radii and table_sides make no ladder")
        if self.random and axes not in JL_AXES:
            raise ValueError(f"table_head has {axes} coordinates")
        self._most = most_candidates(points)
        # Centring, projecting and dividing move a point by (d + 8) sqrt(axes) roundings of its length. Up to this far
        # from the centre, the widening of the smallest ball covers that for both the query and its neighbour.
        self._farthest = WIDENING * self._lengths[0] / ((config.dimension + 8) * axes * 2.0**-50)

    def serves(self, problem: Problem, epsilon: float) -> bool:
        return problem != "within" and epsilon >= (self._config.epsilon or 0)

    def probes(self, queries: Floats, radius: float, share: float) -> Iterator[Probe]:
        return (ladder.at(radius) for ladder in self.ladders(queries, share))

    def ladders(self, queries: Floats, share: float) -> list[Ladder]:
        part = shrink(self._config.dimension, len(self._shift), share) if self.random else 1.0
        radii = _cleared(self._lengths, part, self._config)
        points = lengths.centred(queries, self._centre, self._config)
        heads = points if self._head is None else points @ self._head
        return [
            Ladder(radii if away <= self._farthest else (), functools.partial(self._probe, head))
            for head, away in zip(heads.tolist(), lengths.norms(points).tolist(), strict=True)
        ]

    def _probe(self, head: list[float], rung: int) -> Probe:
        side, key = self._sides[rung], 0
        for value, shift, multiplier in zip(head, self._shift, self._multipliers, strict=True):
            key += math.floor(value / side + shift) * multiplier
        rows = self._buckets.rows(rung, (key & _BITS) >> 32)
        if len(rows) > self._most:
            return Probe(NO_ROWS, 1, False)
        return Probe(rows, 1, self.random or not rung or not len(rows))


@functools.lru_cache(maxsize=256)
def _cleared(rungs: tuple[float, ...], part: float, config: Config) -> list[float]:
    return [lengths.distance_below(length / part, config) for length in rungs]


def _power(config: Config) -> int:
    return 1 if config.metric == "l1" else 2


def _heads(rows: Rows, arrays: Mapping[str, Array], config: Config) -> Doubles:
    blocks, step = [], max(16, _BLOCK_VALUES // config.dimension)
    for start in range(0, len(rows), step):
        vectors = rows.take(np.arange(start, min(start + step, len(rows))))
        points = lengths.centred(vectors, arrays["table_centre"], config)
        blocks.append(points @ arrays["table_head"] if has_head(config) else points)
    return np.concatenate(blocks)


def _cells_met(places: Doubles, reach: float, power: int, multipliers: Array) -> tuple[Array, Array]:
    """The linear hash of each unit cell within `reach` of each place, and that place's row.

    The cells are chosen one axis at a time; `left` is what the axes so far have left of reach^power.
    """
    rows, keys, left = np.arange(len(places)), np.zeros(len(places), np.uint64), np.full(len(places), reach**power)
    for axis, multiplier in enumerate(multipliers):
        place, room = places[rows, axis], left ** (1 / power)
        first = np.floor(place - room).astype(np.int64)
        counts = np.floor(place + room).astype(np.int64) - first + 1
        ends = counts.cumsum()
        cells = np.arange(ends[-1]) + (first - (ends - counts)).repeat(counts)
        rows, keys = rows.repeat(counts), keys.repeat(counts) + cells.view(np.uint64) * multiplier
        if axis + 1 < len(multipliers):
            offsets = cells - place.repeat(counts)
            left = (left.repeat(counts) - np.maximum(offsets, -1 - offsets).clip(0) ** power).clip(0)
    return keys, rows


def _distinct(entries: Array, lists: bool) -> Array:
    """Each row once under a key, or else only the first row of each key."""
    entries.sort()
    distinct: Array = entries[run_starts(entries if lists else entries >> 32)]
    return distinct
