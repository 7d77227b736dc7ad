"""Turning rows into ids, and a search's counters into a guarantee."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nearenough.answers import Answer, Guarantee, Hit, Question, Stats
from nearenough.fields.base import Field
from nearenough.fields.dense.radii import excess, reconciled
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.fields.schema import Inclusion
from nearenough.kernels.protocol import CELLS, GAMBLED, HITS, LOW, PARTIAL
from nearenough.search.select import WHOLE, Select
from nearenough.segments.segment import Leaf
from nearenough.segments.view import View
from nearenough.types import Id, Ints, Metadata

T = TypeVar("T")
LEAST = -sys.float_info.max  # under dot a lower bound can be minus infinity, which JSON cannot hold


def gathered(view: View, owners: Ints | int, rows: Ints, read: Callable[[Leaf, Ints], Iterable[T]]) -> list[T]:
    """`read` for each of `rows`, which belong to the leaves numbered in `owners`: one call for each leaf."""
    if not len(rows):
        return []
    if isinstance(owners, int):
        return list(read(view.leaves[owners], rows))
    numbers = owners.tolist()
    values = {number: iter(read(view.leaves[number], rows[owners == number])) for number in set(numbers)}
    return [next(values[number]) for number in numbers]


def ids_of(view: View, owners: Ints | int, rows: Ints) -> list[Id]:
    return gathered(view, owners, rows, lambda leaf, own: leaf.segment.ids.read(own))


def fetched(
    view: View, owners: Ints | int, rows: Ints, select: Select, include_vectors: Inclusion
) -> tuple[list[Metadata], list[dict[str, Any]]]:
    """The metadata of hits, and their vectors by field."""
    metadata = gathered(view, owners, rows, lambda leaf, at: select.read(leaf.metadata, at))
    if fields := include_vectors and view.schema.included(include_vectors):
        return metadata, gathered(view, owners, rows, lambda leaf, at: view.vectors(leaf.segment, at, fields))
    return metadata, [{} for _ in metadata]


class Page(NamedTuple):
    """Which of each query's hits are returned: those from `start` up to its own of `stops`."""

    start: int
    stops: Sequence[int]
    radius: float  # the hits from a stop on are no nearer than this


@dataclass(slots=True)
class Results:
    """The `Details` of a batch of answers to "which are the k nearest?"."""

    view: View
    field: Field
    found: Found
    promise: Promise
    include_vectors: Inclusion = False
    select: Select = WHOLE
    page: Page | None = None  # None: all that was found
    edges: Sequence[int] = ()  # where each query's hits begin in `found`

    def answers(self) -> list[Answer]:
        found = self.found
        ids, distances = ids_of(self.view, found.owners, found.rows), found.distances
        if not self.field.has_distance:
            distances = np.full(len(ids), np.nan)
        if len(found.counters) == 1 and self.page is None:
            self.edges = (0, len(ids))
            return [Answer(ids, distances, self)]
        self.edges = [0, *np.cumsum(found.counts).tolist()]
        spans = map(self._span, range(len(found.counters))) if self.page else map(slice, self.edges, self.edges[1:])
        return [Answer(ids[own], distances[own], self, number) for number, own in enumerate(spans)]

    def hits(self, answer: Answer, number: int) -> list[Hit]:
        distances, scores, metadata, vectors = self._columns(answer, number)
        return list(map(Hit, answer.ids, distances, metadata, map(self.view.primary, vectors), scores, vectors))

    def plain_hits(self, answer: Answer, number: int) -> list[dict[str, Any]] | None:
        if self.include_vectors:
            return None
        return [
            {"id": id, "distance": distance, "score": score, "metadata": metadata}
            for id, distance, score, metadata, _ in zip(answer.ids, *self._columns(answer, number), strict=True)
        ]

    def guarantee(self, number: int) -> Guarantee:
        """It covers the hits that an offset skipped too, since the ranks of the others rest on them."""
        if not self.field.has_distance:
            return self.established(number, 0.0, None)
        line = self.found.counters[number].tolist()
        cut = self.page.radius if self.page and self.page.stops[number] < line[HITS] else None
        if line[HITS] == self.view.count:
            return self.established(number, 0.0, cut)
        high = float(self.found.distances[self.edges[number + 1] - 1]) if cut is None else cut
        low = max(min(line[LOW], high), LEAST)
        epsilon = excess(low, high) if low > LEAST else None
        if epsilon is not None and epsilon <= self.promise.epsilon:
            return self.established(number, epsilon, low)
        if not line[PARTIAL]:  # the ratio is over by its own rounding alone
            return self.established(number, self.promise.epsilon, low)
        return Guarantee("partial", epsilon, self.promise.delta if line[GAMBLED] else 0.0, None, low)

    def established(self, number: int, epsilon: float, clear_radius: float | None) -> Guarantee:
        if self.found.counters[number, GAMBLED]:
            return Guarantee("probable", epsilon, self.promise.delta, self.promise.recall, clear_radius)
        return Guarantee("certain" if epsilon else "exact", epsilon, 0.0, self.promise.recall, clear_radius)

    def stats(self, number: int) -> Stats:
        line = self.found.counters[number].tolist()
        asked = [(max(r, LEAST), yes[number]) for radii, yes in self.found.rounds if (r := radii[number]) is not None]
        if line[HITS] == self.promise.k:
            high = float(self.found.distances[self.edges[number + 1] - 1])
            asked = list(reconciled(asked, line[LOW], high, self.promise.epsilon))
        questions = tuple(Question(radius, "yes" if yes else "no") for radius, yes in asked)
        cells, sketched, distances = map(int, line[CELLS:])
        return Stats(self.found.methods[number], questions, self.view.count, cells, sketched, distances)

    def _columns(self, answer: Answer, number: int) -> tuple[list[Any], list[float], list[Metadata], list[Any]]:
        """The hits' distances, scores, metadata and vectors."""
        found, own = self.found, self._span(number)
        rows, owners = found.rows[own], found.owners if isinstance(found.owners, int) else found.owners[own]
        scores = (self.field.score_at_zero - found.distances[own]).tolist()
        distances = answer.distances.tolist() if self.field.has_distance else [None] * len(scores)
        return distances, scores, *fetched(self.view, owners, rows, self.select, self.include_vectors)

    def _span(self, number: int) -> slice:
        first, last = self.edges[number : number + 2]
        return slice(first + self.page.start, first + self.page.stops[number]) if self.page else slice(first, last)
