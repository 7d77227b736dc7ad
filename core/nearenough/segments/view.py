"""One immutable state of an index. A search holds a view, so it never waits and never sees half a write."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nearenough.checks import shown
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import read_metadata
from nearenough.columns.strings import StringRows, Strings, gather
from nearenough.errors import NotFoundError
from nearenough.fields.base import Field
from nearenough.fields.found import Found
from nearenough.fields.schema import Inclusion, Schema
from nearenough.filters import EVERYTHING, Condition
from nearenough.filters.postings import Cache
from nearenough.points import Point
from nearenough.segments.host import Host, Task
from nearenough.segments.layers import Layers, having
from nearenough.segments.matching import matching
from nearenough.segments.segment import Leaf, Segment
from nearenough.types import Floats, Ints, Metadata

_COPIED_VALUES = 1 << 19
_FILTERED_POINTS = 64
_KEPT_FILTERS = 64
_KEPT_TENANT_FILTERS = 8  # by the view of each tenant
_TENANTS_BYTES = 64 << 20
_VIEW_BYTES = 8 << 10  # about what a view takes beside its masks


class Change(NamedTuple):
    """One write. Its steps are taken in this order."""

    cleared: bool = False  # every point goes
    removed: Sequence[Ids] = ()
    added: Sequence[Segment] = ()  # in place of any points with their ids
    patched: Sequence[tuple[Ids, Strings]] = ()  # the whole new metadata of points that exist


class Places(NamedTuple):
    """Points of a view: for each, the number of its leaf and its row there."""

    owners: Ints
    rows: Ints


class View:
    def __init__(self, schema: Schema, host: Host, leaves: Iterable[Leaf] = ()) -> None:
        self.schema = schema
        self.host = host
        self.leaves = tuple(leaf for leaf in leaves if leaf.size)  # no id is live in more than one
        self.count = sum(leaf.size for leaf in self.leaves)
        self._filtered: Cache[bytes, View] | None = None
        self._tenants: Cache[bytes, View] | None = None
        self._having: dict[int, View | None] = {}  # None stands for this one, as a cycle would keep files mapped
        self._layers: dict[int, Layers] = {}

    @property
    def indexed(self) -> list[Leaf]:
        return [leaf for leaf in self.leaves if leaf.segment.identity]

    @property
    def recent(self) -> list[Leaf]:
        return [leaf for leaf in self.leaves if not leaf.segment.identity]

    def of(self, leaves: Iterable[Leaf]) -> "View":
        return View(self.schema, self.host, leaves)

    def matching(self, condition: Condition) -> "View":
        """The view of only those points that pass a filter."""
        if condition == EVERYTHING:
            return self
        if self._filtered is None:
            self._filtered = Cache(_KEPT_FILTERS)
        if view := self._filtered.get(condition.key):
            return view
        view = self.of(matching(self.schema, self.leaves, condition))
        return self._filtered.put(condition.key, view, 1)  # all are of one size: a bit for each row

    def of_tenant(self, condition: Condition) -> "View":
        """As `matching`, for the filter of a key. There may be thousands, and each is needed at every request."""
        if self._tenants is None:
            size = _VIEW_BYTES + sum(len(leaf.segment) for leaf in self.leaves) // 8
            self._tenants = Cache(max(_KEPT_FILTERS, _TENANTS_BYTES // size))
        if view := self._tenants.get(condition.key):
            return view
        view = self.of(matching(self.schema, self.leaves, condition))
        view._filtered = Cache(_KEPT_TENANT_FILTERS)
        return self._tenants.put(condition.key, view, 1)

    def has_tenant(self, condition: Condition) -> bool:
        """Whether `of_tenant` has its answer at hand."""
        return self._tenants is not None and self._tenants.get(condition.key) is not None

    def having(self, field: Field) -> "View":
        """The view of only those points that have a value in a field."""
        if field.number not in self._having:
            view = self.of(having(leaf, field) for leaf in self.leaves)
            self._having[field.number] = None if view.count == self.count else view
        return self._having[field.number] or self

    def layers(self, field: Field) -> Layers:
        if field.number not in self._layers:
            self._layers[field.number] = Layers(self.leaves, field)
        return self._layers[field.number]

    def ask(self, field: Field, task: Task, k: int) -> Found:
        """The k best that a task finds in one field."""
        layers = self.layers(field)
        return layers.traced_back(self.host.ask(field, layers.leaves, task, k))

    def without(self, ids: Ids) -> "View":
        view = self.of(leaf.without(leaf.find(ids)[1]) for leaf in self.leaves)
        return self if view.count == self.count else view

    def ids(self) -> list[Ids]:
        return [leaf.segment.ids.take(leaf.rows()) for leaf in self.leaves]

    def find(self, ids: Ids) -> Places:
        """The owner of an unknown id is -1."""
        places = Places(np.full(len(ids), -1), np.zeros(len(ids), np.int64))
        for owner, leaf in enumerate(self.leaves):
            asked, rows = leaf.find(ids)
            places.owners[asked], places.rows[asked] = owner, rows
        return places

    def find_all(self, ids: Ids) -> Places:
        """Raises NotFoundError for an unknown id."""
        places = self.find(ids)
        if len(unknown := np.flatnonzero(places.owners < 0)):
            raise NotFoundError(f"no point has the id {shown(ids.read(unknown[:1])[0])}")
        return places

    def points(
        self,
        places: Places,
        *,
        include_vectors: Inclusion,
        read: Callable[[StringRows, Ints], list[Metadata]] = read_metadata,
    ) -> list[Point]:
        """In the order of `places`, leaving out unknown ones."""
        found: dict[int, Point] = {}
        fields = self.schema.included(include_vectors)
        for owner, (segment, _, _, metadata) in enumerate(self.leaves):
            asked = np.flatnonzero(places.owners == owner)
            if len(rows := places.rows[asked]):
                vectors = self.vectors(segment, rows, fields)
                points = map(Point, segment.ids.read(rows), map(self.primary, vectors), read(metadata, rows), vectors)
                found.update(zip(asked.tolist(), points, strict=True))
        return [found[at] for at in sorted(found)]

    def vectors(self, segment: Segment, rows: Ints, fields: Sequence[Field]) -> list[dict[str, Any]]:
        """For each row, its values by the names of their fields."""
        vectors: list[dict[str, Any]] = [{} for _ in range(len(rows))]
        for field in fields:
            for own, value in zip(vectors, segment.values(field, rows), strict=True):
                if value is not None:
                    own[field.name] = value
        return vectors

    def primary(self, vectors: dict[str, Any]) -> Floats | None:
        """The one among a point's values that is its `vector`."""
        return vectors.get(self.schema.primary.name) if self.schema.primary else None

    def changed(self, change: Change, merging: Collection[Segment] = ()) -> "View":
        """The view after a write: this one, if it changes nothing. Segments in `merging` must stay what they are."""
        view = self.of([]) if change.cleared and self.count else self
        for ids in (*change.removed, *(segment.ids for segment in change.added)):
            view = view.without(ids)
        for segment in change.added:
            new = Leaf.of(segment)
            view = view.of([*view.leaves, new]) if segment.identity else view._with_recent(new, merging)
        for ids, documents in change.patched:
            view = view._patched(ids, documents)
        return view

    def merged(self, sources: Sequence[Leaf], built: Sequence[Segment]) -> "View":
        """With `built` in place of `sources`, from which it was made. Deletes and patches since are carried over."""
        present = {leaf.segment: leaf for leaf in self.leaves}
        result = self.of(map(Leaf.of, built))
        for source in sources:
            now, ids = present.pop(source.segment, None), source.segment.ids
            if now is None or now.size < source.size:
                rows = source.rows()
                result = result.without(ids.take(rows if now is None else rows[~now.has(rows)]))
            if now and (patches := now.metadata.patches_since(source.metadata)):
                rows = np.unique(np.concatenate([patch.rows for patch in patches]))
                rows = rows[now.has(rows)]  # the id of a deleted row may be live in another
                result = result._patched(ids.take(rows), gather([(now.metadata, rows)]))
        # Largest first: a search carries its best distances on to the next leaf.
        return self.of(sorted([*present.values(), *result.leaves], key=lambda leaf: -leaf.size))

    def revised(self, source: Leaf, segment: Segment, *, folded: bool) -> "View":
        """With `segment` for that of `source`, whose rows it has. If `folded`, it has the patches of `source` too."""

        def moved(now: Leaf) -> Leaf:
            patches = now.metadata.patches_since(source.metadata) if folded else now.metadata.patches
            return Leaf(segment, now.mask, now.size, segment.metadata.under(patches))

        return self.of(moved(leaf) if leaf.segment is source.segment else leaf for leaf in self.leaves)

    def _patched(self, ids: Ids, documents: Strings) -> "View":
        def patched(leaf: Leaf) -> Leaf:
            asked, rows = leaf.find(ids)
            return leaf._replace(metadata=leaf.metadata.patched(rows, documents.take(asked))) if len(rows) else leaf

        return self.of(map(patched, self.leaves)) if len(ids) else self

    def _with_recent(self, new: Leaf, merging: Collection[Segment]) -> "View":
        """Each leaf costs a search a fixed time, so the new one absorbs the recent ones that are cheap to copy.

        One that a filter or a text search has read is spared longer, or the next would read all its metadata again.
        """
        absorbed, size = [new], new.size
        for leaf in sorted(self.recent, key=lambda leaf: leaf.size):
            read = leaf.metadata.index.paths() or leaf.segment.has_analysed
            cheap = _FILTERED_POINTS if read else _COPIED_VALUES // self.schema.width
            if leaf.size <= max(cheap, 4 * size) and leaf.segment not in merging:
                absorbed.append(leaf)
                size += leaf.size
        if len(absorbed) > 1:
            new = Leaf.of(Segment.recent(self.schema, [leaf.selection() for leaf in reversed(absorbed)]))
        gone = {leaf.segment for leaf in absorbed}
        return self.of([*(leaf for leaf in self.leaves if leaf.segment not in gone), new])
