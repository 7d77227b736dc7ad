"""Checked points, side by side in columns, and how rows of several batches are put together."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.columns.mapped import Mapped
from nearenough.columns.ragged import Ragged
from nearenough.columns.strings import StringRows, Strings, gather, in_memory
from nearenough.types import Allocate, Array, Column, Ints, Values


class Batch(NamedTuple):
    columns: Mapping[int, Column]  # by the number of their field. One that no point has is left out
    ids: Ids
    metadata: StringRows


class Selection(NamedTuple):
    """Some rows of a batch. No id comes twice."""

    batch: Batch
    rows: Ints


class Joined:
    """The chosen rows of several columns, one after another. Nothing is copied before `take`."""

    def __init__(self, sources: Sequence[tuple[Column, Ints]]) -> None:
        self.sources = sources
        self._starts = [0, *itertools.accumulate(len(rows) for _, rows in sources)]

    def __len__(self) -> int:
        return self._starts[-1]

    def whole(self) -> Values:
        return concatenated([column.take(rows) for column, rows in self.sources])

    def take(self, rows: Ints) -> Values:
        if len(self.sources) == 1 or not len(rows):
            column, chosen = self.sources[0]
            return column.take(chosen[rows])
        owners, blocks = np.searchsorted(self._starts, rows, "right") - 1, []
        for owner in np.flatnonzero(np.bincount(owners)).tolist():
            column, chosen = self.sources[owner]
            blocks.append(column.take(chosen[rows[owners == owner] - self._starts[owner]]))
        return blocks[0] if len(blocks) == 1 else concatenated(blocks)[owners.argsort(kind="stable").argsort()]


def concatenated(blocks: Sequence[Values]) -> Values:
    match blocks:
        case [only]:
            return only
        case [Ragged(), *_]:
            return Ragged.concatenate(blocks)
        case [list(), *_]:
            return list(itertools.chain.from_iterable(blocks))
    return np.concatenate(blocks)


def column_of(sources: Sequence[Selection], field: int) -> tuple[Joined, Ints]:
    """The values that some points have in a field, and the place of each one's point among all of those points."""
    parts, places, start = [], [np.empty(0, np.int64)], 0
    for batch, rows in sources:
        column, own = batch.columns.get(field), np.arange(start, start := start + len(rows))
        if isinstance(column, Mapped):
            rows = column.places[rows]
            column = column.inner
            rows, own = rows[rows >= 0], own[rows >= 0]
        if column is not None and len(rows):
            parts.append((column, rows))
            places.append(own)
    return Joined(parts), np.concatenate(places)


def ids_and_metadata(
    sources: Sequence[Selection], order: Ints | None = None, allocate: Allocate = in_memory
) -> tuple[Ids, Strings]:
    """Those of several selections, one after another, then put in `order`."""
    keys = np.concatenate([batch.ids.keys[rows] for batch, rows in sources])
    texts = gather([(batch.ids.texts, rows) for batch, rows in sources], order, "ids", allocate)
    metadata = gather([(batch.metadata, rows) for batch, rows in sources], order, "metadata", allocate)
    return Ids(keys if order is None else keys[order], texts), metadata


def to_arrays(ids: Ids, metadata: Strings) -> dict[str, Array]:
    return ids.to_arrays() | metadata.to_arrays("metadata")


def from_arrays(arrays: Mapping[str, Array]) -> tuple[Ids, Strings]:
    """The inverse of `to_arrays`. Raises ValueError if the arrays do not fit together."""
    ids = Ids.from_arrays(arrays)
    return ids, Strings.from_arrays(arrays, "metadata", len(ids))
