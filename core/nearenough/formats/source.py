"""What every reader gives: a `Source`, which yields `Block`s."""

import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict, TypeVar

import numpy as np

from nearenough.checks import shown
from nearenough.columns.ids import Ids
from nearenough.columns.vectors import as_matrix
from nearenough.errors import FormatError, FormatWarning, MissingExtraError
from nearenough.formats.options import Fields
from nearenough.types import Array, Id, Metadata, Metric, Progress

T = TypeVar("T")
Role: TypeAlias = Literal["id", "vector", "coordinate", "metadata", "ignored"]

BLOCK_VALUES = 1 << 20
BLOCK_ROWS = 1 << 14
BLOCK_CHARACTERS = 1 << 19  # text and the Python floats made from it stay in the processor's cache
MAX_WIDTH = 1 << 24  # far above what an index takes, because a file may be read to be projected
_SHOWN_ROWS, _SHOWN_COORDINATES, _LISTED_NAMES = 10, 32, 30


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows of a file. In all blocks of one file alike, `ids` and `metadata` are given or are None."""

    vectors: Array
    ids: list[Id] | Array | None = None
    metadata: list[Metadata] | None = None
    fields: Mapping[str, Sequence[Any]] | None = None
    """A value or None for each row, by the name of the field. In a file with fields, `vectors` has no columns."""

    @classmethod
    def of_fields(
        cls, fields: Mapping[str, Sequence[Any]], ids: list[Id], metadata: list[Metadata] | None = None
    ) -> "Block":
        return cls(np.empty((len(ids), 0), np.float32), ids, metadata, fields)


class Column(TypedDict):
    """What became of a column, a field or an array. `coordinate` is its place in the vector, from 0."""

    name: str
    role: Role
    coordinate: NotRequired[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """A file whose layout is settled. Each iteration reads it anew, and holds it open only while it runs."""

    format: str
    description: str
    """What was taken for what, in plain sentences."""
    dimension: int
    """0 if the file has `fields`, or has no vectors and does not say how long they would be."""
    rows: int | None = None
    """If only reading to the end can tell, None until that is done."""
    matrix: Array | None = field(default=None, repr=False)
    """All rows, mapped, if the file holds nothing but vectors and can be mapped."""
    metric: Metric | None = None
    """The metric that the file names for itself."""
    blocks: Callable[[], Iterator[Block]] = field(repr=False)
    columns: list[Column] = field(default_factory=list, repr=False)
    """In the order of the file. Empty if it has nothing but vectors."""
    options: dict[str, Any] = field(default_factory=dict)
    """The options in force, whether given or found."""
    warnings: list[str] = field(default_factory=list)
    fields: Fields | None = None
    """Those that the file declares or was read with, as `Index.create` takes them. None for a file of bare vectors."""

    def __iter__(self) -> Iterator[Block]:
        rows = 0
        for block in self.blocks():
            rows += len(block.vectors)
            yield block
        object.__setattr__(self, "rows", rows)

    def report(self, kept: int) -> dict[str, Any]:
        """How the file was read, for JSON. `kept` is the number of points that its rows came to."""
        facts = {name: getattr(self, name) for name in ("format", "description", "dimension", "metric", "columns")}
        if self.fields is not None:
            facts["fields"] = {name: without(own, "seed") for name, own in self.fields.items()}
        read = kept if self.rows is None else self.rows
        return facts | {
            "options": without(self.options, "fields"),
            "rows": {"read": read, "kept": kept, "replaced": read - kept},
            "warnings": [{"detail": text} | FormatWarning(text).advice() for text in self.warnings],
        }

    def inspect(self, *, progress: Progress | None = None) -> dict[str, Any]:
        """Reads the whole file, and stores nothing. Gives the report, with the first points and their first numbers."""
        first_rows: list[dict[str, Any]] = []
        keys, count = [], 0
        for block in self:
            bare = self.fields is None
            vectors = as_matrix(block.vectors, "l2", self.dimension, first_row=count) if bare else block.vectors
            for row, vector in enumerate(vectors[: _SHOWN_ROWS if count == 0 else 0, :_SHOWN_COORDINATES]):
                id = row if block.ids is None else block.ids[row]
                metadata = block.metadata[row] if block.metadata else {}
                first_rows.append({"id": id, "vector": [float(str(value)) for value in vector], "metadata": metadata})
            if block.ids is not None:
                keys.append(Ids.checked(block.ids, first_row=count).keys)
            count += len(vectors)
            if progress:
                progress("reading", count, self.rows or 0)
        return self.report(len(np.unique(np.concatenate(keys))) if keys else count) | {"first_rows": first_rows}

    def known_dimension(self) -> int:
        """The dimension, for a reader that has no other way to learn it."""
        if self.fields is not None:
            raise FormatError(f"this takes bare vectors, but the file has the fields {listed(list(self.fields))}")
        if not self.dimension:
            raise FormatError(
                "a file with no vectors must say how long they would be, and this does not. "
                "Export an empty index as .parquet, or import this file into an index that exists"
            )
        return self.dimension


def mapped(format: str, description: str, matrix: Array) -> Source:
    rows, dimension = matrix.shape
    step = block_rows(dimension)

    def blocks() -> Iterator[Block]:
        return (Block(matrix[start : start + step]) for start in range(0, rows, step))

    return Source(format=format, description=description, dimension=dimension, rows=rows, matrix=matrix, blocks=blocks)


def empty(format: str, dimension: int = 0) -> Source:
    """What the export of an empty index, or of a filter that matches nothing, reads as."""
    return Source(format=format, description="It holds no vectors.", dimension=dimension, rows=0, blocks=().__iter__)


def kind_of(options: Mapping[str, Any]) -> object:
    return options.get("kind", "dense")


def valued(fields: Fields) -> list[str]:
    """The names of the fields that have values. A text field has none: it indexes the metadata."""
    return [name for name, options in fields.items() if kind_of(options) != "text"]


def without(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}


def block_rows(dimension: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_VALUES // dimension))


def checked_dimension(dimension: int) -> int:
    if not 1 <= dimension <= MAX_WIDTH:
        raise FormatError(f"a vector must have from 1 to {MAX_WIDTH} numbers; the file says {dimension}")
    return dimension


def batches(items: Iterable[T], size: Callable[[T], int]) -> Iterator[list[T]]:
    """Runs of items that fill a block. `size` gives the characters that an item took in the file."""
    batch: list[T] = []
    characters = 0
    for item in items:
        batch.append(item)
        characters += size(item)
        if characters >= BLOCK_CHARACTERS or len(batch) == BLOCK_ROWS:
            yield batch
            batch, characters = [], 0
    if batch:
        yield batch


def extra_module(name: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError.of(extra, purpose) from error


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    """Names for a message: all of a few, or the first and the last of many."""
    if len(names) <= _LISTED_NAMES:
        return ", ".join(map(shown, names))
    return f"{listed(names[:3])}, ..., {shown(names[-1])} ({len(names):,} in all)"
