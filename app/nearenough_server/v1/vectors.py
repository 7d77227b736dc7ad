"""The three forms of a vector in a request: a list of numbers, base64 of little-endian float32, or sparse.

A dense field takes all three, a sparse field the last, and a multi-vector field a list of the first two. A query to a
text field is {"text": words}.
"""

import array
import binascii
from collections.abc import Mapping
from typing import Any

import numpy as np

from nearenough.checks import integer, shown
from nearenough.columns.vectors import as_matrix
from nearenough.errors import InputError
from nearenough.fields.schema import FieldOptions, Schema, naming_field
from nearenough.types import Array, Floats
from nearenough_server.http.json_reader import LongList
from nearenough_server.settings import Limits

_ZEROS: dict[str, list[int]] = {"indices": [], "values": []}


def decode_query(schema: Schema, value: object, field: str | None) -> Any:
    if (words := _words(value)) is not None:
        return words
    if isinstance(value, dict):
        target = schema.searched(field, value)
        return decode_vector(value, target.width) if target.has_distance else value
    if isinstance(value, list) and value and isinstance(value[0], list | str) and _has_multi(schema):
        return _multi(value, "vector")
    return decode_vector(value, None)


def decode_queries(schema: Schema, rows: list[Any] | LongList, field: str | None, limits: Limits) -> tuple[str, Any]:
    """The name of their field, which the first one decides, and the queries."""
    first = None if len(schema.fields) == 1 or not len(rows) else decode_query(schema, next(iter(rows)), field)
    target = schema.searched(field, first)
    queries = decode_values(rows, target.describe(), limits)
    return target.name, list(map(_required_words, queries)) if target.derived else queries


def decode_points(schema: Schema, vectors: list[Any] | LongList | dict[str, Any], limits: Limits) -> Any:
    """For `Index.upsert`."""
    if not isinstance(vectors, dict):
        return decode_values(vectors, schema.default().describe(), limits)
    return decode_named(vectors, {name: schema.field(name).describe() for name in vectors}, limits)


def decode_named(vectors: dict[str, list[Any]], fields: Mapping[str, FieldOptions], limits: Limits) -> dict[str, Any]:
    """Values by the names of their fields, with null where a point has none."""
    decoded, total = {}, 0
    for name, rows in vectors.items():
        with naming_field(name):
            if (options := fields.get(name, {})).get("kind", "dense") != "dense":
                decoded[name] = decode_values(rows, options, limits)
                continue
            first = next((row for row in rows if row is not None), [0])
            width = integer("dimension", options.get("dimension") or len(decode_vector(first, None, "a vector")))
            total += len(rows) * width
            limits.enforce("max_batch_values", total, "vectors times dimension", "Send fewer at a time")
            matrix = decode_matrix([_ZEROS if row is None else row for row in rows], width, limits)
            gaps = (None if row is None else vector for row, vector in zip(rows, matrix, strict=True))
            decoded[name] = list(gaps) if None in rows else matrix
    return decoded


def decode_values(rows: list[Any] | LongList, field: FieldOptions, limits: Limits) -> Any:
    if (kind := field.get("kind", "dense")) == "dense":
        return decode_matrix(rows, field.get("dimension"), limits)
    decoded, total = [], 0
    for number, row in enumerate(rows):
        decoded.append(_multi(row, f"vectors: row {number}") if kind == "multi" and row is not None else row)
        total += _parsed_bytes(row)
        limits.enforce("max_parsed_bytes", total, "the bytes of memory that the vectors take", "Send fewer at a time")
    return decoded


def decode_vector(value: object, dimension: int | None, name: str = "vector") -> Array:
    """The numbers of one vector. Their count and their finiteness are for the library to check."""
    if isinstance(value, list):
        return _numbers(value, name)
    if isinstance(value, str):
        return _base64(value, name)
    if isinstance(value, dict):
        return _sparse(value, dimension, name)
    raise InputError(
        f'{name} must be a list of numbers, a base64 string or {{"indices", "values"}}; got {shown(value)}'
    )


def decode_matrix(rows: list[Any] | LongList, dimension: int | None, limits: Limits) -> Floats:
    """Without a dimension, the first row's length stands for it."""
    matrix, done = np.empty((0, dimension or 0), np.float32), 0
    for piece in rows.pieces() if isinstance(rows, LongList) else filter(None, [rows]):
        if not done:
            width = dimension or len(decode_vector(piece[0], None, "vectors: row 0"))
            limits.enforce("max_batch_values", len(rows) * width, "vectors times dimension", "Send fewer at a time")
            matrix = np.empty((len(rows), width), np.float32)
        decoded = [decode_vector(row, dimension, f"vectors: row {number}") for number, row in enumerate(piece, done)]
        matrix[done : done + len(piece)] = as_matrix(
            decoded, "l2", matrix.shape[1] if done else dimension, first_row=done
        )
        done += len(piece)
    return matrix


def _words(value: object) -> str | None:
    words = value.get("text") if isinstance(value, dict) and len(value) == 1 else None
    return words if isinstance(words, str) else None


def _required_words(value: object) -> str:
    if (words := _words(value)) is None:
        raise InputError(f'a query to a text field must be such as {{"text": "red oak"}}; got {shown(value)}')
    return words


def _parsed_bytes(row: object) -> int:
    """About what a sparse vector or a multi-vector takes as Python's objects, of which a long body has too many."""
    parts = row.values() if isinstance(row, dict) else row if isinstance(row, list) else ()
    return 256 + sum(128 + 32 * len(part) if isinstance(part, list) else 128 for part in parts)


def _has_multi(schema: Schema) -> bool:
    return any(field.kind == "multi" for field in schema.fields)


def _multi(value: object, name: str) -> list[Array]:
    if not isinstance(value, list) or not all(isinstance(row, list | str) for row in value):
        raise InputError(f"{name} must be a list of vectors, each of numbers or in base64; got {shown(value)}")
    return [decode_vector(row, None, name) for row in value]


def _numbers(values: list[Any], name: str) -> Array:
    try:
        return np.frombuffer(array.array("d", values))  # NumPy would take strings too, at a great width each
    except OverflowError:
        raise InputError(f"{name} has an integer too large for float32: give numbers up to 3.4e38") from None
    except TypeError:
        position, other = next((at, value) for at, value in enumerate(values) if not isinstance(value, int | float))
        raise InputError(f"{name} must be a flat list of numbers; got {shown(other)} at position {position}") from None


def _base64(text: str, name: str) -> Array:
    try:
        raw = binascii.a2b_base64(text, strict_mode=True)
    except ValueError as error:
        raise InputError(f"{name} is a string, so it must be padded base64 of little-endian float32: {error}") from None
    if len(raw) % 4:
        raise InputError(f"{name} must be base64 of float32, 4 bytes each; got {len(raw)} bytes")
    return np.frombuffer(raw, "<f4")


def _sparse(fields: dict[str, Any], dimension: int | None, name: str) -> Array:
    indices, values = fields.get("indices"), fields.get("values")
    if not (len(fields) == 2 and isinstance(indices, list) and isinstance(values, list)):
        raise InputError(
            f'{name} is an object, so it must have just the lists "indices" and "values"; got {shown(fields)}'
        )
    if dimension is None:
        raise InputError(f'{name} is sparse, which does not show its length: give "dimension"')
    if len(indices) != len(values):
        raise InputError(f"{name} has {len(indices)} indices but {len(values)} values: give a value for each index")
    for index in indices:
        if type(index) is not int or not 0 <= index < dimension:
            raise InputError(f"{name} must have indices from 0 to {dimension - 1}; got {shown(index)}")
    if len(set(indices)) < len(indices):
        raise InputError(f"{name} repeats an index: add up its values first")
    dense = np.zeros(dimension)
    dense[indices] = _numbers(values, name)
    return dense
