"""The words of the texts at one path, with their positions, for $match and $phrase."""

import itertools
import sys
from collections.abc import Collection, Sequence

import numpy as np

from nearenough.columns.words import words
from nearenough.filters.column import OBJECT_BYTES, Flags, Values, interruptible
from nearenough.types import Ints


class Texts:
    """The texts' words are numbered in one run, with a gap after each text so that no phrase reaches across two."""

    def __init__(self, found: Sequence[Values], count: int) -> None:
        self._count = count
        self._rows = np.concatenate([each.rows for each in found])  # of each text
        seen: dict[str, int] = {"": -1}  # where each word is first seen; "" is the gap
        texts = itertools.chain.from_iterable(interruptible(each.values) for each in found)
        run = itertools.chain.from_iterable([*words(text), ""] for text in texts)
        firsts = np.fromiter(map(seen.setdefault, run, itertools.count()), np.int64)
        order = np.argsort(firsts, kind="stable")
        self._positions = order.astype(np.min_scalar_type(len(order)))  # by word, then rising
        self._starts = np.flatnonzero(np.diff(firsts[order], prepend=-2, append=len(order)))  # of each word's
        self._numbers = dict(zip(seen, itertools.count()))
        self._ends = self._positions_of("")  # of each text
        names = sys.getsizeof(self._numbers) + sum(map(sys.getsizeof, self._numbers)) + 32 * len(self._numbers)
        arrays = self._positions, self._starts, self._rows, self._ends
        self.nbytes = OBJECT_BYTES + names + sum(array.nbytes for array in arrays)

    def with_words(self, wanted: Collection[str]) -> Flags:
        rarest, *others = sorted(wanted, key=self._frequency)
        texts = self._ends.searchsorted(self._positions_of(rarest))
        for word in interruptible(others):
            if len(texts):
                starts = np.where(texts > 0, self._ends[texts - 1], 0)
                texts = texts[self._next(word, starts) < self._ends[texts]]
        return self._flags(texts)

    def with_phrase(self, phrase: Sequence[str]) -> Flags:
        rarest, *others = sorted(range(len(phrase)), key=lambda at: self._frequency(phrase[at]))
        starts = self._positions_of(phrase[rarest]) - rarest
        for at in interruptible(others):
            if len(starts):
                starts = starts[self._next(phrase[at], starts + at) == starts + at]
        return self._flags(self._ends.searchsorted(starts))

    def _frequency(self, word: str) -> int:
        number = self._numbers.get(word)
        return 0 if number is None else int(self._starts[number + 1] - self._starts[number])

    def _positions_of(self, word: str) -> Ints:
        start = self._starts[self._numbers.get(word, 0)]
        return self._positions[start : start + self._frequency(word)].astype(np.int64)

    def _next(self, word: str, positions: Ints) -> Ints:
        """The word's first position from each of these on, or one beyond all texts."""
        own = np.append(self._positions_of(word), np.iinfo(np.int64).max)
        return np.asarray(own[own.searchsorted(positions)])

    def _flags(self, texts: Ints) -> Flags:
        flags = np.zeros(self._count, np.bool_)
        flags[self._rows[texts]] = True
        return flags
