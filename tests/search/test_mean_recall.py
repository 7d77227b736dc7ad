"""`mean_recall` through real graphs and grids, against brute force.

The controller reads a clock, so these tests give it one by which the promised search is dear. It then leans on the fast
search for all that the ledger allows. Coins are seeded. A stream's loss may exceed its bound by 4 standard deviations
of a sum of so many independent losses of 0 or 1, which is a false-alarm rate of about 1e-4 for each check.
"""

import multiprocessing
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearenough as ne
from nearenough.fields.dense.space import Space
from nearenough.search import audited, controller, ledger, streams
from tests import oracle

RECALL, K = 0.95, 5


@pytest.fixture(scope="module", autouse=True)
def small_graphs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nearenough.fields.dense.graph.building.MIN_POINTS", 500)
        yield


@pytest.fixture(autouse=True)
def dear_promises(monkeypatch):
    monkeypatch.setattr(ledger, "COINS", random.Random(1))
    for name, each in {"walked": 1e-5, "scanned": 1e-3, "audited": 1e-3}.items():
        original = getattr(controller.Controller, name)
        timed = lambda self, queries, _, original=original, each=each: original(self, queries, queries * each)  # noqa: E731
        monkeypatch.setattr(controller.Controller, name, timed)
    studied = controller.Controller.studied
    monkeypatch.setattr(controller.Controller, "studied", lambda self, curves, _: studied(self, curves, 1e-4))


def normal(count, seed, dimension=24):
    return np.random.default_rng(seed).normal(size=(count, dimension)).astype(np.float32)


@pytest.fixture(scope="module")
def points():
    return normal(3000, 0)


@pytest.fixture
def index(points, archive):
    return ne.Index.restore(archive)


@pytest.fixture(scope="module")
def archive(points, small_graphs, tmp_path_factory):
    file, metadata = tmp_path_factory.mktemp("graph") / "index.tar", [{"n": n % 100} for n in range(len(points))]
    ne.Index.build(points, metadata=metadata, method="graph", seed=1).snapshot(file)
    return file


def ask(index, queries, times=10, **options):
    """Each query many times over, which spares the oracle. Gives a list of answers for each time."""
    return [index.search_many(queries, k=K, mean_recall=RECALL, **options) for _ in range(times)]


def lost(rounds, points, queries, metric="l2"):
    """The loss of each answer, in the order in which they were given."""
    kth = np.array([np.sort(oracle.distances(points, query, metric))[K - 1] for query in queries])
    found = np.array([[answer.distances for answer in answers] for answers in rounds])
    return (found > (kth + 1e-6 * np.abs(kth))[:, None]).mean(axis=2).ravel()


def holds(losses):
    bounds = (1 - RECALL) * np.arange(1, len(losses) + 1)
    return bool(np.all((losses.cumsum() <= bounds + 4 * np.sqrt(bounds))[99::100]))


def share_fast(rounds):
    return np.mean([answer.guarantee.kind == "audited" for answers in rounds for answer in answers])


def test_a_graph_answers_most_queries_and_the_report_tells_its_recall(index, points):
    queries = normal(300, 1)
    rounds = ask(index, queries, 20)
    losses = lost(rounds, points, queries)
    assert holds(losses)
    assert losses.mean() > 0.005  # it does not try harder than it must
    assert share_fast(rounds) > 0.8
    (report,) = index.recall_report()
    assert (report.mean_recall, report.k, report.queries, report.filtered) == (RECALL, K, 6000, False)
    assert 0 < report.audited <= 6000 * (1 - share_fast(rounds))
    assert report.measured == pytest.approx(1 - losses.mean(), abs=0.02)
    assert report.history[-1].queries == 6000
    answer = next(answer for answer in rounds[-1] if answer.guarantee.kind == "audited")
    assert (answer.guarantee, answer.stats.method) == (ne.Guarantee("audited", None, 1.0, RECALL), "graph")
    assert answer[0].metadata == {"n": answer.ids[0] % 100}


def test_lone_queries_on_many_threads(index, points):
    queries = normal(200, 1)
    with ThreadPoolExecutor(8) as pool:
        rounds = [list(pool.map(lambda q: index.search(q, k=K, mean_recall=RECALL), queries)) for _ in range(6)]
    assert holds(lost(rounds, points, queries))
    assert share_fast(rounds) > 0.4
    assert index.recall_report()[0].queries == 1200


def test_queries_that_drift(index, points):
    easy, hard = points[:200] + 0.01, 30 * normal(200, 2) * (np.arange(24) < 3)
    assert holds(np.concatenate([lost(ask(index, queries), points, queries) for queries in (easy, hard, easy)]))


def test_a_graph_that_turns_bad_is_found_out_and_is_not_at_a_tenth_of_the_charge(index, points, archive, monkeypatch):
    """The walk is led to other points, while the controller's studies see nothing amiss."""
    queries, walk = normal(200, 1), Space.walk

    def astray(self, queries, keys, mask, size, k, effort):
        return walk(self, queries, keys, np.full(len(self) // 8, 0x55, np.uint8), size // 2, k, effort)

    def losses(index):
        before = ask(index, queries, 5)
        with monkeypatch.context() as patch:
            patch.setattr(Space, "walk", astray)
            return lost(before + ask(index, queries), points, queries)

    assert holds(losses(index))
    monkeypatch.setattr(audited, "losses", lambda *distances: ledger.losses(*distances) / 10)
    assert not holds(losses(ne.Index.restore(archive)))


def test_each_querys_neighbours_are_deleted(index, points):
    queries = normal(40, 1)
    gone = sorted({id for answer in index.search_many(queries, k=60, recall=1) for id in answer.ids})
    index.delete(gone)
    rounds = ask(index, queries, 50)
    assert holds(lost(rounds, np.delete(points, gone, axis=0), queries))
    assert not {id for answers in rounds for answer in answers for id in answer.ids} & set(gone)


@pytest.mark.parametrize("percent", [50, 10, 1])
def test_filters(index, points, percent):
    queries = normal(200, 1)
    rounds = ask(index, queries, filter={"n": {"$lt": percent}})
    assert holds(lost(rounds, points[np.arange(3000) % 100 < percent], queries))
    assert all(id % 100 < percent for answer in rounds[-1] for id in answer.ids)
    assert index.recall_report()[0].filtered


def test_duplicates_are_no_loss():
    points, queries = normal(20, 0).repeat(50, axis=0), normal(100, 1)
    rounds = ask(ne.Index.build(points, method="graph", seed=1), queries, 20)
    assert holds(lost(rounds, points, queries))
    assert share_fast(rounds) > 0.5


def test_data_that_traps_graphs():
    """After Indyk and Xu (2023): a large cluster draws the walk, and the true neighbours lie apart from it."""
    axis = np.eye(24, dtype=np.float32)
    lure, bridge, true = 0.01 * normal(1500, 0) + axis[0], 0.01 * normal(300, 1) + 3 * axis[1], 0.01 * normal(K, 2)
    points, queries = np.vstack([lure, bridge, true - 0.5 * axis[0] + 0.7 * axis[1]]), 0.01 * normal(100, 3)
    assert holds(lost(ask(ne.Index.build(points, method="graph", seed=1), queries, 20), points, queries))


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1", "hamming"])
def test_every_metric_without_a_graph(metric):
    points, queries = normal(5000, 0, 40), normal(100, 1, 40)
    if metric == "hamming":
        points, queries = points > 0, queries > 0
    rounds = ask(ne.Index.build(points, metric=metric, seed=1), queries)
    assert holds(lost(rounds, points, queries, metric))
    assert share_fast(rounds) > 0.3


@pytest.mark.parametrize("metric", ["cosine", "dot"])
def test_shards_with_graphs_beside_recent_points(metric, points):
    index, queries = ne.Index.build(points[:2900], metric=metric, method="graph", shards=3, seed=1), normal(200, 1)
    index.upsert(points[2900:], ids=range(2900, 3000))
    rounds = ask(index, queries)
    assert holds(lost(rounds, points, queries, metric))
    assert share_fast(rounds) > 0.5


def test_the_promised_search_takes_over_from_a_walk_that_finds_too_few(index, monkeypatch):
    ask(index, normal(200, 1), 2)
    monkeypatch.setattr("nearenough.fields.dense.graph.walking.most_hops", lambda size, k: K - 1)
    (answers,) = ask(index, normal(50, 2), 1)
    assert {(len(answer), answer.stats.method) for answer in answers} == {(K, "grid")}


def test_min_score_is_audited_on_the_hits_that_it_keeps(index, points):
    queries = normal(200, 1)
    wanted = np.array([len(answer) for answer in index.search_many(queries, k=K, recall=1, min_score=-4)])
    assert 0.2 < (wanted > 0).mean() < 0.9
    found = np.array([[len(answer) for answer in answers] for answers in ask(index, queries, min_score=-4)])
    assert holds(((wanted - found) / np.maximum(wanted, 1)).ravel())


def test_a_k_beyond_all_points(index, points):
    for _ in range(3):
        assert len(index.search(points[0], k=2**70, mean_recall=0.5)) == len(points)


def test_an_audit_that_fails_returns_nothing_and_the_stream_goes_on(index, monkeypatch):
    ask(index, normal(200, 1), 5)
    with monkeypatch.context() as patch:
        patch.setattr(Space, "top", lambda *arguments, **named: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            ask(index, normal(2000, 1), 1)
    (answers,) = ask(index, normal(8, 1), 1)
    assert sum(answer.guarantee.kind == "audited" for answer in answers) < 4  # the credit is gone


def test_a_mean_recall_of_1_is_exact(index):
    assert {answer.guarantee.kind for answer in index.search_many(normal(50, 1), mean_recall=1)} == {"exact"}


def test_streams_are_told_apart_and_bounded(index, points):
    for options in ({"k": 9}, {"k": 16}, {"k": 17}, {"k": 9, "filter": {"n": 1}}, {"k": 9, "filter": {}}):
        index.search(id=0, mean_recall=0.9, **options)
    reported = [(report.k, report.filtered, report.queries) for report in index.recall_report()]
    assert reported == [(16, False, 3), (17, False, 1), (9, True, 1)]
    for number in range(streams.MOST_STREAMS):
        index.search(points[0], mean_recall=0.9)
        index.search(points[0], mean_recall=0.5 + number / 1000)
    assert len(index.recall_report()) == streams.MOST_STREAMS
    assert index.recall_report()[0].queries == 3 + streams.MOST_STREAMS


def test_the_history_is_bounded_and_spans_the_streams_life(monkeypatch):
    stream = streams.Stream("", RECALL, False)
    for second in range(5000):
        monkeypatch.setattr(streams, "time", lambda second=second: second)
        stream.count(K, 1, 0)
    times = [reading.time for reading in stream.report().history]
    assert streams.MOST_READINGS / 2 <= len(times) <= streams.MOST_READINGS
    assert (times[0], times[-1]) == (0, 4999)
    assert np.diff(times).max() < 200


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_starts_without_credit(index):
    ask(index, normal(200, 1), 3)
    context = multiprocessing.get_context("fork")
    reports = context.SimpleQueue()

    def child():
        index.search_many(normal(10, 2), k=K, mean_recall=RECALL)
        reports.put(index.recall_report())

    process = context.Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
    assert [(report.queries, report.audited) for report in reports.get()] == [(10, 10)]
    assert index.recall_report()[0].queries == 600
