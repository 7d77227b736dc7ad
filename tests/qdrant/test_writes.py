"""After each of a random run of writes, the points are those that the local mode of Qdrant's client has."""

import re
from pathlib import Path

import pytest
from qdrant_client import models

from tests.qdrant.twins import KEY, VECTORS, Twins


def write(twins, live):
    draw, filter = twins.random, models.Filter(**twins.filter(1))
    ids = draw.sample(live, min(len(live), 5))
    chosen = draw.choice([ids, filter])
    match draw.randrange(9) if ids else 0:
        case 0 | 1:
            mode = draw.choice(["upsert", "insert_only", "update_only"]) if ids else None
            condition = draw.choice([None, filter]) if ids else None
            points = [twins.point(id) for id in draw.sample(twins.ids, 15)]
            twins.agree("upsert", points, update_mode=mode, update_filter=condition)
        case 2:
            twins.agree("delete", chosen)
        case 3:
            twins.agree("set_payload", twins.members(2), chosen, key=draw.choice([None, twins.path()]))
        case 4:
            twins.agree("overwrite_payload", twins.members(3), chosen)
        case 5:
            twins.agree("delete_payload", [twins.path().replace("[1]", "[]"), "absent"], chosen)
        case 6:
            twins.agree("clear_payload", ids)
        case 7:
            vectors = [{name: twins.vector(name) for name in draw.sample(VECTORS, 2)} for _ in ids]
            points = [models.PointVectors(id=id, vector=own) for id, own in zip(ids, vectors, strict=True)]
            twins.agree("update_vectors", points, update_filter=draw.choice([None, filter]))
        case 8:
            twins.agree("delete_vectors", draw.sample(VECTORS, 3), chosen)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_writes(client, name, seed):
    twins = Twins(client, name, seed, count=40)
    for _ in range(60):
        points, _ = twins.agree("scroll", limit=100, with_vectors=True)
        write(twins, [point.id for point in points])


def test_the_uploader_and_columns(client, name):
    client.create_collection(name, models.VectorParams(size=2, distance="Dot"))
    client.upload_collection(name, [[row, 1] for row in range(200)], ids=range(200), wait=True)
    client.upsert(name, models.Batch(ids=[7, 500], vectors=[[900, 0], [800, 0]], payloads=[{"a": 1}, {}]))
    hits = client.query_points(name, [1, 0], limit=3).points
    assert [(hit.id, hit.score, hit.payload) for hit in hits] == [(7, 900, {"a": 1}), (500, 800, {}), (199, 199, {})]
    assert client.get_collection(name).points_count == 201


def test_the_manuals_example(url, capsys):
    [example] = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/qdrant.md").read_text(), re.DOTALL
    )
    exec(example.replace('"http://localhost:6333"', f"{url!r}, api_key={KEY!r}"), {})
    assert capsys.readouterr().out == example.rpartition("# ")[2]
