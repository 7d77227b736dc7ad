"""Runs filters on one column of metadata. A path becomes posting lists when a filter first names it."""

import os
import threading
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.columns.strings import Strings
from nearenough.filters.column import Column
from nearenough.filters.conditions import Condition, Test, assuming, tests_of
from nearenough.filters.operators import OPERATORS
from nearenough.filters.paths import Inventory, values_at
from nearenough.types import Bytes, Progress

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


class MetadataIndex:
    """Masks are np.packbits(matches, bitorder="little"), with the spare bits zero. They are shared: change none."""

    def __init__(self, documents: Strings) -> None:
        self._documents = documents
        self._mask_bytes = (len(documents) + 7) // 8
        self._columns: Cache[str, Column] = Cache((1 << 18) + _COLUMN_BYTES * len(documents.data))
        self._masks: Cache[bytes, Bytes] = Cache(_CACHED_MASKS * (_ENTRY_BYTES + self._mask_bytes))
        self._absent: frozenset[str] = frozenset()  # paths that were read in vain, until there is an inventory
        self._inventory: Inventory | None = None

    def paths(self) -> list[str]:
        """The paths that filters have named, and found."""
        return [path for path, _ in self._columns.items()]

    def prepare(self, paths: Collection[str], progress: Progress | None = None) -> dict[str, Column]:
        """The columns of those of these paths that some point has. All new ones come from one reading."""
        columns, unknown = self._known(paths)
        if not unknown:
            return columns
        with _one_at_a_time((self, frozenset(unknown))):
            if self._inventory is None and len(self._absent) + len(unknown) > _MISSES:
                self._inventory, self._absent = Inventory(self._documents), frozenset()
            meanwhile, unknown = self._known(unknown)
            for path, found in values_at(self._documents, unknown, progress).items() if unknown else ():
                checkpoint()
                if found:
                    column = Column(found, len(self._documents))
                    columns[path] = self._columns.put(path, column, _ENTRY_BYTES + 4 * len(path) + column.nbytes)
                elif self._inventory is None and len(path) <= _ENTRY_BYTES:
                    self._absent |= {path}
        return columns | meanwhile

    def matches(self, condition: Condition) -> Bytes:
        if (mask := self._masks.get(condition.key)) is not None:
            return mask
        paths = {test.path for test in tests_of(condition)}
        columns = self.prepare(paths)
        rest = condition if len(columns) == len(paths) else assuming(condition, lambda test: test.path not in columns)
        return self._masks.put(condition.key, self._evaluate(rest, columns), _ENTRY_BYTES + self._mask_bytes)

    def _known(self, paths: Collection[str]) -> tuple[dict[str, Column], list[str]]:
        """The columns that are ready, and the other paths that some point may have."""
        columns = {path: column for path in paths if (column := self._columns.get(path))}
        others = [path for path in paths if path not in columns and path not in self._absent]
        return columns, [path for path in others if self._inventory is None or path in self._inventory]

    def _evaluate(self, condition: Condition, columns: dict[str, Column]) -> Bytes:
        checkpoint()
        if isinstance(condition, Test):
            if (mask := self._masks.get(condition.key)) is not None:
                return mask
            match = OPERATORS[condition.operator].match
            assert match
            mask = np.packbits(match(columns[condition.path], condition.operand), bitorder="little")
            return self._masks.put(condition.key, mask, _ENTRY_BYTES + self._mask_bytes)
        mask = np.full(self._mask_bytes, 0 if condition.operator == "$or" else 255, np.uint8)
        combine = {"$and": np.bitwise_and, "$or": np.bitwise_or, "$not": np.bitwise_xor}[condition.operator]
        for operand in condition.operands:
            combine(mask, self._evaluate(operand, columns), out=mask)
        mask[-1:] &= 255 >> -len(self._documents) % 8
        return mask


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
