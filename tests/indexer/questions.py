"""Asks an index random questions of every kind, and holds the answers to its `Mirror`."""

import numpy as np
import pytest

from tests.filters import drawing, meaning
from tests.indexer.mirror import random_value

EXACT = {"epsilon": 0, "delta": 0}


def near(expected):
    return pytest.approx(expected, rel=1e-4, abs=1e-5)


def assert_best(answer, scores, k, offset=0):
    """Of points with equal scores, any may come."""
    assert len(set(answer.ids)) == len(answer)
    assert [hit.score for hit in answer] == near(sorted(scores.values(), reverse=True)[offset : offset + k])
    assert [hit.score for hit in answer] == near([scores[id] for id in answer.ids])


class Questions:
    """They share one random filter. A search is drawn as its options, with the true score of each point that passes."""

    def __init__(self, index, mirror, rng):
        self.index, self.mirror, self.rng = index, mirror, rng
        drawn = drawing.random_filter(rng, fields=list(mirror.fields))
        self.filter = rng.choice([{}, drawn, {"$not": drawn}, {"shelf": {"$ne": 1}}])
        self.passing = set(mirror.passing(self.filter))
        self.k = rng.choice([1, 4, 100])

    def ask_all(self):
        self.metadata()
        for name in self.mirror.fields:
            self.plain(name)
        if self.mirror.fields:
            self.fused()
            self.among()
            self.grouped(self.rng.choice(list(self.mirror.fields)))
        if valued := self.mirror.named("dense", "sparse", "multi"):
            self.from_points(self.rng.choice(valued))
        if dense := self.mirror.named("dense"):
            self.diverse(self.rng.choice(dense))

    def search(self, **options):
        return self.index.search(options.pop("vector", None), **{"k": self.k, "filter": self.filter} | EXACT | options)

    def drawn(self, name=None):
        name = self.rng.choice(list(self.mirror.fields)) if name is None else name
        query = random_value(self.rng, self.mirror.fields[name])
        return {"text" if isinstance(query, str) else "vector": query, "field": name}, self.scores(name, query)

    def scores(self, name, query, without=()):
        scores = self.mirror.scores(name, query)
        return {id: score for id, score in scores.items() if id in self.passing and id not in without}

    def metadata(self):
        listed = {point.id: point.metadata for point in self.index.list_points(filter=self.filter, limit=1000)}
        assert listed == {id: self.mirror.metadata[id] for id in self.passing}
        path = self.rng.choice(["shelf", "notes.text", *drawing.PATHS[3:]])
        assert self.index.facet(path, filter=self.filter) == meaning.facet(listed.values(), path, 10)
        order_by, start = drawing.random_order(self.rng)
        page = self.index.list_points(filter=self.filter, order_by=order_by, start=start, limit=self.k)
        assert [point.id for point in page] == [id for id, _ in meaning.ordered(listed, order_by, start)][: self.k]

    def plain(self, name):
        (options, scores), offset = self.drawn(name), self.rng.choice([0, 2])
        answer = self.search(**options, offset=offset)
        assert_best(answer, scores, self.k, offset)
        assert all(hit.metadata == self.mirror.metadata[hit.id] for hit in answer)

    def hits_of(self, count):
        """Searches for `fuse` or `among`, and their lists, in which the index has settled the ties."""
        parts, lists = [], []
        for options, scores in (self.drawn() for _ in range(count)):
            parts.append(options | {"k": self.rng.choice([3, 20])})
            assert_best(answer := self.search(**parts[-1]), scores, parts[-1]["k"])
            lists.append(answer.ids)
        return parts, lists

    def fused(self):
        (parts, lists), scores = self.hits_of(2), {}
        for weight, ids in enumerate(lists, 1):
            for rank, id in enumerate(ids, 1):
                scores[id] = scores.get(id, 0) + weight / (60 + rank)
        assert_best(self.search(fuse=[part | {"weight": n} for n, part in enumerate(parts, 1)]), scores, self.k)

    def among(self):
        (parts, [ids]), (options, scores) = self.hits_of(1), self.drawn()
        assert_best(self.search(**options, among=parts), {id: scores[id] for id in ids if id in scores}, self.k)

    def grouped(self, name):
        (options, scores), true, found = self.drawn(name), {}, {}
        for id in sorted(scores, key=scores.get, reverse=True):
            for _, group in meaning.ranked_values(self.mirror.metadata[id], "shelf"):
                true.setdefault(group, {})[id] = scores[id]
        for hit in self.search(**options, group_by="shelf", group_size=2):
            assert hit.score == near(true[hit.group][hit.id])
            found.setdefault(hit.group, []).append(hit.score)
        assert [own[0] for own in found.values()] == near([max(own.values()) for own in true.values()][: self.k])
        assert all(own == near(list(true[group].values())[:2]) for group, own in found.items())

    def from_points(self, name):
        values = {id: own[name] for id, own in self.mirror.values.items() if name in own}
        if len(values) < 2:
            return
        liked, unliked = named = self.rng.sample(list(values), 2)
        assert_best(self.search(id=liked, field=name), self.scores(name, values[liked], [liked]), self.k)
        if self.mirror.kind(name) == "sparse":
            return
        more, less = (self.scores(name, values[id], named) for id in named)
        answer = self.search(like=[liked], unlike=[unliked], strategy="sum", field=name)
        assert_best(answer, {id: more[id] - less[id] for id in more}, self.k)
        if self.mirror.kind(name) == "dense":
            rows = np.array([values[id] for id in named])
            if self.mirror.fields[name].get("metric") == "cosine":
                rows /= np.linalg.norm(rows, axis=1, keepdims=True)
            answer = self.search(like=[liked], unlike=[unliked], field=name)
            assert_best(answer, self.scores(name, 2 * rows[0] - rows[1], named), self.k)

    def diverse(self, name):
        """Each hit must be worth the most, given those before it."""
        options, left = self.drawn(name)
        answer, likeness = self.search(**options, diversity=0.6, k=4), {}
        assert len(answer) == min(4, len(left))
        for hit in answer:
            worth = {id: 0.4 * score - 0.6 * likeness.get(id, 0) for id, score in left.items()}
            assert (hit.score, worth[hit.id]) == near((left.pop(hit.id), max(worth.values())))
            against = self.mirror.scores(name, self.mirror.values[hit.id][name])
            likeness = {id: max(against[id], likeness.get(id, -np.inf)) for id in left}
