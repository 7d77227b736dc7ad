"""The search behind `mean_recall`: fast answers, of which the stream's ledger has some audited."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple, TypeAlias

import numpy as np

from nearenough.answers import Answer, Guarantee
from nearenough.fields.base import Field
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.search.across import find_top
from nearenough.search.controller import TRIAL_WALKS, Controller
from nearenough.search.fast import find_curves, find_fast
from nearenough.search.ledger import losses
from nearenough.search.nearest import in_batches
from nearenough.search.results import Results
from nearenough.search.streams import Stream
from nearenough.segments.view import View
from nearenough.types import Doubles, Floats

Present: TypeAlias = Callable[[Found, Promise, type[Results]], list[Answer]]
"""The steps of the plan that turn what was found into answers."""


class FastResults(Results):
    def guarantee(self, number: int) -> Guarantee:
        return Guarantee("audited", None, 1.0, self.promise.recall)


class AuditedSearch(NamedTuple):
    """One call. Both searches see the one view."""

    view: View
    field: Field
    promise: Promise  # that of `recall=`, at the stream's mean recall
    stream: Stream
    present: Present

    def answers(self, queries: Floats) -> list[Answer]:
        if not self.view.count or not self.promise.share:  # nothing can be lost, or nothing may be
            self.stream.count(self.promise.k, len(queries), 0)
            return self._promised(queries, self.promise)
        controller = self.stream.controller(self.view, len(queries))
        answers: list[Answer] = []
        while (done := len(answers)) < len(queries):
            level, most, trial = controller.step(len(queries) - done)
            part = queries[done : done + most]
            answers += self._scan(part, controller) if level is None else self._round(part, level, trial, controller)
        return answers

    def _scan(self, queries: Floats, controller: Controller) -> list[Answer]:
        """Each of these answers keeps the mean recall by itself, so the ledger has no part in them."""
        start = perf_counter()
        answers = self._promised(queries, self.promise)
        controller.scanned(len(queries), perf_counter() - start)
        self.stream.count(self.promise.k, len(queries), 0)
        return answers

    def _round(self, queries: Floats, level: int, trial: bool, controller: Controller) -> list[Answer]:
        """Answers to the first of the queries: to all, unless audits use up the credit."""
        ledger, start = self.stream.ledger, perf_counter()
        answers = in_batches(self.view, queries, lambda batch: self._fast(batch, level))
        controller.walked(len(queries), perf_counter() - start)
        round = ledger.toss(len(queries), audit_all=trial)
        if not round.heads:
            self.stream.count(self.promise.k, ledger.settle(round, ()), 0)
            return answers

        start, chosen = perf_counter(), queries[round.heads]
        try:
            audits = self._promised(chosen, Promise.checked(k=self.promise.k, recall=ledger.audit_recall))
            truth = self._distances(audits)
            lost = losses(self._distances([answers[head] for head in round.heads]), truth)
        except BaseException:
            ledger.forfeit(round)
            raise
        standing = ledger.settle(round, lost.tolist())
        self.stream.count(self.promise.k, standing, sum(head < standing for head in round.heads))
        for head, audit in zip(round.heads, audits, strict=True):
            answers[head] = audit
        controller.audited(len(audits), perf_counter() - start)
        if controller.curious:
            self._study(chosen[:TRIAL_WALKS], truth[:TRIAL_WALKS], controller)
        return answers[:standing]

    def _fast(self, queries: Floats, level: int) -> list[Answer]:
        """An answer that lacks hits is never returned: the promised search takes over."""
        found = find_fast(self.view, self.field, queries, self.promise, level)
        answers, due = self.present(found, self.promise, FastResults), min(self.promise.k, self.view.count)
        if len(found.rows) < due * len(queries):
            short = np.flatnonzero(found.counts < due)
            for number, answer in zip(short, self._promised(queries[short], self.promise), strict=True):
                answers[number] = answer
        return answers

    def _promised(self, queries: Floats, promise: Promise) -> list[Answer]:
        def answer(batch: Floats) -> list[Answer]:
            return self.present(find_top(self.view, self.field, batch, promise), promise, Results)

        return in_batches(self.view, queries, answer)

    def _study(self, queries: Floats, truth: Doubles, controller: Controller) -> None:
        start = perf_counter()
        curves = find_curves(self.view, self.field, queries, self.promise, controller.depth, truth)
        controller.studied(curves, perf_counter() - start)

    def _distances(self, answers: Sequence[Answer]) -> Doubles:
        """A row for each answer, which is infinite where `min_score` has cut it short."""
        rows = np.full((len(answers), min(self.promise.k, self.view.count)), np.inf)
        for row, answer in zip(rows, answers, strict=True):
            row[: len(answer)] = answer.distances
        return rows
