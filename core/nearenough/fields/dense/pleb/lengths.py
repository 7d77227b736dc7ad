"""Distances as lengths between centred float64 points, for the solvers beside the grid.

Under cosine the points are unit vectors, and a distance is half the squared chord. Each conversion errs towards
keeping a point, by more than the rounding of the true distances and of `centred` can add up to.
"""

import math

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.types import Doubles, Floats, Rows

_PAD = 1 + 1e-9
_SAMPLE_VALUES = 1 << 20


def sample_of(rows: Rows, config: Config, rng: np.random.Generator) -> Floats:
    size = min(len(rows), max(128, min(2048, _SAMPLE_VALUES // config.dimension)))
    return rows.take(np.sort(rng.choice(len(rows), size, replace=False)))


def centre_of(sample: Floats, config: Config) -> Doubles:
    """The median, which an outlier cannot drag away."""
    centre: Doubles = np.median(centred(sample, np.zeros(config.dimension), config), axis=0)
    return centre


def centred(vectors: Floats, centre: Doubles, config: Config) -> Doubles:
    points = vectors.astype(np.float64)
    if config.metric == "cosine":
        points /= norms(points)[:, None]
    points -= centre
    return points


def norms(points: Doubles) -> Doubles:
    lengths: Doubles = np.sqrt(np.vecdot(points, points))
    return lengths


def length_above(distance: float, config: Config) -> float:
    """Two points within `distance` of each other are at most this far apart once centred."""
    return _PAD * (math.sqrt(2 * (distance + _cosine_noise(config))) if config.metric == "cosine" else distance)


def distance_below(length: float, config: Config) -> float:
    """The inverse of `length_above`. It is negative if even equal points may be farther apart than `length`."""
    length /= _PAD
    return length * abs(length) / 2 - _cosine_noise(config) if config.metric == "cosine" else length


def _cosine_noise(config: Config) -> float:
    return (config.dimension + 8) * 2.0**-50
