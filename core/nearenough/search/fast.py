"""The fast search, which promises nothing: a walk where a segment has a graph, and else the grid cut short.

Its effort is a *level*, from 0 to LEVELS - 1, which stands for a walk's effort and for a grid's budget.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from nearenough.fields.base import Field
from nearenough.fields.dense import graph
from nearenough.fields.dense.space import Space
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.kernels.protocol import COLUMNS, HITS
from nearenough.search.across import joined, largest_first
from nearenough.segments.segment import Leaf
from nearenough.segments.view import View
from nearenough.types import Doubles, Floats, Ints

LEVELS = 192
EFFORTS = np.geomspace(graph.EFFORTS.least, graph.EFFORTS.most, LEVELS)
USUAL_LEVEL = int(np.searchsorted(EFFORTS, graph.EFFORTS.usual))

_BUDGET_STEP = 5  # levels that share a budget, since each budget takes a search of its own to study
_BUDGETS = (2 ** ((np.arange(LEVELS) - USUAL_LEVEL) // _BUDGET_STEP / 2) / 8).clip(1 / 512, 1)
_WHOLE = np.ones(LEVELS)
_LEAST_PASSING = 1 / 32  # of a segment's points. Among fewer, a walk gives up before it has met enough of them
_POINTS_A_HOP = 64  # the grid reads about so many in the time of a hop
_FIXED_HOPS = 32  # and what a search costs at any effort


class Curves(NamedTuple):
    """What the fast search does at each level from 0 up, with a row for each query."""

    losses: Doubles
    work: Doubles  # in hops, or what takes as long


def find_fast(view: View, field: Field, queries: Floats, promise: Promise, level: int) -> Found:
    return view.ask(field, partial(_fast, field.number, queries, promise, level), promise.k)


def find_curves(view: View, field: Field, queries: Floats, promise: Promise, depth: int, truth: Doubles) -> Curves:
    """The curves up to the level `depth`. `truth` has a row of distances for each query, as `ledger.losses` takes."""
    wanted = np.isfinite(truth).sum(axis=1, keepdims=True)
    highs = truth.max(axis=1, where=np.isfinite(truth), initial=-np.inf)
    found = view.ask(field, partial(_levels, field.number, queries, promise, depth, highs), promise.k)
    arrivals = np.zeros((len(queries), depth + 1))
    np.add.at(arrivals, (np.arange(len(queries)).repeat(found.counts), found.distances.astype(np.int64)), 1)
    missing = np.maximum(wanted - arrivals.cumsum(axis=1), 0)
    return Curves(missing / np.maximum(wanted, 1), _FIXED_HOPS + found.counters[:, COLUMNS:])


def _walkable(leaf: Leaf, field: int) -> bool:
    return cast(Space, leaf.segment.fields[field]).has_graph and leaf.size >= _LEAST_PASSING * len(leaf.segment)


def _budgets(leaf: Leaf, walked: bool) -> Doubles:
    """Recent points are read to the end. So is a segment beside a larger one's graph: it is small, or new."""
    return _WHOLE if walked or not leaf.segment.identity else _BUDGETS


def _cut(promise: Promise, budget: float) -> Promise:
    """For the grid. Its margin is sized for the worst case, so one up to five times looser often loses little."""
    return promise._replace(share=min(min(5, budget**-2) * promise.share, 0.5), budget=budget if budget < 0.5 else None)


def _fast(field: int, queries: Floats, promise: Promise, level: int, leaves: Sequence[Leaf]) -> Found:
    results: dict[int, Found] = {}
    highs, walked = None, False
    for number, leaf in largest_first(leaves):
        space, keys = cast(Space, leaf.segment.fields[field]), leaf.segment.ids.keys
        if _walkable(leaf, field):
            found, walked = space.walk(queries, keys, leaf.mask, leaf.size, promise.k, EFFORTS[level]), True
        else:
            cut = _cut(promise, _budgets(leaf, walked)[level])
            found = space.top(queries, keys, leaf.mask, leaf.size, cut, highs)
        if len(leaves) == 1:
            return found
        results[number] = found
        highs = found.highs(promise.k) if highs is None else np.minimum(highs, found.highs(promise.k))
    return joined(leaves, results, len(queries), promise.k)


def _levels(field: int, queries: Floats, promise: Promise, depth: int, highs: Doubles, leaves: Sequence[Leaf]) -> Found:
    """The hits within `highs`, each with the least level that finds it in place of its distance.

    Further columns of the counters hold the work at each level. So results merge as those of any search do.
    """
    results: dict[int, Found] = {}
    walked = False
    for number, leaf in largest_first(leaves):
        space, keys = cast(Space, leaf.segment.fields[field]), leaf.segment.ids.keys
        if _walkable(leaf, field):
            found, efforts, hops = space.trace(queries, keys, leaf.mask, leaf.size, promise.k, EFFORTS[depth])
            levels, walked = np.searchsorted(EFFORTS[:depth], efforts), True
            work = np.array([np.searchsorted(needs, EFFORTS[: depth + 1], "right") for needs in hops])
        else:
            search = partial(space.top, queries, keys, leaf.mask, leaf.size, highs=highs)
            budgets = _budgets(leaf, walked)[: depth + 1]
            found = search(_cut(promise, budgets[-1]))
            levels = np.zeros(len(found.rows), np.int64)
            for level in np.flatnonzero(np.diff(budgets)):
                lacking = ~np.isin(_pairs(found), _pairs(search(_cut(promise, budgets[level]))))
                levels = np.maximum(levels, lacking * (level + 1))
            work = np.tile(budgets * leaf.size / _POINTS_A_HOP, (len(queries), 1))
        owners = np.arange(len(queries)).repeat(found.counts)
        true = found.distances <= highs[owners]
        counters = np.hstack([found.counters, work])
        counters[:, HITS] = np.bincount(owners[true], minlength=len(queries))
        results[number] = Found(found.rows[true], levels[true].astype(np.float64), counters, [], found.methods)
    return joined(leaves, results, len(queries), promise.k)


def _pairs(found: Found) -> Ints:
    """A number for each hit, which tells its row and its query."""
    return found.rows * len(found.counters) + np.arange(len(found.counters)).repeat(found.counts)
