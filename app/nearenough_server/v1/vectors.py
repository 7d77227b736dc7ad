"""The three forms of a vector in a request: a list of numbers, base64 of little-endian float32, or sparse."""

import array
import binascii
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.columns.vectors import as_matrix
from nearenough.errors import InputError
from nearenough.types import Array, Floats
from nearenough_server.http.json_reader import LongList
from nearenough_server.settings import Limits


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
