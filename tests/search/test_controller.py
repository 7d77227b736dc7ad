"""The controller comes near the best choice. It runs on made-up curves and times, so no clock is involved."""

import random

import numpy as np
import pytest

from nearenough.search import ledger as ledgers
from nearenough.search.controller import MOST_CREDIT, Controller
from nearenough.search.fast import LEVELS, USUAL_LEVEL, Curves
from nearenough.search.ledger import Ledger

WALK = 20e-6  # the seconds of a walk that loses 0.01


class Stream:
    def __init__(self, monkeypatch):
        monkeypatch.setattr(ledgers, "COINS", random.Random(1))
        self.ledger = Ledger(0.99)
        self.controller = Controller(self.ledger)
        self.random = np.random.default_rng(1)

    def pace(self, queries, scan, needed=0, trapped=0.0, call=1000):
        """The mean seconds a query. A walk loses 0.01 at `needed` levels above the usual."""
        above = np.arange(LEVELS) - USUAL_LEVEL - needed
        loss, work = np.minimum(0.01 * 0.85**above, 0.5), 50 + 50 * 1.1**above
        controller, seconds, done = self.controller, 0.0, 0
        while done < queries:
            level, most, trial = controller.step(left := call - done % call)
            count = min(most, left)
            if level is None:
                controller.scanned(count, spent := count * scan)
            else:
                controller.walked(count, spent := count * WALK * work[level] / 100)
                round = self.ledger.toss(count, trial)
                audits = len(round.heads)
                lost = (self.random.random((audits, 10, 1)) < loss).mean(axis=1)
                lost[self.random.random(audits) < trapped] = 1
                count = self.ledger.settle(round, lost[:, level])
                if audits:
                    controller.audited(audits, audit := scan * (2 + 1.3 * audits))
                    spent += audit
                if audits and controller.curious:
                    lost = lost[:16, : controller.depth + 1]
                    study = len(lost) * WALK * work[controller.depth] / 100
                    controller.studied(Curves(lost, np.tile(work[: lost.shape[1]], (len(lost), 1))), study)
                    spent += study
            seconds, done = seconds + spent, done + count
        return seconds / done


@pytest.fixture
def stream(monkeypatch):
    return Stream(monkeypatch)


@pytest.mark.parametrize("needed", [-25, 0, 25])
@pytest.mark.parametrize(("scan", "most"), [(2 * WALK, 1.35), (30 * WALK, 2)])
def test_it_settles_near_the_time_of_a_tuned_walk(stream, needed, scan, most):
    stream.pace(50_000, scan, needed)
    assert stream.pace(50_000, scan, needed) < most * WALK
    assert stream.ledger.cap <= MOST_CREDIT


@pytest.mark.parametrize(("scan", "trapped"), [(WALK / 2, 0), (WALK, 0), (1.2 * WALK, 0), (5 * WALK, 0.05)])
def test_it_is_never_much_slower_than_the_promised_search(stream, scan, trapped):
    assert stream.pace(5000, scan, trapped=trapped) < 1.25 * scan
    assert stream.pace(30_000, scan, trapped=trapped) < 1.2 * scan


def test_it_follows_drift_there_and_back(stream):
    scan = 10 * WALK
    stream.pace(20_000, scan)
    assert stream.pace(20_000, scan, needed=20) < scan / 3
    assert stream.pace(20_000, scan, trapped=0.3) < 1.2 * scan
    assert not stream.controller.walking
    stream.pace(30_000, scan)
    assert stream.pace(20_000, scan) < scan / 3


def test_lone_queries_walk_where_batches_scan(stream):
    stream.pace(20_000, WALK / 2)
    batches, stream.controller = stream.controller, stream.controller.sibling()
    stream.pace(2000, 10 * WALK, call=1)
    assert stream.pace(2000, 10 * WALK, call=1) < 8 * WALK
    assert (stream.controller.walking, batches.walking) == (True, False)
