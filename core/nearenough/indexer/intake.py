"""Where points come in: vectors, ids and metadata are checked together, from memory or from a user's file."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sized
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from nearenough.columns.batch import Batch, Selection
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.strings import Strings
from nearenough.columns.vectors import ArrayRows
from nearenough.errors import FormatWarning, InputError
from nearenough.fields.schema import Schema, checked_fields
from nearenough.indexer.values import columns_of, fields_for
from nearenough.storage.store import Store
from nearenough.types import Column, Progress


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
    if not is_file(vectors):
        draft = Schema.checked(1, options, fields).dense("")
        rows = ArrayRows(vectors, draft.config.metric, checked_fields(fields).get("", {}).get("dimension"))
        yield _labelled(
            Schema.checked(rows.dimension, options, fields), {draft.number: rows}, _given_ids(ids), metadata
        )
        return
    from nearenough.indexer import importing  # with all the readers, which most programs do without

    source = importing.opened(vectors, fields)
    schema = importing.schema_for(source, options, fields)
    if "metric" not in options and schema.config.metric == "l2" and source.metric not in (None, "l2"):
        _warn(f"the file names the metric {source.metric}, but the index gets the default, l2: choose with metric=")
    with importing.read(schema, source, store, progress) as found:
        importing.warn_of_empty_fields(schema, source, found)
        given = found.ids if ids is None else _given_ids(ids)
        taken = _labelled(schema, found.columns, given, found.metadata if metadata is None else metadata)
        yield taken if ids is not None else _warning_of_repeats(taken)


@contextmanager
def from_file(schema: Schema, file: Any, store: Store | None, progress: Progress | None) -> Iterator[Intake]:
    from nearenough.indexer import importing

    source = importing.opened(file, importing.reading_fields(schema.describe()))
    with importing.read(schema, source, store, progress) as found:
        yield _warning_of_repeats(_labelled(schema, *found))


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
