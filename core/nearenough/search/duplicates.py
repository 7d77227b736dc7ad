"""Near duplicates: every stored point asks which others are within the radius.

A pair is taken from one of its two points only, so it is missed with probability at most delta.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from nearenough.answers import Group, Pair
from nearenough.fields.dense.field import DenseField
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.search.across import find_within
from nearenough.search.nearest import BATCH, batches
from nearenough.search.options import ALL
from nearenough.search.ordering import Order
from nearenough.search.results import ids_of
from nearenough.segments.view import View
from nearenough.threads import spread, thread_count
from nearenough.types import Doubles, Floats, Ints, Metric, Progress

MOST_HITS = 1 << 20  # of a batch of several points, so that a radius that holds everything cannot exhaust memory


def warn_of_radius(radius: float, metric: Metric, stacklevel: int) -> None:
    """`stacklevel` is that of the user's code, counted from the caller of this."""
    if metric == "dot" and radius >= 0:
        warnings.warn(
            f'under "dot" a distance is minus the inner product, so the radius {radius:g} takes any two vectors whose '
            f"product is at least {0 - radius:g}, even unrelated ones. Among unit vectors, a cosine distance of "
            f"{radius:g} is the radius {radius - 1:g}",
            stacklevel=stacklevel + 1,
        )


def pairs(
    view: View, field: DenseField, radius: float, promise: Promise, *, progress: Progress | None = None
) -> Iterator[Pair]:
    starts = _starts(view)
    for first, second, distances in _numbered_pairs(view, field, radius, promise, progress):
        yield from map(Pair, _ids(view, starts, first), _ids(view, starts, second), distances.tolist())


def duplicate_groups(
    view: View,
    field: DenseField,
    radius: float,
    promise: Promise,
    *,
    order: Order | None = None,
    progress: Progress | None = None,
) -> list[Group]:
    """In turn, each point that is not yet taken keeps itself and takes its free neighbours.

    So every duplicate is within the radius of its keeper, which a chain of pairs would not give, and no two keepers
    are within it, up to delta. A point that is taken asks nothing, so n copies of one vector cost O(n), not O(n^2).
    """
    starts = _starts(view)
    keepers = np.full(starts[-1], -1)
    turns = None if order is None else np.array([starts[n] + row for _, n, row in order.first(view, view.count)], int)
    for first, second, _ in _numbered_pairs(view, field, radius, promise, progress, keepers, turns):
        edges = np.flatnonzero(np.diff(first, prepend=-1))
        for point, near in zip(first[edges].tolist(), np.split(second, edges[1:]), strict=False):
            if keepers[point] < 0:
                keepers[near[keepers[near] < 0]] = point
    taken = np.flatnonzero(keepers >= 0) if turns is None else turns[keepers[turns] >= 0]
    if turns is not None:
        taken = taken[np.argsort(_ranks(turns, len(keepers))[keepers[taken]], kind="stable")]
    found: dict[int | str, Group] = {}
    for keeper, duplicate in zip(_ids(view, starts, keepers[taken]), _ids(view, starts, taken), strict=True):
        found.setdefault(keeper, Group(keeper, [])).duplicates.append(duplicate)
    return list(found.values())


def _ranks(turns: Ints, count: int) -> Ints:
    ranks = np.zeros(count, np.int64)
    ranks[turns] = np.arange(len(turns))
    return ranks


def _starts(view: View) -> Ints:
    """Points are numbered through all leaves. This is the number of each leaf's first row."""
    return np.cumsum([0, *(len(leaf.segment) for leaf in view.leaves)])


def _ids(view: View, starts: Ints, numbers: Ints) -> list[int | str]:
    owners = np.searchsorted(starts, numbers, side="right") - 1
    return ids_of(view, owners, numbers - starts[owners])


def _numbered_pairs(
    view: View,
    field: DenseField,
    radius: float,
    promise: Promise,
    progress: Progress | None,
    keepers: Ints | None = None,
    turns: Ints | None = None,
) -> Iterator[tuple[Ints, Ints, Doubles]]:
    """Blocks of pairs of point numbers, the earlier first, in the order of that one: of `turns`, or else rising.

    A point that has one of `keepers` when its turn comes is passed over. The caller fills them in between blocks.
    """
    starts, done, total, step = _starts(view), 0, view.count, 8
    ranks = None if turns is None else _ranks(turns, starts[-1])
    rising = (starts[number] + leaf.rows() for number, leaf in enumerate(view.leaves))
    for number, points in enumerate(rising if turns is None else [turns]):
        ahead = view.of(view.leaves[number:])  # the leaves in which later points lie
        while len(chunk := points[:step]):
            own = chunk if keepers is None else chunk[keepers[chunk] < 0]
            room = ALL if len(own) <= 1 else MOST_HITS // len(own)
            queries = _vectors(view, field, starts, own)
            results = _neighbours(ahead, field, queries, radius, promise._replace(k=room, epsilon=0.0))
            most = max((int(found.counts.max()) for found in results), default=0)
            step = max(1, min(2 * step, BATCH * thread_count(), MOST_HITS // (2 * most + 1)))
            if most == room:  # a list may be cut short, so these points ask again, fewer at a time
                continue
            if results:
                first = np.repeat(own, np.concatenate([found.counts for found in results]))
                second = np.concatenate([starts[number + found.each_owner] + found.rows for found in results])
                later = second > first if ranks is None else ranks[second] > ranks[first]
                yield first[later], second[later], np.concatenate([found.distances for found in results])[later]
            points, done = points[len(chunk) :], done + len(chunk)
            if progress:
                progress("comparing", done, total)


def _vectors(view: View, field: DenseField, starts: Ints, numbers: Ints) -> Floats:
    owners = np.searchsorted(starts, numbers, side="right") - 1
    vectors = np.empty((len(numbers), field.config.dimension), np.float32)
    for owner in np.unique(owners).tolist():
        own = owners == owner
        vectors[own] = view.leaves[owner].segment.columns[field.number].take(numbers[own] - starts[owner])
    return vectors


def _neighbours(view: View, field: DenseField, queries: Floats, radius: float, promise: Promise) -> list[Found]:
    if not len(queries):
        return []
    return spread(lambda batch: find_within(view, field, batch, promise, radius), batches(view, queries))
