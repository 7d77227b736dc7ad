"""Typed values: as ids, as metadata that JSON can hold, and as vectors at paths such as "result.embedding"."""

import decimal
import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import orjson

from nearenough.checks import shown
from nearenough.columns.metadata import json_value
from nearenough.errors import FormatError, flag
from nearenough.formats import numerals
from nearenough.formats.jsonstream import LONG_INTEGER, loads
from nearenough.types import Id, Metadata

_ENVELOPES = ("metadata", "metadatas", "payload")
_MAX_DEPTH = 64
MAX_PATH = 8  # how many objects deep a vector is sought


def as_id(value: object, place: str) -> Id:
    if isinstance(value, float | decimal.Decimal) and abs(float(value)) < 2**53 and value == int(value):
        value = int(value)  # pandas turns a column of integers into floats at the first missing value
    elif isinstance(value, uuid.UUID):
        value = str(value)
    elif isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            value = value.decode()
    if (isinstance(value, str) and value) or (type(value) is int and -(2**63) <= value < 2**63):
        return value
    came = "none" if value in (None, "") else shown(value)
    raise FormatError(
        f"{place}: an id must be text or a signed 64-bit integer; got {came}. "
        f"Correct it, or choose another column or 'none' with {flag('id_column')}"
    )


def json_safe(value: Any, depth: int = 0) -> Any:
    """As `json_value` has it, but nothing is refused: infinity becomes null, and an unknown type its text."""
    if value is None or isinstance(value, str | int):
        return value
    if depth > _MAX_DEPTH:
        raise FormatError(f"metadata may be nested {_MAX_DEPTH} deep at most")
    match value:
        case float():
            return value if math.isfinite(value) else None
        case dict():
            return {str(key): json_safe(item, depth + 1) for key, item in value.items()}
        case list() | tuple():
            return [json_safe(item, depth + 1) for item in value]
    with suppress(TypeError):
        return json_safe(json_value(value), depth)
    return str(value)


def from_json(cell: str) -> Any:
    return json_safe(loads(cell)) if LONG_INTEGER.search(cell) else orjson.loads(cell)


def metadata_rows(names: Sequence[str], columns: Sequence[Sequence[Any]]) -> list[Metadata] | None:
    """A dict a row from columns of JSON values. An empty cell leaves its key out."""
    if not names:
        return None
    rows: list[Metadata] = [{} for _ in columns[0]]
    for name, column in zip(names, columns, strict=True):
        for row, value in zip(rows, column, strict=True):
            if value is not None:
                row[name] = value
    envelope = envelope_among(names)
    return rows if envelope is None else [unpacked(row, envelope) for row in rows]


def envelope_among(names: Sequence[str]) -> str | None:
    """The column that holds a point's metadata as one object, as exports of vector stores have it."""
    return next((name for usual in _ENVELOPES for name in names if name.lower() == usual), None)


def unpacked(row: Metadata, envelope: str) -> Metadata:
    """The row with the envelope's keys in its place, unless one of them is taken."""
    inner = row.get(envelope)
    if isinstance(inner, str) and inner.startswith("{"):
        with suppress(ValueError, RecursionError):
            inner = from_json(inner)
    if len(row) == 1 and isinstance(inner, dict):  # as in an export
        return inner
    rest = {name: value for name, value in row.items() if name != envelope}
    if inner is None:
        return rest
    return rest | inner if isinstance(inner, dict) and rest.keys().isdisjoint(inner) else row


def is_list(value: Any) -> bool:
    """Whether it starts as a list of numbers, the text of one, a batch of one, or a vector of Spark's."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    if isinstance(value, list):
        return any(type(item) in (int, float) for item in value[:8])
    return numerals.is_list(value) if isinstance(value, str) else is_spark_vector(value)


def is_spark_vector(value: Any) -> bool:
    return isinstance(value, dict) and {"type", "values"} <= value.keys() <= {"type", "size", "indices", "values"}


def list_paths(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The paths of all lists of numbers. The values of a sparse vector are no list: they need their indices."""
    if is_list(value):
        yield path
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from list_paths(value[0], path)
    elif isinstance(value, dict) and len(path) < MAX_PATH and not {"indices", "values"} <= value.keys():
        for key, inner in value.items():
            yield from list_paths(inner, (*path, key))


def pop(value: Any, path: str) -> Any:
    """Takes out what is at a path, or gives None. A path passes through an array of one, or names a place from 0."""
    if isinstance(value, list) and value:
        place, _, rest = path.partition(".")
        if place.isascii() and place.isdigit() and len(place) < 9:
            return pop(value[int(place)], rest) if int(place) < len(value) else None
        if len(value) > 1:
            raise FormatError(f"a record has {len(value)} objects where {shown(path)} is sought; give each a record")
        return pop(value[0], path)
    if not isinstance(value, dict):
        return None
    if path in value or (key := next((key for key in value if path.startswith(key + ".")), None)) is None:
        return value.pop(path, None)
    found = pop(value[key], path[len(key) + 1 :])
    if value[key] in ({}, [{}]):
        del value[key]
    return found
