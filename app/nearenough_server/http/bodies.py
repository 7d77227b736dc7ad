"""Receiving a body: as it arrives, inflated if it is gzip, and never beyond its limit."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator

from starlette.types import Receive

from nearenough.checks import shown
from nearenough.errors import InputError, UnavailableError
from nearenough_server.http.problems import Refusal
from nearenough_server.settings import Settings

_STEP = 1 << 18  # bytes inflated at a time
_GZIP = 16 + zlib.MAX_WBITS


def announced_size(headers: dict[bytes, bytes]) -> int:
    length = headers.get(b"content-length", b"")
    return int(length) if length.isdigit() and len(length) < 30 else 0


async def chunks(receive: Receive, headers: dict[bytes, bytes], settings: Settings, limit: str) -> AsyncIterator[bytes]:
    """The body's bytes. The setting named by `limit` bounds them both as they were sent and as they come out."""

    def enforce(size: int) -> None:
        remedy = "Send it in parts" + (", or as a file to /import" if limit == "max_body_bytes" else "")
        settings.enforce(limit, size, "the bytes of the body", remedy)

    enforce(announced_size(headers))
    inflater = _inflater(headers.get(b"content-encoding", b"identity").lower())
    sent, inflated, more = 0, 0, True
    while more:
        data, more = await _next(receive, settings.body_seconds)
        enforce(sent := sent + len(data))
        if inflater is None:
            yield data
            continue
        for part in inflater.feed(data, last=not more):
            enforce(inflated := inflated + len(part))
            yield part
            await asyncio.sleep(0)  # one chunk can inflate a thousandfold: give other requests their turn


async def _next(receive: Receive, seconds: float) -> tuple[bytes, bool]:
    try:
        async with asyncio.timeout(seconds):
            message = await receive()
    except TimeoutError:
        raise Refusal(
            408, UnavailableError(f"no more of the body came for {seconds:g} seconds: send it again")
        ) from None
    if message["type"] != "http.request":
        raise Refusal(400, InputError("the connection closed before the body ended"))
    return message.get("body", b""), message.get("more_body", False)


class _Inflater:
    def __init__(self) -> None:
        self._member = zlib.decompressobj(_GZIP)

    def feed(self, data: bytes, *, last: bool) -> Iterator[bytes]:
        pending = bool(data)
        while pending:
            if self._member.eof:  # gzip streams may be joined end to end
                self._member = zlib.decompressobj(_GZIP)
            try:
                part = self._member.decompress(data, _STEP)
            except zlib.error as error:
                raise Refusal(400, InputError(f"the body is not gzip, as Content-Encoding says: {error}")) from None
            yield part
            data = self._member.unused_data if self._member.eof else self._member.unconsumed_tail
            pending = bool(data) or (len(part) == _STEP and not self._member.eof)
        if last and not self._member.eof:
            raise Refusal(400, InputError("the gzip body is cut short: send it again"))


def _inflater(encoding: bytes) -> _Inflater | None:
    if encoding in (b"gzip", b"x-gzip"):
        return _Inflater()
    if encoding not in (b"identity", b""):
        raise Refusal(
            415, InputError(f"Content-Encoding must be gzip or absent; got {shown(encoding.decode('latin-1'))}")
        )
    return None
