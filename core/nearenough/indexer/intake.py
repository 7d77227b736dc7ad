"""Where points come in: vectors, ids and metadata are checked together, from memory or from a user's file."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sized
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nearenough.columns.batch import Batch, Selection
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.strings import Strings
from nearenough.columns.vectors import ArrayRows, as_matrix
from nearenough.errors import FormatWarning, InputError
from nearenough.fields.schema import Schema, checked_fields
from nearenough.indexer.values import columns_of, fields_for
from nearenough.storage.arrays import ScratchFolder, raw
from nearenough.storage.store import Store, new_token, translated
from nearenough.types import Array, Bytes, Column, Floats, Ints, Metric, Progress

if TYPE_CHECKING:
    from nearenough.formats import Source


class Intake(NamedTuple):
    points: Selection  # where an id came twice, its last row
    schema: Schema
    numbered: bool  # no ids were given, so they are the row numbers


def is_file(vectors: object) -> bool:
    # Nothing is a Source before that class exists, and another thread may be halfway through importing it.
    source = getattr(sys.modules.get("nearenough.formats.source"), "Source", ())
    return isinstance(vectors, (str, os.PathLike, source))


def from_memory(schema: Schema, vectors: object, ids: object, metadata: object) -> Intake:
    return _labelled(schema, columns_of(schema, vectors), _given_ids(ids), metadata)


@contextmanager
def for_build(
    vectors: Any,
    ids: object,
    metadata: object,
    options: Mapping[str, Any],
    fields: object,
    store: Store | None,
    progress: Progress | None,
) -> Iterator[Intake]:
    """The points of a new index, whose schema takes its dimensions from them. Bare vectors are the field ""."""
    if isinstance(vectors, Mapping) or (vectors is None and fields is not None):
        named = vectors or {}
        yield from_memory(Schema.checked(None, options, fields_for(named, fields)), named, ids, metadata)
        return
    draft = Schema.checked(1, options, fields).dense("")  # so that a wrong option is refused before a long read
    dimension = checked_fields(fields).get("", {}).get("dimension")

    def labelled(rows: "ArrayRows | _Checked", given: Ids | None, documents: object) -> Intake:
        return _labelled(Schema.checked(rows.dimension, options, fields), {draft.number: rows}, given, documents)

    if not is_file(vectors):
        yield labelled(ArrayRows(vectors, draft.config.metric, dimension), _given_ids(ids), metadata)
        return
    source = _source(vectors)
    if "metric" not in options and draft.config.metric == "l2" and source.metric not in (None, "l2"):
        _warn(f"the file names the metric {source.metric}, but the index gets the default, l2: choose with metric=")
    with _read(source, draft.config.metric, dimension, store, progress) as (rows, found, documents):
        taken = labelled(rows, found if ids is None else _given_ids(ids), documents if metadata is None else metadata)
        yield taken if ids is not None else _warning_of_repeats(taken)


@contextmanager
def from_file(schema: Schema, file: Any, store: Store | None, progress: Progress | None) -> Iterator[Intake]:
    field = schema.dense()
    with _read(_source(file), field.config.metric, field.config.dimension, store, progress) as (rows, ids, documents):
        yield _warning_of_repeats(_labelled(schema, {field.number: rows}, ids, documents))


def _source(file: Any) -> "Source":
    from nearenough import formats

    return file if isinstance(file, formats.Source) else formats.read(file)


@contextmanager
def _read(
    source: "Source", metric: Metric, dimension: int | None, store: Store | None, progress: Progress | None
) -> Iterator[tuple["ArrayRows | _Checked", Ids | None, Strings | None]]:
    """A file's vectors, ids and metadata, spooled to the store's scratch folder."""
    if source.matrix is not None:
        yield ArrayRows(source.matrix, metric, dimension), None, None
        return
    with ExitStack() as stack:
        folder = stack.enter_context(ScratchFolder(store)).folder if store else None
        vectors, ids, documents = _spooled(source, metric, dimension or source.known_dimension(), folder, progress)
        yield _Checked(vectors), ids, documents


def _warning_of_repeats(taken: Intake) -> Intake:
    read, kept = len(taken.points.batch.ids), len(taken.points.rows)
    if read > kept:
        _warn(f"{read - kept:,} of the file's {read:,} rows replaced an earlier one with the same id")
    return taken


def _warn(message: str) -> None:
    warnings.warn(message, FormatWarning, stacklevel=2)


def _given_ids(ids: object) -> Ids | None:
    if isinstance(ids, set | frozenset):
        raise InputError("ids must be in the order of the vectors, which a set has not: give a list")
    return None if ids is None else Ids.checked(ids)


def _labelled(schema: Schema, columns: Mapping[int, Column], ids: Ids | None, metadata: object) -> Intake:
    sized = [it for it in (*columns.values(), ids, metadata) if isinstance(it, Sized)]
    count = len(sized[0]) if sized else 0
    documents = metadata if isinstance(metadata, Strings) else checked_metadata(metadata, count)
    if ids is None:
        rows = np.arange(count)
        return Intake(Selection(Batch(columns, Ids(rows), documents), rows), schema, True)
    if len(ids) != count:
        raise InputError(f"ids must have an entry for each of the {count} vectors; got {len(ids)}")
    return Intake(Selection(Batch(columns, ids, documents), ids.last_rows()), schema, False)


class _Checked:
    """The `Rows` of a matrix that has been checked."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self.dimension: int = matrix.shape[1]

    def __len__(self) -> int:
        return len(self._matrix)

    def take(self, rows: Ints) -> Floats:
        return self._matrix[rows]


class _Spool:
    """Bytes of unknown length: in a file of `folder`, or in memory without one."""

    def __init__(self, folder: Path | None) -> None:
        self._file = folder and folder / new_token()
        self._held = bytearray()

    def add(self, array: Array) -> None:
        if self._file is None:
            self._held += raw(array)
        elif array.size:
            with translated("write", self._file), self._file.open("ab") as file:
                file.write(raw(array))

    def finish(self) -> Bytes:
        if self._file is None or not self._file.exists():
            return np.frombuffer(self._held, np.uint8)
        with translated("read", self._file):
            return np.asarray(np.memmap(self._file, np.uint8, "r"))


class _TextSpool:
    def __init__(self, folder: Path | None) -> None:
        self._data, self._lengths = _Spool(folder), _Spool(None)

    def add(self, texts: Strings) -> None:
        self._data.add(texts.data)
        self._lengths.add(np.diff(texts.offsets))

    def finish(self) -> Strings:
        return Strings.cut(self._data.finish(), self._lengths.finish().view(np.int64))


def _spooled(
    source: "Source", metric: Metric, dimension: int, folder: Path | None, progress: Progress | None
) -> tuple[Floats, Ids | None, Strings]:
    vectors, keys, texts, documents = _Spool(folder), _Spool(None), _TextSpool(folder), _TextSpool(folder)
    count = named = 0
    for block in source:
        matrix = as_matrix(block.vectors, metric, dimension, first_row=count)
        vectors.add(matrix)
        documents.add(checked_metadata(block.metadata, len(matrix), first_row=count))
        if block.ids is not None:
            ids = Ids.checked(block.ids, first_row=count)
            keys.add(ids.keys)
            texts.add(ids.texts)
            named += len(ids)
        count += len(matrix)
        if progress:
            progress("reading", count, source.rows or 0)
    found = Ids(keys.finish().view(np.int64), texts.finish()) if named or not count else None
    return vectors.finish().view(np.float32).reshape(count, dimension), found, documents.finish()
