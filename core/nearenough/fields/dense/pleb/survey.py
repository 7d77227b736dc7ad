"""One pass over the points before a table is planned: at which distances do they lie from each other?"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import lengths
from nearenough.types import Doubles, Floats, Ints, Progress, Rows

SCOUTS = 32  # points that are measured against all
_BLOCK_VALUES = 1 << 18

Meter: TypeAlias = Callable[[Floats], Callable[[Floats, Ints], Doubles]]
"""For some vectors, the function that gives the true distances from a query to rows of them."""


class Survey(NamedTuple):
    """Distances are as reported, and leave equal points out."""

    points: int
    sample: Floats
    near: float  # from a point to its nearest neighbour: the median
    lonely: float  # the same, for a point among the loneliest tenth
    across: float  # between two points, likewise
    spans: Doubles  # of the box that holds all centred points

    @classmethod
    def of(cls, rows: Rows, config: Config, meter: Meter, rng: np.random.Generator, progress: Progress) -> "Survey":
        sample = lengths.sample_of(rows, config, rng)
        scouts = sample[rng.choice(len(sample), SCOUTS, replace=False)]
        equal = -lengths.distance_below(0.0, config)
        nearest, origin = np.full(SCOUTS, np.inf), np.zeros(config.dimension)
        lows, highs = origin + np.inf, origin - np.inf
        step = max(16, _BLOCK_VALUES // config.dimension)
        for start in range(0, len(rows), step):
            progress("surveying", start, len(rows))
            block = rows.take(np.arange(start, min(start + step, len(rows))))
            distances = _between(scouts, block, meter)
            nearest = np.minimum(nearest, distances.min(axis=1, where=distances > equal, initial=np.inf))
            points = lengths.centred(block, origin, config)
            lows, highs = np.minimum(lows, points.min(axis=0)), np.maximum(highs, points.max(axis=0))
        progress("surveying", len(rows), len(rows))
        nearest = nearest[np.isfinite(nearest)] if np.isfinite(nearest).any() else np.ones(1)
        near, lonely = np.quantile(nearest, [0.5, 0.9], method="lower").tolist()
        across = float(np.quantile(_between(scouts, sample, meter), 0.9))
        return cls(len(rows), sample, near, lonely, max(across, lonely), highs - lows)


class Rungs(NamedTuple):
    """A geometric ladder, which may be too long to write out."""

    bottom: float
    growth: float  # the logarithm of its ratio
    length: int

    @classmethod
    def spanning(cls, bottom: float, top: float, growth: float) -> "Rungs":
        """At most 12 doublings: data at many scales leaves the larger ones to the grid."""
        span = math.log(min(max(top / bottom, 1), 2**12))
        return cls(bottom, growth, 1 + math.ceil(span / growth))

    def radii(self) -> Doubles:
        radii: Doubles = self.bottom * np.exp(self.growth * np.arange(self.length))
        return radii


def growth_for(epsilon: float) -> float:
    """What a ladder's ratio and the factor of its questions may add up to, as logarithms. Past 4 they gain nothing."""
    return math.log1p(min(max(epsilon, 1e-100), 3))


def list_rungs(near: float, lonely: float, growth: float, least: float = 0.0) -> Rungs:
    """For a table whose cells hold lists. They are measured in full, so the ratio may be all of 1 + epsilon."""
    return Rungs.spanning(max(near / 16, least), 1.5 * lonely, growth)


def _between(scouts: Floats, vectors: Floats, meter: Meter) -> Doubles:
    measure, rows = meter(vectors), np.arange(len(vectors))
    return np.array([measure(scout, rows) for scout in scouts])
