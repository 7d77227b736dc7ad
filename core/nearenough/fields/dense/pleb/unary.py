"""l1 as Hamming distance: each coordinate's range is cut into equal steps, and a step is the bit "x is past it".

Between two values a and b lie at most |a - b| / step + 1 steps, and one more allows for the rounding of their places.
So points within r differ in at most r / step + slack bits, for certain, with a slack of 2 a coordinate. Values outside
the range differ in fewer. A Hamming vector has one step a coordinate, and no slack.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb.buckets import fitting
from nearenough.types import Array, Doubles, Floats, Ints

STEPS = 1 << 16  # in the widest range
_PAD = 1 + 1e-9


class Scale(NamedTuple):
    step: float
    slack: float
    total: float  # how many steps there are

    def bits_above(self, distance: float) -> float:
        return math.floor(min(distance * _PAD / self.step + self.slack, self.total))

    def distance_below(self, bits: float) -> float:
        return (bits - self.slack) * self.step / _PAD


class Steps(NamedTuple):
    """All steps, numbered through the coordinates."""

    lows: Doubles
    ends: Ints  # the number after each coordinate's last step
    scale: Scale

    @classmethod
    def fit(cls, sample: Floats, config: Config) -> "Steps":
        """The ranges leave out the sample's extremes, where few points would be parted."""
        ordered, edge = np.sort(sample, axis=0), len(sample) // 200
        lows = ordered[edge].astype(np.float64)
        spans = ordered[-1 - edge] - lows
        if not spans.any():
            spans = np.ones_like(spans) if config.metric == "hamming" else np.abs(lows).clip(1)
        step = 1.0 if config.metric == "hamming" else float(spans.max()) / STEPS
        counts = np.ceil(spans / step).astype(np.int64)
        slack = 0 if config.metric == "hamming" else 2 * int(np.count_nonzero(counts))
        return cls(lows, counts.cumsum(), Scale(step, float(slack), float(counts.sum())))

    def arrays(self, numbers: Ints) -> dict[str, Array]:
        """What `Cuts` needs to read the steps with these numbers."""
        axes = self.ends.searchsorted(numbers, side="right").astype(np.int64)
        levels = numbers - np.append(0, self.ends)[axes]
        places = self.lows[axes] + (levels + 0.5) * self.scale.step
        return {"cut_axes": axes, "cut_places": places, "cut_scale": np.array(self.scale)}


class Cuts:
    """Some chosen steps."""

    def __init__(self, arrays: Mapping[str, Array], config: Config) -> None:
        self._axes = fitting(arrays, "cut_axes", np.int64, None)
        self._places = fitting(arrays, "cut_places", np.float64, len(self._axes))
        self.scale = Scale(*fitting(arrays, "cut_scale", np.float64, 3).tolist())
        if ((self._axes < 0) | (self._axes >= config.dimension)).any():
            raise ValueError("cut_axes points outside a vector")
        if self.scale.step <= 0 or self.scale.slack < 0 or self.scale.total < 1:
            raise ValueError("cut_scale describes no steps")

    def __len__(self) -> int:
        return len(self._axes)

    def bits(self, vectors: Floats, chosen: slice) -> Array:
        """[vector, cut]"""
        past: Array = vectors.take(self._axes[chosen], axis=1) > self._places[chosen]
        return past
