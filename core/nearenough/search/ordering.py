"""The option `order_by`: the points of a view by their values at a path, or by their ids."""

import base64
import bisect
import json
import numbers
import re
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xxhash

from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.columns.ids import Ids, key_of
from nearenough.errors import InputError
from nearenough.filters.column import ORDERED_KINDS, Flags, Postings
from nearenough.filters.conditions import ID, Source
from nearenough.filters.dates import checked_instant, is_date
from nearenough.filters.operators import checked_value
from nearenough.filters.paths import checked_path
from nearenough.search.parts import Part, parts
from nearenough.segments.segment import Leaf
from nearenough.segments.view import View
from nearenough.types import Ints

_TYPES = ((int, float), (str,), (bool,), (type(None),))  # of the values in each tier
_NO_VALUE = len(ORDERED_KINDS)  # the last tier
_INTEGER = re.compile(r"0|-?[1-9][0-9]*")

_id_orders: weakref.WeakKeyDictionary[Ids, Ints] = weakref.WeakKeyDictionary()


class Position(NamedTuple):
    tier: int  # numbers, strings, booleans, no value
    value: Any
    key: int  # of the id. With its spelling, it orders the points of one value
    spelling: bytes


class Placed(NamedTuple):
    position: Position
    owner: int
    row: int


@dataclass(frozen=True)
class Order:
    source: Source
    falling: bool
    start: tuple[int, Any] | None  # a tier and a value

    @classmethod
    def checked(cls, order_by: object, start: object = None) -> "Order | None":
        if order_by is None:
            if start is not None:
                raise InputError('start needs an order_by, such as "year" or "$id"')
            return None
        if not isinstance(order_by, str) or not (name := order_by.removeprefix("-")):
            raise InputError(
                f'order_by must be such as "year", "-year", "$date(added)" or "$id"; got {shown(order_by)}'
            )
        if name == ID.path:
            source = ID
        elif dated := re.fullmatch(r"\$date\((.+)\)", name, re.DOTALL):
            source = Source(checked_path("order_by", dated[1]), "dates")
        else:
            source = Source(checked_path("order_by", name))
        return cls(source, name != order_by, None if start is None else _checked_start(source, start))

    def first(self, view: View, count: int, after: Position | None = None) -> list[Placed]:
        count = min(count, view.count)
        if self.source == ID:
            found = [it for owner, leaf in enumerate(view.leaves) for it in self._by_id(owner, leaf, count, after)]
            return sorted(found, reverse=self.falling)[:count]
        found = [it for part in parts(view, self.source) for it in _Walk(self, view, part, after).first(count)]
        found.sort(key=lambda it: it.position[2:])
        sign = -1 if self.falling else 1  # the tiers keep their order, and so do the points of one value
        found.sort(key=lambda it: (sign * it.position.tier, it.position.value), reverse=self.falling)
        return found[:count]

    def cursor(self, position: Position) -> str:
        text = json.dumps([position.tier, position.value, position.spelling.decode()]).encode()
        return base64.urlsafe_b64encode(xxhash.xxh32_digest(ascii(self).encode() + text) + text).decode().rstrip("=")

    def position(self, cursor: object) -> Position:
        with suppress(ValueError, TypeError, IndexError, AttributeError, RecursionError):
            tier, value, spelling = json.loads(base64.urlsafe_b64decode(f"{cursor}==")[4:])
            position = Position(tier, value, key_of(spelling.encode()), spelling.encode())
            if tier >= 0 and type(value) in _TYPES[tier] and self.cursor(position) == cursor:
                return position
        raise InputError(
            "cursor must be one that a listing with the same order_by and start gave, "
            f"or be left out for the first page; got {shown(cursor)}"
        )

    def _by_id(self, owner: int, leaf: Leaf, count: int, after: Position | None) -> list[Placed]:
        ids, rows = leaf.segment.ids, _id_order(leaf.segment.ids)
        if bound := after[:2] if after else self.start:
            cut = bisect.bisect_left if self.falling == bool(after) else bisect.bisect_right
            at = cut(rows, bound, key=lambda row: _id_value(ids.read(np.array([row]))[0]))
            rows = rows[:at] if self.falling else rows[at:]
        rows, span = rows[::-1] if self.falling else rows, count
        while len(chosen := rows[:span][leaf.has(rows[:span])][:count]) < count and span < len(rows):
            span *= 4
        return _placed(owner, ids, chosen, [_id_value(id) for id in ids.read(chosen)])


class _Walk:
    """Goes through the posting lists of one part. A row leaves the flags at its first value, which places it."""

    def __init__(self, order: Order, view: View, part: Part, after: Position | None) -> None:
        self._order, self._part, self._after = order, part, after
        self._ids = view.leaves[part.owner].segment.ids
        self._flags: Flags = part.flags

    def first(self, count: int) -> Iterator[Placed]:
        """The first `count` after the cursor, in no order. Points that share a key with the last may come too."""
        start, column = self._order.start, self._part.column
        for tier, kind in enumerate(ORDERED_KINDS):
            if column and (postings := column.postings.get(kind)) and (start is None or start[0] == tier):
                ranks, rows = self._next(tier, postings, count)
                yield from self._placed(rows, [(tier, postings.values[rank]) for rank in ranks.tolist()])
                if (count := count - len(rows)) <= 0:
                    return
        if start is None:
            rows = np.flatnonzero(self._flags)
            if self._after and self._after.tier == _NO_VALUE:
                rows = rows[self._is_later(rows)]
            rows = self._least(rows, count)
            yield from self._placed(rows, [(_NO_VALUE, None)] * len(rows))

    def _next(self, tier: int, postings: Postings, count: int) -> tuple[Ints, Ints]:
        """The rows of one tier, with the ranks of their values."""
        ranks, after = range(len(postings.values)), self._after
        ranks = ranks[::-1] if self._order.falling else ranks
        begin = self._before(postings, self._order.start[1]) if self._order.start else 0
        at = begin
        if after and after.tier >= tier:
            at = max(begin, self._before(postings, after.value)) if after.tier == tier else len(ranks)
            self._pass(postings, ranks[begin:at])
        found, step = [(np.empty(0, np.int64), np.empty(0, np.int64))], 1
        while count > 0 and (window := ranks[at : at + step]):
            checkpoint()
            found.append(self._take(tier, postings, window, count))
            at, step, count = at + step, 4 * step, count - len(found[-1][1])
        return np.concatenate([own for own, _ in found]), np.concatenate([own for _, own in found])

    def _take(self, tier: int, postings: Postings, window: range, count: int) -> tuple[Ints, Ints]:
        low, high = sorted((window[0], window[-1]))
        rows = postings.rows[postings.starts[low] : postings.starts[high + 1]].astype(np.int64)[:: window.step]
        ranks = np.arange(low, high + 1).repeat(np.diff(postings.starts[low : high + 2]))[:: window.step]
        kept = np.flatnonzero(self._flags[rows])
        if postings.repeats:
            kept = kept[np.sort(np.unique(rows[kept], return_index=True)[1])]
        self._flags[rows] = False
        ranks, rows = ranks[kept], rows[kept]
        if self._after and self._after[:2] == (tier, postings.values[window[0]]):  # then the window has one value
            ranks, rows = ranks[later := self._is_later(rows)], rows[later]
        if len(rows) <= count:
            return ranks, rows
        tied = np.flatnonzero(ranks == ranks[count - 1])
        last = self._least(rows[tied], count - int(tied[0]))
        return ranks[: tied[0] + len(last)], np.concatenate([rows[: tied[0]], last])

    def _before(self, postings: Postings, value: Any) -> int:
        """How many values come before this one."""
        if self._order.falling:
            return len(postings.values) - bisect.bisect_right(postings.values, value)
        return bisect.bisect_left(postings.values, value)

    def _pass(self, postings: Postings, ranks: range) -> None:
        if ranks:
            passed = np.zeros_like(self._flags)
            postings.mark_range(passed, min(ranks[0], ranks[-1]), max(ranks[0], ranks[-1]) + 1)
            self._flags &= ~passed

    def _is_later(self, rows: Ints) -> Flags:
        """Than the cursor, for rows that have its value."""
        assert self._after
        keys = self._ids.keys[rows := self._in_leaf(rows)]
        later, same = keys > self._after.key, np.flatnonzero(keys == self._after.key)
        later[same] = [spelling > self._after.spelling for spelling in self._ids.spellings(rows[same])]
        return later

    def _least(self, rows: Ints, count: int) -> Ints:
        keys = self._ids.keys[self._in_leaf(rows)]
        return rows if len(rows) <= count else rows[keys <= np.partition(keys, count - 1)[count - 1]]

    def _in_leaf(self, rows: Ints) -> Ints:
        return rows if self._part.rows is None else self._part.rows[rows]

    def _placed(self, rows: Ints, values: list[tuple[int, Any]]) -> list[Placed]:
        return _placed(self._part.owner, self._ids, self._in_leaf(rows), values)


def _placed(owner: int, ids: Ids, rows: Ints, values: list[tuple[int, Any]]) -> list[Placed]:
    columns = zip(values, ids.keys[rows].tolist(), ids.spellings(rows), rows.tolist(), strict=True)
    return [Placed(Position(*value, key, spelling), owner, row) for value, key, spelling, row in columns]


def _checked_start(source: Source, start: object) -> tuple[int, Any]:
    if source == ID:
        if isinstance(start, numbers.Integral) and not isinstance(start, bool) and abs(int(start)) < 2**64:
            return 0, int(start)
        with suppress(InputError):
            return _id_value(Ids.checked([start]).read(np.arange(1))[0])
        raise InputError(f"start must be an id, an integer or a string that is not empty; got {shown(start)}")
    if source.reading == "dates":
        return 0, checked_instant(start, "start")
    if is_date(start):
        raise InputError(f"start is a time, so order_by must be {shown(f'$date({source.path})')}")
    with suppress(InputError):
        kind, value = checked_value(start, "start")
        if kind != "number" or abs(value) < 2**1024:
            return ORDERED_KINDS.index(kind), value
    raise InputError(f"start must be a string, a finite number or a boolean; got {shown(start)}")


def _id_value(id: int | str) -> tuple[int, int | str]:
    return (0, int(id)) if isinstance(id, int) or _INTEGER.fullmatch(id) else (1, id)


def _id_order(ids: Ids) -> Ints:
    """The rows of a segment by `_id_value`."""
    if not ids.texts:
        return ids.order
    if ids not in _id_orders:
        values = list(map(_id_value, ids.read(np.arange(len(ids)))))
        _id_orders[ids] = np.array(sorted(range(len(ids)), key=values.__getitem__), np.int64)
    return _id_orders[ids]
