"""Writers that run together, are killed, or take over from each other; and the merges behind them."""

import math
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearenough as ne
from nearenough.indexer import merge_policy
from nearenough.segments.host import Host
from nearenough.storage.folder import Folder
from tests.indexer.disk import assert_tidy, contents, files

VECTORS = np.random.default_rng(6).normal(size=(4000, 4)).astype(np.float32)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 20)


def until(condition):
    while not condition():  # pytest-timeout ends a wait that never does
        time.sleep(0.002)


@pytest.fixture
def held(monkeypatch):
    """Holds background merges after they have taken their points, until `held.set()`."""
    gate, build = threading.Event(), Host._build

    def gated(*arguments):
        if threading.current_thread().name == "nearenough-merge":
            gate.wait()
        return build(*arguments)

    monkeypatch.setattr(Host, "_build", gated)
    yield gate
    gate.set()


@pytest.mark.parametrize("shards", [1, 2])
def test_segments_stay_few_and_points_are_rewritten_rarely(tmp_path, monkeypatch, shards):
    written, build = [], Host._build
    monkeypatch.setattr(Host, "_build", lambda *arguments: written.append(len(run := build(*arguments))) or run)
    with ne.Index.create(4, path=tmp_path, shards=shards) as index:
        for first in range(0, 2000, 20):
            index.upsert(VECTORS[first : first + 20], ids=range(first, first + 20))
            index.wait_for_merges()
            assert index.info().recent < 20 * shards
            assert index.info().segments <= shards * (2 + math.log2(len(index) / 20))
        assert sum(written) <= 2000 * math.log2(2000 / 20)
        assert_tidy(tmp_path, index)


def test_deleted_points_give_their_room_back_unasked(tmp_path):
    with ne.Index.build(VECTORS, path=tmp_path) as index:
        before = index.info().disk_bytes
        index.delete(range(3000))
        index.wait_for_merges()
        assert (index.info().deleted, len(index)) == (0, 1000)
        assert index.info().disk_bytes < 0.4 * before
        assert_tidy(tmp_path, index)


def test_writes_during_a_merge_are_kept(tmp_path, held):
    with ne.Index.create(4, path=tmp_path) as index:
        index.upsert(VECTORS[:30], ids=range(30))
        index.delete([0, 1])
        index.upsert(VECTORS[100:102], ids=[1, 2])
        index.set_metadata([3], [{"late": True}])
        expected = contents(index)
        assert (index.info().segments, len(expected)) == (0, 29)
        held.set()
        index.wait_for_merges()
        assert (index.info().segments, contents(index)) == (1, expected)
    assert contents(ne.Index.open(tmp_path)) == expected


def test_a_writer_is_slowed_when_merging_falls_behind_but_a_search_is_not(held):
    index = ne.Index.create(4)
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(
            lambda: [index.upsert(VECTORS[n : n + 20], ids=range(n, n + 20)) for n in range(0, 400, 20)]
        )
        until(lambda: len(index) >= 160)
        time.sleep(0.1)
        stalled = len(index.search(VECTORS[0], k=1000))
        held.set()
        assert (stalled, writing.result()) == (160, [20] * 20)


class Slow(Folder):
    """Holds each commit until `gate` is set."""

    gate = threading.Event()
    commits = 0

    def create(self, name, chunks):
        self.commits += 1
        self.gate.wait()
        return super().create(name, chunks)


def test_writes_that_arrive_together_share_a_commit_but_not_a_refusal(tmp_path):
    ne.Index.build(VECTORS[:1], path=tmp_path).close()
    store = Slow(tmp_path)
    with ne.Index.open(store) as index, ThreadPoolExecutor(9) as pool:
        first = pool.submit(index.delete, [0])
        until(lambda: store.commits)
        refused = pool.submit(index.set_metadata, [0], [{}])
        others = [pool.submit(index.upsert, VECTORS[n : n + 1], ids=[n]) for n in range(1, 8)]
        until(lambda: len(index._reader._queue) == 8)
        unacknowledged = index.search(VECTORS[0]).ids
        store.gate.set()
        assert (unacknowledged, first.result(), [other.result() for other in others]) == ([0], 1, [1] * 7)
        assert isinstance(refused.exception(), ne.NotFoundError)
        assert store.commits == 2
    assert list(contents(ne.Index.open(tmp_path))) == list(range(1, 8))


def test_writers_merges_and_a_follower_at_once(tmp_path):
    def write(lane):
        rng, points = random.Random(lane), {}
        for _ in range(60):
            ids = [3 * id + lane for id in rng.sample(range(150), rng.choice([1, 10, 90]))]
            if rng.random() < 0.3:
                assert index.delete(ids) == sum(points.pop(id, None) is not None for id in ids)
            else:
                rows = VECTORS[rng.sample(range(4000), len(ids))]
                index.upsert(rows, ids=ids)
                points |= {id: (row.tolist(), {}) for id, row in zip(ids, rows, strict=True)}
        return points

    with ne.Index.create(4, path=tmp_path) as index, ThreadPoolExecutor(3) as pool:
        follower, lanes = ne.Index.open(tmp_path, read_only=True), [pool.submit(write, lane) for lane in range(3)]
        while not all(lane.done() for lane in lanes):
            follower.refresh()
            contents(follower)
            follower.check()
            index.compact()
        expected = {id: point for lane in lanes for id, point in lane.result().items()}
        index.wait_for_merges()
        follower.refresh()
        assert contents(index) == contents(follower) == expected
        assert_tidy(tmp_path, index)


KILLED = """
import sys, nearenough as ne
from nearenough.indexer import merge_policy
merge_policy.FLUSH_POINTS = 20
index = ne.Index.open(sys.argv[1])
for turn in range(int(sys.argv[2]), 10**9):
    ids = ["turn", *(f"{turn}-{n}" for n in range(9))]
    index.upsert([[turn, n] for n in range(10)], ids=ids, metadata=[{"turn": turn}] * 10, replace={"turn": turn - 30})
    print(turn, flush=True)
"""


def test_a_writer_killed_at_random_moments_loses_no_acknowledged_write(tmp_path):
    ne.Index.create(2, path=tmp_path).close()
    rng, turn = random.Random(0), -1
    for _ in range(8):
        with subprocess.Popen([sys.executable, "-c", KILLED, tmp_path, str(turn + 1)], stdout=subprocess.PIPE) as child:
            lines = [child.stdout.readline() for _ in range(rng.randint(1, 30))]
            time.sleep(rng.random() * 0.03)
            child.kill()
            acknowledged = int(b"".join([*lines, child.stdout.read()]).split()[-1])
        with ne.Index.open(tmp_path) as index:
            turn = index.get(["turn"])[0].metadata["turn"]
            assert turn in (acknowledged, acknowledged + 1)
            assert set(contents(index)) == {
                "turn",
                *(f"{t}-{n}" for t in range(max(0, turn - 29), turn + 1) for n in range(9)),
            }
            index.check()
            index.wait_for_merges()
            assert_tidy(tmp_path, index)


COUNTING = """
import os, sys, threading, nearenough as ne
from nearenough.indexer import merge_policy
merge_policy.FLUSH_POINTS, merge_policy.FOLD_BYTES = 5, 0
index = ne.Index.open(sys.argv[1])
def count():
    while True:
        index.update_metadata(range(0, 100, 3), increment={"views": 1})
        os.write(1, b".")
for _ in range(2):
    threading.Thread(target=count).start()
for turn in range(10**9):
    index.upsert([[turn, 0, 0, 0]] * 10, ids=[f"{turn % 20}-{n}" for n in range(10)])
"""


def test_a_writer_killed_while_it_merges_loses_no_acknowledged_increment(tmp_path):
    ne.Index.build(VECTORS[:100], path=tmp_path, shards=2).close()
    rng, views = random.Random(0), 0
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-c", COUNTING, tmp_path], stdout=subprocess.PIPE) as child:
            first = child.stdout.read(rng.randint(10, 40))
            child.kill()
            acknowledged = views + len(first + child.stdout.read())
        with ne.Index.open(tmp_path) as index:
            [views] = {point.metadata["views"] for point in index.get(range(0, 100, 3))}
            assert acknowledged <= views <= acknowledged + 2  # each thread may have had one under way


class Unlocked(Folder):
    """As in an object store, nothing keeps a second writer out."""

    exclusive = False

    def _take_lock(self):
        self._lock = threading.Lock()
        self._lock.acquire()


@pytest.mark.parametrize("collected", [False, True])
def test_without_a_lock_the_older_writer_is_fenced_off(tmp_path, collected):
    old = ne.Index.build(VECTORS[:5], path=Unlocked(tmp_path))
    new = ne.Index.open(Unlocked(tmp_path))
    new.delete([0])
    if collected:  # the number that the old writer will try is free again
        new.compact()
        assert not any(name.endswith("2.commit") for name in files(tmp_path))
    for write in (lambda: old.delete([1]), lambda: old.upsert(VECTORS[:100], ids=range(100))):
        with pytest.raises(ne.ConflictError, match="taken over"):
            write()
    new.delete([2])
    with ne.Index.open(tmp_path, read_only=True) as reader:
        reader.check()
        assert list(contents(reader)) == [1, 3, 4]


def test_without_a_lock_the_older_catalog_is_fenced_off(tmp_path):
    with ne.Catalog(Unlocked(tmp_path)) as old, ne.Catalog(Unlocked(tmp_path)) as new:
        new.create("new", 2)
        with pytest.raises(ne.ConflictError, match="taken over"):
            old.create("old", 2)
    with ne.Catalog(tmp_path) as catalog:
        assert (catalog.names(), catalog.damaged(), len(list(tmp_path.glob("indexes/*")))) == (["new"], {}, 1)


def test_a_retried_put_recognises_its_first_attempt(tmp_path):
    class Repeating(Unlocked):
        def create(self, name, chunks):
            super().create(name, chunks)
            return super().create(name, chunks)

    with ne.Index.build(VECTORS[:5], path=Repeating(tmp_path)) as index:
        assert index.delete([0]) == 1
    assert (len(ne.Index.open(tmp_path)), len(list(tmp_path.glob("commits/*.commit")))) == (4, 2)


def test_a_file_system_without_hard_links_works(tmp_path, monkeypatch):
    def link(source, target):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)
    ne.Index.build(VECTORS[:5], path=tmp_path).delete([0])
    assert len(ne.Index.open(tmp_path)) == 4


def test_many_small_writes_do_not_pile_up_as_commits(tmp_path):
    with ne.Index.create(4, path=tmp_path) as index:
        for turn in range(300):
            index.upsert(VECTORS[turn : turn + 1], ids=["x"])
    assert len(files(tmp_path)) < 100
    assert contents(ne.Index.open(tmp_path)) == {"x": (VECTORS[299].tolist(), {})}
