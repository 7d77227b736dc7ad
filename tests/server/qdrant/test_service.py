"""The two ports share keys, limits, the promise, durability, logs and metrics."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from nearenough import Index
from nearenough.errors import CancelledError, ConflictError, InputError, UnavailableError
from nearenough_server import Server, Settings
from nearenough_server.qdrant.routes import API
from tests.server.calling import Hold
from tests.server.qdrant.asking import Qdrant, both_ports
from tests.serving import server_process

UPSERT = {"points": [{"id": 1, "vector": [1, 1]}]}


def test_every_route_but_the_probes_needs_a_key(tmp_path):
    with both_ports(tmp_path, api_key="write", read_key="read") as qdrant, Qdrant(qdrant.base_url) as stranger:
        qdrant.line()
        reads = {"points", "scroll", "count", "facet", "query", "search", "recommend", "groups"}
        for operation in API.operations:
            method, path = operation.method, re.sub(r"{.*?}", "c", operation.path)
            statuses = [
                stranger.request(method, path, headers=key).status_code
                for key in ({}, {"api-key": "wrong"}, {"api-key": "read"})
            ]
            if path in ("/", "/healthz", "/livez", "/readyz"):
                assert statuses == [200] * 3
            else:
                last = path.replace("points/batch", "operations").removesuffix("/batch").rpartition("/")[2]
                reading = method == "GET" or (method == "POST" and last in reads)
                assert (statuses[:2], statuses[2] == 403) == ([401, 401], not reading), (method, path)
        assert stranger.get("/collections").headers["content-type"].startswith("text/plain")


def test_limits(tmp_path):
    limits = {"max_k": 5, "max_hits": 8, "max_batch": 10, "max_dimension": 4, "max_metadata_bytes": 50}
    limits |= {"max_filter_terms": 3, "max_filter_depth": 2, "max_body_bytes": 2000, "max_response_values": 6}
    big = {"a": "x" * 50}
    with both_ports(tmp_path, **limits) as qdrant:
        qdrant.line()
        for limit, method, path, body in [
            ("k", "POST", "points/query", {"query": [1, 1], "limit": 3, "offset": 3}),
            ("k", "POST", "points/query", {"query": [1, 1], "limit": 1, "prefetch": {"query": [1, 1], "limit": 6}}),
            ("hits", "POST", "points/scroll", {"limit": 9}),
            ("hits", "POST", "points/query/batch", {"searches": [{"query": [1, 1], "limit": 5}] * 2}),
            ("response_values", "POST", "points/query", {"query": [1, 1], "limit": 4, "with_vector": True}),
            ("batch", "PUT", "points", {"points": UPSERT["points"] * 11}),
            ("dimension", "PUT", "/collections/d", {"vectors": {"size": 5, "distance": "Dot"}}),
            ("metadata_bytes", "PUT", "points", {"points": [UPSERT["points"][0] | {"payload": big}]}),
            ("metadata_bytes", "POST", "points/payload", {"payload": big, "points": [1]}),
            ("filter_terms", "POST", "points/count", {"filter": {"must": {"has_id": [1, 2, 3, 4]}}}),
            ("filter_depth", "POST", "points/count", {"filter": {"must": {"must": {"must": []}}}}),
            ("body_bytes", "POST", "points/count", " " * 2001),
        ]:
            assert f"NEARENOUGH_MAX_{limit.upper()}" in qdrant.refused(413, method, path, body)


def test_the_metadata_of_a_response_is_limited_on_both_ports(tmp_path):
    with both_ports(tmp_path, max_response_bytes=50) as qdrant:
        qdrant.line()  # with 9 bytes for each point
        for count, status in ((5, 200), (6, 413), (5, 200)):
            query = {"query": [1, 1], "limit": 1, "with_payload": True}
            responses = [
                qdrant.call("POST", "points/query", query | {"limit": count}),
                qdrant.call("POST", "points/query/batch", {"searches": [query] * count}),
                qdrant.ours.send_json("c/query", {"vector": [1, 1], "k": count}),
                qdrant.ours.send_json("c/query/batch", {"vectors": [[1, 1]] * count, "k": 1}),
                qdrant.ours.send_json("c/points/get", {"ids": [1] * count}),
                qdrant.ours.send_json("c/points/sample", {"size": count}),
            ]
            assert [response.status_code for response in responses] == [status] * 6
        assert len(qdrant.hits([1, 1])) == 10


def test_small_writes_that_would_copy_much_are_refused(tmp_path):
    with both_ports(tmp_path, max_body_bytes=2000, max_batch_values=20) as qdrant:
        qdrant.line()
        qdrant.put_points({"id": 10, "vector": [1, 1], "payload": {"list": [0] * 100}})
        before = qdrant.scrolled()
        each = {"points": [10], "key": "list[]", "payload": {"a": "x" * 50}}
        assert "the bytes that are set" in qdrant.refused(413, "POST", "points/payload", each)
        assert "MAX_BATCH_VALUES" in qdrant.refused(
            413, "POST", "points/vectors/delete", {"filter": {}, "vector": [""]}
        )
        assert qdrant.scrolled() == before


def test_a_key_with_a_filter_may_bring_the_first_zero_vector(tmp_path):
    with both_ports(tmp_path, api_key="the-write-key-of-this-test") as qdrant:
        qdrant.line("Cosine")
        key = qdrant.ours.post("/v1/keys", json={"access": "write", "filter": {"odd": 2}}).json()["key"]
        with Qdrant(qdrant.base_url, key) as tenant:
            tenant.put_points({"id": 20, "vector": [0, 0], "payload": {"odd": 2}})
            assert tenant.hits([1, 1]) == [(20, 0)]
            tenant.refused(403, "PUT", "vectors/other", {"dense": {"size": 2, "distance": "Dot"}})
        assert len(qdrant.hits([1, 1], limit=20)) == 11


def test_a_busy_server_asks_the_uploader_to_wait(tmp_path, monkeypatch):
    with both_ports(tmp_path, max_requests=1) as qdrant, ThreadPoolExecutor() as pool:
        qdrant.line()
        with Hold(monkeypatch, Index, "count") as hold:
            counted = pool.submit(qdrant.ours.count, "c")
            hold.reached()
            response = qdrant.call("PUT", "points", UPSERT)
        assert (response.status_code, response.headers["retry-after"], counted.result()) == (429, "1", 10)


def test_a_write_that_may_have_been_done_is_never_a_429(qdrant, monkeypatch):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(Index, "upsert", fail)
    error = UnavailableError("the store is away")
    qdrant.refused(429, "PUT", "points", UPSERT)
    operations = [{"delete": {"points": [2]}}, {"upsert": UPSERT}]
    assert "first 1 operations were done" in qdrant.refused(500, "POST", "points/batch", {"operations": operations})
    error = CancelledError("the server is stopping")
    assert "first 1 operations were done" in qdrant.refused(500, "POST", "points/batch", {"operations": operations})
    error = UnavailableError("the store is away").in_doubt()
    assert "in full or not at all" in qdrant.refused(500, "PUT", "points", UPSERT)


@pytest.mark.parametrize(
    ("setting", "method", "asked", "promised"),
    [
        (None, "auto", {}, {}),
        (None, "graph", {}, {"mean_recall": 0.99}),
        (None, "graph", {"offset": 1}, {"recall": 0.99}),
        (None, "graph", {"params": {"exact": True}}, {"epsilon": 0, "delta": 0}),
        ("exact", "graph", {}, {"epsilon": 0, "delta": 0}),
        ("epsilon=0.5,delta=0.1", "auto", {"params": {"hnsw_ef": 5}}, {"epsilon": 0.5, "delta": 0.1}),
    ],
)
def test_the_promise(tmp_path, monkeypatch, setting, method, asked, promised):
    real, seen = Index.search, []
    monkeypatch.setattr(Index, "search", lambda *given, **options: seen.append(options) or real(*given, **options))
    with both_ports(tmp_path, qdrant_promise=setting) as qdrant:
        qdrant.ours.create("c", np.eye(3), method=method)
        assert len(qdrant.hits([1, 0, 0], limit=2, **asked)) == 2
    assert {name: seen[0][name] for name in seen[0].keys() & {"epsilon", "delta", "recall", "mean_recall"}} == promised


@pytest.mark.parametrize("setting", ["fast", "recall=2", "recall=high", "recall=0.9,mean_recall=0.9"])
def test_a_promise_that_cannot_be_made(setting):
    with pytest.raises(InputError, match="NEARENOUGH_QDRANT_PROMISE"):
        Settings(qdrant_promise=setting)


def test_a_taken_port(tmp_path, qdrant):
    with pytest.raises(ConflictError, match="--qdrant-port"):
        Server(Settings(data=tmp_path, port=0, qdrant_port=qdrant.base_url.port))


def test_what_was_acknowledged_survives_a_kill_and_was_logged(tmp_path):
    with server_process(tmp_path, qdrant_port=0) as server, Qdrant(server.qdrant_url) as qdrant:
        qdrant.line()
        qdrant.ok("PUT", "index", {"field_name": "odd", "field_schema": "integer"})
        qdrant.ok("POST", "points/payload?wait=false", {"payload": {"a": 1}, "filter": {}})
        before = qdrant.scrolled(), qdrant.ok("GET", "")
        assert (
            'route="/collections/{name}/points/payload",status="200"} 1.0' in qdrant.get(f"{server.url}/metrics").text
        )
        server.kill()
        assert "/collections/c/index" in [
            json.loads(line).get("path") for line in server.log.splitlines() if line[0] == "{"
        ]
    with both_ports(tmp_path, read_only=True) as qdrant:
        assert (qdrant.scrolled(), qdrant.ok("GET", "")) == before
        assert "read-only" in qdrant.refused(403, "PUT", "points", UPSERT)
