"""A segment is immutable points that can be searched. A leaf is a segment as one view sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearenough.columns import batch as batches
from nearenough.columns.batch import Batch, Selection
from nearenough.columns.ids import Ids
from nearenough.columns.mapped import Mapped, is_identity, with_gaps
from nearenough.columns.strings import Strings
from nearenough.fields.base import Field, FieldIndex
from nearenough.fields.schema import Schema
from nearenough.segments.patches import MetadataColumn
from nearenough.storage.arrays import Entry
from nearenough.types import Bytes, Column, Ints


@dataclass(frozen=True)
class Identity:
    """What a manifest says of a segment."""

    name: str
    shard: int
    files: Mapping[str, Entry]  # by array; empty for an index in memory
    tokens: Mapping[str, str] = field(default_factory=dict)  # for the arrays added later: what names their files


class Segment:
    """Ids and metadata in one order of rows, and an index for each field that any of its points has.

    A field that keeps another order, or that some points lack, has a *row map*: the segment's row for each of its own.
    A segment of *recent* writes has no identity: it is kept in the commits, belongs to no shard, and is scanned.
    """

    def __init__(
        self,
        fields: Mapping[int, FieldIndex],
        ids: Ids,
        metadata: Strings,
        identity: Identity | None = None,
        row_maps: Mapping[int, Ints] = {},
    ) -> None:
        self.fields = fields  # by number
        self.mapped = {number: Mapped(fields[number], rows, len(ids)) for number, rows in row_maps.items()}
        self.columns: Mapping[int, Column] = {**fields, **self.mapped}  # in the segment's order
        if {len(metadata), *map(len, self.columns.values())} != {len(ids)}:
            raise ValueError("a segment must have as many ids as vectors")
        for mapped in self.mapped.values():
            mapped.check()
        self.ids = ids
        self.metadata = MetadataColumn(metadata)
        self.identity = identity
        self.verified = False  # its vectors have been compared with their checksums
        self._alone: dict[int, Segment] = {}

    @classmethod
    def recent(cls, schema: Schema, sources: Sequence[Selection]) -> "Segment":
        """A copy of the chosen points."""
        ids, metadata = batches.ids_and_metadata(sources)
        fields, row_maps = {}, {}
        for own in schema.valued:
            column, rows = batches.column_of(sources, own.number)
            if len(rows):
                fields[own.number] = own.flat(column.whole())
                if not is_identity(rows, len(ids)):
                    row_maps[own.number] = rows
        return cls(fields, ids, metadata, None, row_maps)

    def __len__(self) -> int:
        return len(self.ids)

    def values(self, field: Field, rows: Ints) -> list[Any]:
        """As a user would give them, with None where a point has none."""
        column = self.columns.get(field.number)
        return [None] * len(rows) if column is None else with_gaps(column, rows, field.unpacked)

    def in_order_of(self, field: int) -> "Segment":
        """As much of a segment as a search of one field takes, with the rows of that field."""
        if (mapped := self.mapped.get(field)) is None:
            return self
        return self._alone.get(field) or self._keep(field, self.fields[field], self.ids.keys[mapped.rows])

    def stores(self, field: Field) -> bool:
        """Whether it has an index of a field that can be used."""
        return field.number in self.fields and not field.is_outdated(self.fields[field.number])

    @property
    def has_analysed(self) -> bool:
        """Whether a search has had to index a derived field."""
        return not self._alone.keys() <= self.fields.keys()

    def with_derived(self, field: Field) -> "Segment":
        """As `in_order_of`, for a derived field. Where that is not stored, as in recent segments, it is indexed now."""
        if self.stores(field):
            return self
        return self._alone.get(field.number) or self._keep(
            field.number, field.flat(self.metadata.stored), self.ids.keys
        )

    def _keep(self, field: int, index: FieldIndex, keys: Ints) -> "Segment":
        alone = self._alone[field] = Segment({field: index}, Ids(keys), Strings.blank(len(keys)), self.identity)
        return alone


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

    @property
    def points(self) -> Batch:
        """Those of all rows, live or not."""
        return Batch(self.segment.columns, self.segment.ids, self.metadata)

    def selection(self) -> Selection:
        return Selection(self.points, self.rows())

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
