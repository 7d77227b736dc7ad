"""Rows of varying length in a few arrays: the values of sparse and multi-vector fields."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from nearenough.columns.strings import is_column
from nearenough.types import Allocate, Array, Column, Ints

_COPIED_ROWS = 1024


class Ragged:
    """Row i is array[offsets[i]:offsets[i + 1]], in each of the named arrays. It is a `Column` of itself."""

    __slots__ = ("arrays", "offsets")

    def __init__(self, offsets: Ints, arrays: Mapping[str, Array]) -> None:
        self.offsets = offsets
        self.arrays = arrays

    @classmethod
    def cut(cls, lengths: Sequence[int] | Ints, **arrays: Array) -> "Ragged":
        offsets = np.zeros(len(lengths) + 1, np.int64)
        offsets[1:] = np.cumsum(lengths)
        return cls(offsets, arrays)

    @classmethod
    def concatenate(cls, parts: Sequence["Ragged"]) -> "Ragged":
        arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
        return cls.cut(np.concatenate([part.lengths for part in parts]), **arrays)

    @classmethod
    def copy_of(cls, column: Column, allocate: Allocate) -> "Ragged":
        """Of a column that is not empty. Only a block of it is in memory at a time."""
        blocks = np.array_split(np.arange(len(column)), -(-len(column) // _COPIED_ROWS))
        copy = cls.cut(np.concatenate([column.take(rows).lengths for rows in blocks]))
        copy.arrays = {
            name: allocate(name, (int(copy.offsets[-1]), *array.shape[1:]), array.dtype)
            for name, array in column.take(blocks[0][:1]).arrays.items()
        }
        for rows in blocks:
            for name, array in column.take(rows).arrays.items():
                copy.arrays[name][copy.offsets[rows[0]] : copy.offsets[rows[-1] + 1]] = array
        return copy

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], *names: str) -> "Ragged":
        """The inverse of `to_arrays`. Raises ValueError if the arrays do not fit together."""
        offsets = arrays["offsets"]
        rising = is_column(offsets, np.int64, offsets.size) and offsets[0] == 0 and (offsets[1:] >= offsets[:-1]).all()
        if not rising or any(len(arrays[name]) != offsets[-1] for name in names):
            raise ValueError("the offsets of a field do not fit its values")
        return cls(offsets, {name: arrays[name] for name in names})

    def to_arrays(self) -> dict[str, Array]:
        return {"offsets": self.offsets, **self.arrays}

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice | Ints) -> "Ragged":
        return self.take(np.arange(len(self))[rows] if isinstance(rows, slice) else rows)

    def take(self, rows: Ints) -> "Ragged":
        starts = self.offsets[rows]
        taken = Ragged.cut(lengths := self.offsets[rows + 1] - starts)
        places = np.arange(taken.offsets[-1]) + np.repeat(starts - taken.offsets[:-1], lengths)
        taken.arrays = {name: array[places] for name, array in self.arrays.items()}
        return taken

    def split(self, name: str) -> list[Array]:
        """Each row of one array."""
        return [self.arrays[name][start:end] for start, end in itertools.pairwise(self.offsets.tolist())]
