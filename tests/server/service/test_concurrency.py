"""Queries are joined when they wait together, and wait for nothing but a compute thread."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from nearenough import Index
from nearenough.catalog import Catalog
from nearenough.fields.dense.space import Space
from nearenough.indexer.reader import Reader
from nearenough.storage.arrays import ScratchFolder
from nearenough.threads import thread_count
from tests.server.calling import Hold, refusal, serving
from tests.serving import wait_for


def test_waiting_queries_share_a_search_and_each_gets_its_own_answer(tmp_path, monkeypatch):
    lanes = thread_count()
    with serving(tmp_path) as http, ThreadPoolExecutor(lanes + 12) as pool:
        http.create("a", [[i] for i in range(20)], metadata=[{"v": 1 if i % 2 else True} for i in range(20)])

        def ask(at, v):
            return pool.submit(http.ids, "a/query", vector=[at + 0.1], k=1, filter={"v": v})

        def fill_the_lanes():
            hold = Hold(monkeypatch, Index, "search", when=lambda *_, filter, **__: filter["v"] is True)
            for lane in range(lanes):
                ask(0, True)
                hold.reached(lane + 1)  # a lone query leaves at once, while a lane is free
            return hold

        def wait_for_queries(count):
            wait_for(lambda: http.metric("nearenough_requests_in_flight") == lanes + count + 1)

        with fill_the_lanes():
            waiting = [ask(at, True) for at in range(0, 20, 2)]
            wait_for_queries(10)
            other = ask(4, 1)
            wait_for_queries(11)
        assert other.result() == [5]  # other options do not join, though Python holds 1 equal to True
        assert [future.result() for future in waiting] == [[at] for at in range(0, 20, 2)]
        assert http.metric("nearenough_query_groups_total") == lanes + 2

        wait_for(lambda: http.metric("nearenough_requests_in_flight") == 1)
        with fill_the_lanes():
            good = ask(6, True)
            bad = pool.submit(http.send_json, "a/query", {"vector": [1, 2], "k": 1, "filter": {"v": True}})
            wait_for_queries(2)
        assert good.result() == [6]
        assert "the query must have 1 numbers" in refusal(bad.result())


def test_a_query_is_not_refused_for_the_nan_of_another(http, monkeypatch):
    http.line("a", 5)
    with ThreadPoolExecutor(1) as pool, Hold(monkeypatch, Index, "search") as hold:
        good = pool.submit(http.ids, "a/query", vector=[0, 0], k=1)
        hold.reached()
        assert "epsilon" in refusal(http.send_json("a/query", {"vector": [0, 0], "k": 1, "epsilon": float("nan")}))
    assert good.result() == [0]


@pytest.mark.parametrize(
    ("method", "route", "body"),
    [
        ("search", "query", {"vector": [0, 0]}),
        ("search", "query", {"id": 0}),
        ("decide", "decide", {"id": 0, "radius": 1}),
        ("within", "within", {"id": 0, "radius": 1}),
        ("search_many", "query/batch", {"vectors": [[0, 0]]}),
        ("search_many", "query/batch", {"vectors": [[0, 0]] * 65}),
    ],
)
def test_no_more_searches_run_than_there_are_compute_threads(http, monkeypatch, method, route, body):
    http.line("a", 5)
    count = thread_count() + 5
    with ThreadPoolExecutor(count) as pool, Hold(monkeypatch, Index, method) as hold:
        sent = [pool.submit(http.ask, f"a/{route}", **body, filter={"i": {"$ne": n}}) for n in range(count)]
        wait_for(lambda: len(hold.calls) + http.metric("nearenough_waiting_searches") == count)
        assert len(hold.calls) == thread_count()
    assert all(future.result() for future in sent)


@pytest.mark.parametrize(
    ("owner", "method", "route", "body"),
    [
        (Catalog, "build", "", {"name": "b", "vectors": [[1, 2]]}),
        (Index, "upsert", "a/points", {"vectors": [[9, 9]], "ids": ["x"]}),
        (Index, "search_many", "a/query/batch", {"vectors": [[0, 0]] * 65, "k": 2}),
    ],
)
def test_slow_requests_that_fill_their_threads_do_not_stall_a_query(http, monkeypatch, owner, method, route, body):
    http.line("a", 5)
    with ThreadPoolExecutor(60) as pool, Hold(monkeypatch, owner, method, when=lambda *_, k=0, **__: k != 1) as hold:
        slow = [pool.submit(http.send_json, route, body) for _ in range(60)]
        wait_for(lambda: len(hold.calls) + http.metric("nearenough_waiting_searches") >= 18)
        assert http.ids("a/query", vector=[0, 0], k=1) == [0]
        assert http.ids("a/query", id=0, k=1) == [1]
        assert http.ask("a/decide", id=0, radius=1)["found"]
        assert http.get("/readyz").status_code == 200
        assert not any(future.done() for future in slow)


@pytest.mark.parametrize(
    ("owner", "method", "route", "body"),
    [
        (ScratchFolder, "allocate", "points", {"vectors": [[i, 1] for i in range(4000)], "ids": list(range(4000))}),
        (ScratchFolder, "allocate", "import", "id,x,y\n" + "".join(f"{i},{i},1\n" for i in range(4000))),
        (Reader, "check", "check", {}),
        (Space, "build", "compact", {}),
    ],
    ids=["upsert", "import", "check", "compact"],
)
def test_long_work_on_an_index_that_is_dropped_meanwhile_says_so(tmp_path, monkeypatch, owner, method, route, body):
    with serving(tmp_path, verify_seconds=0) as http, ThreadPoolExecutor(1) as pool:
        http.line("a", 5)
        http.ask("a/points/delete", ids=[0])
        with Hold(monkeypatch, owner, method) as hold:
            sent = pool.submit(http.send_json, f"a/{route}", body)
            hold.reached()
            http.delete("/v1/indexes/a").raise_for_status()
        response = sent.result()
        problem = http.finished(response.json())["error"] if response.status_code == 202 else response.json()
        assert (problem["status"], problem["error"]) == (409, "ClosedError")
        assert not list((tmp_path / "indexes").iterdir())
