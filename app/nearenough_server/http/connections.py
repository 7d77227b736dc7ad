"""What a connection may cost before a request is whole, and after its reply is written: bytes of headers, and time.

ASGI shows an application neither, so this extends uvicorn's protocol.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from starlette.responses import Response
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from nearenough.errors import LimitError
from nearenough_server.http.problems import Refusal, problem_of
from nearenough_server.settings import Settings

Reason: TypeAlias = Literal["silent", "not_reading", "headers", "pipeline"]

MAX_HEADER_BYTES = 1 << 16
MAX_PIPELINED = 1024
_LINGER_SECONDS = 2  # after a refusal. Closing on unread bytes resets the connection, and the reply may be lost

_GONE, _ARRIVED = "nearenough.gone", "nearenough.arrived"


class Connections:
    """The counts of all of a service's connections. Changed on the event loop alone."""

    def __init__(self) -> None:
        self.open = 0
        self.dropped: Counter[Reason] = Counter()


def caller_gone(scope: Scope) -> Callable[[], bool]:
    """Tells any thread whether the request's connection has closed. Under another ASGI server it never has."""
    gone: Callable[[], bool] = scope.get("state", {}).get(_GONE, bool)
    return gone


def body_arrived(scope: Scope) -> bool:
    """Whether it is known that all of the request's body is here, so that reading it never waits."""
    return bool(scope.get("state", {}).get(_ARRIVED, bool)())


class Connection(HttpToolsProtocol):
    def __init__(
        self,
        settings: Settings,
        counts: Connections,
        error_response: Callable[[dict[str, Any]], Response],
        app_state: dict[str, Any],
        **for_uvicorn: Any,
    ) -> None:
        self._closed = asyncio.Event()
        own = {_GONE: self._closed.is_set, _ARRIVED: lambda: not self.cycle.more_body}  # of the latest request
        super().__init__(app_state=app_state | own, **for_uvicorn)
        self._patience = settings.body_seconds
        self._counts, self._error_response = counts, error_response
        self._refused = False
        self._unparsed = 0  # bytes that came since headers last ended, or a body last grew
        self._waiting_since: float | None = self.loop.time()  # for headers, or for the rest of an unwanted body
        self._unsent, self._unsent_since = 0, 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._counts.open += 1
        self._timer = self.loop.call_later(self._patience / 4, self._look)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._counts.open -= 1
        self._closed.set()
        self._timer.cancel()

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        if self._waiting_since is None and self.cycle.response_complete:  # uvicorn ends its keep-alive timer here
            self._waiting_since = self.loop.time()
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > MAX_HEADER_BYTES and not self._refused:
            self._refuse_headers()

    def on_headers_complete(self) -> None:
        # The last packet may have brought a body too.
        if self._unparsed > MAX_HEADER_BYTES < len(self.url) + sum(len(a) + len(b) + 4 for a, b in self.headers):
            self._refuse_headers()
        if len(self.pipeline) >= MAX_PIPELINED:
            self._drop("pipeline")
        if not self._refused:
            self._unparsed, self._waiting_since = 0, None
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if not self._refused:
            self._unparsed = 0
            if self._waiting_since is not None:  # a refused upload is read to its end, so that the refusal gets through
                self._waiting_since = self.loop.time()
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._refused:
            super().on_message_complete()

    def resume_writing(self) -> None:
        self._unsent = 0
        super().resume_writing()

    def _refuse_headers(self) -> None:
        if self.cycle and not self.cycle.response_complete:  # a reply now would be taken for that request's
            self._drop("headers")
            return
        self._refused = True
        self._counts.dropped["headers"] += 1
        error = LimitError(f"the URL and the headers must be at most {MAX_HEADER_BYTES} bytes together")
        response = self._error_response(problem_of(Refusal(431, error)))
        headers = b"".join(b"%b: %b\r\n" % header for header in response.raw_headers)
        self.transport.write(STATUS_LINE[431] + headers + b"connection: close\r\n\r\n" + response.body)
        self.transport.write_eof()
        self._timer.cancel()
        self._timer = self.loop.call_later(_LINGER_SECONDS, self.transport.abort)

    def _look(self) -> None:
        now, unsent = self.loop.time(), self.transport.get_write_buffer_size()
        if not unsent or unsent != self._unsent:
            self._unsent, self._unsent_since = unsent, now
        if now - self._unsent_since > self._patience:
            self._drop("not_reading")
        elif self._waiting_since is not None and now - self._waiting_since > self._patience:
            self._drop("silent")
        else:
            self._timer = self.loop.call_later(self._patience / 4, self._look)

    def _drop(self, reason: Reason) -> None:
        if not self._refused:
            self._refused = True
            self._counts.dropped[reason] += 1
            self.transport.abort()
