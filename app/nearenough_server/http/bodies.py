"""Receiving a body: as it arrives, inflated if it is gzip, and never beyond its limit."""

import asyncio
import zlib
from collections.abc import Iterator

from starlette.types import Message, Receive

from nearenough.checks import shown
from nearenough.errors import InputError, UnavailableError
from nearenough_server.http.problems import Refusal
from nearenough_server.settings import Settings

_STEP = 1 << 18  # bytes inflated at a time
_GZIP = 16 + zlib.MAX_WBITS


class Source:
    """A request's body. The setting named by `limit` bounds its bytes, both as they are sent and as they come out."""

    def __init__(
        self, receive: Receive, headers: dict[bytes, bytes], settings: Settings, limit: str, *, arrived: bool = False
    ) -> None:
        self._receive, self._settings, self._limit = receive, settings, limit
        self._arrived = arrived  # then no timer is needed
        length = headers.get(b"content-length", b"")
        self.announced = self._within_limit(int(length) if length.isdigit() and len(length) < 30 else 0)
        self.more = True  # whether there is more to read
        self._inflater = _inflater(headers.get(b"content-encoding", b"identity").lower())
        self._parts: Iterator[bytes] = iter(())
        self._arriving = True
        self._sent = self._inflated = 0

    async def read(self) -> bytes:
        """The next bytes, which may be none."""
        if self._inflater is None:
            data = await self._next()
            self.more = self._arriving
            return data
        if (part := next(self._parts, None)) is not None:
            self._inflated = self._within_limit(self._inflated + len(part))
            await asyncio.sleep(0)  # one packet can inflate a thousandfold: give other requests their turn
            return part
        if self._arriving:
            self._parts = self._inflater.feed(await self._next(), last=not self._arriving)
        else:
            self.more = False
        return b""

    async def _receive_in_time(self) -> Message:
        try:
            async with asyncio.timeout(seconds := self._settings.body_seconds):
                return await self._receive()
        except TimeoutError:
            late = UnavailableError(f"no more of the body came for {seconds:g} seconds: send it again")
            raise Refusal(408, late) from None

    async def _next(self) -> bytes:
        message = await (self._receive() if self._arrived else self._receive_in_time())
        if message["type"] != "http.request":
            raise Refusal(400, InputError("the connection closed before the body ended"))
        data: bytes = message.get("body", b"")
        self._sent, self._arriving = self._within_limit(self._sent + len(data)), message.get("more_body", False)
        return data

    def _within_limit(self, size: int) -> int:
        remedy = "Send it in parts, or as a file to /import" if self._limit == "max_body_bytes" else "Send it in parts"
        self._settings.enforce(self._limit, size, "the bytes of the body", remedy)
        return size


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
