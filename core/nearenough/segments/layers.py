"""Leaves as one field sees them: in the field's own order of rows, which is what its searches take and give."""

import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.fields.base import Field, LiveRows
from nearenough.fields.found import Found
from nearenough.filters.masks import packed
from nearenough.segments.patches import Patch
from nearenough.segments.segment import Leaf, Segment
from nearenough.types import Ints

_patch_segments: weakref.WeakKeyDictionary[Patch, Segment] = weakref.WeakKeyDictionary()


class Layers:
    """A leaf has one layer, or none if it lacks the field. In a derived field each patch is one more."""

    def __init__(self, leaves: Sequence[Leaf], field: Field) -> None:
        self.leaves: list[Leaf] = []
        self._origins: list[tuple[int, Ints | None]] = []  # of each: the number of its leaf, and its rows there
        self._direct = True
        for owner, leaf in enumerate(leaves):
            for layer, rows in _layers(leaf, field):
                if layer.size:
                    self._direct &= rows is None and owner == len(self.leaves)
                    self.leaves.append(layer)
                    self._origins.append((owner, rows))
        self.live = [LiveRows(segment.fields[field.number], mask, size) for segment, mask, size, _ in self.leaves]

    def traced_back(self, found: Found) -> Found:
        """What was found in the layers, with the rows and owners of their leaves."""
        if self._direct:
            return found
        layers, rows, owners = found.each_owner, found.rows.copy(), np.zeros(len(found.rows), np.int64)
        for layer, (owner, row_map) in enumerate(self._origins):
            owners[own := layers == layer] = owner
            if row_map is not None:
                rows[own] = row_map[rows[own]]
        return found._replace(rows=rows, owners=owners)


def having(leaf: Leaf, field: Field) -> Leaf:
    """With only the points that have a value in a field."""
    segment, mapped = leaf.segment, leaf.segment.mapped.get(field.number)
    if not field.derived and field.number in segment.fields:
        return leaf.within(mapped.present) if mapped and len(mapped.rows) < len(segment) else leaf
    present = np.zeros(len(segment), np.bool_)
    for layer, rows in _layers(leaf, field):
        own = layer.rows()
        present[own if rows is None else rows[own]] = field.present(layer.segment.fields[field.number])[own]
    return leaf.masked(packed(present))


def _layers(leaf: Leaf, field: Field) -> Iterator[tuple[Leaf, Ints | None]]:
    segment = leaf.segment
    if field.derived:
        for patch in reversed(leaf.metadata.patches):
            layer = Leaf.of(_as_segment(patch, segment).with_derived(field))
            yield layer.masked(packed(leaf.has(patch.rows))), patch.rows
            leaf = leaf.without(patch.rows)
        yield leaf._replace(segment=segment.with_derived(field)), None
    elif mapped := segment.mapped.get(field.number):
        layer = Leaf.of(segment.in_order_of(field.number))
        yield (layer if leaf.mask is None else layer.masked(mapped.inner_mask(leaf.mask))), mapped.rows
    elif field.number in segment.fields:
        yield leaf, None


def _as_segment(patch: Patch, patched: Segment) -> Segment:
    if patch not in _patch_segments:
        _patch_segments[patch] = Segment({}, Ids(patched.ids.keys[patch.rows]), patch.documents)
    return _patch_segments[patch]
