"""The ledger, which holds the expected mean recall of any stream of queries at r or above.

Let a = 1 - r, and e = a / 20. Each query earns the credit a - e, and is audited with a probability p of at least
1 / (1 + credit). An audit returns the promised search's answer at recall 1 - e, and is charged the *stake* 1 / p - 1
times the fast answer's loss (Horvitz and Thompson, 1952). So a query's expected charge is the loss that it is expected
to deliver, short of at most e. The credit never falls below 0, so T queries are charged at most T (a - e).
docs/ledger.md has the proof in full.
"""

import math
import random
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearenough.types import Doubles

AUDITORS_PART = 1 / 20  # e / a
ROUND_AUDITS = 24  # how many audits a round is expected to have, at most. They share one scan

COINS: random.Random = random.SystemRandom()  # has no state that a caller could guess, or that a fork would repeat


class Round(NamedTuple):
    """Queries in a row whose coins were tossed together, at one stake."""

    queries: int
    heads: list[int]  # those to audit
    stake: float
    backing: float  # the credit that was free at the toss
    reserve: float  # the most that the round can be charged


class Ledger:
    """Any number of threads may share one. Each `toss` is followed by `settle`, or else by `forfeit`."""

    def __init__(self, mean_recall: float) -> None:
        self.audit_recall = 1 - AUDITORS_PART * (1 - mean_recall)
        self.income = self.audit_recall - mean_recall
        # The part of the credit that is staked. The rest covers what a round is likely to lose, twice over.
        self.staked = 1 / max(1.25, 1 + 2 * ROUND_AUDITS * self.income)
        self.cap = 0.0  # may be set at any time. Income stops there, so good answers can pay for only so many bad ones
        self.credit = 0.0
        self.charged = 0.0  # in all: an unbiased estimate of the loss that was delivered
        self._reserved = 0.0  # the part of the credit that audits in flight may lose
        self._lock = threading.Lock()

    @property
    def round_size(self) -> int:
        """How many queries the next round should have, at most."""
        return math.ceil(ROUND_AUDITS * (1 + self.staked * self.credit))

    def toss(self, queries: int, audit_all: bool = False) -> Round:
        """Picks which of the next queries are audited. Their fast answers must already be fixed."""
        with self._lock:
            free = max(self.credit - self._reserved, 0.0)
            stake = 0.0 if audit_all else self.staked * free
            heads = _heads(queries, stake)
            reserve = min(free, stake * len(heads))
            self._reserved += reserve
        return Round(queries, heads, stake, free, reserve)

    def settle(self, round: Round, losses: Sequence[float]) -> int:
        """Enters a round query by query, given the loss of each audit, and says how many of its queries stand.

        The round ends at the first audit that leaves less than a stake. The coins after it were tossed at odds that
        the credit does not cover, so they are void, and those queries need new ones.
        """
        left, entered, queries = round.backing, 0, round.queries
        with self._lock:
            self._reserved -= round.reserve
            for head, loss in zip(round.heads, losses, strict=True):
                self._enter(head + 1 - entered, round.stake * loss)
                left, entered = left - round.stake * loss, head + 1
                if left < round.stake:
                    return entered
            self._enter(queries - entered, 0.0)
        return queries

    def forfeit(self, round: Round) -> None:
        """For audits that failed. If that were free, a caller who tries again would escape them."""
        with self._lock:
            self._reserved -= round.reserve
            self.credit -= round.reserve

    def _enter(self, queries: int, charge: float) -> None:
        if self.credit < self.cap:
            self.credit = min(self.cap, self.credit + queries * self.income)
        self.credit -= charge
        self.charged += charge


def _heads(coins: int, stake: float) -> list[int]:
    """Which of these coins come up heads, each with probability 1 / (1 + stake). The gaps between are geometric."""
    rate = math.log1p(1 / stake) if stake else math.inf
    heads, coin = [], -1
    while (coin := coin + 1 + int(COINS.expovariate(rate))) < coins:
        heads.append(coin)
    return heads


def losses(fast: Doubles, promised: Doubles) -> Doubles:
    """For each row of distances, the fraction of the promised hits that the fast answer lacks. Infinity is no hit.

    That is the most by which the promised hits within any radius outnumber the fast ones. So a tie is no loss, and
    each true neighbour that the promised search itself drops hides the loss of one hit at most.
    """
    order = np.concatenate([fast, promised], axis=1).argsort(axis=1, kind="stable")
    lead = np.where(order < fast.shape[1], -1, 1).cumsum(axis=1)
    fractions: Doubles = lead.max(axis=1) / np.maximum(np.isfinite(promised).sum(axis=1), 1)
    return fractions
