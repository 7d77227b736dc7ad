from typing import Any

from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.v1 import responses

route = Routes("Searches", "/v1/indexes/{name}")


@route("GET /recall", "read", responses.Recall)
def recall_report(call: Call, name: Name) -> dict[str, Any]:
    """The asked and the measured recall of each stream of searches with `mean_recall` that this server has answered."""
    return {"streams": [report.to_dict() for report in call.catalog.get(name).recall_report()]}
