"""What the local mode of Qdrant's client cannot show: the wire, the older routes, and one index seen from two ports."""

import math
import uuid

import pytest

UUID = "0a1b2c3d-0000-4000-8000-00000000beef"
SHOWN = {"with_payload": True, "limit": 2}


def test_it_says_who_it_is(qdrant):
    about = qdrant.get("/").json()
    assert ("nearenough" in about["title"], about["version"]) == (True, "1.20.0")
    assert [qdrant.get(path).status_code for path in ("/healthz", "/livez", "/readyz")] == [200] * 3
    assert qdrant.ok("GET", "/cluster") == {"status": "disabled"}


def test_a_collection_is_an_index(qdrant):
    qdrant.put_points({"id": 2**64 - 1, "vector": [20, 0.1]}, {"id": uuid.UUID(UUID).hex.upper(), "vector": [30, 0]})
    assert qdrant.ours.ids("c/query", vector=[1, 0], k=3) == [UUID, str(2**64 - 1), 9]
    qdrant.ours.ask("c/points", vectors=[[25, 0]], ids=["12"])
    assert qdrant.hits([1, 0], limit=3) == [(UUID, 30), (12, 25), (2**64 - 1, 20)]
    assert qdrant.ok("GET", f"points/{2**64 - 1}") == {"id": 2**64 - 1, "payload": {}, "vector": [20, 0.1]}
    assert [point["id"] for point in qdrant.scrolled(offset=9)] == [9, 12, 2**64 - 1, UUID]


def test_an_index_of_ours_is_a_collection_with_its_own_ids(qdrant):
    ids = ["oak", -3, uuid.UUID(UUID).hex]
    qdrant.ours.create("trees", [[3, 4], [1, 0], [0, 2]], ids=ids, metric="cosine")
    assert qdrant.ok("GET", "/collections/trees")["config"]["params"]["vectors"] == {"size": 2, "distance": "Cosine"}
    found = qdrant.ok("POST", "/collections/trees/points", {"ids": ids, "with_vector": True})
    assert [(point["id"], point["vector"]) for point in found] == list(
        zip(ids, [[0.6, 0.8], [1, 0], [0, 1]], strict=True)
    )
    hits = qdrant.ok("POST", "/collections/trees/points/query", {"query": "oak"})["points"]
    assert [(hit["id"], hit["score"]) for hit in hits] == [(ids[2], 0.8), (-3, 0.6)]


@pytest.mark.parametrize("id", ["12", "oak", -1, 2**64, 1.0, True, None, [1], f" {UUID}"])
def test_other_ids_are_refused(qdrant, id):
    assert qdrant.refused(400, "PUT", "points", {"points": [{"id": id, "vector": [1, 1]}]}).startswith("Format error")
    assert "not a valid point ID" in qdrant.refused(400, "POST", "points", {"ids": [id]})


def test_long_names_and_aliases(qdrant):
    name = "Grüße & a space " + "x" * 239
    qdrant.ok("PUT", f"/collections/{name}", {})
    assert "already exists" in qdrant.refused(409, "PUT", f"/collections/{name}", {})
    qdrant.refused(422, "PUT", f"/collections/{name}x", {})
    made = [{"create_alias": {"collection_name": target, "alias_name": "the alias"}} for target in (name, "c", "none")]
    qdrant.ok("POST", "/collections/aliases", {"actions": made[:2]})
    qdrant.refused(404, "POST", "/collections/aliases", {"actions": made[::2]})
    assert qdrant.ok("GET", "aliases") == {"aliases": [{"alias_name": "the alias", "collection_name": "c"}]}
    assert qdrant.ok("POST", "/collections/the alias/points/count", {}) == {"count": 10}
    assert [qdrant.ok("DELETE", f"/collections/{each}") for each in ("the alias", "c", "c")] == [False, True, False]
    assert qdrant.ok("GET", "/aliases") == {"aliases": []}


def test_settings_are_kept_and_shown(qdrant):
    scalar = {"scalar": {"type": "int8"}}
    qdrant.ok("PATCH", "", {"vectors": {"": {"on_disk": True}}, "hnsw_config": {"m": 5}, "quantization_config": scalar})
    qdrant.ok("PATCH", "", {"optimizers_config": {"indexing_threshold": 0}, "metadata": {"a": 1, "b": 2}})
    qdrant.ok("PATCH", "", {"quantization_config": "Disabled", "metadata": {"a": None}})
    qdrant.ok("PUT", "index", {"field_name": "odd", "field_schema": "integer"})
    described = qdrant.ok("GET", "")
    config = described["config"]
    assert config["params"]["vectors"] == {"size": 2, "distance": "Dot", "on_disk": True}
    assert (config["hnsw_config"]["m"], config["optimizer_config"]["indexing_threshold"]) == (5, 0)
    assert (config["quantization_config"], config["metadata"]) == (None, {"b": 2})
    assert described["payload_schema"] == {"odd": {"data_type": "integer", "points": 10}}
    qdrant.ok("DELETE", "index/odd")
    assert qdrant.ok("GET", "")["payload_schema"] == {}


def test_vectors_come_and_go(qdrant):
    bytewise = {"size": 2, "distance": "Euclid", "datatype": "uint8"}
    for _ in range(2):
        qdrant.ok("PUT", "vectors/size", {"dense": bytewise})
    qdrant.refused(400, "PUT", "vectors/size", {"sparse": {}})
    qdrant.ok("PUT", "points/vectors", {"points": [{"id": 1, "vector": {"size": [1.9, 300]}}]})
    assert qdrant.ok("GET", "points/1")["vector"] == {"": [1, 1], "size": [1, 255]}
    qdrant.ok("PUT", "vectors/terms", {"sparse": {}})
    qdrant.ok("DELETE", "vectors/size")
    params = qdrant.ok("GET", "")["config"]["params"]
    assert (params["vectors"], params["sparse_vectors"]) == ({"size": 2, "distance": "Dot"}, {"terms": {}})


def test_idf_is_switched_on_and_off(qdrant):
    qdrant.ok("PUT", "vectors/terms", {"sparse": {}})
    vector = {"indices": [7], "values": [1]}
    qdrant.put_points({"id": 1, "vector": {"terms": vector}})
    for modifier, score in [("idf", math.log(4 / 3)), ("none", 1)]:
        qdrant.ok("PATCH", "", {"sparse_vectors": {"terms": {"modifier": modifier}}})
        assert qdrant.hits(vector, using="terms") == [(1, pytest.approx(score))]
        assert qdrant.ok("GET", "")["config"]["params"]["sparse_vectors"] == {"terms": {"modifier": modifier}}


def test_a_zero_vector_scores_zero_under_cosine(qdrant):
    qdrant.ok("DELETE", "")
    qdrant.ok("PUT", "", {"vectors": {"size": 2, "distance": "Cosine"}})
    qdrant.put_points(*({"id": id, "vector": vector} for id, vector in enumerate([[-2, 0], [0, 0], [3, 4]])))
    assert qdrant.hits([1, 0]) == [(2, 0.6), (1, 0), (0, -1)]
    assert qdrant.hits([1, 0], offset=1, score_threshold=-0.5) == [(1, 0)]
    assert sorted(qdrant.hits([0, 0])) == [(0, 0), (1, 0), (2, 0)]
    assert [point["vector"] for point in qdrant.scrolled(filter={"must": {"has_vector": ""}})] == [
        [-1, 0],
        [0, 0],
        [0.6, 0.8],
    ]
    qdrant.ok("PUT", "points/vectors", {"points": [{"id": 1, "vector": [1, 0]}, {"id": 2, "vector": [0, 0]}]})
    assert qdrant.hits([1, 0]) == [(1, 1), (2, 0), (0, -1)]
    qdrant.ok("POST", "points/vectors/delete", {"points": [2], "vector": [""]})
    assert qdrant.hits([1, 0]) == [(1, 1), (0, -1)]
    assert qdrant.ok("GET", "")["config"]["params"]["vectors"] == {"size": 2, "distance": "Cosine"}


@pytest.mark.parametrize(
    ("route", "old", "query"),
    [
        ("search", {"vector": [-1, 0]}, [-1, 0]),
        ("search", {"vector": {"name": "", "vector": [1, 0]}}, [1, 0]),
        ("recommend", {"positive": [9], "negative": [[0, 1]]}, {"recommend": {"positive": [9], "negative": [[0, 1]]}}),
    ],
)
def test_the_older_routes_are_cases_of_query(qdrant, route, old, query):
    old, new, grouped = old | SHOWN, {"query": query} | SHOWN, {"group_by": "odd", "group_size": 2, "with_lookup": "c"}
    points = qdrant.ok("POST", "points/query", new)["points"]
    assert len(points) == 2
    assert qdrant.ok("POST", f"points/{route}", old) == points
    assert qdrant.ok("POST", f"points/{route}/batch", {"searches": [old, old]}) == [points, points]
    groups = qdrant.ok("POST", f"points/{route}/groups", old | grouped)
    assert groups == qdrant.ok("POST", "points/query/groups", new | grouped)
    assert [(group["hits"][0], group["lookup"]["id"]) for group in groups["groups"]] == [
        (hit, hit["id"] % 2) for hit in points
    ]


def test_a_score_halfway_between_two_float32_is_held_to_the_threshold_as_shown(qdrant):
    qdrant.put_points({"id": 1, "vector": [2**24, 1]}, {"id": 2, "vector": [2**24, 3]})
    assert qdrant.hits([1, 1], limit=2) == [(2, 2**24 + 4), (1, 2**24)]
    assert [len(qdrant.hits([1, 1], score_threshold=2**24 + above)) for above in (0, 2, 4)] == [1, 1, 0]


def test_random_samples_differ(qdrant):
    drawn = {qdrant.hits({"sample": "random"}, limit=1)[0][0] for _ in range(20)}
    assert len(drawn) > 1  # all alike once in 10^19 runs


def test_a_payload_index_decides_what_some_conditions_mean(qdrant):
    def passing(match):
        return [point["id"] for point in qdrant.scrolled(filter={"must": {"key": "a", "match": match}})]

    qdrant.put_points(*({"id": id, "vector": {}, "payload": {"a": a}} for id, a in enumerate([1, 1.0, "a red oak", 2])))
    assert (passing({"value": 1}), passing({"except": [2]}), passing({"phrase": "red oak"})) == ([0], [0, 1, 2], [2])
    qdrant.ok("PUT", "index", {"field_name": "a", "field_schema": "integer"})
    assert (passing({"value": 1}), passing({"except": [1]})) == ([0, 1], [3])
    qdrant.ok("PUT", "index", {"field_name": "a", "field_schema": {"type": "text", "min_token_len": 3}})
    assert (passing({"text": "an OAK"}), passing({"phrase": "red oak"})) == ([2], [])
    qdrant.ok("PUT", "index", {"field_name": "a", "field_schema": {"type": "text", "tokenizer": "prefix"}})
    assert "tokenizer" in qdrant.refused(
        400, "POST", "points/count", {"filter": {"must": {"key": "a", "match": {"text": "o"}}}}
    )


def test_writes_by_unknown_ids_and_in_batches(qdrant):
    assert "No point with id 77 found" in qdrant.refused(
        404, "POST", "points/payload", {"payload": {"a": 1}, "points": [1, 77]}
    )
    assert qdrant.ok("GET", "points/1")["payload"] == {"odd": 1, "a": 1}
    operations = [{"delete": {"filter": {}}}, {"upsert": {"points": [{"id": 5, "vector": [1, 2]}]}}]
    qdrant.refused(400, "POST", "points/batch", {"operations": [*operations, {"delete": {"points": ["x"]}}]})
    assert len(qdrant.scrolled()) == 10
    assert [each["status"] for each in qdrant.ok("POST", "points/batch?wait=true", {"operations": operations})] == [
        "completed"
    ] * 2
    assert qdrant.scrolled() == [{"id": 5, "payload": {}, "vector": [1, 2]}]
    assert qdrant.put_points()["status"] == "acknowledged"


def test_a_large_body(qdrant):
    points = [{"id": id, "vector": [id, 0.5], "payload": {"text": "x" * 40}} for id in range(10, 2000)]
    qdrant.put_points(*points)
    assert qdrant.ok("POST", "points", {"ids": list(range(10, 20_000)), "with_vectors": True}) == points
    assert "shard keys" in qdrant.refused(400, "PUT", "points", {"points": points, "shard_key": "a"})


@pytest.mark.parametrize(
    ("keys", "included", "excluded"),
    [
        (["a.b", "a"], {"a": {"b": 1, "c": 2}}, {"d": [{"e": 3, "f": 4}]}),
        (["a.b", "d[].e"], {"a": {"b": 1}, "d": [{"e": 3}]}, {"a": {"c": 2}, "d": [{"f": 4}]}),
        (["d[]", "d[].e"], {"d": [{"e": 3, "f": 4}]}, {"a": {"b": 1, "c": 2}, "d": []}),
    ],
)
def test_paths_that_overlap_choose_from_a_payload_in_a_short_request_and_a_long_one(qdrant, keys, included, excluded):
    qdrant.put_points({"id": 9, "vector": [9, 1], "payload": {"a": {"b": 1, "c": 2}, "d": [{"e": 3, "f": 4}]}})
    for selector, payload in (({"include": keys}, included), ({"exclude": [*keys, "x" * 70_000]}, excluded)):
        [hit] = qdrant.ok("POST", "points/query", {"query": [1, 1], "limit": 1, "with_payload": selector})["points"]
        assert hit["payload"] == payload
