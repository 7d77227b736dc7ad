"""An index in actors against the same points on one machine, and against brute force."""

import io
import os
import threading

import numpy as np
import pytest

import nearenough as ne
from nearenough.cluster import Cluster
from nearenough.fields.dense.graph.building import MIN_POINTS
from tests import oracle
from tests.behaviour.samples import EXACT, StopError, cloud, contents
from tests.cluster.nodes import mapped_files
from tests.serving import wait_for


def hits(answer):
    return [(hit.id, hit.distance, hit.metadata, hit.vector.tolist()) for hit in answer]


def points(count, metric="l2", seed=0):
    if metric == "hamming":  # which gives many ties, whose order must agree too
        return np.random.default_rng(seed).random((count, 48)) < 0.5
    return cloud(count, 48, seed)


def filled(metric, **options):
    """Two segments a shard, masks over them, and recent points."""
    metadata = [{"n": n % 7} for n in range(3000)]
    index = ne.Index.build(points(3000, metric), metadata=metadata, metric=metric, **options)
    index.upsert(points(13_000, metric, 1), ids=[f"p{n}" for n in range(13_000)])
    index.upsert(points(40, metric, 2), ids=range(2980, 3020))
    index.delete(range(0, 3000, 11))
    index.set_metadata([1, 2, "p3"], [{"n": 0}] * 3)
    return index


def segment_files(folder):
    return sorted(file.name for file in (folder / "segments").iterdir())


def processes(cluster):
    return [actor.process for actor in cluster.status()]


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1", "hamming"])
def test_exact_answers_are_those_of_one_machine(cluster, tmp_path, metric):
    queries = points(12, metric, 3)
    with filled(metric) as one, filled(metric, shards=3, path=cluster.at(tmp_path)) as spread:
        for filter in (None, {"n": {"$lt": 3}}, {"n": 99}):
            options = {"k": 25, "filter": filter, "include_vectors": True, **EXACT}
            got, expected = (index.search_many(queries, **options) for index in (spread, one))
            assert list(map(hits, got)) == list(map(hits, expected))
            assert {answer.guarantee.kind for answer in got} == {"exact"}
            assert [answer.stats.points for answer in got] == [one.count(filter=filter)] * len(queries)
            assert hits(spread.search(id="p5", **options)) == hits(one.search(id="p5", **options))
        nearest = one.search(queries[0], k=40, **EXACT).distances
        for limit in (None, 7):
            options = {"delta": 0, "limit": limit, "include_vectors": True}
            got, expected = (index.within(queries[0], nearest[-1], **options) for index in (spread, one))
            assert (hits(got), got.truncated) == (hits(expected), limit is not None)
        assert spread.decide(queries[0], nearest[0], **EXACT).distance == nearest[0]
        assert not spread.decide(queries[0], nearest[0] - 0.001, **EXACT)


def test_duplicates_are_found_across_shards(cluster, tmp_path):
    vectors = points(1500)
    vectors[1000:] = vectors[:500] + 0.001
    with ne.Index.build(vectors, shards=5, path=cluster.at(tmp_path)) as index:
        expected = [[n, n + 1000] for n in range(500)]
        assert sorted(sorted(pair[:2]) for pair in index.near_duplicates(0.1, delta=0)) == expected
        assert sorted(sorted([it.keeper, *it.duplicates]) for it in index.duplicate_groups(0.1, delta=0)) == expected


def test_the_shards_together_keep_one_promise(cluster, tmp_path):
    """At delta = 0.01, more than 10 of 200 answers break it with a probability below 1e-5."""
    vectors, queries = points(20_000), points(200, seed=1)
    with ne.Index.build(vectors, shards=3, path=cluster.at(tmp_path), seed=1) as index:
        answers = index.search_many(queries)
        truths = [np.sort(oracle.distances(vectors, query)) for query in queries]
        assert (
            sum(not oracle.keeps_promise(a.distances, true, 0.02) for a, true in zip(answers, truths, strict=True))
            <= 10
        )
        assert {(answer.guarantee.kind, answer.guarantee.delta) for answer in answers} == {("probable", 0.01)}
        overclaimed = [
            np.sum(true < answer.guarantee.clear_radius * (1 - 1e-6)) > len(answer)
            for answer, true in zip(answers, truths, strict=True)
        ]
        assert sum(overclaimed) <= 10
        assert index.audit(sample=20).queries == 20


def test_large_masks_are_not_mixed_up(cluster, tmp_path):
    """They are kept in the actors, under a token for each."""
    vectors, query = cloud(30_000, 4), np.zeros(4)
    order = np.argsort(oracle.distances(vectors, query)).tolist()
    with ne.Index.build(vectors, metadata=[{"n": n % 3} for n in range(30_000)], path=cluster.at(tmp_path)) as index:
        for _ in range(10):
            for n in (0, 1, 2, 0):
                assert index.search(query, filter={"n": n}, **EXACT).ids == [id for id in order if id % 3 == n][:10]
            index.delete([order.pop(0)])
            assert index.search(query, **EXACT).ids == index.search(query, **EXACT).ids == order[:10]


@pytest.mark.parametrize(("shards", "in_actors"), [(None, True), (2, True), (7, True), (1, False), (None, False)])
def test_a_snapshot_restores_to_any_number_of_shards(cluster, tmp_path, shards, in_actors):
    with ne.Index.build(points(900), shards=3, path=cluster.at(tmp_path / "a")) as index:
        index.upsert(points(5, seed=1), ids=[1, "b", "c", "d", "e"], metadata=[{"new": True}] * 5)
        index.delete([7, 8])
        index.snapshot(archive := io.BytesIO())
        archive.seek(0)
        path = cluster.at(tmp_path / "b") if in_actors else None
        with ne.Index.restore(archive, shards=shards, path=path) as restored:
            assert restored.info().shards == (shards or 3)
            assert contents(restored) == contents(index)
            assert restored.search(id=1, **EXACT).ids == index.search(id=1, **EXACT).ids


def test_the_same_folder_opens_with_and_without_a_cluster(cluster, tmp_path):
    ne.Index.build(points(600), shards=2, path=tmp_path).close()
    with ne.Index.open(cluster.at(tmp_path)) as index:
        index.delete([0])
        index.compact()
        expected = contents(index)
    with ne.Index.open(tmp_path) as index:
        index.check()
        assert contents(index) == expected
        assert len(expected) == 599


def test_each_actor_maps_one_shard_and_the_front_end_none(cluster, tmp_path):
    with ne.Index.build(points(30_000), shards=3, path=cluster.at(tmp_path)) as index:
        index.delete([0, 1, 2, 3])
        index.compact()
        index.search(id=5, include_vectors=True).to_dict()
        index.check()
        files = [name for name in segment_files(tmp_path) if name.endswith(".space.vectors.npy")]
        mapped = [[name for name in files if name in mapped_files(process)] for process in processes(cluster)]
        assert sorted(mapped) == [[name] for name in files]
        assert not [
            line for line in mapped_files(os.getpid()).splitlines() if str(tmp_path) in line and ".space." in line
        ]
    wait_for(lambda: not any(str(tmp_path) in mapped_files(process) for process in processes(cluster)), "unmapping")


def test_an_answer_outlives_the_segments_that_a_merge_collects(cluster, tmp_path):
    vectors = points(600)
    with ne.Index.build(vectors, shards=3, path=cluster.at(tmp_path)) as writer:
        reader, before = ne.Index.open(cluster.at(tmp_path), read_only=True), segment_files(tmp_path)
        answer = writer.search(vectors[5], include_vectors=True, **EXACT)
        writer.delete(range(300))
        writer.compact()
        assert not set(before) & set(segment_files(tmp_path))
        threading.Event().wait(1.2)  # two heartbeats, each of which drops what nobody holds
        assert np.array_equal([hit.vector for hit in answer], vectors[answer.ids])
        assert reader.search(vectors[5], **EXACT).ids == answer.ids
        reader.refresh()
        assert min(reader.search(vectors[5], **EXACT).ids) >= 300


def test_a_build_that_is_stopped_or_refused_leaves_nothing(cluster, tmp_path):
    def stop_when_under_way(stage, done, total):
        if done:
            raise StopError

    with pytest.raises(StopError):
        ne.Index.build(points(60_000), shards=6, path=cluster.at(tmp_path / "a"), progress=stop_when_under_way)
    with pytest.raises(ne.LimitError, match="table"):
        ne.Index.build(cloud(5000, 8), shards=2, method="table", epsilon=0.001, path=cluster.at(tmp_path / "b"))
    assert list(tmp_path.iterdir()) == []


def flip(file):
    with file.open("r+b") as opened:
        opened.seek(-1, os.SEEK_END)
        last = opened.read(1)[0]
        opened.seek(-1, os.SEEK_END)
        opened.write(bytes([last ^ 1]))


def test_damage_that_only_an_actor_can_see_is_named(cluster, tmp_path):
    ne.Index.build(points(900), shards=3, path=cluster.at(tmp_path)).close()
    flip(vectors := next(tmp_path.glob("segments/*.space.vectors.npy")))
    with ne.Index.open(cluster.at(tmp_path)) as index:
        index.delete(range(20))
        for work in (index.check, index.compact, lambda: index.snapshot(io.BytesIO())):
            with pytest.raises(ne.DamagedError, match=vectors.name):
                work()
    for harm in (flip, os.unlink):
        harm(sketch := next(tmp_path.glob("segments/*.space.fine.npy")))
        with pytest.raises(ne.DamagedError, match=sketch.name):
            ne.Index.open(cluster.at(tmp_path))


def test_a_closed_cluster_says_so(nodes, cluster, tmp_path):
    with Cluster(nodes.address) as own:
        index = ne.Index.build(points(100), path=own.at(tmp_path))
    with index, pytest.raises(ne.ClosedError, match="cluster is closed"):
        index.search(id=1)


@pytest.mark.parametrize(
    "options", [{"replicas": 0}, {"actors": 0}, {"patience": -1}, {"address": ""}, {"address": "ray://127.0.0.1:1"}]
)
def test_bad_options_are_refused(nodes, options):
    with pytest.raises(ne.InputError, match=next(iter(options))):
        Cluster(**{"address": nodes.address} | options)


def test_actors_build_graphs_beside_segments_that_stay_in_service(cluster, tmp_path):
    count = 2 * MIN_POINTS + 1000
    with ne.Index.build(points(count), shards=2, path=cluster.at(tmp_path)) as index:
        before, stages = segment_files(tmp_path), set()
        index.update_metadata([5], set={"n": 1})
        index.compact(method="graph", progress=lambda stage, done, total: stages.add(stage))
        added = set(segment_files(tmp_path)) - set(before)
        assert "linking" in stages
        assert set(before) < set(segment_files(tmp_path))
        assert len({name.split(".")[0] for name in added if ".graph_" in name}) == 2
        assert index.search(points(count)[0], k=1, filter={"n": 1}).ids == [5]
        index.check()
        index.snapshot(archive := io.BytesIO())
    copy = ne.Index.restore(io.BytesIO(archive.getvalue()))
    assert [leaf.segment.fields[0].has_graph for leaf in copy._view().leaves] == [True, True]
