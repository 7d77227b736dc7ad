"""A stream is the queries of one index that share a ledger: one field, one mean recall, a like k, filtered or not."""

import os
import threading
import weakref
from time import time
from typing import TypeAlias

from nearenough.answers import RecallReading, RecallReport
from nearenough.search.controller import FEW, Controller
from nearenough.search.ledger import Ledger
from nearenough.segments.files import has_graph
from nearenough.segments.view import View

MOST_STREAMS = 64  # of an index. Forgetting one is safe: it starts again without credit
MOST_READINGS = 120  # of a stream's history

_Key: TypeAlias = tuple[str, float, int, bool]
_Pair: TypeAlias = dict[bool, Controller]  # by whether a call has few queries


class Stream:
    def __init__(self, field: str, mean_recall: float, filtered: bool) -> None:
        self.mean_recall = mean_recall
        self.ledger = Ledger(mean_recall)
        self.used = time()
        self._field, self._filtered = field, filtered
        self._k = self._queries = self._audited = 0
        self._controllers: dict[tuple[bool, int], _Pair] = {}
        self._of_view: weakref.WeakKeyDictionary[View, _Pair] = weakref.WeakKeyDictionary()
        self._history: list[RecallReading] = []
        self._interval, self._next_reading = 1.0, 0.0
        self._lock = threading.Lock()

    def controller(self, view: View, queries: int) -> Controller:
        """Views with and without a graph, or of very different sizes as under filters, each have their own.

        So do lone queries and batches: a walk that loses to a batch's scan may still beat a lone one by far.
        """
        if not (pair := self._of_view.get(view)):
            field = view.schema.field(self._field)
            kind = any(has_graph(field, leaf.segment) for leaf in view.leaves), view.count.bit_length() // 2
            pair = self._of_view[view] = self._controllers.setdefault(kind, {})
        if (few := queries < FEW) not in pair:
            pair[few] = pair[not few].sibling() if (not few) in pair else Controller(self.ledger)
        return pair[few]

    def count(self, k: int, queries: int, audited: int) -> None:
        with self._lock:
            self._k, self.used = max(self._k, k), time()
            self._queries += queries
            self._audited += audited
            if self.used >= self._next_reading:
                if len(self._history) == MOST_READINGS - 1:  # it always spans the stream's whole life
                    self._history, self._interval = self._history[::2], 2 * self._interval
                self._history.append(self._reading())
                self._next_reading = self.used + self._interval

    def report(self) -> RecallReport:
        with self._lock:
            now = self._reading()
            history = [*(past for past in self._history if past.queries < now.queries), now]
        return RecallReport(
            self.mean_recall, self._k, now.queries, now.audited, now.measured, self._field, self._filtered, history
        )

    def _reading(self) -> RecallReading:
        return RecallReading(self.used, self._queries, self._audited, 1 - self.ledger.charged / max(self._queries, 1))


class Streams:
    """The streams of one index in one process."""

    def __init__(self) -> None:
        self.forget()
        _ALL.add(self)

    def forget(self) -> None:
        self._streams: dict[_Key, Stream] = {}
        self._lock = threading.Lock()

    def get(self, field: str, mean_recall: float, k: int, filtered: bool) -> Stream:
        key = field, mean_recall, (k - 1).bit_length(), filtered
        if stream := self._streams.get(key):
            return stream
        with self._lock:
            if key not in self._streams and len(self._streams) == MOST_STREAMS:
                del self._streams[min(self._streams, key=lambda old: self._streams[old].used)]
            return self._streams.setdefault(key, Stream(field, mean_recall, filtered))

    def reports(self) -> list[RecallReport]:
        with self._lock:
            streams = list(self._streams.values())
        return [report for report in map(Stream.report, streams) if report.queries]


def _forget_all() -> None:
    """After a fork. Parent and child would otherwise both spend the same credit."""
    for streams in _ALL:
        streams.forget()


_ALL: weakref.WeakSet[Streams] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):  # not on Windows
    os.register_at_fork(after_in_child=_forget_all)
