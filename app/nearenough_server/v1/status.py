from typing import Any

from prometheus_client import generate_latest
from starlette.responses import Response

from nearenough import __version__, kernels
from nearenough.threads import thread_count
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Routes, file_of
from nearenough_server.settings import Limits
from nearenough_server.v1 import responses

route = Routes("The server")


@route("GET /v1/server", "read", responses.About)
async def about(call: Call) -> dict[str, Any]:
    """What is running, and what this request's key may do."""
    return {
        "version": __version__,
        "kernels": kernels.level(),
        "threads": thread_count(),
        "read_only": call.catalog.read_only,
        "access": "read" if call.caller.access == "read" else "write",
        "admin": call.caller.access == "admin",
        "key": call.caller.key and call.caller.key.to_dict(),
    }


@route("GET /v1/limits", "read", Limits)
async def limits(call: Call) -> dict[str, Any]:
    return {name: getattr(call.limits, name) for name in Limits.model_fields}


@route("GET /metrics", "read", None, pool="status", **file_of("text/plain"))
def metrics(call: Call) -> Response:
    """In the text format of Prometheus."""
    call.caller.require_whole_server()
    return Response(generate_latest(call.service.metrics.registry), media_type="text/plain; version=0.0.4")


@route("GET /healthz", "open", responses.Health, pool="status")
async def alive(call: Call) -> dict[str, Any]:
    call.service.refuse_if_dead()
    return {"status": "ok"}


@route("GET /readyz", "open", responses.Health, pool="status")
async def ready(call: Call) -> dict[str, Any]:
    call.service.refuse_if_unready()
    return {"status": "ready"}
