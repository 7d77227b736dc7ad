"""Actors, nodes and the front end are killed while writes and searches go on."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

import nearenough as ne
from nearenough.cluster import Cluster
from nearenough_client import Client
from tests import oracle
from tests.behaviour.samples import EXACT, cloud
from tests.cluster.nodes import all_ready, is_running, mapped_files
from tests.serving import server_process, wait_for

BASE = cloud(20_000, 40)  # so many that the masks are kept in the actors
NEAREST = [id for id in np.argsort(oracle.distances(BASE, BASE[0])).tolist() if id % 2][:30]
BATCH = 700  # points; every third batch starts a merge


def build(make, **options):
    return make(BASE, metadata=[{"odd": n % 2} for n in range(len(BASE))], shards=2, **options)


def nearest(index):
    """It needs both shards, and no batch comes near it."""
    return index.search(BASE[0], k=30, filter={"odd": 1}, **EXACT).ids


def batch(number):
    return 1000 + cloud(BATCH, 40, number), [f"{number}-{row}" for row in range(BATCH)]


class Traffic:
    """One thread writes batches, each of which spans the shards, and one searches."""

    def __init__(self, index):
        self.index, self.written, self.acknowledged, self.answered, self.refused = index, 0, [], 0, 0
        self._ending = threading.Event()

    @contextmanager
    def running(self):
        with ThreadPoolExecutor(2) as pool:
            self._threads = [pool.submit(self._write), pool.submit(self._search)]
            try:
                self.advance()
                yield self
            finally:
                self._ending.set()
        for thread in self._threads:
            thread.result()

    def advance(self):
        writes, answers = len(self.acknowledged) + 4, self.answered + 10

        def advanced():
            for thread in self._threads:
                assert not thread.done(), thread.result()
            return len(self.acknowledged) >= writes and self.answered >= answers

        wait_for(advanced, "writes and answers")

    def verify(self, index):
        """Each acknowledged batch is there, and each other one whole or not at all."""
        assert nearest(index) == NEAREST
        stored = 0
        for number in range(self.written):
            vectors, ids = batch(number)
            if (points := index.get(ids)) or number in self.acknowledged:
                assert np.array_equal([point.vector for point in points], vectors)
                stored += BATCH
        assert len(index) == len(BASE) + stored
        assert len(index.within(np.full(40, 1000), 500, delta=0)) == stored

    def _write(self):
        while not self._ending.wait(0.2):
            vectors, ids = batch(number := self.written)
            self.written += 1
            try:
                self.index.upsert(vectors, ids=ids)
                self.acknowledged.append(number)
            except ne.UnavailableError:
                pass

    def _search(self):
        while not self._ending.wait(0.02):
            try:
                assert nearest(self.index) == NEAREST
                self.answered += 1
            except ne.UnavailableError:
                self.refused += 1


def assert_no_stray_files(index, folder):
    index.compact()
    index.check()
    assert len({file.name.partition(".")[0] for file in (folder / "segments").iterdir()}) == 2


def test_a_killed_actor_restarts_from_storage_while_searches_wait(nodes, tmp_path):
    with Cluster(nodes.address, patience=100) as cluster, build(ne.Index.build, path=cluster.at(tmp_path)) as index:
        with Traffic(index).running() as traffic:
            for shard in (0, 1):
                os.kill(victim := cluster.status()[shard].process, signal.SIGKILL)
                all_ready(cluster, without=[victim])
                traffic.advance()
        assert (traffic.refused, len(traffic.acknowledged)) == (0, traffic.written)
        traffic.verify(index)
        assert_no_stray_files(index, tmp_path)


def test_a_build_starts_over_when_its_actor_is_killed(nodes, tmp_path):
    victims = []

    def kill_once(stage, done, total):
        if not victims and list(tmp_path.glob(".scratch/*/*")):  # the actor is receiving its vectors
            victims.append(cluster.status()[0].process)
            os.kill(victims[0], signal.SIGKILL)

    vectors = cloud(200_000, 40)
    with (
        Cluster(nodes.address, patience=100) as cluster,
        ne.Index.build(vectors, path=cluster.at(tmp_path), progress=kill_once) as index,
    ):
        all_ready(cluster, without=[victims[0]])
        assert np.array_equal([point.vector for point in index.get(range(0, 200_000, 50))], vectors[::50])
        assert len({file.name.partition(".")[0] for file in tmp_path.glob("segments/*")}) == 1


def test_replicas_keep_reads_going_when_an_actor_and_then_a_node_dies(nodes, tmp_path):
    """With no patience, a search that had to wait for a restart would be refused."""
    with (
        Cluster(nodes.address, replicas=2, patience=0) as cluster,
        build(ne.Index.build, path=cluster.at(tmp_path)) as index,
    ):
        actors = all_ready(cluster)
        assert len({(actor.shard, nodes.worker_of(actor.process)) for actor in actors}) == 4
        with Traffic(index).running() as traffic:
            os.kill(actors[0].process, signal.SIGKILL)
            actors = all_ready(cluster, without=[actors[0].process])
            nodes.kill(nodes.worker_of(actors[1].process))
            try:
                traffic.advance()
                all_ready(cluster, without=[actor.process for actor in actors if not is_running(actor.process)])
            finally:
                nodes.add_worker()
        assert traffic.refused == 0
        traffic.verify(index)


def test_without_replicas_the_shard_of_a_dead_node_moves_to_another(nodes, tmp_path):
    with Cluster(nodes.address, patience=0.5) as cluster, build(ne.Index.build, path=cluster.at(tmp_path)) as index:
        victim = all_ready(cluster)[0].process
        with Traffic(index).running() as traffic:
            nodes.kill(nodes.worker_of(victim))
            try:
                all_ready(cluster, without=[victim])
                traffic.advance()
            finally:
                nodes.add_worker()
        assert traffic.refused > 0
        traffic.verify(index)


def test_a_search_whose_segments_are_collected_and_whose_actor_is_new_is_refused(nodes, tmp_path):
    with Cluster(nodes.address, actors=1, patience=0.5) as cluster:
        with build(ne.Index.build, path=cluster.at(tmp_path)) as writer:
            reader = ne.Index.open(cluster.at(tmp_path), read_only=True)
            writer.delete(range(0, 100, 2))
            writer.compact()
        os.kill(victim := cluster.status()[0].process, signal.SIGKILL)
        all_ready(cluster, without=[victim])
        with pytest.raises(ne.UnavailableError, match="is missing"):
            nearest(reader)
        reader.refresh()
        assert nearest(reader) == NEAREST


@contextmanager
def serving(nodes, data, **settings):
    """A front end in a process of its own."""
    with server_process(data, ray=nodes.address, **settings) as server, Client(server.url, retries=0) as client:
        yield server, client


def holders(nodes, folder):
    return [process for process in nodes.actors() if str(folder) in mapped_files(process)]


def test_a_silent_actor_gives_503_and_a_killed_front_end_loses_nothing(nodes, tmp_path):
    with serving(nodes, tmp_path, shard_seconds=0.5) as (server, client):
        index = build(lambda *vectors, **options: client.build("a", *vectors, **options))
        actors = holders(nodes, tmp_path)
        assert len(actors) == 2
        os.kill(actors[0], signal.SIGSTOP)  # as behind a broken network: no connection closes
        try:
            response = httpx.post(f"{server.url}/v1/indexes/a/query", json={"vector": BASE[0].tolist()}, timeout=100)
            assert (response.status_code, response.json()["error"]) == (503, "UnavailableError")
            assert [httpx.get(f"{server.url}/{path}").status_code for path in ("readyz", "healthz")] == [503, 200]
            assert index.upsert([np.full(40, -1000)], ids=["x"]) == index.delete(["x"]) == 1
            assert 'nearenough_actors{state="down"} 1.0' in httpx.get(f"{server.url}/metrics").text
        finally:
            os.kill(actors[0], signal.SIGCONT)
        wait_for(lambda: httpx.get(f"{server.url}/readyz").is_success, "readiness")

        with Traffic(index).running() as traffic:
            wait_for(lambda: list(tmp_path.glob("indexes/*/.scratch/*/")), "a merge")
            server.kill()
    wait_for(lambda: not any(map(is_running, actors)), "the end of the actors")
    with serving(nodes, tmp_path, shard_seconds=60) as (server, client):
        traffic.verify(index := client.open("a"))
        assert_no_stray_files(index, *tmp_path.glob("indexes/*"))
        assert server.stop() == 0


def test_actors_hold_a_buckets_segments_and_the_front_end_fetches_none(nodes, s3, tmp_path):
    def cached(cache):
        return sum(file.stat().st_size for file in cache.glob("copies/*"))

    with Cluster(nodes.address, patience=100) as cluster:
        place = cluster.at(s3.bucket("a", tmp_path / "first"))
        with build(ne.Index.build, path=place) as index, Traffic(index).running() as traffic:
            os.kill(victim := cluster.status()[0].process, signal.SIGKILL)
            all_ready(cluster, without=[victim])
            traffic.advance()
    # A server whose disk is empty. Each machine has its own cache, and the actors' is the nodes' own.
    with Cluster(nodes.address, patience=100) as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path / "front"))
        with ne.Index.open(cluster.at(s3.bucket("a", None))) as index:
            traffic.verify(index)
            index.compact()
            index.check()
            index.snapshot(tmp_path / "a.tar")
            assert 0 < cached(tmp_path / "front/nearenough/objects") < index.info().disk_bytes / 5
    traffic.verify(ne.Index.restore(tmp_path / "a.tar", shards=1))


def test_an_actor_whose_start_raised_is_made_again(nodes, tmp_path, monkeypatch, caplog):
    import ray

    from nearenough.cluster import actors
    from nearenough.cluster.holder import Holder

    class Shard:
        def __init__(self):
            (tmp_path / "mended").read_text()
            self.holder = Holder()

        def call(self, message):
            return self.holder.answer(message)

        beat = call

    monkeypatch.setattr(actors, "NearEnoughShard", ray.remote(**actors._OPTIONS)(Shard))
    with Cluster(nodes.address, actors=1) as cluster, ThreadPoolExecutor(1) as pool:
        building = pool.submit(ne.Index.build, BASE[:100], path=cluster.at(tmp_path / "index"))
        wait_for(lambda: "FileNotFoundError" in caplog.text, "the start to fail")
        (tmp_path / "mended").touch()
        with building.result() as index:
            assert index.search(BASE[7], k=1).ids == [7]
