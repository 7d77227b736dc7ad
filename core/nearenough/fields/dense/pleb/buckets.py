"""Hash tables from 32-bit keys to rows, side by side in two arrays. `table` and `lsh` keep everything in them.

    entries   uint64   key << 32 | row; each table's are sorted, and the tables lie end to end
    starts    int64    where the entries of bucket (table << bits | the key's first `bits` bits) start

Keys that share a prefix lie together, so one table also serves as a table over any shorter key.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from nearenough.types import Allocate, Array, Ints

KEY_BITS = 32
ENTRY_BYTES = 9  # with its part of `starts`, which has a bucket for 8 to 16 entries
_ROW = 2**32 - 1
_SIFTED = 16  # comparing this many keys costs about as much as one true distance


class Buckets:
    def __init__(self, arrays: Mapping[str, Array], tables: int, points: int) -> None:
        self._entries = entries = fitting(arrays, "bucket_entries", np.uint64, None)
        self._starts = starts = fitting(arrays, "bucket_starts", np.int64, None)
        self._bits = ((len(starts) - 1) // max(tables, 1)).bit_length() - 1
        if not 0 <= self._bits <= KEY_BITS or len(starts) != (tables << self._bits) + 1:
            raise ValueError(f"bucket_starts does not fit {tables} tables")
        if starts[0] or starts[-1] != len(entries) or (starts[1:] < starts[:-1]).any():
            raise ValueError("bucket_starts does not divide the entries")
        if not len(entries) or entries.view(np.uint32)[::2].max() >= points:
            raise ValueError("bucket_entries points outside the rows")
        self._firsts = np.arange(tables) << self._bits

    def rows(self, table: int, key: int) -> Ints:
        """One probe: the rows under `key`."""
        bucket = table << self._bits | key >> KEY_BITS - self._bits
        entries = self._entries[self._starts.item(bucket) : self._starts.item(bucket + 1)] ^ key << 32
        rows: Ints = entries[entries <= _ROW].view(np.int64)
        return rows

    def union(self, keys: Array, prefix: int, most: int) -> Ints | None:
        """The rows that share `prefix` bits with keys[i] in table i, for any i. None if there are over `most`."""
        known = min(prefix, self._bits)
        first = self._firsts[: len(keys)] + (keys >> KEY_BITS - known << self._bits - known)
        stops = self._starts[first + (1 << self._bits - known)]
        counts = stops - self._starts[first]
        ends = counts.cumsum()
        if ends[-1] > _SIFTED * most:
            return None
        entries = self._entries[np.arange(ends[-1]) + (stops - ends).repeat(counts)]
        if prefix > known:
            entries = entries[entries >> 64 - prefix == (keys >> KEY_BITS - prefix).repeat(counts)]
        rows = (entries & _ROW).view(np.int64)
        rows.sort()
        rows = rows[run_starts(rows)]
        return rows if len(rows) <= most else None


def entries_of(keys: Array, rows: Array) -> Array:
    entries: Array = keys.astype(np.uint64) << 32 | rows.astype(np.uint64)
    return entries


def run_starts(values: Array) -> Array:
    """Which of some sorted values differ from the one before."""
    fresh = np.empty(len(values), bool)
    fresh[:1] = True
    np.not_equal(values[1:], values[:-1], out=fresh[1:])
    return fresh


def sorted_into_buckets(entries: Array, sizes: Sequence[int], allocate: Allocate) -> dict[str, Array]:
    """Sorts in place the entries of tables of these sizes, and gives the arrays of their `Buckets`."""
    bits = min(KEY_BITS, max(1, (len(entries) // len(sizes)).bit_length() - 4))
    starts = allocate("bucket_starts", ((len(sizes) << bits) + 1,), np.int64)
    least, done = np.arange(1 << bits, dtype=np.uint64) << 64 - bits, 0
    for table, size in enumerate(sizes):
        own = entries[done : done + size]
        own.sort()
        starts[table << bits : table + 1 << bits] = done + own.searchsorted(least)
        done += size
    starts[-1] = done
    return {"bucket_entries": entries, "bucket_starts": starts}


def kept(arrays: Mapping[str, Array], allocate: Allocate) -> dict[str, Array]:
    """Copies of small arrays, in the memory that `allocate` gives."""
    copies = {name: allocate(name, array.shape, array.dtype) for name, array in arrays.items()}
    for name, array in arrays.items():
        copies[name][...] = array
    return copies


def fitting(arrays: Mapping[str, Array], name: str, dtype: DTypeLike, *shape: int | None) -> Array:
    """A stored array of finite numbers, of this type and shape. None stands for any length."""
    if name not in arrays:
        raise ValueError(f"{name} is missing")
    array = np.asarray(arrays[name])
    fits = array.ndim == len(shape) and all(want in (None, has) for want, has in zip(shape, array.shape, strict=True))
    if array.dtype != dtype or not fits:
        raise ValueError(f"{name} has the wrong type or shape: {array.dtype} {array.shape}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array
