from typing import Any

from starlette.responses import Response

from nearenough.reads import schema_of
from nearenough.types import Progress
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.jobs import AS_JOB, MaybeJob, now_or_as_job

route = Routes("Fields", "/v1/indexes/{name}")


@route("POST /fields", "write", responses.Description, responses=AS_JOB)
def add_field(call: Call, name: Name, body: requests.AddField, parameters: MaybeJob) -> Response | dict[str, Any]:
    """Adds a field, and touches no vector. A text field indexes the metadata that is there."""
    index = call.catalog.get(name)
    call.caller.require_whole_index(name)
    call.enforce_fields(schema_of(index).with_field(body.name, body.options).describe())

    def work(progress: Progress) -> dict[str, Any]:
        index.add_field(body.name, body.options, progress=progress)
        return call.caller.describe(name)

    return now_or_as_job(call, parameters.job, "field", name, work)


@route("POST /fields/drop", "write", responses.Description)
def drop_field(call: Call, name: Name, body: requests.NamedField) -> dict[str, Any]:
    """Deletes a field with its files. The points stay."""
    call.catalog.get(name).drop_field(body.name)
    return call.caller.describe(name)
