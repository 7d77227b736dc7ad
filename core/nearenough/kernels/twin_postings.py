"""The twin of core/native/words.c, postings.c and maxscore.c.

It prunes nothing: it adds up every posting of a query's terms. docs/format.md has the layout of the arrays.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from nearenough.types import Array, Bytes, Doubles, Ints

_DROPPED_BITS = 24  # of a score, so that the order of its sum does not show


def number_words(text: bytes, seed: int, numbers: Array, vocabulary: Bytes) -> tuple[int, int]:
    """Numbers the distinct words between spaces, as they first come. `seed` changes no outcome.

    Writes each word's number, and the distinct words with a space after each. Returns how much it wrote to both.
    """
    known: dict[bytes, int] = {}
    numbered = [known.setdefault(word, len(known)) for word in text.split(b" ") if word]
    joined = np.frombuffer(b"".join(word + b" " for word in known), np.uint8)
    numbers[: len(numbered)], vocabulary[: len(joined)] = numbered, joined
    return len(numbered), len(joined)


class Postings:
    def __init__(self, arrays: dict[str, Array], text: bool) -> None:
        self._arrays = arrays
        self._text = text

    def count(self, terms: list[int], mask: Bytes | None) -> list[int]:
        """How many rows in `mask` have each term."""
        counts = [0] * len(terms)
        for at, rows, _ in self._lists(terms, mask):
            counts[at] += len(rows)
        return counts

    def top(
        self,
        terms: list[int],
        weights: list[float],
        norm: tuple[float, float],
        mask: Bytes | None,
        keys: Ints,
        floor: float,
        rows: Ints,
        scores: Doubles,
    ) -> tuple[int, int]:
        """Writes the best rows in `mask` that have any of the terms and score `floor` or more. Lesser keys win ties.

        A score is the sum of weight * value. For text, `norm` is (base, slope), and a value v counts as
        v / (v + base + slope * the row's length). Returns how many rows were written, and how many were scored.
        """
        lengths, (base, slope) = self._arrays["lengths"], norm
        sums, touched = np.zeros(len(lengths)), np.zeros(len(lengths), np.bool_)
        for at, own, values in self._lists(terms, mask):
            sums[own] += weights[at] * values / (values + base + slope * lengths[own] if self._text else 1)
            touched[own] = True
        sums = ((sums.view(np.uint64) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS).view(np.float64)
        hits = np.flatnonzero(touched & (sums >= floor))
        best = hits[np.lexsort((keys[hits], -sums[hits]))[: len(rows)]]
        rows[: len(best)], scores[: len(best)] = best, sums[best]
        return len(best), int(touched.sum())

    def _lists(self, terms: list[int], mask: Bytes | None) -> Iterator[tuple[int, Ints, Doubles]]:
        """For each list of one of the terms: that term's place, and the list's rows in `mask` with their values."""
        slabs, known, starts = (self._arrays[name] for name in ("slabs", "terms", "starts"))
        for (first_row, first_list), (_, end_list) in itertools.pairwise(slabs.tolist()):
            _, places, lists = np.intersect1d(
                np.array(terms, np.uint64), known[first_list:end_list], return_indices=True
            )
            for at, number in zip(places.tolist(), (first_list + lists).tolist(), strict=True):
                own = slice(starts[number], starts[number + 1])
                rows = first_row + self._arrays["postings"][own].astype(np.int64)
                live = slice(None) if mask is None else mask[rows >> 3] >> (rows & 7) & 1 == 1
                yield at, rows[live], self._arrays["weights"][own][live].astype(np.float64)
