import functools
import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import Query
from starlette.responses import Response

from nearenough import Index
from nearenough.checks import shown
from nearenough.errors import ConflictError, InputError, NotFoundError
from nearenough.fields.promise import Promise
from nearenough.fields.schema import Schema
from nearenough.formats.options import Options
from nearenough.indexer import importing
from nearenough.reads import schema_of
from nearenough.search import checked_radius
from nearenough.search.ordering import Order
from nearenough.types import Progress
from nearenough_server.http.replies import array, encode
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes, file_of
from nearenough_server.v1 import files, requests, responses
from nearenough_server.v1.jobs import AS_JOB, MaybeJob, now_or_as_job, start_job
from nearenough_server.v1.vectors import decode_queries

route = Routes("Whole-index work", "/v1/indexes/{name}")

_EXPORTS = {
    "jsonl": "application/x-ndjson",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "npy": "application/octet-stream",
}


@route("POST /import", "write", responses.Job, status=202, openapi_extra=files.UPLOAD)
async def import_file(call: Call, name: Name, parameters: Annotated[requests.ImportParameters, Query()]) -> Response:
    """Adds the points of the file in the body, all or nothing. A new name gets an index built from them."""
    Options(**parameters.reader_options())  # what can be refused is refused before the upload
    _import_target(call, name, parameters)
    call.service.jobs.expect()
    with ExitStack() as stack:
        upload = await call.run(call.service.scratch, stack) / "upload"
        await call.save(upload)
        work = functools.partial(_import, call, name, upload, parameters)
        return await call.run(start_job, call, "import", name, work, stack)


def _import_target(call: Call, name: str, parameters: requests.ImportParameters) -> Index | None:
    options = parameters.build_options()
    try:
        index = call.catalog.get(name)
    except NotFoundError:
        call.caller.require_whole_index(name)
        Schema.checked(1, options)
        return None
    if not parameters.exist_ok:
        raise ConflictError(f"the index {shown(name)} exists: choose another name, or delete it first")
    built = index.info().to_dict()
    for option, value in options.items():
        if built.get(option, value) != value:  # the seed is not among them, so it cannot be guessed here
            raise ConflictError(f"the index {shown(name)} has {option} {built[option]}, not {value}: leave that out")
    return index


def _import(
    call: Call, name: str, file: Path, parameters: requests.ImportParameters, progress: Progress
) -> dict[str, Any]:
    index = _import_target(call, name, parameters)
    fields = parameters.fields if index is None else importing.reading_fields(index.fields, parameters.fields)
    source = files.opened(call, file, parameters, fields=fields)
    created = index is None
    if index is None:
        call.enforce_dimension(source.dimension)
        options = ({"metric": source.metric} if source.metric else {}) | parameters.build_options()
        for field in importing.schema_for(source, options).describe().values():
            call.enforce_dimension(field.get("dimension", 1))
        index = call.catalog.build(name, source, **options, progress=progress)
        count = len(index)
    else:
        count = index.import_file(source, progress=progress)
    return {
        "imported": count,
        "created": created,
        "description": source.description,
        "index": call.caller.describe(name),
        "reading": source.report(count),
    }


@route("POST /duplicates", "read", responses.Job, status=202)
def find_duplicates(call: Call, name: Name, body: requests.FindDuplicates) -> Response:
    """The pairs of points within the radius of each other, each missed with probability at most delta; or groups."""
    index = call.catalog.get(name)
    call.enforce_hits(index, limit := body.limit or call.limits.max_hits, include_vectors=False)
    # A mistake is told now, not by a failed job.
    checked_radius(body.radius, schema_of(index).dense(body.field).config.metric)
    Promise.checked(delta=body.delta)
    if Order.checked(body.order_by) and not body.groups:
        raise InputError('order_by chooses which point of a group is kept: add "groups": true')
    options = body.given("delta", "filter", "field") | (body.given("order_by") if body.groups else {})
    index.count(filter=body.filter)

    def work(progress: Progress) -> dict[str, Any]:
        find = index.duplicate_groups if body.groups else index.near_duplicates
        found: Iterator[Any] = iter(find(body.radius, **options, progress=progress))
        kept = orjson.Fragment(encode(array(item._asdict() for item in itertools.islice(found, limit))))
        return {"groups" if body.groups else "pairs": kept, "truncated": next(found, None) is not None}

    return start_job(call, "duplicates", name, work)


@route("POST /compact", "write", responses.Job, status=202)
def compact(call: Call, name: Name, body: requests.Compact) -> Response:
    """Merges everything into one segment, and gives back the disk of deleted points."""
    call.caller.require_whole_index(name)
    index = call.catalog.get(name)

    def work(progress: Progress) -> dict[str, Any]:
        index.compact(method=body.method, field=body.field, progress=progress)
        return call.caller.describe(name)

    return start_job(call, "compact", name, work)


@route("POST /audit", "read", responses.Audit, responses=AS_JOB)
def audit(call: Call, name: Name, body: requests.RunAudit, parameters: MaybeJob) -> Response | dict[str, Any]:
    """Compares answers with exact search, and counts broken promises against the number that delta allows."""
    index = call.catalog.get(name)
    schema, field, queries = schema_of(index), body.field, None
    if body.vectors is not None:
        field, queries = decode_queries(schema, body.vectors, field, call.limits)
    count = min(body.sample, len(index)) if queries is None else len(queries)
    call.enforce_hits(index, count * min(body.k, len(index)), include_vectors=False)
    promise = body.given("k", "epsilon", "delta", "recall")
    Promise.checked(**promise)
    index.count(filter=body.filter)
    options: dict[str, Any] = promise | {"sample": min(body.sample, call.limits.max_hits), "filter": body.filter}
    options["field"] = schema.dense(field).name

    def work(progress: Progress) -> dict[str, Any]:
        return index.audit(queries, **options, progress=progress).to_dict() | {"promised_recall": body.recall}

    return now_or_as_job(call, parameters.job, "audit", name, work)


@route("POST /check", "read", responses.Description, responses=AS_JOB)
def check(call: Call, name: Name, parameters: MaybeJob) -> Response | dict[str, Any]:
    """Verifies every checksum. A damaged index stops serving until it is restored."""
    call.caller.require_whole_index(name)
    name = call.catalog.resolve(name)

    def work(progress: Progress) -> dict[str, Any]:
        call.catalog.get(name).check(progress=progress)
        return call.caller.describe(name)

    return now_or_as_job(call, parameters.job, "check", name, work)


@route("POST /export", "read", None, **file_of(*_EXPORTS.values()))
def export(call: Call, name: Name, body: requests.Export) -> Response:
    """The points as a file, which /import reads back. CSV holds one vector for each point, and .npy nothing else."""
    index = call.catalog.get(name)
    with ExitStack() as stack:
        file = call.service.scratch(stack) / f"points.{body.format}"
        count = index.export(file, filter=body.filter, progress=call.service.watch)
        return call.download(
            file.open("rb"), f"{name}.{body.format}", _EXPORTS[body.format], {"X-Point-Count": str(count)}
        )
