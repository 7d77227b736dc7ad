"""Checks of vectors: whatever array-like comes in leaves as finite float32, or is refused by its row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nearenough.checks import as_array, is_real, is_sparse, shown
from nearenough.errors import InputError
from nearenough.types import Array, Floats, Ints, Metric

BLOCK_VALUES = 1 << 21  # how much of a large input is converted at a time


class ArrayRows:
    """The `Rows` of a dense, mapped or sparse matrix, which is checked in blocks and never copied whole."""

    def __init__(self, vectors: object, metric: Metric, dimension: int | None = None, *, first_row: int = 0) -> None:
        self._source = _matrix(vectors, dimension, "vectors", first_row)
        self.dimension: int = self._source.shape[1]
        step = max(1, BLOCK_VALUES // self.dimension)
        for start in range(0, len(self), step):
            _checked(self._source[start : start + step], metric, "vectors", first_row + start)

    def __len__(self) -> int:
        return int(self._source.shape[0])

    def take(self, rows: Ints) -> Floats:
        return _float32(self._source[rows])


def as_matrix(
    vectors: object, metric: Metric, dimension: int | None = None, *, name: str = "vectors", first_row: int = 0
) -> Floats:
    """A C-ordered matrix, which may share memory with `vectors`. Messages count rows from `first_row`."""
    return _checked(_matrix(vectors, dimension, name, first_row), metric, name, first_row)


def as_query(vector: object, metric: Metric, dimension: int) -> Floats:
    """One vector, as a matrix of one row."""
    array: Any = vector if is_sparse(vector) else _numbers(vector, "the query")
    if array.shape not in ((dimension,), (1, dimension)):
        came = f"{array.shape[0]} numbers" if array.ndim == 1 else f"the shape {array.shape}"
        remedy = ". For several queries, use search_many" if array.ndim == 2 and array.shape[0] > 1 else ""
        raise InputError(f"the query must have {dimension} numbers, as the index does; got {came}{remedy}")
    return _checked(array.reshape(1, dimension), metric, "the query", None)


def _numbers(value: object, name: str) -> Array:
    array = as_array(value, name)
    if not is_real(array.dtype):
        raise InputError(f"{name} must be real numbers; got {shown(value)}")
    return array


def _matrix(vectors: Any, dimension: int | None, name: str, first_row: int) -> Any:
    if is_sparse(vectors):
        matrix = vectors.tocsr()
        _numbers(matrix.data, name)
    elif isinstance(vectors, Sequence) and not isinstance(vectors, str | bytes):
        matrix = _stacked(vectors, dimension, name, first_row)
    else:
        array = as_array(vectors, name)
        lists = array.ndim == 1 and (array.dtype == object or not len(array))  # a column of pandas, Arrow or polars
        matrix = _stacked(list(array), dimension, name, first_row) if lists else _numbers(array, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix with a row for each vector; got the shape {matrix.shape}")
    if dimension is not None and matrix.shape[1] != dimension:
        raise InputError(f"{name}: row {first_row} has {matrix.shape[1]} numbers, but the index has {dimension}")
    if matrix.shape[1] == 0:
        raise InputError(f"{name} must have at least one number a row; to start with no points, give the dimension")
    return matrix


def _stacked(vectors: Sequence[Any], dimension: int | None, name: str, first_row: int) -> Array:
    rows = [_numbers(vector, f"{name}: row {number}") for number, vector in enumerate(vectors, first_row)]
    if not rows:
        return np.empty((0, dimension or 0), np.float32)
    expected, owner = (dimension, "the index") if dimension else (rows[0].size, f"row {first_row}")
    for number, row in enumerate(rows, first_row):
        if row.ndim != 1:
            raise InputError(f"{name}: row {number} must be a flat list of numbers; give one vector as [[...]]")
        if len(row) != expected:
            raise InputError(f"{name}: row {number} has {len(row)} numbers, but {owner} has {expected}")
    return np.array(rows)


def _float32(block: Any) -> Floats:
    if is_sparse(block):
        block = block.toarray()
    if block.dtype == np.float32 and block.flags.aligned:
        return np.ascontiguousarray(block)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(block, np.float32, order="C")


def _checked(block: Any, metric: Metric, name: str, first_row: int | None) -> Floats:
    matrix = _float32(block)

    def refuse(row: int, cause: str) -> InputError:
        return InputError(f"{name} {cause}" if first_row is None else f"{name}: row {first_row + row} {cause}")

    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        value = block.tocsr()[row, column] if is_sparse(block) else block[row, column]
        raise refuse(row, f"has {value} at position {column}; give finite numbers that fit float32 (up to 3.4e38)")
    if metric == "cosine" and not (filled := matrix.any(axis=1)).all():
        raise refuse(int(np.argmin(filled)), 'is all zeros, which has no direction; leave it out, or use metric "l2"')
    if metric == "hamming" and (other := (matrix != 0) & (matrix != 1)).any():
        row, column = np.argwhere(other)[0]
        raise refuse(row, f'has {matrix[row, column]} at position {column}; metric "hamming" takes only 0 and 1')
    return matrix
