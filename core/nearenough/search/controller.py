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
LEAST_AUDIT_TIME = 0.015  # the credit is capped where audits take this fraction of the time
STUDY_TIME = 0.015  # the fraction of the time that goes to studying audited queries, once FIRST_STUDIES are made
FIRST_STUDIES = 200
TRIAL_TIME = 0.01  # and about the fraction that goes to trying the way that was not chosen
TRIAL_WALKS, TRIAL_SCANS = 16, 128  # the most queries of such a trial
SLOWEST = 1.15  # times the promised search. Whatever walks may gain later, a stream is kept from falling behind that
FEW = 8  # a call of fewer queries shares little work among them, and least in the promised search
PLAN_SECONDS = 0.01  # of searching, between two plans

MEMORY, RECENT = 1000, 24  # studied queries: how many a forecast rests on, and how many show a drift
CAUTION = 1.2  # times the forecast loss: charges come in lumps, and a fall of the credit costs more than a rise saves
LEAST_HORIZON, HORIZON = 2000, 2  # a plan looks so many queries ahead, and so many for each that the stream has had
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
    """The seconds that a query takes: a running mean, which neither a cold start nor a stall moves much."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._samples = 0

    def add(self, queries: int, seconds: float) -> None:
        each = max(seconds / queries, 1e-9)
        weight, most = (1 / 4, 2) if queries >= FEW else (1 / 16, 4)  # lone queries differ more
        self._samples += 1
        if self._samples <= 3:
            self.seconds = min(each, self.seconds or each)
        else:
            self.seconds += weight * (min(each, most * self.seconds) - self.seconds)


class Forecast:
    """The mean loss and work of the fast search at each level.

    Queries are studied to different depths. So, as in Kaplan and Meier's estimator, each curve is a product of the
    ratios between neighbouring levels, and each ratio comes from the queries that were studied that far.
    """

    def __init__(self) -> None:
        self.curves = np.ones((2, LEVELS))  # the loss, and the work
        self.studied = 0.0
        self.queries = 0  # studied or not
        self._long, self._short = np.zeros((2, 2, 2, LEVELS))  # for both curves, sums before and after each level
        self._lately = np.zeros(3)  # the loss, its forecast, and the log of the work over its forecast

    def add(self, curves: Curves, level: int) -> None:
        count, reached = curves.losses.shape
        sums = np.zeros((2, 2, LEVELS))
        sums[1, :, :reached] = curves.losses.sum(axis=0), curves.work.sum(axis=0)
        sums[0, :, 0], sums[0, :, 1:reached] = count, sums[1, :, : reached - 1]
        if self.studied and self._has_drifted(curves, level):
            self._long = self._short = self._short / 4
            self.studied, self._lately = 0.0, np.zeros(3)
        self._long = self._long * math.exp(-count / MEMORY) + sums
        self._short = self._short * math.exp(-count / RECENT) + sums
        self.studied += count
        before, after = self._long
        self.curves = np.cumprod((after + _PRIOR * _PRIOR_WEIGHT) / (before + _PRIOR_WEIGHT), axis=1)

    def _has_drifted(self, curves: Curves, level: int) -> bool:
        """Whether recent queries lose far more or less than was forecast, or take far more or less work."""
        loss, work = self.curves[:, level].tolist()
        lost = np.minimum(curves.losses[:, level], max(0.3, 3 * loss)).mean()  # a few total misses are no drift
        latest = lost, loss, math.log(curves.work[:, level].mean() / work)
        self._lately += (latest - self._lately) * -math.expm1(-len(curves.work) / RECENT)
        lost, loss, more_work = self._lately.tolist()
        return bool(abs(lost**0.5 - loss**0.5) > 0.15 or abs(more_work) > 0.4)  # the root evens out the noise


class Controller:
    """Threads may share one. Where they race, a time is lost or a trial is made twice, and no harm is done."""

    def __init__(self, ledger: Ledger) -> None:
        self.level = USUAL_LEVEL
        self.depth = USUAL_LEVEL + 4  # to which level a query is studied
        self.walking = True  # whether the chosen way is the fast search
        self._ledger = ledger
        self._forecast = Forecast()
        self._walk, self._scan, self._audit = Timer(), Timer(), Timer()
        self._seconds = 0.0  # of all searching so far: the clock for what follows
        self._next_plan = self._next_study = self._last_trial = 0.0
        self._trial_gap = 0.0  # the seconds between trials, for each query of one
        self._lead = 100.0  # over a search at the SLOWEST pace, in queries of the promised search
        self._lock = threading.Lock()

    def sibling(self) -> "Controller":
        """One for the same queries in calls of another size. It shares the forecast, and takes its own times."""
        other = Controller(self._ledger)
        other.level, other.depth, other._forecast = self.level, self.depth, self._forecast
        return other

    @property
    def _informed(self) -> bool:
        return bool(self._forecast.studied and self._audit.seconds)

    def step(self, queries: int) -> Step:
        """What to do, when this many queries wait. A stream begins with a trial of each way."""
        if not self._informed:
            return Step(self.level, TRIAL_WALKS, True)
        most = min(queries, TRIAL_SCANS if self.walking else TRIAL_WALKS)
        if self._seconds >= self._last_trial + most * self._trial_gap:
            self._last_trial = self._next_plan = self._seconds
            return Step(None if self.walking else self.level, most, True)
        if not self.walking:
            return Step(None, queries)
        return Step(self.level, self._ledger.round_size) if self._lead >= 0 else Step(None, TRIAL_SCANS)

    def walked(self, queries: int, seconds: float) -> None:
        self._spent(self._walk, queries, seconds)

    def scanned(self, queries: int, seconds: float) -> None:
        self._spent(self._scan, queries, seconds)

    def audited(self, queries: int, seconds: float) -> None:
        self._audit.add(queries, seconds)
        self._seconds += seconds
        self._lead -= queries * self._audit.seconds / (self._scan.seconds or math.inf)

    @property
    def curious(self) -> bool:
        """Whether to study some queries that were just audited."""
        return self._seconds >= self._next_study or self._forecast.studied < FIRST_STUDIES or not self.walking

    def studied(self, curves: Curves, seconds: float) -> None:
        with self._lock:
            self._forecast.add(curves, min(self.level, curves.work.shape[1] - 1))
            self._next_study = self._seconds + seconds / STUDY_TIME
            self._plan()

    def _spent(self, timer: Timer, queries: int, seconds: float) -> None:
        timer.add(queries, seconds)
        self._forecast.queries += queries
        self._seconds += seconds
        if self._scan.seconds:
            self._lead = min(self._lead + queries * (SLOWEST - timer.seconds / self._scan.seconds), 2000)
        if self._seconds >= self._next_plan and self._informed:
            with self._lock:
                self._plan()

    def _plan(self) -> None:
        loss, work = self._forecast.curves
        walks, audit = self._walk.seconds * work / work[self.level], self._audit.seconds
        self._ledger.cap = min(MOST_CREDIT, audit / (LEAST_AUDIT_TIME * self._ledger.staked * self._walk.seconds))
        costs = walks + audit * self._audit_rates(loss)
        level, scan = int(costs.argmin()), min(self._scan.seconds, audit)
        cost = float(costs[level])
        # On a near tie walks are worth more, since they earn credit. But not if nearly all of them would be audited.
        self.walking = not scan or cost < min(1.1 * scan, 0.9 * audit)
        if self.walking:  # a trial that has no prospect is made more rarely
            self._trial_gap = scan * max(scan / cost, 1) / TRIAL_TIME
        else:  # trials go to where a walk would keep the recall, or as far as one is worth making
            level = int(((loss > self._ledger.income) & (walks < scan / 2))[:-1].sum())
            sureness = min(0.1 + self._forecast.studied / FIRST_STUDIES, 1) * min(cost / scan / 2, 1) ** 2
            self._trial_gap = sureness * (3 * float(walks[level]) + audit - scan / 2) / TRIAL_TIME
        self.level, self._walk.seconds = level, float(walks[level])
        self.depth = min(LEVELS - 1, level + 12, int(np.searchsorted(work, 1.6 * work[level])))
        self._next_plan = self._seconds + PLAN_SECONDS

    def _audit_rates(self, loss: Doubles) -> Doubles:
        """For each level, the fraction of the queries to come that would be audited.

        The horizon grows with the stream, so a short one does not pay for a warm-up. The credit then grows as the root
        of the stream's length, and with a HORIZON of 2, earning it costs as much as the audits do: their sum is least.
        """
        ledger, horizon = self._ledger, LEAST_HORIZON + HORIZON * self._forecast.queries
        credits = ledger.credit + np.outer(ledger.income - CAUTION * loss, horizon * _WHEN)
        rates: Doubles = (1 / (1 + ledger.staked * credits.clip(0, ledger.cap))) @ _SPANS
        return rates
