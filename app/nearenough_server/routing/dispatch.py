"""The path of every request: to its operation, under its key and budget, and back as a reply, a log line and metrics.

This is plain ASGI, since the layers of FastAPI cost more than a search does.
"""

import logging
import math
import random
import re
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nearenough_server.http.budget import Budget
from nearenough_server.http.connections import caller_gone
from nearenough_server.http.problems import problem_of
from nearenough_server.http.replies import Stream
from nearenough_server.logs import log_request, request_id
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Operation
from nearenough_server.service.access import KeyOf
from nearenough_server.service.state import Service

_USABLE_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_FOR_BROWSERS = (b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")


@dataclass(frozen=True, slots=True)
class Api:
    """What one protocol has of its own. Keys, limits, logs and metrics are the same for all."""

    operations: Sequence[Operation]  # the first whose method and path match answers
    key_of: KeyOf
    error_response: Callable[[dict[str, Any]], Response]  # from a problem document


class _Exchange:
    """Marks a request's reply with its id, and notes how it went."""

    __slots__ = ("_send", "error", "id", "key", "status")

    def __init__(self, scope: Scope, send: Send) -> None:
        self._send = send
        self.status, self.error = 0, ""
        self.id = _id_of(scope)
        self.key: str | None = None  # the id of the request's key, if the server made that

    def send(self, message: Message) -> Awaitable[None]:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message["headers"], (b"x-request-id", self.id), *_FOR_BROWSERS]
        return self._send(message)


class Dispatcher:
    """Answers the operations of one `Api`, and passes every other request on to `app`."""

    def __init__(self, app: ASGIApp, service: Service, api: Api) -> None:
        self._app, self._service, self._api = app, service, api

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, exchange = time.perf_counter(), _Exchange(scope, send)
        request_id.set(exchange.id.decode())
        operation, arguments = self._match(scope)
        try:
            if operation is None:
                await self._app(scope, receive, exchange.send)
            else:
                call = self._call(operation, scope, receive)
                with call.budget:
                    self._admit(operation, call, exchange)
                    if exchange.key and "name" in arguments:
                        await call.apply_filter(arguments["name"])
                    await _send_reply(call, await operation.answer(call, arguments), exchange.send)
        except Exception as error:
            problem = problem_of(error, writing=operation is not None and operation.changes_data)
            exchange.error = problem["error"]
            if (
                not exchange.status
            ):  # else it is too late: the server cuts the connection, and the reply looks unfinished
                await self._api.error_response(problem)(scope, receive, exchange.send)
        finally:
            self._record(scope, operation, exchange, time.perf_counter() - started)

    def _match(self, scope: Scope) -> tuple[Operation | None, dict[str, Any]]:
        method, path = scope["method"], scope["path"].removeprefix(scope.get("root_path", ""))
        for operation in self._api.operations:
            if method in operation.methods and (found := operation.pattern.match(path)):
                return operation, found.groupdict()
        return None, {}

    def _call(self, operation: Operation, scope: Scope, receive: Receive) -> Call:
        service = self._service
        seconds = service.settings.max_work_seconds if operation.access == "read" else math.inf
        pool = service.pools[operation.pool or ("write" if operation.changes_data else "read")]
        return Call(scope, receive, service, Budget(service.load, caller_gone(scope), seconds), pool)

    def _admit(self, operation: Operation, call: Call, exchange: _Exchange) -> None:
        service = self._service
        if operation.access != "open":
            call.caller = service.guard.caller(call.raw_headers, self._api.key_of)
            exchange.key = call.caller.id
        if operation.changes_data:
            service.refuse_if_read_only()
        if operation.access != "open":
            call.caller.require(operation.access)
        if operation.pool != "status":  # an operator needs those most when the server is in trouble
            service.follower.refuse_if_stale()
            call.budget.admit()

    def _record(self, scope: Scope, operation: Operation | None, exchange: _Exchange, seconds: float) -> None:
        method, route = (operation.method, operation.path) if operation else ("other", "other")
        self._service.metrics.observe(method, route, exchange.status, exchange.error, seconds)
        fields = {"method": scope["method"], "path": scope["path"][:256], "status": exchange.status}
        fields["ms"] = round(seconds * 1000, 2)
        if exchange.key:
            fields["key_id"] = exchange.key
        if exchange.error:
            fields["error"] = exchange.error
        routine = operation and operation.pool == "status" and not exchange.error
        log_request(logging.DEBUG if routine else logging.INFO, fields)


async def _send_reply(call: Call, response: Response, send: Send) -> None:
    """Each `send` first waits until the caller has read most of what came before."""
    await send({"type": "http.response.start", "status": response.status_code, "headers": response.raw_headers})
    if not isinstance(response, Stream):
        await send({"type": "http.response.body", "body": response.body})
        return
    while chunk := await call.run(next, response.chunks, b""):
        await send({"type": "http.response.body", "body": chunk, "more_body": True})
    await send({"type": "http.response.body"})


def _id_of(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _USABLE_ID.fullmatch(value):
            return bytes(value)
    return b"%016x" % random.getrandbits(64)
