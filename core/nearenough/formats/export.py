"""Exports. Parquet, JSON Lines and CSV have the fields id, vector and metadata, and read back as they were written."""

import gzip
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from nearenough.checks import integer, shown
from nearenough.columns.vectors import as_matrix
from nearenough.errors import InputError
from nearenough.formats.cells import EXPORT_HEADER, guarded
from nearenough.formats.options import SUFFIXES
from nearenough.formats.source import Block, extra_module
from nearenough.storage.outputs import replacing
from nearenough.types import Floats, Id

EXPORT_FORMATS = ("parquet", "jsonl", "csv", "npy")
ID_IS_INTEGER = "__id_is_integer__"  # a Parquet column has one type, so mixed ids are text, and this column says which

_ROW_GROUP_BYTES = 1 << 24


def write(path: str | os.PathLike[str], blocks: Iterable[Block], *, dimension: int) -> int:
    """Writes the whole file or leaves `path` as it was, and returns the number of rows.

    The suffix gives the format, and ".gz" after that of a text format compresses it. Parquet iterates `blocks` twice.
    """
    target = Path(path)
    dimension, format = integer("dimension", dimension), export_format(target)
    if format == "parquet" and isinstance(blocks, Iterator):
        raise InputError("Parquet needs blocks that can be iterated twice, such as a list; got an iterator")
    with export_stream(target) as stream:
        return sum(_WRITERS[format](stream, blocks, dimension))


def export_format(target: Path) -> str:
    name = target.name.lower()
    format = SUFFIXES.get(Path(name.removesuffix(".gz")).suffix[1:], "")
    if format not in EXPORT_FORMATS:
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


def _points(blocks: Iterable[Block], dimension: int) -> Iterator[tuple[list[Id], Floats, list[bytes]]]:
    """Each block's ids, its checked vectors, and its metadata as JSON."""
    count = 0
    for block in blocks:
        vectors = as_matrix(block.vectors, "l2", dimension, first_row=count)
        ids = _ids(block, count)
        metadata = [None] * len(ids) if block.metadata is None else block.metadata
        if not len(vectors) == len(ids) == len(metadata):
            raise InputError(
                f"the block at row {count} must have as many ids and metadata as its {len(vectors)} vectors"
            )
        yield ids, vectors, [orjson.dumps(fields or {}) for fields in metadata]
        count += len(ids)


def _lists(vectors: Floats) -> Iterator[bytes]:
    """The shortest decimals that name each float32.

    A reader rounds them to float64 first, and for a rare value (7.038531e-26) rounding twice ends one step off.
    """
    for vector in vectors:
        text = orjson.dumps(vector, option=orjson.OPT_SERIALIZE_NUMPY)
        yield text if (np.array(orjson.loads(text), np.float32) == vector).all() else orjson.dumps(vector.tolist())


def _write_jsonl(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> Iterator[int]:
    for ids, vectors, metadata in _points(blocks, dimension):
        rows = zip(map(orjson.dumps, ids), _lists(vectors), metadata, strict=True)
        stream.writelines(b'{"id":%b,"vector":%b,"metadata":%b}\n' % row for row in rows)
        yield len(ids)


def _write_csv(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> Iterator[int]:
    def quoted(cell: bytes) -> bytes:
        return b'"' + cell.replace(b'"', b'""') + b'"'

    stream.write(f"{','.join(EXPORT_HEADER)}\r\n".encode("utf-8-sig"))  # without the mark, Excel assumes a code page
    for ids, vectors, metadata in _points(blocks, dimension):
        cells = (quoted(guarded(id).encode()) if isinstance(id, str) else b"%d" % id for id in ids)
        rows = zip(cells, _lists(vectors), map(quoted, metadata), strict=True)
        stream.writelines(b'%b,"%b",%b\r\n' % row for row in rows)
        yield len(ids)


def _write_npy(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> Iterator[int]:
    header, count = {"descr": "<f4", "fortran_order": False, "shape": (0, dimension)}, 0
    np.lib.format.write_array_header_1_0(stream, header)  # padded, so that the number of rows can grow in place
    for block in blocks:
        vectors = as_matrix(block.vectors, "l2", dimension, first_row=count)
        stream.write(vectors.astype("<f4", copy=False).tobytes())
        count += len(vectors)
    stream.seek(0)
    np.lib.format.write_array_header_1_0(stream, header | {"shape": (count, dimension)})
    yield count


def _write_parquet(stream: io.BufferedIOBase, blocks: Iterable[Block], dimension: int) -> Iterator[int]:
    pa, pq = (extra_module(name, "arrow", "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    textual = {isinstance(id, str) for block in blocks for id in _ids(block, 0)}
    fields = {"id": pa.string() if True in textual else pa.int64(), "vector": pa.list_(pa.float32(), dimension)}
    fields |= {"metadata": pa.string()} | ({ID_IS_INTEGER: pa.bool_()} if len(textual) == 2 else {})
    schema = pa.schema(fields)
    pending: list[Any] = []
    with pq.ParquetWriter(stream, schema, use_dictionary=False) as writer:
        for ids, vectors, metadata in _points(blocks, dimension):
            lists = pa.FixedSizeListArray.from_arrays(vectors.reshape(-1).copy(), dimension)
            columns = [
                list(map(str, ids)) if True in textual else ids,
                lists,
                metadata,
                [type(id) is int for id in ids],
            ]
            pending.append(pa.record_batch(columns[: len(schema)], schema=schema))
            if sum(batch.nbytes for batch in pending) >= _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(pending))
                pending.clear()
            yield len(ids)
        if pending:
            writer.write_table(pa.Table.from_batches(pending))


# Each yields the numbers of the rows that it has written.
_WRITERS = {"parquet": _write_parquet, "jsonl": _write_jsonl, "csv": _write_csv, "npy": _write_npy}
