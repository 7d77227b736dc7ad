"""Who we are, and how we are."""

from collections.abc import Callable
from typing import Any

from starlette.responses import PlainTextResponse, Response

from nearenough import __version__
from nearenough.errors import UnavailableError
from nearenough_server.http.replies import reply
from nearenough_server.qdrant.operations import Routes
from nearenough_server.routing.calls import Call

QDRANT_VERSION = "1.20.0"  # clients warn unless their own is at most one minor version away

route = Routes()


@route("GET /", "open", pool="status")
async def about(call: Call) -> Response:
    return reply({"title": f"nearenough {__version__}, answering Qdrant's REST API", "version": QDRANT_VERSION})


@route("GET /healthz", "open", pool="status")
@route("GET /livez", "open", pool="status")
async def alive(call: Call) -> Response:
    return _probed(call.service.refuse_if_dead, "healthz check passed")


@route("GET /readyz", "open", pool="status")
async def ready(call: Call) -> Response:
    return _probed(call.service.refuse_if_unready, "all shards are ready")


@route("GET /cluster", "read")
async def cluster(call: Call) -> dict[str, Any]:
    return {"status": "disabled"}


def _probed(check: Callable[[], None], words: str) -> Response:
    try:
        check()
    except UnavailableError as error:
        return PlainTextResponse(str(error), 503)
    return PlainTextResponse(words)
