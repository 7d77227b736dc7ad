"""Turning rows into ids, and a search's counters into a guarantee."""

import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nearenough.answers import Answer, Guarantee, Hit, Question, Stats
from nearenough.columns.metadata import read_metadata
from nearenough.fields.dense.radii import excess
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.kernels.protocol import CELLS, GAMBLED, HITS, LOW, PARTIAL
from nearenough.segments.segment import Leaf
from nearenough.segments.view import View
from nearenough.types import Id, Ints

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


@dataclass(slots=True)
class Results:
    """The `Details` of a batch of answers to "which are the k nearest?"."""

    view: View
    found: Found
    promise: Promise
    include_vectors: bool
    edges: Sequence[int] = ()

    def answers(self) -> list[Answer]:
        found = self.found
        ids = ids_of(self.view, found.owners, found.rows)
        if len(found.counters) == 1:
            self.edges = (0, len(ids))
            return [Answer(ids, found.distances, self)]
        self.edges = [0, *np.cumsum(found.counts).tolist()]
        return [
            Answer(ids[start:stop], found.distances[start:stop], self, number)
            for number, (start, stop) in enumerate(itertools.pairwise(self.edges))
        ]

    def hits(self, answer: Answer, number: int) -> list[Hit]:
        found, own = self.found, slice(self.edges[number], self.edges[number + 1])
        rows, owners = found.rows[own], found.owners if isinstance(found.owners, int) else found.owners[own]
        columns = [
            answer.distances.tolist(),
            gathered(self.view, owners, rows, lambda leaf, at: read_metadata(leaf.metadata, at)),
        ]
        if self.include_vectors:
            dense = self.view.schema.dense.number
            columns.append(gathered(self.view, owners, rows, lambda leaf, at: leaf.segment.fields[dense].take(at)))
        return list(map(Hit, answer.ids, *columns))

    def guarantee(self, number: int) -> Guarantee:
        line = self.found.counters[number].tolist()
        if line[HITS] == self.view.count:
            return self.established(number, 0.0, None)
        high = float(self.found.distances[self.edges[number + 1] - 1])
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
        asked = [(radii[number], outcomes[number]) for radii, outcomes in self.found.rounds]
        questions = tuple(Question(max(r, LEAST), "yes" if yes else "no") for r, yes in asked if r is not None)
        cells, sketched, distances = map(int, self.found.counters[number, CELLS:].tolist())
        return Stats(self.found.methods[number], questions, self.view.count, cells, sketched, distances)
