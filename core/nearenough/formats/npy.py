"""NumPy's .npy and .npz. Arrays of Python objects are pickles, and are never loaded."""

import math
import shutil
import tempfile
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from nearenough.errors import FormatError
from nearenough.formats.bundles import Member, matrix_shape, read_bundle
from nearenough.formats.options import Options
from nearenough.formats.source import Block, Source, block_rows, checked_dimension, empty, mapped
from nearenough.formats.streams import File
from nearenough.types import Array

_MAX_HEADER = 10_000  # NumPy's own limit, which it applies only after reading as much as the file claims
_MAX_DEFLATE_RATIO = 1032


class _Header(NamedTuple):
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    dtype: np.dtype[Any]
    offset: int


def read_npy(file: File) -> Source:
    with file.path.open("rb") as stream:
        header = _header(stream, file.path.stat().st_size)
    if len(header.shape) == 2 and header.shape[0] == 0:
        return empty("npy", checked_dimension(header.shape[1]))
    shape = matrix_shape(header.shape, header.dtype, "the array")
    matrix = np.asarray(np.memmap(file.path, header.dtype, "r", header.offset, shape, header.order))
    return mapped("npy", f"NumPy array of {header.dtype.name}, a vector a row; ids are row numbers.", matrix)


def read_npz(file: File, options: Options, *, queries: bool) -> Source:
    members, copies = {}, {}
    with zipfile.ZipFile(file.path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if not entries:
            raise FormatError(
                "it is a zip archive with no NumPy arrays. Unpack it; save a workbook as CSV, a tensor as .npy"
            )
        file.allow(sum(entry.file_size for entry in entries))
        for entry in entries:
            _check_entry(entry, file.path.stat().st_size)
            with archive.open(entry) as stream:
                header = _header(stream, entry.file_size)
            name = entry.filename.removesuffix(".npy")
            members[name] = Member(header.shape, header.dtype, partial(_slices, file, entry, header))
            copies[name] = partial(_mapped_copy, file, entry, header)
    if {"format", "shape", "data"} <= members.keys() and members["format"].shape == ():
        return _read_sparse(file, members, copies)
    return read_bundle("npz", "NumPy archive", members, options, queries=queries)


def _read_sparse(file: File, members: dict[str, Member], copies: dict[str, partial[Array]]) -> Source:
    """A CSR matrix as scipy.sparse.save_npz writes it, made dense a block at a time."""
    from scipy.sparse import csr_array

    if copies["format"]().tobytes().replace(b"\0", b"") != b"csr":
        raise FormatError("of SciPy's sparse matrices only CSR is read; save matrix.tocsr()")
    damaged = FormatError("the arrays of the sparse matrix do not fit together; the file is damaged")
    kinds = {"data": "biuf", "indices": "iu", "indptr": "iu", "shape": "iu"}
    flat = {name: member.dtype.kind for name, member in members.items() if len(member.shape) == 1}
    if any(flat.get(name, "?") not in kind for name, kind in kinds.items()) or members["shape"].shape != (2,):
        raise damaged
    rows, dimension = map(int, copies["shape"]())
    file.allow(4 * checked_dimension(dimension) * rows)

    def blocks() -> Iterator[Block]:
        try:
            matrix = csr_array((copies["data"](), copies["indices"](), copies["indptr"]()), (rows, dimension))
            matrix.check_format()
        except (ValueError, OverflowError) as error:
            raise damaged from error
        step = block_rows(dimension)
        yield from (Block(matrix[start : start + step].astype(float).toarray()) for start in range(0, rows, step))

    description = "SciPy sparse matrix, a vector a row; ids are row numbers."
    return Source(format="npz", description=description, dimension=dimension, rows=rows, blocks=blocks)


def _check_entry(entry: zipfile.ZipInfo, archive_size: int) -> None:
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FormatError("it is encrypted, or packed in a way that numpy.savez does not use; save it again with that")
    if entry.file_size > archive_size * (_MAX_DEFLATE_RATIO if entry.compress_type else 1):
        raise FormatError(f"an array claims {entry.file_size:,} bytes, more than the archive can hold; it is damaged")


def _header(stream: IO[bytes], size: int) -> _Header:
    start = stream.read(12)
    if len(start) < 12 or not start.startswith(np.lib.format.MAGIC_PREFIX) or start[6] not in (1, 2, 3):
        raise FormatError("it does not start as a NumPy array does; save it with numpy.save")
    if int.from_bytes(start[8 : 10 if start[6] == 1 else 12], "little") > _MAX_HEADER:
        raise FormatError("the array's header is too long; it is damaged")
    stream.seek(8)
    parse = np.lib.format.read_array_header_1_0 if start[6] == 1 else np.lib.format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = parse(stream)
    except (ValueError, TypeError, SyntaxError, IndexError, RecursionError, MemoryError, tokenize.TokenError) as error:
        raise FormatError("the array's header cannot be read; it is damaged") from error
    if dtype.hasobject:
        raise FormatError(
            "it holds Python objects, which NumPy stores as a pickle; a pickle can run code, and is never loaded. "
            "Save vectors as numpy.stack(vectors), and text as numpy.array(ids, dtype=str)"
        )
    claimed, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if claimed != held or min(shape, default=0) < 0 or max(shape, default=0) >= 2**63:
        cause = "it is cut short or damaged" if claimed > held else "save one array a file"
        raise FormatError(f"the header announces the shape {shape}, {claimed:,} bytes, but {held:,} follow; {cause}")
    return _Header(shape, "F" if fortran else "C", dtype, stream.tell())


def _slices(file: File, entry: zipfile.ZipInfo, header: _Header, step: int) -> Iterator[Array]:
    rows, *rest = header.shape or (1,)
    if header.order == "F" and rest:  # a row is spread over the whole array
        matrix = _mapped_copy(file, entry, header)
        yield from (np.array(matrix[start : start + step]) for start in range(0, rows, step))
        return
    with zipfile.ZipFile(file.path) as archive, archive.open(entry) as stream:
        stream.seek(header.offset)
        for start in range(0, rows, step):
            size = min(step, rows - start) * math.prod(rest) * header.dtype.itemsize
            if len(data := stream.read(size)) < size:
                raise EOFError("an array ends before its last row")
            yield np.frombuffer(data, header.dtype).reshape(-1, *rest)


def _mapped_copy(file: File, entry: zipfile.ZipInfo, header: _Header) -> Array:
    """An array unpacked to a temporary file, since a zip stream cannot jump."""
    with zipfile.ZipFile(file.path) as archive, archive.open(entry) as stream, tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.flush()
        if copy.tell() < entry.file_size:
            raise EOFError("an array ends before its last row")
        return np.asarray(np.memmap(copy, header.dtype, "r", header.offset, header.shape or (1,), header.order))
