"""A user's file as checked columns. They are spooled to the store's scratch folder, so it may exceed memory."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nearenough import formats
from nearenough.checks import shown
from nearenough.columns.ids import Ids
from nearenough.columns.mapped import placed
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.ragged import Ragged
from nearenough.columns.strings import Strings
from nearenough.columns.vectors import ArrayRows, as_matrix
from nearenough.errors import FormatError, FormatWarning, flag
from nearenough.fields.base import Field
from nearenough.fields.schema import Schema
from nearenough.formats.named import checked_column, merged
from nearenough.formats.options import Fields
from nearenough.formats.source import kind_of, valued, without
from nearenough.storage.arrays import ScratchFolder, raw
from nearenough.storage.store import Store, new_token, translated
from nearenough.types import Array, Column, Floats, Ints, Progress, Values


class Contents(NamedTuple):
    columns: dict[int, Column]
    ids: Ids | None
    metadata: Strings | None


def opened(file: Any, fields: object) -> formats.Source:
    return file if isinstance(file, formats.Source) else formats.read(file, fields=fields)


def reading_fields(own: Mapping[str, Mapping[str, Any]], given: object = None) -> Fields | None:
    """What `formats.read` needs to know of an index's fields: none, if they are just those of bare vectors."""
    fields = merged({name: dict(options) for name, options in own.items()}, _parsed(given))
    return fields if given is not None or valued(fields) != [""] or kind_of(fields[""]) != "dense" else None


def schema_for(source: formats.Source, options: Mapping[str, Any], fields: object = None) -> Schema:
    """Of a new index. `fields` count for more than `options`, and those for more than what the file declares."""
    given = given_fields(source, fields)
    if source.fields is None:
        name = _vector_column(source, [name for name, own in given.items() if kind_of(own) == "dense"]) or ""
        found = {name: {} if "dimension" in given.get(name, {}) else {"dimension": source.known_dimension()}}
    else:
        inherit = [""] if "" in source.fields else [it for it, own in source.fields.items() if kind_of(own) == "dense"]
        found = {name: without(own, *options) if name in inherit else own for name, own in source.fields.items()}
    return Schema.checked(None, options, merged(found, given))


def given_fields(source: formats.Source, fields: object) -> Fields:
    """Those that a file was read with, and those given to its build, as an index takes them."""
    return {name: without(own, "column") for name, own in merged(source.options.get("fields"), _parsed(fields)).items()}


@contextmanager
def read(schema: Schema, source: formats.Source, store: Store | None, progress: Progress | None) -> Iterator[Contents]:
    if source.matrix is not None:
        field = schema.dense()
        yield Contents(
            {field.number: ArrayRows(source.matrix, field.config.metric, field.config.dimension)}, None, None
        )
        return
    with ExitStack() as stack:
        yield _spooled(schema, source, stack.enter_context(ScratchFolder(store)).folder if store else None, progress)


def warn_of_empty_fields(schema: Schema, source: formats.Source, contents: Contents) -> None:
    """Those that were asked for, which most likely have a column of another name."""
    for name in valued(source.options.get("fields", {})) if source.rows else ():
        if schema.field(name).number not in contents.columns:
            source.warnings.append(f'no point has the field {shown(name)}; name its "column" in {flag("fields")}')
            warnings.warn(source.warnings[-1], FormatWarning, stacklevel=2)


def _parsed(fields: Any) -> Fields:
    return formats.Options(fields=fields).fields or {}


def _spooled(schema: Schema, source: formats.Source, folder: Path | None, progress: Progress | None) -> Contents:
    keys, texts, documents = _Spool(None), _TextSpool(folder), _TextSpool(folder)
    columns: dict[int, _ColumnSpool] = defaultdict(lambda: _ColumnSpool(folder))
    count = named = 0
    for block in source:
        for field, rows, values in checked_values(schema, source, block, count):
            columns[field.number].add(count + rows, values)
        documents.add(checked_metadata(block.metadata, len(block.vectors), first_row=count))
        if block.ids is not None:
            ids = Ids.checked(block.ids, first_row=count)
            keys.add(ids.keys)
            texts.add(ids.texts)
            named += len(ids)
        count += len(block.vectors)
        if progress:
            progress("reading", count, source.rows or 0)
    found = Ids(keys.finish().view(np.int64), texts.finish()) if named or not count else None
    return Contents({number: own.finish(count) for number, own in columns.items()}, found, documents.finish())


def checked_values(
    schema: Schema, source: formats.Source, block: formats.Block, first_row: int
) -> Iterator[tuple[Field, Ints, Values]]:
    """For each field that a block has: the rows with a value, and those values."""
    if source.fields is None:
        _refuse_fields_in_metadata(schema, source, block)
        dense = schema.dense(_vector_column(source, [field.name for field in schema.dense_fields]))
        matrix = as_matrix(block.vectors, dense.config.metric, dense.config.dimension, first_row=first_row)
        yield dense, np.arange(len(matrix)), matrix
    filled = {name: cells for name, cells in (block.fields or {}).items() if any(cell is not None for cell in cells)}
    for name, cells in filled.items():
        column = checked_column(field := schema.field(name) if name else _unnamed(schema, filled), cells, first_row)
        yield field, column.rows, column.take(column.rows)


def _unnamed(schema: Schema, filled: Mapping[str, object]) -> Field:
    """Vectors without a name go where those of `upsert` would."""
    field = schema.default()
    return schema.field("") if field.name and field.name in filled else field


def _vector_column(source: formats.Source, names: list[str]) -> str | None:
    """The one of these fields whose name the column of bare vectors has."""
    return next((it["name"] for it in source.columns if it["role"] == "vector" and it["name"] in names), None)


def _refuse_fields_in_metadata(schema: Schema, source: formats.Source, block: formats.Block) -> None:
    columns = {column["name"] for column in source.columns if column["role"] == "metadata"}
    for name in (field.name for field in schema.valued if field.name in columns):
        if any(isinstance(metadata.get(name), list | dict) for metadata in block.metadata or ()):
            raise FormatError(
                f"the column {shown(name)} was read as metadata, but is a field: several fields need Parquet, Arrow "
                "or JSON, and formats.read needs to be given the fields"
            )


class _Spool:
    """An array of unknown length: in a file of `folder`, or in memory without one."""

    def __init__(self, folder: Path | None) -> None:
        self._file = folder and folder / new_token()
        self._held = bytearray()
        self._like: Array = np.empty(0, np.uint8)

    def add(self, array: Array) -> None:
        self._like = array[:0].copy()
        if self._file is None:
            self._held += raw(array)
        elif array.size:
            with translated("write", self._file), self._file.open("ab") as file:
                file.write(raw(array))

    def finish(self) -> Array:
        if self._file is None or not self._file.exists():
            flat = np.frombuffer(self._held, self._like.dtype)
        else:
            with translated("read", self._file):
                flat = np.asarray(np.memmap(self._file, self._like.dtype, "r"))
        return flat.reshape(-1, *self._like.shape[1:])


class _TextSpool:
    def __init__(self, folder: Path | None) -> None:
        self._data, self._lengths = _Spool(folder), _Spool(None)

    def add(self, texts: Strings) -> None:
        self._data.add(texts.data)
        self._lengths.add(np.diff(texts.offsets))

    def finish(self) -> Strings:
        return Strings.cut(self._data.finish(), self._lengths.finish().view(np.int64))


class _ColumnSpool:
    """One field's values: matrices, or `Ragged`s."""

    def __init__(self, folder: Path | None) -> None:
        self._rows, self._lengths, self._matrix = _Spool(None), _Spool(None), _Spool(folder)
        self._ragged: dict[str, _Spool] = defaultdict(lambda: _Spool(folder))

    def add(self, rows: Ints, values: Values) -> None:
        self._rows.add(rows)
        if not isinstance(values, Ragged):
            self._matrix.add(values)
            return
        self._lengths.add(values.lengths)
        for name, array in values.arrays.items():
            self._ragged[name].add(array)

    def finish(self, length: int) -> Column:
        arrays = {name: spool.finish() for name, spool in self._ragged.items()}
        inner = Ragged.cut(self._lengths.finish(), **arrays) if arrays else _Checked(self._matrix.finish())
        return placed(inner, self._rows.finish(), length)


class _Checked:
    """The `Rows` of a matrix that has been checked."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    def __len__(self) -> int:
        return len(self._matrix)

    def take(self, rows: Ints) -> Floats:
        return self._matrix[rows]
