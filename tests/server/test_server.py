"""The server as a process: starting, stopping, being killed, and disks that are full, read-only or damaged."""

import itertools
import json
import os
import random
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from nearenough import ConflictError, Index
from nearenough_server import Server, Settings
from tests.server.calling import EXACT, Caller, Hold, packed, refusal, serving, status_on, unfinished_request
from tests.serving import ServerProcess, server_process, server_thread, wait_for

SERVER = [sys.executable, "-m", "nearenough_server"]


def test_the_demo_prints_a_query_that_works_and_stops_cleanly(tmp_path):
    with server_process(tmp_path, demo=True) as server, Caller(server.url) as http:
        printed = wait_for(lambda: [line for line in server.log.splitlines() if "curl" in line])[0]
        _, url, _, body = shlex.split(printed)
        hits = http.post(url, content=body).json()["hits"]
        assert {hit["id"] for hit in hits} & {"cello", "guitar", "harp", "mandolin"}
        assert http.count("demo") == 2000
        animals = http.ask("demo/query", id="milk", filter={"category": "animal"})["hits"]
        assert {hit["metadata"]["category"] for hit in animals} == {"animal"}
        http.ask("demo/points/delete", ids=["violin"])
        assert server.stop(signal.SIGINT) == 0
    with serving(tmp_path, demo=True) as http:
        assert http.count("demo") == 1999


def test_logs_are_json_with_a_request_id_and_without_vectors_or_keys(tmp_path):
    with (
        server_process(tmp_path, api_key="the-key", log_level="debug") as server,
        Caller(server.url, "the-key") as http,
    ):
        created = http.post("/v1/indexes", json={"name": "a", "vectors": [[98765.5]]}, headers={"X-Request-Id": "mine"})
        assert created.headers["x-request-id"] == "mine"
        refused = http.post("/v1/indexes/a/query", json={"vector": ["98765.5"]}, headers={"X-Request-Id": 'a "b"'})
        http.get("/v1/indexes/%0Aforged?key=the-key", headers={"Authorization": "Bearer wrong-key"})
        assert server.stop() == 0
        log = server.log
    assert not any(secret in log for secret in ("98765.5", "the-key", "wrong-key"))
    lines = [json.loads(line) for line in log.splitlines() if "is listening" not in line]
    by_id = {line["request_id"]: line for line in lines if line["message"] == "request"}
    assert (by_id["mine"]["path"], by_id["mine"]["status"]) == ("/v1/indexes", 201)
    assert by_id[refused.headers["x-request-id"]]["error"] == "InputError"


def test_metrics_count_requests_and_points_under_bounded_labels(tmp_path):
    with serving(tmp_path) as http:
        http.line("a", 7)
        for name in ("a", "ghost1", "ghost2"):
            http.send_json(f"{name}/query", {"vector": [0, 0]})
            http.get(f"/{name}")
        labels = 'method="POST",route="/v1/indexes/{name}/query"'
        assert http.metric(f'nearenough_requests_total{{error="NotFoundError",{labels},status="404"}}') == 2
        assert http.metric(f"nearenough_request_seconds_count{{{labels}}}") == 3
        assert http.metric('nearenough_points{index="a"}') == 7
        assert http.metric('nearenough_disk_bytes{index="a"}') > 0
        assert "ghost" not in http.get("/metrics").text


def test_metrics_show_the_asked_and_measured_recall_of_the_busiest_streams(tmp_path):
    with serving(tmp_path) as http:
        http.line("a", 7)
        for percent in [*range(80, 100), 99, 99]:
            http.send_json("a/query", {"vector": [0, 0], "k": 3, "mean_recall": percent / 100})
        labels = '{field="",filtered="false",index="a",k="3",mean_recall="0.99"}'
        names = ("asked", "measured", "queries_total", "loss_total")
        assert [http.metric(f"nearenough_recall_{name}{labels}") for name in names] == [0.99, 1, 3, 0]
        assert http.metric(f"nearenough_recall_audits_total{labels}") >= 1
        assert http.metric("nearenough_recall_measured") == 8


def test_a_stop_lets_a_request_finish(tmp_path):
    body = b'{"name": "a", "vectors": [[1]]}'
    with server_process(tmp_path) as server, Caller(server.url) as http:
        with unfinished_request(http, "/v1/indexes", len(body), body[:5]) as connection:
            wait_for(lambda: http.metric("nearenough_requests_in_flight") == 2)
            server.process.send_signal(signal.SIGTERM)
            with pytest.raises(httpx.TransportError):
                wait_for(lambda: not http.get("/healthz"))
            connection.sendall(body[5:])
            assert status_on(connection) == 201
        assert server.wait() == 0


def test_a_build_that_outlasts_the_stop_is_told_so_and_leaves_nothing(tmp_path, monkeypatch):
    with ThreadPoolExecutor() as pool, Hold(monkeypatch, Index, "build") as hold:
        with server_thread(tmp_path, stop_seconds=0) as url:
            response = pool.submit(Caller(url).send_json, "", {"name": "a", "vectors": [[1]]})
            hold.reached()
        assert "stopping" in refusal(response.result(), 503, "UnavailableError")
    with serving(tmp_path) as http:
        assert http.get("/v1/indexes").json() == {"indexes": [], "damaged": {}}


def test_a_second_server_on_the_folder_or_the_port_says_why_it_cannot_start(tmp_path):
    with serving(tmp_path / "data") as http:
        with ServerProcess(tmp_path / "data") as second:
            assert second.wait() == 1
            assert str(tmp_path / "data") in second.log
            assert "Traceback" not in second.log
        with pytest.raises(ConflictError, match="--port"):
            Server(Settings(data=tmp_path / "other", port=http.base_url.port))
        http.create("a", dimension=1)


def test_the_thread_limit_reaches_blas(tmp_path):
    report = "import threadpoolctl as t; print('blas', {pool['num_threads'] for pool in t.threadpool_info()})"
    command = [sys.executable, "-c", f"import nearenough_server as s; s.serve(s.Settings(threads=1)); {report}"]
    with (
        server_process(tmp_path, command=command, env={"OPENBLAS_NUM_THREADS": "2"}) as server,
        Caller(server.url) as http,
    ):
        assert http.get("/v1/server").json()["threads"] == 1
        server.stop()
        assert "blas {1}" in server.log


def test_the_soft_limit_on_open_files_is_raised(tmp_path):
    command = ["sh", "-c", 'ulimit -Sn 256 && exec "$@"', "sh", *SERVER]
    with server_process(tmp_path, command=command) as server:
        soft, hard = resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE)
    assert soft == hard > 256


def test_a_read_only_folder_serves_searches_and_refuses_writes(tmp_path):
    with serving(tmp_path) as http:
        http.line("a", 50)
        http.ask("a/points", vectors=[[-1, 0]], ids=["recent"])
    subprocess.run(["chmod", "-R", "a-w", tmp_path], check=True)
    bound = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    try:
        with (
            server_process(tmp_path, command=bound + SERVER, env={"HOME": "/nowhere"}) as server,
            Caller(server.url) as http,
        ):
            assert http.ids("a/query", vector=[-1, 0], k=2) == ["recent", 0]
            assert http.send_json("a/export", {}).headers["x-point-count"] == "51"
            assert len(http.result(http.ask("a/duplicates", radius=1, delta=0))["pairs"]) == 50
            for route in ("", "a/points", "a/compact", "a/import", "a/snapshots", "a/restore"):
                assert "read-only" in refusal(http.send_json(route, {}), 403, "ReadOnlyError")
    finally:
        subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def test_damage_to_the_vectors_is_found_in_the_background_and_a_restore_mends_it(tmp_path):
    with serving(tmp_path) as http:
        http.create("hurt", np.full((4000, 8), 1234.5))
        snapshot = http.ask("hurt/snapshots")
        http.line("sound", 5)
    [file] = [file for file in tmp_path.rglob("*vectors*") if file.stat().st_size > 100_000]
    with file.open("r+b") as vectors:
        vectors.seek(50_000)
        vectors.write(b"\x01")
    with serving(tmp_path) as http:
        assert file.name in wait_for(lambda: http.get("/v1/indexes").json()["damaged"])["hurt"]
        assert file.name in refusal(http.send_json("hurt/query", {"id": 0}), 500, "DamagedError")
        assert http.metric("nearenough_damaged_indexes") == 1
        assert http.ids("sound/query", id=0, k=1) == [1]
        http.ask("hurt/restore", snapshot=snapshot["id"])
        assert http.ask("hurt/check")["count"] == 4000


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 2 MB, in a mount namespace of its own that ends with the process that holds it."""
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    if not shutil.which("unshare"):
        pytest.skip("needs unshare")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this user may not make a mount namespace")
        yield f"/proc/{holder.pid}/root{tmp_path}"


def test_a_full_disk_is_a_507_that_loses_nothing(small_disk):
    def files():
        return sorted(os.path.join(folder, name) for folder, _, names in os.walk(small_disk) for name in names)

    rows = {"vectors": [packed(row) for row in np.ones((1000, 64))], "ids": list(range(100, 1100))}
    with serving(f"{small_disk}/data") as http:
        http.create("a", np.eye(64)[:3])
        with open(f"{small_disk}/ballast", "wb") as ballast:
            ballast.write(bytes(shutil.disk_usage(small_disk).free - 50_000))
        before = files()
        refusal(http.send_json("a/points", rows), 507, "StorageFullError")
        refusal(http.send_json("", rows | {"name": "b"}), 507, "StorageFullError")
        refusal(http.upload("a", bytes(300_000)), 507, "StorageFullError")
        assert files() == before
    with serving(f"{small_disk}/data") as http:
        assert http.ids("a/query", id=0) == [1, 2]
        os.remove(f"{small_disk}/ballast")
        assert http.ask("a/points", **rows) == {"upserted": 1000}


def write_until_killed(http, name, acknowledged, versions):
    """Each batch gives 300 points of one writer the same new version, and compactions run in between."""
    try:
        for version in versions:
            ids = [f"{name}{(version % 5) * 300 + number}" for number in range(300)]
            acknowledged["tried"] = (version % 5, version)
            http.ask("a/points", vectors=[[version, number] for number in range(300)], ids=ids)
            acknowledged[version % 5] = version
            if version % 3 == 0:
                http.send_json("a/compact", {})
    except httpx.TransportError:
        pass


def test_a_killed_server_loses_no_acknowledged_write(tmp_path):
    moments, versions = random.Random(0), {name: itertools.count(1) for name in "xy"}
    known = {name: {} for name in "xy"}
    for _ in range(6):
        with server_process(tmp_path, max_jobs=2) as server, Caller(server.url) as http:
            http.create("a", dimension=2, exist_ok=True)
            writers = [
                threading.Thread(target=write_until_killed, args=(http, name, known[name], versions[name]))
                for name in "xy"
            ]
            for writer in writers:
                writer.start()
            wait_for(lambda: http.get("/v1/jobs").json()["jobs"])
            time.sleep(moments.uniform(0.05, 0.6))
            server.kill()
            for writer in writers:
                writer.join()
        with serving(tmp_path) as http:
            for name, slot in itertools.product("xy", range(5)):
                points = http.ask("a/points/get", ids=[f"{name}{slot * 300 + number}" for number in range(300)])[
                    "points"
                ]
                stored = {point["vector"][0] for point in points} or {None}
                assert (len(points), len(stored)) in ((0, 1), (300, 1)), "a batch is whole or absent"
                version = stored.pop()
                assert version == known[name].get(slot) or (slot, version) == known[name]["tried"]
                known[name][slot] = version
            assert len(set(http.ids("a/query", vector=[0, 0], k=4000, **EXACT))) == http.ask("a/check")["count"]
            assert {job["state"] for job in http.get("/v1/jobs").json()["jobs"]} <= {"succeeded", "interrupted"}
    assert all(known[name][1] for name in "xy")
