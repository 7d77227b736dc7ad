from typing import Any

from starlette.responses import Response

from nearenough import Index
from nearenough.checks import shown
from nearenough.errors import ConflictError, InputError
from nearenough.fields.schema import FieldOptions, Schema, checked_fields
from nearenough.indexer.values import fields_for
from nearenough_server.http.replies import reply
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.vectors import decode_matrix, decode_named

route = Routes("Indexes", "/v1")


@route(
    "POST /indexes",
    "write",
    responses.Description,
    status=201,
    responses={200: {"model": responses.Description, "description": "With exist_ok: it was there already"}},
)
def create_index(call: Call, body: requests.CreateIndex) -> Response | dict[str, Any]:
    """Builds an index from vectors, or creates an empty one. When this answers, the index is on disk."""
    name = call.catalog.checked_name(body.name, body.long_names or body.name in call.catalog)
    call.enforce_fields(fields := _fields(body))
    has_points = bool(body.vectors or (body.fields is not None and (body.ids or body.metadata)))
    try:
        return call.caller.describe(name, _built(call, body, fields) if has_points else _empty(call, body))
    except ConflictError:
        if has_points or not body.exist_ok or name not in call.catalog.names():
            raise
    existing = call.caller.describe(name)
    for field, wanted in Schema.checked(body.dimension, body.build_options(), body.fields).describe().items():
        if _outline(present := existing["fields"].get(field, {})) != _outline(wanted):
            raise ConflictError(
                f"the index {shown(name)} exists with {f'the field {shown(field)} of ' if field else ''}"
                f"{_outline(present)}, not {_outline(wanted)}: choose another name, or delete it first"
            )
    return reply(existing)


def _fields(body: requests.CreateIndex) -> dict[str, Any]:
    """With the field "", if the request has its dimension."""
    fields = checked_fields(body.fields)
    return fields if body.dimension is None else {"": {"dimension": body.dimension, **fields.pop("", {})}, **fields}


def _outline(field: FieldOptions) -> str:
    """What two fields must have in common to stand in for each other."""
    kind = [f"kind {field.get('kind', 'none')}"] * (field.get("kind") != "dense")
    return " and ".join(kind + [f"{option} {field[option]}" for option in ("dimension", "metric") if option in field])


def _built(call: Call, body: requests.CreateIndex, fields: dict[str, Any]) -> Index:
    if body.settings or body.long_names:
        raise InputError('"settings" and "long_names" are for an empty index: create it, and then add the vectors')
    vectors: Any
    if not body.vectors or isinstance(body.vectors, dict):
        vectors = decode_named(dict(body.vectors or {}), fields, call.limits)
        fields = fields_for(vectors, None if body.fields is None and not fields else fields)
        call.enforce_fields(fields)
    else:
        vectors = decode_matrix(body.vectors, body.dimension, call.limits)
        call.enforce_dimension(len(vectors[0]))
    options = body.given("ids", "metadata") | body.build_options()
    return call.catalog.build(body.name, vectors, fields=fields, **options, progress=call.service.watch)


def _empty(call: Call, body: requests.CreateIndex) -> Index:
    if body.ids or body.metadata:
        raise InputError('"ids" and "metadata" describe vectors, but there are none: give "vectors" too')
    if body.dimension is None and body.fields is None:
        raise InputError('give "vectors" to build from, or the "dimension" or the "fields" of an empty index')
    options = body.given("fields", "settings", "long_names") | body.build_options()
    return call.catalog.create(body.name, body.dimension, **options)


@route("GET /indexes", "read", responses.Indexes)
def list_indexes(call: Call) -> dict[str, Any]:
    return {"indexes": call.caller.descriptions(), "damaged": call.catalog.damaged()}


@route("GET /indexes/{name}", "read", responses.Description)
def describe_index(call: Call, name: Name) -> dict[str, Any]:
    return call.caller.describe(name)


@route("DELETE /indexes/{name}", "write", responses.Description | responses.DamagedIndex)
def delete_index(call: Call, name: Name) -> dict[str, Any]:
    """Removes an index, with its snapshots and the aliases that point to it."""
    if target := call.catalog.aliases().get(name):
        raise ConflictError(f"{shown(name)} is an alias: delete the index {shown(target)}, or /v1/aliases/{name}")
    damage = call.catalog.damaged().get(name)
    last = {"name": name, "damaged": damage} if damage else call.caller.describe(name)
    call.catalog.drop(name)
    return last


@route("GET /indexes/{name}/settings", "read", responses.StoredSettings)
def get_settings(call: Call, name: Name) -> dict[str, Any]:
    return {"settings": call.catalog.get(name).settings()}


@route("POST /indexes/{name}/settings", "write", responses.StoredSettings)
def update_settings(call: Call, name: Name, body: requests.UpdateSettings) -> dict[str, Any]:
    """Changes the JSON object that is kept with the index, and gives it as it then is."""
    return {"settings": call.catalog.get(name).update_settings(body.settings)}


@route("GET /aliases", "read", responses.Aliases)
def list_aliases(call: Call) -> dict[str, Any]:
    return {"aliases": call.catalog.aliases()}


@route("POST /aliases", "write", responses.Aliases)
def change_aliases(call: Call, body: requests.ChangeAliases) -> dict[str, Any]:
    """Makes several changes in order, as one step, all or none."""
    call.catalog.change_aliases(body.changes, long_names=body.long_names)
    return list_aliases(call)


@route("PUT /aliases/{alias}", "write", responses.Alias)
def set_alias(call: Call, alias: str, body: requests.SetAlias) -> dict[str, Any]:
    """Points a second name at an index. An existing alias switches in one step."""
    target = call.catalog.resolve(body.index)
    call.catalog.set_alias(alias, target)
    return {"alias": alias, "index": target}


@route("DELETE /aliases/{alias}", "write", None, status=204)
def delete_alias(call: Call, alias: str) -> None:
    call.catalog.drop_alias(alias)
