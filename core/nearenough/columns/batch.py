"""Checked points, side by side in columns, and how rows of several batches are put together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.columns.strings import StringRows, Strings, gather, in_memory
from nearenough.types import Allocate, Array, Floats, Ints, Rows


class Batch(NamedTuple):
    columns: Sequence[Rows]  # by the number of their field
    ids: Ids
    metadata: StringRows


class Selection(NamedTuple):
    """Some rows of a batch. No id comes twice."""

    batch: Batch
    rows: Ints


def column_of(sources: Sequence[Selection], field: int) -> list[tuple[Rows, Ints]]:
    return [(batch.columns[field], rows) for batch, rows in sources]


class JoinedRows:
    """The chosen rows of several columns of vectors, one after another. Nothing is copied before `take`."""

    def __init__(self, sources: Sequence[tuple[Rows, Ints]], dimension: int) -> None:
        self._sources = sources
        self._dimension = dimension
        self._starts = np.cumsum([0, *(len(rows) for _, rows in sources)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def take(self, rows: Ints) -> Floats:
        if len(self._sources) == 1:
            column, chosen = self._sources[0]
            return column.take(chosen[rows])
        owners = self._starts.searchsorted(rows, "right") - 1
        vectors = np.empty((len(rows), self._dimension), np.float32)
        for owner in np.flatnonzero(np.bincount(owners)).tolist():
            column, chosen = self._sources[owner]
            places = np.flatnonzero(owners == owner)
            vectors[places] = column.take(chosen[rows[places] - self._starts[owner]])
        return vectors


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
