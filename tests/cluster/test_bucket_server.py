"""Servers on a bucket: started from nothing, followed, replaced, cut off and killed."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
import pytest

from tests.cluster.object_store import ACCESS_KEY, REGION, SECRET_KEY
from tests.cluster.store_proxy import forward, hang_up, refuse
from tests.server.calling import EXACT, Caller, refusal, serving
from tests.serving import server_process, wait_for


@pytest.fixture
def start(place, tmp_path, monkeypatch):
    """Starts a server in this process, on a machine whose disk is empty."""
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", ACCESS_KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    machines = itertools.count()

    @contextmanager
    def started(endpoint=place.s3.endpoint, **settings):
        bucket = {"s3_endpoint": endpoint, "s3_region": REGION, "cache": tmp_path / f"machine{next(machines)}"}
        with serving(place.url, refresh_seconds=0.05, **bucket, **settings) as http:
            yield http

    return started


def upsert(http, *ids):
    return http.send_json("line/points", {"vectors": [[id, 0] for id in ids], "ids": ids})


def nearest(http, x):
    return http.send_json("line/query", {"vector": [x, 0], "k": 1} | EXACT)


def finds(http, id):
    response = nearest(http, id)
    return response.is_success and response.json()["hits"][0]["id"] == id


def test_a_server_with_an_empty_disk_comes_up_from_the_bucket(start):
    with start() as http:
        http.line("line")
        assert upsert(http, 5000).is_success
        assert http.put("/v1/aliases/live", json={"index": "line"}).is_success
        job = http.post("/v1/indexes/line/snapshots", params={"job": True}).json()
        snapshot = http.result(job)
        http.ask("line/points/delete", ids=[7])
    with start() as http:
        assert (http.count("live"), finds(http, 5000), finds(http, 7)) == (2000, True, False)
        assert http.result(job) == snapshot
        http.ask("line/restore", snapshot=snapshot["id"])
        assert (http.count("live"), finds(http, 7)) == (2001, True)


def test_a_read_only_server_follows_and_writes_nothing(place, start):
    with start() as writer, start(place.proxy.endpoint, read_only=True) as follower:
        writer.line("line")
        wait_for(lambda: finds(follower, 1999), "the new index")
        assert upsert(writer, 5000).is_success
        writer.result(writer.ask("line/compact"))
        wait_for(lambda: finds(follower, 5000), "the new point")
        refusal(upsert(follower, 6000), 403, "ReadOnlyError")
        assert writer.delete("/v1/indexes/line").is_success
        wait_for(lambda: nearest(follower, 0).status_code == 404, "the drop")
    assert {request.split()[0] for request in place.proxy.seen} == {"GET"}
    assert all(key.startswith(("catalog/", "records/")) for key in place.names())


def test_a_read_only_server_follows_a_folder_too(tmp_path):
    with serving(tmp_path) as writer, serving(tmp_path, read_only=True, refresh_seconds=0.05) as follower:
        writer.line("line", 10)
        assert upsert(writer, 50).is_success
        wait_for(lambda: finds(follower, 50), "the new point")


def test_an_idle_follower_only_lists_its_indexes(place, start):
    with start() as writer:
        writer.line("line")
    with start(place.proxy.endpoint, read_only=True, verify_seconds=0):
        place.proxy.seen.clear()
        wait_for(lambda: len(place.proxy.seen) > 12, "some rounds")
        assert not [request for request in place.proxy.seen if "/indexes/" in request.partition("?")[0]]


def test_a_replaced_server_stops_answering_though_nobody_writes_to_it(start):
    with start() as old:
        old.line("line", 10)
        with start() as new:
            assert upsert(new, 50).is_success
            wait_for(lambda: old.get("/readyz").status_code == 503, "the old server to notice")
            for response in (nearest(old, 50), upsert(old, 60), old.get("/v1/indexes")):
                assert "taken over" in refusal(response, 503, "UnavailableError")
            assert old.get("/healthz").is_success
            assert old.metric("nearenough_view_age_seconds") > 0
            assert (finds(new, 50), finds(new, 60)) == (True, False)


def test_through_an_outage_reads_go_on_and_writes_get_503(place, start):
    with start(place.proxy.endpoint, s3_seconds=1) as http:
        http.line("line", 10)
        place.proxy.rule = refuse(429, "TooManyRequests")
        for response in (upsert(http, 50), http.send_json("", {"name": "new", "dimension": 2})):
            assert "away" in refusal(response, 503, "UnavailableError")
            assert response.headers["retry-after"]
        assert (finds(http, 9), http.get("/readyz").status_code) == (True, 200)
        place.proxy.rule = forward
        wait_for(lambda: upsert(http, 60).is_success, "writes to work again")
        http.create("new", dimension=2)
    with start() as http:
        assert (http.count("line"), finds(http, 60), http.count("new")) == (11, True, 0)


@pytest.mark.parametrize("read_only", [False, True])
def test_a_server_that_is_cut_off_for_too_long_refuses_reads(place, start, read_only):
    with start() as http:
        http.line("line", 10)
    with start(place.proxy.endpoint, read_only=read_only, stale_seconds=1) as http:
        place.proxy.rule = hang_up
        wait_for(lambda: http.get("/readyz").status_code == 503, "the view to grow old")
        assert "out of date" in refusal(nearest(http, 9), 503, "UnavailableError")
        place.proxy.rule = forward
        wait_for(lambda: finds(http, 9), "reads to work again")


def test_a_server_killed_during_writes_loses_none_that_it_acknowledged(place, start):
    acknowledged, batches = [], itertools.count(1)

    def write(url):
        with Caller(url) as http, suppress(httpx.TransportError):
            for batch in batches:
                assert upsert(http, *range(batch * 300, batch * 300 + 300)).is_success  # merges run all the while
                acknowledged.append(batch)

    with start() as http:
        http.line("line", 300)
    for turn in range(3):
        with ThreadPoolExecutor(2) as pool, server_process(place.url, env=place.environment(f"disk{turn}")) as server:
            enough, writers = len(acknowledged) + 6 + 3 * turn, [pool.submit(write, server.url) for _ in range(2)]
            wait_for(lambda: len(acknowledged) >= enough or any(it.done() for it in writers), "writes")  # noqa: B023
            server.kill()
            assert [writer.result() for writer in writers] == [None, None]
            assert SECRET_KEY not in server.log
    with start() as http:
        assert http.post("/v1/indexes/line/check").is_success
        ids = http.ids("line/within", vector=[0, 0], radius=1e9, delta=0)
        whole = sorted({id // 300 for id in ids})
        assert ids == [id for batch in whole for id in range(batch * 300, batch * 300 + 300)]
        assert set(acknowledged) <= set(whole)
        http.result(http.ask("line/compact"))
    assert len(place.names("space.vectors.npy")) == 1
