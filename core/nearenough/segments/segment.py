"""Points side by side in arrays: a `Batch` as it comes in, a `Run` as it is searched, and the masks over a run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearenough.columns.ids import Ids
from nearenough.columns.metadata import read_metadata
from nearenough.columns.strings import Strings, gather, in_memory
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from nearenough.filters.postings import MetadataIndex
from nearenough.storage.arrays import Entry
from nearenough.types import Allocate, Array, Bytes, Floats, Id, Ints, Metadata, Rows


class Batch(NamedTuple):
    """Checked points."""

    vectors: Rows
    ids: Ids
    documents: Strings  # the metadata


class Selection(NamedTuple):
    """Some rows of a batch. No id comes twice."""

    batch: Batch
    rows: Ints


class Identity(NamedTuple):
    """What makes a run a segment."""

    name: str
    shard: int
    files: Mapping[str, Entry]  # by array; empty for an index in memory


class Run:
    """Immutable points that can be searched: a segment, or recent writes. It is the search's `Points`."""

    def __init__(self, space: Space, ids: Ids, documents: Strings, segment: Identity | None = None) -> None:
        if not len(space) == len(ids) == len(documents):
            raise ValueError("a run must have as many ids as vectors")
        self.space = space
        self.keys = ids.keys
        self.batch = Batch(space, ids, documents)
        self.segment = segment
        self.columns = MetadataIndex(documents)

    @classmethod
    def recent(cls, config: Config, sources: Sequence[Selection]) -> "Run":
        """A copy of the chosen points, to be scanned exactly."""
        vectors = [batch.vectors.take(rows) for batch, rows in sources]
        joined = vectors[0] if len(vectors) == 1 else np.concatenate(vectors)
        return cls(Space.flat(config, joined), *labels(sources))

    def __len__(self) -> int:
        return len(self.keys)

    def ids(self, rows: Ints) -> list[Id]:
        return self.batch.ids.read(rows)

    def metadata(self, rows: Ints) -> list[Metadata]:
        return read_metadata(self.batch.documents, rows)

    def label_arrays(self) -> dict[str, Array]:
        return self.batch.ids.to_arrays() | self.batch.documents.to_arrays("metadata")


class Live(NamedTuple):
    """A run, and those of its rows that count: the ones not deleted, or of these the ones that pass a filter."""

    run: Run
    mask: Bytes | None  # np.packbits(counts, bitorder="little"); None if all do
    size: int

    @classmethod
    def whole(cls, run: Run) -> "Live":
        return cls(run, None, len(run))

    @classmethod
    def masked(cls, run: Run, mask: Bytes) -> "Live":
        words = len(mask) // 8 * 8
        size = int(np.bitwise_count(mask[:words].view(np.uint64)).sum()) + int.from_bytes(mask[words:].data).bit_count()
        return cls(run, None if size == len(run) else mask, size)

    def rows(self) -> Ints:
        if self.mask is None:
            return np.arange(len(self.run))
        return np.flatnonzero(np.unpackbits(self.mask, bitorder="little").view(np.bool_))

    def selection(self) -> Selection:
        return Selection(self.run.batch, self.rows())

    def has(self, rows: Ints) -> NDArray[np.bool_]:
        if self.mask is None:
            return np.ones(len(rows), np.bool_)
        return np.asarray(self.mask[rows >> 3] >> (rows & 7) & 1, np.bool_)

    def find(self, ids: Ids) -> tuple[Ints, Ints]:
        """The rows of `ids` that count here, and their rows here."""
        asked, rows = self.run.batch.ids.find(ids)
        if self.mask is None or not len(rows):
            return asked, rows
        counted = self.has(rows)
        return asked[counted], rows[counted]

    def within(self, mask: Bytes) -> "Live":
        return Live.masked(self.run, mask if self.mask is None else mask & self.mask)

    def without(self, rows: Ints) -> "Live":
        if not len(rows):
            return self
        if self.mask is None:
            mask = np.full((len(self.run) + 7) // 8, 255, np.uint8)
            mask[-1] >>= -len(self.run) % 8
        else:
            mask = self.mask.copy()
        np.bitwise_and.at(mask, rows >> 3, ~(1 << (rows & 7)).astype(np.uint8))
        return Live.masked(self.run, mask)


class Joined:
    """The `Rows` of several selections, one after another."""

    def __init__(self, sources: Sequence[Selection], dimension: int) -> None:
        self._sources = sources
        self._dimension = dimension
        self._starts = np.cumsum([0, *(len(rows) for _, rows in sources)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def take(self, rows: Ints) -> Floats:
        if len(self._sources) == 1:
            return self._sources[0].batch.vectors.take(self._sources[0].rows[rows])
        owners = self._starts.searchsorted(rows, "right") - 1
        vectors = np.empty((len(rows), self._dimension), np.float32)
        for owner in np.flatnonzero(np.bincount(owners)).tolist():
            batch, chosen = self._sources[owner]
            places = np.flatnonzero(owners == owner)
            vectors[places] = batch.vectors.take(chosen[rows[places] - self._starts[owner]])
        return vectors


def labels(
    sources: Sequence[Selection], order: Ints | None = None, allocate: Allocate = in_memory
) -> tuple[Ids, Strings]:
    """The ids and the metadata of several selections, one after another, then put in `order`."""
    keys = np.concatenate([batch.ids.keys[rows] for batch, rows in sources])
    texts = gather([(batch.ids.texts, rows) for batch, rows in sources], order, "ids", allocate)
    documents = gather([(batch.documents, rows) for batch, rows in sources], order, "metadata", allocate)
    return Ids(keys if order is None else keys[order], texts), documents


def stored_labels(arrays: Mapping[str, Array]) -> tuple[Ids, Strings]:
    """The inverse of `Run.label_arrays`."""
    ids = Ids.from_arrays(arrays)
    return ids, Strings.from_arrays(arrays, "metadata", len(ids))
