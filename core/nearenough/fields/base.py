"""What every kind of field offers to segments and to searches, after Lucene's per-field formats.

A new kind is a subclass of `Field`, its `FieldIndex`, and a row in the table of `schema`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from nearenough.checks import is_sparse, shown
from nearenough.declarations import advice
from nearenough.errors import InputError
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.types import Allocate, Array, Bytes, Column, Doubles, Ints, Progress, Values


class FieldIndex(Column, Protocol):
    """One field's values in one segment, and the means to search them. It knows rows, not ids, and never changes."""

    @property
    def arrays(self) -> Mapping[str, Array]:
        """All that is stored of it."""
        ...

    def top(
        self, queries: Values, keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        """The k best of the `size` rows in `mask`. `keys` break ties, and nothing worse than `highs` is wanted.

        A kind that has scores gives minus the score as the distance.
        """
        ...


class LiveRows(NamedTuple):
    """The rows of a `FieldIndex` that one view has."""

    source: FieldIndex
    mask: Bytes | None
    size: int


@dataclass(frozen=True, kw_only=True)
class Field(ABC):
    """A kind of field with its options: how its values are checked, indexed and opened again."""

    kind: ClassVar[str]
    has_distance: ClassVar[bool] = False  # otherwise its hits have a score alone, and its searches are exact
    derived: ClassVar[bool] = False  # it indexes the metadata, whose `Strings` are what `flat` and `build` are given

    name: str
    number: int  # never used twice in one index. It names the field's files

    @classmethod
    @abstractmethod
    def checked(cls, name: str, number: int, options: Mapping[str, Any]) -> Self:
        """From a user's options, or from those that a manifest stored."""

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """As a manifest stores them."""

    def describe(self) -> dict[str, Any]:
        """As `Info.fields` shows it, and `Index.create` takes it."""
        return {"kind": self.kind, **self.options()}

    @property
    def prefix(self) -> str:
        """Of its arrays' names in a segment."""
        return f"field{self.number}."

    @property
    def width(self) -> int:
        """About how many numbers a point has in it. This only sizes blocks of work."""
        return 0

    @property
    def score_at_zero(self) -> float:
        """A hit's score, where higher is better, is this minus its distance."""
        return 0.0

    # Values. A derived field has none of its own.

    @property
    def placeholder(self) -> object:
        """Any valid value. It stands in for None while a column is checked, so that messages count rows right."""
        return None

    def column(self, values: Any) -> Column:
        """Checks a user's values, one for each point."""
        raise InputError("it is made from the metadata, and takes no values: put them there")

    def unpacked(self, values: Values) -> list[Any]:
        """Checked values, each as a user would give it."""
        return list(values)

    def inspect(self, values: Values) -> None:
        """Checks stored values as a write would."""
        self.column(self.unpacked(values))

    # Queries

    @abstractmethod
    def fits(self, query: object) -> bool:
        """Whether a query has the look of one for this field, when a search names none."""

    @abstractmethod
    def queries(self, values: Any) -> Values:
        """Checks a user's queries."""

    def query(self, value: object) -> Values:
        """Checks one query, and gives it as a batch of one."""
        return self.queries([value])

    def plain_queries(self, values: Any) -> list[Any]:
        """Checks a user's queries, and gives each as a user would: to be asked by itself, or sent to a server."""
        return self.unpacked(self.queries(values))

    def weighed(self, queries: Values, live: Sequence[LiveRows]) -> Values:
        """The queries as `FieldIndex.top` takes them, with what they need to know of all live points, such as IDF."""
        return queries

    # Indexes

    @abstractmethod
    def flat(self, values: Values) -> FieldIndex:
        """An index that is quick to make, for recent writes."""

    @abstractmethod
    def build(
        self, column: Column, allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[FieldIndex, Ints]:
        """An index of a column that is not empty, and which of the column's rows each of its rows is.

        Only a dense field may change their order, and only a `strict` build may refuse them: points that have been
        accepted are always indexed somehow.
        """

    @abstractmethod
    def open(self, arrays: Mapping[str, Array]) -> FieldIndex:
        """What `flat` or `build` made. Raises DamagedError or ValueError if the arrays do not fit together."""

    def is_outdated(self, index: FieldIndex) -> bool:
        """Whether a derived field's stored index was made by other rules than today's, and must be made again."""
        return False

    def widest(self, index: FieldIndex) -> int:
        """The most numbers that a point has in an index. A server bounds its replies by this."""
        return self.width

    def present(self, index: FieldIndex) -> NDArray[np.bool_]:
        """Which rows have a value. A derived field's index has a row for every point, so it must tell."""
        return np.ones(len(index), np.bool_)


def refuse_unknown(options: Mapping[str, Any], known: Sequence[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"the option {shown(unknown[0])} is unknown: {advice(str(unknown[0]), list(known))}")


def shape_of(value: Any) -> tuple[int, ...]:
    """Of an array, or of nested lists by their first items. It is () for anything else."""
    if isinstance(value, list | tuple):
        item = value[0] if value else None
        return len(value), *((len(item),) if isinstance(item, list | tuple) else getattr(item, "shape", ()))
    return tuple(getattr(value, "shape", ()))


def first_of(queries: Any) -> object:
    """The first of a list or matrix of queries, or something of its shape. None if there is none."""
    if isinstance(queries, list | tuple):
        return queries[0] if queries else None
    if type(queries) is np.ndarray and queries.ndim > 1 and len(queries):
        return queries[0]
    if is_sparse(queries):
        return {"indices": [], "values": []}
    shape = shape_of(queries)
    return np.broadcast_to(0, shape[1:]) if len(shape) > 1 else None
