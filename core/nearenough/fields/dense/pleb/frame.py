"""Where a segment's geometry happens: vectors are *placed* by centring them and scaling them to about unit length.

For cosine they are made unit vectors first. The scale is a power of two, and keeps 1e25 and 1e-25 alike within
float32's range. Placing, projecting and rotating round to float32, and together move a vector x by at most
`tolerance` |x|. A point within d of a placed query q has |x| <= |q| + d, so

    |placed distance - d| <= tolerance (2 |q| + d)

Every radius is widened by that much before anything is dropped. For dot, see `slack.py`.
"""

import math
from dataclasses import dataclass

import numpy as np

from nearenough import kernels
from nearenough.fields.dense.config import Config
from nearenough.kernels.protocol import MAX_AXES, WORD
from nearenough.projections.rotation import is_dense
from nearenough.types import Doubles, Floats

ROUNDING = 2.0**-24  # of float32
LONGEST = 2.0**20  # no longer placed vector is indexed, so that squares and their sums stay far inside float32
LONGEST_UNDER_DOT = 2.0**96  # before `slack.shorten`. The kernels take -1e30 for minus infinity


def padded(dimension: int) -> int:
    """The width of a placed vector."""
    return -(-dimension // WORD) * WORD


@dataclass(frozen=True)
class Frame:
    mean: Doubles
    scale: float
    unit: bool

    @classmethod
    def fit(cls, sample: Floats, config: Config) -> "Frame":
        points = sample.astype(np.float64)
        if config.metric == "cosine":
            points /= np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
        # Rounding errors grow with the distance from the mean, so a few far outliers must not drag it away.
        away = np.abs(points - np.median(points[:: 1 + len(points) // 32], axis=0)).max(axis=1)
        usual = points[away <= 64 * np.median(away)]
        mean = usual.mean(axis=0)
        if config.metric == "dot" and np.median(away) > 0:  # nor set the scale, where slack is kept page by page
            points = usual
        return cls(mean, 1.0, config.metric == "cosine").holding(
            float(np.maximum(points.max(axis=0) - mean, mean - points.min(axis=0)).max())
        )

    def holding(self, reach: float) -> "Frame":
        """This frame, rescaled so that what had the length `reach` in it is now at most 1 long."""
        return Frame(self.mean, math.ldexp(self.scale, -math.frexp(reach)[1]), self.unit)

    def holding_outlier(self, reach: float, config: Config) -> "Frame":
        """Under dot, the usual points shrink by at most 2^30 if they can, since much shorter ones are not pruned."""
        if config.metric == "dot":
            reach = max(min(reach / LONGEST, 2.0**30), reach / LONGEST_UNDER_DOT)
        return self.holding(reach)

    def place(self, vectors: Floats) -> tuple[Floats, float]:
        """The placed vectors, padded with zeros, and the length of the longest."""
        placed = np.empty((len(vectors), padded(len(self.mean))), np.float32)
        return placed, kernels.backend.embed(vectors, self.mean, self.scale, self.unit, placed)

    def stored(self, config: Config, reach: float) -> Doubles:
        return np.concatenate([[self.scale, tolerance(config), 0 if config.metric == "dot" else reach], self.mean])


def tolerance(config: Config) -> float:
    """The worst case: a product with m orthonormal rows of d numbers errs by d sqrt(m) roundings, in any order."""
    if config.dimension <= MAX_AXES:
        return 64 * ROUNDING
    rows = padded(config.dimension) if is_dense(config.rotation, config.dimension) else MAX_AXES
    return (config.dimension + 32) * math.sqrt(rows) * ROUNDING
