"""Qdrant's scores from ours, in which higher is always better, and its two ways to fuse them."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from nearenough.search.fusion import Gains
from nearenough.types import Doubles, Floats

_LARGEST = float(np.finfo(np.float32).max)


class Scale(Enum):
    SIMILARITY = auto()  # ours
    DISTANCE = auto()  # minus ours
    SQUARED = auto()  # the root of minus ours
    FUSED = auto()  # ours, and a score that equals the threshold passes

    @classmethod
    def of(cls, field: dict[str, Any]) -> "Scale":
        if field.get("metric") == "squared_l2":
            return cls.SQUARED
        return cls.DISTANCE if field.get("metric") in ("l2", "l1", "hamming") else cls.SIMILARITY

    def shown(self, scores: Sequence[float | None] | Doubles) -> Floats:
        shown = np.asarray(scores, np.float64)
        if self is Scale.DISTANCE:
            shown = np.abs(shown)
        elif self is Scale.SQUARED:
            shown = np.sqrt(np.abs(shown))
        return np.minimum(np.maximum(shown, -_LARGEST), _LARGEST).astype(np.float32)

    def min_score(self, threshold: float) -> float:
        """A threshold is held against the float32 that is shown, so the edge lies halfway to the next float32."""
        falling = self in (Scale.DISTANCE, Scale.SQUARED)
        shown = np.float32(min(max(threshold, -_LARGEST / 2), _LARGEST / 2))
        beside = np.nextafter(shown, np.float32(-np.inf if falling or self is Scale.FUSED else np.inf))
        edge = (float(shown) + float(beside)) / 2
        least = -edge * abs(edge) if self is Scale.SQUARED else -edge if falling else edge
        failing = beside if self is Scale.FUSED else shown
        return math.nextafter(least, math.inf) if self.shown([least])[0] == failing else least  # a tie rounds to even


def reciprocal_ranks(k: int, weights: Sequence[float]) -> Gains:
    """Qdrant's weight divides the rank, where ours multiplies the gain."""

    def gains(number: int, scores: Doubles) -> Doubles:
        ranks = np.arange(1.0, len(scores) + 1)
        return weights[number] / (ranks + weights[number] * (k - 1))

    return gains


def distribution_based(scales: Sequence[Scale], weights: Sequence[float]) -> Gains:
    """Over the scores as they are shown: under a distance, the farther point gains more. So it does in Qdrant."""

    def gains(number: int, scores: Doubles) -> Doubles:
        shown = scales[number].shown(scores).astype(np.float64)
        if len(shown) < 2 or shown.min() == shown.max():
            return np.full(len(shown), 0.5 * weights[number])
        return np.asarray(weights[number] * (0.5 + (shown - shown.mean()) / (6 * shown.std(ddof=1))))

    return gains
