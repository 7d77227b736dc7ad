"""A segment's metadata, and the patches that lie over it, after Lucene's updates of doc values.

A patch holds the whole new metadata of some rows, so changing metadata touches neither a vector nor the stored column
and its posting lists. The merger folds large patches into a new column.
"""

from collections.abc import Sequence

import numpy as np

from nearenough.columns.strings import Spans, Strings, gather
from nearenough.filters import Condition
from nearenough.filters.postings import MetadataIndex
from nearenough.types import Bytes, Ints

_ABSORBED = 4  # a new patch takes in earlier ones of up to this many times its size, so there are O(log n) of them


class Patch:
    def __init__(self, rows: Ints, documents: Strings) -> None:
        self.rows = rows  # rising
        self.documents = documents
        self.index = MetadataIndex(documents)


class MetadataColumn:
    """Immutable `StringRows`, in which a row reads as the last patch that has it, or else as it is stored."""

    def __init__(self, stored: Strings, index: MetadataIndex | None = None, patches: tuple[Patch, ...] = ()) -> None:
        self.stored = stored
        self.index = MetadataIndex(stored) if index is None else index
        self.patches = patches

    def __len__(self) -> int:
        return len(self.stored)

    def __bool__(self) -> bool:
        return bool(self.patches or self.stored)

    @property
    def patch_bytes(self) -> int:
        """As a manifest stores the patches: a row and an offset with each document."""
        return sum(len(patch.documents.data) + 16 * len(patch.rows) for patch in self.patches)

    def lengths(self, rows: Ints) -> Ints:
        spans = self.spans(rows)
        return spans.ends - spans.starts

    def read(self, rows: Ints) -> list[bytes]:
        if not self.patches:
            return self.stored.read(rows)
        buffers, *columns = self.spans(rows)
        located = zip(*(column.tolist() for column in columns), strict=True)
        return [buffers[owner][start:end].tobytes() for owner, start, end in located]

    def spans(self, rows: Ints) -> Spans:
        buffers, owners, starts, ends = self.stored.spans(rows)
        for patch in self.patches:
            places = patch.rows.searchsorted(rows).clip(max=len(patch.rows) - 1)
            patched = patch.rows[places] == rows
            places, offsets = places[patched], patch.documents.offsets
            owners[patched], starts[patched], ends[patched] = len(buffers), offsets[places], offsets[places + 1]
            buffers.append(patch.documents.data)
        return Spans(buffers, owners, starts, ends)

    def matches(self, condition: Condition) -> Bytes:
        """The mask of the rows that pass a filter."""
        mask = self.index.matches(condition)
        if not self.patches:
            return mask
        passing = np.unpackbits(mask, bitorder="little")
        for patch in self.patches:
            passing[patch.rows] = np.unpackbits(
                patch.index.matches(condition), count=len(patch.rows), bitorder="little"
            )
        return np.packbits(passing, bitorder="little")

    def patched(self, rows: Ints, documents: Strings) -> "MetadataColumn":
        """With these documents for these distinct rows."""
        if not len(rows):
            return self
        order = np.argsort(rows)
        kept, absorbed = list(self.patches), [Patch(rows[order], documents.take(order))]
        while kept and len(kept[-1].rows) <= _ABSORBED * sum(len(patch.rows) for patch in absorbed):
            absorbed.insert(0, kept.pop())
        return self.under((*kept, self._combined(absorbed)))

    def under(self, patches: tuple[Patch, ...]) -> "MetadataColumn":
        """The stored column, under other patches."""
        return MetadataColumn(self.stored, self.index, patches)

    def _combined(self, patches: Sequence[Patch]) -> Patch:
        """One patch that does what these do in turn."""
        if len(patches) == 1:
            return patches[0]
        rows = np.unique(np.concatenate([patch.rows for patch in patches]))
        return Patch(rows, gather([(self.under(tuple(patches)), rows)]))

    def patches_since(self, earlier: "MetadataColumn") -> tuple[Patch, ...]:
        """Those that lead from an earlier state of this column to this one. They may repeat what that had."""
        return tuple(patch for patch in self.patches if patch not in earlier.patches)
