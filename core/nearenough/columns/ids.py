"""Checks of ids, and the column in which they are kept.

Each id has a 64-bit *key*: the integer itself, also when it is written as a decimal string, or else a hash of the
string. Keys are what is sorted, looked up and spread over shards. Two ids may share a key, so equal keys are always
confirmed by the ids' *spellings*: their text in UTF-8, in which 12 and "12" agree.
"""

import functools
import numbers
import re
import struct
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xxhash

from nearenough.checks import shown
from nearenough.columns.strings import Strings, is_column
from nearenough.errors import InputError, LimitError
from nearenough.types import Array, Id, Ints

MAX_ID_BYTES = 4096

_DECIMAL = re.compile(rb"0|-?[1-9][0-9]{0,18}")
_FEW = 256  # so many ids are compared sooner one by one than as arrays
_HALF = 1 << 63


class Ids:
    """A column of ids. A row whose text is empty was written as an integer, which is its key."""

    def __init__(self, keys: Ints, texts: Strings | None = None, order: Ints | None = None) -> None:
        self.keys = keys
        self.texts = Strings.blank(len(keys)) if texts is None else texts
        if order is not None:
            self.order = order

    @classmethod
    def checked(cls, ids: Any, *, first_row: int = 0) -> "Ids":
        if isinstance(ids, str | bytes | Mapping) or not isinstance(ids, Iterable) or getattr(ids, "ndim", 1) != 1:
            raise InputError(f"ids must be a flat list of strings or integers; got {shown(ids)}. Give one id as [id]")
        if isinstance(ids, np.ndarray) and ids.dtype.kind == "i" and not np.ma.is_masked(ids):
            return cls(np.array(ids, np.int64))
        timed = isinstance(ids, np.ndarray) and ids.dtype.kind in "mM"  # whose `tolist` would pass for integers
        values = ids.tolist() if hasattr(ids, "tolist") and not timed else ids if type(ids) is list else list(ids)
        if (keys := _integers(values)) is not None:
            return cls(keys)
        if set(map(type, values)) == {str} and (spelled := _strings(values)):
            return cls(*spelled)
        parsed = [_parsed(value, row) for row, value in enumerate(values, first_row)]
        return cls(np.array([key for key, _ in parsed], np.int64), Strings.of([text for _, text in parsed]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Ids":
        """The inverse of `to_arrays`. Raises ValueError if the arrays do not fit together."""
        keys, order = arrays["keys"], arrays.get("key_order")
        if not all(array is None or is_column(array, np.int64, keys.size) for array in (keys, order)):
            raise ValueError("the keys and their order must be 64-bit integers, one for each point")
        return cls(keys, Strings.from_arrays(arrays, "ids", len(keys)), order)

    def to_arrays(self) -> dict[str, Array]:
        return {"keys": self.keys} | self.texts.to_arrays("ids")

    def __len__(self) -> int:
        return len(self.keys)

    @functools.cached_property
    def order(self) -> Ints:
        """The rows by rising key."""
        return np.argsort(self.keys, kind="stable")

    def read(self, rows: Ints) -> list[Id]:
        keys: list[Id] = self.keys[rows].tolist()
        if not self.texts:
            return keys
        return [text.decode() or key for key, text in zip(keys, self.texts.read(rows), strict=True)]

    def spellings(self, rows: Ints) -> list[bytes]:
        return [text or b"%d" % key for key, text in zip(self.keys[rows].tolist(), self.texts.read(rows), strict=True)]

    def take(self, rows: Ints) -> "Ids":
        return Ids(self.keys[rows], self.texts.take(rows))

    def find(self, wanted: "Ids") -> tuple[Ints, Ints]:
        """The rows of `wanted` whose ids are in this column, and their rows here."""
        first = self.keys.searchsorted(wanted.keys, "left", self.order)
        counts = self.keys.searchsorted(wanted.keys, "right", self.order) - first
        asked = np.repeat(np.arange(len(wanted)), counts)
        if not len(asked):
            return asked, asked
        rows = self.order[(first - np.cumsum(counts) + counts)[asked] + np.arange(len(asked))]
        if not (self.texts or wanted.texts):
            return asked, rows
        same = self.spelled_as(rows, wanted, asked)
        return asked[same], rows[same]

    def spelled_as(self, rows: Ints, other: "Ids", others: Ints) -> Array:
        """For pairs of rows with equal keys, whether they are one id."""
        same = self.texts.equal(rows, other.texts, others) if len(rows) > _FEW else np.zeros(len(rows), np.bool_)
        rest = np.flatnonzero(~same)
        same[rest] = list(map(bytes.__eq__, self.spellings(rows[rest]), other.spellings(others[rest])))
        return same

    def last_rows(self) -> Ints:
        """The last row of each distinct id, rising."""
        ranked = self.keys[self.order]
        repeated = np.flatnonzero(ranked[1:] == ranked[:-1])
        keep = np.ones(len(self), np.bool_)
        if len(repeated):
            suspects = np.sort(self.order[np.union1d(repeated, repeated + 1)])
            keep[suspects] = False
            keep[list(dict(zip(self.spellings(suspects), suspects.tolist(), strict=True)).values())] = True
        return np.flatnonzero(keep)


def key_of(spelling: bytes) -> int:
    if _DECIMAL.fullmatch(spelling) and -_HALF <= (number := int(spelling)) < _HALF:
        return number
    return xxhash.xxh3_64_intdigest(spelling) - _HALF


def shards_of(keys: Ints, shards: int) -> Ints:
    """The shard of each key. It is scrambled first, so that ids such as 0, 8, 16 spread evenly too."""
    return (scrambled(keys) % np.uint64(shards)).astype(np.int64)


def scrambled(keys: Ints) -> Array:
    """SplitMix64's finaliser: one to one, into unsigned 64-bit numbers that look random."""
    mixed = keys.astype(np.uint64)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))


def _integers(values: list[Any]) -> Ints | None:
    """The keys, if all are integers that fit. `struct` is the quickest to tell, but takes booleans too."""
    try:
        keys = np.frombuffer(struct.Struct(f"{len(values)}q").pack(*values), np.int64)
    except (struct.error, TypeError):
        return None
    return keys if all(type(values[row]) is int for row in np.flatnonzero(keys.view(np.uint64) <= 1).tolist()) else None


def _strings(values: list[str]) -> tuple[Ints, Strings] | None:
    """The keys and the texts, unless one is wrong."""
    try:
        spellings = list(map(str.encode, values))
    except UnicodeEncodeError:
        return None
    texts = Strings.of(spellings)
    lengths = np.diff(texts.offsets)
    if lengths.min() == 0 or lengths.max() > MAX_ID_BYTES:
        return None
    keys = (np.fromiter(map(xxhash.xxh3_64_intdigest, spellings), np.uint64, len(values)) ^ _HALF).view(np.int64)
    decimal = np.flatnonzero((lengths <= 20) & (texts.data[texts.offsets[:-1]] <= ord("9")))  # or may be
    keys[decimal] = [key_of(spellings[row]) for row in decimal.tolist()]
    return keys, texts


def _parsed(value: object, row: int) -> tuple[int, bytes]:
    if isinstance(value, uuid.UUID):
        value = str(value)
    if isinstance(value, str) and value:
        try:
            text = value.encode()
        except UnicodeEncodeError:
            raise InputError(
                f"ids: row {row} must be valid Unicode; got {shown(value)}, with a lone surrogate"
            ) from None
        if len(text) > MAX_ID_BYTES:
            raise LimitError(f"ids: row {row} has {len(text)} bytes, above {MAX_ID_BYTES}. Keep long text in metadata")
        return key_of(text), text
    if isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64):
        if -_HALF <= int(value) < _HALF:
            return int(value), b""
        raise InputError(f"ids: row {row} must fit a signed 64-bit integer; got {shown(value)}. Give it as a string")
    raise InputError(f"ids: row {row} must be an integer or a string that is not empty; got {shown(value)}")
