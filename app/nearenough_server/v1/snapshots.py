from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from fastapi import Query
from starlette.responses import Response

from nearenough.indexer.snapshots import archived_schema
from nearenough.types import Progress
from nearenough_server.http.budget import SMALL_BYTES
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import BINARY, Name, Routes, file_of
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.jobs import AS_JOB, MaybeJob, now_or_as_job, start_job

route = Routes("Snapshots", "/v1/indexes/{name}")

TAR = "application/x-tar"


@route("POST /snapshots", "write", responses.Snapshot, status=201, responses=AS_JOB)
def take_snapshot(call: Call, name: Name, parameters: MaybeJob) -> Response | dict[str, Any]:
    """Keeps an archive of the index as it is now. Writes go on meanwhile."""
    call.caller.require_whole_index(name)
    name = call.catalog.resolve(name)
    return now_or_as_job(
        call,
        parameters.job,
        "snapshot",
        name,
        lambda progress: call.catalog.take_snapshot(name, progress=progress).to_dict(),
    )


@route("GET /snapshots", "read", responses.Snapshots)
def list_snapshots(call: Call, name: Name) -> dict[str, Any]:
    return {"snapshots": [snapshot.to_dict() for snapshot in call.catalog.snapshots(call.catalog.resolve(name))]}


@route("GET /snapshots/{id}", "write", None, **file_of(TAR))
def download_snapshot(call: Call, name: Name, id: str) -> Response:
    """Takes the write key, since an archive holds the index's seed."""
    name = call.catalog.resolve(name)
    return call.download(call.catalog.open_snapshot(name, id), f"{name}-{id}.tar", TAR)


@route("DELETE /snapshots/{id}", "write", None, status=204)
def delete_snapshot(call: Call, name: Name, id: str) -> None:
    call.catalog.drop_snapshot(call.catalog.resolve(name), id)


@route("GET /archive", "write", None, **file_of(TAR))
def download_archive(call: Call, name: Name) -> Response:
    """An archive of the index as it is now, which the server does not keep."""
    index = call.catalog.get(name)
    with ExitStack() as stack:
        file = call.service.scratch(stack) / "archive.tar"
        index.snapshot(file, progress=call.service.watch)
        return call.download(file.open("rb"), f"{name}.tar", TAR)


_RESTORE_BODY = {"application/json": {"schema": requests.Restore.model_json_schema()}, TAR: BINARY}


@route(
    "POST /restore",
    "write",
    responses.Description,
    responses=AS_JOB,
    openapi_extra={"requestBody": {"required": True, "content": _RESTORE_BODY}},
)
async def restore(
    call: Call, name: Name, parameters: Annotated[requests.RestoreParameters, Query()]
) -> Response | dict[str, Any]:
    """Creates or replaces the index in one step, from a kept snapshot or from the archive in the body."""
    call.caller.require_whole_index(name)
    name = call.catalog.aliases().get(name) or call.catalog.checked_name(
        name, parameters.long_names or name in call.catalog
    )
    if parameters.job:
        call.service.jobs.expect()
    with ExitStack() as stack:
        upload = await call.run(call.service.scratch, stack) / "upload"
        await call.save(upload)
        return await call.run(_restore, call, name, upload, parameters, stack)


def _restore(
    call: Call, name: str, upload: Path, parameters: requests.RestoreParameters, stack: ExitStack
) -> Response | dict[str, Any]:
    archive: BinaryIO = stack.enter_context(upload.open("rb"))
    options: dict[str, Any] = {"shards": parameters.shards, "max_bytes": call.limits.max_upload_bytes}
    start = archive.read(SMALL_BYTES)
    archive.seek(0)
    if start.lstrip()[:1] in (b"", b"{"):  # told by the content, since curl calls every body a form
        body = call.parse(requests.Restore, bytearray(start))
        kept = call.catalog.open_snapshot(call.catalog.resolve(body.index or name), body.snapshot)
        archive, options = stack.enter_context(kept), {"shards": body.shards or parameters.shards}
    else:
        call.enforce_fields(archived_schema(archive, call.limits.max_upload_bytes).describe())
        archive.seek(0)

    def work(progress: Progress) -> dict[str, Any]:
        naming = {"long_names": True, "replace": parameters.replace}
        return call.caller.describe(name, call.catalog.restore(name, archive, **options | naming, progress=progress))

    return start_job(call, "restore", name, work, stack) if parameters.job else work(call.service.watch)
