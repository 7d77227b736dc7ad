"""The `Host` whose actors hold the fields of segments. This process keeps ids, metadata and the recent points."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from nearenough.cluster import building
from nearenough.cluster.actors import Call, Replicas, Tick
from nearenough.cluster.builder import Built
from nearenough.cluster.building import ShardBuild
from nearenough.cluster.holder import KEYS, with_keys
from nearenough.cluster.messages import BuildRequest, SharedFolder, StoredSegment
from nearenough.cluster.remote import RemoteField, remote, search
from nearenough.columns import batch
from nearenough.columns.batch import Selection
from nearenough.fields.base import Field, FieldIndex
from nearenough.fields.found import Found, merged
from nearenough.fields.schema import Schema
from nearenough.segments import files
from nearenough.segments.host import Host, Task, by_shard
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.storage import arrays as npy
from nearenough.storage.arrays import ScratchFolder
from nearenough.storage.folder import Folder
from nearenough.storage.store import Chunk, Store
from nearenough.types import Array, Progress


class ClusterHost(Host):
    """Any method may raise UnavailableError."""

    store: Store

    def __init__(self, store: Store, replicas_of: Callable[[int], Replicas]) -> None:
        super().__init__(store)
        self._replicas_of = replicas_of
        self._shared = SharedFolder(Path(str(store))) if isinstance(store, Folder) else store  # pickled for actors

    def ask(self, leaves: Sequence[Leaf], task: Task, k: int) -> Found:
        """One call to each group of replicas, all under way while this process scans the recent points."""
        groups: dict[Replicas | None, list[int]] = {}
        for number, leaf in sorted(enumerate(leaves), key=lambda item: -item[1].size):
            groups.setdefault(remote(leaf.segment).replicas if leaf.segment.identity else None, []).append(number)
        if not any(groups):
            return task(leaves)
        own = {replicas: [leaves[number] for number in numbers] for replicas, numbers in groups.items()}
        calls = {replicas: search(own[replicas], task) for replicas in groups if replicas}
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
        """In all actors at once."""

        def finish(shard: int, chosen: Sequence[Selection], name: str, built: Built, tick: Tick) -> Segment:
            with ScratchFolder(self.store) as scratch:
                points = files.point_arrays(*batch.ids_and_metadata(chosen, built.order, scratch.allocate))
                identity = Identity(name, shard, built.files | files.publish(scratch, name, points))
            self.wait_for([segment := self.load(schema, identity)], tick)
            return segment

        request, field = BuildRequest("", self._shared, schema, strict, []), schema.dense.number
        builds = [
            ShardBuild(self._replicas_of(shard), request, batch.column_of(own, field), partial(finish, shard, own))
            for shard, own in by_shard(sources, schema.shards).items()
        ]
        return building.run(self.store, builds, "indexing", progress)

    def wait_for(self, segments: Iterable[Segment], tick: Tick | None = None) -> None:
        for field in map(remote, segments):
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

    def _add_graphs(self, schema: Schema, segments: Sequence[Segment], progress: Progress | None) -> list[Segment]:
        def finish(segment: Segment, token: str, built: Built, tick: Tick) -> Segment:
            assert segment.identity is not None
            linked = self.load(schema, files.with_files(segment.identity, token, built.files), segment)
            self.wait_for([linked], tick)
            return linked

        request = BuildRequest("", self._shared, schema, False, [], graph=True)
        builds = [
            ShardBuild(remote(it).replicas, request, [(remote(it), np.arange(len(it)))], partial(finish, it))
            for it in segments
        ]
        return building.run(self.store, builds, "linking", progress)

    def _holds(self, array: str) -> bool:
        return array.startswith(files.POINTS)

    def _verify(self, schema: Schema, segment: Segment, identity: Identity, array: str) -> None:
        if self._holds(array):
            super()._verify(schema, segment, identity, array)
        else:
            remote(segment).verify(array)

    def _open(
        self, schema: Schema, field: Field, identity: Identity, arrays: Mapping[str, Array], known: Segment | None
    ) -> FieldIndex:
        """Does not wait for the actors, so that all shards can load at once."""
        if known and all(map(self._holds, identity.files.keys() - files.in_common(identity, known))):
            return known.fields[field.number]
        replicas = self._replicas_of(identity.shard)
        lease = replicas.lease(lambda number: StoredSegment(number, self._shared, schema, identity))
        return RemoteField(replicas, lease, field.number, len(arrays[KEYS]))
