import time

import numpy as np
import pytest

import nearenough as ne
from tests import oracle
from tests.behaviour.samples import cloud, line, trees


class Auditing:
    def test_mean_recall_holds_and_is_reported(self, backend):
        """Whichever way the clock makes it take. A loss of over 0.2 in the mean of 400 has a chance of under 1e-6."""
        points, queries, start = cloud(2500, 40), cloud(100, 40, seed=1), time.time()
        index = backend.build(points[:2400], metadata=[{"n": n, "odd": n % 2} for n in range(2400)])
        index.upsert(points[2400:], ids=range(2400, 2500))
        index.delete(filter={"n": {"$lt": 100}})
        assert index.recall_report() == []
        kth = [np.sort(oracle.distances(points[100:], query))[9] * (1 + 1e-6) for query in queries]
        rounds = [index.search_many(queries, mean_recall=0.9) for _ in range(4)]
        found = np.array([[answer.distances for answer in answers] for answers in rounds])
        assert (found <= np.array(kth)[:, None]).mean() > 0.8
        assert {answer.guarantee.kind for answer in rounds[-1]} <= {"audited", "probable", "exact"}
        assert all(id % 2 and id != 101 for id in index.search(id=101, k=3, mean_recall=0.9, filter={"odd": 1}).ids)

        whole, filtered = index.recall_report()
        assert isinstance(whole, ne.RecallReport)
        assert (whole.mean_recall, whole.k, whole.queries, whole.filtered) == (0.9, 10, 400, False)
        assert 0 < whole.audited <= 400
        assert 0.9 <= whole.measured <= 1
        assert whole.history[-1] == ne.RecallReading(whole.history[-1].time, 400, whole.audited, whole.measured)
        assert start <= whole.history[0].time <= time.time()
        assert (filtered.k, filtered.queries, filtered.audited, filtered.filtered) == (3, 1, 1, True)

    def test_mean_recall_gives_all_the_hits_that_there_are(self, backend):
        index = trees(backend)
        for _ in range(3):
            assert index.search([3, 3], k=50, mean_recall=0.5, offset=0).ids == ["elm", "oak", "fir"]
            assert index.search([3, 3], mean_recall=0.5, min_score=-2).ids == ["elm"]
            assert index.search([3, 3], mean_recall=0.5, min_score=0).ids == []
            assert index.search([3, 3], mean_recall=0.5, filter={"age": 1}).ids == []
        assert backend.create(2).search([3, 3], mean_recall=0.5).ids == []

    def test_a_later_page_keeps_a_mean_recall_by_itself(self, backend):
        index = backend.build(line(200))
        for search in ({"id": 0}, {"fuse": [{"id": 0}]}):
            answer = index.search(**search, k=2, offset=3, mean_recall=0.9)
            assert (answer.ids, answer.guarantee.recall) == ([4, 5], 0.9)
        assert index.recall_report() == []

    def test_each_of_unlike_searches_joins_its_own_stream(self, backend):
        index = backend.build(line(20))
        searches = [{"id": 0, "k": 1, "mean_recall": 0.9}, {"vector": [19, 0], "k": 1, "mean_recall": 0.8}, {"id": 5}]
        assert [answer.ids[0] for answer in index.search_many(searches=searches)[:2]] == [1, 19]
        assert sorted((report.mean_recall, report.queries) for report in index.recall_report()) == [(0.8, 1), (0.9, 1)]

    def test_mean_recall_refuses_what_it_cannot_keep(self, backend):
        index = trees(backend)
        for name, value in {"recall": 0.9, "epsilon": 0, "delta": 0, "budget": 0.5}.items():
            with pytest.raises(ne.InputError, match=f"mean_recall .* {name}"):
                index.search([3, 3], mean_recall=0.9, **{name: value})
        for value in (0, 1.5, float("nan"), "high", True):
            with pytest.raises(ne.InputError, match="mean_recall"):
                index.search([3, 3], mean_recall=value)
