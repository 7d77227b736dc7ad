"""Which segments to rewrite next. These are pure functions of a view; `merger` does the work.

A segment is merged with all smaller ones of its shard once they hold as many points as it does. So a shard has about
log2(n / FLUSH_POINTS) segments at most, and a point is rewritten as many times. While writes press, the smaller ones
must hold three times as many, which halves that work at the price of more segments for a while.

A graph is added to a finished segment once no merge is running, and until then the grid answers. But segments that have
graphs are replaced only when their successor has its own, so that searches stay fast during the merge.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from nearenough.fields.schema import Schema
from nearenough.segments.files import has_graph, has_graphs, lacking_derived, lacking_graphs
from nearenough.segments.segment import Leaf, Segment
from nearenough.segments.view import View

FLUSH_POINTS = 1000
FOLD_BYTES = 1 << 16  # smaller patches are never worth new files

_FLUSH_BYTES = 1 << 23
_BACKLOG = 8  # writers wait at this many times the points that start a flush
_MAX_SEGMENTS = 32  # or at this many segments a shard
_MERGES = 2  # at a time, beside one flush and one that builds graphs: small segments must not pile up
_FOLD_GAIN = 3  # folding may write this many times the bytes that the patches have cost


class Merge(NamedTuple):
    """One piece of background work, which ends in one commit."""

    merged: Sequence[Leaf] = ()  # these become one new segment for each shard
    revised: Sequence[Leaf] = ()  # these keep their files, but fold their patches in and index their derived fields
    graphs: bool = False  # what comes of both gets the graphs that it lacks, before the commit
    flush: bool = False  # it takes the recent points
    forced: bool = False  # by `compact` or `add_field`
    schema: Schema | None = None  # takes the place of the index's

    @property
    def sources(self) -> list[Leaf]:
        return [*self.merged, *self.revised]


def flush_size(view: View) -> int:
    """How many recent points are worth a segment for each shard."""
    return min(FLUSH_POINTS, max(64, _FLUSH_BYTES // _point_bytes(view))) * min(view.schema.shards, 8)


def next_merge(
    view: View, running: Sequence[Merge], taken: Collection[Segment], repeated: Mapping[Segment, int]
) -> Merge | None:
    """What is due among the segments that are not `taken`.

    `repeated` gives, for each segment, the bytes of its patches that manifests have written again.
    """
    free = view.of(leaf for leaf in view.leaves if leaf.segment not in taken)
    shards, flushing = _by_shard(free.indexed), any(merge.flush for merge in running)
    count, enough = sum(leaf.size for leaf in free.recent), flush_size(view)
    factor = 3 if flushing or count >= 3 * enough else 1
    heavy = sum(_metadata_bytes(leaf) + leaf.metadata.patch_bytes for leaf in free.recent) >= _FLUSH_BYTES
    if (count >= enough or heavy) and not flushing:
        # Small segments that would be merged with the new one right away are taken along.
        small = [[leaf for leaf in shard if leaf.size * view.schema.shards < 4 * enough] for shard in shards]
        along = [leaf for shard in small for leaf in _outgrown(shard, factor, count // view.schema.shards)]
        return Merge([*along, *free.recent], flush=True)
    linking, merges = any(it.graphs for it in running), sum(not (it.flush or it.graphs) for it in running)
    if merges >= _MERGES:
        return None
    for shard in shards:
        if leaves := _outgrown(shard, factor) or [leaf for leaf in shard if 3 * leaf.size < 2 * len(leaf.segment)][:1]:
            return Merge(leaves, graphs=not linking and any(has_graphs(view.schema, leaf.segment) for leaf in leaves))
    if stale := [leaf for leaf in free.indexed if _is_stale(view, leaf, repeated.get(leaf.segment, 0))]:
        return Merge(revised=stale)
    lacking = [] if linking or merges else [leaf for leaf in free.indexed if lacking_graphs(view.schema, leaf.segment)]
    return Merge(revised=[max(lacking, key=lambda leaf: leaf.size)], graphs=True) if lacking else None


def compaction(view: View, schema: Schema) -> Merge:
    """What leaves each shard one segment as `schema` would build it, without deleted points or patches."""
    merged, revised, graphs = [], [], any(field.config.method == "graph" for field in schema.dense_fields)
    for shard in _by_shard(view.indexed):
        segment, mask, _, metadata = shard[0]
        if view.recent or len(shard) > 1 or mask is not None or _needs_rebuilding(segment, view.schema, schema):
            merged += shard
        elif metadata.patches or lacking_graphs(schema, segment) or lacking_derived(schema, segment):
            revised += shard
    return Merge([*merged, *view.recent], revised, graphs=graphs, forced=True, schema=schema)


def extension(view: View, schema: Schema) -> Merge:
    """What gives the segments the derived fields that `schema` adds."""
    return Merge(revised=[it for it in view.indexed if lacking_derived(schema, it.segment)], forced=True, schema=schema)


def is_behind(view: View, running: Sequence[Merge]) -> bool:
    """Whether writers should wait for the merges. They never wait for a graph."""
    if any(merge.flush for merge in running):
        compacted = {leaf.segment for merge in running if merge.forced for leaf in merge.merged}
        if sum(leaf.size for leaf in view.recent if leaf.segment not in compacted) >= _BACKLOG * flush_size(view):
            return True
    return any(not merge.graphs for merge in running) and len(view.indexed) > _MAX_SEGMENTS * view.schema.shards


def _needs_rebuilding(segment: Segment, before: Schema, after: Schema) -> bool:
    """Whether it has a solver or a graph that the new schema does not want."""
    for old, new in zip(before.dense_fields, after.dense_fields, strict=True):
        had, method = old.config.method, new.config.method
        if (had != method and had in ("table", "lsh")) or (method != "graph" and has_graph(new, segment)):
            return True
    return False


def _is_stale(view: View, leaf: Leaf, repeated: int) -> bool:
    """Folding writes the column and a manifest, which holds the recent points. Patches must have cost their part."""
    if lacking_derived(view.schema, leaf.segment):
        return True
    if not leaf.metadata.patches:
        return False
    cost = _metadata_bytes(leaf) + sum(recent.size for recent in view.recent) * _point_bytes(view)
    return leaf.metadata.patch_bytes + repeated >= max(FOLD_BYTES, cost // _FOLD_GAIN)


def _point_bytes(view: View) -> int:
    return 4 * view.schema.width


def _metadata_bytes(leaf: Leaf) -> int:
    return len(leaf.metadata.stored.data) + 8 * len(leaf.segment)


def _by_shard(leaves: Sequence[Leaf]) -> list[list[Leaf]]:
    """Each shard's segments, smallest first."""
    shards: dict[int, list[Leaf]] = {}
    for leaf in sorted(leaves, key=lambda leaf: leaf.size):
        if leaf.segment.identity:
            shards.setdefault(leaf.segment.identity.shard, []).append(leaf)
    return list(shards.values())


def _outgrown(rising: Sequence[Leaf], factor: int, smaller: int = 0) -> Sequence[Leaf]:
    """The segments to merge, if there are also `smaller` points to go with them."""
    count = 0
    for number, leaf in enumerate(rising, 1):
        if smaller >= factor * leaf.size:
            count = number
        smaller += leaf.size
    return rising[:count]
