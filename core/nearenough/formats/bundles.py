"""Files of named arrays, .npz and HDF5: one array holds the vectors, and those as long hold ids and metadata."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats.columns import ID_NAMES, VECTOR_NAMES, Roles, column, id_column, plain
from nearenough.formats.options import Options
from nearenough.formats.source import BLOCK_VALUES, Block, Source, block_rows, checked_dimension, listed
from nearenough.formats.streams import MAX_RECORD
from nearenough.formats.values import as_id, json_safe, metadata_rows
from nearenough.types import Array

_BASE_NAMES = (VECTOR_NAMES | {"train", "base"}, {"data", "x"})
_QUERY_NAMES = {"test", "query", "queries"}
_TEXT_BYTES = 1 << 14  # assumed of a text of variable length, whose size only reading it tells


@dataclass(frozen=True)
class Member:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    slices: Callable[[int], Iterator[Array]]  # the array, so many rows at a time


def matrix_shape(shape: tuple[int, ...], dtype: np.dtype[Any], what: str) -> tuple[int, int]:
    """(rows, dimension). A flat array is one vector, and a stack of batches of one is a matrix."""
    if dtype.kind not in "biuf":
        raise FormatError(f"{what} must hold real numbers; got {shown(str(dtype))}. Save a matrix, a vector a row")
    if not (len(shape) in (1, 2) or (len(shape) == 3 and shape[1] == 1)):
        raise FormatError(f"{what} must be a matrix with a row for each vector; got the shape {shape}. Reshape it")
    if shape[0] == 0:
        raise FormatError(f"{what} holds no vectors")
    return shape[0] if len(shape) > 1 else 1, checked_dimension(shape[-1])


def read_bundle(format: str, title: str, members: Mapping[str, Member], options: Options, *, queries: bool) -> Source:
    names, arrays = list(members), list(members.values())
    main = _vector_array(names, arrays, options, queries)
    rows, dimension = matrix_shape(arrays[main].shape, arrays[main].dtype, f"the array {shown(names[main])}")
    roles = _roles(names, arrays, main, rows, options)
    labels = [*([] if roles.id is None else [roles.id]), *roles.metadata]
    row_bytes = sum(_TEXT_BYTES if arrays[i].dtype.hasobject else arrays[i].dtype.itemsize for i in labels)
    if row_bytes > MAX_RECORD:
        raise FormatError(f"the id and the metadata of a row take {row_bytes:,} bytes; at most {MAX_RECORD:,} are read")
    step = max(1, min(block_rows(dimension), 4 * BLOCK_VALUES // max(row_bytes, 1)))

    def blocks() -> Iterator[Block]:
        streams = [arrays[main].slices(step if len(arrays[main].shape) > 1 else dimension)]
        streams += [arrays[i].slices(step) for i in labels]
        for number, (vectors, *others) in enumerate(zip(*streams, strict=True)):
            columns = [_values(other) for other in others]
            ids = None
            if roles.id is not None:
                ids = [as_id(id, f"row {row}") for row, id in enumerate(columns.pop(0), number * step)]
            metadata = metadata_rows([names[i] for i in roles.metadata], json_safe(columns))
            yield Block(vectors.reshape(-1, dimension), ids, metadata)

    unread = [name for i, name in enumerate(names) if i != main and i not in labels]
    source = roles.source(title, "array", format=format, dimension=dimension, rows=rows, blocks=blocks)
    return replace(source, description=f"{source.description} Not read: {listed(unread)}.") if unread else source


def _vector_array(names: list[str], arrays: list[Member], options: Options, queries: bool) -> int:
    if options.key is not None:
        return column(names, options.key.lstrip("/"), "key")
    if options.vector_column is not None:
        return column(names, options.vector_column, "vector_column")
    matrices = [i for i, array in enumerate(arrays) if len(array.shape) > 1 and array.dtype.kind in "biuf"]
    for usual in (_QUERY_NAMES if queries else set(), *_BASE_NAMES):
        if found := [i for i in matrices if plain(names[i].rpartition("/")[2]) in usual]:
            matrices = found
            break
    if len(matrices) == 1 or len(names) == 1:
        return matrices[0] if matrices else 0
    candidates = [names[i] for i in matrices] or names
    raise FormatError(f"the vectors could be any of {listed(candidates)}; choose with {flag('key')}")


def _roles(names: list[str], arrays: list[Member], main: int, rows: int, options: Options) -> Roles:
    group = names[main].rpartition("/")[0]
    flat = [
        i
        for i, array in enumerate(arrays)
        if i != main and array.shape and math.prod(array.shape) == array.shape[0] and array.dtype.itemsize
    ]
    siblings = [i for i in flat if names[i].rpartition("/")[0] == group]
    others = {array.shape[0] for i, array in enumerate(arrays) if i != main and len(array.shape) > 1 and i not in flat}
    mine = [i for i in siblings if arrays[i].shape[0] == rows and arrays[i].dtype.kind in "biufSUOM"]
    short = [name.rpartition("/")[2] if i in siblings else name for i, name in enumerate(names)]
    strays = [i for i in siblings if plain(short[i]) in ID_NAMES and arrays[i].shape[0] not in others | {rows}]
    id = id_column(short, mine or strays, options) if mine or options.id_column else None
    if id is None and strays and options.id_column is None:
        id = strays[0]
    if id is not None and (id not in flat or arrays[id].shape[0] != rows):
        raise FormatError(
            f"the array {shown(names[id])} has the shape {arrays[id].shape}, but there are {rows} vectors; "
            f"choose other ids or 'none' with {flag('id_column')}"
        )
    return Roles(names, id, main, [], [i for i in mine if i != id])


def _values(array: Array) -> list[Any]:
    flat = array.reshape(-1)
    if flat.dtype.kind == "M":
        return [None if text == "NaT" else text for text in flat.astype(str).tolist()]
    if flat.dtype.kind == "U" and (flat.view(flat.dtype.byteorder + "u4") > 0x10FFFF).any():
        raise FormatError("an array of text holds what is no character; the file is damaged")
    if flat.dtype.kind == "f" and flat.dtype.itemsize < 8:
        flat = flat.astype(str).astype(np.float64)  # 0.1 stays 0.1, as a filter would spell it
    return list(flat.tolist())
