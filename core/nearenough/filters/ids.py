"""The ids that a filter names. It may leave out many thousands with each query, so they stay in arrays."""

import functools
import os
import weakref
from collections.abc import Iterator

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.filters.column import Flags
from nearenough.types import Array, Ints

_MANY = 256  # so many ids are worth a table, and are too seldom repeated to be worth a digest
_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD6E8FEB86659FD93)
_SPREAD = 4  # up to so many integers for each id, a table of them all is no larger than a hash table
_SHARED = -1  # in a slot for several rows

_direct_tables: weakref.WeakKeyDictionary[Ids, tuple[int, Array] | None] = weakref.WeakKeyDictionary()
_hash_tables: weakref.WeakKeyDictionary[Ids, list[Array]] = weakref.WeakKeyDictionary()


class IdSet:
    def __init__(self, ids: Ids) -> None:
        self._ids = ids
        self.key = os.urandom(16) if len(ids) >= _MANY else self.spellings  # what caches know it by

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IdSet) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @functools.cached_property
    def spellings(self) -> frozenset[bytes]:
        return frozenset(self._ids.spellings(np.arange(len(self._ids))))

    def among(self, ids: Ids) -> Flags:
        wanted, flags = self._ids, np.zeros(len(ids) + 1, np.bool_)  # the last one stands for ids that are absent
        if len(wanted) < _MANY:
            flags[ids.find(wanted)[1]] = True
        elif not wanted.texts and (direct := _direct(ids)):
            below, rows = direct
            flags.put(rows.take(wanted.keys - below, mode="clip"), True)
        else:
            for rows in _found(ids, wanted):
                flags[rows] = True
        return flags[:-1]


def _direct(ids: Ids) -> tuple[int, Array] | None:
    """For integers that lie close together: the one below them, and the row of each from there to one above them."""
    if ids not in _direct_tables:
        below, above, table = int(ids.keys.min()) - 1, int(ids.keys.max()) + 1, None
        if not ids.texts and above - below <= _SPREAD * len(ids) and below >= np.iinfo(np.int64).min:
            table = below, np.full(above - below + 1, len(ids), np.min_scalar_type(len(ids)))
            table[1][ids.keys - below] = np.arange(len(ids))
        _direct_tables[ids] = table
    return _direct_tables[ids]


def _found(ids: Ids, wanted: Ids) -> Iterator[Ints]:
    """The rows that `ids.find` gives, in parts, with one probe for most where that takes two binary searches."""
    if ids not in _hash_tables:
        _hash_tables[ids] = _hashed(ids.keys)
    asked, keys = np.arange(len(wanted)), wanted.keys
    for table, multiplier in zip(_hash_tables[ids], _MULTIPLIERS, strict=False):
        rows = table.take(_slots(keys, multiplier, len(table))).astype(np.int64)
        shared = rows == _SHARED
        found = (ids.keys.take(rows) == keys) & ~shared
        if ids.texts or wanted.texts:
            found[found] = ids.spelled_as(rows[found], wanted, asked[found])
        yield rows if found.all() else rows[found]
        if not shared.any():
            return
        asked, keys = asked[shared], keys[shared]
    yield ids.find(wanted.take(asked))[1]


def _hashed(keys: Ints) -> list[Array]:
    """Tables of rows. Rows that share a slot go on to the next table. An empty slot has row 0, whose key will differ.

    The first multiplier is the golden ratio's, under which ids that count upwards hardly ever share a slot.
    """
    tables, rows = [], np.arange(len(keys))
    for multiplier in _MULTIPLIERS:
        table = np.zeros(2 << len(rows).bit_length(), np.min_scalar_type(-1 - len(keys)))
        slots = _slots(keys[rows], multiplier, len(table))
        table[slots] = rows
        table[slots[table[slots] != rows]] = _SHARED
        tables.append(table)
        if not len(rows := rows[table[slots] == _SHARED]):
            break
    return tables


def _slots(keys: Ints, multiplier: int, size: int) -> Ints:
    """Multiply and shift, for a size that is a power of two."""
    hashes = keys.view(np.uint64) * np.uint64(multiplier)
    hashes >>= np.uint64(65 - size.bit_length())
    return hashes.view(np.int64)
