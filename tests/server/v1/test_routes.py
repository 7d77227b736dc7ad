"""Indexes, searches, points and aliases do what docs/http.md says."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.server.calling import EXACT, packed, refusal, serving


def test_real_sized_answers_match_brute_force_before_and_after_a_restart(tmp_path):
    random = np.random.default_rng(0)
    vectors, queries = random.standard_normal((3000, 48), np.float32), random.standard_normal((5, 48), np.float32)
    truth = cdist(queries, vectors)

    def check(http):
        batch = http.ask("a/query/batch", vectors=[packed(query) for query in queries], **EXACT)["answers"]
        for query, true, answer in zip(queries, truth, batch, strict=True):
            assert [hit["id"] for hit in answer["hits"]] == np.argsort(true)[:10].tolist()
            assert answer["guarantee"]["kind"] == "exact"
            promised = http.ask("a/query", vector=query.tolist(), delta=1e-6)
            assert np.all([hit["distance"] for hit in promised["hits"]] <= 1.0201 * np.sort(true)[:10])
            assert promised["stats"]["method"] == "grid"

    with serving(tmp_path) as http:
        created = http.send_json("", {"name": "a", "vectors": [packed(row) for row in vectors], "seed": 123456789})
        assert (created.status_code, created.json()["count"]) == (201, 3000)
        assert "123456789" not in created.text + http.get("/v1/indexes").text
        check(http)
    with serving(tmp_path) as http:
        check(http)


def test_the_three_forms_of_a_vector_are_one(http):
    forms = [[0, 1.5, 0], packed([0, 1.5, 0]), {"indices": [1], "values": [1.5]}]
    http.ask("", name="a", dimension=3, vectors=forms)
    assert [point["vector"] for point in http.ask("a/points/get", ids=[2, 1, 0])["points"]] == [[0, 1.5, 0]] * 3
    assert [http.distances("a/query", vector=form) for form in forms] == [[0, 0, 0]] * 3


@pytest.mark.parametrize(
    ("vector", "cause"),
    [
        ("not base64!", "base64"),
        ("é", "base64"),
        ("AAA=", "2 bytes"),
        (packed([1, 2, 3]), "3 numbers"),
        ([1, "2"], "position 1"),
        ([1, None], "position 1"),
        ([[1, 2]], "flat list"),
        (7, "list of numbers"),
        ({"indices": [2], "values": [1]}, "from 0 to 1"),
        ({"indices": [-1], "values": [1]}, "from 0 to 1"),
        ({"indices": [0, 0], "values": [1, 2]}, "repeats"),
        ({"indices": [0], "values": []}, "1 indices but 0 values"),
        ({"indices": [0]}, '"values"'),
    ],
)
def test_a_malformed_vector_is_refused_with_the_cause(http, vector, cause):
    http.create("a", dimension=2)
    assert cause in refusal(http.send_json("a/query", {"vector": vector}))
    assert re.search(
        f"row 1 .*{cause}", refusal(http.send_json("a/points", {"vectors": [[0, 0], vector], "ids": [0, 1]}))
    )


def test_creating_twice_is_a_conflict_unless_the_same_empty_index_is_meant(http):
    same = {"name": "a", "dimension": 2, "metric": "cosine"}
    assert http.send_json("", same | {"exist_ok": True}).status_code == 201
    http.ask("a/points", vectors=[[1, 1]], ids=[1])
    again = http.send_json("", same | {"exist_ok": True})
    assert (again.status_code, again.json()["count"]) == (200, 1)
    for change in ({"exist_ok": False}, {"dimension": 3}, {"metric": "l2"}, {"vectors": [[1, 2]]}):
        refusal(http.send_json("", same | {"exist_ok": True} | change), 409, "ConflictError")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "dimension"),
        ({"vectors": []}, "dimension"),
        ({"vectors": [[]]}, "at least one number"),
        ({"dimension": 2, "ids": [1]}, "vectors"),
        ({"vectors": [{"indices": [], "values": []}]}, "dimension"),
        ({"vectors": [[1, 2]], "dimension": 3}, "row 0"),
        ({"vectors": [1, 2]}, "row 0"),
        ({"vectors": [[1]], "ids": [1, 2]}, "ids"),
        ({"vectors": [[1]], "metadata": {"a": 1}}, "metadata"),
        ({"vectors": [[1]], "metric": "euclid"}, "cosine"),
        ({"vectors": [[1]], "metrik": "l2"}, 'did you mean "metric"'),
    ],
)
def test_a_refused_index_leaves_nothing(http, body, cause):
    assert cause in refusal(http.send_json("", {"name": "a"} | body))
    assert http.get("/v1/indexes").json() == {"indexes": [], "damaged": {}}


def test_a_name_cannot_leave_the_data_folder_or_name_a_file(tmp_path):
    np.save(tmp_path / "secret.npy", np.ones((2, 2)))
    with serving(tmp_path / "data") as http:
        for name in ("../out", "..", "/tmp/out", "a/b", "a\\b", "a\0", "a\n", "", "x" * 65, ".hidden"):
            refusal(http.send_json("", {"name": name, "dimension": 2}))
        for name in ("%2e%2e", "..%2fout", "%00"):
            assert http.delete(f"/v1/indexes/{name}").status_code in (404, 422)
            assert http.upload(name, b"1,2\n").status_code in (404, 422)
        refusal(http.send_json("", {"name": "a", "vectors": str(tmp_path / "secret.npy")}))
        job = http.finished(http.upload("a", b"", filename=str(tmp_path / "secret.npy")).json())
        assert "empty" in job["error"]["detail"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "secret.npy"]


def test_searches_from_a_stored_point_leave_it_out(http):
    http.line("a", 10)
    assert http.ids("a/query", id=0, k=2) == [1, 2]
    assert http.ids("a/within", id="0", radius=2) == [1, 2]
    assert http.ask("a/decide", id=0, radius=0.5)["hit"] is None
    assert http.ask("a/decide", id=0, radius=1, include_vectors=True)["hit"]["vector"] == [1, 0]
    refusal(http.send_json("a/query", {"id": "nope"}), 404, "NotFoundError")
    assert "both" in refusal(http.send_json("a/query", {"id": 0, "vector": [0, 0]}))
    assert "neither" in refusal(http.send_json("a/query", {}))


def test_writes_are_seen_by_the_next_read(http):
    http.create("a", [[0], [1], [2]], ids=["x", "y", "z"], metadata=[{"doc": 1}, {"doc": 1}, {"doc": 2}])
    assert http.ask("a/points", vectors=[[5]], ids=["w"], replace={"doc": 1}) == {"upserted": 1}
    assert http.ask("a/points/metadata", ids=["w"], metadata=[{"doc": 3}]) == {"updated": 1}
    expected = [{"id": "w", "vector": [5], "metadata": {"doc": 3}}, {"id": "z", "vector": [2], "metadata": {"doc": 2}}]
    assert http.ask("a/points/get", ids=["w", "x", "z"]) == {"points": expected}
    assert http.ask("a/points/list", filter={"doc": 3}, include_vectors=True) == {
        "points": expected[:1],
        "cursor": None,
    }
    assert http.ask("a/points/list", filter={"doc": 3})["points"] == [{"id": "w", "metadata": {"doc": 3}}]
    assert http.ask("a/points/delete", filter={"doc": 2}) == {"deleted": 1}
    refusal(http.send_json("a/points/metadata", {"ids": ["z"], "metadata": [{}]}), 404, "NotFoundError")


def test_an_alias_switches_and_is_not_a_way_to_delete_its_index(http):
    http.create("old", [[0]], ids=["old"])
    http.create("new", [[0]], ids=["new"])
    for target in ("old", "new"):
        assert http.put("/v1/aliases/live", json={"index": target}).json() == {"alias": "live", "index": target}
        assert http.ids("live/query", vector=[0]) == [target]
    assert http.get("/v1/indexes/live").json()["name"] == "new"
    assert http.get("/v1/aliases").json() == {"aliases": {"live": "new"}}
    refusal(http.delete("/v1/indexes/live"), 409, "ConflictError")
    refusal(http.put("/v1/aliases/old", json={"index": "new"}), 409, "ConflictError")
    assert http.delete("/v1/aliases/live").status_code == 204
    refusal(http.send_json("live/query", {"vector": [0]}), 404, "NotFoundError")


def test_the_map_of_a_plane_keeps_its_distances(http):
    random = np.random.default_rng(0)
    flat = random.standard_normal((300, 2)) * [5, 1]
    vectors = flat @ np.linalg.qr(random.standard_normal((20, 2)))[0].T + 3
    http.create("a", vectors)
    drawn = http.ask("a/map", sample=50, ids=[7, "nope"], vector=vectors[7].tolist())
    places = [[point["x"], point["y"]] for point in drawn["points"]]
    assert len(places) == 50
    assert pdist(places) == pytest.approx(pdist(flat[[point["id"] for point in drawn["points"]]]), abs=1e-4)
    assert drawn["marked"] == [pytest.approx({"id": 7} | drawn["query"])]
    assert drawn["explained"] == pytest.approx(1)
    assert [point["id"] for point in http.ask("a/map", sample=50)["points"]] == [
        point["id"] for point in drawn["points"]
    ]


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1", "hamming"])
def test_the_map_measures_its_sample_as_a_search_does(http, metric):
    vectors = np.random.default_rng(0).integers(0, 2, (20, 30))
    http.create("a", vectors, metric=metric)
    true = {hit["id"]: hit["distance"] for hit in http.ask("a/query", vector=vectors[7].tolist(), k=20)["hits"]}
    for origin in ({"ids": [7, 3]}, {"ids": [3], "vector": vectors[7].tolist()}):
        drawn = http.ask("a/map", distances=True, **origin)
        assert drawn["distances"] == pytest.approx([true[point["id"]] for point in drawn["points"]], abs=1e-9)


@pytest.mark.parametrize("vectors", [[], [[4]], [[4], [4]], [[3e38], [-3e38]]])
def test_the_map_of_next_to_nothing_is_finite(http, vectors):
    http.create("a", vectors, dimension=1)
    drawn = http.ask("a/map", vector=[1])
    assert len(drawn["points"]) == len(vectors)
    assert np.isfinite([[place["x"], place["y"]] for place in (*drawn["points"], drawn["query"])]).all()


def test_what_is_not_a_route_gets_a_problem_document(http):
    refusal(http.get("/v2/indexes"), 404, "NotFoundError")
    wrong = http.put("/v1/indexes")
    refusal(wrong, 405)
    assert wrong.headers["allow"] == "POST, GET"
    assert "'limit' is unknown" in refusal(http.get("/v1/indexes?limit=3"))
    assert "repeated" in refusal(http.post("/v1/indexes/a/check?job=true&job=false"))


def test_the_page_is_served_under_a_strict_policy_and_the_reference_needs_no_network(http):
    page = http.get("/")
    assert page.headers["content-type"].startswith("text/html")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    for html in (page.text, http.get("/docs").text):
        files = re.findall(r'<(?:script|link)[^>]* (?:src|href)="(?!data:)([^"]+)"', html)
        assert files
        assert all("//" not in file and http.get(file).status_code == 200 for file in files)
    for path in ("/redoc", "/web/..%2fsettings.py", "/web/%00", "/web/" + "x" * 5000):
        assert http.get(path).status_code == 404


def test_the_manual_names_every_route_field_and_limit(http):
    manual = (Path(__file__).parents[3] / "docs" / "http.md").read_text()
    schema = http.get("/openapi.json").json()
    routes = [path.removeprefix("/v1/indexes/{name}") for path in schema["paths"]]
    fields = [name for model in schema["components"]["schemas"].values() for name in model.get("properties", {})]
    parameters = [
        parameter["name"]
        for methods in schema["paths"].values()
        for operation in methods.values()
        for parameter in operation.get("parameters", [])
    ]
    assert [route for route in routes if f"{route}`" not in manual] == []
    assert [name for name in fields + parameters if not re.search(f'[`"{{?]{name}[`"}}=]', manual)] == []


def test_the_map_samples_a_large_index_evenly(http):
    http.create("a", np.arange(40_000)[:, None])
    drawn = [point["id"] for point in http.ask("a/map", sample=2000)["points"]]
    # Each tenth expects 200, with a deviation of 13: a fair draw fails this once in 10,000 times.
    assert len(set(drawn)) == 2000
    assert np.abs(np.bincount(np.array(drawn) // 4000, minlength=10) - 200).max() < 60
