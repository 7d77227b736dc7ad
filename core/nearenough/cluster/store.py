"""A folder or a bucket whose segments are held by actors. To an index it is a `Store` like any other."""

import builtins
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, cast

from nearenough.cluster import building
from nearenough.cluster.actors import Call, Replicas, Tick
from nearenough.cluster.messages import Segment, SharedFolder
from nearenough.cluster.spaces import HeldSpace
from nearenough.fields.dense.config import Config
from nearenough.segments import files as segments
from nearenough.segments.host import RemoteStore
from nearenough.segments.segment import Identity, Run, Selection, stored_labels
from nearenough.storage import arrays as npy
from nearenough.storage.commits import decoding
from nearenough.storage.folder import Folder
from nearenough.storage.store import Chunk, Store
from nearenough.types import Progress


class ClusterStore(RemoteStore):
    def __init__(self, store: Store, replicas_of: Callable[[int], Replicas]) -> None:
        self._store = store
        self.replicas_of = replicas_of
        self.shared = SharedFolder(Path(str(store))) if isinstance(store, Folder) else store  # pickled for actors

    def build_shards(
        self, config: Config, sources: Mapping[int, Sequence[Selection]], progress: Progress | None, strict: bool
    ) -> builtins.list[Run]:
        return building.build_shards(self, config, sources, progress, strict)

    def load(self, config: Config, segment: Identity) -> Run:
        arrays = {
            name: npy.load(self._store, segments.file_name(segment, name), entry, verify=True)
            for name, entry in segment.files.items()
            if name.startswith("points.")
        }
        with decoding(f"{self}/{segments.file_name(segment, '*')}"):
            ids, documents = stored_labels(segments.under("points.", arrays))
            if not len(ids) or segments.point_arrays(ids, documents).keys() != arrays.keys():
                raise ValueError("it has other arrays than a segment needs")
        replicas = self.replicas_of(segment.shard)
        lease = replicas.lease(lambda number: Segment(number, self.shared, config, segment))
        return Run(HeldSpace(replicas, lease, len(ids)), ids, documents, segment)

    def wait_for(self, runs: Iterable[Run], tick: Tick | None = None) -> None:
        for run in runs:
            if isinstance(space := run.space, HeldSpace) and not space.lease.serving:
                space.holder.wait_for(space.lease, tick)

    def space_chunks(self, run: Run, array: str) -> Iterator[Chunk]:
        return cast(HeldSpace, run.space).chunks(array)

    def verify(self, run: Run, array: str) -> None:
        cast(HeldSpace, run.space).verify(array)

    def check(self, segment: Identity, array: str, advance: Callable[[int], object]) -> None:
        if array.startswith("points."):
            segments.check(segment, array, self._store, advance)
            return
        replicas = self.replicas_of(segment.shard)
        Call(replicas, lambda actor, _: actor.send("check", segment, array, self.shared)).result(lambda: advance(0))
        if self.cached and len(replicas.actors) > 1:
            replicas.ask_each("mend", segment, array, self.shared, tick=lambda: advance(0))
        advance(segment.files[array].size)

    # The files themselves are the wrapped store's.

    def __str__(self) -> str:
        return str(self._store)

    @property
    def exclusive(self) -> bool:
        return self._store.exclusive

    @property
    def cached(self) -> bool:
        return self._store.cached

    @property
    def place(self) -> object:
        return self._store.place

    def child(self, prefix: str) -> "ClusterStore":
        return ClusterStore(self._store.child(prefix), self.replicas_of)

    def lock(self) -> None:
        self._store.lock()

    def unlock(self) -> None:
        self._store.unlock()

    def list(self, prefix: str = "", after: str = "") -> builtins.list[str]:
        return self._store.list(prefix, after)

    def read(self, name: str) -> bytes:
        return self._store.read(name)

    def stream(self, name: str) -> Iterator[Chunk]:
        return self._store.stream(name)

    def open(self, name: str, checksum: str | None = None) -> BinaryIO:
        return self._store.open(name, checksum)

    def mend(self, name: str, checksum: str) -> None:
        self._store.mend(name, checksum)

    def create(self, name: str, chunks: Iterable[Chunk]) -> bool:
        return self._store.create(name, chunks)

    def mark(self, name: str) -> None:
        self._store.mark(name)

    def scratch(self) -> Path:
        return self._store.scratch()

    def publish(self, files: Mapping[str, Path]) -> None:
        self._store.publish(files)

    def delete(self, names: Iterable[str], *, durably: bool = False) -> None:
        self._store.delete(names, durably=durably)

    def destroy(self, folders: Iterable[str]) -> None:
        self._store.destroy(folders)
