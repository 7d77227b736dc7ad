"""The FastAPI application: the routes, the web page and the interactive reference."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp

from nearenough import __version__
from nearenough.checks import shown
from nearenough.errors import InputError, NotFoundError
from nearenough_server.demo import add_demo
from nearenough_server.http.problems import Refusal, problem_of, problem_response
from nearenough_server.qdrant import routes as qdrant
from nearenough_server.routing.dispatch import Dispatcher
from nearenough_server.routing.page import add_page
from nearenough_server.service.gauges import Gauges
from nearenough_server.service.state import Service
from nearenough_server.settings import Settings
from nearenough_server.v1.routes import API, OPERATIONS

_ABOUT = """
Nearest-neighbour search in which every answer carries a promise: with probability 1 - delta, each returned distance is
within a factor 1 + epsilon of the true one of its rank. The examples fit together: start with `POST /v1/indexes`.
"""
_SHOWN_TO_PAGES = ("Content-Disposition", "Location", "Retry-After", "X-Point-Count", "X-Request-Id")


def create_app(settings: Settings | None = None) -> FastAPI:
    """Opens the data folder, which stays locked until the application's lifespan ends."""
    settings = settings or Settings()
    service = Service(settings, add_demo if settings.demo else None)
    service.metrics.registry.register(Gauges(service))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        try:
            yield
        finally:
            await asyncio.to_thread(service.close)

    app: FastAPI = FastAPIOffline(
        title="nearenough",
        version=__version__,
        description=_ABOUT,
        redoc_url=None,
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # the server has its own, which show no bodies
        lifespan=lifespan,
        exception_handlers={HTTPException: _no_route},
        swagger_ui_parameters={"validatorUrl": None},  # by default the page would show the schema to swagger.io
    )
    app.state.service = service
    app.add_middleware(Dispatcher, service=service, api=API)
    if settings.cors_origins:
        app.add_middleware(_open_to_pages, settings.cors_origins)
    for operation in OPERATIONS:
        operation.describe_in(app)
    add_page(app)
    _declare_key(app)
    return app


def create_qdrant_app(service: Service) -> ASGIApp:
    """For the second port, over the service of an application that `create_app` made."""
    app, origins = Dispatcher(qdrant.no_route, service, qdrant.API), service.settings.cors_origins
    return _open_to_pages(app, origins) if origins else app


def _open_to_pages(app: ASGIApp, origins: list[str]) -> ASGIApp:
    return CORSMiddleware(app, origins, allow_methods=["*"], allow_headers=["*"], expose_headers=_SHOWN_TO_PAGES)


def _declare_key(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, object]:
        schema = generate()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        return schema

    app.openapi = openapi  # type: ignore[method-assign]


async def _no_route(request: Request, error: Exception) -> Response:
    path = request.scope["path"]
    if not (isinstance(error, HTTPException) and error.status_code == 405):
        raise NotFoundError(f"there is no route {shown(path)}: /docs lists them")
    allowed = ", ".join(method for it in OPERATIONS if it.pattern.match(path) for method in it.methods) or "GET, HEAD"
    refusal = Refusal(405, InputError(f"{shown(path)} takes {allowed}; got {request.method}"))
    return problem_response(problem_of(refusal), {"Allow": allowed})
