"""A column that has an order of its own, or that some rows lack."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from nearenough.columns.strings import is_column
from nearenough.types import Bytes, Column, Ints, Values


class Mapped:
    """A `Column` of `length` rows, of which `rows[i]` has the i-th value of `inner`, and the others have none."""

    def __init__(self, inner: Column, rows: Ints, length: int) -> None:
        self.inner = inner
        self.rows = rows
        self._length = length
        self._last_masks: tuple[Bytes, Bytes] | None = None

    def __len__(self) -> int:
        return self._length

    def check(self) -> None:
        """Raises ValueError unless each value has a row of its own."""
        fits = is_column(self.rows, np.int64, len(self.inner)) and 0 <= self.rows.min() <= self.rows.max() < len(self)
        if not fits or np.count_nonzero(self.places >= 0) != len(self.rows):
            raise ValueError("the rows of a field do not fit its segment")

    @cached_property
    def places(self) -> Ints:
        """The inverse of `rows`, with -1 where a row has no value."""
        places = np.full(self._length, -1)
        places[self.rows] = np.arange(len(self.rows))
        return places

    @cached_property
    def present(self) -> Bytes:
        """The mask of the rows that have a value."""
        return np.packbits(self.places >= 0, bitorder="little")

    def inner_mask(self, mask: Bytes) -> Bytes:
        """A mask of the rows, in the order of `inner`. Most writes leave it as it was, so the last one is kept."""
        last = self._last_masks
        if last is None or not np.array_equal(last[0], mask):
            inner = np.packbits(np.unpackbits(mask, bitorder="little")[self.rows], bitorder="little")
            last = self._last_masks = mask, inner
        return last[1]

    def take(self, rows: Ints) -> Values:
        """Of rows that have a value."""
        return self.inner.take(self.places[rows])


def is_identity(rows: Ints, length: int) -> bool:
    return len(rows) == length and bool((rows[1:] > rows[:-1]).all())


def placed(inner: Column, rows: Ints, length: int) -> Column:
    """`Mapped`, where that makes a difference."""
    return inner if is_identity(rows, length) else Mapped(inner, rows, length)


def with_gaps(column: Column, rows: Ints, unpack: Callable[[Values], Iterable[Any]]) -> list[Any]:
    """The values of some rows, one by one, with None where a row has none."""
    present = column.places[rows] >= 0 if isinstance(column, Mapped) else np.ones(len(rows), np.bool_)
    values = iter(unpack(column.take(rows[present])))
    return [next(values) if has else None for has in present.tolist()]
