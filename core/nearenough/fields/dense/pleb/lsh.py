"""Locality-sensitive hashing (Indyk and Motwani, 1998): tables keyed by short sketches of independent random bits.

If a bit tells a point from the query with probability at most f, then l tables with keys of k bits all miss it with
probability at most (1 - (1 - f)^k)^l. A bit is

- under l2 and cosine, the side of a random hyperplane through the centre (Charikar, 2002). From there, a ball of
  radius r around a query R away is seen within the angle asin(r / R), so f = asin(r / R) / pi;
- under hamming and l1, one sampled bit or unary step, so f is the fraction of them that differ.

The keys are sorted, so each prefix is a shorter key (the LSH forest of Bawa, Condie and Ganesan, 2005), and one set of
tables serves every radius and delta. The prefixes are also the rungs of the ladder. A point that one rung finds is
found by all above it, so they need no split of the share.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import lengths
from nearenough.fields.dense.pleb.buckets import KEY_BITS, Buckets, entries_of, fitting, kept, sorted_into_buckets
from nearenough.fields.dense.pleb.ladder import NO_ROWS, OFF_THE_LADDER, Ladder, Probe, Problem, most_candidates
from nearenough.fields.dense.pleb.unary import Cuts, Steps
from nearenough.threads import spread
from nearenough.types import Allocate, Array, Floats, Progress, Rows

DEFAULT_EPSILON = 1.0
LEAST_TABLES, MOST_TABLES = 4, 128
MOST_PLANE_VALUES = 1 << 23
SINGLE_UP_TO = 1024  # dimensions; beyond them float32 products would flip too many bits
TABLE_COST = 6.0  # of hashing the query for one table and probing it, in true distances

_PILOT_TABLES = 4
_FLIP_STEPS = 4096  # f is rounded up to these, so that plans can be remembered
_BLOCK_VALUES = 1 << 21


class Family(Protocol):
    """Random bits. A query's `scale` is what its flip probability depends on, besides the radius."""

    count: int

    def prepared(self, vectors: Floats) -> tuple[Array, list[float]]:
        """The vectors as `bits` takes them, and their scales."""
        ...

    def bits(self, prepared: Array, count: int) -> Array:
        """The first `count` bits of each vector."""
        ...

    def flip(self, radius: float, scale: float) -> float:
        """At least the probability that a bit differs between the query and a point within `radius`."""
        ...

    def radius(self, flip: float, scale: float) -> float:
        """The inverse of `flip`; negative if there is none."""
        ...


class Hyperplanes:
    def __init__(self, arrays: Mapping[str, Array], config: Config) -> None:
        self._config = config
        self._centre = fitting(arrays, "lsh_centre", np.float64, config.dimension)
        self._planes = fitting(arrays, "lsh_planes", _plane_type(config), None, config.dimension)
        self.count = len(self._planes)
        # A product errs by at most (d + 4) roundings of |plane| |x|. It is that near 0 with at most sqrt(d) times that
        # probability, for the query and for the point.
        self._rounding = (config.dimension + 4) * float(np.finfo(self._planes.dtype).eps) * math.sqrt(config.dimension)

    def prepared(self, vectors: Floats) -> tuple[Array, list[float]]:
        points = lengths.centred(vectors, self._centre, self._config)
        away = lengths.norms(points)
        points /= away[:, None] + 1e-300  # unit length, so that no product overflows or vanishes
        return points.astype(self._planes.dtype), away.tolist()

    def bits(self, prepared: Array, count: int) -> Array:
        sides: Array = prepared @ self._planes[:count].T > 0
        return sides

    def flip(self, radius: float, scale: float) -> float:
        length = lengths.length_above(radius, self._config)
        return math.asin(length / scale) / math.pi + self._rounding if length < scale else 1.0

    def radius(self, flip: float, scale: float) -> float:
        angle = math.pi * min(flip - self._rounding, 0.49)
        return lengths.distance_below(scale * math.sin(angle), self._config) if scale else -1.0


class SampledSteps:
    def __init__(self, arrays: Mapping[str, Array], config: Config) -> None:
        self._cuts = Cuts(arrays, config)
        self.count = len(self._cuts)

    def prepared(self, vectors: Floats) -> tuple[Array, list[float]]:
        return vectors, [self._cuts.scale.total] * len(vectors)

    def bits(self, prepared: Array, count: int) -> Array:
        return self._cuts.bits(prepared, slice(count))

    def flip(self, radius: float, scale: float) -> float:
        return self._cuts.scale.bits_above(radius) / scale

    def radius(self, flip: float, scale: float) -> float:
        return self._cuts.scale.distance_below(flip * scale)


class Lsh:
    name = "lsh"
    random = True

    def __init__(self, config: Config, arrays: Mapping[str, Array], points: int) -> None:
        self._family = _family(arrays, config)
        self._tables, spare = divmod(self._family.count, KEY_BITS)
        if spare:
            raise ValueError("the random bits do not make whole keys")
        self._buckets = Buckets(arrays, self._tables, points)
        self._crowds = tuple(fitting(arrays, "lsh_crowds", np.float64, KEY_BITS).tolist())
        self._most = most_candidates(points)

    def serves(self, problem: Problem, epsilon: float) -> bool:
        return True

    def probes(self, queries: Floats, radius: float, share: float) -> Iterator[Probe]:
        prepared, scales = self._family.prepared(queries)
        flips = [math.ceil(self._family.flip(radius, scale) * _FLIP_STEPS) for scale in scales]
        plans = [_cheapest(flip / _FLIP_STEPS, share, self._tables, self._crowds, self._most) for flip in flips]
        keys = _keys(self._family, prepared, max(tables for _, tables in plans))
        for own, (prefix, tables) in zip(keys, plans, strict=True):
            yield self._probe(own[:tables], prefix) if tables else OFF_THE_LADDER

    def ladders(self, queries: Floats, share: float) -> list[Ladder]:
        flips = _rung_flips(share, self._tables, self._crowds, self._most)

        def ladder(keys: Array, scale: float) -> Ladder:
            rungs = [self._family.radius(flip, scale) for flip in flips]
            return Ladder(rungs, lambda rung: self._probe(keys, KEY_BITS - rung))

        prepared, scales = self._family.prepared(queries)
        return list(map(ladder, _keys(self._family, prepared, self._tables), scales))

    def _probe(self, keys: Array, prefix: int) -> Probe:
        rows = self._buckets.union(keys, prefix, 2 * self._most)
        return Probe(NO_ROWS if rows is None else rows, len(keys), rows is not None)


def tables_needed(flip: float, prefix: int, share: float) -> float:
    """The least l with (1 - (1 - f)^k)^l <= share."""
    meet = (1 - flip) ** prefix
    if meet < 1e-9:
        return math.inf
    return 1 if meet == 1 else math.ceil(math.log(share) / math.log1p(-meet))


def table_count(config: Config, points: int) -> int:
    """2 log2(n) / epsilon. More tables allow longer keys at a radius, which fewer far points share."""
    wanted = 2 * math.log2(points) / max(DEFAULT_EPSILON if config.epsilon is None else config.epsilon, 1e-3)
    room = MOST_PLANE_VALUES // (KEY_BITS * config.dimension) if _has_planes(config) else MOST_TABLES
    return max(LEAST_TABLES, min(math.ceil(wanted), MOST_TABLES, room))


def build(
    config: Config, rows: Rows, rng: np.random.Generator, allocate: Allocate, progress: Progress
) -> dict[str, Array]:
    sample, count, tables = lengths.sample_of(rows, config, rng), len(rows), table_count(config, len(rows))
    drawn, pilot = _draw(sample, config, [tables, _PILOT_TABLES], rng)
    arrays = kept({**drawn, "lsh_crowds": _crowds(_family(pilot, config), sample, count)}, allocate)
    family = _family(arrays, config)
    entries = allocate("bucket_entries", (tables * count,), np.uint64)
    step = max(16, _BLOCK_VALUES // max(config.dimension, family.count))

    def fill(start: int) -> None:
        own = np.arange(start, min(start + step, count))
        keys = _keys(family, family.prepared(rows.take(own))[0], tables)
        entries.reshape(tables, count)[:, start : start + step] = entries_of(keys.T, own)

    for first in range(0, count, 16 * step):
        progress("hashing", first, count)
        spread(fill, range(first, min(first + 16 * step, count), step))
    arrays |= sorted_into_buckets(entries, [count] * tables, allocate)
    progress("hashing", count, count)
    return arrays


def _draw(sample: Floats, config: Config, sizes: list[int], rng: np.random.Generator) -> list[dict[str, Array]]:
    """The arrays of independent families, for so many tables each."""
    if not _has_planes(config):
        steps = Steps.fit(sample, config)
        return [steps.arrays(rng.integers(steps.ends[-1], size=size * KEY_BITS)) for size in sizes]
    centre, dtype = lengths.centre_of(sample, config), _plane_type(config)
    planes = [rng.standard_normal((size * KEY_BITS, config.dimension)).astype(dtype) for size in sizes]
    return [{"lsh_centre": centre, "lsh_planes": own} for own in planes]


def _crowds(pilot: Family, sample: Floats, points: int) -> Array:
    """How many points a query meets in one table, for keys of 1 to 32 bits.

    Other bits than the tables' own are counted on, since a plan that saw those would bias their law.
    """
    keys = np.sort(_keys(pilot, pilot.prepared(sample)[0], _PILOT_TABLES).T) | np.arange(_PILOT_TABLES)[:, None] << 32
    pairs = _PILOT_TABLES * len(sample) * (len(sample) - 1)
    crowds = np.empty(KEY_BITS)
    for prefix in range(1, KEY_BITS + 1):
        sizes = np.diff(np.flatnonzero(np.diff(keys.ravel() >> KEY_BITS - prefix, prepend=-1, append=-1)))
        crowds[prefix - 1] = points * max(sizes @ (sizes - 1) / pairs, 2.0**-prefix)
    return crowds


@functools.lru_cache(maxsize=4096)
def _cheapest(flip: float, share: float, tables: int, crowds: tuple[float, ...], most: int) -> tuple[int, int]:
    """The key length and number of tables that keep the share at the least cost; no tables if the grid is cheaper."""
    best, plan = math.inf, (0, 0)
    for prefix, crowd in enumerate(crowds, 1):
        needed = tables_needed(min(flip, 1.0), prefix, share)
        if needed <= tables and needed * crowd <= most and (cost := needed * (TABLE_COST + crowd)) < best:
            best, plan = cost, (prefix, int(needed))
    return plan


@functools.lru_cache(maxsize=256)
def _rung_flips(share: float, tables: int, crowds: tuple[float, ...], most: int) -> list[float]:
    """The f that all tables together can bear, for keys of 32 bits and down to the shortest that is worth probing."""
    meet = -math.expm1(math.log(share) / tables)
    return [1 - meet ** (1 / prefix) for prefix in range(KEY_BITS, 0, -1) if tables * crowds[prefix - 1] <= most]


def _keys(family: Family, prepared: Array, tables: int) -> Array:
    """uint32 [vector, table]"""
    packed = np.packbits(family.bits(prepared, tables * KEY_BITS))
    return packed.view(">u4").astype(np.uint32).reshape(len(prepared), tables)


def _family(arrays: Mapping[str, Array], config: Config) -> Family:
    return Hyperplanes(arrays, config) if _has_planes(config) else SampledSteps(arrays, config)


def _has_planes(config: Config) -> bool:
    return config.metric in ("l2", "cosine")


def _plane_type(config: Config) -> type[np.floating]:
    return np.float32 if config.dimension <= SINGLE_UP_TO else np.float64
