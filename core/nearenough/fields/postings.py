"""Posting lists: for each term, the rows that have it and its weight in each. Sparse and text fields share them.

Rows are cut into *slabs* of at most 65,536, each with lists of its own. So a posting takes six bytes, a build needs
the memory of one slab, and a search has a bound on each term in each slab. docs/format.md lists the arrays.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nearenough import kernels
from nearenough.cancellation import checkpoint
from nearenough.columns.strings import blocks, is_column
from nearenough.errors import DamagedError
from nearenough.kernels.protocol import SLAB_ROWS
from nearenough.types import Allocate, Array, Bytes, Doubles, Floats, Ints, Progress

ARRAYS = ("slabs", "terms", "starts", "postings", "weights", "lengths")

_REMEMBERED_TERMS = 1 << 16


class Terms(NamedTuple):
    """A query."""

    terms: list[int]  # distinct
    weights: list[float]
    norm: tuple[float, float] = (0.0, 0.0)  # for text: a weight w counts as w / (w + norm[0] + norm[1] * length)


class Slab(NamedTuple):
    terms: Array
    sizes: Ints  # of their lists
    postings: Array
    weights: Floats
    lengths: Array


class _Tally(NamedTuple):
    """What has been counted under one mask."""

    mask: Bytes | None
    totals: tuple[int, int]
    counts: dict[int, int]


class Postings:
    def __init__(self, arrays: Mapping[str, Array], *, text: bool) -> None:
        """Raises DamagedError if the arrays do not fit together."""
        try:
            self.arrays = {name: arrays[name] for name in ARRAYS}
            _check(text=text, **self.arrays)
        except (KeyError, ValueError) as error:
            raise DamagedError(f"the posting lists of a field are damaged: {error}") from error
        self._kernel = kernels.backend.Postings(self.arrays, text)
        self._tally: _Tally | None = None

    def __len__(self) -> int:
        return len(self.arrays["lengths"])

    def statistics(self, terms: list[int], mask: Bytes | None) -> list[int]:
        """Of the rows in `mask`: how many have each term, how many have any, and the sum of their lengths."""
        tally = self._tally
        if tally is None or not _same(tally.mask, mask) or len(tally.counts) > _REMEMBERED_TERMS:
            tally = self._tally = _Tally(mask, self._totals(mask), {})
        if mask is None:
            return [*self._kernel.count(terms, None), *tally.totals]
        if unknown := [term for term in terms if term not in tally.counts]:
            tally.counts.update(zip(unknown, self._kernel.count(unknown, mask), strict=True))
        return [*map(tally.counts.__getitem__, terms), *tally.totals]

    def top(self, query: Terms, k: int, keys: Ints, mask: Bytes | None, floor: float) -> tuple[Ints, Doubles, int]:
        """The k best rows in `mask` that share a term and reach `floor`, their scores, and how many were scored."""
        rows, scores = np.empty(k, np.int64), np.empty(k)
        found, scored = self._kernel.top(*query, mask, keys, floor, rows, scores)
        return rows[:found], scores[:found], scored

    def _totals(self, mask: Bytes | None) -> tuple[int, int]:
        lengths = self.arrays["lengths"]
        if mask is not None:
            lengths = lengths * np.unpackbits(mask, count=len(lengths), bitorder="little")
        return int(np.count_nonzero(lengths)), int(lengths.sum())


def _same(one: Bytes | None, other: Bytes | None) -> bool:
    return one is other or (one is not None and other is not None and np.array_equal(one, other))


def _check(
    slabs: Ints, terms: Array, starts: Ints, postings: Array, weights: Floats, lengths: Array, text: bool
) -> None:
    columns = [
        (terms, np.uint64 if text else np.uint32, terms.size),
        (starts, np.int64, terms.size + 1),
        (postings, np.uint16, postings.size),
        (weights, np.float32, postings.size),
        (lengths, np.uint32, lengths.size),
    ]
    if not all(itertools.starmap(is_column, columns)) or slabs.dtype != np.int64 or slabs.shape[1:] != (2,):
        raise ValueError("an array has the wrong type or size")
    for offsets, end in (slabs[:, 0], len(lengths)), (slabs[:, 1], len(terms)), (starts, len(postings)):
        if not len(offsets) or offsets[0] != 0 or offsets[-1] != end or (offsets[1:] < offsets[:-1]).any():
            raise ValueError("their offsets do not fit")
    for (first_row, first_list), (end_row, end_list) in itertools.pairwise(slabs.tolist()):
        if not postings[starts[first_list] : starts[end_list]].max(initial=0) < end_row - first_row <= SLAB_ROWS:
            raise ValueError("a posting lies outside its slab")


def slabs_of(sizes: Ints, most: int, progress: Progress | None) -> Iterator[slice]:
    """Cuts rows of these sizes into slabs of that size at most. A larger row is a slab by itself."""
    for rows in blocks(sizes, SLAB_ROWS, most):
        checkpoint()
        if progress:
            progress("indexing terms", rows.start, len(sizes))
        yield rows


def runs(values: Array) -> tuple[Array, Ints]:
    """The distinct ones of some sorted values, and how often each comes."""
    edges = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=edges[1:-1])
    bounds = np.flatnonzero(edges)
    return values[bounds[:-1]], np.diff(bounds)


def stacked(slabs: Iterable[Slab], allocate: Allocate, *, text: bool) -> Postings:
    """The lists of several slabs. Each waits in room from `allocate`, so together they may be larger than memory."""

    def joined(name: str, parts: list[Array], dtype: type) -> Array:
        whole = allocate(name, (sum(map(len, parts)),), dtype)
        return np.concatenate(parts, out=whole, casting="unsafe") if parts else whole

    kept = [
        slab._replace(
            postings=joined("postings", [slab.postings], np.uint16),
            weights=joined("weights", [slab.weights], np.float32),
        )
        for slab in slabs
    ]
    starts = joined("starts", [np.zeros(1), *(slab.sizes for slab in kept)], np.int64)
    arrays = {
        "slabs": np.cumsum([(0, 0), *((len(slab.lengths), len(slab.terms)) for slab in kept)], axis=0),
        "terms": joined("terms", [slab.terms for slab in kept], np.uint64 if text else np.uint32),
        "starts": np.cumsum(starts, out=starts),
        "postings": joined("postings", [slab.postings for slab in kept], np.uint16),
        "weights": joined("weights", [slab.weights for slab in kept], np.float32),
        "lengths": joined("lengths", [slab.lengths for slab in kept], np.uint32),
    }
    return Postings(arrays, text=text)
