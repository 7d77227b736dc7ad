"""What a search of several lists guarantees."""

import numpy as np
import pytest

import nearenough as ne
from nearenough.search import scoring

random = np.random.default_rng(0)
POINTS = np.repeat(random.normal(size=(100, 96)), 60, axis=0) + random.normal(size=(6000, 96))
FIRST, SECOND = random.normal(size=(2, 96))


@pytest.fixture(scope="module")
def index():
    metadata = [{"of": id // 60, "body": f"w{id % 7}"} for id in range(len(POINTS))]
    return ne.Index.build(POINTS, metadata=metadata, fields={"body": {"kind": "text"}}, seed=0)


@pytest.fixture
def promises(monkeypatch):
    """Those that the plain searches within a search were held to."""
    seen, find_top = [], scoring.find_top
    monkeypatch.setattr(scoring, "find_top", lambda *asked: seen.append(asked[-1]) or find_top(*asked))
    return seen


def test_deltas_add_and_the_weakest_kind_stands(index):
    lists = [{"vector": FIRST, "delta": 0.02, "epsilon": 0.3}, {"vector": SECOND, "delta": 0.03}, {"text": "w1"}]
    alone = index.search_many(searches=lists, k=100)
    assert [answer.guarantee.kind for answer in alone] == ["probable", "probable", "exact"]
    for answer in (index.search(fuse=lists), index.search(fuse=[{"fuse": lists[:1]}, {"id": 0, "among": lists[1:]}])):
        assert (answer.guarantee.kind, answer.guarantee.delta) == ("probable", pytest.approx(0.05))
        assert answer.guarantee.epsilon == max(own.guarantee.epsilon for own in alone)
    assert index.search(fuse=lists).stats.distances == sum(answer.stats.distances for answer in alone)
    starved = {"vector": FIRST, "budget": 0.02, "epsilon": 0}
    assert index.search(fuse=[starved, *lists]).guarantee.kind == "partial"
    assert index.search(fuse=[lists[0] | {"delta": 0.6}] * 2).guarantee.delta == 1


def test_a_delta_beside_the_lists_is_the_whole_answers(index):
    lists = [{"vector": FIRST}, {"fuse": [{"vector": SECOND}, {"id": 0}]}]
    assert index.search(fuse=lists, delta=0.04).guarantee.delta == pytest.approx(0.04)
    assert index.search(FIRST, among=lists, delta=0.04).guarantee.delta == pytest.approx(0.04)
    assert index.search(fuse=lists).guarantee.delta == pytest.approx(0.03)


def test_a_recall_stands_only_if_every_list_has_one(index):
    lists = [{"vector": FIRST, "recall": 0.9}, {"vector": SECOND, "recall": 0.99}, {"text": "w1"}]
    assert index.search(fuse=lists).guarantee.recall == 0.9
    assert index.search(fuse=[*lists, {"id": 0}]).guarantee.recall is None


@pytest.mark.parametrize(
    "options",
    [
        {"id": 0, "group_by": "of", "group_size": 2},
        {"like": [0, 70], "unlike": [POINTS[1:45].mean(axis=0), POINTS[71:115].mean(axis=0)], "strategy": "best"},
        {"like": [0, 70], "strategy": "best", "group_by": "of"},
    ],
)
def test_rounds_divide_the_risk(index, promises, options):
    answer = index.search(k=5, delta=0.02, **options)
    assert len(promises) > 2 - ("id" in options)
    assert answer.guarantee.delta <= sum(promise.delta for promise in promises) * (1 + 1e-9) <= 0.02
    assert sum(promise.share for promise in promises) <= 0.02 / (5 * options.get("group_size", 1))
    promises.clear()
    answer = index.search(k=5, recall=0.99, **options)
    assert sum(promise.share for promise in promises) <= 0.01 / options.get("group_size", 1)
    assert answer.guarantee.recall == 0.99 or answer.guarantee.kind == "exact"  # after too many rounds, a scan


def test_each_dense_list_joins_a_stream_of_mean_recall():
    index = ne.Index.build(POINTS, metadata=[{"of": id // 60} for id in range(6000)], method="graph", seed=0)
    queries = POINTS[::20] + 0.1
    answers = index.search_many(searches=[{"fuse": [{"vector": query, "k": 10}]} for query in queries], mean_recall=0.8)
    true = index.search_many(queries, recall=1)
    assert np.mean([len({*own.ids} & {*best.ids}) / 10 for own, best in zip(answers, true, strict=True)]) > 0.8
    for answer in answers:
        assert answer.guarantee.recall >= 0.8
        assert answer.guarantee.kind != "audited" or (answer.guarantee.epsilon, answer.guarantee.delta) == (None, 1)
    index.search(like=[0], diversity=0.5, mean_recall=0.8, filter={"of": {"$lt": 90}})
    assert index.search(FIRST, group_by="of", mean_recall=0.8).guarantee.kind != "audited"
    reports = [(own.k, own.queries, own.filtered) for own in index.recall_report()]
    assert reports == [(10, 300, False), (200, 1, True)]
