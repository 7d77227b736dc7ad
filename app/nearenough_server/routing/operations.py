"""How a function becomes a route.

FastAPI draws the OpenAPI schema from the function's signature, but does not call it: its way of reading a body is
several times slower, knows no limit, and echoes bad input. `Operation` does, by the names of the parameters: `call`,
`body` (a model of the JSON body), `parameters` (a model of the query string) and those of the path. A plain function
runs in a worker thread, with the parsing before it and the encoding after it; a coroutine runs on the event loop.
"""

import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias, TypeVar, get_type_hints

from fastapi import FastAPI, Path
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import compile_path
from starlette.types import ASGIApp, Receive, Scope, Send

from nearenough.errors import InputError
from nearenough_server.http import json_reader, problems
from nearenough_server.http.replies import reply
from nearenough_server.routing.calls import Call
from nearenough_server.routing.models import Parameters, validated
from nearenough_server.service.access import Access
from nearenough_server.service.state import Pool, Service

F = TypeVar("F", bound=Callable[..., Any])

Name: TypeAlias = Annotated[str, Path(description="An index, or an alias of one", examples=["trees"])]

BINARY = {"schema": {"type": "string", "format": "binary"}}

_PROBLEM = {"content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
_PROBLEMS = {"4XX": {"description": "Refused"} | _PROBLEM, "5XX": {"description": "Busy, full or damaged"} | _PROBLEM}


@dataclass
class Operation:
    method: str
    path: str
    function: Callable[..., Any]
    access: Access
    status: int
    pool: Pool | None  # whose threads it runs on; by default those of "read" or of "write"
    schema: dict[str, Any]  # for FastAPI

    def __post_init__(self) -> None:
        self.pattern = compile_path(self.path)[0]
        hints = get_type_hints(self.function)
        self._body, self._parameters = hints.get("body"), hints.get("parameters")
        self._on_loop = inspect.iscoroutinefunction(self.function)
        self._changes_data = self.access == "write" and self.method != "GET"

    def add_to(self, app: FastAPI, service: Service) -> None:
        async def handle(request: Request) -> Response:
            return await self.answer(service, request.scope, request.receive)

        class Route(APIRoute):
            def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
                return handle

        schema = self.schema | {"responses": self.schema.get("responses", {}) | _PROBLEMS}
        if self.access != "open":
            schema["openapi_extra"] = schema.get("openapi_extra", {}) | {"security": [{"key": []}, {}]}
        app.router.add_api_route(
            self.path,
            self.function,
            methods=[self.method],
            status_code=self.status,
            operation_id=self.function.__name__,
            route_class_override=Route,
            **schema,
        )

    async def answer(self, service: Service, scope: Scope, receive: Receive) -> Response:
        scope["nearenough.route"] = self.method, self.path
        pool = service.pools[self.pool or ("write" if self._changes_data else "read")]
        call = Call(scope, receive, service, pool)
        if self.access == "open":
            return self._response(await self.function(call))
        call.access = service.guard.access(call.raw_headers)
        if self._changes_data:
            service.refuse_if_read_only()
        if self.access == "write":
            call.require_write_key()
        if self.path != "/metrics":
            service.follower.refuse_if_stale()
        with call.ticket:
            arguments = call.path_params | self._query(call)
            body = await call.read() if self._body else bytearray()

            def parsed() -> dict[str, Any]:
                return arguments | {"body": call.parse(self._body, body)} if self._body else arguments

            if not self._on_loop:
                return await call.run(lambda: self._response(self.function(call, **parsed())))
            arguments = await call.run(parsed) if len(body) > json_reader.PIECE_BYTES else parsed()
            return self._response(await self.function(call, **arguments))

    def _query(self, call: Call) -> dict[str, Any]:
        if not (self._parameters or call.scope["query_string"]):
            return {}
        fields = dict(call.query_params)
        if len(fields) < len(call.query_params.multi_items()):
            raise InputError("a query parameter is repeated: give each once")
        parameters = validated(self._parameters or Parameters, fields, call.limits)
        return {"parameters": parameters} if self._parameters else {}

    def _response(self, result: object) -> Response:
        if isinstance(result, Response):
            return result
        return Response(status_code=self.status) if result is None else reply(result, self.status)


class Shortcut:
    """Middleware that takes single searches straight to their operations: FastAPI's layers cost more than a search."""

    def __init__(self, app: ASGIApp, service: Service, operations: list[Operation]) -> None:
        self._app = app
        self._service = service
        self._operations = [operation for operation in operations if operation.pool == "search"]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for operation in self._operations:
            if scope.get("method") == operation.method and (found := operation.pattern.match(scope["path"])):
                scope["path_params"] = found.groupdict()
                response = await operation.answer(self._service, scope, receive)
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)


class Routes:
    """The routes of one module, under one heading of /docs."""

    def __init__(self, tag: str, prefix: str = "") -> None:
        self._tag = tag
        self._prefix = prefix
        self.operations: list[Operation] = []

    def __call__(
        self, route: str, access: Access, gives: Any, *, status: int = 200, pool: Pool | None = None, **schema: Any
    ) -> Callable[[F], F]:
        """`route` is such as "POST /query", and `gives` is the response's model."""
        method, _, path = route.partition(" ")
        described = {"response_model": gives, "tags": [self._tag]} | schema

        def register(function: F) -> F:
            self.operations.append(Operation(method, self._prefix + path, function, access, status, pool, described))
            return function

        return register


def file_of(*media_types: str) -> dict[str, Any]:
    """The schema of a route that answers with something other than JSON."""
    return {"response_class": Response, "responses": {200: {"content": dict.fromkeys(media_types, BINARY)}}}
