"""Checks of sparse vectors: mappings of "indices" and "values", or the rows of a SciPy matrix."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nearenough.checks import as_array, is_real, is_sparse, shown
from nearenough.columns.ragged import Ragged
from nearenough.errors import InputError
from nearenough.types import Array

MAX_INDEX = 2**32 - 1

_EXAMPLE = '{"indices": [7, 9], "values": [0.5, 2]}'


def checked_sparse(vectors: Any, each: str) -> Ragged:
    """With rising uint32 `indices` and float32 `values`. A message calls a vector `each`, and gives its number."""
    if is_sparse(vectors):
        given = _rows_of(vectors)
    elif isinstance(vectors, Iterable) and not isinstance(vectors, str | bytes | Mapping):
        pairs = [_pair(vector, f"{each} {number}") for number, vector in enumerate(vectors)]
        indices = np.concatenate([np.empty(0, np.int64), *(indices for indices, _ in pairs)])
        values = np.concatenate([np.empty(0, np.float32), *(values for _, values in pairs)])
        given = Ragged.cut([len(values) for _, values in pairs], indices=indices, values=values)
    else:
        raise InputError(f"give a SciPy matrix, or a list with one {_EXAMPLE} for each {each}; got {shown(vectors)}")
    return tidied(given, each)


def _rows_of(matrix: Any) -> Ragged:
    if matrix.ndim > 2 or not is_real(matrix.dtype):
        raise InputError(f"a sparse matrix must have two axes and real numbers; got {matrix.shape} of {matrix.dtype}")
    rows = (matrix.reshape(1, -1) if matrix.ndim == 1 else matrix).tocsr()
    return Ragged.cut(np.diff(rows.indptr), indices=rows.indices[: rows.nnz], values=rows.data[: rows.nnz])


def _pair(vector: Any, name: str) -> tuple[Array, Array]:
    """Indices as int64, and as many real numbers."""
    if is_sparse(vector) and len(row := _rows_of(vector)) == 1:
        vector = row.arrays
    if not isinstance(vector, Mapping) or vector.keys() != {"indices", "values"}:
        raise InputError(f"{name} must be a sparse vector, such as {_EXAMPLE}; got {shown(vector)}")
    indices, values = as_array(vector["indices"], f"{name}: indices"), as_array(vector["values"], f"{name}: values")
    if indices.ndim != 1 or (len(indices) and not _are_integers(indices)):
        raise InputError(
            f"{name}: indices must be a list of integers from 0 to {MAX_INDEX}; got {shown(vector['indices'])}"
        )
    if values.shape != indices.shape or not is_real(values.dtype):
        raise InputError(f"{name} needs a number for each of its {len(indices)} indices; got {shown(vector['values'])}")
    return indices.astype(np.int64, copy=False), values


def tidied(given: Ragged, each: str) -> Ragged:
    """A copy with each vector's indices sorted. It refuses wrong numbers, and an index that is repeated."""

    def refuse(wrong: Array, source: Array, problem: str) -> None:
        if wrong.any():
            place = int(wrong.argmax())
            raise InputError(f"{each} {given.offsets.searchsorted(place, 'right') - 1} {problem.format(source[place])}")

    indices, numbers = given.arrays["indices"], given.arrays["values"]
    refuse(indices < 0, indices, "has the negative index {}: indices start at 0")
    refuse(indices > MAX_INDEX, indices, f"has the index {{}}, but the largest is {MAX_INDEX}")
    with np.errstate(over="ignore"):
        indices, values = indices.astype(np.uint32), numbers.astype(np.float32)
    refuse(~np.isfinite(values), numbers, "has the value {}: values must be finite, and fit float32")

    follows = np.ones(len(indices) + 1, np.bool_)  # whether an index has another of its vector before it
    follows[given.offsets] = False
    if (follows[1:-1] & (indices[1:] <= indices[:-1])).any():
        order = (np.arange(len(given), dtype=np.uint64).repeat(given.lengths) << 32 | indices).argsort()
        indices, values = indices[order], values[order]
        refuse(follows[1:-1] & (indices[1:] == indices[:-1]), indices, "has the index {} repeated: give it only once")
    return Ragged(given.offsets, {"indices": indices, "values": values})


def _are_integers(indices: Array) -> bool:
    """Of those that int64 holds."""
    return indices.dtype.kind == "i" or (indices.dtype.kind == "u" and int(indices.max()) < 2**63)
