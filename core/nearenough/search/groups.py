"""The best groups of points by a value of their metadata, and the best hits of each.

Each round retrieves the best of the points that can still change the answer: those not yet seen, in a group that is
not yet full. So a group of a million points costs one round, and starves no other. The rounds divide the promise.
"""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import orjson

from nearenough import filters
from nearenough.cancellation import checkpoint
from nearenough.fields.promise import Promise
from nearenough.filters.paths import values_in
from nearenough.search.accuracy import portion, rounds
from nearenough.search.ranking import Numbering, Ranking, Retrieve, concatenated
from nearenough.segments.view import View

_Key: TypeAlias = tuple[bool, Any]  # whether the value is a boolean, since True equals 1; and the value

_TYPES = frozenset({str, int, float, bool})
_FIRST_WIDTH = 3  # hits that the first round retrieves for each that is wanted
_MOST_WIDTH = 16


class Grouping:
    def __init__(self, numbering: Numbering, path: str, count: int, size: int) -> None:
        self._numbering, self._path, self._count, self._size = numbering, path, count, size
        self._members: dict[_Key, list[int]] = {}  # of each group: their places among the hits of all rounds
        self._wanted = count * size

    def best(self, retrieve: Retrieve, view: View, promise: Promise, skipped: int) -> Ranking:
        """The hits of the groups after the first `skipped`, group after group. `promise` is for all hits together."""
        lists: list[Ranking] = []
        seen, width, rest = 0, _FIRST_WIDTH, view
        for part in rounds():
            checkpoint()
            # Under a recall, a hit is lost if its group's best is, so each of the two gets half.
            own = portion(promise, part / 2 if promise.recall and self._size > 1 else part, width * self._wanted)
            lists.append(ranking := retrieve(rest, own))
            self._admit(self._keys(ranking), seen)
            if not self._wanted or len(ranking.points) < own.k:
                break
            seen, width = seen + own.k, min(3 * width, _MOST_WIDTH)
            rest = self._numbering.without(self._open(rest), ranking.points)
        return self._in_order(concatenated(lists), skipped)

    def _keys(self, ranking: Ranking) -> Iterator[Iterable[_Key]]:
        """Those of each hit. Documents are decoded only as far as they are asked for."""
        for text in self._numbering.read(ranking.points, lambda leaf, rows: leaf.metadata.read(rows)):
            values = values_in(orjson.loads(text), self._path) if text else ()
            yield {(type(value) is bool, value): None for value in values if type(value) in _TYPES}

    def _admit(self, hits: Iterable[Iterable[_Key]], first: int) -> None:
        for place, keys in enumerate(hits, first):
            for key in keys:
                if key not in self._members and len(self._members) < self._count:
                    self._members[key] = []
                if (members := self._members.get(key)) is not None and len(members) < self._size:
                    members.append(place)
                    self._wanted -= 1
            if not self._wanted:
                return

    def _open(self, view: View) -> View:
        """The points of the groups that have room, known or not."""
        if len(self._members) == self._count:
            test: Any = {"$in": [value for (_, value), own in self._members.items() if len(own) < self._size]}
        else:
            full = [value for (_, value), own in self._members.items() if len(own) == self._size]
            test = {"$any": {"$nin": full, "$type": ["string", "number", "boolean"]}}
        return view.matching(filters.parse({self._path: test}))

    def _in_order(self, hits: Ranking, skipped: int) -> Ranking:
        """Within epsilon, a later round can find a better hit than an earlier one did."""
        falling = (-hits.scores).tolist().__getitem__
        groups = [(value, sorted(members, key=falling)) for (_, value), members in self._members.items()]
        groups = sorted(groups, key=lambda group: falling(group[1][0]))[skipped:]
        places = np.array([place for _, members in groups for place in members], np.int64)
        return hits.take(places)._replace(groups=[value for value, members in groups for _ in members])
