"""The routes about collections as wholes: their settings, vectors, payload indexes and aliases."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from nearenough import editing
from nearenough.checks import shown
from nearenough.errors import AccessError, ConflictError, InputError, NotFoundError
from nearenough.formats.qdrant import SETTINGS_KEY, fields_of, is_unnamed, named_vectors, zeros_field
from nearenough_server.qdrant import configs, paths
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.descriptions import config_of, description, merged
from nearenough_server.qdrant.errors import invalid, malformed, no_collection
from nearenough_server.qdrant.messages import validated
from nearenough_server.qdrant.operations import Routes, updated
from nearenough_server.routing.calls import Call

route = Routes()

_BESIDE_PARAMS = ("hnsw_config", "optimizer_config", "wal_config", "quantization_config", "metadata")

_settings_lock = threading.Lock()  # a change reads the settings first, and two at once would lose one


@route("GET /collections", "read")
def list_collections(call: Call) -> dict[str, Any]:
    return {"collections": [{"name": name} for name in call.catalog.names()]}


@route("GET /collections/{name}/exists", "read")
def exists(call: Call, name: str) -> dict[str, Any]:
    return {"exists": name in call.catalog}


@route("GET /collections/{name}", "read")
def describe(call: Call, name: str) -> dict[str, Any]:
    return description(Collection(call, name))


@route("PUT /collections/{name}", "write")
def create(call: Call, name: str, body: configs.CreateCollection) -> bool:
    params = body.given()
    config = {part: params.pop(part) for part in _BESIDE_PARAMS if part in params}
    params["vectors"] = {
        vector: validated(configs.Vector, own, "vectors" if is_unnamed(body.vectors) else f"vectors.{vector}").given()
        for vector, own in named_vectors(params).items()
    }
    if "" in body.sparse_vectors:
        raise InputError("Sparse vector name cannot be empty")
    for twice in params["vectors"].keys() & body.sparse_vectors.keys():
        raise InputError(f"Dense and sparse vector names must be unique - duplicate found with '{twice}'")
    settings = {SETTINGS_KEY: {"config": merged({}, config | {"params": params})}}
    try:
        call.catalog.create(name, None, fields=_fields(call, params), settings=settings, long_names=True)
    except ConflictError:
        if name in call.catalog.aliases():
            raise InputError(f"Can't create collection with name {name}. Alias with the same name exists") from None
        if name not in call.catalog:
            raise
        raise ConflictError(f"Collection `{name}` already exists!") from None
    return True


@route("PATCH /collections/{name}", "write")
def update(call: Call, name: str, body: configs.UpdateCollection) -> bool:
    changes = body.given()
    vectors = {part: changes.pop(part, {}) for part in ("vectors", "sparse_vectors")}
    with _changing(call, name) as collection:
        config = config_of(collection)
        for part, named in vectors.items():
            for unknown in named.keys() - config["params"][part].keys():
                raise InputError(f"Not existing vector name error: {unknown}")
        for vector, own in body.sparse_vectors.items():
            if own.modifier and (idf := own.modifier == "idf") != collection.fields[vector]["idf"]:
                editing.set_idf(collection.index, vector, idf)
        collection.settings["config"] = merged(config, changes | {"params": changes.get("params", {}) | vectors})
    return True


@route("DELETE /collections/{name}", "write")
def drop(call: Call, name: str) -> bool:
    """An alias is not followed, and there being nothing to drop is no error."""
    call.caller.require_whole_index(name)
    if name not in call.catalog.names():
        return False
    try:
        call.catalog.drop(name)
    except NotFoundError:  # another request was quicker
        return False
    return True


@route("PUT /collections/{name}/vectors/{vector}", "write")
def create_vector(call: Call, name: str, vector: str, body: configs.CreateVector) -> dict[str, Any]:
    """Asking again for a vector that is there is no error."""
    if (asked := body.dense or body.sparse) is None:
        raise malformed("the body", 'expected "dense" or "sparse"')
    part = "vectors" if body.dense else "sparse_vectors"
    options, collection = _fields(call, {part: {vector: asked.given()}})[vector], Collection(call, name)
    if vector not in collection.fields:
        collection.index.add_field(vector, options)
    elif not options.items() <= collection.fields[vector].items():
        raise InputError(f"Vector `{vector}` already exists with other parameters")
    with _changing(call, name) as collection:
        collection.settings["config"] = config = config_of(collection)
        config["params"][part][vector] = merged({}, asked.given())
    return updated(call)


@route("DELETE /collections/{name}/vectors/{vector}", "write")
def drop_vector(call: Call, name: str, vector: str) -> dict[str, Any]:
    if vector in (collection := Collection(call, name)).fields:
        for field in reversed(collection.holding([vector])):
            collection.index.drop_field(field)
        with _changing(call, name) as collection:
            collection.settings["config"] = config_of(collection)
    return updated(call)


@route("PUT /collections/{name}/index", "write")
def create_index(call: Call, name: str, body: configs.CreateIndex) -> dict[str, Any]:
    paths.parse(body.field_name)
    params = body.field_schema.of_its_type()
    if params.get("lookup") is params.get("range") is False:
        raise invalid("field_schema", "Validation error: the 'lookup' and 'range' capabilities can't be both disabled")
    # Frameworks ask for their indexes at each start. Filters work without, so a key with a filter is not stopped.
    Collection(call, name)
    with suppress(AccessError), _changing(call, name) as collection:
        index = {"data_type": params["type"]} | ({"params": params} if len(params) > 1 else {})
        collection.settings.setdefault("payload_schema", {})[body.field_name] = index
    return updated(call)


@route("DELETE /collections/{name}/index/{key:path}", "write")
def drop_index(call: Call, name: str, key: str) -> dict[str, Any]:
    with _changing(call, name) as collection:
        collection.settings.get("payload_schema", {}).pop(key, None)
    return updated(call)


@route("GET /aliases", "read")
def list_aliases(call: Call) -> dict[str, Any]:
    return {
        "aliases": [{"alias_name": alias, "collection_name": name} for alias, name in call.catalog.aliases().items()]
    }


@route("GET /collections/{name}/aliases", "read")
def aliases_of(call: Call, name: str) -> dict[str, Any]:
    return {"aliases": [each for each in list_aliases(call)["aliases"] if each["collection_name"] == name]}


@route("POST /collections/aliases", "write")
def change_aliases(call: Call, body: configs.AliasActions) -> bool:
    call.catalog.change_aliases([_alias_change(call, action) for action in body.actions], long_names=True)
    return True


def _alias_change(call: Call, action: configs.AliasAction) -> dict[str, str | None]:
    if made := action.create_alias:
        if made.collection_name not in call.catalog:
            raise no_collection(made.collection_name)
        if made.alias_name in call.catalog.names():
            raise ConflictError(f"Collection `{made.alias_name}` already exists!")
        return {"alias": made.alias_name, "index": made.collection_name}
    if renamed := action.rename_alias:
        return {"alias": renamed.old_alias_name, "rename": renamed.new_alias_name}
    if action.delete_alias:
        return {"alias": action.delete_alias.alias_name, "index": None}
    raise malformed("actions", "expected create_alias, rename_alias or delete_alias")


def _fields(call: Call, params: dict[str, Any]) -> dict[str, dict[str, Any]]:
    call.enforce_fields(fields := fields_of(params))
    if reserved := [name for name in fields if name.endswith(zeros_field(""))]:
        raise invalid("vectors", f"the name {shown(reserved[0])} is kept for the marks of all-zero vectors")
    return fields


@contextmanager
def _changing(call: Call, name: str) -> Iterator[Collection]:
    """Stores what is done to the collection's `settings`."""
    with _settings_lock:
        yield (collection := Collection(call, name))
        collection.index.update_settings({SETTINGS_KEY: collection.settings})
