"""How a function becomes a route of this port. It takes what one of our own takes, and returns the reply's `result`."""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from pydantic import BaseModel
from starlette.responses import Response

from nearenough.checks import shown
from nearenough.errors import InputError
from nearenough_server.http import json_reader
from nearenough_server.http.budget import SMALL_BYTES
from nearenough_server.http.replies import reply
from nearenough_server.qdrant.errors import invalid
from nearenough_server.qdrant.messages import Message, validated
from nearenough_server.routing.calls import Call
from nearenough_server.routing.models import field_names
from nearenough_server.routing.operations import Operation
from nearenough_server.service.callers import Access
from nearenough_server.service.state import Pool

F = TypeVar("F", bound=Callable[..., Any])
M = TypeVar("M", bound=BaseModel)

_MAX_NAME = 255


class Enveloped(Operation):
    async def answer(self, call: Call, arguments: dict[str, Any]) -> Response:
        started = time.perf_counter()
        _check_url(call.scope["query_string"], arguments.get("name", ""))
        body = await call.read() if self._body else bytearray()

        def parsed() -> dict[str, Any]:
            return arguments | {"body": _parsed(self._body, body, call)} if self._body else arguments

        def enveloped(result: object) -> Response:
            if isinstance(result, Response):
                return result
            return reply({"result": result, "status": "ok", "time": round(time.perf_counter() - started, 6)})

        if not self._on_loop:
            return await call.run(lambda: enveloped(self.function(call, **parsed())))
        arguments = await call.run(parsed) if len(body) > SMALL_BYTES else parsed()
        return enveloped(await self.function(call, **arguments))


class Routes:
    """The routes of one module."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self.operations: list[Operation] = []

    def __call__(self, route: str, access: Access, *, pool: Pool | None = None) -> Callable[[F], F]:
        method, _, path = route.partition(" ")

        def register(function: F) -> F:
            self.operations.append(Enveloped(method, self._prefix + path, function, access, 200, pool, {}))
            return function

        return register


def updated(call: Call) -> dict[str, Any]:
    """The result of a write. It is done in any case, but Qdrant says so only to those who wait."""
    return {"operation_id": 0, "status": "completed" if call.query_params.get("wait") == "true" else "acknowledged"}


def _parsed(model: type[M], body: bytearray, call: Call) -> M:
    return validated(model, json_reader.load(body, call.budget, *_names(model)))


@functools.cache
def _names(model: type[BaseModel]) -> tuple[frozenset[str], frozenset[str]]:
    known, lazy = field_names(model)
    return known | Message.other_names, lazy


def _check_url(query: bytes, name: str) -> None:
    """No query parameter changes anything: every write is awaited, and every read sees the latest."""
    if len(name) > _MAX_NAME:
        raise invalid("name", f"must have from 1 to {_MAX_NAME} characters", "path parameters")
    for parameter, value in parse_qsl(query.decode("latin-1")) if b"timeout" in query else ():
        if parameter == "timeout" and not (value.isascii() and value.isdigit()):
            raise InputError(f"the parameter timeout must be a whole number of seconds; got {shown(value)}")
        if parameter == "timeout" and not value.strip("0"):
            raise invalid("timeout", "value 0 invalid, must be 1 or larger", "query parameters")
