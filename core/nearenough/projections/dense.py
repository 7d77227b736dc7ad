"""Projections that are one stored matrix: Gaussian, +-1, a random subspace, or the user's own with random signs."""

import math

import numpy as np

from nearenough.checks import is_sparse
from nearenough.errors import InputError
from nearenough.projections.archive import Stage, sparse_arrays
from nearenough.projections.base import Projection, random_signs
from nearenough.projections.inputs import Matrix
from nearenough.projections.kinds import Norm, check_room
from nearenough.types import Array, Floats

_REMEDY = 'use the kind "srht", "fjlt" or "sparse", which store no dense matrix'


class Explicit(Projection):
    """x -> x @ weights, for float32 weights of the shape [input_dim, output_dim]."""

    def __init__(self, kind: str, weights: Matrix, norm: Norm = "l2") -> None:
        super().__init__(kind, int(weights.shape[0]), int(weights.shape[1]), norm)
        self._weights = weights

    @classmethod
    def restore(cls, stage: Stage) -> "Explicit":
        shape = (stage.input_dim, stage.output_dim)
        return cls(
            stage.kind, stage.floats("weights", shape) if "weights" in stage.arrays else stage.sparse(shape), stage.norm
        )

    def _arrays(self) -> dict[str, Array]:
        return sparse_arrays(self._weights) if is_sparse(self._weights) else {"weights": self._weights}

    def _map(self, block: Matrix) -> Floats:
        images = block @ self._weights
        return np.asarray(images.toarray() if is_sparse(images) else images)


def gaussian_scale(output_dim: int, norm: Norm) -> float:
    """What gives `output_dim` standard normal numbers a norm of about 1: E g^2 = 1, and E |g| = sqrt(2 / pi)."""
    return 1 / math.sqrt(output_dim) if norm == "l2" else math.sqrt(math.pi / 2) / output_dim


def gaussian(input_dim: int, output_dim: int, norm: Norm, random: np.random.Generator) -> Explicit:
    """Gaussians are 2-stable, so for a unit x, k |Gx|^2 is chi-squared with k degrees of freedom."""
    check_room(4 * input_dim * output_dim, _REMEDY)
    weights = random.standard_normal((input_dim, output_dim), np.float32)
    weights *= gaussian_scale(output_dim, norm)
    return Explicit("gaussian", weights, norm)


def rademacher(input_dim: int, output_dim: int, random: np.random.Generator) -> Explicit:
    """Entries +-1 / sqrt(k). No moment of |Gx|^2 exceeds the Gaussian's (Achlioptas, 2003)."""
    check_room(4 * input_dim * output_dim, _REMEDY)
    weights = random_signs(random, input_dim, output_dim)
    weights /= math.sqrt(output_dim)
    return Explicit("rademacher", weights)


def orthogonal(input_dim: int, output_dim: int, random: np.random.Generator) -> Explicit:
    """A uniformly random subspace, stretched by sqrt(d / k). For a unit x, (k / d) |Gx|^2 is Beta(k/2, (d-k)/2)."""
    if output_dim > input_dim:
        raise InputError(f'the kind "orthogonal" needs an output_dim of at most {input_dim}; got {output_dim}')
    check_room(4 * 8 * input_dim * output_dim, _REMEDY)  # the QR holds four float64 copies
    q, r = np.linalg.qr(random.standard_normal((input_dim, output_dim)))
    q *= np.copysign(math.sqrt(input_dim / output_dim), np.diag(r))  # without r's signs, q is not uniform
    return Explicit("orthogonal", np.ascontiguousarray(q, np.float32))


def signed(matrix: Matrix, random: np.random.Generator) -> Explicit:
    """A D, for a float32 A of the shape [output_dim, input_dim] and a diagonal D of random signs."""
    signs = random_signs(random, matrix.shape[1], 1)
    weights = matrix.T.multiply(signs).tocsr() if is_sparse(matrix) else np.multiply(matrix.T, signs, order="C")
    return Explicit("signed", weights)
