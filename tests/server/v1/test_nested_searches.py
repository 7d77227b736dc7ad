"""A search within another is held to the limits of a lone one, and is in the schema."""

import pytest

from tests.server.calling import refusal, serving

LIMITS = {"max_k": 50, "max_hits": 400, "max_batch": 500, "max_filter_terms": 5, "max_response_values": 100}
NEAR = {"vector": [0, 0], "k": 50}


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), **LIMITS) as http:
        http.line("line", 500)
        yield http


@pytest.mark.parametrize(
    ("search", "limit"),
    [
        ({"id": 1, "k": 51}, "MAX_K"),
        ({"id": 1, "k": 30, "offset": 21}, "MAX_K"),
        ({"id": 1, "k": 1, "diversity": 0.5, "candidates": 51}, "MAX_K"),
        ({"id": 1, "k": 1, "group_by": "i", "group_size": 51}, "MAX_K"),
        ({"id": 1, "k": 21, "group_by": "i", "group_size": 20}, "MAX_HITS"),
        ({"like": list(range(9)), "k": 50, "strategy": "best"}, "MAX_HITS"),
        ({"fuse": [NEAR] * 9, "k": 1}, "MAX_HITS"),
        ({"like": [1] * 300, "unlike": [2] * 300}, "MAX_BATCH"),
        ({"id": 1, "filter": {"i": {"$in": list(range(9))}}}, "MAX_FILTER_TERMS"),
    ],
)
def test_limits_reach_every_search(limited, search, limit):
    inside = [search, {"fuse": [search]}, {"id": 0, "among": search}, {"fuse": [NEAR, {"id": 0, "among": [search]}]}]
    requests = [("query", body) for body in inside] + [("query/batch", {"searches": [body]}) for body in inside]
    for route, body in [*requests, ("query/batch", {"vectors": [[0, 0]], "among": search})]:
        assert f"NEARENOUGH_{limit}" in limited.send_json(f"line/{route}", body).json()["detail"], body


def test_what_each_query_of_a_batch_repeats_counts_each_time(limited):
    assert len(limited.ask("line/query/batch", vectors=[[0, 0]] * 6, among=NEAR)["answers"]) == 6
    for body in ({"vectors": [[0, 0]] * 7}, {"searches": [{"id": 0}] * 7}):
        assert "MAX_HITS" in limited.send_json("line/query/batch", body | {"among": NEAR}).text
    examples = {"like": [1] * 100, "k": 1}
    for body in ({"vectors": [[0, 0]] * 6}, {"searches": [{"id": 0}] * 6}):
        assert "MAX_BATCH" in limited.send_json("line/query/batch", body | {"among": examples}).text


def test_the_options_beside_searches_count_for_each(limited):
    for long in ({"select": ["i" * 2000] * 300}, {"group_by": "i" * 600_000}):
        assert len(limited.ask("line/query/batch", searches=[{"id": 0}] * 2, k=1, **long)["answers"]) == 2
        body = {"searches": [{"id": 0}] * 300, "k": 1}
        assert "MAX_PARSED_BYTES" in limited.send_json("line/query/batch", body | long).text


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"kind": "sparse"}, {"indices": list(range(1000)), "values": [1] * 1000}),
        ({"kind": "multi", "dimension": 2}, [[1, 2]] * 1000),
    ],
)
def test_a_long_stored_value_counts_in_full(tmp_path, options, value):
    with serving(tmp_path, max_batch_values=5000, max_response_values=3000) as http:
        http.ask("", name="long", fields={"own": options}, vectors={"own": [value] * 2}, ids=[0, 1])
        assert http.ids("long/query", like=[0, 0], strategy="sum", include_vectors=True, k=1) == [1]
        assert "MAX_BATCH_VALUES" in http.send_json("long/query", {"like": [0] * 3, "strategy": "sum"}).text
        assert "MAX_BATCH_VALUES" in http.send_json("long/query/batch", {"searches": [{"id": 0}] * 3}).text
        assert "MAX_RESPONSE_VALUES" in http.send_json("long/points/get", {"ids": [0, 1]}).text


def test_a_bare_string_in_a_batch_of_texts_is_told_its_form(limited):
    limited.create("notes", fields={"body": {"kind": "text"}})
    detail = refusal(limited.send_json("notes/query/batch", {"vectors": [{"text": "oak"}, "elm"]}))
    assert detail.endswith("""{"text": "red oak"}; got 'elm'""")


def test_the_ranks_of_fused_hits_count_as_values(limited):
    assert len(limited.ids("line/query", fuse=[NEAR] * 2, k=50)) == 50
    assert "MAX_RESPONSE_VALUES" in limited.send_json("line/query", {"fuse": [NEAR] * 3, "k": 50}).text


def test_deep_nesting_is_refused_however_deep(limited):
    for depth in (17, 100, 5000):
        response = limited.send_json("line/query", '{"fuse": [' * depth + '{"id": 1}' + "]}" * depth)
        assert response.json()["error"] in ("InputError", "LimitError")


def test_the_schema_describes_searches_within_searches(limited):
    schemas = limited.get("/openapi.json").json()["components"]["schemas"]
    part = {"$ref": "#/components/schemas/Part"}
    for name in ("Query", "Search", "Part"):
        properties = schemas[name]["properties"]
        assert properties["fuse"]["anyOf"][0]["items"] == part
        assert part in properties["among"]["anyOf"]
        assert {"$ref": "#/components/schemas/Fusion"} in properties["fusion"]["anyOf"]
    assert (schemas["Part"]["properties"]["k"]["default"], "weight" in schemas["Part"]["properties"]) == (100, True)
    assert {"group", "ranks"} <= schemas["Hit"]["properties"].keys()
