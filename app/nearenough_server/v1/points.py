from typing import Any

from nearenough.reads import schema_of, widest
from nearenough_server.http.replies import array
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.plane import plane_map
from nearenough_server.v1.vectors import decode_points, decode_query

route = Routes("Points", "/v1/indexes/{name}")


@route("POST /points", "write", responses.Upserted)
def upsert_points(call: Call, name: Name, body: requests.Upsert) -> dict[str, Any]:
    """Adds points, and replaces those whose ids exist. All or nothing; on disk when this answers."""
    index = call.catalog.get(name)
    vectors = decode_points(schema_of(index), body.vectors, call.limits)
    return {"upserted": index.upsert(vectors, ids=body.ids, metadata=body.metadata, replace=body.replace)}


@route("POST /points/vectors", "write", responses.Updated)
def update_vectors(call: Call, name: Name, body: requests.UpdateVectors) -> dict[str, Any]:
    """Replaces the values of existing points in the fields given; null removes one. All else of them stays."""
    index = call.catalog.get(name)
    what = "points times the numbers that one may have"
    call.limits.enforce("max_batch_values", len(body.ids) * widest(index, True), what, "Update fewer at a time")
    return {"updated": index.update_vectors(decode_points(schema_of(index), body.vectors, call.limits), ids=body.ids)}


@route("POST /points/metadata", "write", responses.Updated)
def set_metadata(call: Call, name: Name, body: requests.SetMetadata) -> dict[str, Any]:
    """Replaces the metadata of existing points."""
    return {"updated": call.catalog.get(name).set_metadata(body.ids, body.metadata)}


@route("POST /points/metadata/update", "write", responses.Updated)
def update_metadata(call: Call, name: Name, body: requests.UpdateMetadata) -> dict[str, Any]:
    """Sets, unsets and increments values in the metadata of the points with these ids, or of those that match."""
    options = body.given("ids", "filter", "set", "unset", "increment")
    options |= {"max_bytes": call.limits.max_body_bytes, "max_point_bytes": call.limits.max_metadata_bytes}
    return {"updated": call.catalog.get(name).update_metadata(**options)}


@route("POST /points/delete", "write", responses.Deleted)
def delete_points(call: Call, name: Name, body: requests.DeletePoints) -> dict[str, Any]:
    """Deletes by ids, or by a filter. Unknown ids are passed over."""
    return {"deleted": call.catalog.get(name).delete(body.ids, filter=body.filter)}


@route("POST /points/clear", "write", responses.Deleted)
def clear_points(call: Call, name: Name) -> dict[str, Any]:
    """Deletes every point. The index keeps its options, aliases and snapshots."""
    return {"deleted": call.catalog.get(name).clear()}


@route("POST /points/get", "read", responses.Points)
def get_points(call: Call, name: Name, body: requests.GetPoints) -> dict[str, Any]:
    """The points in the order asked for, without the unknown ones."""
    index = call.catalog.get(name)
    call.enforce_hits(index, len(body.ids), body.include_vectors)
    points = index.get(body.ids, **body.given("select", "include_vectors"))
    return {"points": array(point.to_dict() for point in points)}


@route("POST /points/count", "read", responses.Counted)
def count_points(call: Call, name: Name, body: requests.Filtered) -> dict[str, Any]:
    return {"count": call.catalog.get(name).count(filter=body.filter)}


@route("POST /points/facet", "read", responses.Facet)
def facet(call: Call, name: Name, body: requests.Facet) -> dict[str, Any]:
    """The values at a path, each with the number of points that have it, the commonest first."""
    index = call.catalog.get(name)
    counts = index.facet(body.path, filter=body.filter, limit=min(body.limit, call.limits.max_hits + 1))
    call.enforce_hits(index, len(counts), include_vectors=False)
    return {"values": array({"value": value, "count": count} for value, count in counts)}


@route("POST /points/list", "read", responses.Page)
def list_points(call: Call, name: Name, body: requests.ListPoints) -> dict[str, Any]:
    """A page of points. Send its cursor for the next one; the last page has none."""
    index = call.catalog.get(name)
    call.enforce_hits(index, min(body.limit, len(index)), body.include_vectors)
    limit = min(body.limit, call.limits.max_hits)
    options = body.given("filter", "order_by", "start", "cursor", "select", "include_vectors")
    page = index.list_points(limit=limit, **options)
    listed = {"points": array(point.to_dict() for point in page.points), "cursor": page.cursor}
    return listed if page.values is None else listed | {"values": array(page.values)}


@route("POST /points/sample", "read", responses.Points)
def sample_points(call: Call, name: Name, body: requests.SamplePoints) -> dict[str, Any]:
    """Points drawn evenly by a hash of their ids: the same points give the same sample."""
    index = call.catalog.get(name)
    call.enforce_hits(index, min(body.size, len(index)), include_vectors=True)
    drawn = index.sample(min(body.size, call.limits.max_hits), filter=body.filter, seed=body.seed)
    return {"points": array(point.to_dict() for point in drawn)}


@route("POST /map", "read", responses.Map)
def draw_map(call: Call, name: Name, body: requests.DrawMap) -> dict[str, Any]:
    """A sample of the points, some chosen ones and a query, projected on the sample's two leading directions."""
    index = call.catalog.get(name)
    call.enforce_hits(index, len(body.ids or []), include_vectors=True)
    schema = schema_of(index)
    query = None if body.vector is None else decode_query(schema, body.vector, body.field)
    field = schema.primary if body.field is query is None and schema.primary else schema.dense(body.field, query)
    sample = min(body.sample, max(1, call.limits.max_response_values // widest(index, True)))
    query = None if query is None else field.query(query)[0]
    return plane_map(index, field, sample, body.filter, body.ids or [], query, distances=body.distances)
