"""What Ann's key asks of each route, in `test_every_route.py`. A new route needs a line here.

Ann has the points 1 to 8, and Bob those from 101 on, in the index "notes". "secret" is an index that is not hers.
"""

from functools import partial
from typing import Any, NamedTuple

ANN, BOB = {"tenant": "ann"}, {"tenant": "bob"}
HERE = [2.1, 0.3]
SPARSE = {"indices": [1], "values": [1.0]}


class Probe(NamedTuple):
    status: int
    body: Any = None
    query: str = ""
    taken: bool = False  # it writes to an id of Bob's, which is refused only where Bob is


def probes(status, *bodies, **options):
    return [Probe(status, body, **options) for body in bodies or [None]]


ok, refused, unknown = partial(probes, 200), partial(probes, 403), partial(probes, 404)


def upsert(id, metadata, **more):
    return {"vectors": {"": [[9, 9]]}, "ids": [id], "metadata": [metadata], **more}


def line(id, tenant):
    return b'{"id": %d, "vector": [9, 9], "metadata": {"tenant": "%b"}}\n' % (id, tenant)


NEAR = {"vector": HERE, "k": 3}
INDEX = "/v1/indexes/{name}"
OURS = {
    f"POST {INDEX}/query": [
        *ok(NEAR, NEAR | {"filter": BOB}, NEAR | {"filter": {"$or": [BOB, {"n": 1}]}}, {"id": 1, "k": 99}),
        *ok(
            NEAR | {"mean_recall": 0.9},
            NEAR | {"offset": 2, "include_vectors": True},
            {"vector": SPARSE, "field": "terms"},
        ),
        *ok(
            {"text": "oak elm"},
            NEAR | {"text": "oak"},
            {"fuse": [NEAR, {"text": "elm"}]},
            NEAR | {"among": {"text": "oak"}},
        ),
        *ok({"like": [1], "unlike": [7]}, NEAR | {"group_by": "tenant"}, NEAR | {"diversity": 0.5}),
        *unknown({"id": 101}, {"like": [101]}, {"like": [1], "unlike": [101]}, {"fuse": [NEAR, {"id": 101}]}),
    ],
    f"POST {INDEX}/query/batch": [
        *ok({"vectors": [HERE, [0, 0]]}, {"searches": [NEAR, {"id": 2, "filter": BOB}]}),
        *unknown({"searches": [{"id": 101}]}),
    ],
    f"POST {INDEX}/decide": [*ok({"vector": [50, 50], "radius": 2}), *unknown({"id": 101, "radius": 1})],
    f"POST {INDEX}/within": [*ok({"vector": HERE, "radius": 3}), *unknown({"id": 101, "radius": 1})],
    f"GET {INDEX}/recall": ok(),
    f"POST {INDEX}/points/get": ok({"ids": [1, 101]}),
    f"POST {INDEX}/points/count": ok({}, {"filter": BOB}, {"filter": {"$id": {"$in": [101]}}}),
    f"POST {INDEX}/points/list": ok({}, {"limit": 7}, {"limit": 8}, {"order_by": "-n", "limit": 3}),
    f"POST {INDEX}/points/sample": ok({"size": 3}),
    f"POST {INDEX}/points/facet": ok({"path": "tenant"}, {"path": "n"}),
    f"POST {INDEX}/map": ok({"ids": [101, 1], "distances": True}),
    f"POST {INDEX}/export": ok({}, {"filter": BOB}),
    f"POST {INDEX}/audit": ok({"k": 2}),
    f"POST {INDEX}/duplicates": ok({"radius": 1.2}, {"radius": 0.5, "groups": True}),
    f"POST {INDEX}/points": [
        *ok(upsert(1, ANN), upsert(9, ANN), upsert(9, ANN, replace={"n": {"$gte": 0}})),
        *refused(upsert(9, BOB), upsert(1, {}), upsert(9, None)),
        *refused(upsert(101, ANN), upsert("101", ANN), upsert(101, BOB), taken=True),
    ],
    f"POST {INDEX}/import": [
        *ok(line(9, b"ann"), query="format=jsonl"),
        *refused(line(9, b"bob"), query="format=jsonl"),
        *refused(line(101, b"ann"), query="format=jsonl", taken=True),
    ],
    f"POST {INDEX}/points/vectors": [
        *ok({"vectors": {"": [[5, 5]]}, "ids": [1]}),
        *unknown({"vectors": {"": [[5, 5]]}, "ids": [101]}),
    ],
    f"POST {INDEX}/points/metadata": [
        *ok({"ids": [1], "metadata": [ANN]}),
        *refused({"ids": [1, 2], "metadata": [ANN, BOB]}),
        *unknown({"ids": [101], "metadata": [ANN]}),
    ],
    f"POST {INDEX}/points/metadata/update": [
        *ok({"filter": {}, "increment": {"n": 1}}, {"filter": BOB, "set": ANN}),
        *refused({"ids": [1], "set": BOB}, {"filter": {}, "unset": ["tenant"]}),
        *unknown({"ids": [101], "set": ANN}),
    ],
    f"POST {INDEX}/points/delete": ok({"ids": [1, 101]}, {"filter": BOB}, {"filter": {"n": {"$gte": 0}}}),
    f"POST {INDEX}/points/clear": ok(),
    f"GET {INDEX}": ok(),
    f"DELETE {INDEX}": refused(),
    f"GET {INDEX}/settings": ok(),
    f"POST {INDEX}/settings": refused({"settings": {"a": 1}}),
    f"POST {INDEX}/fields": refused({"name": "new", "options": {"kind": "text"}}),
    f"POST {INDEX}/fields/drop": refused({"name": "terms"}),
    f"POST {INDEX}/compact": refused({}),
    f"POST {INDEX}/check": refused(),
    f"GET {INDEX}/archive": refused(),
    f"POST {INDEX}/restore": refused({"snapshot": "x"}),
    f"GET {INDEX}/snapshots": ok(),
    f"POST {INDEX}/snapshots": refused(),
    f"GET {INDEX}/snapshots/{{id}}": refused(),
    f"DELETE {INDEX}/snapshots/{{id}}": refused(),
    "GET /v1/indexes": ok(),
    "POST /v1/indexes": [
        *refused({"name": "new", "dimension": 2}, {"name": "secret", "dimension": 2, "exist_ok": True}),
        *refused({"name": "secret", "vectors": [[1]]}),
    ],
    "GET /v1/aliases": ok(),
    "POST /v1/aliases": refused({"changes": [{"alias": "live", "index": "secret"}]}),
    "PUT /v1/aliases/{alias}": refused({"index": "secret"}, {"index": "notes"}),
    "DELETE /v1/aliases/{alias}": refused(),
    "POST /v1/preview": ok(line(9, b"ann"), query="format=jsonl"),
    "GET /v1/jobs": ok(),
    "GET /v1/jobs/{id}": unknown(),
    "DELETE /v1/jobs/{id}": unknown(),
    "POST /v1/keys": refused({"access": "read"}),
    "GET /v1/keys": refused(),
    "DELETE /v1/keys/{id}": refused(),
    "GET /v1/server": ok(),
    "GET /v1/limits": ok(),
    "GET /metrics": refused(),
    "GET /healthz": ok(),
    "GET /readyz": ok(),
}


def points(id, payload, **more):
    return {"points": [{"id": id, "vector": [9, 9], "payload": payload}], **more}


ALL = {"filter": {}}
OF_BOB = {"filter": {"must": [{"key": "tenant", "match": {"value": "bob"}}]}}
GROUPED = {"group_by": "tenant", "limit": 3}
ELSEWHERE = {"lookup_from": {"collection": "secret"}}
COLLECTION = "/collections/{name}"
POINTS = f"{COLLECTION}/points"
QDRANTS = {
    f"POST {POINTS}/query": [
        *ok(
            {"query": HERE, "with_payload": True},
            {"query": HERE} | OF_BOB,
            {"query": 1},
            {},
            {"query": {"order_by": "n"}},
        ),
        *ok({"prefetch": [{"query": HERE}, {"query": SPARSE, "using": "terms"}], "query": {"fusion": "rrf"}}),
        *unknown(
            {"query": 101}, {"query": {"recommend": {"positive": [101]}}}, {"prefetch": {"query": 101}, "query": HERE}
        ),
        *unknown({"query": 101, "lookup_from": {"collection": "notes"}}),
        *unknown({"query": 1} | ELSEWHERE),
    ],
    f"POST {POINTS}/query/batch": [*ok({"searches": [{"query": HERE}, {}]}), *unknown({"searches": [{"query": 101}]})],
    f"POST {POINTS}/query/groups": [
        *ok({"query": HERE} | GROUPED, {"query": HERE, "group_by": "partner", "with_lookup": "notes"}),
        *unknown({"query": HERE, "group_by": "n", "with_lookup": "secret"}),
    ],
    f"POST {POINTS}/search": ok({"vector": HERE, "limit": 99}),
    f"POST {POINTS}/search/batch": ok({"searches": [{"vector": HERE, "limit": 3}]}),
    f"POST {POINTS}/search/groups": ok({"vector": HERE} | GROUPED),
    f"POST {POINTS}/recommend": [
        *ok({"positive": [1]}),
        *unknown({"positive": [101]}),
        *unknown({"positive": [1]} | ELSEWHERE),
    ],
    f"POST {POINTS}/recommend/batch": [
        *ok({"searches": [{"positive": [1]}]}),
        *unknown({"searches": [{"positive": [101]}]}),
    ],
    f"POST {POINTS}/recommend/groups": [*ok({"positive": [1]} | GROUPED), *unknown({"positive": [101]} | GROUPED)],
    f"POST {POINTS}": ok({"ids": [1, 101]}),
    f"GET {POINTS}/{{id}}": unknown(),
    f"POST {POINTS}/scroll": ok({"limit": 8}, {"offset": 101}, {"order_by": "n"}, OF_BOB),
    f"POST {POINTS}/count": ok({}, OF_BOB),
    f"POST {COLLECTION}/facet": ok({"key": "tenant"}),
    f"PUT {POINTS}": [
        *ok(points(1, ANN), points(9, ANN, update_mode="insert_only"), points(101, ANN, update_mode="update_only")),
        *refused(points(9, BOB), points(1, {}, update_mode="update_only")),
        *refused(points(101, ANN), points(101, ANN, update_mode="insert_only"), taken=True),
    ],
    f"POST {POINTS}/delete": ok({"points": [1, 101]}, ALL, OF_BOB),
    f"PUT {POINTS}/vectors": [
        *ok({"points": [{"id": 1, "vector": [5, 5]}]}),
        *unknown({"points": [{"id": 101, "vector": [5, 5]}]}),
    ],
    f"POST {POINTS}/vectors/delete": [
        *ok({"vector": ["terms"]} | ALL),
        *unknown({"vector": ["terms"], "points": [101]}),
    ],
    f"POST {POINTS}/payload": [
        *ok({"payload": {"n": 0}} | ALL),
        *refused({"payload": BOB, "points": [1]}),
        *unknown({"payload": ANN, "points": [101]}),
    ],
    f"PUT {POINTS}/payload": [*ok({"payload": ANN} | ALL), *refused({"payload": {"n": 0}} | ALL)],
    f"POST {POINTS}/payload/delete": [*ok({"keys": ["n"]} | ALL), *refused({"keys": ["tenant"]} | ALL)],
    f"POST {POINTS}/payload/clear": [*ok(OF_BOB), *refused(ALL), *unknown({"points": [101]})],
    f"POST {POINTS}/batch": [
        *ok({"operations": [{"delete": ALL}, {"upsert": points(1, ANN)}]}),
        *refused({"operations": [{"upsert": points(101, ANN)}]}, taken=True),
    ],
    "GET /collections": ok(),
    f"GET {COLLECTION}": ok(),
    f"GET {COLLECTION}/exists": ok(),
    f"PUT {COLLECTION}": probes(409, {"vectors": {"size": 2, "distance": "Dot"}}),
    f"PATCH {COLLECTION}": refused({"metadata": {"a": 1}}, {"sparse_vectors": {"terms": {"modifier": "none"}}}),
    f"DELETE {COLLECTION}": refused(),
    f"PUT {COLLECTION}/vectors/{{vector}}": refused({"sparse": {"modifier": "idf"}}),
    f"DELETE {COLLECTION}/vectors/{{vector}}": refused(),
    f"PUT {COLLECTION}/index": ok({"field_name": "n", "field_schema": "integer"}),  # which stores nothing
    f"DELETE {COLLECTION}/index/{{key:path}}": refused(),
    "GET /aliases": ok(),
    f"GET {COLLECTION}/aliases": ok(),
    "POST /collections/aliases": refused({"actions": [{"delete_alias": {"alias_name": "hidden"}}]}),
    "GET /cluster": ok(),
    "GET /": ok(),
    "GET /healthz": ok(),
    "GET /livez": ok(),
    "GET /readyz": ok(),
}
