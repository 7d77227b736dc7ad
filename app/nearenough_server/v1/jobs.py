from typing import Any

from nearenough_server.routing.calls import Call
from nearenough_server.routing.routing import Routes
from nearenough_server.service.jobs import READING
from nearenough_server.v1 import responses

route = Routes("Jobs", "/v1/jobs")


@route("GET", "read", responses.Jobs)
def list_jobs(call: Call) -> dict[str, Any]:
    """Newest first, without their results."""
    return {"jobs": [job.to_dict(with_result=False) for job in call.service.jobs.all()]}


@route("GET /{id}", "read", responses.Job)
def get_job(call: Call, id: str) -> dict[str, Any]:
    return call.service.jobs.get(id).to_dict()


@route("DELETE /{id}", "read", responses.Job)
def cancel_job(call: Call, id: str) -> dict[str, Any]:
    """Asks a job to stop. Poll it until `finished` is set: it may have been too far along to stop."""
    if call.service.jobs.get(id).kind not in READING:
        call.require_write_key()
    return call.service.jobs.cancel(id).to_dict()
