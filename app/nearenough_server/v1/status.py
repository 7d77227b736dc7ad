from typing import Any

from prometheus_client import generate_latest
from starlette.responses import Response

from nearenough import __version__, kernels
from nearenough.errors import UnavailableError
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
        "access": call.access,
    }


@route("GET /v1/limits", "read", Limits)
async def limits(call: Call) -> dict[str, Any]:
    return {name: getattr(call.limits, name) for name in Limits.model_fields}


@route("GET /metrics", "read", None, pool="status", **file_of("text/plain"))
def metrics(call: Call) -> Response:
    """In the text format of Prometheus."""
    return Response(generate_latest(call.service.metrics.registry), media_type="text/plain; version=0.0.4")


@route("GET /healthz", "open", responses.Health, pool="status")
async def alive(call: Call) -> dict[str, Any]:
    if call.service.cluster and call.service.cluster.lost:
        raise UnavailableError("Ray's node on this machine has died: restart it, and then this server")
    return {"status": "ok"}


@route("GET /readyz", "open", responses.Health, pool="status")
async def ready(call: Call) -> dict[str, Any]:
    if call.service.stopping.is_set():
        raise UnavailableError("the server is stopping")
    if call.service.cluster and not call.service.cluster.ready:
        raise UnavailableError("a shard has no actor that is ready")
    if not call.service.follower.current:
        raise UnavailableError("the server has been replaced, or is out of date; its log has the cause")
    if not call.service.warmer.ready:
        raise UnavailableError("the server is reading the metadata that filters used before it started")
    return {"status": "ready"}
