"""Names for the types that cross module borders."""

from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Id: TypeAlias = int | str
Scalar: TypeAlias = str | int | float | bool
Metadata: TypeAlias = dict[str, Any]
Filter: TypeAlias = dict[str, Any]

Metric: TypeAlias = Literal["l2", "cosine", "dot", "l1", "hamming"]
Method: TypeAlias = Literal["auto", "grid", "graph", "table", "lsh"]
HeadKind: TypeAlias = Literal["pca", "jl"]
RotationKind: TypeAlias = Literal["auto", "fjlt", "orthogonal"]

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]

Rounds: TypeAlias = list[tuple[list[float | None], list[bool]]]
"""The questions of a radius search: for each round, each query's radius (None once it has finished) and outcome."""

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with (stage, done, total); total is 0 when unknown. An exception raised in it stops the work."""

Allocate: TypeAlias = Callable[[str, tuple[int, ...], DTypeLike], Array]
"""Gives the zeroed array (name, shape, dtype) that a build fills: in memory, or mapped from a new file."""


Values: TypeAlias = Any
"""Checked values of one field, or queries to it: a matrix, a `Ragged` or a list. It has a length, and can be sliced."""


class Column(Protocol):
    """One field's checked values, which may be larger than memory. `take` may be called from several threads."""

    def __len__(self) -> int: ...
    def take(self, rows: Ints) -> Values: ...


class Rows(Protocol):
    """The `Column` of a dense field."""

    def __len__(self) -> int: ...

    def take(self, rows: Ints) -> Floats:
        """A new C-ordered matrix of these rows."""
        ...
