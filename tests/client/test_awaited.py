import asyncio
import gc
import inspect
import json
import pickle
import re
import threading
import time
from types import SimpleNamespace

import anyio
import numpy as np
import pytest

import nearenough as ne
from nearenough_client import AsyncClient, AsyncJob, AsyncRemoteIndex, Client, Job, RemoteIndex, timeout
from tests.client.relay import answer, lose_the_answer, relay_to, stay_silent
from tests.serving import PATIENCE, server_thread

pytestmark = pytest.mark.filterwarnings("error::ResourceWarning", "error::pytest.PytestUnraisableExceptionWarning")

VECTORS = np.random.default_rng(0).normal(size=(50, 4)).astype(np.float32)


@pytest.fixture
def relay(url):
    with relay_to(url) as relay:
        yield relay


@pytest.fixture
def index(client, relay):
    """Behind the relay. Each `asyncio.run` of a test is another loop."""
    client.build("trees", VECTORS)
    with Client(relay.url) as relayed:
        index = AsyncRemoteIndex(relayed.open("trees"))
        relayed.limits()
        relay.seen.clear()
        yield index


def endless_job(relay):
    """The next request starts a job that runs until it is cancelled."""
    job = {"id": "j", "kind": "compact", "index": "trees", "created": "", "state": "running", "finished": None}
    job |= {"progress": {"stage": "merging", "done": 0, "total": 1}, "result": None, "error": None}
    stopped = {"state": "cancelled", "finished": "now", "error": {"error": "CancelledError", "detail": "stopped"}}

    def reply(handler):
        handler.reply(200, {}, json.dumps(job | (stopped if handler.command == "DELETE" else {})).encode())

    relay.faults += [reply] * 1000


@pytest.mark.parametrize(("plain", "twin"), [(Client, AsyncClient), (RemoteIndex, AsyncRemoteIndex), (Job, AsyncJob)])
def test_every_method_is_there_to_be_awaited(plain, twin):
    for name, method in inspect.getmembers(plain, inspect.isfunction):
        if not name.startswith("_"):
            assert inspect.iscoroutinefunction(getattr(twin, name))
            assert inspect.signature(getattr(twin, name)) == inspect.signature(method)
    assert inspect.signature(AsyncClient) == inspect.signature(Client)


@pytest.mark.parametrize(("plain", "twin"), [(Client, AsyncClient), (RemoteIndex, AsyncRemoteIndex), (Job, AsyncJob)])
def test_editors_see_every_name(plain, twin):
    declared = re.findall(r"^    (\w+)(?::| =) ", inspect.getsource(twin), re.MULTILINE)
    missing = {name for name in dir(plain) if not name.startswith("_")}.difference(declared)
    assert not missing, f"add a line for each to {twin.__name__}"


@pytest.mark.asyncio
async def test_points_files_and_jobs_travel_and_progress_is_heard_on_the_loop(tmp_path):
    heard = set()

    def progress(stage, done, total):
        heard.add((stage, threading.current_thread()))

    with server_thread(tmp_path / "data", max_batch=8) as url:  # so that points go as a file
        async with AsyncClient(url) as client:
            index = await client.build("a", VECTORS, ids=range(50), progress=progress)
            await index.snapshot(tmp_path / "a.tar", progress=progress)
            async with await client.restore("b", tmp_path / "a.tar") as copy:
                assert (copy.name, copy.dimension, await copy.count()) == ("b", 4, 50)
                assert [found.ids for found in await copy.search_many(VECTORS, k=1)] == [[id] for id in range(50)]
            await index.save(tmp_path / "saved")
            with ne.Index.open(tmp_path / "saved") as saved:
                assert [point.id for point in await index.sample(5)] == [point.id for point in saved.sample(5)]
            job = (await client.jobs())[-1]
            assert (await job.refresh() is job, job.state) == (True, "succeeded")
            assert await pickle.loads(pickle.dumps(index)).count() == 50
            with pytest.raises(ne.NotFoundError):
                await client.download_snapshot("a", "none", tmp_path / "none.tar")
        with pytest.raises(ne.ClosedError):
            await index.count()
    assert {stage for stage, _ in heard} >= {"packing", "uploading", "downloading"}
    assert {thread for _, thread in heard} == {threading.current_thread()}


def test_calls_overlap_and_each_gets_its_own_answer(index, relay):
    everyone = threading.Barrier(40, timeout=PATIENCE)  # more than a loop has threads
    relay.socket.listen(everyone.parties)

    def when_all_have_come(handler):
        everyone.wait()
        handler.reply(*handler.forward())

    async def search():
        return await asyncio.gather(*(index.search(vector, k=1) for vector in VECTORS[: everyone.parties]))

    relay.faults += [when_all_have_come] * everyone.parties
    assert [found.ids for found in asyncio.run(search())] == [[id] for id in range(everyone.parties)]


def test_one_client_serves_loop_after_loop_and_leaves_no_socket_open(client):
    index = AsyncRemoteIndex(client.build("trees", VECTORS))
    assert [asyncio.run(index.count()) for _ in range(3)] == [50] * 3
    gc.collect()


def test_a_read_is_repeated_and_a_write_in_doubt_is_not(index, relay):
    relay.faults += [lose_the_answer]
    assert asyncio.run(index.count()) == 50
    relay.faults += [lose_the_answer]
    with pytest.raises(ne.UnavailableError) as raised:
        asyncio.run(index.delete([0]))
    assert (len(relay.seen), raised.value.outcome_unknown) == (3, True)


@pytest.mark.asyncio
async def test_cancelling_hangs_up_and_a_write_says_that_it_is_in_doubt(index, relay):
    loop, hung_up = asyncio.get_running_loop(), threading.Event()

    def cancel(handler):
        loop.call_soon_threadsafe(task.cancel)
        stay_silent(handler)
        hung_up.set()

    relay.faults.append(cancel)
    task = asyncio.create_task(index.delete([0]))
    with pytest.raises(asyncio.CancelledError, match="in full or not at all"):
        await task
    assert await asyncio.to_thread(hung_up.wait, PATIENCE)
    assert (len(relay.seen), await index.count()) == (1, 50)


@pytest.mark.asyncio
@pytest.mark.parametrize("stage", ["packing", "uploading"])
async def test_a_cancelled_upload_stores_nothing_and_leaves_no_file(client, stage, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    async with AsyncClient(client.url) as awaited:
        build = awaited.build("large", np.ones((8192, 128)), progress=lambda now, *_: now == stage and task.cancel())
        with pytest.raises(asyncio.CancelledError):
            await (task := asyncio.create_task(build))
        assert (await awaited.list(), list(tmp_path.iterdir())) == ({}, [])


@pytest.mark.asyncio
async def test_cancelling_stops_the_job_even_under_anyio(index, relay):
    endless_job(relay)
    with anyio.CancelScope() as scope:
        await index.compact(progress=lambda *_: scope.cancel())
    assert (scope.cancelled_caught, relay.seen[-1][:2]) == (True, ("DELETE", "/behind/v1/jobs/j"))


@pytest.fixture(params=["plain", "awaited"])
def call(request, index):
    if request.param == "plain":
        return lambda name, *arguments: getattr(index.blocking, name)(*arguments)
    return lambda name, *arguments: asyncio.run(getattr(index, name)(*arguments))


def test_a_timeout_says_whether_a_write_may_be_stored(call, relay):
    with pytest.raises(ne.UnavailableError, match="timeout") as unsent, timeout(0), timeout(PATIENCE):
        call("delete", [0])
    assert (unsent.value.outcome_unknown, relay.seen) == (False, [])
    relay.faults.append(stay_silent)
    with pytest.raises(ne.UnavailableError, match="timeout") as sent, timeout(0.3):
        call("delete", [0])
    assert (sent.value.outcome_unknown, call("count")) == (True, 50)


def test_a_timeout_covers_retries_and_jobs(call, relay):
    relay.faults.append(answer(429, retry_after="50"))
    with pytest.raises(ne.UnavailableError, match="429"), timeout(40):
        call("count")
    endless_job(relay)
    with pytest.raises(ne.UnavailableError, match="timeout") as raised, timeout(0.5):
        call("compact")
    assert ("DELETE" in [method for method, *_ in relay.seen], raised.value.outcome_unknown) == (True, False)


def test_a_slow_upload_leaves_the_answer_only_the_rest_of_the_time(index, relay, monkeypatch):
    skipped = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(skipped))
    monkeypatch.setattr("nearenough_client.waiting.time", clock)
    monkeypatch.setattr("nearenough_client.connection.time", clock)
    relay.faults.append(stay_silent)
    with pytest.raises(ne.UnavailableError, match="timeout"), timeout(3600):
        index.blocking.upsert(VECTORS[:1], ids=[0], progress=lambda *_: skipped.append(3599.7))


@pytest.mark.asyncio
async def test_a_task_that_outlives_a_timeout_is_free_of_it(index):
    with timeout(0):
        task = asyncio.create_task(index.count())
    assert await task == 50
