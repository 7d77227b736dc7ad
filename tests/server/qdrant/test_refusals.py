"""What is wrong, or not built, is refused in Qdrant's form, and changes nothing."""

import copy

import pytest

SPARSE = {"indices": [1], "values": [1]}


@pytest.mark.parametrize(
    ("method", "path", "body", "feature"),
    [
        ("POST", "snapshots", None, "snapshots"),
        ("GET", "/snapshots", None, "snapshots"),
        ("PUT", "shards", {"shard_key": "a"}, "shard keys"),
        ("POST", "points/count", {"shard_key": "a"}, "shard keys"),
        ("PUT", "/collections/d", {"sharding_method": "custom"}, "shard keys"),
        ("POST", "cluster", {}, "cluster"),
        ("POST", "points/search/matrix/pairs", {}, "search/matrix"),
        ("PUT", "/quotas", {}, "quotas"),
        ("PATCH", "", {"strict_mode_config": {"enabled": True}}, "strict mode"),
        *(("POST", "points/query", {"query": {kind: {}}}, kind) for kind in ("discover", "context", "formula")),
        ("POST", "points/query", {"query": [1, 1], "prefetch": {"query": {"relevance_feedback": {}}}}, "feedback"),
        ("POST", "points/query", {"query": {"text": "a", "model": "Qdrant/bm25"}}, "inference"),
        ("PUT", "points", {"points": [{"id": 1, "vector": {"image": "a", "model": "m"}}]}, "inference"),
        ("POST", "points/query", {"query": [1, 1], "params": {"idf": {"corpus": {}}}}, "params.idf"),
        ("POST", "points/query", {"query": {"fusion": "rrf"}, "prefetch": {"query": {"order_by": "a"}}}, "order_by"),
        ("POST", "points/count", {"filter": {"must": {"slice": {"total": 2, "index": 0}}}}, "slice"),
    ],
)
def test_what_is_not_built_is_named(qdrant, method, path, body, feature):
    error = qdrant.refused(400, method, path, body)
    assert error.startswith("Not supported")
    assert feature in error


@pytest.mark.parametrize(
    ("status", "path", "body", "words"),
    [
        (404, "/collections/a b/points/count", {}, "Not found: Collection `a b` doesn't exist!"),
        (404, "points/query", {"query": 77}, "Not found: No point with id 77 found"),
        (400, "points/query", '{"query": [', "Format error in JSON body"),
        (400, "points/query", {"query": [1]}, "Wrong input: Vector dimension error: expected dim: 2, got 1"),
        (400, "points/query", {"query": [1, 1], "using": "x"}, "Wrong input: Not existing vector name error: x"),
        (400, "points/query", {"query": SPARSE}, "Wrong input"),
        (400, "points/query", {"query": [1e39, 1]}, "Wrong input"),
        (400, "points/query", {"limit": -1}, "Format error in JSON body"),
        (422, "points/query", {"limit": 0}, "Validation error in JSON body"),
        (422, "points/count?timeout=0", {}, "Validation error in query parameters"),
        (400, "points/delete", {"filter": {"musst": []}}, "Format error in JSON body"),
        (400, "points/delete", {}, "Bad request"),
        (400, "points/count", {"filter": {"must": {"is_null": {"key": "a b"}}}}, "Format error in JSON body"),
        (405, "exists", {}, "'/collections/c/exists' takes GET"),
    ],
)
def test_mistakes(qdrant, status, path, body, words):
    before = qdrant.scrolled()
    assert qdrant.refused(status, "POST", path, body).startswith(words)
    assert qdrant.scrolled() == before


def spoiled(body, junk):
    """Copies of the body, each with `junk` in one place."""
    for key, member in body.items() if isinstance(body, dict) else enumerate(body) if isinstance(body, list) else ():
        for changed in (junk, *spoiled(member, junk)):
            (other := copy.copy(body))[key] = changed
            yield other


PLACE = {"lat": 1, "lon": 2}
CONDITIONS = [
    {"key": "a", "match": {"except": [1]}, "range": {"gt": "2024-01-01"}, "geo_radius": {"center": PLACE, "radius": 1}},
    {"nested": {"key": "a", "filter": {"should": {"key": "b", "match": {"text": "x"}}}}},
    {"has_id": [1]},
]
PREFETCH = {"query": {"recommend": {"positive": [1]}}, "lookup_from": {"collection": "c"}, "score_threshold": 1}


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("POST", "points/count", {"filter": {"min_should": {"conditions": CONDITIONS, "min_count": 1}}}),
        ("POST", "points/query", {"query": {"rrf": {"k": 1, "weights": [1]}}, "prefetch": [PREFETCH], "offset": 1}),
        ("POST", "points/query/groups", {"query": [1, 1], "group_by": "odd", "with_payload": ["a"], "limit": 1}),
        ("POST", "points/scroll", {"order_by": {"key": "odd", "start_from": 1}, "with_vector": [""]}),
        ("PUT", "points", {"batch": {"ids": [1], "vectors": {"": [[1, 1]]}, "payloads": [{"a": 1}]}}),
        ("POST", "points/batch", {"operations": [{"set_payload": {"payload": {"a": 1}, "points": [1], "key": "b"}}]}),
        ("PUT", "index", {"field_name": "a", "field_schema": {"type": "text", "stopwords": "english"}}),
    ],
)
def test_no_value_in_any_place_is_a_fault_of_the_server(qdrant, method, path, body):
    qdrant.ok(method, path, body)
    for junk in (None, -1, 2**64 - 1, 10**400, float("nan"), "\ud800", [], [[]], {}):
        for each in spoiled(body, junk):
            assert qdrant.call(method, path, each).status_code < 500, each
    qdrant.ok("GET", "")


@pytest.mark.parametrize(
    "kept", [5, {"config": 3}, {"config": {"params": {"vectors": {"": 1}}}}, {"payload_schema": {"a": {}}}]
)
def test_settings_that_were_spoilt_through_our_port_are_named(qdrant, kept):
    qdrant.ours.ask("c/settings", settings={"qdrant": kept})
    assert "remove it" in qdrant.refused(400, "GET", "")
    assert "remove it" in qdrant.refused(400, "POST", "points/query", {"query": [1, 1]})
    qdrant.ours.ask("c/settings", settings={"qdrant": None})
    assert qdrant.hits([1, 1], limit=1) == [(9, 10)]


def test_what_would_be_misread_is_refused(qdrant):
    assert "all-zero" in qdrant.refused(422, "PUT", "vectors/a: zeros", {"dense": {"size": 2, "distance": "Dot"}})
    both = {"with_payload": {"include": ["odd"], "exclude": ["odd"]}}
    assert "not both" in qdrant.refused(400, "POST", "points/scroll", both)
    heavy = {"query": {"rrf": {"weights": [1e308]}}, "prefetch": {"query": [1, 1]}}
    assert "weights" in qdrant.refused(422, "POST", "points/query", heavy)
