"""The `Host` whose actors hold the dense fields of segments. This process keeps all else, and the recent points."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from nearenough.cluster import building
from nearenough.cluster.actors import Call, Replicas, Tick
from nearenough.cluster.building import ShardBuild
from nearenough.cluster.holder import KEYS, with_keys
from nearenough.cluster.messages import BuildRequest, SharedFolder, StoredSegment
from nearenough.cluster.remote import RemoteField, remote, remote_fields, search
from nearenough.columns import batch
from nearenough.columns.batch import Selection
from nearenough.fields.base import Field, FieldIndex
from nearenough.fields.dense.field import DenseField
from nearenough.fields.found import Found, merged
from nearenough.fields.schema import Schema
from nearenough.segments import files
from nearenough.segments.building import other_arrays
from nearenough.segments.host import Host, Task, by_shard
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.storage import arrays as npy
from nearenough.storage.arrays import ScratchFolder
from nearenough.storage.folder import Folder
from nearenough.storage.store import Chunk, Store, new_token
from nearenough.types import Array, Ints, Progress


class ClusterHost(Host):
    """Any method may raise UnavailableError."""

    store: Store

    def __init__(self, store: Store, replicas_of: Callable[[int], Replicas]) -> None:
        super().__init__(store)
        self._replicas_of = replicas_of
        self._shared = SharedFolder(Path(str(store))) if isinstance(store, Folder) else store  # pickled for actors

    def ask(self, field: Field, leaves: Sequence[Leaf], task: Task, k: int) -> Found:
        """One call to each group of replicas, all under way while this process scans the recent points."""
        if not field.has_distance:
            return task(leaves)
        groups: dict[Replicas | None, list[int]] = {}
        for number, leaf in sorted(enumerate(leaves), key=lambda item: -item[1].size):
            groups.setdefault(remote(leaf.segment).replicas if leaf.segment.identity else None, []).append(number)
        if not any(groups):
            return task(leaves)
        own = {replicas: [leaves[number] for number in numbers] for replicas, numbers in groups.items()}
        calls = {replicas: search(field.number, own[replicas], task) for replicas in groups if replicas}
        here = [with_keys(own[None], task)] if None in own else []
        results = [calls[replicas].result() if replicas else here[0] for replicas in groups]
        owned = [
            found._replace(owners=np.array(numbers)[found.each_owner])
            for (found, _), numbers in zip(results, groups.values(), strict=True)
        ]
        return merged(owned, [keys for _, keys in results], k)

    def build(
        self, schema: Schema, sources: Sequence[Selection], progress: Progress | None, *, strict: bool = False
    ) -> list[Segment]:
        """The dense fields in all actors at once, and then the rest here."""
        shards = by_shard(sources, schema.shards)
        dense: dict[int, dict[int, tuple[ShardBuild, Ints]]] = {shard: {} for shard in shards}
        for (shard, chosen), field in itertools.product(shards.items(), schema.dense_fields):
            column, places = batch.column_of(chosen, field.number)
            if len(places):
                request = BuildRequest("", self._shared, field, strict, [])
                dense[shard][field.number] = ShardBuild(self._replicas_of(shard), request, column.sources), places
        builds = [build for own in dense.values() for build, _ in own.values()]
        with building.finished(self.store, builds, "indexing", progress), files.provisional(self.store) as built:
            for shard, chosen in shards.items():
                built.append(self._completed(schema, shard, chosen, dense[shard], progress))
            self.wait_for(built, _ticking(progress))
        return built

    def wait_for(self, segments: Iterable[Segment], tick: Tick | None = None) -> None:
        for field in (field for segment in segments for field in remote_fields(segment)):
            if not field.lease.serving:
                field.replicas.wait_for(field.lease, tick)

    def chunks(self, schema: Schema, segment: Segment, identity: Identity, array: str) -> Iterator[Chunk]:
        if self._holds(array):
            return super().chunks(schema, segment, identity, array)
        return npy.verified(remote(segment).chunks(array), identity.files[array], self._described(identity, array))

    def check(self, identity: Identity, array: str, advance: Callable[[int], object]) -> None:
        if self._holds(array):
            super().check(identity, array, advance)
            return
        replicas = self._replicas_of(identity.shard)
        Call(replicas, lambda actor, _: actor.send("check", identity, array, self._shared)).result(lambda: advance(0))
        if self.store.cached and len(replicas.actors) > 1:
            replicas.ask_each("mend", identity, array, self._shared, tick=lambda: advance(0))
        advance(identity.files[array].size)

    def _completed(
        self,
        schema: Schema,
        shard: int,
        sources: Sequence[Selection],
        dense: Mapping[int, tuple[ShardBuild, Ints]],
        progress: Progress | None,
    ) -> Segment:
        """`dense` has each dense field's finished build, and the places of its points among `sources`."""
        name = next((build.tokens[-1] for build, _ in dense.values()), new_token())
        identity = Identity(name, shard, {})
        for build, _ in dense.values():
            identity = build.added_to(identity)
        points = {number: places[build.built.order] for number, (build, places) in dense.items()}
        with ScratchFolder(self.store) as scratch, files.discarded_on_error(self.store, name):
            arrays = other_arrays(schema, sources, points, scratch.allocate, progress)
            return self.load(schema, files.with_files(identity, name, files.publish(scratch, name, arrays)))

    def _add_graphs(self, schema: Schema, segments: Sequence[Segment], progress: Progress | None) -> list[Segment]:
        def graph(segment: Segment, field: DenseField) -> ShardBuild:
            index, request = segment.fields[field.number], BuildRequest("", self._shared, field, False, [], graph=True)
            return ShardBuild(remote(segment).replicas, request, [(index, np.arange(len(index)))])

        builds = {it: [graph(it, field) for field in files.lacking_graphs(schema, it)] for it in segments}
        linked = []
        with building.finished(self.store, list(itertools.chain(*builds.values())), "linking", progress):
            for segment, own in builds.items():
                identity = files.identity_of(schema, segment)
                for build in own:
                    identity = build.added_to(identity)
                linked.append(self.load(schema, identity, segment))
            self.wait_for(linked, _ticking(progress))
        return linked

    def _holds(self, array: str) -> bool:
        return not array.startswith("space")

    def _verify(self, schema: Schema, segment: Segment, identity: Identity, array: str) -> None:
        if self._holds(array):
            super()._verify(schema, segment, identity, array)
        else:
            remote(segment).verify(array)

    def _open(
        self, schema: Schema, identity: Identity, arrays: Mapping[str, Array], known: Segment | None
    ) -> dict[int, FieldIndex]:
        """Does not wait for the actors, so that all shards can load at once."""
        fields = super()._open(schema, identity, arrays, known)
        if not (dense := [field for field in schema.dense_fields if files.of_fields([field], identity.files)]):
            return fields
        replicas, unchanged = self._replicas_of(identity.shard), files.in_common(identity, known)
        revisions = [identity, *([known.identity] if known and known.identity else [])]
        if known and all(self._holds(array) or array in unchanged for it in revisions for array in it.files):
            return fields | {field.number: known.fields[field.number] for field in dense}
        lease = replicas.lease(lambda number: StoredSegment(number, self._shared, schema, identity))
        row_maps = files.row_maps_in(files.under(files.POINTS, arrays))
        for field in dense:
            fields[field.number] = RemoteField(replicas, lease, field, len(row_maps.get(field.number, arrays[KEYS])))
        return fields


def _ticking(progress: Progress | None) -> Tick | None:
    """So that a caller can give up while the actors load."""
    return partial(progress, "storing", 0, 0) if progress else None
