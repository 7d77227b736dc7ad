"""What every kind of field offers to segments and to searches, after Lucene's per-field formats."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.types import Allocate, Array, Bytes, Doubles, Floats, Ints, Progress, Rows


class FieldIndex(Rows, Protocol):
    """One field's values in one segment, and the means to search them. It knows rows, not ids, and never changes."""

    @property
    def arrays(self) -> Mapping[str, Array]:
        """All that is stored of it."""
        ...

    def top(
        self, queries: Floats, keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        """The k best of the `size` rows in `mask`. `keys` break ties, and nothing worse than `highs` is wanted."""
        ...


class Field(Protocol):
    """A kind of field with its options: how its values are checked, indexed and opened again."""

    @property
    def number(self) -> int:
        """Its place among the columns of a batch, and the field indexes of a segment."""
        ...

    @property
    def prefix(self) -> str:
        """Of its arrays' names in a segment."""
        ...

    @property
    def score_at_zero(self) -> float:
        """A hit's score, where higher is better, is this minus its distance."""
        ...

    def options(self) -> dict[str, Any]:
        """As a manifest stores them."""
        ...

    def column(self, values: object) -> Rows:
        """Checks a user's values, one for each point."""
        ...

    def query(self, value: object) -> Floats:
        """Checks one query, and gives it as a batch of one."""
        ...

    def queries(self, values: object) -> Floats: ...

    def flat(self, sources: Sequence[tuple[Rows, Ints]]) -> FieldIndex:
        """A copy of the chosen rows, in their order, that is searched by a scan. Quick, for recent writes."""
        ...

    def build(
        self, sources: Sequence[tuple[Rows, Ints]], allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[FieldIndex, Ints]:
        """An index of the chosen rows, and which of them each of its rows is.

        Only a `strict` build may refuse them. Points that have been accepted are always indexed somehow.
        """
        ...

    def open(self, arrays: Mapping[str, Array]) -> FieldIndex:
        """Raises DamagedError if the arrays do not fit together."""
        ...

    def wants_graph(self, points: int) -> bool:
        """Whether an index of so many points should get `build_graph`."""
        ...

    def build_graph(self, index: FieldIndex, allocate: Allocate | None, progress: Progress | None) -> dict[str, Array]:
        """More arrays, which only make searches faster. They take long, so they are added to a finished segment."""
        ...
