"""What a search needs from the store."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from nearenough.fields.dense.space import Space
from nearenough.types import Bytes, Id, Ints, Metadata


class Points(Protocol):
    """An immutable run of points: a segment, or recent writes. All its arrays share one order of rows."""

    @property
    def space(self) -> Space: ...

    @property
    def keys(self) -> Ints:
        """A number for each row that depends on its id alone. Equal distances are ordered by it."""
        ...

    def ids(self, rows: Ints) -> list[Id]: ...

    def metadata(self, rows: Ints) -> list[Metadata]: ...


class Part(NamedTuple):
    """The rows of one run that a search may return."""

    points: Points
    mask: Bytes | None  # np.packbits(allowed, bitorder="little"); None allows every row
    size: int  # how many rows are allowed


def allowed_rows(part: Part) -> Ints:
    if part.mask is None:
        return np.arange(part.size)
    return np.flatnonzero(np.unpackbits(part.mask, count=len(part.points.keys), bitorder="little"))


def without(parts: Sequence[Part], number: int, row: int) -> list[Part]:
    """`parts`, less one allowed row of one of them."""
    points, mask, size = parts[number]
    mask = np.full(-(-size // 8), 255, np.uint8) if mask is None else mask.copy()
    mask[row // 8] &= 255 ^ 1 << row % 8
    return [*parts[:number], Part(points, mask, size - 1), *parts[number + 1 :]]
