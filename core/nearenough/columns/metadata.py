"""Checks of metadata: one JSON object for each point, kept as its text. The empty object takes no room."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import orjson

from nearenough.checks import shown
from nearenough.columns.strings import StringRows, Strings
from nearenough.errors import InputError, LimitError
from nearenough.types import Ints, Metadata

MAX_DEPTH = 64

# Left alone, orjson would turn these into strings and objects, which would not read back as they were given.
_STRICT = orjson.OPT_PASSTHROUGH_DATETIME | orjson.OPT_PASSTHROUGH_DATACLASS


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


def encoded_metadata(document: object, row: int) -> bytes:
    if document is None or (type(document) is dict and not document):
        return b""
    if not isinstance(document, dict | Mapping):
        raise InputError(f'metadata: row {row} must be an object, such as {{"year": 2020}}; got {shown(document)}')
    try:
        text = orjson.dumps(document, _plain, _STRICT)
    except TypeError as error:
        _inspect(document, row, 1)
        raise InputError(
            f"metadata: row {row} must be JSON, with strings as keys and integers of at most 64 bits; "
            f"got {shown(document)} ({error.__cause__ or error})"
        ) from None
    # orjson writes NaN as null, and nests deeper than those who read an answer can.
    if b"null" in text or (len(text) > 2 * MAX_DEPTH and text.count(b"{") + text.count(b"[") > MAX_DEPTH):
        _inspect(document, row, 1)
    return b"" if text == b"{}" else bytes(memoryview(text))  # a copy, since orjson's own has a kilobyte to spare


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"JSON has no {type(value).__name__}: give a string or a number")


def _inspect(value: object, row: int, depth: int) -> None:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        raise InputError(f"metadata: row {row} has {value}, which JSON cannot hold; give a finite number, or null")
    if isinstance(value, Mapping | list | tuple):
        if depth > MAX_DEPTH:
            raise LimitError(f"metadata: row {row} is nested more than {MAX_DEPTH} levels deep; flatten it")
        for item in value.values() if isinstance(value, Mapping) else value:
            _inspect(item, row, depth + 1)
