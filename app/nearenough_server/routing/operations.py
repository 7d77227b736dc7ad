"""How a function becomes a route.

FastAPI draws the OpenAPI schema from the function's signature, but does not call it: its way of reading a body is
several times slower, knows no limit, and echoes bad input. `Operation` does, by the names of the parameters: `call`,
`body` (a model of the JSON body), `parameters` (a model of the query string) and those of the path. A plain function
runs in a worker thread, with the parsing before it and the encoding after it; a coroutine runs on the event loop.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias, TypeVar, get_type_hints

from fastapi import FastAPI, Path
from starlette.responses import Response
from starlette.routing import compile_path

from nearenough.errors import InputError
from nearenough_server.http import problems
from nearenough_server.http.budget import SMALL_BYTES
from nearenough_server.http.replies import reply
from nearenough_server.routing.calls import Call
from nearenough_server.routing.models import Parameters, validated
from nearenough_server.service.callers import Access
from nearenough_server.service.state import Pool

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
        self.methods = (self.method, "HEAD") if self.pool == "status" else (self.method,)
        hints = get_type_hints(self.function)
        self._body, self._parameters = hints.get("body"), hints.get("parameters")
        self._on_loop = inspect.iscoroutinefunction(self.function)
        self.changes_data = self.access in ("write", "admin") and self.method != "GET"

    def describe_in(self, app: FastAPI) -> None:
        schema = self.schema | {"responses": self.schema.get("responses", {}) | _PROBLEMS}
        if self.access != "open":
            schema["openapi_extra"] = schema.get("openapi_extra", {}) | {"security": [{"key": []}, {}]}
        name = self.function.__name__
        app.router.add_api_route(
            self.path, self.function, methods=[self.method], status_code=self.status, operation_id=name, **schema
        )

    async def answer(self, call: Call, arguments: dict[str, Any]) -> Response:
        """`arguments` are those of the path."""
        if self._parameters:
            arguments["parameters"] = _query(self._parameters, call)
        elif call.scope["query_string"] and self.access != "open":
            _query(Parameters, call)  # which refuses them all
        body = await call.read() if self._body else bytearray()

        def parsed() -> dict[str, Any]:
            return arguments | {"body": call.parse(self._body, body)} if self._body else arguments

        if not self._on_loop:
            return await call.run(lambda: self._response(self.function(call, **parsed())))
        arguments = await call.run(parsed) if len(body) > SMALL_BYTES else parsed()
        return self._response(await self.function(call, **arguments))

    def _response(self, result: object) -> Response:
        if isinstance(result, Response):
            return result
        return Response(status_code=self.status) if result is None else reply(result, self.status)


def _query(model: type[Parameters], call: Call) -> Parameters:
    fields = dict(call.query_params)
    if len(fields) < len(call.query_params.multi_items()):
        raise InputError("a query parameter is repeated: give each once")
    return validated(model, fields, call.limits)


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
