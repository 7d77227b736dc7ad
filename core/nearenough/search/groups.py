"""The best groups of points by a value of their metadata, and the best hits of each.

Each round retrieves the best of the points that can still change the answer: those not yet seen, in a group that is
not yet full. So a group of a million points costs one round, and starves no other. The rounds divide the promise.
"""

import math
import weakref
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import orjson

from nearenough import filters
from nearenough.cancellation import checkpoint
from nearenough.checks import is_strict
from nearenough.columns.metadata import read_metadata
from nearenough.fields.base import Field
from nearenough.fields.promise import Promise
from nearenough.filters.column import ORDERED_KINDS
from nearenough.filters.conditions import Kind, Source, Value
from nearenough.filters.paths import values_in
from nearenough.filters.postings import Cache
from nearenough.search.accuracy import portion, rounds
from nearenough.search.ranking import Numbering, Ranking, Retrieve, concatenated
from nearenough.search.scoring import Scoring
from nearenough.segments.segment import Leaf, Segment
from nearenough.segments.view import View
from nearenough.types import Ints, Metadata

_KINDS: dict[type, Kind] = {int: "number", float: "number", str: "string", bool: "boolean"}
_LEAST_WIDTH, _MOST_WIDTH = 3, 16  # the hits that a round retrieves for each group that it needs
_SAMPLED_POINTS = 10_000  # in a smaller segment a second round costs little
_PROBES, _PROBE_HITS = 4, 50
_BLOCK_HITS = 128

_widths: weakref.WeakKeyDictionary[Segment, Cache[tuple[int, str], int]] = weakref.WeakKeyDictionary()


class Grouping:
    def __init__(self, numbering: Numbering, path: str, count: int, size: int, skipped: int) -> None:
        """Of the `count` best groups, the first `skipped` are not returned."""
        self._numbering, self._path, self._count, self._size = numbering, path, count, size
        self._members: dict[Value, list[int]] = {}  # of each group: their places among the hits of all rounds
        self._skipped, self._wanted = skipped, count * size
        self._is_name = "." not in path and not is_strict(path)
        self._single = True  # whether each hit so far has been in exactly one group

    def best(self, retrieve: Retrieve, view: View, promise: Promise, width: int) -> Ranking:
        """Group after group. `promise` is for all their hits, and `width` a guess at the hits that each group takes."""
        lists: list[Ranking] = []
        seen = 0
        for part in rounds():
            checkpoint()
            known = len(self._members)
            own = self._portion(promise, part, width * (self._count - known or self._wanted))
            lists.append(ranking := retrieve(view, own))
            self._admit(ranking, seen)
            if not self._wanted or len(ranking.points) < own.k:
                break
            seen, width = seen + own.k, _width(own.k, len(self._members) - known)
            view = self._open(view, ranking)
        return self._in_order(concatenated(lists))

    def _portion(self, promise: Promise, part: float, k: int) -> Promise:
        """Only the best hits of the true groups must not be missed, unless a group shows more than one.

        Then any group that is returned needs its own. And under a recall a hit is lost with its group's best, so each
        of the two gets half.
        """
        if self._size == 1:
            return portion(promise, part, k, whole_list=False)
        return portion(promise, part / 2 if promise.recall else part, k)

    def _documents(self, points: Ints) -> Iterator[Metadata]:
        """They may be large, and the groups are often full long before the last."""
        for start in range(0, len(points), _BLOCK_HITS):
            checkpoint()
            block = points[start : start + _BLOCK_HITS]
            for text in self._numbering.read(block, lambda leaf, rows: leaf.metadata.read(rows)):
                yield orjson.loads(text) if text else {}

    def _admit(self, ranking: Ranking, first: int) -> None:
        groups = self._members
        for place, document in enumerate(self._documents(ranking.points), first):
            for key in self._keys(document):
                if (members := groups.get(key)) is None and len(groups) < self._count:
                    members = groups[key] = []
                if members is not None and len(members) < self._size:
                    members.append(place)
                    self._wanted -= 1
            if not self._wanted:
                return

    def _keys(self, document: Metadata) -> Collection[Value]:
        if self._is_name and (kind := _KINDS.get(type(value := document.get(self._path)))):
            return ((kind, value),)
        keys = {(_KINDS[type(own)], own): None for own in values_in(document, self._path) if type(own) in _KINDS}
        self._single &= len(keys) == 1
        return keys

    def _open(self, view: View, seen: Ranking) -> View:
        """The points that are not yet seen, of the groups that have room."""
        full = [value for (_, value), members in self._members.items() if len(members) == self._size]
        if len(self._members) == self._count:
            test: Any = {"$in": [value for (_, value), own in self._members.items() if len(own) < self._size]}
        elif self._single and _has_single_values(view, self._path):  # the same as the next, and quicker
            test = {"$nin": full}
        else:
            test = {"$any": {"$nin": full, "$type": list(ORDERED_KINDS)}}
        return self._numbering.without(view.matching(filters.parse({self._path: test})), seen.points)

    def _in_order(self, hits: Ranking) -> Ranking:
        """Within epsilon, a later round can find a better hit than an earlier one did."""
        falling = (-hits.scores).tolist().__getitem__
        groups = [(value, sorted(members, key=falling)) for (_, value), members in self._members.items()]
        groups = sorted(groups, key=lambda group: falling(group[1][0]))[self._skipped :]
        places = np.array([place for _, members in groups for place in members], np.int64)
        return hits.take(places)._replace(groups=[value for value, members in groups for _ in members])


def usual_width(view: View, field: Field | None, path: str) -> int:
    """The hits that a group takes around a few stored points: many, if its points are alike. It only spares rounds."""
    segment = max((leaf.segment for leaf in view.leaves), key=len, default=None)
    if not (segment and field and field.has_distance) or len(segment.fields.get(field.number, ())) < _SAMPLED_POINTS:
        return _LEAST_WIDTH
    known = _widths.get(segment) or _widths.setdefault(segment, Cache(1 << 12))
    if width := known.get((field.number, path)):
        return width
    sample, index, groups = view.of([Leaf.of(segment)]), segment.fields[field.number], set()
    scoring = Scoring(Numbering(sample), field)
    for number, vector in enumerate(index.take(np.arange(_PROBES) * (len(index) // _PROBES))):
        near = scoring.top(scoring.query(vector), sample, Promise.checked(k=_PROBE_HITS))
        for document in read_metadata(segment.metadata, near.points):
            groups.add((number, repr(values_in(document, path))))
    return known.put((field.number, path), _width(_PROBES * _PROBE_HITS, len(groups)), 64 + len(path))


def _width(hits: int, groups: int) -> int:
    return min(max(math.ceil(hits / max(1, groups)) + 1, _LEAST_WIDTH), _MOST_WIDTH)


def _has_single_values(view: View, path: str) -> bool:
    """Whether no point can be in two groups. Values of several kinds might be one point's."""
    indexes = [leaf.metadata.index for leaf in view.leaves]
    indexes += [patch.index for leaf in view.leaves for patch in leaf.metadata.patches]
    columns = filter(None, (index.column(Source(path)) for index in indexes))
    kinds = ([own for kind, own in column.postings.items() if kind in ORDERED_KINDS] for column in columns)
    return all(len(postings) <= 1 and not any(own.repeats for own in postings) for postings in kinds)
