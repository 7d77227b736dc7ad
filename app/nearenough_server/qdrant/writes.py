"""The routes that change points. Each is on disk when it answers, whatever `wait` says.

A request is first turned into a `Write`, which checks its form, so that a batch with a malformed operation changes
nothing.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import orjson

from nearenough import editing
from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.errors import CancelledError, UnavailableError
from nearenough.reads import widest
from nearenough.types import Id, Metadata
from nearenough_server.http.problems import Refusal
from nearenough_server.qdrant import filters, paths, requests, zeros
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import bad_request, invalid, malformed, no_point
from nearenough_server.qdrant.messages import Message, validated
from nearenough_server.qdrant.operations import Routes, updated
from nearenough_server.qdrant.points import as_points, checked_points, columns, encoded_payload
from nearenough_server.routing.calls import Call

Write: TypeAlias = Callable[[], object]

route = Routes("/collections/{name}/points")


@route("PUT ", "write")
def upsert(call: Call, name: str, body: requests.Upsert) -> dict[str, Any]:
    return _done(call, _upsert(Collection(call, name), body))


@route("POST /delete", "write")
def delete(call: Call, name: str, body: requests.Selector) -> dict[str, Any]:
    return _done(call, _delete(Collection(call, name), body))


@route("PUT /vectors", "write")
def update_vectors(call: Call, name: str, body: requests.UpdateVectors) -> dict[str, Any]:
    return _done(call, _update_vectors(Collection(call, name), body))


@route("POST /vectors/delete", "write")
def delete_vectors(call: Call, name: str, body: requests.DeleteVectors) -> dict[str, Any]:
    return _done(call, _delete_vectors(Collection(call, name), body))


@route("POST /payload", "write")
def set_payload(call: Call, name: str, body: requests.SetPayload) -> dict[str, Any]:
    return _done(call, _set_payload(Collection(call, name), body))


@route("PUT /payload", "write")
def overwrite_payload(call: Call, name: str, body: requests.SetPayload) -> dict[str, Any]:
    return _done(call, _overwrite_payload(Collection(call, name), body))


@route("POST /payload/delete", "write")
def delete_payload(call: Call, name: str, body: requests.DeletePayload) -> dict[str, Any]:
    return _done(call, _delete_payload(Collection(call, name), body))


@route("POST /payload/clear", "write")
def clear_payload(call: Call, name: str, body: requests.Selector) -> dict[str, Any]:
    return _done(call, _clear_payload(Collection(call, name), body))


@route("POST /batch", "write")
def batch(call: Call, name: str, body: requests.Operations) -> list[dict[str, Any]]:
    """As in Qdrant, each operation is a write of its own, and those before a failure stay."""
    collection, results = Collection(call, name), list[dict[str, Any]]()
    for write in [_operation(collection, each, f"operations[{at}]") for at, each in enumerate(body.operations)]:
        try:
            checkpoint()
            results.append(_done(call, write))
        except (UnavailableError, CancelledError, MemoryError) as error:
            if not results:
                raise
            cause = f"the first {len(results)} operations were done, and then: {error}"
            raise Refusal(500, UnavailableError(cause)) from error  # a 429 would have them all repeated
    return results


def _done(call: Call, write: Write) -> dict[str, Any]:
    write()
    return updated(call)


def _operation(collection: Collection, operation: dict[str, Any], where: str) -> Write:
    for kind, (model, prepare) in _OPERATIONS.items():
        if operation.get(kind) is not None:
            return prepare(collection, validated(model, operation[kind], f"{where}.{kind}"))
    raise malformed(where, f"expected one of {', '.join(_OPERATIONS)}; got {shown(operation)}")


def _upsert(collection: Collection, body: requests.Upsert) -> Write:
    if body.points is None and body.batch is None:
        raise malformed("points", "missing field")
    index, mode = collection.index, body.update_mode
    points = checked_points(collection, body.points or [] if body.batch is None else as_points(body.batch))
    replaced = filters.NOTHING if mode == "insert_only" else filters.translated(collection, body.update_filter)

    def write() -> None:
        vectors, metadata = columns(zeros.set_aside(index, points.vectors)), map(orjson.loads, points.payloads)
        if replaced or mode != "upsert":
            editing.upsert(index, vectors, points.ids, metadata, replaced, inserts=mode != "update_only")
        elif points.ids:
            index.upsert(vectors, ids=points.ids, metadata=metadata)

    return write


def _delete(collection: Collection, body: requests.Selector) -> Write:
    ids, filter = _selected(collection, body)
    return partial(editing.delete, collection.index, filter) if ids is None else partial(collection.index.delete, ids)


def _update_vectors(collection: Collection, body: requests.UpdateVectors) -> Write:
    points, changes = checked_points(collection, body.points), dict[Id, dict[str, Any]]()
    for number, (id, vectors) in enumerate(zip(points.ids, points.vectors, strict=True)):
        if not vectors:
            raise invalid(f"points[{number}].vector", "must specify vectors to update for point")
        changes.setdefault(id, {}).update(vectors)
    filter = filters.translated(collection, body.update_filter)

    def write() -> int:
        zeros.set_aside(collection.index, list(changes.values()))
        return editing.update_vectors(collection.index, changes, filter)

    return _of_known(collection, list(changes), write)


def _delete_vectors(collection: Collection, body: requests.DeleteVectors) -> Write:
    if not body.vector:
        raise invalid("vector", "must specify vector names to delete")
    fields, (ids, filter) = collection.holding(body.vector), _selected(collection, body)

    def write() -> int:
        values = collection.index.count(filter=filter) * widest(collection.index, True)  # each point is written anew
        collection.call.limits.enforce(
            "max_batch_values", values, "the numbers in the points", "Choose fewer at a time"
        )
        return editing.remove_vectors(collection.index, fields, filter)

    return _of_known(collection, ids, write)


def _set_payload(collection: Collection, body: requests.SetPayload) -> Write:
    path, text = () if body.key is None else paths.parse(body.key), encoded_payload(collection, body.payload, "payload")
    copies, limits = itertools.count(1), collection.call.limits

    def copy() -> Any:
        """A path such as `a[]` takes one for each element, so they are counted before they fill the memory."""
        limits.enforce("max_body_bytes", next(copies) * len(text), "the bytes that are set", "Choose fewer points")
        return orjson.loads(text)

    return _edit(collection, body, lambda payload: paths.merge(payload, path, copy))


def _overwrite_payload(collection: Collection, body: requests.SetPayload) -> Write:
    def overwrite(payload: Metadata) -> None:
        payload.clear()
        payload.update(body.payload)

    encoded_payload(collection, body.payload, "payload")
    return _edit(collection, body, overwrite)


def _delete_payload(collection: Collection, body: requests.DeletePayload) -> Write:
    def remove(payload: Metadata) -> None:
        for path in doomed:
            paths.remove(payload, path)

    doomed = [paths.parse(key) for key in body.keys]
    return _edit(collection, body, remove)


def _clear_payload(collection: Collection, body: requests.Selector) -> Write:
    return _edit(collection, body, dict.clear)


def _edit(collection: Collection, body: requests.Selector, edit: Callable[[Metadata], None]) -> Write:
    (ids, filter), limits = _selected(collection, body), collection.call.limits
    sizes = {"max_bytes": limits.max_body_bytes, "max_point_bytes": limits.max_metadata_bytes}
    return _of_known(collection, ids, partial(editing.edit_metadata, collection.index, edit, filter, **sizes))


def _selected(collection: Collection, body: requests.Selector) -> tuple[list[Id] | None, filters.Filter]:
    """The ids, if the points are chosen by those, and in any case a filter that passes the points."""
    if body.points is not None:
        return (ids := collection.ids(body.points)), {"$id": {"$in": ids}}
    if body.filter is None:
        raise bad_request("Either list of point ids or filter must be provided")
    return None, filters.translated(collection, body.filter)


def _of_known(collection: Collection, ids: list[Id] | None, write: Callable[[], int]) -> Write:
    """`write` says how many points it changed. As in Qdrant, an unknown id is refused after the others are changed."""

    def checked() -> None:
        if write() < len(set(ids or ())):
            for id in ids or ():
                if id not in collection.index:
                    raise no_point(id)

    return checked


_OPERATIONS: dict[str, tuple[type[Message], Callable[[Collection, Any], Write]]] = {
    "upsert": (requests.Upsert, _upsert),
    "delete": (requests.Selector, _delete),
    "update_vectors": (requests.UpdateVectors, _update_vectors),
    "delete_vectors": (requests.DeleteVectors, _delete_vectors),
    "set_payload": (requests.SetPayload, _set_payload),
    "overwrite_payload": (requests.SetPayload, _overwrite_payload),
    "delete_payload": (requests.DeletePayload, _delete_payload),
    "clear_payload": (requests.Selector, _clear_payload),
}
