"""How hard the fast search tries, and whether it is used at all. This decides speed alone, not the promise.

More effort costs time now, but loses less, which leaves more credit, which makes later audits rarer. The controller
knows the loss and the work at every level from studying audited queries, and the times from a clock. It picks the level
at which the queries to come would take the least time, audits included, or the promised search if that is quicker.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from nearenough.search.fast import LEVELS, USUAL_LEVEL, Curves
from nearenough.search.ledger import Ledger
from nearenough.types import Doubles

MOST_CREDIT = 1500.0
LEAST_AUDIT_TIME = 0.015  # the credit is capped where audits take this share of the time
STUDY_TIME = 0.05  # the most of the time that goes to studying audited queries
TRIAL_TIME = 0.01  # and to trying the way that was not chosen
TRIAL_WALKS, TRIAL_SCANS = 16, 128  # the most queries of such a trial
PLAN_SECONDS = 0.01  # of searching, between two plans
CAUTION = 1.2  # charges come in lumps, and a fall of the credit costs more than a rise saves
MEMORY = 1000  # studied queries
RECENT = 24

_PRIOR = np.array([[0.85], [1.08]])  # by what a further level multiplies the loss and the work, until that is seen
_PRIOR_WEIGHT = np.array([[0.1], [10.0]])
_EDGES = np.append(0, np.geomspace(1e-3, 1, 8))  # of the parts of the horizon
_WHEN, _SPANS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)


class Step(NamedTuple):
    """What to do with the next queries."""

    level: int | None  # None: the promised search answers
    most: int  # queries
    trial: bool = False  # of the way that was not chosen. The walks of one are all audited and studied


class Timer:
    """The seconds that a query takes: a running geometric mean, which one stall hardly moves."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._samples = 0

    def add(self, seconds: float) -> None:
        self._samples += 1
        seconds = max(seconds, 1e-9)
        self.seconds = seconds * (self.seconds / seconds) ** (1 - 1 / min(self._samples, 8))


class Forecast:
    """The mean loss and work of the fast search at each level.

    Queries are studied to different depths. So, as in Kaplan and Meier's estimator, each curve is a product of the
    ratios between neighbouring levels, and each ratio comes from the queries that were studied that far.
    """

    def __init__(self) -> None:
        self.curves = np.ones((2, LEVELS))  # the loss, and the work
        self.studied = 0.0
        self._long, self._short = np.zeros((2, 2, 2, LEVELS))  # for both curves, sums before and after each level
        self._drift = 0.0

    def add(self, curves: Curves, level: int) -> None:
        count, reached = curves.losses.shape
        sums = np.zeros((2, 2, LEVELS))
        sums[1, :, :reached] = curves.losses.sum(axis=0), curves.work.sum(axis=0)
        sums[0, :, 0], sums[0, :, 1:reached] = count, sums[1, :, : reached - 1]
        self._long = self._long * math.exp(-count / MEMORY) + sums
        self._short = self._short * math.exp(-count / RECENT) + sums
        if self.studied and self._has_drifted(curves, level):
            self._long, self.studied, self._drift = self._short, 0.0, 0.0
        self.studied += count
        before, after = self._long
        self.curves = np.cumprod((after + _PRIOR * _PRIOR_WEIGHT) / (before + _PRIOR_WEIGHT), axis=1)

    def _has_drifted(self, curves: Curves, level: int) -> bool:
        """Whether recent queries lose far more or less than was forecast, or take far more or less work."""
        loss, work = self.curves[:, level]
        surprise = curves.losses[:, level].mean() - loss + 0.2 * math.log(curves.work[:, level].mean() / work)
        self._drift += (surprise - self._drift) * -math.expm1(-len(curves.work) / RECENT)
        return bool(abs(self._drift) > 0.08)


class Controller:
    """Threads may share one. Where they race, a time is lost or a trial is made twice, and no harm is done."""

    def __init__(self, ledger: Ledger) -> None:
        self.level = USUAL_LEVEL
        self.walking = True
        self.depth = USUAL_LEVEL + 4  # to which level a query is studied
        self._ledger = ledger
        self._forecast = Forecast()
        self._walk, self._scan, self._audit = Timer(), Timer(), Timer()
        self._queries = 0
        self._seconds = 0.0  # of all searching so far: the clock for what follows
        self._next_plan = self._next_study = self._last_trial = 0.0
        self._trial_cost = 0.0  # what a query of a trial takes more than one of the chosen way
        self._lock = threading.Lock()

    def step(self, queries: int) -> Step:
        """What to do, when this many queries wait."""
        most = min(queries, TRIAL_SCANS if self.walking else TRIAL_WALKS)
        if not self._forecast.studied:
            return Step(self.level, TRIAL_WALKS, True)
        if not self._scan.seconds:
            self._next_plan = self._seconds
            return Step(None, TRIAL_SCANS, True)
        if (self._seconds - self._last_trial) * TRIAL_TIME >= most * self._trial_cost:
            self._last_trial = self._next_plan = self._seconds
            return Step(None if self.walking else self.level, most, True)
        return Step(self.level, self._ledger.round_size) if self.walking else Step(None, queries)

    def walked(self, queries: int, seconds: float) -> None:
        self._walk.add(seconds / queries)
        self._spent(queries, seconds)

    def scanned(self, queries: int, seconds: float) -> None:
        self._scan.add(seconds / queries)
        self._spent(queries, seconds)

    def audited(self, queries: int, seconds: float) -> None:
        self._audit.add(seconds / queries)
        self._seconds += seconds

    @property
    def curious(self) -> bool:
        """Whether to study some queries that were just audited."""
        return self._seconds >= self._next_study or self._forecast.studied < RECENT or not self.walking

    def studied(self, curves: Curves, seconds: float) -> None:
        with self._lock:
            self._forecast.add(curves, min(self.level, curves.work.shape[1] - 1))
            self._next_study = max(self._next_study, self._seconds - 1) + seconds / STUDY_TIME
            self._plan()

    def _spent(self, queries: int, seconds: float) -> None:
        self._queries += queries
        self._seconds += seconds
        if self._seconds >= self._next_plan and self._forecast.studied:
            with self._lock:
                self._plan()

    def _plan(self) -> None:
        loss, work = self._forecast.curves
        walks, audit = self._walk.seconds * work / work[self.level], self._audit.seconds
        cap = min(MOST_CREDIT, audit / (LEAST_AUDIT_TIME * self._ledger.staked * max(self._walk.seconds, 1e-9)))
        costs = walks + audit * self._audit_rates(loss, cap)
        level, scan = int(costs.argmin()), min(self._scan.seconds or math.inf, audit)
        self.walking = bool(costs[level] < scan)
        if not self.walking:  # trials go to where a walk would keep the recall, or to as far as one is worth making
            level = int(((loss > self._ledger.income) & (walks < scan / 2))[:-1].sum())
        self.level, self._walk.seconds, self._ledger.cap = level, float(walks[level]), cap
        self.depth = min(LEVELS - 1, level + 12, int(np.searchsorted(work, 1.6 * work[level])))
        self._trial_cost = float(scan if self.walking else 3 * walks[level] + audit)
        self._next_plan = self._seconds + PLAN_SECONDS

    def _audit_rates(self, loss: Doubles, cap: float) -> Doubles:
        """For each level, the share of the queries to come that would be audited.

        A stream is expected to last some times as long as it has, so a short one does not pay for a warm-up.
        """
        horizon = 2000 + 3 * self._queries
        credits = self._ledger.credit + np.outer(self._ledger.income - CAUTION * loss, horizon * _WHEN)
        rates: Doubles = (1 / (1 + self._ledger.staked * credits.clip(0, cap))) @ _SPANS
        return rates
