"""What sparse and text fields share in a search: weighing a query over a whole view, and ranking one segment."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

from nearenough.cancellation import checkpoint
from nearenough.fields.base import LiveRows
from nearenough.fields.found import Found
from nearenough.fields.postings import Postings, Terms
from nearenough.fields.promise import Promise
from nearenough.types import Bytes, Doubles, Ints


class Ranked(ABC):
    """The search of a `FieldIndex` that has posting lists."""

    @property
    @abstractmethod
    def postings(self) -> Postings: ...

    def top(
        self, queries: list[Terms], keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        hits = []
        for number, query in enumerate(queries):
            checkpoint()
            floor = -math.inf if highs is None else -highs[number]
            hits.append(self.postings.top(query, min(promise.k, size), keys, mask, floor))
        return Found.scored(hits, "postings")


def with_idf(query: Terms, live: Sequence[LiveRows]) -> tuple[list[float], float]:
    """The query's weights times Lucene's IDF; and the mean length of the points that have any term at all."""
    checkpoint()
    totals = [0] * (len(query.terms) + 2)
    for source, mask, _ in live:
        totals = list(map(operator.add, totals, cast(Ranked, source).postings.statistics(query.terms, mask)))
    *counts, points, length = totals
    pairs = zip(query.weights, counts, strict=True)
    weights = [weight * math.log1p((points - count + 0.5) / (count + 0.5)) for weight, count in pairs]
    return weights, length / points if points else 1.0
