"""Facets: the commonest values at a path, each with the number of points that have it."""

import bisect
from collections import Counter
from typing import Any

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.filters.column import ORDERED_KINDS, canonical
from nearenough.filters.conditions import Source
from nearenough.search.parts import parts
from nearenough.segments.view import View
from nearenough.types import Ints, Scalar


def facet(view: View, path: str, limit: int) -> list[tuple[Scalar, int]]:
    """Equal counts go by kind, then by value."""
    columns = [(part.column, part.flags) for part in parts(view, Source(path)) if part.column]
    ranked = []
    for tier, kind in enumerate(ORDERED_KINDS):
        lists = [(own.values, own.counts(flags)) for column, flags in columns if (own := column.postings.get(kind))]
        ranked += [(-count, tier, value) for value, count in _commonest(lists, limit).items()]
    return [(canonical(value), -count) for count, _, value in sorted(ranked)[:limit]]


def _commonest(lists: list[tuple[list[Any], Ints]], limit: int) -> Counter[Any]:
    """The totals of the first `limit` values at least, from lists of rising values with their counts.

    A value of the longest list alone can be among the first only if it is among that list's, so the rest stay unread.
    """
    totals = Counter[Any]()
    if not lists:
        return totals
    *others, (values, counts) = sorted(lists, key=lambda own: len(own[0]))
    for own, own_counts in others:
        checkpoint()
        present = np.flatnonzero(own_counts)
        totals.update(dict(zip(map(own.__getitem__, present.tolist()), own_counts[present].tolist(), strict=True)))
    shared = [at for value in totals if values[(at := bisect.bisect_left(values, value)) : at + 1] == [value]]
    totals.update({values[at]: int(counts[at]) for at in (*shared, *_greatest(counts, limit).tolist())})
    return totals


def _greatest(counts: Ints, limit: int) -> Ints:
    """The places of so many of the greatest counts, the earlier among equals, but of no zero."""
    least = max(1, np.sort(counts)[-limit]) if limit < len(counts) else 1
    above = np.flatnonzero(counts > least)
    return np.concatenate([above, np.flatnonzero(counts == least)[: min(limit, len(counts)) - len(above)]])
