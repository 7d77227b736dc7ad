"""Points on their way to the server: in one request if they fit its limits, or else as one file. Never in parts."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nearenough import formats
from nearenough.cancellation import checkpoint
from nearenough.checks import user_path
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import checked_metadata, read_metadata
from nearenough.columns.vectors import BLOCK_VALUES, as_matrix
from nearenough.errors import InputError, LimitError
from nearenough.indexer import intake
from nearenough.types import Metric, Progress
from nearenough_client.bodies import Body, encoded_matrix, file_body, json_body, quoted, vector_bytes
from nearenough_client.connection import Connection
from nearenough_client.jobs import Job
from nearenough_client.waiting import aside, time_left


class Points:
    """Vectors, ids and metadata in memory, checked as `Index` checks them. The vectors are not copied."""

    def __init__(self, vectors: object, ids: object, metadata: object, metric: Metric, dimension: int | None) -> None:
        fields = None if dimension is None else {"": {"dimension": dimension}}
        with intake.for_build(vectors, ids, metadata, {"metric": metric}, fields, None, None) as taken:
            columns, self._ids, self._documents = taken.points.batch
        self.dimension, self._vectors = taken.schema.config.dimension, columns[0]
        self._numbered = taken.numbered

    def __len__(self) -> int:
        return len(self._vectors)

    @property
    def bare(self) -> bool:
        """Nothing but vectors."""
        return self._numbered and not self._documents

    def body(self, fields: Mapping[str, Any], limits: Mapping[str, int], progress: Progress | None) -> Body | None:
        """A request with these points and `fields`, or None if that would be more than the server takes."""
        if len(self) > limits["max_batch"] or len(self) * self.dimension > limits["max_batch_values"]:
            return None
        rows = np.arange(len(self))
        texts = self._documents.read(rows)
        if len(self) * vector_bytes(self.dimension) + sum(map(len, texts)) > limits["max_body_bytes"]:
            return None
        points = {
            "vectors": encoded_matrix(self._vectors.take(rows)),
            "ids": None if self._numbered else self._ids.read(rows),
            "metadata": json_list(texts) if self._documents else None,
        }
        body = json_body({**fields, **points}, progress)
        return body if body.size <= limits["max_body_bytes"] else None

    def blocks(self) -> Iterator[formats.Block]:
        step = max(1, BLOCK_VALUES // self.dimension)
        for start in range(0, len(self), step):
            rows = np.arange(start, min(start + step, len(self)))
            ids = None if self._numbered else self._ids.read(rows)
            documents = read_metadata(self._documents, rows) if self._documents else None
            yield formats.Block(self._vectors.take(rows), ids, documents)


def replayable(values: Any) -> Any:
    return list(values) if isinstance(values, Iterator) else values


def json_list(documents: Iterable[bytes]) -> bytes:
    """Of metadata as the library keeps it, where the empty object has no text."""
    return b"[%b]" % b",".join(text or b"{}" for text in documents)


def source_blocks(
    source: formats.Source, metric: Metric, ids: Any = None, metadata: Any = None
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
        matrix = as_matrix(block.vectors, metric, source.dimension, first_row=count)
        rows = np.arange(count, count := count + len(matrix))
        if all(count <= length for length in given.values()):  # else only count on, for the message
            own_metadata = block.metadata if documents is None else read_metadata(documents, rows)
            yield formats.Block(matrix, block.ids if names is None else names.read(rows), own_metadata)
    for name, length in given.items():
        if length != count:
            raise InputError(f"{name} must have an entry for each of the {count} vectors; got {length}")


@contextmanager
def packed(blocks: Iterator[formats.Block], rows: int | None, progress: Progress | None) -> Iterator[Path]:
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
        file = Path(folder, "points.npy" if first.ids is None and first.metadata is None else "points.jsonl")
        aside(formats.write, file, reported(first), dimension=first.vectors.shape[1])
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
