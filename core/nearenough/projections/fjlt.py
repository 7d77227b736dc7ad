"""The fast transforms of Ailon and Chazelle: random signs D, the Walsh-Hadamard transform H, then a sparse step.

H D is a rotation, costs O(d log d), and spreads any fixed unit vector: with probability 1 - delta no coordinate
exceeds sqrt(2 ln(2 d / delta) / d). A few coordinates of a spread vector tell its length.
"""

import math
from collections.abc import Iterator

import numpy as np

from nearenough import kernels
from nearenough.checks import is_sparse
from nearenough.errors import InputError
from nearenough.projections.archive import Stage, sparse_arrays
from nearenough.projections.base import Projection, random_signs
from nearenough.projections.dense import gaussian_scale
from nearenough.projections.inputs import Matrix
from nearenough.projections.kinds import Norm, check_room, padded
from nearenough.types import Array, Floats, Ints

CACHED_VALUES = 1 << 18  # rows go through all three steps in groups that stay in the cache
LEAST_NONZEROS = 64  # in a row of P


class _Spreading(Projection):
    def __init__(self, kind: str, signs: Floats, output_dim: int, norm: Norm = "l2") -> None:
        super().__init__(kind, len(signs), output_dim, norm)
        self._signs = signs

    def _spread(self, block: Matrix, step: int) -> Iterator[tuple[slice, Floats]]:
        """H D x for `step` rows at a time, each group in the memory of the last."""
        scratch = np.empty((step, padded(self.input_dim)), np.float32)
        for start in range(0, block.shape[0], step):
            rows = block[start : start + step]
            spread = scratch[: rows.shape[0]]
            np.multiply(rows.toarray() if is_sparse(rows) else rows, self._signs, out=spread[:, : self.input_dim])
            spread[:, self.input_dim :] = 0
            kernels.hadamard(spread)
            yield slice(start, start + step), spread

    def _step(self, block: Matrix) -> int:
        return max(1, min(int(block.shape[0]), CACHED_VALUES // padded(self.input_dim)))


class Srht(_Spreading):
    """sqrt(d / k) S H D, where S keeps k of the d coordinates.

    S samples without replacement. That keeps every Chernoff bound of sampling with it (Hoeffding, 1963), and makes
    the map an exact rotation at k = d.
    """

    def __init__(self, signs: Floats, kept: Ints) -> None:
        super().__init__("srht", signs, len(kept))
        self._kept = kept

    @classmethod
    def draw(cls, input_dim: int, output_dim: int, random: np.random.Generator) -> "Srht":
        width = padded(input_dim)
        if output_dim > width:
            raise InputError(
                f'the kind "srht" needs an output_dim of at most {width}, the input_dim rounded up to a power of two; '
                f"got {output_dim}"
            )
        check_room(12 * width, 'use the kind "sparse"')
        return cls(random_signs(random, input_dim), np.sort(random.choice(width, output_dim, replace=False)))

    @classmethod
    def restore(cls, stage: Stage) -> "Srht":
        kept = stage.integers("kept", (stage.output_dim,), below=padded(stage.input_dim))
        return cls(stage.floats("signs", (stage.input_dim,)), kept)

    def _arrays(self) -> dict[str, Array]:
        return {"signs": self._signs, "kept": self._kept}

    def _map(self, block: Matrix) -> Floats:
        images = np.empty((block.shape[0], self.output_dim), np.float32)
        scale = np.float32(math.sqrt(padded(self.input_dim) / self.output_dim))
        for rows, spread in self._spread(block, self._step(block)):
            np.multiply(spread.take(self._kept, axis=1), scale, out=images[rows])
        return images


class Fjlt(_Spreading):
    """P H D, where an entry of P is N(0, 1 / q) with probability q and otherwise 0, then scaled for the norm."""

    def __init__(self, signs: Floats, p: Matrix, norm: Norm) -> None:
        super().__init__("fjlt", signs, int(p.shape[0]), norm)
        self._p = p

    @classmethod
    def draw(
        cls, input_dim: int, output_dim: int, norm: Norm, nonzeros: int | None, random: np.random.Generator
    ) -> "Fjlt":
        """With m = q d non-zeros a row, |Px|^2 has at most 1 + 4.5 / m times the variance of a dense Gaussian's.

        |Px|_1 falls short by about 3 / (8 m) on average; m = 2 sqrt(k) keeps that at a quarter of its deviation.
        """
        from scipy.sparse import csr_array

        width = padded(input_dim)
        density = min(nonzeros or max(LEAST_NONZEROS, 2 * math.isqrt(output_dim)), width) / width
        check_room(12 * width + 32 * density * width * output_dim, 'lower nonzeros, or use the kind "srht" or "sparse"')
        entries = width * output_dim
        places = random.choice(entries, random.binomial(entries, density), replace=False, shuffle=False)
        values = random.standard_normal(len(places), np.float32)
        values *= gaussian_scale(output_dim, norm) / math.sqrt(density)
        rows, columns = (part.astype(np.int32) for part in np.divmod(places, width))
        return cls(random_signs(random, input_dim), csr_array((values, (rows, columns)), (output_dim, width)), norm)

    @classmethod
    def restore(cls, stage: Stage) -> "Fjlt":
        p = stage.sparse((stage.output_dim, padded(stage.input_dim)))
        return cls(stage.floats("signs", (stage.input_dim,)), p, stage.norm)

    def _arrays(self) -> dict[str, Array]:
        return {"signs": self._signs, **sparse_arrays(self._p)}

    def _map(self, block: Matrix) -> Floats:
        step, width = self._step(block), padded(self.input_dim)
        images = np.empty((block.shape[0], self.output_dim), np.float32)
        # SciPy multiplies by columns. Rows that lie a power of two apart fall into one set of the cache, which makes
        # transposing them slow; so they are first copied to rows that lie one cache line further apart.
        staggered = np.empty((step, width + 16), np.float32)[:, :width]
        columns = np.empty((width, step), np.float32)
        for rows, spread in self._spread(block, step):
            count = len(spread)
            staggered[:count] = spread
            columns[:, :count] = staggered[:count].T
            images[rows] = (self._p @ columns[:, :count]).T
        return images
