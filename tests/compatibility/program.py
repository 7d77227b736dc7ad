"""A program written against the release 0.1.0, which uses all of the client: `python program.py URL FOLDER`."""

import sys
from pathlib import Path

import numpy as np

import nearenough as ne
from nearenough_client import Client

VECTORS = np.array([[0, 0], [3, 4], [6, 8], [6, 8.5], *([100 + 10 * n, 0] for n in range(16))], np.float32)
IDS = ["a", "b", "c", "雪", *range(16)]
METADATA = [{"n": n} for n in range(20)]


def raises(kind, call, *arguments, **options):
    try:
        call(*arguments, **options)
    except kind:
        return True
    return False


def read(index):
    info = index.info()
    assert (info.count, info.dimension, info.metric, info.method) == (20, 2, "l2", "auto")
    assert (info.head, info.rotation, info.epsilon, info.shards) == ("pca", "auto", None, 1)
    assert len(index.search([0, 0])) == 10
    answer = index.search([3, 3], k=2, epsilon=0, delta=1e-6, filter={"n": {"$gte": 1}}, include_vectors=True)
    assert (answer.ids, answer[0], answer[0].vector.tolist()) == (["b", "c"], ne.Hit("b", 1, {"n": 1}), [3, 4])
    assert (answer.guarantee.epsilon, answer.stats.points, answer.truncated) == (0, 19, False)
    assert index.search(id="c", k=1, recall=0.999).ids == ["雪"]
    assert [answer.ids for answer in index.search_many(VECTORS[:2], k=1, budget=1)] == [["a"], ["b"]]
    assert (index.decide([0, 1], 2).id, index.decide([0, -9], 2).found) == ("a", False)
    assert index.within([0, 0], 6).ids == ["a", "b"]
    assert index.within(id="b", radius=9, limit=1).truncated
    assert [({first, second}, distance) for first, second, distance in index.near_duplicates(1)] == [({"c", "雪"}, 0.5)]
    assert [{keeper, *others} for keeper, others in index.duplicate_groups(1)] == [{"c", "雪"}]
    audit = index.audit(sample=5)
    assert (audit.queries, audit.k, audit.epsilon, audit.delta, audit.recall) == (5, 10, 0.02, 0.01, 1)
    assert index.get(["b", "absent"]) == [ne.Point("b", VECTORS[1], {"n": 1})]
    assert ("a" in index, index.count(filter={"n": {"$in": [1, 2]}})) == (True, 2)
    page = index.list_points(limit=15)
    assert {point.id for point in [*page, *index.list_points(cursor=page.cursor)]} == set(IDS)
    assert raises(ne.NotFoundError, index.search, id="absent")


def write(index, folder):
    assert index.export(folder / "points.jsonl") == 20
    assert index.upsert([[1, 1]], ids=["d"], replace={"n": 0}) == 1
    assert index.set_metadata(["d"], [{"n": 50}]) == 1
    assert (index.delete(["b", "absent"]), index.delete(filter={"n": {"$lt": 4}})) == (1, 2)
    assert index.search([0, 0], k=1)[0].metadata == {"n": 50}
    assert index.import_file(folder / "points.jsonl") == 20
    index.compact()
    index.check()
    assert (len(index), index.info().deleted) == (21, 0)


def manage(client, folder):
    client.set_alias("live", "trees")
    assert (client.aliases(), len(client.open("live"))) == ({"live": "trees"}, 21)
    client.drop_alias("live")
    kept = client.take_snapshot("trees")
    assert (client.snapshots("trees"), kept.count) == ([kept], 21)
    client.download_snapshot("trees", kept.id, folder / "kept.tar")
    assert client.restore("copy", folder / "kept.tar", shards=2).info().shards == 2
    assert len(client.restore_snapshot("trees", kept.id, to="second")) == 21
    client.drop_snapshot("trees", kept.id)
    job = client.start_import("imported", folder / "points.jsonl", metric="l1")
    assert (job.wait()["imported"], client.job(job.id).state, client.jobs()[0].id) == (20, "succeeded", job.id)
    client.build("from-file", folder / "points.jsonl").save(folder / "saved")
    with ne.Index.open(folder / "saved") as saved:
        assert len(saved) == 20
    assert client.create("empty", 3, metric="cosine").metric == "cosine"
    assert client.create("empty", 3, metric="cosine", exist_ok=True).dimension == 3
    assert raises(ne.ConflictError, client.create, "empty", 3)
    client.drop("second")
    assert raises(ne.NotFoundError, client.open, "second")
    assert (sorted(client.list()), client.damaged()) == (["copy", "empty", "from-file", "imported", "trees"], {})
    assert (client.server()["read_only"], client.limits()["max_k"]) == (False, 10_000)


def main(url, folder):
    with Client(url, "secret") as client, Client(url, "wrong") as stranger:
        index = client.build("trees", VECTORS, ids=IDS, metadata=METADATA)
        read(index)
        write(index, folder)
        manage(client, folder)
        assert raises(ne.AccessError, stranger.list)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
    print(ne.__file__)
