"""What every projection does: check the input, map it block by block, and save itself."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from nearenough.checks import is_sparse, shown
from nearenough.errors import InputError
from nearenough.projections import archive
from nearenough.projections.inputs import Matrix, finite, rows_of
from nearenough.projections.kinds import Norm
from nearenough.threads import serial_blas, spread, thread_count
from nearenough.types import Array, Floats, Progress

BLOCK_VALUES = 1 << 22  # a thread holds this many numbers of the input, or of the result, at a time


class Projection(ABC):
    """A fixed linear map. The `norm` of an image estimates the l2 length of the vector."""

    def __init__(self, kind: str, input_dim: int, output_dim: int, norm: Norm = "l2") -> None:
        self.kind = kind
        self.input_dim = input_dim
        self.output_dim = output_dim
        self.norm = norm

    def __repr__(self) -> str:
        return f"<Projection {self.kind}: {self.input_dim} -> {self.output_dim}, {self.norm}>"

    def apply(self, vectors: object, *, out: Array | None = None, progress: Progress | None = None) -> Floats:
        """The float32 images of one vector, or of the rows of a dense, mapped or SciPy sparse matrix.

        With a mapped `out`, neither side need fit in memory. After an error `out` may be partly written.
        """
        matrix, single = rows_of(vectors, "vectors", self.input_dim)
        count = matrix.shape[0]
        result = _checked_out(out, (self.output_dim,) if single else (count, self.output_dim), matrix)
        images = result[None] if single else result
        step = max(1, BLOCK_VALUES // max(self._widest(), 0 if is_sparse(matrix) else self.input_dim))

        def fill(start: int) -> None:
            block = matrix[start : start + step] if count > step else matrix
            images[start : start + step] = self._map_safely(finite(block, "vectors", np.float32, start), start)

        wave = step * thread_count()
        for first in range(0, count, wave):
            last = min(first + wave, count)
            if count > step:
                with serial_blas():
                    spread(fill, range(first, last, step))
            else:
                fill(first)
            if progress:
                progress("projecting", last, count)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes everything that was drawn to one file, atomically. `projections.load` reads it."""
        archive.write(
            path, [archive.Stage(p.kind, p.input_dim, p.output_dim, p.norm, p._arrays()) for p in self._stages()]
        )

    @abstractmethod
    def _map(self, block: Matrix) -> Floats:
        """The images of finite float32 rows, dense or CSR, which stay unchanged."""

    @abstractmethod
    def _arrays(self) -> dict[str, Array]:
        """Everything random."""

    def _stages(self) -> Sequence["Projection"]:
        return [self]

    def _widest(self) -> int:
        return max(stage.output_dim for stage in self._stages())

    def _map_safely(self, block: Matrix, first_row: int) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            images = self._map(block)
            if np.isfinite(images).all():
                return images
            # A partial sum can overflow although the image fits; scaling by a power of two is exact.
            large = np.flatnonzero(~np.isfinite(images).all(axis=1))
            images[large] = self._map(block[large] * np.float32(2.0**-64)) * np.float32(2.0**64)
        if not (fits := np.isfinite(images).all(axis=1)).all():
            row = first_row + int(np.argmin(fits))
            raise InputError(
                f"vectors: the image of row {row} does not fit float32 (up to 3.4e38); scale the rows down"
            )
        return images


def random_signs(random: np.random.Generator, *shape: int) -> Floats:
    return np.where(random.integers(0, 2, shape, np.bool_), np.float32(1), np.float32(-1))


def _checked_out(out: object, shape: tuple[int, ...], matrix: Matrix) -> Floats:
    if out is None:
        return np.empty(shape, np.float32)
    if not isinstance(out, np.ndarray) or out.shape != shape or out.dtype != np.float32:
        came = f"{out.dtype} of the shape {out.shape}" if isinstance(out, np.ndarray) else shown(out)
        raise InputError(f"out must be a float32 array of the shape {shape}; got {came}")
    if not out.flags.writeable:
        raise InputError('out must be writable; map its file with the mode "w+" or "r+"')
    if np.may_share_memory(out, matrix.data if is_sparse(matrix) else matrix):
        raise InputError("out must not overlap the vectors; give it an array of its own")
    return out
