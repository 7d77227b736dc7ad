"""Arrays as checksummed `.npy` files: made in a scratch folder, published to a store, and mapped from it."""

import math
import mmap
import os
import shutil
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import DTypeLike

from nearenough.errors import DamagedError
from nearenough.storage.folder import write_file
from nearenough.storage.store import CHUNK_BYTES, Chunk, Store, new_token, translated
from nearenough.types import Array

MAPPED_BYTES = 1 << 20  # smaller arrays are held in memory, since each mapping keeps a file descriptor

_DTYPES = ("|b1", "|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f2", "<f4", "<f8")


class Entry(NamedTuple):
    """What a manifest says of one file. The file's own header is never parsed."""

    dtype: str
    shape: tuple[int, ...]
    checksum: str  # XXH3-64 of the whole file

    @classmethod
    def of(cls, array: Array) -> "Entry":
        return cls(array.dtype.str, array.shape, checksum(npy_chunks(array)))

    @classmethod
    def checked(cls, dtype: Any, shape: Any, checksum: Any) -> "Entry":
        return cls(*checked_layout(dtype, shape), str(checksum))

    @property
    def header(self) -> bytes:
        return _header(self.dtype, self.shape)

    @property
    def size(self) -> int:
        return len(self.header) + math.prod(self.shape) * np.dtype(self.dtype).itemsize


def checked_layout(dtype: Any, shape: Any) -> tuple[str, tuple[int, ...]]:
    if dtype not in _DTYPES or len(shape) > 8 or not all(type(size) is int and 0 <= size < 1 << 48 for size in shape):
        raise ValueError("an array must hold plain little-endian numbers")
    return dtype, tuple(shape)


def raw(array: Array) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def checksum(chunks: Iterable[Chunk]) -> str:
    digest = xxhash.xxh3_64()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def npy_chunks(array: Array) -> Iterator[Chunk]:
    """Chunks end at multiples of CHUNK_BYTES in the file, so that Linux can cache what is written in huge pages."""
    yield (header := _header(array.dtype.str, array.shape))
    data = raw(array)
    for start in range(-len(header), len(data), CHUNK_BYTES):
        yield data[max(start, 0) : start + CHUNK_BYTES]


def verified(chunks: Iterable[Chunk], entry: Entry, file: object) -> Iterator[Chunk]:
    """Passes a file's chunks on, and raises after the last if they are not what was written."""
    digest, size = xxhash.xxh3_64(), 0
    for chunk in chunks:
        digest.update(chunk)
        size += len(chunk)
        yield chunk
    _expect_size(size, entry, file)
    if digest.hexdigest() != entry.checksum:
        raise DamagedError(f"{file} does not match its checksum")


def loaded_chunks(array: Array, entry: Entry, file: object) -> Iterator[Chunk]:
    """The verified file of a loaded array. It needs no store, so it works after a merge has deleted the file."""
    if isinstance(array.base, mmap.mmap):  # reading past the end of a file that was cut short would kill the process
        if isinstance(array.base, _Mapping) and array.base.mend:
            array.base.mend()
        _expect_size(array.base.size(), entry, file)
    return verified(npy_chunks(array), entry, file)


class _Mapping(mmap.mmap):
    mend: Callable[[], None] | None = None


def load(store: Store, name: str, entry: Entry, *, verify: bool) -> Array:
    """A read-only array. Without `verify`, only the size and the header of a folder's file are checked."""
    where = f"{store}/{name}"
    with translated("read", where), store.open(name, entry.checksum) as file:
        _expect_size(os.fstat(file.fileno()).st_size, entry, where)
        if entry.size < MAPPED_BYTES:
            chunks = [_expect_header(file.read(len(entry.header)), entry, where), file.read()]
            return collected(verified(chunks, entry, where) if verify else chunks, entry)
        mapping = _Mapping(file.fileno(), 0, access=mmap.ACCESS_READ)
    if "graph_nodes" in name:  # other arrays may be larger than memory, where a fault should read little
        _prefer_huge_pages(mapping)
    _expect_header(mapping[: len(entry.header)], entry, where)  # a `read` would start to read ahead in small pages
    array: Array = np.ndarray(entry.shape, entry.dtype, mapping, len(entry.header))
    if store.cached:  # it has verified its copy
        mapping.mend = partial(store.mend, name, entry.checksum)
    elif verify:
        drain(loaded_chunks(array, entry, where))
    return array


def collected(chunks: Iterable[Chunk], entry: Entry) -> Array:
    """The array of a file's chunks, in memory, and as aligned as a mapped one."""
    held = list(chunks)  # first, so that a size that is only claimed costs nothing
    buffer = np.empty(entry.size + 64, np.uint8)
    start = at = -buffer.ctypes.data % 64
    held.reverse()
    while held:
        chunk = np.frombuffer(held.pop(), np.uint8)
        buffer[at : at + len(chunk)] = chunk
        at += len(chunk)
    array: Array = np.ndarray(entry.shape, entry.dtype, buffer, start + len(entry.header))
    array.flags.writeable = False
    return array


def drain(chunks: Iterable[Chunk]) -> None:
    for _ in chunks:
        pass


class ScratchFolder:
    """A private scratch folder, removed on exit. Large arrays are built straight into its files."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.folder = store.scratch() / new_token()
        self._mapped: list[tuple[Array, Path]] = []

    def __enter__(self) -> "ScratchFolder":
        with translated("write", self.folder):
            self.folder.mkdir()
        return self

    def __exit__(self, *error: object) -> None:
        self._mapped.clear()
        shutil.rmtree(self.folder, ignore_errors=True)

    def allocate(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        entry = Entry(np.dtype(dtype).str, tuple(map(int, shape)), "")
        if entry.size < 4 * MAPPED_BYTES:
            return np.zeros(shape, dtype)
        path = self.folder / new_token()
        with translated("write", path):
            write_file(path, [entry.header], size=entry.size)
            with path.open("r+b") as file:
                mapping = mmap.mmap(file.fileno(), 0)
        _prefer_huge_pages(mapping)
        array: Array = np.ndarray(shape, dtype, mapping, len(entry.header))
        self._mapped.append((array, path))
        return array

    def write(self, chunks: Iterable[Chunk]) -> Path:
        path = self.folder / new_token()
        with translated("write", path):
            write_file(path, chunks)
        return path

    def publish(self, arrays: Mapping[str, Array]) -> None:
        """Stores each array under its name."""
        self._store.publish({name: self._file(array) for name, array in arrays.items()})

    def _file(self, array: Array) -> Path:
        for at, (mapped, path) in enumerate(self._mapped):
            if mapped.__array_interface__ == array.__array_interface__:
                del self._mapped[at]
                return path
        return self.write(npy_chunks(array))


def _prefer_huge_pages(mapping: mmap.mmap) -> None:
    """For what is yet to enter the page cache. A walk spends a quarter of its time on small pages' addresses."""
    with suppress(AttributeError, OSError):  # only Linux has them, and not every build of it
        mapping.madvise(mmap.MADV_HUGEPAGE)


def _header(dtype: str, shape: tuple[int, ...]) -> bytes:
    """Version 1.0 of NumPy's format, written here so that the same array is the same bytes under any NumPy."""
    text = f"{{'descr': '{dtype}', 'fortran_order': False, 'shape': {shape}, }}"
    text += " " * (-(len(text) + 11) % 64) + "\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text.encode()


def _expect_size(size: int, entry: Entry, file: object) -> None:
    if size != entry.size:
        raise DamagedError(f"{file} has {size} bytes, but was written with {entry.size}")


def _expect_header(header: bytes, entry: Entry, file: object) -> bytes:
    if header != entry.header:
        raise DamagedError(f"{file} has a damaged header")
    return header
