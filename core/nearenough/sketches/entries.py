"""Checks one vector, dense or sparse. Sketches read only its non-zeros, in float64."""

from typing import NamedTuple

import numpy as np

from nearenough.checks import is_sparse
from nearenough.errors import InputError
from nearenough.projections.inputs import finite, rows_of
from nearenough.types import Doubles, Ints


class Entries(NamedTuple):
    dimension: int
    positions: Ints  # ascending
    values: Doubles


def entries_of(vector: object) -> Entries:
    row, _ = rows_of(vector, "the vector")
    if row.shape[0] != 1 or row.shape[1] == 0:
        raise InputError(f"a sketch is of one vector of at least one number; got the shape {row.shape}")
    if is_sparse(row):
        row = row.copy()
        row.sum_duplicates()
    given = row.data if is_sparse(row) else row[0]
    if isinstance(vector, list | tuple):
        given = np.array(vector, object).ravel()  # in `row`, the integers of a mixed list are already rounded
    row = finite(row, "the vector", np.float64)
    positions, values = (row.indices, row.data) if is_sparse(row) else (np.arange(row.shape[1]), row[0])
    if given.dtype.kind != "f" and any(int(large) != float(large) for large in given[np.abs(values) >= 2**53]):
        raise InputError("the vector has integers beyond 2^53, which float64 would round; convert it, or give bytes")
    return Entries(int(row.shape[1]), positions[values != 0].astype(np.int64), values[values != 0])
