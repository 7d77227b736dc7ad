"""An index against a dict, through writes, filters, merges, snapshots and restarts."""

import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import nearenough as ne
from nearenough.indexer import merge_policy, writer
from tests import oracle
from tests.filters import drawing, meaning
from tests.indexer.disk import assert_tidy, contents, watched
from tests.indexer.matching import DOCUMENTS, FILTERS, RANDOMS, matches
from tests.search.shop import reciprocal_ranks, scores_of

IDS = st.integers(-2, 25) | st.sampled_from(["1", "-2", "01", "a", "b", "雪", 2**63 - 1, str(2**63 - 1), str(2**63)])
VECTORS = st.lists(st.integers(-4, 4), min_size=3, max_size=3)
NARROWING = st.sampled_from(
    [
        *({"a": test} for test in (1, {"$gte": 0}, {"$ne": "x"}, {"$size": 0}, {"$elemMatch": {}}, {"$match": "oak"})),
        {"b": {"$exists": False}},
        {"$id": {"$nin": [1, 2, "a"]}},
    ]
)


def group_values(value):
    if isinstance(value, list):
        return [inner for item in value for inner in group_values(item)]
    return [] if value is None or isinstance(value, dict) else [(isinstance(value, bool), value)]


class Model(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.points = {}  # by the id's spelling
        self.index = self.follower = None

    @initialize(shards=st.sampled_from([1, 1, 3]))
    def create(self, shards):
        self.path = self.root / "0"
        self.index = ne.Index.create(3, path=self.path, shards=shards, seed=0)
        self.follower = ne.Index.open(self.path, read_only=True)

    def teardown(self):
        if self.index:
            self.index.close()
        shutil.rmtree(self.root)

    def passing(self, filter):
        return {key: point for key, point in self.points.items() if matches(filter or {}, point[2], key)}

    @rule(rows=st.lists(st.tuples(IDS, VECTORS, DOCUMENTS), max_size=8), replace=st.none() | NARROWING)
    def upsert(self, rows, replace):
        ids, vectors, metadata = ([row[column] for row in rows] for column in range(3))
        assert self.index.upsert(vectors, ids=ids, metadata=metadata, replace=replace) == len(set(map(str, ids)))
        for key in self.passing(replace) if replace else []:
            del self.points[key]
        self.points |= {str(row[0]): row for row in rows}

    @rule(first=st.integers(0, 60), count=st.integers(4, 40))
    def upsert_many(self, first, count):
        ids = range(first, first + count)
        rows = [(id, [id % 7, count % 5, first % 3], {"a": id % 3}) for id in ids]
        self.index.upsert([row[1] for row in rows], ids=ids, metadata=[row[2] for row in rows])
        self.points |= {str(row[0]): row for row in rows}

    @rule(ids=st.lists(IDS, max_size=10))
    def delete(self, ids):
        assert self.index.delete(ids) == sum(self.points.pop(str(id), None) is not None for id in ids)

    @rule(filter=NARROWING)
    def delete_by_filter(self, filter):
        assert self.index.delete(filter=filter) == len([self.points.pop(key) for key in self.passing(filter)])

    @rule(rows=st.lists(st.tuples(IDS, DOCUMENTS), max_size=3))
    def set_metadata(self, rows):
        ids, metadata = [row[0] for row in rows], [row[1] for row in rows]
        if any(str(id) not in self.points for id in ids):
            with pytest.raises(ne.NotFoundError):
                self.index.set_metadata(ids, metadata)
            return
        assert self.index.set_metadata(ids, metadata) == len(set(map(str, ids)))
        self.points |= {str(id): (*self.points[str(id)][:2], document) for id, document in rows}

    @rule(chosen=st.lists(st.integers(0, 99), max_size=12) | NARROWING, value=st.integers(0, 2), unset=st.booleans())
    def update_metadata(self, chosen, value, unset):
        steps = {"set": {"a": value}, "unset": ["b"] * unset, "increment": {"seen.times": 1}}
        if isinstance(chosen, dict):
            keys, count = list(self.passing(chosen)), self.index.update_metadata(filter=chosen, **steps)
        else:
            keys = [list(self.points)[number % len(self.points)] for number in chosen if self.points]
            count = self.index.update_metadata(keys, **steps)
        assert count == len(set(keys))
        for key in set(keys):
            id, vector, old = self.points[key]
            new = old | {"a": value, "seen": {"times": old.get("seen", {"times": 0})["times"] + 1}}
            self.points[key] = id, vector, {name: it for name, it in new.items() if not (unset and name == "b")}

    @precondition(lambda self: len(self.points) > 40)
    @rule()
    def clear(self):
        assert self.index.clear() == len(self.points)
        self.points.clear()

    @rule(ids=st.lists(IDS, max_size=6))
    def get(self, ids):
        found = [(point.id, point.vector.tolist(), point.metadata) for point in self.index.get(ids)]
        assert found == [self.points[str(id)] for id in ids if str(id) in self.points]

    @rule(query=VECTORS, k=st.integers(1, 12), filter=st.none() | FILTERS)
    def search(self, query, k, filter):
        passing = self.passing(filter)
        true = oracle.distances(np.reshape([point[1] for point in passing.values()], (-1, 3)), query)
        answer = self.index.search(query, k=k, epsilon=0, delta=0, filter=filter)
        np.testing.assert_allclose(answer.distances, np.sort(true)[:k], rtol=1e-6)
        assert all(hit.metadata == passing[str(hit.id)][2] for hit in answer)
        assert len(set(answer.ids)) == len(answer)
        assert len(self.index.within(query, 3.1, delta=0, filter=filter)) == (true <= 3.1).sum()
        assert self.index.decide(query, 3.1, epsilon=0, delta=0, filter=filter).found == (true <= 3.1).any()

    @rule(first=VECTORS, second=VECTORS, k=st.integers(1, 4), size=st.integers(1, 3), filter=st.none() | NARROWING)
    def search_in_steps(self, first, second, k, size, filter):
        """Against whole plain lists, which `search` holds to the dict. They settle the ties."""
        options = {"filter": filter, "epsilon": 0, "delta": 0}
        order, other = (self.index.search(query, k=1000, **options).ids for query in (first, second))
        groups = {}
        for id in order:
            for value in dict.fromkeys(group_values(self.points[str(id)][2].get("a"))):
                groups.setdefault(value, []).append(id)
        answer = self.index.search(first, group_by="a", k=k, group_size=size, **options)
        assert answer.ids == [id for ids in list(groups.values())[:k] for id in ids[:size]]

        fused = self.index.search(fuse=[{"vector": first, "k": 5}, {"vector": second, "k": 5}], **options)
        assert scores_of(fused) == pytest.approx(reciprocal_ranks([order[:5], other[:5]]))
        among = self.index.search(first, among={"vector": second, "k": 5}, **options)
        assert among.ids == [id for id in order if id in other[:5]]

    @rule(filter=st.none() | FILTERS, limit=st.integers(1, 20))
    def list_in_pages(self, filter, limit):
        pages = [self.index.list_points(filter=filter, limit=limit)]
        while pages[-1].cursor:
            pages.append(self.index.list_points(filter=filter, limit=limit, cursor=pages[-1].cursor))
        assert sorted(str(point.id) for page in pages for point in page) == sorted(self.passing(filter))
        assert self.index.count(filter=filter) == len(self.passing(filter))

    @rule(filter=st.none() | FILTERS, rng=RANDOMS, limit=st.integers(1, 20))
    def count_and_order(self, filter, rng, limit):
        passing, path = self.passing(filter), rng.choice(drawing.PATHS)
        documents = {point.id: passing[str(point.id)][2] for point in self.index.list_points(filter=filter, limit=999)}
        assert self.index.facet(path, filter=filter, limit=limit) == meaning.facet(documents.values(), path, limit)
        order_by, start = drawing.random_order(rng)
        page = self.index.list_points(filter=filter, order_by=order_by, start=start, limit=limit)
        assert [point.id for point in page] == [id for id, _ in meaning.ordered(documents, order_by, start)][:limit]

    @rule()
    def compact(self):
        self.index.compact()
        info = self.index.info()
        assert (info.recent, info.deleted) == (0, 0)
        assert info.segments <= info.shards
        assert_tidy(self.path, self.index)

    @rule()
    def reopen(self):
        self.index.close()
        self.index = ne.Index.open(self.path)
        self.index.check()

    @rule(shards=st.sampled_from([None, 1, 2]))
    def restore(self, shards):
        archive = io.BytesIO()
        self.index.snapshot(archive)
        self.index.close()
        self.path = self.root / str(int(self.path.name) + 1)
        self.index = ne.Index.restore(io.BytesIO(archive.getvalue()), path=self.path, shards=shards)
        self.follower = ne.Index.open(self.path, read_only=True)

    @rule()
    def follow(self):
        self.follower.refresh()
        assert contents(self.follower) == contents(self.index)

    @invariant()
    def holds_the_dict(self):
        assert contents(self.index) == {id: (vector, metadata) for id, vector, metadata in self.points.values()}


def test_an_index_behaves_as_a_dict(monkeypatch):
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 6)  # so that merges run in the background all the time
    monkeypatch.setattr(merge_policy, "FOLD_BYTES", 0)
    monkeypatch.setattr(writer, "_MAX_BATCHES", 4)
    options = settings(
        max_examples=40,
        stateful_step_count=40,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    with watched(lambda name, arguments: None):
        run_state_machine_as_test(Model, settings=options)
