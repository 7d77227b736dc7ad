"""An index with every kind of field, in several segments, with deletes and patches; and oracles of its searches."""

import numpy as np

import nearenough as ne
from tests import oracle

EXACT = {"epsilon": 0, "delta": 0}
WORDS = [f"w{number}" for number in range(30)]
POINTS = 700


class Shop:
    """Each fifth point lacks "image". `metadata` has the live points."""

    def __init__(self, metric="cosine"):
        random = np.random.default_rng(0)
        self.metric = metric
        self.vectors, self.images = random.normal(size=(POINTS, 8)), random.normal(size=(POINTS, 5))
        self.patches = [random.normal(size=(random.integers(1, 4), 3)) for _ in range(POINTS)]
        self.terms = [
            {"indices": sorted(random.choice(40, 4, replace=False).tolist()), "values": random.random(4).tolist()}
            for _ in range(POINTS)
        ]
        self.metadata = {
            id: {
                "body": " ".join(random.choice(WORDS, random.integers(2, 12))),
                "maker": int(random.zipf(1.5) % 60),
                "tags": random.choice(WORDS[:12], random.integers(0, 3)).tolist(),
                "even": id % 2 == 0,
            }
            for id in range(POINTS)
        }
        fields = {
            "image": {"dimension": 5, "metric": "l2"},
            "patches": {"kind": "multi", "dimension": 3},
            "terms": {"kind": "sparse"},
            "body": {"kind": "text"},
        }
        self.index = ne.Index.create(8, metric=metric, fields=fields, shards=2, seed=0)
        self._add(range(600))
        self.index.compact()
        self._add(range(600, POINTS))
        self.index.delete(gone := list(range(3, POINTS, 17)))
        for id in gone:
            del self.metadata[id]
        self.index.update_metadata(moved := list(self.metadata)[::9], set={"maker": 1})
        for id in moved:
            self.metadata[id]["maker"] = 1

    def _add(self, ids):
        values = {
            "": self.vectors[ids],
            "image": [self.images[id] if id % 5 else None for id in ids],
            "patches": [self.patches[id] for id in ids],
            "terms": [self.terms[id] for id in ids],
        }
        self.index.upsert(values, ids=list(ids), metadata=[self.metadata[id] for id in ids])

    def scores(self, query, field=""):
        """Of every live point that has the field."""
        if field == "patches":
            return {id: (np.asarray(query) @ self.patches[id].T).max(axis=1).sum() for id in self.metadata}
        if field == "terms":
            return {id: _dense(query) @ _dense(self.terms[id]) for id in self.metadata}
        vectors, metric = (self.images, "l2") if field else (self.vectors, self.metric)
        scores = (metric == "cosine") - oracle.distances(vectors, query, metric)
        return {id: scores[id] for id in self.metadata if id % 5 or not field}


def _dense(terms):
    return np.bincount(terms["indices"], terms["values"], 40)


def ranked(scores, k=None):
    return sorted(scores, key=lambda id: (-scores[id], id))[:k]


def scores_of(answer):
    return {hit.id: hit.score for hit in answer}


def reciprocal_ranks(lists, weights=None, k=60):
    fused = {}
    for ids, weight in zip(lists, weights or [1] * len(lists), strict=True):
        for rank, id in enumerate(ids, 1):
            fused[id] = fused.get(id, 0) + weight * (1 / (k + rank))
    return fused


def grouped(ids, metadata, path, k, size=1):
    """Pairs of a group and an id, from all ids in order."""
    groups = {}
    for id in ids:
        value = metadata[id].get(path)
        for each in dict.fromkeys(value) if isinstance(value, list) else [value] * (value is not None):
            groups.setdefault(each, []).append(id)
    return [(group, id) for group in list(groups)[:k] for id in groups[group][:size]]


def pairs_of(answer):
    return [(hit.group, hit.id) for hit in answer]
