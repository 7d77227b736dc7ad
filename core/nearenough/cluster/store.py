"""A folder or a bucket whose segments are held by actors. To an index it is a `Store` like any other."""

import builtins
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from nearenough.cluster.actors import Replicas
from nearenough.cluster.host import ClusterHost
from nearenough.storage.store import Chunk, Store


class ClusterStore:
    def __init__(self, store: Store, replicas_of: Callable[[int], Replicas]) -> None:
        self._store = store
        self.replicas_of = replicas_of

    def host(self) -> ClusterHost:
        return ClusterHost(self._store, self.replicas_of)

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
