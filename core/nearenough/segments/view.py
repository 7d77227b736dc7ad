"""One immutable state of an index. A search holds a view, so it never waits and never sees half a write."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.fields.dense.config import Config
from nearenough.filters import EVERYTHING, Condition, weight
from nearenough.filters.postings import Cache
from nearenough.points import Point
from nearenough.search.parts import Part
from nearenough.segments.segment import Live, Run
from nearenough.types import Ints

MAX_SHARDS = 1024

_COPIED_VALUES = 1 << 19
_FILTERED_POINTS = 64


class Change(NamedTuple):
    """One write: first these ids go, then these runs come, in place of any points with their ids."""

    removed: Sequence[Ids] = ()
    added: Sequence[Run] = ()


class Places(NamedTuple):
    """Points of a view: for each, the number of its run and its row there."""

    owners: Ints
    rows: Ints


class View:
    def __init__(self, config: Config, shards: int, lives: Iterable[Live] = ()) -> None:
        self.config = config
        self.shards = shards
        self.lives = tuple(live for live in lives if live.size)  # no id counts in more than one
        self.count = sum(live.size for live in self.lives)
        self.parts = tuple(Part(*live) for live in self.lives)
        self._filtered: Cache[Condition, View] | None = None

    @property
    def segments(self) -> list[Live]:
        return [live for live in self.lives if live.run.segment]

    @property
    def recent(self) -> list[Live]:
        return [live for live in self.lives if not live.run.segment]

    def of(self, lives: Iterable[Live]) -> "View":
        return View(self.config, self.shards, lives)

    def matching(self, condition: Condition) -> "View":
        """The view of only those points that pass a filter."""
        if condition == EVERYTHING:
            return self
        if self._filtered is None:
            self._filtered = Cache(64)
        if view := self._filtered.get(condition):
            return view
        view = self.of(live.within(live.run.columns.matches(condition)) for live in self.lives)
        return self._filtered.put(condition, view, weight(condition))

    def without(self, ids: Ids) -> "View":
        return self.of(live.without(live.find(ids)[1]) for live in self.lives)

    def ids(self) -> list[Ids]:
        return [live.run.batch.ids.take(live.rows()) for live in self.lives]

    def find(self, ids: Ids) -> Places:
        """The owner of an unknown id is -1."""
        places = Places(np.full(len(ids), -1), np.zeros(len(ids), np.int64))
        for owner, live in enumerate(self.lives):
            asked, rows = live.find(ids)
            places.owners[asked], places.rows[asked] = owner, rows
        return places

    def points(self, places: Places, *, include_vectors: bool) -> list[Point]:
        """In the order of `places`, leaving out unknown ones."""
        found: dict[int, Point] = {}
        for owner, (run, _, _) in enumerate(self.lives):
            asked = np.flatnonzero(places.owners == owner)
            if len(rows := places.rows[asked]):
                vectors = list(run.space.take(rows)) if include_vectors else [None] * len(rows)
                found.update(zip(asked.tolist(), map(Point, run.ids(rows), vectors, run.metadata(rows)), strict=True))
        return [found[at] for at in sorted(found)]

    def changed(self, change: Change, frozen: Collection[Run] = ()) -> "View":
        """The view after a write. Runs in `frozen` are being merged, so they must stay what they are."""
        view = self
        for ids in (*change.removed, *(run.batch.ids for run in change.added)):
            view = view.without(ids)
        lives = list(view.lives)
        for run in change.added:
            lives = [*lives, Live.whole(run)] if run.segment else self._with_recent(lives, Live.whole(run), frozen)
        return self.of(lives)

    def _with_recent(self, lives: list[Live], new: Live, frozen: Collection[Run]) -> list[Live]:
        """Each run costs a search a fixed time, so the new one absorbs those that are cheap to copy.

        One that a filter has read is spared longer, or the next filter would have to read all its metadata again.
        """
        absorbed, size = [new], new.size
        for live in sorted(lives, key=lambda live: live.size):
            if live.run.segment or live.run in frozen:
                continue
            cheap = _FILTERED_POINTS if live.run.columns.paths() else _COPIED_VALUES // self.config.dimension
            if live.size <= max(cheap, 4 * size):
                absorbed.append(live)
                size += live.size
        if len(absorbed) > 1:
            new = Live.whole(Run.recent(self.config, [live.selection() for live in reversed(absorbed)]))
        gone = {live.run for live in absorbed}
        return [*(live for live in lives if live.run not in gone), new]

    def merged(self, sources: Sequence[Live], built: Sequence[Run]) -> "View":
        """With `built` in place of `sources`, from which it was made. What was deleted since stays deleted."""
        present = {live.run: live for live in self.lives}
        result = self.of(map(Live.whole, built))
        for source in sources:
            now = present.pop(source.run, None)
            if now is None or now.size < source.size:
                rows = source.rows()
                result = result.without(source.run.batch.ids.take(rows if now is None else rows[~now.has(rows)]))
        # Largest first: a search carries its best distances on to the next run.
        return self.of(sorted([*present.values(), *result.lives], key=lambda live: -live.size))
