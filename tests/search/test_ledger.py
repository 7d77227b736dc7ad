"""The ledger holds the mean loss whatever the fast search does, and the test would notice if it did not.

The fast search here is a function that says what each answer loses. A trial is one stream, and counts the loss that was
delivered, which is nothing for an audited query. Each check is a one-sided t-test over the trials, with a false-alarm
rate of 1e-4 if the ledger met its bound with equality; the file makes under 100 of them, with seeded coins.
"""

import itertools
import random
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from nearenough.search import ledger as ledgers
from nearenough.search.ledger import Ledger, losses

RECALL, CAP, QUERIES, TRIALS, ALARM = 0.9, 20, 600, 20, 1e-4


@pytest.fixture(autouse=True)
def seeded_coins(monkeypatch):
    monkeypatch.setattr(ledgers, "COINS", random.Random(1))


def right(number, ledger):
    return 0.0


def always_wrong(number, ledger):
    return 1.0


def always_a_little_wrong(number, ledger):
    return 0.3


def wrong_in_bursts(number, ledger):
    return float(number % 200 >= 120)


def wrong_once_the_credit_has_filled(number, ledger):
    return float(ledger.credit > 0.9 * CAP or ledger.charged > 0)


def wrong_whenever_audits_are_rare(number, ledger):
    return float(ledger.credit > CAP / 2)


WRONG = [
    always_wrong,
    always_a_little_wrong,
    wrong_in_bursts,
    wrong_once_the_credit_has_filled,
    wrong_whenever_audits_are_rare,
]


def delivered(fast, batch=1, in_flight=1, queries=QUERIES):
    """The loss of each answer of one stream, and the number of audits. Rounds settle late, as on other threads."""
    ledger, numbers, waiting, results, audits = Ledger(RECALL), itertools.count(), deque(), [], 0
    ledger.cap = CAP
    while len(results) < queries:
        lost = [fast(next(numbers), ledger) for _ in range(min(batch, ledger.round_size))]
        waiting.append((ledger.toss(len(lost)), lost))
        if len(waiting) == in_flight:
            round, lost = waiting.popleft()
            standing = ledger.settle(round, [lost[head] for head in round.heads])
            assert -1e-9 <= ledger.credit <= CAP
            results += [0.0 if number in round.heads else lost[number] for number in range(standing)]
            audits += len(round.heads)
    return results[:queries], audits


def exceeds(totals, bound):
    return np.mean(totals) - bound > stats.t.isf(ALARM, len(totals) - 1) * stats.sem(totals)


def holds(fast, **how):
    """For the first 50 answers, the first 200, and all."""
    running = np.cumsum([delivered(fast, **how)[0] for _ in range(TRIALS)], axis=1)
    return not any(exceeds(running[:, first - 1], first * (1 - RECALL)) for first in (50, 200, QUERIES))


@pytest.mark.parametrize("how", [{}, {"batch": 100}, {"batch": 4, "in_flight": 4}], ids=str)
@pytest.mark.parametrize("fast", WRONG)
def test_the_mean_loss_is_held_and_is_not_at_half_the_charge(fast, how, monkeypatch):
    assert holds(fast, **how)
    enter = Ledger._enter
    monkeypatch.setattr(Ledger, "_enter", lambda self, queries, charge: enter(self, queries, charge / 2))
    assert not holds(fast, **how)


def test_threads_share_one_ledger():
    """The credit is all accounted for, and the loss of 4,000 wrong answers is within 5 standard deviations of it."""
    ledger = Ledger(RECALL)
    ledger.cap = 1e9

    def deliver(_):
        round = ledger.toss(1)
        time.sleep(1e-5 * len(round.heads))
        ledger.settle(round, [1] * len(round.heads))
        assert ledger.credit >= -1e-9
        return 1 - len(round.heads)

    with ThreadPoolExecutor(16) as pool:
        lost = sum(pool.map(deliver, range(4000)))
    assert ledger.credit + ledger.charged == pytest.approx(4000 * ledger.income)
    assert ledger.toss(1).backing == pytest.approx(ledger.credit)
    assert 0 < lost < ledger.charged + 5 * ledger.charged**0.5


def test_a_right_search_is_audited_at_the_rate_that_the_cap_sets():
    lost, audits = delivered(right, batch=100, queries=40_000)
    assert not any(lost)
    assert audits == pytest.approx(40_000 / (1 + Ledger(RECALL).staked * CAP), rel=0.06)  # six standard deviations


def test_a_long_good_past_pays_for_no_more_than_the_cap():
    def turns_wrong(number, ledger):
        return float(number >= 3000)

    totals = [sum(delivered(turns_wrong, batch=50, queries=3100)[0]) for _ in range(TRIALS)]
    assert not exceeds(totals, 100 * (1 - RECALL) + CAP)
    assert np.mean(totals) > CAP / 2


def funded(credit, recall=0.99):
    ledger = Ledger(recall)
    ledger.credit = ledger.cap = credit
    return ledger


def test_each_place_in_a_round_is_audited_with_the_same_chance():
    ledger, counts = funded(5), np.zeros(12)
    for _ in range(4000):
        round = ledger.toss(12)
        counts[round.heads] += 1
        ledger.settle(round, [0] * len(round.heads))
    low, high = stats.binom.interval(1 - ALARM / 12, 4000, 1 / (1 + round.stake))
    assert low <= counts.min() <= counts.max() <= high


def test_audits_in_flight_cannot_together_lose_more_than_the_credit():
    ledger = funded(100)
    rounds = [ledger.toss(count) for count in (30, 1000, 30, 1000, 5)]
    assert rounds[-1].heads == [0, 1, 2, 3, 4]
    ledger.cap = 0
    for round in reversed(rounds):
        ledger.settle(round, [1] * len(round.heads))
        assert ledger.credit >= -1e-9
    assert ledger.toss(1).backing == pytest.approx(ledger.credit)


def test_a_round_ends_where_the_credit_no_longer_covers_its_stake():
    ledger = funded(100)
    round = ledger.toss(1000)
    lost = [0, 0.1, 1] + [1] * (len(round.heads) - 3)
    assert ledger.settle(round, lost) == round.heads[2] + 1
    assert ledger.charged == pytest.approx(1.1 * round.stake)


def test_an_audit_that_fails_costs_all_that_it_could_have_lost():
    ledger = funded(100)
    ledger.forfeit(ledger.toss(1000))
    assert (ledger.credit, ledger.toss(3).heads) == (0, [0, 1, 2])


def test_the_real_coins_cannot_be_seeded(monkeypatch):
    monkeypatch.undo()

    def heads():
        random.seed(0)
        ledgers.COINS.seed(0)
        return funded(10).toss(1000).heads

    assert heads() != heads()


@pytest.mark.parametrize(
    ("fast", "promised", "loss"),
    [
        ([1, 2, 3, 4], [1, 2, 3, 4], 0),
        ([2, 3, 4, 5], [1, 2, 3, 4], 1 / 4),
        ([5, 6, 7, 8], [1, 2, 3, 4], 1),
        ([2, 2, 2, 2], [2, 2, 2, 2], 0),
        ([1, 2, 3, 4], [1, 3, 4, 5], 0),  # the promised search dropped one
        ([5, 5, 5, 5], [1, 2, 3, 5], 3 / 4),  # and here that must not excuse all four ties
        ([1, np.inf, np.inf, np.inf], [1, 2, np.inf, np.inf], 1 / 2),
        ([np.inf] * 4, [np.inf] * 4, 0),
    ],
)
def test_the_loss_of_an_answer(fast, promised, loss):
    assert losses(np.array([fast], float), np.array([promised], float)).tolist() == [loss]
