"""Every route of the port, and the answer to all others."""

import re

from starlette.types import Receive, Scope, Send

from nearenough.checks import shown
from nearenough.errors import AccessError, InputError, NotFoundError
from nearenough_server.http.problems import Refusal
from nearenough_server.qdrant import catalog, reads, searches, status, writes
from nearenough_server.qdrant.errors import error_response, unsupported
from nearenough_server.routing.dispatch import Api
from nearenough_server.service.access import bearer_key

_COLLECTION = "/collections/[^/]+"
_OURS = "Use nearenough's own, on its other port"
_LACKING = {
    f"({_COLLECTION}(/shards/[^/]+)?)?/snapshots?(/.*)?": ("Qdrant's snapshots", _OURS),
    f"{_COLLECTION}/shards(/.*)?": ("shard keys", "Filter by a key of the payload instead"),
    f"{_COLLECTION}/cluster|/cluster/.*": ("Qdrant's cluster operations", ""),
    f"{_COLLECTION}/points/search/matrix/.*": ("distance matrices (search/matrix)", ""),
    f"{_COLLECTION}/points/discover(/batch)?": ("discover queries", ""),
    f"{_COLLECTION}/optimizations": ("Qdrant's report of optimizations", ""),
    "/quotas": ("quotas", ""),
    "/metrics": ("Qdrant's metrics", _OURS),
    "/dashboard(/.*)?": ("Qdrant's dashboard", _OURS),
    "/(telemetry|issues|locks)": ("Qdrant's telemetry, issues and locks", ""),
}

OPERATIONS = [
    operation for module in (searches, reads, writes, catalog, status) for operation in module.route.operations
]


def _key_of(headers: dict[bytes, bytes]) -> bytes:
    if b"api-key" not in headers and b"authorization" not in headers:
        raise Refusal(401, AccessError("Must provide an API key or an Authorization bearer token"))
    return headers[b"api-key"].strip() if b"api-key" in headers else bearer_key(headers)


API = Api(OPERATIONS, _key_of, error_response)


async def no_route(scope: Scope, receive: Receive, send: Send) -> None:
    path = scope["path"]
    for pattern, (feature, remedy) in _LACKING.items():
        if re.fullmatch(pattern, path):
            raise unsupported(feature, remedy)
    if allowed := sorted({operation.method for operation in OPERATIONS if operation.pattern.match(path)}):
        raise Refusal(405, InputError(f"{shown(path)} takes {', '.join(allowed)}; got {scope['method']}"))
    raise NotFoundError(f"there is no route {shown(path)} on this port, which answers Qdrant's API")
