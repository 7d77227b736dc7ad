"""Parquet, and Arrow's files and streams. Importing this module needs pyarrow."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nearenough.checks import shown
from nearenough.errors import FormatError, NearEnoughError
from nearenough.formats import ipc, numerals
from nearenough.formats.columns import Kind, Roles, assign
from nearenough.formats.export import ID_IS_INTEGER
from nearenough.formats.options import Options
from nearenough.formats.records import as_vector
from nearenough.formats.source import Block, Source, block_rows, checked_dimension, empty
from nearenough.formats.streams import File
from nearenough.formats.values import as_id, json_safe, metadata_rows
from nearenough.types import Array, Id

_SAMPLE_ROWS = 16


def read_arrow(file: File, format: str, options: Options) -> Source:
    with _refusing(format):
        rows = _parquet_rows(file) if format == "parquet" else None
        if format == "arrow" and file.max_bytes is not None:
            file.allow(ipc.unpacked_bytes(np.memmap(file.path, np.uint8, "r").data))
        sample = next(_batches(file, format, _SAMPLE_ROWS), None)
        if rows == 0 and (length := _exported_dimension(file)):
            return empty(format, checked_dimension(length))
        if sample is None:
            raise FormatError("it holds no vectors")
        roles = _roles(sample, options)
        dimension = len(roles.coordinates)
        if roles.vector is not None:
            first = _plain(sample.column(roles.vector))[0].as_py()
            dimension = checked_dimension(len(as_vector(first, options.decimal, "row 0")))
        file.allow((rows or 0) * dimension)

    def blocks() -> Iterator[Block]:
        count = unpacked = 0
        with _refusing(format):
            for batch in _batches(file, format, block_rows(dimension)):
                columns = [_plain(column) for column in batch.columns]
                file.allow(unpacked := unpacked + sum(column.nbytes for column in columns))
                yield Block(
                    _vectors(columns, roles, dimension, count, options.decimal),
                    _ids(columns, roles, count),
                    metadata_rows(
                        [roles.names[i] for i in roles.metadata], [_values(columns[i]) for i in roles.metadata]
                    ),
                )
                count += len(batch)
        if rows is not None and count != rows:
            raise FormatError(f"{rows} rows announced, {count} found; the file is damaged")

    description = f"{format.title()}. {roles.describe()}"
    return Source(
        format=format, description=description, dimension=dimension, rows=rows, blocks=blocks, columns=roles.columns()
    )


@contextmanager
def _refusing(format: str) -> Iterator[None]:
    try:
        yield
    except NearEnoughError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, struct.error) as error:
        cause = " ".join(str(error).split())[:200]
        raise FormatError(f"it cannot be read as {format.title()}, and may be cut short: {cause}") from error


def _parquet_rows(file: File) -> int:
    with pa.OSFile(str(file.path)) as stream:  # given a name, pyarrow would also take it as a URL
        footer = pq.read_metadata(stream)
    # A group's columns are not asked for: on a damaged footer, that call aborts the process.
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    if footer.num_rows != (found := sum(group.num_rows for group in groups)):
        raise FormatError(f"{footer.num_rows} rows announced, {found} found; the file is damaged")
    file.allow(sum(group.total_byte_size for group in groups))
    return int(footer.num_rows)


def _exported_dimension(file: File) -> int | None:
    """The length that the schema of a Parquet file fixes for its vectors, as that of an export does."""
    with pa.OSFile(str(file.path)) as stream:
        schema = pq.read_schema(stream)
    return next((getattr(field.type, "list_size", None) for field in schema if field.name == "vector"), None)


def _batches(file: File, format: str, step: int) -> Iterator[Any]:
    count = 0
    for batch in _parquet_batches(file, step) if format == "parquet" else _arrow_batches(file):
        batch.validate(full=True)  # offsets in a damaged file would otherwise be followed out of their buffers
        for start in range(0, len(batch), step):
            part = batch.slice(start, step)
            yield _with_range_index(part, count)
            count += len(part)


def _parquet_batches(file: File, step: int) -> Iterator[Any]:
    with pa.OSFile(str(file.path)) as stream:
        reader = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True)
        for group in range(reader.num_row_groups):
            yield from reader.iter_batches(step, row_groups=[group], use_threads=False)


def _arrow_batches(file: File) -> Iterator[Any]:
    settings = pa.ipc.IpcReadOptions(use_threads=False)
    with pa.memory_map(str(file.path)) as stream:
        if file.start(6) == b"ARROW1":
            reader = pa.ipc.open_file(stream, options=settings)
            yield from map(reader.get_batch, range(reader.num_record_batches))
        else:
            yield from pa.ipc.open_stream(stream, options=settings)


def _pandas_index(batch: Any) -> list[Any]:
    described = batch.schema.pandas_metadata
    columns = described.get("index_columns") if isinstance(described, dict) else None
    return columns if isinstance(columns, list) else []


def _with_range_index(batch: Any, first_row: int) -> Any:
    """pandas saves evenly spaced ids, once they are its index, as a note in the schema and not as a column."""
    for index in _pandas_index(batch):
        match index:
            case {"kind": "range", "name": str(name), "start": int(start), "step": int(step)}:
                if name not in batch.schema.names:
                    values = [start + step * row for row in range(first_row, first_row + len(batch))]
                    return batch.append_column(name, pa.array(values, pa.int64()))
    return batch


def _roles(sample: Any, options: Options) -> Roles:
    names = sample.schema.names
    index = [level.get("name") if isinstance(level, dict) else level for level in _pandas_index(sample)]
    kinds = [_kind(_plain(column)) for column in sample.columns]
    kinds = ["other" if kind == "number" and name in index else kind for name, kind in zip(names, kinds, strict=True)]
    roles = assign(names, kinds, options)
    return replace(roles, metadata=[i for i in roles.metadata if names[i] != ID_IS_INTEGER])


def _plain(column: Any) -> Any:
    """A column without its dictionary or its extension type, such as a tensor's."""
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    if isinstance(column.type, pa.BaseExtensionType) and column.type.extension_name != "arrow.uuid":
        return column.storage
    return column


def _is_list(type: Any) -> bool:
    return hasattr(type, "value_field")


def _is_real(type: Any) -> bool:
    return bool(pa.types.is_floating(type) or pa.types.is_integer(type))


def _kind(column: Any) -> Kind:
    type = column.type
    if _is_real(type) or pa.types.is_decimal(type):
        return "number"
    if _is_list(type):
        inner = type.value_type
        return "list" if _is_real(inner) or pa.types.is_boolean(inner) or pa.types.is_decimal(inner) else "other"
    if "string" in str(type) and not pa.types.is_nested(type):
        cells = column.drop_null().to_pylist()
        return "list" if cells and all(map(numerals.is_list, cells)) else "text"
    return "other"


def _vectors(columns: list[Any], roles: Roles, dimension: int, first_row: int, decimal: str | None) -> Array:
    if roles.vector is None:
        return np.stack([_coordinate(columns[i], roles.names[i], first_row) for i in roles.coordinates]).T
    column = columns[roles.vector]
    if _is_list(column.type) and not column.null_count:
        flat = column.flatten()
        even = pa.types.is_fixed_size_list(column.type) or (column.value_lengths().to_numpy() == dimension).all()
        if even and not flat.null_count and (_is_real(flat.type) or pa.types.is_boolean(flat.type)):
            return np.asarray(flat.to_numpy(zero_copy_only=False)).reshape(len(column), dimension)
    cells = column.to_pylist()
    places = [f"row {row}" for row in range(first_row, first_row + len(cells))]
    if all(isinstance(cell, str) for cell in cells):
        return numerals.vectors(cells, decimal, dimension, places)
    return numerals.stacked(
        [as_vector(cell, decimal, at) for cell, at in zip(cells, places, strict=True)], dimension, places
    )


def _coordinate(column: Any, name: str, first_row: int) -> Array:
    if column.null_count:
        row = first_row + column.is_null().to_pylist().index(True)
        raise FormatError(f"row {row} has no value in the column {shown(name)}; fill it in, or remove the row")
    if not (_is_real(column.type) or pa.types.is_boolean(column.type) or pa.types.is_decimal(column.type)):
        raise FormatError(f"the column {shown(name)} must hold numbers to be a coordinate; it holds {column.type}")
    return np.asarray((column if _is_real(column.type) else column.cast(pa.float64())).to_numpy())


def _ids(columns: list[Any], roles: Roles, first_row: int) -> list[Id] | None:
    if roles.id is None:
        return None
    column = columns[roles.id]
    ids: list[Any] = column.to_pylist()
    if pa.types.is_signed_integer(column.type) and not column.null_count:
        return ids
    if ID_IS_INTEGER in roles.names and roles.names[roles.id] == "id":
        flags = columns[roles.names.index(ID_IS_INTEGER)].to_pylist()
        ids = [int(id) if flag and isinstance(id, str) else id for id, flag in zip(ids, flags, strict=True)]
    return [id if id and type(id) is str else as_id(id, f"row {row}") for row, id in enumerate(ids, first_row)]


def _values(column: Any) -> list[Any]:
    type = column.type
    if pa.types.is_float32(type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1 stays 0.1, as a filter would spell it
    elif pa.types.is_timestamp(type):
        column = column.cast(pa.timestamp("us", type.tz and "+00:00"), safe=False)  # datetime has no nanoseconds
    values: list[Any] = column.to_pylist()
    if pa.types.is_map(type):
        values = [None if pairs is None else {str(key): item for key, item in pairs} for pairs in values]
    return values if pa.types.is_integer(type) or pa.types.is_string(type) else json_safe(values)
