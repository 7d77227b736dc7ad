"""What requests carry: JSON with vectors in base64, or a file. A body can be sent more than once."""

import binascii
import json
import numbers
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from nearenough.catalog import checked_name
from nearenough.columns.ids import Ids
from nearenough.errors import FormatError
from nearenough.filters.dates import date_text
from nearenough.types import Floats, Id, Progress

_STEP = 1 << 20


@dataclass(frozen=True)
class Body:
    size: int
    media_type: str
    content: Callable[[], bytes | Iterator[bytes]]

    @property
    def headers(self) -> dict[str, str]:
        return {"Content-Length": str(self.size), "Content-Type": self.media_type}


def quoted(name: str) -> str:
    """An index's or an alias's name as a segment of a URL. Whether it may be a long one is for the server to say."""
    return quote(checked_name(name, long_names=True), safe="")


def json_body(fields: Mapping[str, Any], progress: Progress | None = None) -> Body:
    """Fields that are None are left out. Values must have passed the library's checks; bytes are JSON already."""
    members = [(name.encode(), encoded(value)) for name, value in fields.items() if value is not None]
    text = b"{%b}" % b",".join(b'"%b":%b' % member for member in members)

    def content() -> bytes | Iterator[bytes]:
        if progress is None:
            return text
        return _reported((text[start : start + _STEP] for start in range(0, len(text), _STEP)), len(text), progress)

    return Body(len(text), "application/json", content)


def file_body(path: Path, progress: Progress | None) -> Body:
    if os.path.exists(path) and not path.is_file():
        raise FormatError(f"{path}: it is a folder, a pipe or a device; give one regular file")
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from error
    return Body(size, "application/octet-stream", lambda: _reported(_file_chunks(path, size), size, progress))


def encoded(value: object) -> bytes:
    """Not by orjson, which refuses the huge integers that a filter may hold, and would turn a NaN into null."""
    if isinstance(value, bytes):
        return value
    return json.dumps(value, separators=(",", ":"), allow_nan=False, default=_plain).encode()


def base64_vector(vector: Floats) -> str:
    return _base64(vector).decode()


def encoded_matrix(matrix: Floats) -> bytes:
    return b"[%b]" % b",".join(b'"%b"' % _base64(row) for row in matrix)


def sent_form(value: Any) -> Any:
    """One checked value of any kind of field, or None."""
    if not isinstance(value, np.ndarray):
        return value
    return base64_vector(value) if value.ndim == 1 else list(map(base64_vector, value))


def vector_bytes(dimension: int) -> int:
    """What one row takes in `encoded_matrix`: base64, two quotes and a comma."""
    return 4 * -(-4 * dimension // 3) + 3


def plain_ids(ids: Any) -> list[Id]:
    checked = Ids.checked(ids)
    return checked.read(np.arange(len(checked)))


def _base64(vector: Floats) -> bytes:
    return binascii.b2a_base64(vector.astype("<f4", copy=False).tobytes(), newline=False)


def _plain(value: Any) -> object:
    if text := date_text(value):  # only a filter still has one
        return {"$date": text}
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return list(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return dict(value) if isinstance(value, Mapping) else list(value)


def _reported(chunks: Iterable[bytes], size: int, progress: Progress | None) -> Iterator[bytes]:
    """Reports a chunk before it goes, so that a callback that raises always leaves the server an unfinished body."""
    done = 0
    for chunk in chunks:
        done += len(chunk)
        if progress:
            progress("uploading", done, size)
        yield chunk


def _file_chunks(path: Path, size: int) -> Iterator[bytes]:
    left = size
    try:
        with path.open("rb") as file:
            while left:
                chunk = file.read(min(left, _STEP))
                left -= len(chunk)
                if not chunk or os.fstat(file.fileno()).st_size != size:
                    raise FormatError(f"{path} changed during the upload: send it again when it is complete")
                yield chunk
    except OSError as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: Exception) -> FormatError:
    return FormatError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}")
