"""How a graph comes to a segment, and stays with it. `tests/fields/dense` tests the graph itself."""

import io
import threading

import numpy as np
import pytest

import nearenough as ne
from nearenough.errors import CancelledError
from nearenough.fields.dense.space import Space
from nearenough.indexer import merge_policy
from tests.indexer.disk import assert_tidy, contents, files

VECTORS = np.random.default_rng(0).normal(size=(900, 40)).astype(np.float32)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr("nearenough.fields.dense.graph.building.MIN_POINTS", 200)
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 20)


@pytest.fixture
def held(monkeypatch):
    """Holds the graphs of background merges, until `held.gate.set()`."""
    real, begun = Space.build_graph, threading.Event()
    begun.gate = threading.Event()

    def gated(*arguments):
        if threading.current_thread().name == "nearenough-merge":
            begun.set()
            begun.gate.wait()
        return real(*arguments)

    monkeypatch.setattr(Space, "build_graph", gated)
    yield begun
    begun.gate.set()


def graphs(index):
    """For each large segment, whether it has one."""
    return [leaf.segment.fields[0].has_graph for leaf in index._view().indexed if len(leaf.segment) >= 200]


@pytest.mark.parametrize("stored", [False, True])
def test_a_build_returns_with_the_graphs_and_copies_keep_them(tmp_path, stored):
    with ne.Index.build(VECTORS[:600], method="graph", shards=2, path=tmp_path / "a" if stored else None) as index:
        assert (graphs(index), index.info().method, index.info().format) == ([True, True], "graph", 2)
        index.save(tmp_path / "b")
        index.snapshot(archive := io.BytesIO())
    assert graphs(ne.Index.open(tmp_path / "b", read_only=True)) == [True, True]
    assert graphs(ne.Index.restore(io.BytesIO(archive.getvalue()))) == [True, True]
    resharded = ne.Index.restore(io.BytesIO(archive.getvalue()), shards=1)
    resharded.wait_for_merges()
    assert graphs(resharded) == [True]


def test_compact_adds_a_graph_beside_the_files_and_takes_it_away(tmp_path):
    with ne.Index.build(VECTORS[:300], path=tmp_path) as index:
        follower, before = ne.Index.open(tmp_path, read_only=True), set(files(tmp_path / "segments"))
        index.compact(method="graph")
        follower.refresh()
        assert (graphs(index), graphs(follower), follower.info().method) == ([True], [True], "graph")
        assert before < set(files(tmp_path / "segments"))
        index.compact(method="grid")
        assert (graphs(index), index.info().method, index.info().format) == ([False], "grid", 1)
        assert_tidy(tmp_path, index)


def test_an_index_with_hash_tables_can_trade_them_for_a_graph(tmp_path):
    with ne.Index.build(VECTORS[:300], method="lsh", epsilon=1, path=tmp_path) as index:
        index.compact(method="graph")
        assert (graphs(index), index.info().epsilon) == ([True], None)
        assert not any("lsh" in name for name in files(tmp_path))


def test_a_graph_that_is_cancelled_leaves_nothing(tmp_path):
    def stop(stage, done, total):
        if stage == "linking" and done:
            raise CancelledError

    with pytest.raises(CancelledError):
        ne.Index.build(VECTORS[:300], method="graph", path=tmp_path / "a", progress=stop)
    assert not (tmp_path / "a").exists()
    with ne.Index.build(VECTORS[:300], path=tmp_path / "a") as index:
        index.delete([0])
        with pytest.raises(CancelledError):
            index.compact(method="graph", progress=stop)
        assert (index.info().method, index.info().deleted) == ("auto", 1)
        assert_tidy(tmp_path / "a", index)


def test_writers_do_not_wait_for_a_graph_and_lose_nothing_to_it(tmp_path, held):
    with ne.Index.create(40, method="graph", path=tmp_path) as index:
        index.upsert(VECTORS[:300], ids=range(300))
        held.wait()
        for first in range(300, 480, 10):  # beyond the backlog at which writers wait for a flush
            index.upsert(VECTORS[first : first + 10], ids=range(first, first + 10))
        index.delete([1])
        index.update_metadata([2], set={"a": 1})
        expected = contents(index)
        assert (graphs(index), index.search(VECTORS[2], k=1).ids) == ([False], [2])
        held.gate.set()
        index.wait_for_merges()
        assert graphs(index) == [True]
        assert contents(index) == contents(ne.Index.open(tmp_path, read_only=True)) == expected
        assert_tidy(tmp_path, index)


def test_a_graph_serves_until_its_successor_is_ready(held):
    with ne.Index.build(VECTORS[:300], method="graph") as index:
        index.upsert(VECTORS[300:], ids=range(300, 900))
        index.upsert(VECTORS[:300], ids=range(900, 1200))
        held.wait()
        assert True in graphs(index)
        held.gate.set()
        index.wait_for_merges()
        assert graphs(index) == [True]


@pytest.mark.parametrize("metric", ["l1", "hamming"])
def test_other_metrics_are_refused(metric):
    with pytest.raises(ne.InputError, match="l2, cosine and dot"):
        ne.Index.create(4, metric=metric, method="graph")
    with pytest.raises(ne.InputError, match="l2, cosine and dot"):
        ne.Index.create(4, metric=metric).compact(method="graph")
    with pytest.raises(ne.InputError, match="auto, grid, graph"):
        ne.Index.create(4, metric=metric).compact(method="lsh")
