"""Searching from examples: `like` and `unlike`, by each `strategy`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearenough.answers import Answer, Guarantee, Stats
from nearenough.errors import InputError
from nearenough.fields.base import Field
from nearenough.fields.dense.field import DenseField
from nearenough.fields.promise import Promise
from nearenough.search.accuracy import portion, rounds
from nearenough.search.options import Strategy
from nearenough.search.ranking import Ranking, Retrieve, concatenated
from nearenough.search.scoring import Scoring
from nearenough.segments.view import View
from nearenough.types import Doubles, Ints

_WIDENING = 4
_SCANNED_SHARE = 8  # lists that would hold more than one point in so many cost more than scoring all


def mean_of(field: Field, like: Sequence[Any], unlike: Sequence[Any]) -> Any:
    """2 mean(like) - mean(unlike), or mean(like) alone, of values that the field has checked."""
    values = [*like, *unlike]
    weights = [(2 if unlike else 1) / len(like)] * len(like) + [-1 / len(unlike) for _ in unlike]
    if isinstance(field, DenseField):
        return _dense_mean(np.array(values, np.float64), np.array(weights), field)
    if len(values) == 1:
        return values[0]
    if not isinstance(values[0], Mapping):
        raise InputError(f'the values of a {field.kind} field have no mean: use the strategy "best" or "sum"')
    sums: dict[int, float] = defaultdict(float)
    for value, weight in zip(values, weights, strict=True):
        for index, number in zip(value["indices"], value["values"], strict=True):
            sums[int(index)] += weight * float(number)
    return {"indices": list(sums), "values": list(sums.values())}


def _dense_mean(vectors: Doubles, weights: Doubles, field: DenseField) -> Doubles:
    if field.config.metric == "cosine":
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    mean: Doubles = (weights[:, None] * vectors).sum(axis=0)
    if field.config.metric == "cosine" and not mean.any():
        raise InputError('like and unlike cancel out, which leaves no direction: use the strategy "best"')
    return (mean > 0.5 + 1e-9).astype(np.float64) if field.config.metric == "hamming" else mean


class Examples:
    """The `Retrieve` of the strategies that compare a point with each example, within one view or a part of it."""

    def __init__(
        self, scoring: Scoring, view: View, like: Sequence[Any], unlike: Sequence[Any], strategy: Strategy
    ) -> None:
        self._scoring, self._view, self._strategy = scoring, view.having(scoring.field), strategy
        self._like, self._unlike = list(map(scoring.query, like)), list(map(scoring.query, unlike))

    def __call__(self, view: View, promise: Promise) -> Ranking:
        """Widens a search from each like until enough of the hits are not nearer to an unlike."""
        sources: tuple[Answer, ...] = ()
        if self._like and self._strategy != "sum" and self._scoring.field.has_distance:
            width, parts = promise.k + (promise.k if self._unlike else 1), rounds()
            while width * len(self._like) * _SCANNED_SHARE <= view.count:
                ranking = self._near_likes(view, portion(promise, next(parts) / len(self._like), width))
                sources += ranking.sources
                if len(ranking.points) >= promise.k:
                    return ranking.take(slice(promise.k))._replace(sources=sources)
                width *= _WIDENING
        return self._scan(view, promise)

    def _near_likes(self, view: View, promise: Promise) -> Ranking:
        """Only what is nearer than the end of every list is in its final order."""
        lists = [self._scoring.top(query, view, promise) for query in self._like]
        horizon = max((own.scores[-1] for own in lists if len(own.scores) == promise.k), default=-np.inf)
        found = concatenated(lists)
        ranking, liked = self._judged(np.unique(found.points[found.scores > horizon]))
        return ranking.take(liked)._replace(sources=found.sources)

    @cached_property
    def _scan(self) -> Retrieve:
        numbering, count = self._scoring.numbering, self._view.count
        stats = Stats("scan", (), count, 0, 0, count * (len(self._like) + len(self._unlike)))
        ranking, _ = self._judged(numbering.all_of(self._view))
        return numbering.listed(ranking._replace(sources=(Answer.of([], Guarantee("exact", 0.0, 0.0), stats),)))

    def _judged(self, points: Ints) -> tuple[Ranking, NDArray[np.bool_]]:
        """The points in order, and which of them no unlike has moved to the end."""
        scoring, scorer = self._scoring, self._scoring.scorer(points)
        distances, liked = None, np.ones(len(points), np.bool_)
        if self._strategy == "sum":
            scores = sum((scoring.similarities(scorer(query)) for query in self._like), np.zeros(len(points)))
            scores -= sum(scoring.similarities(scorer(query)) for query in self._unlike)
        else:
            least = np.full(len(points), -np.inf)
            like, unlike = (reduce(np.maximum, map(scorer, own), least) for own in (self._like, self._unlike))
            if self._strategy == "signed":
                liked = like > unlike
                scores = np.where(liked, 1, -1) * _squashed(scoring.similarities(np.maximum(like, unlike)))
            else:
                liked = like >= unlike
                scores = like if liked.all() else np.where(liked, like, like - 2 * np.ptp(like) - 1)
                distances = scoring.field.score_at_zero - like if scoring.field.has_distance else None
        order = scoring.numbering.best_first(points, scores)
        return Ranking(points, scores, distances, ()).take(order), liked[order]


def _squashed(scores: Doubles) -> Doubles:
    """Into (0, 1), in the same order."""
    return np.asarray((1 + scores / (1 + np.abs(scores))) / 2)
