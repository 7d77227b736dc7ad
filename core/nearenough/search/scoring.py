"""One field as a compound search uses it: for lists of its best points, and for exact scores of given ones."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from nearenough.answers import Answer
from nearenough.cancellation import checkpoint
from nearenough.fields.base import Field
from nearenough.fields.dense.field import DenseField
from nearenough.fields.dense.space import Space
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.search.across import find_top
from nearenough.search.audited import AuditedSearch
from nearenough.search.ranking import Numbering, Ranking
from nearenough.search.results import Results
from nearenough.search.streams import Stream
from nearenough.segments.view import View
from nearenough.types import Doubles, Ints, Values

_BLOCK_ROWS = 1 << 16  # measured between two checkpoints


class Scoring:
    """Its queries are batches of one, from `query`."""

    def __init__(self, numbering: Numbering, field: Field, squared: bool = False) -> None:
        self.numbering, self.field = numbering, field
        self._squared = squared and isinstance(field, DenseField) and field.config.metric == "l2"

    def query(self, value: Any) -> Values:
        query = self.field.query(value)
        if self.field.has_distance:
            return query
        return self.field.weighed(query, self.numbering.whole.layers(self.field).live)

    def values(self, points: Ints) -> list[Any]:
        """As a user would give them, with None where a point has none."""
        return self.numbering.read(points, lambda leaf, rows: leaf.segment.values(self.field, rows))

    def top(self, query: Values, view: View, promise: Promise) -> Ranking:
        view = view.having(self.field) if self.field.has_distance else view
        found = find_top(view, self.field, query, promise)
        source = Answer([], found.distances, Results(view, self.field, found, promise, edges=(0, len(found.rows))))
        return self._ranking(self.numbering.of(view, found.owners, found.rows), source)

    def audited(self, query: Values, stream: Stream, view: View, promise: Promise) -> Ranking:
        """`top`, under a stream's mean recall."""
        view = view.having(self.field)

        def present(found: Found, promise: Promise, kind: type[Results]) -> list[Answer]:
            points = self.numbering.of(view, found.owners, found.rows)  # which stand in for the ids
            results = kind(view, self.field, found, promise, edges=(0, len(points)))
            return [Answer(points.tolist(), found.distances, results)]

        [answer] = AuditedSearch(view, self.field, promise, stream, present).answers(query)
        return self._ranking(np.array(answer.ids, np.int64), answer)

    def scorer(self, points: Ints) -> Callable[[Values], Doubles]:
        """Gives a query's score at each of these distinct points, which all have a value."""
        if not self.field.has_distance:
            return partial(self._searched, self.numbering.only(self.numbering.whole, points), points)
        (owners, rows), blocks = self.numbering.places(points), []
        for owner, leaf in enumerate(self.numbering.whole.leaves):
            own, mapped = np.flatnonzero(owners == owner), leaf.segment.mapped.get(self.field.number)
            for start in range(0, len(own), _BLOCK_ROWS):
                at, space = own[start : start + _BLOCK_ROWS], cast(Space, leaf.segment.fields[self.field.number])
                blocks.append((at, space, rows[at] if mapped is None else mapped.places[rows[at]]))

        def scores(query: Values) -> Doubles:
            distances = np.empty(len(points))
            for at, space, rows in blocks:
                checkpoint()
                distances[at] = space.measure(query[0], rows)
            return self.field.score_at_zero - distances

        return scores

    def similarities(self, scores: Doubles) -> Doubles:
        """Scores as they count where they are weighed against each other."""
        return -np.square(scores) if self._squared else scores

    def _searched(self, view: View, points: Ints, query: Values) -> Doubles:
        """A point that a search passes over, since it shares no term with the query, scores 0."""
        checkpoint()
        found = self.top(query, view, Promise.checked(k=max(1, len(points)), epsilon=0, delta=0))
        scores, order = np.zeros(len(points)), np.argsort(points)
        scores[order[points.searchsorted(found.points, sorter=order)]] = found.scores
        return scores

    def _ranking(self, points: Ints, source: Answer) -> Ranking:
        distances = source.distances if self.field.has_distance else None
        return Ranking(points, self.field.score_at_zero - source.distances, distances, (source,))
