"""The sparse transform of Kane and Nelson (2014), in time proportional to the non-zeros of the input.

The k outputs are cut into s blocks. Each input coordinate goes to one random output of each block, with a random sign
and the weight 1 / sqrt(s). Columns have length exactly 1, so only collisions between coordinates distort a length.
"""

import functools
import math

import numpy as np

from nearenough.checks import is_sparse
from nearenough.errors import InputError
from nearenough.projections.archive import Stage
from nearenough.projections.base import Projection
from nearenough.projections.inputs import Matrix
from nearenough.projections.kinds import check_room
from nearenough.types import Array, Floats

CACHED_TERMS = 1 << 17  # products of a non-zero and a weight that are formed at a time


class SparseJl(Projection):
    """`slots[i, b]` is the output that coordinate i reaches in block b, plus k if its sign is negative."""

    def __init__(self, slots: Array, output_dim: int) -> None:
        super().__init__("sparse", len(slots), output_dim)
        self._slots = slots
        self._weight = np.float32(1 / math.sqrt(slots.shape[1]))

    @classmethod
    def draw(cls, input_dim: int, output_dim: int, nonzeros: int | None, random: np.random.Generator) -> "SparseJl":
        """By default s = sqrt(k): two coordinates then collide once on average, as `dimension_for` assumes."""
        blocks = nonzeros or math.ceil(math.sqrt(output_dim))
        if blocks > output_dim:
            raise InputError(f"nonzeros must be at most the output_dim, {output_dim}; got {blocks}")
        dtype = np.dtype(np.uint16 if 2 * output_dim < 1 << 16 else np.uint32)
        check_room(dtype.itemsize * input_dim * blocks, "lower nonzeros, or hash the terms into fewer columns")
        edges = np.arange(blocks + 1) * output_dim // blocks
        slots = np.empty((input_dim, blocks), dtype)
        step = max(1, CACHED_TERMS // blocks)
        for start in range(0, input_dim, step):
            part = slots[start : start + step]
            part[:] = random.integers(edges[:-1], edges[1:], part.shape) + output_dim * random.integers(
                0, 2, part.shape
            )
        return cls(slots, output_dim)

    @classmethod
    def restore(cls, stage: Stage) -> "SparseJl":
        slots = stage.integers("slots", (stage.input_dim, None), below=2 * stage.output_dim)
        stage.require(slots.shape[1] > 0, "slots")
        return cls(slots, stage.output_dim)

    def _arrays(self) -> dict[str, Array]:
        return {"slots": self._slots}

    def _map(self, block: Matrix) -> Floats:
        if not is_sparse(block):
            return np.asarray(block @ self._matrix)
        images = np.empty((block.shape[0], self.output_dim), np.float32)
        # A row costs its terms and its k outputs. A group ends where the running cost passes a multiple of the budget.
        cost = block.indptr.astype(np.int64) * self._slots.shape[1] + np.arange(len(block.indptr)) * self.output_dim
        starts = np.flatnonzero(np.diff(cost[:-1] // CACHED_TERMS, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(images)], strict=True):
            sums = self._sums(block, start, stop)
            np.subtract(sums[:, : self.output_dim], sums[:, self.output_dim :], out=images[start:stop])
        return images

    def _sums(self, block: Matrix, start: int, stop: int) -> Floats:
        """[rows, 2 k]: the sum of the terms in each slot. They form a CSR array with repeats, which SciPy adds up."""
        from scipy.sparse import csr_array

        blocks = self._slots.shape[1]
        ends = block.indptr[start : stop + 1]
        entries = slice(ends[0], ends[-1])
        terms = np.repeat(block.data[entries] * self._weight, blocks)
        index = np.int32 if len(terms) < 2**31 else np.int64
        slots = self._slots.take(block.indices[entries], axis=0).astype(index).ravel()
        shape = (stop - start, 2 * self.output_dim)
        return np.asarray(csr_array((terms, slots, (ends - ends[0]).astype(index) * blocks), shape).toarray())

    @functools.cached_property
    def _matrix(self) -> Matrix:
        """The map as a CSR array [input_dim, output_dim], for dense input. It is four times the size of the slots."""
        from scipy.sparse import csr_array

        slots = self._slots.ravel()
        weights = np.where(slots < self.output_dim, self._weight, -self._weight)
        index = np.int32 if len(slots) < 2**31 else np.int64
        starts = np.arange(0, len(slots) + 1, self._slots.shape[1], dtype=index)
        return csr_array((weights, slots.astype(index) % self.output_dim, starts), (self.input_dim, self.output_dim))
