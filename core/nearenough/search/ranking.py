"""A list of hits between the steps of a compound search, and the numbers by which such lists know their points."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearenough.answers import Answer
from nearenough.fields.promise import Promise
from nearenough.search.results import gathered
from nearenough.segments.segment import Leaf
from nearenough.segments.view import Places, View
from nearenough.types import Doubles, Ints

T = TypeVar("T")

_ROW_BITS = 40


class Ranking(NamedTuple):
    """Hits, best first."""

    points: Ints  # as `Numbering` has them
    scores: Doubles
    distances: Doubles | None
    sources: tuple[Answer, ...]  # the searches that it rests on. Only their guarantees and stats count
    fused: Sequence[Ints] = ()  # if it is fused: the points of each list
    groups: Sequence[Any] | None = None  # if grouped: the value of each hit's group

    def take(self, at: slice | Ints | NDArray[np.bool_]) -> "Ranking":
        distances = None if self.distances is None else self.distances[at]
        return Ranking(self.points[at], self.scores[at], distances, self.sources, self.fused)

    def scoring(self, least: float | None) -> "Ranking":
        return self if least is None else self.take(self.scores >= least)


Retrieve: TypeAlias = Callable[[View, Promise], Ranking]
"""The `promise.k` best points of a view."""


def concatenated(rankings: Sequence[Ranking]) -> Ranking:
    """Of rankings of one kind."""
    if len(rankings) == 1:
        return rankings[0]

    def joined(member: str) -> Any:
        arrays = [getattr(ranking, member) for ranking in rankings]
        return None if arrays[0] is None else np.concatenate(arrays)

    return Ranking(joined("points"), joined("scores"), joined("distances"), sources_of(rankings), rankings[0].fused)


def sources_of(rankings: Iterable[Ranking]) -> tuple[Answer, ...]:
    return tuple(dict.fromkeys(source for ranking in rankings for source in ranking.sources))


class Numbering:
    """A point's number is its leaf's in the whole view, then its row. It holds in each narrower view too."""

    def __init__(self, whole: View) -> None:
        self.whole = whole

    def of(self, view: View, owners: Ints | int, rows: Ints) -> Ints:
        if len(view.leaves) < len(self.whole.leaves) and len(rows):
            owners = np.array(self._owners(view))[owners]
        return rows + (owners << _ROW_BITS) if isinstance(owners, np.ndarray) or owners else rows

    def all_of(self, view: View) -> Ints:
        numbers = [leaf.rows() + (at << _ROW_BITS) for at, leaf in zip(self._owners(view), view.leaves, strict=True)]
        return np.concatenate([np.empty(0, np.int64), *numbers])

    def places(self, points: Ints) -> Places:
        """In the whole view."""
        return Places(points >> _ROW_BITS, points & ((1 << _ROW_BITS) - 1))

    def read(self, points: Ints, read: Callable[[Leaf, Ints], Iterable[T]]) -> list[T]:
        if len(self.whole.leaves) == 1:
            return gathered(self.whole, 0, points, read)
        return gathered(self.whole, *self.places(points), read)

    def best_first(self, points: Ints, scores: Doubles) -> Ints:
        """The order of falling scores. Ties go by the ids' keys, so that it does not depend on segments."""
        if len(self.whole.leaves) == 1:
            return np.lexsort((self.whole.leaves[0].segment.ids.keys[points], -scores))
        (owners, rows), keys = self.places(points), np.empty(len(points), np.int64)
        for owner, leaf in enumerate(self.whole.leaves):
            own = owners == owner
            keys[own] = leaf.segment.ids.keys[rows[own]]
        return np.lexsort((keys, -scores))

    def within(self, view: View, points: Ints) -> NDArray[np.bool_]:
        """Which of the points the view has."""
        (owners, rows), has = self.places(points), np.zeros(len(points), np.bool_)
        for owner, leaf in zip(self._owners(view), view.leaves, strict=True):
            own = owners == owner
            has[own] = leaf.has(rows[own])
        return has

    def only(self, view: View, points: Ints) -> View:
        return self._narrowed(view, points, _only)

    def without(self, view: View, points: Ints) -> View:
        return self._narrowed(view, points, Leaf.without)

    def listed(self, ranking: Ranking) -> Retrieve:
        """Retrieves from a finished list."""
        return lambda view, promise: ranking.take(np.flatnonzero(self.within(view, ranking.points))[: promise.k])

    def _narrowed(self, view: View, points: Ints, narrow: Callable[[Leaf, Ints], Leaf]) -> View:
        (owners, rows), leaves = self.places(points), zip(self._owners(view), view.leaves, strict=True)
        return view.of(narrow(leaf, rows[owners == owner]) for owner, leaf in leaves)

    def _owners(self, view: View) -> list[int]:
        numbers = {leaf.segment: number for number, leaf in enumerate(self.whole.leaves)}
        return [numbers[leaf.segment] for leaf in view.leaves]


def _only(leaf: Leaf, rows: Ints) -> Leaf:
    mask = np.zeros((len(leaf.segment) + 7) // 8, np.uint8)
    np.bitwise_or.at(mask, rows >> 3, (1 << (rows & 7)).astype(np.uint8))
    return leaf.within(mask)
