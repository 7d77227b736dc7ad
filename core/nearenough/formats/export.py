"""Exports. Parquet, JSON Lines and CSV have the fields id, vector and metadata, and read back as they were written."""

import gzip
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from nearenough.checks import integer, shown
from nearenough.columns.vectors import as_matrix
from nearenough.errors import InputError, MissingExtraError
from nearenough.formats.cells import EXPORT_HEADER, guarded
from nearenough.formats.source import Block
from nearenough.storage.outputs import replacing
from nearenough.types import Floats, Id

EXPORT_FORMATS = ("parquet", "jsonl", "csv", "npy")
ID_IS_INTEGER = "__id_is_integer__"  # a Parquet column has one type, so mixed ids are text, with this flag beside them

_SUFFIXES = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".csv": "csv",
    ".npy": "npy",
}
_ROW_GROUP_BYTES = 1 << 24


@dataclass(frozen=True)
class _Points:
    ids: list[Id]
    vectors: Floats
    metadata: list[bytes]  # JSON


def write(path: str | os.PathLike[str], blocks: Iterable[Block], *, dimension: int) -> int:
    """Writes the whole file or leaves `path` as it was, and returns the number of rows.

    The suffix gives the format, and ".gz" after that of a text format compresses it. Parquet iterates `blocks` twice.
    """
    target = Path(path)
    dimension, format = integer("dimension", dimension), export_format(target)
    if format == "parquet" and isinstance(blocks, Iterator):
        raise InputError("Parquet needs blocks that can be iterated twice, such as a list; got an iterator")
    with export_stream(target) as stream:
        return _WRITERS[format](stream, blocks, dimension)


def export_format(target: Path) -> str:
    name = target.name.lower()
    format = _SUFFIXES.get(Path(name.removesuffix(".gz")).suffix)
    if format is None:
        raise InputError(f"an export must end in .parquet, .jsonl, .csv or .npy; got {shown(target.name)}. Rename it")
    if name.endswith(".gz") and format not in ("jsonl", "csv"):
        raise InputError(f"only JSON Lines and CSV are compressed with gzip; leave .gz off {shown(target.name)}")
    return format


@contextmanager
def export_stream(target: Path) -> Iterator[io.BufferedIOBase]:
    with replacing(target) as stream:
        if target.name.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", 6, stream, mtime=0) as packed:
                yield packed
        else:
            yield stream


def _ids(block: Block, first_row: int) -> list[Id]:
    if block.ids is None:
        return list(range(first_row, first_row + len(block.vectors)))
    return [id if isinstance(id, str) else int(id) for id in block.ids]


def _points(blocks: Iterable[Block], dimension: int) -> Iterator[_Points]:
    count = 0
    for block in blocks:
        vectors = as_matrix(block.vectors, "l2", dimension, first_row=count)
        ids = _ids(block, count)
        metadata = [None] * len(ids) if block.metadata is None else block.metadata
        if not len(vectors) == len(ids) == len(metadata):
            raise InputError(
                f"the block at row {count} must have as many ids and metadata as its {len(vectors)} vectors"
            )
        yield _Points(ids, vectors, [orjson.dumps(fields or {}) for fields in metadata])
        count += len(ids)


def _lists(vectors: Floats) -> Iterator[bytes]:
    """The shortest decimals that name each float32.

    A reader rounds them to float64 first, and for a rare value (7.038531e-26) rounding twice ends one step off.
    """
    for vector in vectors:
        text = orjson.dumps(vector, option=orjson.OPT_SERIALIZE_NUMPY)
        yield text if (np.array(orjson.loads(text), np.float32) == vector).all() else orjson.dumps(vector.tolist())


def _write_jsonl(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> int:
    count = 0
    for points in _points(blocks, dimension):
        rows = zip(map(orjson.dumps, points.ids), _lists(points.vectors), points.metadata, strict=True)
        stream.writelines(b'{"id":%b,"vector":%b,"metadata":%b}\n' % row for row in rows)
        count += len(points.ids)
    return count


def _write_csv(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> int:
    def quoted(cell: bytes) -> bytes:
        return b'"' + cell.replace(b'"', b'""') + b'"'

    stream.write(f"{','.join(EXPORT_HEADER)}\r\n".encode("utf-8-sig"))  # without the mark, Excel assumes a code page
    count = 0
    for points in _points(blocks, dimension):
        ids = (quoted(guarded(id).encode()) if isinstance(id, str) else b"%d" % id for id in points.ids)
        rows = zip(ids, _lists(points.vectors), map(quoted, points.metadata), strict=True)
        stream.writelines(b'%b,"%b",%b\r\n' % row for row in rows)
        count += len(points.ids)
    return count


def _write_npy(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> int:
    def write_header(rows: int) -> None:  # NumPy pads it so that the number of rows can grow in place
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f4", "fortran_order": False, "shape": (rows, dimension)}
        )

    write_header(count := 0)
    for block in blocks:
        vectors = as_matrix(block.vectors, "l2", dimension, first_row=count)
        stream.write(vectors.astype("<f4", copy=False).tobytes())
        count += len(vectors)
    stream.seek(0)
    write_header(count)
    return count


def _write_parquet(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> int:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise MissingExtraError.of("arrow", "writing Parquet") from error
    textual = {isinstance(id, str) for block in blocks for id in _ids(block, 0)}
    fields = {"id": pa.string() if True in textual else pa.int64(), "vector": pa.list_(pa.float32(), dimension)}
    fields |= {"metadata": pa.string()} | ({ID_IS_INTEGER: pa.bool_()} if len(textual) == 2 else {})
    schema = pa.schema(fields)
    count = 0
    pending: list[Any] = []
    with pq.ParquetWriter(stream, schema, use_dictionary=False) as writer:
        for points in _points(blocks, dimension):
            columns = [
                [str(id) for id in points.ids] if True in textual else points.ids,
                pa.FixedSizeListArray.from_arrays(points.vectors.reshape(-1).copy(), dimension),
                points.metadata,
                [isinstance(id, int) for id in points.ids],
            ]
            pending.append(pa.record_batch(columns[: len(schema)], schema=schema))
            count += len(points.ids)
            if sum(batch.nbytes for batch in pending) >= _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(pending))
                pending.clear()
        if pending:
            writer.write_table(pa.Table.from_batches(pending))
    return count


_WRITERS: dict[str, Callable[[io.BufferedIOBase, Iterable[Block], int], int]] = {
    "parquet": _write_parquet,
    "jsonl": _write_jsonl,
    "csv": _write_csv,
    "npy": _write_npy,
}
