"""The bytes of a commit: a JSON header and named arrays, under one checksum.

    "nearenuf" | format version: u32 | header length: u32 | header | arrays | XXH3-64 of all before it: u64

Numbers are little-endian. The header is padded with spaces, and each array with zeros, to a multiple of 64 bytes.
Every later format keeps the first 12 bytes and the last 8, so that damage and a newer format can be told apart.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import orjson
import xxhash

from nearenough.errors import DamagedError, VersionError
from nearenough.storage.arrays import checked_layout, raw
from nearenough.storage.store import Chunk
from nearenough.types import Array

FORMAT = 2  # the newest that this release reads

_MAGIC = b"nearenuf"
_START = struct.Struct("<8sII")
_END = struct.Struct("<Q")


class Content(NamedTuple):
    header: dict[str, Any]
    arrays: Mapping[str, Array]
    format: int = 1  # the lowest that holds it, so that older releases can read all that they understand


def encode(content: Content) -> list[Chunk]:
    layouts = {name: [array.dtype.str, array.shape] for name, array in content.arrays.items()}
    header = orjson.dumps(content.header | {"arrays": list(layouts.items())})
    header += b" " * (-(_START.size + len(header)) % 64)
    chunks: list[Chunk] = [_START.pack(_MAGIC, content.format, len(header)) + header]
    for array in content.arrays.values():
        chunks += [raw(array), bytes(-array.nbytes % 64)]
    digest = xxhash.xxh3_64()
    for chunk in chunks:
        digest.update(chunk)
    chunks.append(_END.pack(digest.intdigest()))
    return [b"".join(chunks)] if sum(map(len, chunks)) < 1 << 18 else chunks


def decode(data: bytes, file: str) -> Content:
    """The arrays are read-only views of `data`. `file` is its name, for messages."""
    body = memoryview(data)[: -_END.size]
    if len(body) < _START.size or _END.pack(xxhash.xxh3_64_intdigest(body)) != data[-_END.size :]:
        raise DamagedError(f"{file} does not match its checksum")
    magic, version, length = _START.unpack_from(body)
    if magic == _MAGIC and version > FORMAT:
        raise VersionError(f"{file} has format {version}, but this release reads up to {FORMAT}: upgrade nearenough")
    with decoding(file):
        if magic != _MAGIC:
            raise ValueError("it is no commit")
        at = _START.size + length
        header, arrays = orjson.loads(body[_START.size : at]), {}
        for name, layout in header.pop("arrays"):
            dtype, shape = checked_layout(*layout)
            arrays[name] = array = np.frombuffer(body, dtype, math.prod(shape), at).reshape(shape)
            at += array.nbytes + -array.nbytes % 64
        return Content(header, arrays, version)


@contextmanager
def decoding(file: str) -> Iterator[None]:
    """Around code that takes stored content apart: what has the right checksum may still have the wrong shape."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, DamagedError) as error:
        raise DamagedError(f"{file} is not laid out as its format says: {error!r}") from error
