"""All the values at one path of the metadata, as posting lists."""

import bisect
import itertools
import operator
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearenough.cancellation import checkpoint
from nearenough.filters.conditions import Kind, Value
from nearenough.types import Array, Ints

Flags: TypeAlias = NDArray[np.bool_]  # one for each row

ORDERED_KINDS: tuple[Kind, ...] = ("number", "string", "boolean")  # as facets and order_by rank them

_KINDS: dict[type, Kind] = {int: "number", float: "number", str: "string", bool: "boolean", type(None): "null"}
_DENSE = 16  # above one row in so many, comparing all rows is quicker than visiting those that pass
_BLOCK = 1 << 15  # a count within it fits 16 bits
OBJECT_BYTES = 1024  # about what the Python objects of a column or of its postings take when they hold nothing


class Values(NamedTuple):
    """Values of one Python type, each with its row."""

    type: type
    values: list[Any]
    rows: Ints
    listed: bool = False  # whether they are elements of lists


class Postings:
    """The rows that hold each value of one kind, by rising value, so that a range of values is one slice.

    Values stay Python objects, whose comparisons are exact between 64-bit integers and floats.
    """

    def __init__(self, kind: Kind, found: Sequence[Values], count: int) -> None:
        rows = np.concatenate([each.rows for each in found]).astype(np.min_scalar_type(count))
        self.values, ranks = _ranked(kind, list(itertools.chain.from_iterable(each.values for each in found)))
        self.repeats = not np.diff(np.sort(rows, kind="stable")).all()  # whether a row has several values
        if self.repeats:  # a row counts once for a value, however often its list has it
            pairs = np.sort(ranks * count + rows.astype(np.int64))
            ranks, own = np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], count)
            rows = own.astype(rows.dtype)
        self.starts = np.concatenate([[0], np.cumsum(np.bincount(ranks))])  # of each value's rows
        ranks = ranks.astype(np.min_scalar_type(len(self.values)))
        self.rows = rows[np.argsort(ranks, kind="stable" if ranks.itemsize <= 2 else None)]  # a radix sort, if it can
        self._ranks: Array | None = None  # of each row's only value; past the last where it has none
        if len(rows) * _DENSE > count and not self.repeats:
            self._ranks = np.full(count, len(self.values), ranks.dtype)
            self._ranks[rows] = ranks
        texts = sum(map(str.__sizeof__, self.values)) if kind == "string" else sys.getsizeof(0.0) * len(self.values)
        arrays = self.rows.nbytes + self.starts.nbytes + (0 if self._ranks is None else self._ranks.nbytes)
        self.nbytes: int = OBJECT_BYTES + sys.getsizeof(self.values) + texts + arrays

    def counts(self, flags: Flags) -> Ints:
        """For each value, how many of these rows hold it."""
        whole, chosen = np.diff(self.starts), np.count_nonzero(flags)
        if chosen == len(flags):
            return whole
        if self._ranks is None:
            return self._counts_by_postings(flags)
        most = 2 * chosen > len(flags)  # then it is quicker to count the others
        counted = np.bincount(self._ranks.take(np.flatnonzero(~flags if most else flags)), minlength=len(whole) + 1)
        return whole - counted[:-1] if most else counted[:-1]

    def _counts_by_postings(self, flags: Flags) -> Ints:
        """In blocks, since NumPy widens the rows and the flags first, which is quick only within the cache."""
        counts = np.zeros(len(self.values), np.int64)
        for start in range(0, len(self.rows), _BLOCK):
            passing = flags.take(self.rows[start : start + _BLOCK], mode="clip")
            first, last = self.starts.searchsorted([start, start + len(passing) - 1], "right") - 1
            edges = np.maximum(self.starts[first : last + 1] - start, 0)
            counts[first : last + 1] += np.add.reduceat(passing.view(np.uint8), edges, dtype=np.uint16)
        return counts

    def mark_range(self, flags: Flags, first: int, end: int) -> None:
        """Sets the rows that hold one of values[first:end]."""
        rows = self.rows[self.starts[first] : self.starts[end]]
        if self._ranks is None or len(rows) * _DENSE <= len(flags):
            flags[rows] = True
        else:
            flags |= (self._ranks >= first) & (self._ranks < end) if first else self._ranks < end

    def mark_values(self, flags: Flags, kind: Kind, wanted: Collection[Value]) -> None:
        """A few values are looked up one by one. For more, one pass over the values and the rows is quicker."""
        if len(wanted) <= max(2, len(self.rows) // 512):
            for value in (value for own, value in wanted if own == kind):
                first = bisect.bisect_left(self.values, value) if len(self.values) > 1 else 0  # None has no order
                if self.values[first : first + 1] == [value]:
                    self.mark_range(flags, first, first + 1)
        else:
            self.mark_chosen(flags, map(wanted.__contains__, zip(itertools.repeat(kind), self.values)))

    def mark_chosen(self, flags: Flags, chosen: Iterable[bool]) -> None:
        """`chosen` has an entry for each value."""
        flags[self.rows[np.fromiter(chosen, np.bool_).repeat(np.diff(self.starts))]] = True


class Column:
    """Its size follows the number of values, however many rows lack them."""

    def __init__(self, found: Sequence[Values], count: int) -> None:
        by_kind: dict[Kind | None, list[Values]] = {}
        for each in found:
            by_kind.setdefault(_KINDS.get(each.type), []).append(each)
        self._count = count
        self.postings = {kind: Postings(kind, own, count) for kind, own in by_kind.items() if kind}
        self._containers = np.concatenate([np.empty(0, np.int64), *(each.rows for each in by_kind.get(None, []))])
        self.nbytes = OBJECT_BYTES + self._containers.nbytes + sum(each.nbytes for each in self.postings.values())

    def present(self) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        flags[self._containers] = True
        for postings in self.postings.values():
            postings.mark_range(flags, 0, len(postings.values))
        return flags

    def one_of(self, wanted: Collection[Value]) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        for kind, postings in self.postings.items():
            postings.mark_values(flags, kind, wanted)
        return flags

    def above(self, bound: Value, *, inclusive: bool) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        if postings := self.postings.get(bound[0]):
            first = (bisect.bisect_left if inclusive else bisect.bisect_right)(postings.values, bound[1])
            postings.mark_range(flags, first, len(postings.values))
        return flags

    def below(self, bound: Value, *, inclusive: bool) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        if postings := self.postings.get(bound[0]):
            end = (bisect.bisect_right if inclusive else bisect.bisect_left)(postings.values, bound[1])
            postings.mark_range(flags, 0, end)
        return flags

    def starting_with(self, prefix: str) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        if postings := self.postings.get("string"):
            end = bisect.bisect_right(postings.values, prefix, key=lambda text: text[: len(prefix)])
            postings.mark_range(flags, bisect.bisect_left(postings.values, prefix), end)
        return flags

    def containing(self, part: str) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        if postings := self.postings.get("string"):
            postings.mark_chosen(flags, map(operator.contains, interruptible(postings.values), itertools.repeat(part)))
        return flags


def canonical(value: Any) -> Any:
    """Postings keep one of 1 and 1.0, whichever came first. This is the same for both."""
    return int(value) if isinstance(value, float) and value.is_integer() and -(2**63) <= value < 2**64 else value


def interruptible(values: list[Any]) -> Iterator[Any]:
    """The values, with a checkpoint now and then."""
    for at in range(0, len(values), 1024):
        checkpoint()
        yield from values[at : at + 1024]


def _ranked(kind: Kind, values: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct values, rising, and the place of each value among them."""
    if kind == "number":
        numbers = np.array(values)
        if numbers.dtype.kind != "f" or np.abs(numbers).max() < 2**53:  # no integer was rounded
            distinct, ranks = np.unique(numbers, return_inverse=True)
            return distinct.tolist(), ranks
    firsts: dict[Any, int] = {}  # where each value is first seen
    codes = np.fromiter(map(firsts.setdefault, values, itertools.count()), np.int64, len(values))
    order = sorted(firsts.values(), key=values.__getitem__)
    ranks = np.empty(len(values), np.int64)
    ranks[order] = np.arange(len(order))
    return list(map(values.__getitem__, order)), ranks[codes]
