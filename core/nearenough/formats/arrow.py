"""Parquet, and Arrow's files and streams. Importing this module needs pyarrow."""

import json
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nearenough.checks import shown
from nearenough.errors import FormatError, NearEnoughError
from nearenough.formats import ipc, numerals
from nearenough.formats.columns import Kind, Roles, assign, counts_rows, is_usual
from nearenough.formats.documents import DECLARATION, Record
from nearenough.formats.export import ID_IS_INTEGER
from nearenough.formats.named import read_fields
from nearenough.formats.options import Options
from nearenough.formats.records import as_vector, as_vectors, nested_paths, nested_vector, read_records
from nearenough.formats.source import Block, Source, block_rows, checked_dimension, empty
from nearenough.formats.streams import File
from nearenough.formats.values import as_id, is_spark_vector, json_safe, metadata_rows
from nearenough.types import Array, Id

_SAMPLE_ROWS = 16
_BLOCK_BYTES = 1 << 23
_ROWS_WITH_METADATA = 1024  # at a time, since a dictionary hides how much its values unpack to


def read_arrow(file: File, format: str, options: Options) -> Source:
    with _refusing(format):
        rows, exported_dimension, declared = _parquet_facts(file) if format == "parquet" else (None, 0, None)
        if format == "arrow" and file.max_bytes is not None:
            file.allow(ipc.unpacked_bytes(pa.py_buffer(np.memmap(file.path, np.uint8, "r"))))
        has_fields = declared is not None or options.fields is not None
        if has_fields and (source := _with_fields(file, format, options, declared)):
            return replace(source, rows=rows)
        if rows == 0 and exported_dimension:
            return empty(format, checked_dimension(exported_dimension))
        if (sample := next(_batches(file, format, _SAMPLE_ROWS), None)) is None:
            raise FormatError("it holds no vectors")
        step = max(1, _BLOCK_BYTES * len(sample) // max(sample.nbytes, 1))
        if _has_nested_vectors_or_ids(sample, options):
            records = partial(_records, file, format, min(step, _ROWS_WITH_METADATA))
            return replace(read_records(format, format.title(), records, options), rows=rows)
        roles = _roles(sample, options)
        dimension = len(roles.coordinates)
        if roles.vector is not None:
            dimension = checked_dimension(len(as_vector(sample[roles.vector][0].as_py(), options.decimal, "row 0")))
        file.allow((rows or 0) * dimension)
        step = min(step, block_rows(dimension), _ROWS_WITH_METADATA if roles.metadata else step)
        batches = partial(_batches, file, format, step)
        roles = roles.without([i for i in roles.saved if counts_rows(v for b in batches() for v in _values(b, i))])

    def blocks() -> Iterator[Block]:
        count = 0
        with _refusing(format):
            for batch in batches():
                vectors = _vectors(batch.columns, roles, dimension, count, options.decimal)
                metadata = metadata_rows(roles.keys(), [_values(batch, i) for i in roles.metadata])
                yield Block(vectors, _ids(batch.columns, roles, count), metadata)
                count += len(batch)
        if rows is not None and count != rows:
            raise FormatError(f"{rows} rows announced, {count} found; the file is damaged")

    return roles.source(format.title(), format=format, dimension=dimension, rows=rows, blocks=blocks)


@contextmanager
def _refusing(format: str) -> Iterator[None]:
    try:
        yield
    except NearEnoughError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, EOFError, struct.error) as error:
        cause = " ".join(str(error).split())[:200]
        doubt = "" if isinstance(error, NotImplementedError | TypeError | MemoryError) else ", and may be cut short"
        raise FormatError(f"it cannot be read as {format.title()}{doubt}: {cause}") from error


def _with_fields(file: File, format: str, options: Options, declared: object) -> Source | None:
    def records() -> Iterator[Record]:
        with _refusing(format):
            for batch in _batches(file, format, _ROWS_WITH_METADATA):
                for row in _rows(batch, _cells):
                    if row.pop(ID_IS_INTEGER, False) and isinstance(row.get("id"), str):
                        row["id"] = int(row["id"])
                    yield Record(0, row, batch.nbytes // len(batch))

    return read_fields(format, format.title(), records, options, declared)


def _parquet_facts(file: File) -> tuple[int, int, object]:
    """The rows; the dimension if the schema fixes one as that of an export does, else 0; and an export's fields."""
    with pa.OSFile(str(file.path)) as stream:  # given a name, pyarrow would also take it as a URL
        footer = pq.read_metadata(stream)
    # A group's columns are not asked for: on a damaged footer, that call aborts the process.
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    if footer.num_rows != (found := sum(group.num_rows for group in groups)):
        raise FormatError(f"{footer.num_rows} rows announced, {found} found; the file is damaged")
    file.allow(sum(group.total_byte_size for group in groups))
    fields = footer.schema.to_arrow_schema()
    dimension = next((getattr(field.type, "list_size", 0) for field in fields if field.name == "vector"), 0)
    return found, dimension, json.loads((fields.metadata or {}).get(DECLARATION.encode(), "null"))


def _batches(file: File, format: str, step: int) -> Iterator[Any]:
    """Of at most `step` rows and, unless one row is larger, about _BLOCK_BYTES; with their columns made plain."""
    count = unpacked = 0
    for stored in _parquet_batches(file, step) if format == "parquet" else _arrow_batches(file):
        stored.validate(full=True)  # offsets in a damaged file would otherwise be followed out of their buffers
        for start in range(0, len(stored), step):
            batch = _with_range_index(stored.slice(start, step), count)
            batch = pa.record_batch(
                list(map(_plain, batch.columns)), batch.schema.names, metadata=batch.schema.metadata
            )
            file.allow(unpacked := unpacked + batch.nbytes)
            count += len(batch)
            yield from _halves(batch)


def _halves(batch: Any) -> list[Any]:
    if len(batch) == 1 or batch.nbytes <= _BLOCK_BYTES:
        return [batch]
    return _halves(batch[: len(batch) // 2]) + _halves(batch[len(batch) // 2 :])


def _parquet_batches(file: File, step: int) -> Iterator[Any]:
    with pa.OSFile(str(file.path)) as stream:
        settings = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}  # ns end in the year 2262
        reader = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False, **settings)
        for number in range(reader.num_row_groups):
            group = reader.metadata.row_group(number)
            fitting = max(1, _BLOCK_BYTES * group.num_rows // max(group.total_byte_size, 1))
            yield from reader.iter_batches(min(step, fitting), row_groups=[number], use_threads=False)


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
    """pandas saves an index of evenly spaced numbers as a note in the schema, and not as a column."""
    for index in _pandas_index(batch):
        match index:
            case {"kind": "range", "name": str() | None as name, "start": int(start), "step": int(step)}:
                if name not in batch.schema.names and (name, start, step) != (None, 0, 1):
                    values = [start + step * row for row in range(first_row, first_row + len(batch))]
                    return batch.append_column(name or "__index_level_0__", pa.array(values, pa.int64()))
    return batch


def _roles(sample: Any, options: Options) -> Roles:
    names = sample.schema.names
    index = [level.get("name") if isinstance(level, dict) else level for level in _pandas_index(sample)]
    kinds = [_kind(column) for column in sample.columns]
    kinds = ["other" if kind == "number" and name in index else kind for name, kind in zip(names, kinds, strict=True)]
    roles = assign(names, kinds, options)
    if len(index) > 1 and roles.id is not None and options.id_column is None and not is_usual(names[roles.id]):
        roles = assign(names, kinds, replace(options, id_column="none"))  # one level of an index alone repeats
    return replace(roles, metadata=[i for i in roles.metadata if names[i] != ID_IS_INTEGER])


def _has_nested_vectors_or_ids(sample: Any, options: Options) -> bool:
    if not any("struct<" in str(type) or "map<" in str(type) for type in sample.schema.types):
        return False
    first = next(_rows(sample[:1], _values))
    holder, chosen = nested_vector(first, options)
    return bool(holder or nested_paths(sample.schema.names, chosen)) or any(map(is_spark_vector, first.values()))


def _records(file: File, format: str, step: int) -> Iterator[Record]:
    with _refusing(format):
        for batch in _batches(file, format, step):
            yield from (Record(0, row, batch.nbytes // len(batch)) for row in _rows(batch, _values))


def _rows(batch: Any, read: Callable[[Any, int], list[Any]]) -> Iterator[dict[str, Any]]:
    for row in zip(*(read(batch, i) for i in range(batch.num_columns)), strict=True):
        yield {name: value for name, value in zip(batch.schema.names, row, strict=True) if value is not None}


def _plain(column: Any) -> Any:
    """A column without its dictionary or its extension type, such as a tensor's."""
    if pa.types.is_dictionary(column.type):  # pyarrow cannot take from views, which polars' categories are
        views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
        return column.dictionary.cast(views.get(column.type.value_type, column.type.value_type)).take(column.indices)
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
    return as_vectors(cells, decimal, dimension, places)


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


def _values(batch: Any, position: int) -> list[Any]:
    column, name = batch[position], batch.schema.names[position]
    if pa.types.is_float32(type := column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 0.1 stays 0.1, as a filter would spell it
    try:
        values: list[Any] = column.cast(_in_microseconds(column.type), safe=False).to_pylist()
    except (ValueError, OverflowError) as error:
        raise FormatError(f"the column {shown(name)} has a value out of range ({error}); save it as text") from error
    if pa.types.is_map(type):
        values = [None if pairs is None else {str(key): item for key, item in pairs} for pairs in values]
    return values if pa.types.is_integer(type) or pa.types.is_string(type) else json_safe(values)


def _cells(batch: Any, position: int) -> list[Any]:
    """As `_values`, but with lists of numbers as arrays, which is many times faster."""
    arrays = _arrays(batch[position])
    return _values(batch, position) if arrays is None else arrays


def _arrays(column: Any) -> list[Any] | None:
    """The cells of a column of vectors, of lists of those, or of structs of those. None for any other."""
    cells: list[Any]
    if pa.types.is_struct(column.type):
        members = [found for member in column.flatten() if (found := _arrays(member)) is not None]
        if not 0 < len(members) == column.type.num_fields:
            return None
        names = [member.name for member in column.type]
        cells = [dict(zip(names, row, strict=True)) for row in zip(*members, strict=True)]
    elif _is_list(column.type) and not (flat := column.flatten()).null_count:
        items = flat.to_numpy() if _is_real(flat.type) else _arrays(flat)
        if items is None:
            return None
        ends = np.cumsum(pc.list_value_length(column).fill_null(0).to_numpy()).tolist()
        cells = [items[start:end] for start, end in pairwise([0, *ends])]
    else:
        return None
    return [cell if valid else None for cell, valid in zip(cells, column.is_valid().to_pylist(), strict=True)]


def _in_microseconds(type: Any) -> Any:
    """The type with its times, at any depth, as Python has them: without nanoseconds, and any zone as UTC."""
    if pa.types.is_timestamp(type):
        return pa.timestamp("us", type.tz and "+00:00")
    if getattr(type, "unit", None) == "ns":
        return pa.duration("us") if pa.types.is_duration(type) else pa.time64("us")
    fields = [type.field(i).with_type(_in_microseconds(type.field(i).type)) for i in range(type.num_fields)]
    if all(field == type.field(i) for i, field in enumerate(fields)):
        return type
    if pa.types.is_map(type):
        return pa.map_(*fields[0].type)
    return pa.large_list(fields[0]) if _is_list(type) else pa.struct(fields)
