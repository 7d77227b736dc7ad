"""Checks of metadata: one JSON object for each point, kept as its text. The empty object takes no room."""

import base64
import datetime
import decimal
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import orjson

from nearenough.checks import shown
from nearenough.columns.strings import StringRows, Strings
from nearenough.errors import InputError, LimitError
from nearenough.types import Ints, Metadata

MAX_DEPTH = 64

# These go to `json_value`: orjson would write a dataclass as an object, and knows no subclass of datetime.
_OPTIONS = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_PASSTHROUGH_DATACLASS


def checked_metadata(metadata: Any, count: int, *, first_row: int = 0) -> Strings:
    if metadata is None:
        return Strings.blank(count)
    if isinstance(metadata, str | bytes | Mapping) or not isinstance(metadata, Iterable):
        raise InputError(f"metadata must be a list with an object for each point; got {shown(metadata)}")
    texts = [encoded_metadata(document, row) for row, document in enumerate(metadata, first_row)]
    if len(texts) != count:
        raise InputError(f"metadata must have an entry for each of the {count} points; got {len(texts)}")
    return Strings.of(texts)


def read_metadata(documents: StringRows, rows: Ints) -> list[Metadata]:
    if not documents:
        return [{} for _ in range(len(rows))]
    return [orjson.loads(text) if text else {} for text in documents.read(rows)]


def json_value(value: object) -> object:
    """What stands in metadata for a value of a type that tables have and JSON lacks, or else a TypeError.

    Times become ISO 8601 text, durations seconds, and bytes text: UTF-8 if they are that, or else base64. The marks of
    a missing value, which are NaN, NaT and pandas' NA, become None.
    """
    match value:
        case Mapping():
            return dict(value)
        case np.ndarray():
            return list(value) if value.dtype.kind in "mM" and value.ndim else _unwrapped(value)
        case _ if _is_missing(value):
            return None
        case np.floating():
            return float(value)
        case np.generic() if value.dtype.kind != "c":
            return _unwrapped(value)
        case decimal.Decimal():
            return int(value) if -(2**63) < value < 2**63 and value == int(value) else float(value)
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            return value.total_seconds()
        case bytes():
            with suppress(UnicodeDecodeError):
                return value.decode()
            return base64.b64encode(value).decode()
    raise TypeError(f"JSON has no {type(value).__name__}: give a string or a number")


def _is_missing(value: object) -> bool:
    if isinstance(value, np.generic | datetime.date | decimal.Decimal):
        return bool(value != value)
    return type(value).__name__ == "NAType"


def _unwrapped(value: Any) -> object:
    """NumPy would give a time in nanoseconds as a bare integer."""
    if value.dtype.kind == "m":
        return float(value / np.timedelta64(1, "s"))
    if value.dtype.kind == "M" and isinstance(value.item(), int):
        return value.astype("M8[us]").item() if value.astype("M8[us]") == value else str(value)
    return value.tolist()


def encoded_metadata(document: object, row: int) -> bytes:
    if document is None or (type(document) is dict and not document):
        return b""
    if not isinstance(document, dict | Mapping):
        raise InputError(f'metadata: row {row} must be an object, such as {{"year": 2020}}; got {shown(document)}')
    try:
        text = orjson.dumps(document, json_value, _OPTIONS)
    except TypeError:
        text = b""
    # orjson names no key when it fails, writes NaN and infinity as null, and nests deeper than clients can read.
    if not text or b"null" in text or (len(text) > 2 * MAX_DEPTH and text.count(b"{") + text.count(b"[") > MAX_DEPTH):
        members = _checked(dict(document), row, ())
        # A missing value at the top is a table's empty cell, which leaves its key out.
        text = orjson.dumps({key: item for key, item in members.items() if item is not None or document[key] is None})
    return b"" if text == b"{}" else bytes(memoryview(text))  # a copy, since orjson's own has a kilobyte to spare


def _checked(value: Any, row: int, keys: tuple[str, ...]) -> Any:
    """`value` in JSON's own types. `keys` lead to it, with "" for each step into a list."""
    if isinstance(value, dict | list | tuple) and len(keys) >= MAX_DEPTH:
        raise LimitError(f"{_place(row, keys[:1])} is nested more than {MAX_DEPTH} levels deep; flatten it")
    if isinstance(value, dict):
        return {_key(key, row, keys): _checked(item, row, (*keys, key)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_checked(item, row, (*keys, "")) for item in value]
    if isinstance(value, float) and math.isinf(value):
        raise InputError(f"{_place(row, keys)} has {value}, which JSON cannot hold; give a finite number, or null")
    try:
        orjson.dumps(value, option=_OPTIONS)
    except TypeError as error:
        if isinstance(value, int | str):
            expected = "an integer of at most 64 bits" if isinstance(value, int) else "text with no lone surrogate"
            raise InputError(f"{_place(row, keys)} must be {expected}; got {shown(value)}") from error
    else:
        return None if value != value else value
    try:
        plain = json_value(value)
    except (TypeError, ArithmeticError) as error:
        raise InputError(f"{_place(row, keys)} has {shown(value)}, but {error}") from None
    return _checked(plain, row, keys)


def _key(key: object, row: int, keys: tuple[str, ...]) -> str:
    if not isinstance(key, str):
        raise InputError(f"{_place(row, keys)} must have strings as keys; got {shown(key)}")
    return str.__str__(_checked(key, row, keys))


def _place(row: int, keys: tuple[str, ...]) -> str:
    return f"metadata: row {row} at {shown('.'.join(filter(None, keys)))}" if keys else f"metadata: row {row}"
