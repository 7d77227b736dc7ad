"""Runs filters on one column of metadata. A path becomes posting lists when a filter first names it."""

import itertools
import json
import os
import threading
import weakref
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeAlias, TypeVar

from nearenough.cancellation import checkpoint
from nearenough.columns.strings import Strings
from nearenough.filters.column import Values
from nearenough.filters.conditions import NOTHING, Condition, Source, Test, replaced, tests_of
from nearenough.filters.documents import Inventory, values_at
from nearenough.filters.masks import combined, packed, unpacked
from nearenough.filters.operators import OPERATORS
from nearenough.filters.readings import READINGS, Elements
from nearenough.types import Bytes, Progress

Route: TypeAlias = tuple[Source, ...]  # to a column, through the columns of elements in which it lies

K = TypeVar("K")
V = TypeVar("V")

_ENTRY_BYTES = 512  # about what a cache spends on an entry, beside the data of its value
_CACHED_MASKS = 128
_COLUMN_BYTES = 16  # for each byte of metadata; enough for all its paths, except where nearly every point has its own
_MISSES = 8  # reading the documents for an absent path so many times costs about as much as listing all their paths


class Cache(Generic[K, V]):
    """Keeps the newest entries, up to a total size. Look-ups take no lock."""

    def __init__(self, capacity: int) -> None:
        self._capacity = self._room = capacity
        self._entries: dict[K, V] = {}
        self._sizes: dict[K, int] = {}
        self._lock = threading.Lock()
        self.get = self._entries.get

    def put(self, key: K, value: V, size: int) -> V:
        if size > self._capacity:
            return value
        with self._lock:
            self._room += self._sizes.get(key, 0) - size
            self._entries[key], self._sizes[key] = value, size
            while self._room < 0:
                oldest = next(iter(self._entries))
                self._room += self._sizes.pop(oldest)
                del self._entries[oldest]
        return value

    def items(self) -> list[tuple[K, V]]:
        with self._lock:
            return list(self._entries.items())


class _Documents:
    """The points' metadata, or the elements at one path of it, and what is known to be absent from them."""

    def __init__(self, texts: Strings, route: Route = ()) -> None:
        self.texts = texts
        self.route = route
        self._absent: frozenset[Source] = frozenset()  # those that were last read in vain
        self._misses = 0
        self._inventory: Inventory | None = None

    def may_have(self, source: Source) -> bool:
        return source not in self._absent and (self._inventory is None or source.path in self._inventory)

    def read(self, sources: Collection[Source], progress: Progress | None) -> dict[Source, list[Values]]:
        """What their columns need, from one reading, for those that some document has."""
        if self._inventory is None and self._misses + len(sources) > _MISSES:
            self._inventory = Inventory(self.texts)
        by_path: dict[str, list[Source]] = defaultdict(list)
        for source in filter(self.may_have, sources):
            by_path[source.path].append(source)
        found: dict[Source, list[Values]] = defaultdict(list)
        for path, values in values_at(self.texts, by_path, progress) if by_path else ():
            for source in by_path[path]:
                if kept := READINGS[source.reading].keep(values):
                    found[source].append(kept)
        missed = [source for own in by_path.values() for source in own if source not in found]
        self._misses += len(missed)
        remembered = (source for source in (*missed, *self._absent) if len(source.path) <= _ENTRY_BYTES)
        self._absent = frozenset(itertools.islice(remembered, _CACHED_MASKS))
        return found


class MetadataIndex:
    """Its masks are shared: change none."""

    def __init__(self, documents: Strings) -> None:
        self._documents = _Documents(documents)
        self._mask_size = _ENTRY_BYTES + (len(documents) + 7) // 8
        self._columns: Cache[Route, Any] = Cache((1 << 18) + _COLUMN_BYTES * len(documents.data))
        self._masks: Cache[bytes, Bytes] = Cache(_CACHED_MASKS * self._mask_size)
        self._inner: weakref.WeakKeyDictionary[Elements, _Documents] = weakref.WeakKeyDictionary()

    def paths(self) -> list[str]:
        """Names for the columns that filters have needed, and found. That of a path's plain values is the path."""
        routes = [route for route, _ in self._columns.items()]
        return [route[0].path if route == (Source(route[0].path),) else f"${json.dumps(route)}" for route in routes]

    def prepare(self, paths: Collection[str], progress: Progress | None = None) -> None:
        """Makes the columns that `paths()` named, here or in another index."""
        routes = (json.loads(path[1:]) if path.startswith("$[[") else [[path]] for path in paths)
        self._prepare(self._documents, [tuple(Source(*source) for source in route) for route in routes], progress)

    def column(self, source: Source) -> Any:
        """None if no document has a value there."""
        return self._columns_of(self._documents, [source]).get(source)

    def matches(self, condition: Condition) -> Bytes:
        if (mask := self._masks.get(condition.key)) is not None:
            return mask
        return self._masks.put(condition.key, self._matches(self._documents, condition), self._mask_size)

    def _prepare(self, documents: _Documents, routes: list[Route], progress: Progress | None) -> None:
        for source, column in self._columns_of(documents, {route[0] for route in routes}, progress).items():
            if isinstance(column, Elements):
                inner = [route[1:] for route in routes if route[0] == source and route[1:]]
                self._prepare(self._within(documents, source, column), inner, progress)

    def _columns_of(
        self, documents: _Documents, sources: Collection[Source], progress: Progress | None = None
    ) -> dict[Source, Any]:
        """For those of these sources that some document has."""
        columns, unknown = self._known(documents, sources)
        if not unknown:
            return columns
        with _one_at_a_time((documents, frozenset(unknown))):
            meanwhile, unknown = self._known(documents, unknown)
            for source, found in documents.read(unknown, progress).items():
                checkpoint()
                column = READINGS[source.reading].column(found, len(documents.texts))
                size = _ENTRY_BYTES + 4 * len(source.path) + column.nbytes
                columns[source] = self._columns.put((*documents.route, source), column, size)
        return columns | meanwhile

    def _known(self, documents: _Documents, sources: Collection[Source]) -> tuple[dict[Source, Any], list[Source]]:
        """The columns that are ready, and the other sources that some document may have."""
        columns = {source: column for source in sources if (column := self._columns.get((*documents.route, source)))}
        return columns, [source for source in sources if source not in columns and documents.may_have(source)]

    def _within(self, documents: _Documents, source: Source, elements: Elements) -> _Documents:
        return self._inner.setdefault(elements, _Documents(elements.documents, (*documents.route, source)))

    def _matches(self, documents: _Documents, condition: Condition) -> Bytes:
        sources = {test.source for test in tests_of(condition)}
        columns = self._columns_of(documents, sources)
        if len(columns) < len(sources):
            condition = replaced(condition, lambda test: test if test.source in columns else NOTHING)
        return self._evaluate(documents, condition, columns)

    def _evaluate(self, documents: _Documents, condition: Condition, columns: dict[Source, Any]) -> Bytes:
        if not isinstance(condition, Test):
            operands = (self._evaluate(documents, operand, columns) for operand in condition.operands)
            return combined(condition, operands, len(documents.texts))
        if documents.route:  # masks of elements are not kept
            return self._tested(documents, condition, columns[condition.source])
        if (mask := self._masks.get(condition.key)) is not None:
            return mask
        mask = self._tested(documents, condition, columns[condition.source])
        return self._masks.put(condition.key, mask, self._mask_size)

    def _tested(self, documents: _Documents, test: Test, column: Any) -> Bytes:
        checkpoint()
        match, operand = OPERATORS[test.operator].match, test.operand
        assert match
        if isinstance(column, Elements):
            inner = self._within(documents, test.source, column)
            operand = unpacked(self._matches(inner, operand), len(inner.texts))
        return packed(match(column, operand))


_locks: weakref.WeakValueDictionary[object, threading.Lock] = weakref.WeakValueDictionary()


@contextmanager
def _one_at_a_time(work: object) -> Iterator[None]:
    """A filter waits only for one that is doing the very work that it would do itself, and can be stopped meanwhile."""
    lock = _locks.setdefault((os.getpid(), work), threading.Lock())  # a forked child has no thread to release it
    while not lock.acquire(timeout=0.05):
        checkpoint()
    try:
        yield
    finally:
        lock.release()
