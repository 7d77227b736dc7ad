"""The points of a view in an order that no write or merge changes: in pages, or as a sample."""

import base64
import binascii
from collections.abc import Sequence

import numpy as np
import xxhash

from nearenough.checks import shown
from nearenough.columns.ids import key_of, scrambled
from nearenough.errors import InputError
from nearenough.fields.schema import Inclusion
from nearenough.filters.column import canonical
from nearenough.filters.conditions import ID
from nearenough.points import Listing, Point
from nearenough.search.ordering import Order
from nearenough.search.select import WHOLE, Select
from nearenough.segments.segment import Leaf
from nearenough.segments.view import Places, View
from nearenough.types import Ints

Position = tuple[int, bytes]  # an id's key, then its spelling

_SALT = 0x2545F4914F6CDD1D  # or the id 0, which scrambles to 0, would be in every sample


def page(view: View, limit: int, cursor: str | None, select: Select, *, include_vectors: Inclusion) -> Listing:
    after = None if cursor is None else _position(cursor)
    candidates: list[tuple[Position, int, int]] = []
    for owner, leaf in enumerate(view.leaves):
        rows = _next_rows(leaf, after, limit + 1)
        positions = zip(leaf.segment.ids.keys[rows].tolist(), leaf.segment.ids.spellings(rows), strict=True)
        found = zip(positions, rows.tolist(), strict=True)
        candidates += [(position, owner, row) for position, row in found if after is None or position > after]
    chosen = sorted(candidates)[:limit]
    points = view.points(_places(chosen), include_vectors=include_vectors, read=select.read)
    return Listing(points, _cursor(chosen[-1][0][1]) if len(candidates) > limit else None)


def ordered_page(
    view: View, order: Order, limit: int, cursor: str | None, select: Select, *, include_vectors: Inclusion
) -> Listing:
    placed = order.first(view, limit + 1, None if cursor is None else order.position(cursor))
    chosen = placed[:limit]
    points = view.points(_places(chosen), include_vectors=include_vectors, read=select.read)
    values = [point.id for point in points] if order.source == ID else [canonical(it.position.value) for it in chosen]
    return Listing(points, order.cursor(chosen[-1].position) if len(placed) > limit else None, values)


def sample(view: View, size: int, seed: int = 0) -> list[Point]:
    """The points whose scrambled keys are least. So neither a merge nor a write of other points draws it anew."""
    drawn: list[tuple[int, int, int]] = []
    for owner, leaf in enumerate(view.leaves):
        rows = leaf.rows()
        hashes = scrambled(leaf.segment.ids.keys[rows] ^ _SALT ^ seed)
        least = np.argpartition(hashes, min(size, len(rows)) - 1)[:size]
        drawn += [(key, owner, row) for key, row in zip(hashes[least].tolist(), rows[least].tolist(), strict=True)]
    return view.points(_places(sorted(drawn)[:size]), include_vectors=True, read=WHOLE.read)


def _places(chosen: Sequence[tuple[object, int, int]]) -> Places:
    return Places(np.array([c[1] for c in chosen], np.int64), np.array([c[2] for c in chosen], np.int64))


def _next_rows(leaf: Leaf, after: Position | None, count: int) -> Ints:
    """The rows with the key of `after`, then `count` more, then those that share the last one's key."""
    keys, order = leaf.segment.ids.keys, leaf.segment.ids.order
    start = 0 if after is None else int(keys.searchsorted(after[0], "left", order))
    count += 0 if after is None else int(keys.searchsorted(after[0], "right", order)) - start
    span = count
    while True:
        rows = order[start : start + span]
        rows = rows[leaf.has(rows)]
        if len(rows) >= count:
            rows = order[start : keys.searchsorted(keys[rows[count - 1]], "right", order)]
            return rows[leaf.has(rows)]
        if start + span >= len(order):
            return rows
        span *= 4


def _cursor(spelling: bytes) -> str:
    return base64.urlsafe_b64encode(xxhash.xxh32_digest(spelling) + spelling).decode().rstrip("=")


def _position(cursor: object) -> Position:
    try:
        spelling = base64.urlsafe_b64decode(f"{cursor}==")[4:]
    except (binascii.Error, ValueError):
        spelling = b""
    if not spelling or _cursor(spelling) != cursor:
        raise InputError(
            f"cursor must be one that a listing gave, or be left out for the first page; got {shown(cursor)}"
        )
    return key_of(spelling), spelling
