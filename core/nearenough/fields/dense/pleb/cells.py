"""The hash table of grid cells.

Nested grids cover the head, centred on the mean; each level halves the side. A crowded cell is halved along the axis
that parts its points best, at the coarsest grid line that runs between them. So only occupied cells exist, and each
point lies in one undivided cell. Those are the *pages*. A cell's key hashes the levels and integer coordinates of the
lines that bound it, and a query's ball descends from the root by looking up the keys of the halves that it meets.
"""

from dataclasses import dataclass

import numpy as np

from nearenough import kernels
from nearenough.kernels.layout import ROOT_KEY, half_key
from nearenough.kernels.protocol import BLOCK, MAX_PAGE
from nearenough.types import Array, Floats, Ints

MIN_CELL_POINTS = 32  # points; no smaller cell is worth halving


@dataclass(frozen=True)
class Cells:
    order: Ints  # the points, page by page
    page_rows: Ints  # where each page starts in that order, and where the last ends
    page_cells: Ints  # each page's cell
    keys: Array
    records: Array  # int32 [cell, (axis or -1, the bits of the float32 cut, first page, end page)]
    boxes: Floats  # [cell, (low, high), axis]

    def arrays(self) -> dict[str, Array]:
        slot_keys, slot_cells = _hash_table(self.keys)
        return {
            "page_rows": self.page_rows,
            "cells": self.records,
            "cell_boxes": self.boxes,
            "slot_keys": slot_keys,
            "slot_cells": slot_cells,
        }

    def page_boxes(self, heads: Floats) -> Floats:
        """[group, axis, (low, high, centre), BLOCK], for one vector pass over all pages. `heads` is in `order`."""
        pages, axes = len(self.page_cells), heads.shape[1]
        boxes = np.zeros((-(-pages // BLOCK) * BLOCK, 3, axes), np.float32)
        boxes[:pages, :2] = self.boxes[self.page_cells]
        for page, (start, stop) in enumerate(zip(self.page_rows[:-1], self.page_rows[1:], strict=True)):
            boxes[page, 2] = np.full(stop - start, 1 / (stop - start), np.float32) @ heads[start:stop]
        return boxes.reshape(-1, BLOCK, 3, axes).transpose(0, 3, 2, 1)


def divide(heads: Floats, crowd: int) -> Cells:
    """Halves cells until none has more than `crowd` distinct heads. Sorts `heads` into the order of the pages."""
    order = np.arange(len(heads), dtype=np.int64)
    keys: list[int] = []
    page_rows: list[int] = []
    boxes, records, page_cells = [], [], []
    waiting = [(ROOT_KEY, 0, len(heads))]
    while waiting:
        key, start, stop = waiting.pop()
        box, axis, cut, middle = kernels.backend.halve(heads, order, start, stop, crowd)
        if axis < 0 and stop - start > MIN_CELL_POINTS and _has_outlier(heads[start:stop], box):
            box, axis, cut, middle = kernels.backend.halve(heads, order, start, stop, MIN_CELL_POINTS)
        line, first_page = int(np.float32(cut).view(np.uint32)) if axis >= 0 else 0, len(page_rows)
        if axis >= 0:
            waiting += [(half_key(key, axis, line, 1), middle, stop), (half_key(key, axis, line, 0), start, middle)]
        else:  # identical heads cannot be parted, so their cell may fill several pages
            page_rows += range(start, stop, MAX_PAGE)
            page_cells += [len(keys)] * (len(page_rows) - first_page)
        keys.append(key)
        boxes.append(box)
        records.append((axis, line, first_page, len(page_rows)))
    return Cells(
        order=order,
        page_rows=np.array([*page_rows, len(heads)], np.int64),
        page_cells=np.array(page_cells, np.int64),
        keys=np.array(keys, np.uint64),
        records=np.array(records, np.int64).astype(np.int32),
        boxes=np.frombuffer(b"".join(boxes), np.float32).reshape(len(keys), 2, -1),
    )


def _has_outlier(heads: Floats, box: bytes) -> bool:
    """One far point would drag a page's centre away from all the others, and blur their sketches."""
    low, high = np.frombuffer(box, np.float32).reshape(2, -1)
    steps = np.abs(np.diff(heads[:: len(heads) // 16], axis=0)).max(axis=1)
    return bool((high - low).max() > 256 * np.sort(steps)[len(steps) // 2] > 0)


def _hash_table(keys: Array) -> tuple[Array, Array]:
    """Open addressing with linear probing, at most half full."""
    if len(np.unique(keys)) < len(keys):  # about cells^2 / 2^65; it would hide a cell, so it is never let pass
        raise ArithmeticError("two grid cells have the same key: build again with another seed")
    size = 2 << (len(keys) - 1).bit_length()
    slot_keys, slot_cells = np.zeros(size, np.uint64), np.full(size, -1, np.int32)
    cells, slots = np.arange(len(keys)), (keys % np.uint64(size)).astype(np.int64)
    while len(cells):
        free = slot_cells[slots] < 0
        slot_cells[slots[free]] = cells[free]
        homeless = slot_cells[slots] != cells
        cells, slots = cells[homeless], (slots[homeless] + 1) % size
    slot_keys[slot_cells >= 0] = keys[slot_cells[slot_cells >= 0]]
    return slot_keys, slot_cells
