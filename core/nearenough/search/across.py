"""Searching every leaf of a view, and merging what they found. Each `find_` hands its task to the view's host."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from nearenough.fields.base import Field
from nearenough.fields.dense.field import DenseField
from nearenough.fields.dense.space import Space
from nearenough.fields.found import Found, merged
from nearenough.fields.promise import Promise
from nearenough.segments.segment import Leaf
from nearenough.segments.view import View
from nearenough.types import Floats, Values


def find_top(view: View, field: Field, queries: Values, promise: Promise) -> Found:
    return view.ask(field, partial(_top, field.number, queries, promise), promise.k)


def find_within(view: View, field: DenseField, queries: Floats, promise: Promise, radius: float) -> Found:
    return view.ask(field, partial(_within, field.number, queries, promise, radius), promise.k)


def find_witness(view: View, field: DenseField, query: Floats, promise: Promise, radius: float) -> Found:
    return view.ask(field, partial(_witness, field.number, query, promise, radius), 1)


def _top(field: int, queries: Values, promise: Promise, leaves: Sequence[Leaf]) -> Found:
    if len(leaves) == 1:
        segment, mask, size, _ = leaves[0]
        return segment.fields[field].top(queries, segment.ids.keys, mask, size, promise, None)
    results: dict[int, Found] = {}
    highs = None
    for number, (segment, mask, size, _) in largest_first(leaves):
        found = results[number] = segment.fields[field].top(queries, segment.ids.keys, mask, size, promise, highs)
        if len(found.rows) >= promise.k:  # the radius that one leaf reached spares the others most of their work
            highs = found.highs(promise.k) if highs is None else np.minimum(highs, found.highs(promise.k))
    return joined(leaves, results, len(queries), promise.k)


def _within(field: int, queries: Floats, promise: Promise, radius: float, leaves: Sequence[Leaf]) -> Found:
    results = {
        number: cast(Space, segment.fields[field]).within(queries, segment.ids.keys, mask, size, promise, radius)
        for number, (segment, mask, size, _) in largest_first(leaves)
    }
    return joined(leaves, results, len(queries), promise.k)


def _witness(field: int, query: Floats, promise: Promise, radius: float, leaves: Sequence[Leaf]) -> Found:
    results: dict[int, Found] = {}
    for number, (segment, mask, size, _) in largest_first(leaves):
        results[number] = cast(Space, segment.fields[field]).decide(
            query, segment.ids.keys, mask, size, promise, radius
        )
        if len(results[number].rows):
            break
    return joined(leaves, results, 1, 1)


def largest_first(leaves: Sequence[Leaf]) -> list[tuple[int, Leaf]]:
    return sorted(enumerate(leaves), key=lambda item: -item[1].size)


def joined(leaves: Sequence[Leaf], results: dict[int, Found], queries: int, k: int) -> Found:
    owned = [found._replace(owners=number) for number, found in results.items()]
    if len(owned) <= 1:
        return owned[0] if owned else Found.nothing(queries)
    return merged(owned, [leaves[number].segment.ids.keys[found.rows] for number, found in results.items()], k)
