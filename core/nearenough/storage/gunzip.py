"""Reading an archive that may have been compressed with gzip, from a stream that need not be able to seek."""

import gzip
import zlib
from typing import Any, BinaryIO, cast

from nearenough.errors import DamagedError
from nearenough.storage.store import translated


def unpacked(stream: BinaryIO) -> BinaryIO:
    """A `Gunzipped` if the stream starts as gzip does, which a snapshot's tar never does; or else the same bytes."""
    with translated("read", "the archive"):
        first = stream.read(1)
    rejoined: Any = _Rejoined(first, stream)
    return cast(BinaryIO, Gunzipped(fileobj=rejoined, mode="rb") if first == b"\x1f" else rejoined)


class Gunzipped(gzip.GzipFile):
    def read(self, size: int | None = -1) -> bytes:
        try:
            return super().read(-1 if size is None else size)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise DamagedError(f"its gzip is damaged or cut short ({error})") from error


class _Rejoined:
    """A stream with its first byte put back."""

    def __init__(self, first: bytes, rest: BinaryIO) -> None:
        self._first, self._rest = first, rest

    def read(self, size: int) -> bytes:
        first, self._first = self._first, b""
        return first + self._rest.read(size - len(first))
