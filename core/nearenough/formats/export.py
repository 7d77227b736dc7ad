"""Exports. Parquet, JSON Lines and CSV have ids, vectors and metadata, and read back as they were written."""

import gzip
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from nearenough.checks import choice, integer, shown
from nearenough.columns.mapped import with_gaps
from nearenough.columns.vectors import as_matrix
from nearenough.errors import InputError
from nearenough.fields.schema import Schema
from nearenough.formats.cells import EXPORT_HEADER, guarded
from nearenough.formats.documents import DECLARATION
from nearenough.formats.named import checked_column
from nearenough.formats.options import SUFFIXES, Fields, Options
from nearenough.formats.source import Block, extra_module, kind_of, listed, valued
from nearenough.storage.outputs import replacing
from nearenough.types import Floats, Id

EXPORT_FORMATS = ("parquet", "jsonl", "csv", "npy")
WITH_FIELDS = ("parquet", "jsonl")
ID_IS_INTEGER = "__id_is_integer__"  # a Parquet column has one type, so mixed ids are text, and this column says which

_ROW_GROUP_BYTES = 1 << 24


def write(
    path: str | os.PathLike[str], blocks: Iterable[Block], *, dimension: int | None = None, fields: Fields | None = None
) -> int:
    """Writes the whole file or leaves `path` as it was, and returns the number of rows.

    The blocks have vectors of `dimension` numbers, or the values of `fields`, which the file then declares.
    The suffix gives the format, and ".gz" after that of a text format compresses it. Parquet iterates `blocks` twice.
    """
    target, fields = Path(path), Options(fields=fields).fields
    table, format = (
        _Table(blocks, integer("dimension", dimension) if fields is None else 0, fields),
        export_format(target),
    )
    if fields is not None and format not in WITH_FIELDS:
        raise InputError(
            f"a .{format} file holds exactly one vector for each point, which these points do not have "
            f"(their fields: {listed(list(fields)) or 'none'}). Export them as .parquet or .jsonl"
        )
    if format == "parquet" and isinstance(blocks, Iterator):
        raise InputError("Parquet needs blocks that can be iterated twice, such as a list; got an iterator")
    with export_stream(target) as stream:
        return sum(_WRITERS[format](stream, table))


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


class _Rows(NamedTuple):
    ids: list[Id]
    values: Mapping[str, Any]  # by field. Bare vectors are the checked matrix of the field ""
    metadata: list[bytes]


@dataclass(frozen=True)
class _Table:
    """What is to be written."""

    blocks: Iterable[Block]
    dimension: int
    fields: Fields | None

    def __iter__(self) -> Iterator[_Rows]:
        count = 0
        for block in self.blocks:
            values, ids = self.values(block, count), _ids(block, count)
            metadata = [None] * len(ids) if block.metadata is None else block.metadata
            if any(len(column) != len(ids) for column in (metadata, *values.values())):
                raise InputError(f"the block at row {count} must have as many ids and metadata as it has vectors")
            yield _Rows(ids, values, [orjson.dumps(fields or {}) for fields in metadata])
            count += len(ids)

    def values(self, block: Block, first_row: int) -> dict[str, Any]:
        if self.fields is None:
            return {"": as_matrix(block.vectors, "l2", self.dimension, first_row=first_row)}
        given = block.fields or {}
        if block.vectors.shape[1]:
            raise InputError(f"the block at row {first_row} has bare vectors: with fields, use Block.of_fields")
        values = {name: [None] * len(block.vectors) for name in valued(self.fields)}
        for name, cells in given.items():
            column = checked_column(field := self._schema.field(name), cells, first_row)
            values[name] = with_gaps(column, np.arange(len(cells)), field.unpacked)
        return values

    @cached_property
    def _schema(self) -> Schema:
        return Schema.checked(None, {}, self.fields)


def _ids(block: Block, first_row: int) -> list[Id]:
    if block.ids is None:
        return list(range(first_row, first_row + len(block.vectors)))
    return [id if isinstance(id, str) else int(id) for id in block.ids]


def _list(vector: Floats) -> bytes:
    """The shortest decimals that name each float32.

    A reader rounds them to float64 first, and for a rare value (7.038531e-26) rounding twice ends one step off.
    """
    text = orjson.dumps(vector, option=orjson.OPT_SERIALIZE_NUMPY)
    return text if (np.array(orjson.loads(text), np.float32) == vector).all() else orjson.dumps(vector.tolist())


def _json(value: Any) -> Any:
    """A dense, sparse or multi-vector value, for orjson."""
    if isinstance(value, Mapping):
        return {"indices": value["indices"], "values": _json(value["values"])}
    return orjson.Fragment(_list(np.ascontiguousarray(value, np.float32)))


def _write_jsonl(stream: io.BufferedIOBase, table: _Table) -> Iterator[int]:
    first = {} if table.fields is None else {DECLARATION: table.fields}  # joins the first point's line
    for ids, values, metadata in table:
        for row, id in enumerate(ids):
            named = {name: _json(column[row]) for name, column in values.items() if column[row] is not None}
            point = first | {"id": id} | ({"vector": named.pop("")} if "" in named else {})
            point |= ({"vectors": named} if named else {}) | {"metadata": orjson.Fragment(metadata[row])}
            stream.write(orjson.dumps(point, option=orjson.OPT_APPEND_NEWLINE))
            first = {}
        yield len(ids)
    if first:
        stream.write(orjson.dumps(first, option=orjson.OPT_APPEND_NEWLINE))


def _write_csv(stream: io.BufferedIOBase, table: _Table) -> Iterator[int]:
    def quoted(cell: bytes) -> bytes:
        return b'"' + cell.replace(b'"', b'""') + b'"'

    stream.write(f"{','.join(EXPORT_HEADER)}\r\n".encode("utf-8-sig"))  # without the mark, Excel assumes a code page
    for ids, values, metadata in table:
        cells = (quoted(guarded(id).encode()) if isinstance(id, str) else b"%d" % id for id in ids)
        rows = zip(cells, map(_list, values[""]), map(quoted, metadata), strict=True)
        stream.writelines(b'%b,"%b",%b\r\n' % row for row in rows)
        yield len(ids)


def _write_npy(stream: io.BufferedIOBase, table: _Table) -> Iterator[int]:
    header, count = {"descr": "<f4", "fortran_order": False, "shape": (0, table.dimension)}, 0
    np.lib.format.write_array_header_1_0(stream, header)  # padded, so that the number of rows can grow in place
    for block in table.blocks:
        vectors = table.values(block, count)[""]
        stream.write(vectors.astype("<f4", copy=False).tobytes())
        count += len(vectors)
    stream.seek(0)
    np.lib.format.write_array_header_1_0(stream, header | {"shape": (count, table.dimension)})
    yield count


def _write_parquet(stream: io.BufferedIOBase, table: _Table) -> Iterator[int]:
    pa, pq = (extra_module(name, "arrow", "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    textual = {isinstance(id, str) for block in table.blocks for id in _ids(block, 0)}
    types = {"id": pa.string() if True in textual else pa.int64(), **_arrow_types(pa, table), "metadata": pa.string()}
    types |= {ID_IS_INTEGER: pa.bool_()} if len(textual) == 2 else {}
    schema = pa.schema(types, None if table.fields is None else {DECLARATION: orjson.dumps(table.fields)})
    pending: list[Any] = []
    with pq.ParquetWriter(stream, schema, use_dictionary=False) as writer:
        for ids, values, metadata in table:
            if table.fields is None:
                vectors = [pa.FixedSizeListArray.from_arrays(values[""].reshape(-1).copy(), table.dimension)]
            else:  # pyarrow takes a list of rows, but no matrix
                vectors = [[list(it) if getattr(it, "ndim", 0) == 2 else it for it in own] for own in values.values()]
            names = list(map(str, ids)) if True in textual else ids
            columns = [names, *vectors, metadata, [type(id) is int for id in ids]]
            pending.append(pa.record_batch(columns[: len(schema)], schema=schema))
            if sum(batch.nbytes for batch in pending) >= _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(pending))
                pending.clear()
            yield len(ids)
        if pending:
            writer.write_table(pa.Table.from_batches(pending))


def _arrow_types(pa: Any, table: _Table) -> dict[str, Any]:
    """Of the columns of vectors. A field's lists have no fixed size, since pyarrow cannot read a null one back."""
    if table.fields is None:
        return {"vector": pa.list_(pa.float32(), table.dimension)}
    floats = pa.list_(pa.float32())
    sparse = pa.struct({"indices": pa.list_(pa.uint32()), "values": floats})
    kinds = {"dense": floats, "multi": pa.list_(floats), "sparse": sparse}
    return {
        f"vectors.{name}" if name else "vector": kinds[choice("kind", kind_of(table.fields[name]), list(kinds))]
        for name in valued(table.fields)
    }


# Each yields the numbers of the rows that it has written.
_WRITERS = {"parquet": _write_parquet, "jsonl": _write_jsonl, "csv": _write_csv, "npy": _write_npy}
