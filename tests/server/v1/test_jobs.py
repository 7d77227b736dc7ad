"""Imports, exports, duplicates, audits and snapshots, and the life of a job."""

import dataclasses
import gzip
import io
import json
import shutil

import h5py
import numpy as np
import pytest

from nearenough import Index
from nearenough.formats.options import Options
from tests.server.calling import Hold, refusal, serving
from tests.serving import wait_for

TREES = b'id,vec,age\n007,"[0.5, 2]",80\nNA,"[1. 3.]",300\n'


def test_an_import_builds_a_new_index_and_adds_to_an_existing_one(http):
    response = http.upload("a", iter([TREES[:9], TREES[9:]]), filename="Trees.CSV", metric="l1")
    assert (response.status_code, response.headers["location"]) == (202, f"/v1/jobs/{response.json()['id']}")
    result = http.result(response.json())
    assert (result["imported"], result["created"], result["index"]["metric"]) == (2, True, "l1")
    assert "vec" in result["description"]
    more = gzip.compress(b"key|x|y\n9007199254740993|5,5|6\n")
    result = http.result(
        http.upload("a", more, filename="b.csv.gz", id_column="key", delimiter="|", decimal=",").json()
    )
    assert (result["imported"], result["created"], result["index"]["count"]) == (1, False, 3)
    hits = http.ask("a/query", vector=[0.5, 2])["hits"]
    assert [(str(hit["id"]), hit["distance"]) for hit in hits] == [("007", 0), ("NA", 1.5), ("9007199254740993", 9)]


def test_a_new_index_takes_the_metric_that_its_file_names(http):
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["train"], file.attrs["distance"] = np.eye(3), "angular"
    for name, given, metric in (("a", {}, "cosine"), ("b", {"metric": "l2"}, "l2")):
        assert http.result(http.upload(name, content.getvalue(), **given).json())["index"]["metric"] == metric


def test_an_import_that_cannot_work_is_refused_before_it_is_a_job(http):
    http.create("a", dimension=2)
    jobs = http.get("/v1/jobs").json()
    refusal(http.upload("a", TREES, exist_ok=False), 409, "ConflictError")
    refusal(http.upload("a", TREES, metric="cosine"), 409, "ConflictError")
    for parameters in ({"metric": "l3"}, {"method": "table"}, {"format": "xls"}, {"path": "trees.csv"}):
        refusal(http.upload("b", TREES, **parameters))
    assert http.get("/v1/jobs").json() == jobs


def test_an_import_takes_every_option_of_the_reader(http):
    operation = http.get("/openapi.json").json()["paths"]["/v1/indexes/{name}/import"]["post"]
    assert {option.name for option in dataclasses.fields(Options)} <= {it["name"] for it in operation["parameters"]}


@pytest.mark.parametrize(
    ("filename", "content", "cause"),
    [
        ("a.txt", b"5 3\noak 1 0 0\nelm 0 1 0\n", "5"),
        ("a.csv", b'id,vec\nx,"[1 2]"\ny,"[1 ... 9]"\n', "line 3"),
        ("a.npy", b"\x80\x04K\x01.", "pickle"),
    ],
)
def test_a_bad_file_fails_its_job_and_leaves_nothing(tmp_path, filename, content, cause):
    with serving(tmp_path) as http:
        job = http.finished(http.upload("a", content, filename=filename).json())
        assert (job["state"], job["error"]["error"], job["result"]) == ("failed", "FormatError", None)
        assert cause in job["error"]["detail"]
        assert str(tmp_path) not in job["error"]["detail"]
        assert http.get("/v1/indexes").json()["indexes"] == []
        assert not list(tmp_path.rglob("upload"))


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_an_export_imports_whole(http, format):
    http.create("a", [[0.1, 2], [3, 4], [5, 6]], ids=["=1+1", "007", "z"], metadata=[{"n": 1}, {"n": 2}, {"n": 3}])
    exported = http.send_json("a/export", {"format": format, "filter": {"n": {"$lt": 3}}})
    assert exported.headers["x-point-count"] == "2"
    assert http.result(http.upload("b", exported.content, filename=f"a.{format}").json())["imported"] == 2
    assert http.ask("b/points/get", ids=["=1+1", "007", "z"]) == http.ask("a/points/get", ids=["=1+1", "007"])


def test_npy_goes_in_and_out(http):
    vectors = np.asfortranarray(np.arange(12, dtype=">f4").reshape(4, 3))
    np.save(file := io.BytesIO(), vectors)
    http.result(http.upload("a", file.getvalue()).json())
    assert (
        sorted(np.load(io.BytesIO(http.send_json("a/export", {"format": "npy"}).content)).tolist()) == vectors.tolist()
    )


def test_duplicates_come_as_pairs_or_groups(http):
    http.create("a", [[0], [0.25], [9], [9.5], [20]], ids=list("abcde"))
    result = http.result(http.ask("a/duplicates", radius=1, delta=0))
    pairs = {frozenset((pair["first"], pair["second"])): pair["distance"] for pair in result["pairs"]}
    assert (pairs, result["truncated"]) == ({frozenset("ab"): 0.25, frozenset("cd"): 0.5}, False)
    groups = http.result(http.ask("a/duplicates", radius=1, delta=0, groups=True))["groups"]
    assert {frozenset((group["keeper"], *group["duplicates"])) for group in groups} == set(pairs)
    cut = http.result(http.ask("a/duplicates", radius=1, limit=1))
    assert (len(cut["pairs"]), cut["truncated"]) == (1, True)
    for body in ({"radius": -1}, {"radius": 1, "delta": 2}, {"radius": 1, "filter": {"$nope": 1}}):
        refusal(http.send_json("a/duplicates", body))


def test_an_audit_answers_at_once_or_as_a_job(http):
    http.line("a", 50)
    audit = http.ask("a/audit", vectors=[[0, 1], [30, 2]], k=3, recall=1)
    assert (audit["queries"], audit["recall"], audit["broken"], audit["ratios"]) == (2, 1, 0, [1, 1])
    assert http.result(http.ask("a/audit?job=true", sample=7))["queries"] == 7


def test_compaction_drops_deleted_points(http):
    before = http.line("a")
    http.ask("a/points/delete", filter={"i": {"$gte": 1900}})
    after = http.result(http.ask("a/compact"))
    assert (after["count"], after["deleted"]) == (1900, 0)
    assert after["disk_bytes"] < before["disk_bytes"]
    assert http.ask("a/check")["count"] == 1900


def test_a_snapshot_restores_under_its_own_name_or_another(http):
    http.line("a", 20)
    taken = http.send_json("a/snapshots", {})
    snapshot = taken.json()
    assert (taken.status_code, http.get("/v1/indexes/a/snapshots").json()) == (201, {"snapshots": [snapshot]})
    archive = http.get(f"/v1/indexes/a/snapshots/{snapshot['id']}").content
    assert len(archive) == snapshot["bytes"]
    http.ask("a/points/delete", ids=[0, 1])
    assert http.send_json("now/restore", http.get("/v1/indexes/a/archive").content).json()["count"] == 18
    assert http.ask("b/restore", snapshot=snapshot["id"], index="a")["name"] == "b"
    assert http.result(http.send_json("c/restore?job=true", archive).json())["name"] == "c"
    assert http.ask("a/restore", snapshot=snapshot["id"])["count"] == 20
    assert [http.ids(f"{name}/query", vector=[0, 0], k=1) for name in "abc"] == [[0]] * 3
    assert http.delete(f"/v1/indexes/a/snapshots/{snapshot['id']}").status_code == 204
    refusal(http.send_json("a/restore", {"snapshot": snapshot["id"]}), 404, "NotFoundError")


def test_a_bad_archive_replaces_nothing(http):
    http.create("a", [[1234.5, 6789.5]] * 3)
    archive = http.get("/v1/indexes/a/archive").content
    http.ask("a/points/delete", ids=[0])
    flipped = archive.replace(np.float32(1234.5).tobytes(), np.float32(1234.25).tobytes(), 1)
    for bad in (b"no archive", archive[:1500], flipped):
        refusal(http.send_json("a/restore", bad), 422, "FormatError")
    assert http.count("a") == 2


def test_an_uploaded_archive_is_held_to_the_dimension_limit(tmp_path):
    with serving(tmp_path) as http:
        http.create("narrow", [[1, 2]])
        http.create("wide", [[1, 2, 3]])
        narrow, wide = (http.get(f"/v1/indexes/{name}/archive").content for name in ("narrow", "wide"))
        kept = http.ask("wide/snapshots")["id"]
    with serving(tmp_path, max_dimension=2) as http:
        assert "MAX_DIMENSION" in refusal(http.send_json("new/restore", wide), 413, "LimitError")
        refusal(http.get("/v1/indexes/new"), 404, "NotFoundError")
        assert http.send_json("new/restore", narrow).json()["dimension"] == 2
        assert http.ask("wide/restore", snapshot=kept)["dimension"] == 3


def test_jobs_show_progress_queue_up_to_a_limit_and_can_be_cancelled(tmp_path, monkeypatch):
    with serving(tmp_path, max_jobs=3) as http, Hold(monkeypatch, Index, "compact") as hold:
        http.line("a", 5)
        first, second = http.ask("a/compact"), http.ask("a/compact")
        hold.reached(2)
        queued = http.upload("b", TREES).json()
        wait_for(lambda: http.job(first)["progress"] == {"stage": "held", "done": 1, "total": 2})
        assert [job["state"] for job in http.get("/v1/jobs").json()["jobs"]] == ["queued", "running", "running"]
        refused = http.send_json("a/compact", {})
        refusal(refused, 429, "UnavailableError")
        assert int(refused.headers["retry-after"]) > 0

        for job in (queued, first):
            http.delete(f"/v1/jobs/{job['id']}")
            assert (http.finished(job)["state"], http.job(job)["error"]["error"]) == ("cancelled", "CancelledError")
        hold.release()
        assert http.result(second)["count"] == 5
        assert http.delete(f"/v1/jobs/{second['id']}").json()["state"] == "succeeded"
        refusal(http.get("/v1/indexes/b"), 404, "NotFoundError")
        refusal(http.get("/v1/jobs/nope"), 404, "NotFoundError")
    assert not list(tmp_path.rglob("upload"))


def test_after_a_restart_a_job_has_its_result_or_says_that_it_was_interrupted(tmp_path, monkeypatch):
    with Hold(monkeypatch, Index, "compact") as hold, serving(tmp_path / "stopped") as http:
        http.create("a", np.zeros((300, 1)))
        done = http.finished(http.ask("a/duplicates", radius=0, limit=5))
        large = http.finished(http.ask("a/duplicates", radius=0))
        assert len(json.dumps(large["result"])) > 1 << 20
        unfinished = http.ask("a/compact")
        hold.reached()
        shutil.copytree(tmp_path / "stopped", tmp_path / "crashed")
    for folder in ("stopped", "crashed"):
        with serving(tmp_path / folder) as http:
            assert http.job(done) == done
            assert [http.job(job)["state"] for job in (large, unfinished)] == ["interrupted"] * 2


def test_only_the_last_jobs_are_kept(tmp_path):
    with serving(tmp_path, max_jobs=200) as http:
        http.create("a", dimension=1)
        oldest = http.finished(http.ask("a/check?job=true"))
        for job in [http.ask("a/check?job=true") for _ in range(100)]:
            http.finished(job)
    with serving(tmp_path) as http:
        kept = [job["id"] for job in http.get("/v1/jobs").json()["jobs"]]
        assert (len(kept), oldest["id"] in kept) == (100, False)


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_the_limit_on_metadata_holds_for_an_import(tmp_path, format):
    def file(last):
        metadata = [{"t": "x"}] * 4999 + [{"t": "x" * (last - len('{"t":""}'))}]
        Index.build(np.ones((5000, 2)), metadata=metadata).export(path := tmp_path / f"points.{format}")
        return path.read_bytes()

    with serving(tmp_path / "data", max_metadata_bytes=50) as http:
        http.create("old", dimension=2)
        too_large = file(51)
        for name in ("new", "old"):
            error = http.finished(http.upload(name, too_large, format=format).json())["error"]
            assert (error["status"], error["error"]) == (413, "LimitError")
            assert "row 4999 must be at most 50; got 51" in error["detail"]
        assert [(index["name"], index["count"]) for index in http.get("/v1/indexes").json()["indexes"]] == [("old", 0)]
        assert http.result(http.upload("old", file(50), format=format).json())["imported"] == 5000


def test_an_audit_with_a_wrong_filter_is_refused_before_it_is_a_job(http):
    http.line("a", 5)
    assert "$near" in refusal(http.send_json("a/audit?job=true", {"filter": {"i": {"$near": 1}}}))
