"""Actors that map a bucket's objects, each from the cache of its own node."""

import itertools
import os
import signal
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import nearenough as ne
from nearenough.cluster import Cluster, holder
from nearenough.cluster.messages import StoredSegment
from tests.behaviour.samples import EXACT, cloud
from tests.cluster.nodes import all_ready, mapped_files
from tests.cluster.object_store import flip_a_byte
from tests.cluster.store_proxy import forward, hang_up
from tests.serving import wait_for

VECTORS = cloud(2100, 128)  # over a MiB, since smaller files are read and not mapped


@pytest.fixture
def store(place, tmp_path, monkeypatch):
    """Its cache is a new folder in the home of each machine."""
    monkeypatch.setenv("HOME", str(tmp_path))
    return place.store(cache=f"~/{tmp_path.name}")


@pytest.fixture(scope="module")
def pair(nodes):
    """Two replicas, which are on two nodes."""
    with Cluster(nodes.address, replicas=2, patience=60) as cluster:
        yield cluster


def vectors_are_sound(index):
    """Asks twice, since the replicas take turns."""
    return [np.array_equal([point.vector for point in index.get(range(len(VECTORS)))], VECTORS) for _ in range(2)]


@pytest.mark.parametrize("work", [ne.Index.check, ne.Index.compact])
def test_the_copy_of_every_replica_is_mended(nodes, pair, place, store, tmp_path, work):
    with ne.Index.build(VECTORS, path=pair.at(store)) as index:
        index.upsert(VECTORS[:1], ids=["more"])
        stored = bytes(place.objects.get(place.names("space.vectors.npy")[0]).bytes())
        for actor in all_ready(pair):
            copies = (nodes.home_of(actor.process) / tmp_path.name).glob("copies/*")
            [copy] = [it for it in copies if str(it) in mapped_files(actor.process) and it.read_bytes() == stored]
            flip_a_byte(copy)
        assert vectors_are_sound(index) == [False, False]
        work(index)
        assert vectors_are_sound(index) == [True, True]


@pytest.mark.parametrize("replica", [0, 1])
def test_a_replica_that_cannot_fetch_is_passed_over_until_it_can(nodes, pair, place, store, tmp_path, caplog, replica):
    ne.Index.build(VECTORS, path=place.direct()).close()
    ne.Index.build(VECTORS, path=pair.at(tmp_path / "start")).close()  # starts the actors
    (obstacle := nodes.home_of(all_ready(pair)[replica].process) / tmp_path.name).write_text("a file")
    with ne.Index.open(pair.at(store)) as index:
        assert vectors_are_sound(index) == [True, True]
        wait_for(lambda: [actor.ready for actor in pair.status()] == [replica != 0, replica != 1], "the verdict")
        wait_for(lambda: "NEARENOUGH_CACHE" in caplog.text, "the cause")
        obstacle.unlink()
        all_ready(pair)


def test_saving_to_the_same_name_on_another_endpoint_makes_a_copy(pair, place, store):
    with ne.Index.build(VECTORS, path=pair.at(store)) as index:
        index.save(store)  # onto itself: nothing to do
        with pytest.raises(ne.ConflictError, match="already an index"):
            index.save(place.direct())  # here the other endpoint leads to the same objects, which shows the attempt


def test_an_actor_that_restarts_during_an_outage_serves_again_after_it(nodes, place, store, tmp_path):
    def nearest():
        with suppress(ne.UnavailableError):
            return index.search(VECTORS[7], k=1, **EXACT).ids

    with Cluster(nodes.address, patience=0.5) as cluster, ne.Index.build(VECTORS, path=cluster.at(store)) as index:
        [actor] = all_ready(cluster)
        place.proxy.rule = hang_up
        assert wait_for(nearest) == [7]
        for copy in (nodes.home_of(actor.process) / tmp_path.name).glob("copies/*"):
            copy.unlink()
        place.proxy.seen.clear()
        os.kill(actor.process, signal.SIGKILL)
        wait_for(lambda: len(place.proxy.seen) > 4, "a second try to fetch")
        assert (nearest(), cluster.ready) == (None, False)
        place.proxy.rule = forward
        assert wait_for(nearest) == [7]


def test_a_long_download_that_an_outage_ends_is_soon_tried_again(place, monkeypatch):
    with ne.Index.build(VECTORS, path=place.direct()) as index:
        view = index._view()
    segment = StoredSegment(1, place.store(), view.schema, view.indexed[0].segment.identity)
    monkeypatch.setattr(holder, "time", SimpleNamespace(monotonic=itertools.count(step=3600).__next__))
    place.proxy.rule = hang_up
    holding = holder.Holding(segment)
    try:
        assert isinstance(wait_for(lambda: holding.failure), ne.UnavailableError)
        place.proxy.rule = forward
        assert len(wait_for(lambda: holding.mapped)) == len(VECTORS)
    finally:
        holding.dropped.set()
