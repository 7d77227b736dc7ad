"""Where points come in: vectors, ids and metadata are checked together, from memory or from a user's file."""

import os
import sys
import warnings
from collections.abc import Iterator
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
from nearenough.storage.arrays import ScratchFolder, raw
from nearenough.storage.store import Store, new_token, translated
from nearenough.types import Array, Bytes, Floats, Ints, Metric, Progress, Rows

if TYPE_CHECKING:
    from nearenough.formats import Source


class Intake(NamedTuple):
    points: Selection  # where an id came twice, its last row
    dimension: int
    numbered: bool  # no ids were given, so they are the row numbers


def is_file(vectors: object) -> bool:
    # Nothing is a Source before that class exists, and another thread may be halfway through importing it.
    source = getattr(sys.modules.get("nearenough.formats.source"), "Source", ())
    return isinstance(vectors, (str, os.PathLike, source))


def from_memory(vectors: object, ids: object, metadata: object, metric: Metric, dimension: int | None) -> Intake:
    rows = ArrayRows(vectors, metric, dimension)
    return _labelled(rows, rows.dimension, _given_ids(ids), checked_metadata(metadata, len(rows)))


@contextmanager
def from_file(
    file: Any,
    metric: Metric,
    dimension: int | None,
    store: Store | None,
    progress: Progress | None,
    *,
    ids: object = None,
    metadata: object = None,
    metric_is_default: bool = False,
) -> Iterator[Intake]:
    """A file's points, spooled to the store's scratch folder. `ids` and `metadata` replace the file's own."""
    from nearenough import formats

    source = file if isinstance(file, formats.Source) else formats.read(file)
    if metric_is_default and source.metric not in (None, metric):
        _warn(
            f"the file names the metric {source.metric}, but the index gets the default, {metric}: choose with metric="
        )
    if source.matrix is not None:
        yield from_memory(source.matrix, ids, metadata, metric, dimension)
        return
    with ExitStack() as stack:
        folder = stack.enter_context(ScratchFolder(store)).folder if store else None
        vectors, found, documents = _spooled(source, metric, dimension or source.known_dimension(), folder, progress)
        if metadata is not None:
            documents = checked_metadata(metadata, len(vectors))
        taken = _labelled(_Checked(vectors), vectors.shape[1], found if ids is None else _given_ids(ids), documents)
        if ids is None and (replaced := len(vectors) - len(taken.points.rows)):
            _warn(f"{replaced:,} of the file's {len(vectors):,} rows replaced an earlier one with the same id")
        yield taken


def _warn(message: str) -> None:
    warnings.warn(message, FormatWarning, stacklevel=2)


def _given_ids(ids: object) -> Ids | None:
    if isinstance(ids, set | frozenset):
        raise InputError("ids must be in the order of the vectors, which a set has not: give a list")
    return None if ids is None else Ids.checked(ids)


def _labelled(vectors: Rows, dimension: int, ids: Ids | None, documents: Strings) -> Intake:
    if ids is None:
        rows = np.arange(len(vectors))
        return Intake(Selection(Batch([vectors], Ids(rows), documents), rows), dimension, True)
    if len(ids) != len(vectors):
        raise InputError(f"ids must have an entry for each of the {len(vectors)} vectors; got {len(ids)}")
    return Intake(Selection(Batch([vectors], ids, documents), ids.last_rows()), dimension, False)


class _Checked:
    """The `Rows` of a matrix that has been checked."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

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
