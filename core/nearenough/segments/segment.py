"""A segment is immutable points that can be searched. A leaf is a segment as one view sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearenough.columns import batch as batches
from nearenough.columns.batch import Batch, Selection
from nearenough.columns.ids import Ids
from nearenough.columns.strings import Strings
from nearenough.fields.base import FieldIndex
from nearenough.fields.schema import Schema
from nearenough.segments.patches import MetadataColumn
from nearenough.storage.arrays import Entry
from nearenough.types import Bytes, Ints


@dataclass(frozen=True)
class Identity:
    """What a manifest says of a segment."""

    name: str
    shard: int
    files: Mapping[str, Entry]  # by array; empty for an index in memory
    tokens: Mapping[str, str] = field(default_factory=dict)  # for the arrays added later: what names their files


class Segment:
    """Ids, metadata and an index for each field, all in one order of rows.

    A segment of *recent* writes has no identity: it is kept in the commits, belongs to no shard, and is scanned.
    """

    def __init__(
        self, fields: Sequence[FieldIndex], ids: Ids, metadata: Strings, identity: Identity | None = None
    ) -> None:
        if {len(metadata), *map(len, fields)} != {len(ids)}:
            raise ValueError("a segment must have as many ids as vectors")
        self.fields = fields
        self.ids = ids
        self.metadata = MetadataColumn(metadata)
        self.identity = identity

    @classmethod
    def recent(cls, schema: Schema, sources: Sequence[Selection]) -> "Segment":
        """A copy of the chosen points."""
        fields = [field.flat(batches.column_of(sources, field.number)) for field in schema.fields]
        return cls(fields, *batches.ids_and_metadata(sources))

    def __len__(self) -> int:
        return len(self.ids)


class Leaf(NamedTuple):
    """A segment's live rows, or those of them that pass a filter, with their metadata as it has been patched."""

    segment: Segment
    mask: Bytes | None  # np.packbits(live, bitorder="little"); None if all rows are live
    size: int  # how many are
    metadata: MetadataColumn

    @classmethod
    def of(cls, segment: Segment) -> "Leaf":
        return cls(segment, None, len(segment), segment.metadata)

    def masked(self, mask: Bytes) -> "Leaf":
        """With this mask in place of its own."""
        words = len(mask) // 8 * 8
        size = int(np.bitwise_count(mask[:words].view(np.uint64)).sum()) + int.from_bytes(mask[words:].data).bit_count()
        return Leaf(self.segment, None if size == len(self.segment) else mask, size, self.metadata)

    def within(self, mask: Bytes) -> "Leaf":
        return self.masked(mask if self.mask is None else mask & self.mask)

    def without(self, rows: Ints) -> "Leaf":
        if not len(rows):
            return self
        if self.mask is None:
            mask = np.full((len(self.segment) + 7) // 8, 255, np.uint8)
            mask[-1] >>= -len(self.segment) % 8
        else:
            mask = self.mask.copy()
        np.bitwise_and.at(mask, rows >> 3, ~(1 << (rows & 7)).astype(np.uint8))
        return self.masked(mask)

    def rows(self) -> Ints:
        if self.mask is None:
            return np.arange(len(self.segment))
        return np.flatnonzero(np.unpackbits(self.mask, bitorder="little").view(np.bool_))

    def selection(self) -> Selection:
        return Selection(Batch(self.segment.fields, self.segment.ids, self.metadata), self.rows())

    def has(self, rows: Ints) -> NDArray[np.bool_]:
        if self.mask is None:
            return np.ones(len(rows), np.bool_)
        return np.asarray(self.mask[rows >> 3] >> (rows & 7) & 1, np.bool_)

    def find(self, ids: Ids) -> tuple[Ints, Ints]:
        """The rows of `ids` that are live here, and their rows here."""
        asked, rows = self.segment.ids.find(ids)
        if self.mask is None or not len(rows):
            return asked, rows
        live = self.has(rows)
        return asked[live], rows[live]
