"""Checks matrices that may be sparse or mapped. Unlike an index, it never makes a sparse row dense."""

from typing import Any, TypeAlias

import numpy as np

from nearenough.checks import as_array, integer, is_real, is_sparse, real, shown
from nearenough.errors import InputError

Matrix: TypeAlias = Any
"""A 2-D NumPy array or a SciPy CSR array."""


def checked_seed(seed: object) -> int:
    return integer("seed", seed, least=0, most=2**128 - 1)


def fraction(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must be above 0 and below 1; got {shown(value)}")
    return number


def rows_of(value: Any, name: str, width: int | None = None) -> tuple[Matrix, bool]:
    """`value` as a matrix, and whether it came as one vector. No values are read, so a mapped array stays on disk."""
    array = value if is_sparse(value) else _dense(value, name)
    if not is_real(array.dtype):
        raise InputError(f"{name} must be real numbers; got {shown(value)}")
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name} must be a vector, or a matrix with a row for each vector; got the shape {array.shape}"
        )
    if width is not None and array.shape[-1] != width:
        raise InputError(f"{name} must have {width} numbers a row; got {array.shape[-1]}")
    single = array.ndim == 1
    if single:
        array = array.reshape((1, array.shape[0]))
    if is_sparse(array):
        from scipy.sparse import csr_array

        array = csr_array(array)
    return array, single


def matrix_of(value: object, name: str) -> Matrix:
    """A matrix with at least one row and one column."""
    matrix, single = rows_of(value, name)
    if single or 0 in matrix.shape:
        shape = matrix.shape[1:] if single else matrix.shape
        raise InputError(f"{name} must be a matrix with at least one row and one column; got the shape {shape}")
    return matrix


def finite(block: Matrix, name: str, dtype: type[np.floating[Any]], first_row: int = 0) -> Matrix:
    """`block` as finite numbers of `dtype`, sharing its memory if it can. Messages count rows from `first_row`."""
    sparse = is_sparse(block)
    given = block.data if sparse else block  # SciPy's own astype would sort the caller's arrays in place
    with np.errstate(over="ignore", invalid="ignore"):
        values = given.astype(dtype, copy=False)
    if (good := np.isfinite(values)).all():
        if values is given:
            return block
        return type(block)((values, block.indices, block.indptr), block.shape) if sparse else values
    entry = int(np.argmin(good))
    if sparse:
        row, column = int(np.searchsorted(block.indptr, entry, side="right")) - 1, block.indices[entry]
    else:
        row, column = divmod(entry, block.shape[1])
    raise InputError(
        f"{name}: row {first_row + row} has {given.flat[entry]} at position {column}; "
        f"give finite numbers that fit {np.dtype(dtype)} (up to {np.finfo(dtype).max:.1e})"
    )


def _dense(value: Any, name: str) -> Any:
    """Rows that come one by one, in a list or in a column of lists, are stacked."""
    rows = value if isinstance(value, list | tuple) else as_array(value, name)
    if isinstance(rows, np.ndarray) and (rows.dtype != object or rows.ndim != 1):
        return rows
    try:
        return as_array(list(rows), name)
    except InputError as error:
        raise InputError(_ragged(rows, name) or str(error)) from error.__cause__


def _ragged(rows: Any, name: str) -> str | None:
    try:
        lengths = [len(row) for row in rows]
    except TypeError:
        return None
    for number, length in enumerate(lengths):
        if length != lengths[0]:
            return f"{name}: row {number} has {length} numbers, but row 0 has {lengths[0]}"
    return None
