"""Runs filters on one run's metadata. A field becomes posting lists when a filter first names it."""

import bisect
import threading
from collections.abc import Collection, Iterator
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearenough.cancellation import checkpoint
from nearenough.columns.metadata import read_metadata
from nearenough.columns.strings import Strings
from nearenough.filters.parse import Condition, Kind, Test, tests_of, weight
from nearenough.types import Array, Bytes, Ints, Metadata, Progress

K = TypeVar("K")
V = TypeVar("V")

_KINDS: dict[type, Kind] = {int: "number", float: "number", str: "string", bool: "boolean", type(None): "null"}
_PARSED_ROWS = 512
_DENSE = 16  # above one row in so many, comparing all rows is quicker than visiting those that pass


class Cache(Generic[K, V]):
    """Keeps the newest entries, up to a total weight. Look-ups take no lock."""

    def __init__(self, capacity: int) -> None:
        self._room = capacity
        self._entries: dict[K, V] = {}
        self._weights: dict[K, int] = {}
        self._lock = threading.Lock()
        self.get = self._entries.get

    def put(self, key: K, value: V, weight: int = 1) -> V:
        with self._lock:
            self._room += self._weights.get(key, 0) - weight
            self._entries[key], self._weights[key] = value, weight
            while self._room < 0:
                oldest = next(iter(self._entries))
                self._room += self._weights.pop(oldest)
                del self._entries[oldest]
        return value

    def items(self) -> list[tuple[K, V]]:
        with self._lock:
            return list(self._entries.items())


class Postings:
    """The rows that hold each value of one kind, by rising value, so that a range of values is one slice.

    Values stay Python objects, whose comparisons are exact between 64-bit integers and floats.
    """

    def __init__(self, values: list[Any], rows: Ints, count: int) -> None:
        self._values = sorted(set(values))
        rank = {value: at for at, value in enumerate(self._values)}
        ranks = np.fromiter(map(rank.__getitem__, values), np.int64, len(values))
        self._rows = rows[np.argsort(ranks, kind="stable")]
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(ranks))])
        self._ranks: Array | None = None  # of each row's one value; past the last where it has none
        if len(rows) * _DENSE > count and (rows[1:] > rows[:-1]).all():
            self._ranks = np.full(count, len(self._values), np.min_scalar_type(len(self._values)))
            self._ranks[rows] = ranks

    def mark(self, matches: NDArray[np.bool_], operator: str, value: Any) -> None:
        """Sets the rows that pass."""
        below, through = bisect.bisect_left(self._values, value), bisect.bisect_right(self._values, value)
        first = {"$in": below, "$gte": below, "$gt": through}.get(operator, 0)
        last = {"$in": through, "$lte": through, "$lt": below}.get(operator, len(self._values))
        rows = self._rows[self._starts[first] : self._starts[last]]
        if self._ranks is None or len(rows) * _DENSE <= len(matches):
            matches[rows] = True
        else:
            matches |= (self._ranks >= first) & (self._ranks < last) if first else self._ranks < last


class PathValues:
    """The values at one path, while the documents are being read."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.others: list[int] = []  # rows with a list or an object there
        self.found: dict[Kind, tuple[list[Any], list[int]]] = {kind: ([], []) for kind in _KINDS.values()}

    def add(self, documents: list[Metadata], first_row: int) -> None:
        path, plain = self.path, "." not in self.path
        lists = {cls: self.found[kind] for cls, kind in _KINDS.items()}
        for row, document in enumerate(documents, first_row):
            if plain and path not in document:
                continue
            for value in (document[path],) if plain and type(document[path]) is not list else _reached(document, path):
                if pair := lists.get(type(value)):
                    pair[0].append(0 if value is None else value)
                    pair[1].append(row)
                else:
                    self.others.append(row)


class Column:
    """All the values at one path."""

    def __init__(self, collector: PathValues, count: int) -> None:
        found = {kind: (values, np.array(rows, np.int64)) for kind, (values, rows) in collector.found.items() if rows}
        self.used = bool(found or collector.others)
        present = np.zeros(count, np.bool_)
        present[collector.others] = True
        for _, rows in found.values():
            present[rows] = True
        self._present = np.packbits(present, bitorder="little")
        self._postings = {kind: Postings(values, rows, count) for kind, (values, rows) in found.items()}
        self._count = count

    def matches(self, test: Test) -> Bytes:
        if test.operator == "$exists":
            return self._present
        matches = np.zeros(self._count, np.bool_)
        for kind, value in test.values:
            if postings := self._postings.get(kind):
                postings.mark(matches, test.operator, value)
        return np.packbits(matches, bitorder="little")


class MetadataIndex:
    """Masks are np.packbits(matches, bitorder="little"), with the spare bits zero. They are shared: change none."""

    def __init__(self, documents: Strings) -> None:
        self._documents = documents
        self._columns: Cache[str, Column] = Cache(256)
        self._masks: Cache[Condition, Bytes] = Cache(128)
        self._building = threading.Lock()

    def paths(self) -> list[str]:
        """The fields that filters have named, and found."""
        return [path for path, column in self._columns.items() if column.used]

    def prepare(self, paths: Collection[str], progress: Progress | None = None) -> dict[str, Column]:
        """The columns of these paths. Those that are new come from one reading of the documents."""
        ready = {path: column for path in paths if (column := self._columns.get(path))}
        if len(ready) == len(paths):
            return ready
        with self._building:
            ready = {path: column for path in paths if (column := self._columns.get(path))}
            count, collectors = len(self._documents), [PathValues(path) for path in paths if path not in ready]
            for start in range(0, count if self._documents and collectors else 0, _PARSED_ROWS):
                if progress:
                    progress("indexing metadata", start, count)
                documents = read_metadata(self._documents, np.arange(start, min(start + _PARSED_ROWS, count)))
                for collector in collectors:
                    checkpoint()
                    collector.add(documents, start)
            return ready | {new.path: self._columns.put(new.path, Column(new, count)) for new in collectors}

    def matches(self, condition: Condition) -> Bytes:
        if (mask := self._masks.get(condition)) is not None:
            return mask
        return self._matches(condition, self.prepare({test.path for test in tests_of(condition)}))

    def _matches(self, condition: Condition, columns: dict[str, Column]) -> Bytes:
        if (mask := self._masks.get(condition)) is not None:
            return mask
        checkpoint()
        if isinstance(condition, Test):
            mask = columns[condition.path].matches(condition)
        else:
            count = len(self._documents)
            mask = np.full((count + 7) // 8, 0 if condition.operator == "$or" else 255, np.uint8)
            combine = {"$and": np.bitwise_and, "$or": np.bitwise_or, "$not": np.bitwise_xor}[condition.operator]
            for operand in condition.operands:
                combine(mask, self._matches(operand, columns), out=mask)
            mask[-1:] &= 255 >> -count % 8
        return self._masks.put(condition, mask, weight(condition))


def _reached(value: Any, path: str | None) -> Iterator[Any]:
    """What `path` leads to, with lists opened at every step. A dot parts two names, or belongs to one."""
    if path is None:
        yield value
    if type(value) is list:
        for item in value:
            yield from _reached(item, path)
    elif path is not None and type(value) is dict:
        if path in value:
            yield from _reached(value[path], None)
        if "." in path:
            for name, inner in value.items():
                if path.startswith(name) and path.startswith(".", len(name)):
                    yield from _reached(inner, path[len(name) + 1 :])
