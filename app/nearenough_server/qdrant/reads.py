"""The routes that read points without a search."""

from typing import Any

import orjson

from nearenough.errors import NotFoundError
from nearenough.formats.qdrant import id_to
from nearenough_server.qdrant import filters, listings, paths, requests
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import bad_request
from nearenough_server.qdrant.operations import Routes
from nearenough_server.qdrant.records import Records, encode, lazily
from nearenough_server.routing.calls import Call

route = Routes("/collections/{name}")


@route("POST /points", "read")
def retrieve(call: Call, name: str, body: requests.Retrieve) -> object:
    collection = Collection(call, name)
    records, ids = Records(collection, body), list(dict.fromkeys(collection.ids(body.ids)))
    records.expect(len(ids))
    return lazily(map(records.record, collection.index.get(ids, **records.options)))


@route("GET /points/{id}", "read")
def get_point(call: Call, name: str, id: str) -> object:
    collection = Collection(call, name)
    records = Records(collection, requests.Shown(with_vector=True))
    for point in collection.index.get(collection.ids([id_to(id)]), **records.options):
        return orjson.Fragment(encode(records.record(point)))
    raise NotFoundError(f"Point with id {id} does not exist!")


@route("POST /points/scroll", "read")
def scroll(call: Call, name: str, body: requests.Scroll) -> dict[str, Any]:
    collection = Collection(call, name)
    records, filter = Records(collection, body), filters.translated(collection, body.filter)
    records.expect(body.limit)
    limit, following = min(body.limit, call.limits.max_hits), None
    if body.order_by is None:
        start = None if body.offset is None else collection.ids([body.offset])[0]
        page = listings.by_id(collection, filter, limit + 1, records.options, start)
        following = id_to(page.pop().point.id) if len(page) > limit else None
    elif body.offset is None:
        page = listings.by_value(collection, filter, limit, records.options, body.order_by)
    else:
        raise bad_request("Cannot use an `offset` when using `order_by`. Page with `order_by.start_from` instead.")
    return {"points": lazily(records.record(each.point, each.order) for each in page), "next_page_offset": following}


@route("POST /points/count", "read")
def count(call: Call, name: str, body: requests.Filtered) -> dict[str, Any]:
    collection = Collection(call, name)
    return {"count": collection.index.count(filter=filters.translated(collection, body.filter))}


@route("POST /facet", "read")
def facet(call: Call, name: str, body: requests.Facet) -> dict[str, Any]:
    """Qdrant counts no fractions, so where those take places, more values are asked for."""
    collection, most = Collection(call, name), call.limits.max_hits
    path, filter = paths.ours(body.key), filters.translated(collection, body.filter)
    for limit in (min(body.limit, most), most):
        counts = collection.index.facet(path, filter=filter, limit=limit)
        hits = [{"value": value, "count": points} for value, points in counts if not isinstance(value, float)]
        if len(hits) == len(counts):
            break
    return {"hits": hits[: body.limit]}
