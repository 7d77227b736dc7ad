"""The head: the few coordinates in which the grid lies. It never stretches a distance, so its boxes give bounds.

- "pca" takes the leading directions of a sample, found by random projection and then SVD.
- "jl" takes a random subspace. It shrinks a squared distance by a Beta(h / 2, (d - h) / 2) factor, so at the price of
  a share of delta its bounds may be stretched back by that law's upper quantile.
- Under l1 an axis is a signed sum over a group of coordinates. The groups are disjoint, so l1 cannot grow.
- Under dot the last axis is the length of what the others leave out, which bounds that part's inner product.
"""

import math
from dataclasses import dataclass

import numpy as np

from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb.frame import tolerance
from nearenough.kernels.protocol import MAX_AXES
from nearenough.linalg import low_rank
from nearenough.projections.rotation import random_frame
from nearenough.types import Array, Floats

JL_AXES = 16


@dataclass(frozen=True)
class Head:
    config: Config
    axes: int
    basis: Floats | None  # [dimension, MAX_AXES], zero in unused columns; None: a vector is its own head

    @classmethod
    def fit(cls, sample: Floats, config: Config, rng: np.random.Generator) -> "Head":
        """`sample` holds placed vectors, without their padding."""
        if config.dimension <= MAX_AXES:
            return cls(config, config.dimension, None)
        axes = JL_AXES if config.head == "jl" else MAX_AXES
        directions = axes - (config.metric == "dot")
        if config.head == "jl":
            columns = weights = random_frame(config.dimension, directions, rng)
        else:
            _, strengths, rows = low_rank(sample, directions, seed=int(rng.integers(2**63)))
            columns = np.linalg.qr(rows.T.astype(np.float64))[0]
            weights = rows.T * strengths
        basis = np.zeros((config.dimension, MAX_AXES), np.float32)
        basis[:, :directions] = _signed_groups(weights, rng) if config.metric == "l1" else columns
        return cls(config, axes, basis)

    def project(self, placed: Floats) -> Floats:
        if self.basis is None:
            return placed[:, : self.axes]
        heads: Floats = placed[:, : self.config.dimension] @ self.basis[:, : self.axes]
        if self.config.metric == "dot":
            squared_norms = np.square(placed, dtype=np.float64).sum(axis=1) * (1 + 4 * tolerance(self.config))
            heads[:, -1] = np.sqrt((squared_norms - np.square(heads, dtype=np.float64).sum(axis=1)).clip(0))
        return heads

    def explained(self, placed: Floats) -> float:
        """The fraction of these vectors' squared length that lies along the head's directions."""
        inside = placed if self.basis is None else placed[:, : self.config.dimension] @ self.basis
        return float(np.vdot(inside, inside)) / max(float(np.vdot(placed, placed)), 1e-30)


def is_random(config: Config) -> bool:
    """Whether the head's bounds can be stretched for a share of delta."""
    return config.head == "jl" and config.dimension > MAX_AXES and config.metric not in ("dot", "l1")


def stretch(dimension: int, share: float) -> float:
    """Except with probability `share`, a distance is at least this many times its image in a random head."""
    from scipy.special import betainccinv

    return 1 / math.sqrt(betainccinv(JL_AXES / 2, (dimension - JL_AXES) / 2, share))


def _signed_groups(weights: Array, rng: np.random.Generator) -> Array:
    """Groups the coordinates that move together, by k-means on their `weights` up to sign. One ±1 in each row."""
    count, groups = weights.shape
    centres = weights[rng.choice(count, groups, replace=False)]
    for _ in range(8):
        likeness = weights @ (centres / np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-30)).T
        own = np.arange(count), np.abs(likeness).argmax(axis=1)
        members = np.zeros((count, groups))
        members[own] = np.where(likeness[own] < 0, -1, 1)
        centres = members.T @ weights
    return members
