"""The table indexed by a sketch (Kushilevitz, Ostrovsky and Rabani, 1998), for hamming, and for l1 in unary steps.

A bit of the sketch is the parity of a random subset of the steps, which takes each with probability `rate`. Between
points that differ in D steps, it differs with probability

    f = (1 - (1 - 2 rate)^D) / 2

and so m bits differ in Binomial(m, f) places. The table lists a point under every key within two places of its own
sketch. A question is one probe, for the query's sketch, and misses a point only if three or more bits differ. Each
rung has its own rate and its own subsets, so the rungs of a search split the share.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb.buckets import (
    ENTRY_BYTES,
    KEY_BITS,
    Buckets,
    entries_of,
    fitting,
    kept,
    sorted_into_buckets,
)
from nearenough.fields.dense.pleb.ladder import NO_ROWS, SOLVER_SHARE, Ladder, Probe, Problem, most_candidates
from nearenough.fields.dense.pleb.survey import Rungs, Survey, growth_for, list_rungs
from nearenough.fields.dense.pleb.unary import Cuts, Scale, Steps
from nearenough.fields.promise import DEFAULT_DELTA
from nearenough.types import Allocate, Array, Floats, Progress, Rows

MOST_BITS = 20
ERRORS = 2  # bits in which a point's sketch may differ from a key that lists it

_BLOCK_VALUES = 1 << 20


def sketch_bits(points: int) -> int:
    """Enough for 8 keys a point."""
    return min(MOST_BITS, (points - 1).bit_length() + 3)


def log_agreement(bits: int, share: float) -> float:
    """log(1 - 2 f), for the f at which more than ERRORS of the bits differ with probability `share`."""
    from scipy.special import betaincinv

    return math.log1p(-2 * min(float(betaincinv(ERRORS + 1, bits - ERRORS, share)), 0.49))


@dataclass(frozen=True)
class ParityPlan:
    config: Config
    points: int
    steps: Steps
    rungs: Rungs

    @classmethod
    def of(cls, config: Config, epsilon: float, survey: Survey) -> "ParityPlan":
        steps = Steps.fit(survey.sample, config)
        rungs = list_rungs(
            survey.near, survey.lonely, growth_for(epsilon), steps.scale.step * max(1, steps.scale.slack)
        )
        return cls(config, survey.points, steps, rungs)

    def log_bytes(self) -> float:
        return math.log(ENTRY_BYTES * self.rungs.length * self.points * len(_errors(sketch_bits(self.points))))

    def build(self, rows: Rows, rng: np.random.Generator, allocate: Allocate, progress: Progress) -> dict[str, Array]:
        arrays, errors = kept(self._draw(rng), allocate), _errors(sketch_bits(self.points))
        sketcher, rungs = _Sketcher(arrays, self.config), len(arrays["table_rates"])
        shape = (rungs, self.points, len(errors))
        entries = allocate("bucket_entries", (math.prod(shape),), np.uint64)
        step = max(16, _BLOCK_VALUES // max(self.config.dimension, len(errors), len(sketcher.cuts)))
        for start in range(0, self.points, step):
            progress("tabulating", start, self.points)
            own = np.arange(start, min(start + step, self.points))
            vectors = rows.take(own)
            for rung, table in enumerate(entries.reshape(shape)):
                table[start : start + step] = entries_of(sketcher.keys(vectors, rung)[:, None] ^ errors, own[:, None])
        arrays |= sorted_into_buckets(entries, [self.points * len(errors)] * rungs, allocate)
        progress("tabulating", self.points, self.points)
        return arrays

    def _draw(self, rng: np.random.Generator) -> dict[str, Array]:
        """Rates at which each rung clears its radius at the default delta, and the subsets."""
        bits, total = sketch_bits(self.points), int(self.steps.ends[-1])
        differing = np.unique([self.steps.scale.bits_above(radius) for radius in self.rungs.radii().tolist()])
        rates = -np.expm1(log_agreement(bits, SOLVER_SHARE * DEFAULT_DELTA) / (differing * (1 + 1e-6))) / 2
        sizes = rng.binomial(total, rates[:, None], (len(rates), bits))
        subsets = [rng.choice(total, size, replace=False) for size in sizes.ravel().tolist()]
        return {
            **self.steps.arrays(np.concatenate(subsets)),
            "table_rates": rates,
            "table_subsets": sizes.astype(np.int64),  # [rung, bit]: how many of the cuts, in order, are its own
        }


class _Sketcher:
    def __init__(self, arrays: Mapping[str, Array], config: Config) -> None:
        self.cuts = Cuts(arrays, config)
        sizes = fitting(arrays, "table_subsets", np.int64, None, None)
        self.rungs, self.bits = sizes.shape
        fits = ERRORS < self.bits <= MOST_BITS and ((sizes >= 0) & (sizes <= len(self.cuts))).all()
        if not fits or sizes.sum() != len(self.cuts):
            raise ValueError("table_subsets does not divide the cuts")
        self._edges = [0, *sizes.sum(axis=1).cumsum().tolist()]
        self._flags = np.tile(_flags(self.bits), self.rungs).repeat(sizes.ravel())

    def keys(self, vectors: Floats, rung: int) -> Array:
        own = slice(self._edges[rung], self._edges[rung + 1])
        keys: Array = np.bitwise_xor.reduce(self.cuts.bits(vectors, own) * self._flags[own], axis=1)
        return keys


class ParityTable:
    name = "table"
    random = True

    def __init__(self, config: Config, arrays: Mapping[str, Array], points: int) -> None:
        self._epsilon = config.epsilon or 0
        self._sketcher = _Sketcher(arrays, config)
        self._rates = tuple(fitting(arrays, "table_rates", np.float64, self._sketcher.rungs).tolist())
        self._buckets = Buckets(arrays, len(self._rates), points)
        if not all(0.5 > higher >= lower > 0 for higher, lower in itertools.pairwise([self._rates[0], *self._rates])):
            raise ValueError("table_rates makes no ladder")
        self._most = most_candidates(points)

    def serves(self, problem: Problem, epsilon: float) -> bool:
        return problem != "within" and epsilon >= self._epsilon

    def probes(self, queries: Floats, radius: float, share: float) -> Iterator[Probe]:
        return (ladder.at(radius) for ladder in self._ladders(queries, share))

    def ladders(self, queries: Floats, share: float) -> list[Ladder]:
        return self._ladders(queries, share / len(self._rates))

    def _ladders(self, queries: Floats, each: float) -> list[Ladder]:
        radii = _cleared(self._rates, self._sketcher.bits, self._sketcher.cuts.scale, each)
        return [Ladder(radii, functools.partial(self._probe, query)) for query in queries[:, None]]

    def _probe(self, query: Floats, rung: int) -> Probe:
        rows = self._buckets.rows(rung, self._sketcher.keys(query, rung).item())
        return Probe(rows, 1, True) if len(rows) <= self._most else Probe(NO_ROWS, 1, False)


@functools.lru_cache(maxsize=256)
def _cleared(rates: tuple[float, ...], bits: int, scale: Scale, share: float) -> list[float]:
    agreement = log_agreement(bits, share)
    return [scale.distance_below(agreement / math.log1p(-2 * rate)) for rate in rates]


def _flags(bits: int) -> Array:
    """Each bit of a sketch, which fills a key from the top."""
    return (1 << KEY_BITS - 1 - np.arange(bits)).astype(np.uint32)


@functools.cache
def _errors(bits: int) -> Array:
    """Every way to change at most ERRORS bits."""
    ways = (itertools.combinations(_flags(bits).tolist(), count) for count in range(ERRORS + 1))
    return np.array([sum(flags) for flags in itertools.chain(*ways)], np.uint32)
