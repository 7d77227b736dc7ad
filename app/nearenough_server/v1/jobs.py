"""The routes that show and cancel jobs, and how other routes start one."""

from contextlib import ExitStack
from typing import Annotated, Any, TypeAlias

from fastapi import Query
from starlette.responses import Response

from nearenough_server.http.replies import reply
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Routes
from nearenough_server.service.jobs import READING, Kind, Work
from nearenough_server.v1 import requests, responses

route = Routes("Jobs", "/v1/jobs")

MaybeJob: TypeAlias = Annotated[requests.MaybeJob, Query()]

AS_JOB = {202: {"model": responses.Job, "description": "With ?job=true: a job, which has the rest as its result"}}


def start_job(call: Call, kind: Kind, name: str, work: Work, files: ExitStack | None = None) -> Response:
    job = call.service.jobs.start(kind, name, work, files or ExitStack(), call.caller.id)
    return reply(job.to_dict(), 202, {"Location": f"/v1/jobs/{job.id}"})


def now_or_as_job(call: Call, job: bool, kind: Kind, name: str, work: Work) -> Response | dict[str, Any]:
    return start_job(call, kind, name, work) if job else work(call.service.watch)


@route("GET", "read", responses.Jobs)
def list_jobs(call: Call) -> dict[str, Any]:
    """Newest first, without their results. A key that the server has made sees only its own."""
    return {
        "jobs": [job.to_dict(with_result=False) for job in call.service.jobs.all() if job.is_shown_to(call.caller.id)]
    }


@route("GET /{id}", "read", responses.Job)
def get_job(call: Call, id: str) -> dict[str, Any]:
    return call.service.jobs.get(id, call.caller.id).to_dict()


@route("DELETE /{id}", "read", responses.Job)
def cancel_job(call: Call, id: str) -> dict[str, Any]:
    """Asks a job to stop. Poll it until `finished` is set: it may have been too far along to stop."""
    if call.service.jobs.get(id, call.caller.id).kind not in READING:
        call.caller.require("write")
    return call.service.jobs.cancel(id).to_dict()
