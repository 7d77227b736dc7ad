"""Points on their way to the server: in one request if they fit its limits, or else as one file. Never in parts."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nearenough import formats
from nearenough.cancellation import checkpoint
from nearenough.checks import user_path
from nearenough.columns.ids import Ids
from nearenough.columns.mapped import with_gaps
from nearenough.columns.metadata import checked_metadata, read_metadata
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.errors import InputError, LimitError
from nearenough.fields.schema import Schema
from nearenough.indexer import importing, intake
from nearenough.types import Ints, Progress
from nearenough_client.bodies import (
    Body,
    encoded,
    encoded_matrix,
    file_body,
    json_body,
    quoted,
    sent_form,
    vector_bytes,
)
from nearenough_client.connection import Connection
from nearenough_client.jobs import Job
from nearenough_client.waiting import aside, time_left

_OBJECT_BYTES = 15 << 20


class Points:
    """Vectors, ids and metadata in memory, checked as `Index` checks them. The vectors are not copied."""

    def __init__(self, taken: intake.Intake, named: bool) -> None:
        self.schema = taken.schema
        self.named = named or not (self.schema.valued and self.schema.default().has_distance)  # sent by field
        self._columns, self._ids, self._documents = taken.points.batch
        self._numbered = taken.numbered
        self._fields = [field for field in self.schema.valued if field.number in self._columns]
        self.width = max(1, sum(field.width for field in self._fields))

    @classmethod
    def of(cls, schema: Schema, vectors: object, ids: object, metadata: object) -> "Points":
        return cls(intake.from_memory(schema, vectors, ids, metadata), isinstance(vectors, Mapping))

    @classmethod
    def for_build(
        cls, vectors: object, ids: object, metadata: object, options: Mapping[str, Any], fields: object
    ) -> "Points":
        with intake.for_build(vectors, ids, metadata, options, fields, None, None) as taken:
            return cls(taken, vectors is None or isinstance(vectors, Mapping))

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def bare(self) -> bool:
        """Nothing but the vectors of one field."""
        return self._numbered and not self._documents and not self.named

    def body(self, fields: Mapping[str, Any], limits: Mapping[str, int], progress: Progress | None) -> Body | None:
        """A request with these points and `fields`, or None if that would be more than the server takes."""
        width = sum(field.width for field in self._fields if field.has_distance)
        if len(self) > limits["max_batch"] or len(self) * width > limits["max_batch_values"]:
            return None
        rows = np.arange(len(self))
        texts = self._documents.read(rows)
        if sum(map(len, texts)) + (not self.named) * len(self) * vector_bytes(width) > limits["max_body_bytes"]:
            return None
        if not self.named:
            vectors: bytes | None = encoded_matrix(self._columns[self._fields[0].number].take(rows))
        elif (vectors := self._encoded_by_field(limits)) is None:
            return None
        points = {
            "vectors": vectors,
            "ids": None if self._numbered and self._fields else self._ids.read(rows),
            "metadata": json_list(texts) if self._documents else None,
        }
        body = json_body({**fields, **points}, progress)
        return body if body.size <= limits["max_body_bytes"] else None

    def values(self, rows: Ints) -> dict[str, list[Any]]:
        """By the names of their fields, with None where a point has none."""
        return {it.name: with_gaps(self._columns[it.number], rows, it.unpacked) for it in self._fields}

    def _encoded_by_field(self, limits: Mapping[str, int]) -> bytes | None:
        """The server parses such an object whole, so it must be smaller than a list may be."""
        pieces: dict[str, list[bytes]] = {field.name: [] for field in self._fields}
        size = cost = 0
        for rows in self._steps():
            for name, values in self.values(rows).items():
                pieces[name].append(text := encoded(list(map(sent_form, values)))[1:-1])
                size += len(text) + 1
                cost += 32 * (text.count(b",") + text.count(b":")) + 128 * (text.count(b"[") + text.count(b"{"))
            if size > _OBJECT_BYTES or cost > limits["max_parsed_bytes"] // 2:
                return None
        return b"{%b}" % b",".join(b"%b:[%b]" % (encoded(name), b",".join(own)) for name, own in pieces.items())

    def _steps(self) -> Iterator[Ints]:
        step = max(1, BLOCK_VALUES // self.width)
        return (np.arange(start, min(start + step, len(self))) for start in range(0, len(self), step))

    def blocks(self) -> Iterator[formats.Block]:
        for rows in self._steps():
            documents = read_metadata(self._documents, rows) if self._documents else None
            if self.named:
                yield formats.Block.of_fields(self.values(rows), self._ids.read(rows), documents)
            else:
                ids = None if self._numbered else self._ids.read(rows)
                yield formats.Block(self._columns[self._fields[0].number].take(rows), ids, documents)


def replayable(values: Any) -> Any:
    return list(values) if isinstance(values, Iterator) else values


def json_list(documents: Iterable[bytes]) -> bytes:
    """Of metadata as the library keeps it, where the empty object has no text."""
    return b"[%b]" % b",".join(text or b"{}" for text in documents)


def source_blocks(
    source: formats.Source, schema: Schema, ids: Any = None, metadata: Any = None
) -> Iterator[formats.Block]:
    """A file's checked blocks. `ids` and `metadata` replace its own."""
    names = None if ids is None else Ids.checked(ids)
    documents = None
    if metadata is not None:
        metadata = replayable(metadata)
        documents = checked_metadata(metadata, len(metadata) if hasattr(metadata, "__len__") else 0)
    given = {name: len(column) for name, column in (("ids", names), ("metadata", documents)) if column is not None}
    count = 0
    for block in source:
        checked = _checked(schema, source, block, count)
        rows = np.arange(count, count := count + len(block.vectors))
        if all(count <= length for length in given.values()):  # else only count on, for the message
            own_metadata = block.metadata if documents is None else read_metadata(documents, rows)
            yield replace(checked, ids=block.ids if names is None else names.read(rows), metadata=own_metadata)
    for name, length in given.items():
        if length != count:
            raise InputError(f"{name} must have an entry for each of the {count} vectors; got {length}")


def _checked(schema: Schema, source: formats.Source, block: formats.Block, first_row: int) -> formats.Block:
    found, count = list(importing.checked_values(schema, source, block, first_row)), len(block.vectors)
    if source.fields is None and not found[0][0].name:
        return formats.Block(found[0][2])
    named: dict[str, list[Any]] = {}
    for field, rows, values in found:
        by_row = dict(zip(rows.tolist(), field.unpacked(values), strict=True))
        named[field.name] = list(map(by_row.get, range(count)))
    return formats.Block(np.empty((count, 0), np.float32), fields=named)


@contextmanager
def packed(
    blocks: Iterator[formats.Block], rows: int | None, schema: Schema, progress: Progress | None
) -> Iterator[Path]:
    """A temporary file from which the server reads the points back exactly: .npy for bare vectors, else JSON Lines."""

    def reported(first: formats.Block) -> Iterator[formats.Block]:
        done = 0
        for block in chain([first], blocks):
            checkpoint()
            time_left()
            yield block
            done += len(block.vectors)
            if progress:
                progress("packing", done, rows or 0)

    if (first := aside(lambda: next(blocks, None))) is None:
        raise InputError("the file holds no vectors; to start with no points, use create")
    with tempfile.TemporaryDirectory(prefix="nearenough-") as folder:
        fields = None if first.fields is None else schema.describe()
        bare = fields is None and first.ids is None and first.metadata is None
        file = Path(folder, "points.npy" if bare else "points.jsonl")
        aside(formats.write, file, reported(first), dimension=first.vectors.shape[1], fields=fields)
        yield file


def upload_body(connection: Connection, file: Path, progress: Progress | None) -> Body:
    body = file_body(file, progress)
    if body.size > (most := connection.limits["max_upload_bytes"]):
        raise LimitError(
            f"an upload must be at most {most} bytes; got {body.size}. "
            "Send it in parts, or raise NEARENOUGH_MAX_UPLOAD_BYTES on the server"
        )
    return body


def start_import(
    connection: Connection, name: str, file: str | os.PathLike[str], progress: Progress | None, **query: Any
) -> Job:
    path = user_path(file)
    label = path.name.encode(errors="replace").decode()[-255:]
    body = upload_body(connection, path, progress)
    return Job(connection, connection.write("POST", f"indexes/{quoted(name)}/import", body, filename=label, **query))
