"""An index with every kind of field, some of which each point lacks."""

import json

import numpy as np

FIELDS = {
    "": {"dimension": 2, "metric": "l1"},
    "title": {"dimension": 3, "metric": "cosine", "head": "jl"},
    "patches": {"kind": "multi", "dimension": 2, "metric": "cosine"},
    "terms": {"kind": "sparse", "idf": True},
    "body": {"kind": "text", "language": "english", "k1": 1.5},
}


def shop(index, count):
    random = np.random.default_rng(0)
    draws = {
        "": lambda row: random.normal(size=2),
        "title": lambda row: random.normal(size=3),
        "patches": lambda row: random.normal(size=(1 + row % 3, 2)),
        "terms": lambda row: {"indices": [2**32 - 1, row][: row % 3], "values": random.normal(size=row % 3)},
    }
    values = {
        name: [None if row % period == 0 else draw(row) for row in range(1, count + 1)]
        for period, (name, draw) in enumerate(draws.items(), 2)
    }
    ids = [row if row % 7 else f"p{row}" for row in range(1, count + 1)]
    index.upsert(values, ids=ids, metadata=[{"title": "Oaks", "body": f"{id} trees", "vectors": None} for id in ids])
    return index


def contents(index):
    """The fields and the points, to the last bit."""
    points = index.get(point.id for point in index.list_points(limit=max(1, len(index))))
    return index.info().fields, {json.dumps(point.to_dict(), sort_keys=True) for point in points}
