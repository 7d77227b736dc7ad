"""The state machine of an index with every kind of field, in a bucket and in actors."""

import os
import signal

import pytest

from nearenough.cluster import Cluster
from tests.cluster.nodes import all_ready
from tests.indexer.history import History, merge_eagerly


@pytest.fixture(autouse=True)
def eager_merges(monkeypatch, caplog):
    merge_eagerly(monkeypatch.setattr)
    yield
    assert not [record for record in caplog.get_records("call") if "a merge in" in record.getMessage()]


@pytest.mark.parametrize("seed", [3, 4])
def test_in_a_bucket(s3, tmp_path, seed):
    with History(seed, lambda number, who: s3.bucket(f"history/{seed}/{number}", tmp_path / who), tmp_path) as history:
        history.run(40)


@pytest.mark.parametrize("seed", [5, 7])
def test_in_actors(cluster, tmp_path, seed):
    def place(number, who):
        return cluster.at(tmp_path / str(number)) if who == "writer" else tmp_path / str(number)

    with History(seed, place, tmp_path) as history:
        history.run(40)


def test_in_actors_that_are_killed(nodes, tmp_path):
    with (
        Cluster(nodes.address, actors=2, patience=60) as cluster,
        History(1, lambda number, _: cluster.at(tmp_path / str(number)), tmp_path) as history,
    ):
        for _ in range(2):
            history.run(12)
            history.fill()
            os.kill(victim := all_ready(cluster)[0].process, signal.SIGKILL)
            history.ask()
            all_ready(cluster, without=[victim])
