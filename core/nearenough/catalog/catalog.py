"""Opens, makes and drops the indexes of a data folder."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, Self

from nearenough.catalog.names import checked_alias_changes, checked_name
from nearenough.catalog.records import Known, Records
from nearenough.catalog.register import Names, Register, snapshot_name
from nearenough.checks import shown
from nearenough.errors import (
    ClosedError,
    ConflictError,
    DamagedError,
    NotFoundError,
    ReadOnlyError,
    StorageError,
    VersionError,
)
from nearenough.index import Index
from nearenough.indexer import manifest, snapshots
from nearenough.storage.arrays import ScratchFolder
from nearenough.storage.folder import INDEXES
from nearenough.storage.journal import FencedError, Journal
from nearenough.storage.locations import Location, store_at
from nearenough.storage.outputs import File
from nearenough.storage.store import Store, new_token
from nearenough.types import Progress


@dataclass(frozen=True, slots=True)
class SnapshotInfo:
    id: str
    created: str  # ISO 8601, in UTC
    count: int
    bytes: int

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class _SharedIndex(Index):
    """An index of a catalog. Others use it too, so it stays open until the catalog closes or drops it."""

    def close(self) -> None:
        pass

    def __reduce__(self) -> tuple[Any, Any]:
        return Index.restore, super().__reduce__()[1]


class Catalog:
    """Opens every index of a folder; a damaged one does not stop the others. Threads may share a catalog.

    An alias may stand for a name everywhere, except in `drop`. Looking an index up never waits.
    A new name must be plain, unless `long_names` is given.
    """

    checked_name = staticmethod(checked_name)

    def __init__(self, location: Location, *, read_only: bool = False) -> None:
        self._store = store_at(location)
        self._register = Register(self._store)
        self._records = Records(self._store)
        self._opened: dict[str, Index | StorageError] = {}  # by the token of the folder
        self._followed: dict[str, int] = {}  # the last commit of each that a read-only catalog has dealt with
        self._building: set[str] = set()
        self._lock = threading.RLock()
        self._closed = False
        self.read_only = read_only or not self._locked()
        try:
            self._register.adopt(*self._register.read())
            if not self.read_only:
                self._register.take_over()
            for token in self._register.names.indexes.values():
                self._open(token)
            if not self._store.exclusive:  # much may have happened while the indexes were fetched
                self.refresh()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for index in self._opened.values():
                if isinstance(index, Index):
                    Index.close(index)
            self._store.unlock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def refresh(self) -> None:
        """Lets a read-only catalog see what the writer has committed since. Tells a writer if it has been replaced."""
        if not self.can_fall_behind:
            return
        with self._lock:
            self._refuse_if_closed()
            if self.read_only:
                self._follow()
            else:
                self._settle()

    @property
    def can_fall_behind(self) -> bool:
        """Whether another process may change the store, so that `refresh` is worth calling."""
        return self.read_only or not self._store.exclusive

    def scratch(self) -> Path:
        """A folder for uploads, which is emptied at each start."""
        self._refuse_writes()
        return self._store.scratch()

    def names(self) -> list[str]:
        """Of all indexes, damaged ones too."""
        return sorted(self._register.names.indexes)

    def __contains__(self, name: object) -> bool:
        """Whether an index or an alias has this name."""
        names = self._register.names
        return isinstance(name, str) and (name in names.indexes or name in names.aliases)

    def damaged(self) -> dict[str, str]:
        """What is wrong with each index that cannot be used."""
        faults = {name: _fault(self._opened.get(token)) for name, token in self._register.names.indexes.items()}
        return {name: str(fault) for name, fault in sorted(faults.items()) if fault}

    def resolve(self, name: str) -> str:
        """The name of the index that a name or an alias stands for."""
        return self._find(name)[0]

    def get(self, name: str) -> Index:
        index = None
        while index is None:  # again if it was replaced between the two look-ups
            name, token = self._find(name)
            index = self._opened.get(token)
        if fault := _fault(index):
            raise type(fault)(f"the index {name!r} cannot be used: {fault}")
        assert isinstance(index, Index)
        return index

    def build(self, name: str, vectors: Any, **options: Any) -> Index:
        """`Index.build` under a new name, which appears only when the index is on disk."""
        return self._install(self._checked(name), lambda store: _SharedIndex.build(vectors, path=store, **options))

    def create(self, name: str, dimension: int | None = None, *, long_names: bool = False, **options: Any) -> Index:
        """`Index.create` under a new name."""
        name = self._checked(name, long_names)
        with self._lock:  # so that whoever loses a race for the name finds the winner's index
            return self._install(name, lambda store: _SharedIndex.create(dimension, path=store, **options))

    def restore(
        self,
        name: str,
        archive: File,
        *,
        shards: int | None = None,
        max_bytes: int | None = None,
        progress: Progress | None = None,
        long_names: bool = False,
        replace: bool = True,
    ) -> Index:
        """Puts a snapshot under a new name, or may `replace` an index, which serves until then. Its snapshots stay."""

        def make(store: Store) -> Index:
            return _SharedIndex.restore(archive, path=store, shards=shards, max_bytes=max_bytes, progress=progress)

        return self._install(
            self._register.names.aliases.get(self._checked(name, long_names), name), make, replace=replace
        )

    def drop(self, name: str) -> None:
        """Deletes an index, with its snapshots and the aliases that point to it."""
        with self._lock:
            self._refuse_writes()
            if (target := self.resolve(name)) != name:
                raise ConflictError(f"{name!r} is an alias of {target!r}: drop the alias, or the index by its own name")
            with self._register.changing(frees_room=True) as names:
                del names.indexes[name]
                names.snapshots.pop(name, None)
                names.aliases = {alias: target for alias, target in names.aliases.items() if target != name}
            self._tidy()

    def aliases(self) -> dict[str, str]:
        return dict(sorted(self._register.names.aliases.items()))

    def set_alias(self, alias: str, name: str) -> None:
        """Makes an alias, or switches it in one step."""
        self.change_aliases([{"alias": alias, "index": self._checked(name)}])

    def change_aliases(self, changes: Iterable[Mapping[str, str | None]], *, long_names: bool = False) -> None:
        """Makes changes in order, as one step, all or none.

        Each has an "alias", and either its "index", which is None to drop it if it exists, or "rename", its new name.
        """
        steps = checked_alias_changes(changes)
        with self._lock:
            self._refuse_writes()
            with self._register.changing() as names:
                for alias, index, rename in steps:
                    if index is not None:
                        names.aliases[self._free_for_alias(alias, long_names)] = _target(names, index)
                    elif rename is None:
                        names.aliases.pop(alias, None)
                    elif alias in names.aliases:
                        names.aliases[self._free_for_alias(rename, long_names)] = names.aliases.pop(alias)
                    else:
                        raise NotFoundError(f"there is no alias {alias!r}")
            self._tidy()

    def drop_alias(self, alias: str) -> None:
        with self._lock:
            self._refuse_writes()
            with self._register.changing() as names:
                if names.aliases.pop(self._checked(alias), None) is None:
                    raise NotFoundError(f"there is no alias {alias!r}")
            self._tidy()

    def take_snapshot(self, name: str, *, progress: Progress | None = None) -> SnapshotInfo:
        """Archives the present state of an index, while writes go on, and keeps the archive."""
        self._refuse_writes()
        name, token = self._find(name)
        index, id = self.get(name), new_token()
        state, created = index._state(), datetime.now(UTC).isoformat(timespec="milliseconds")
        try:
            with ScratchFolder(self._store) as scratch:
                draft = scratch.write(snapshots.pack(state, progress))
                info = SnapshotInfo(id, created, state.view.count, draft.stat().st_size)
                self._store.publish({snapshot_name(id): draft})
            with self._lock:
                self._refuse_writes()
                with self._register.changing() as names:
                    if names.indexes.get(name) != token:
                        raise ConflictError(f"the index {name!r} was dropped or replaced during the snapshot")
                    names.snapshots.setdefault(name, {})[id] = info.to_dict()
        finally:
            self._tidy(snapshot_name(id))
        return info

    def snapshots(self, name: str) -> list[SnapshotInfo]:
        """Oldest first."""
        return [SnapshotInfo(**kept) for kept in self._register.names.snapshots.get(self.resolve(name), {}).values()]

    def open_snapshot(self, name: str, id: str) -> BinaryIO:
        info, file = self._snapshot(name, id), f"{self._store}/{snapshot_name(id)}"
        archive = self._store.open(snapshot_name(id))
        if (size := os.fstat(archive.fileno()).st_size) != info.bytes:
            archive.close()
            raise DamagedError(f"{file} has {size} bytes, but was written with {info.bytes}")
        return archive

    def drop_snapshot(self, name: str, id: str) -> None:
        with self._lock:
            self._refuse_writes()
            self._snapshot(name, id)
            with self._register.changing(frees_room=True) as names:
                del names.snapshots[self.resolve(name)][id]
            self._tidy()

    def filtered_paths(self, name: str) -> list[str]:
        """The paths of an index's metadata that have posting lists, because a filter has named them."""
        return list({path: None for leaf in self.get(name)._view().leaves for path in leaf.metadata.index.paths()})

    def prepare_filters(self, name: str, paths: list[str]) -> None:
        """Builds the posting lists that the first filter on these paths would otherwise wait for."""
        for leaf in self.get(name)._view().leaves:
            leaf.metadata.index.prepare(paths)

    def records(self, kind: str, known: Known | None = None) -> dict[str, dict[str, Any]]:
        """The small JSON objects that `put_record` has kept, by key."""
        return self._records.read(kind, known)

    def put_record(self, kind: str, key: str, value: dict[str, Any]) -> None:
        self._refuse_writes()
        self._records.put(kind, key, value)

    def drop_record(self, kind: str, key: str) -> None:
        self._refuse_writes()
        self._records.drop(kind, key)

    def _locked(self) -> bool:
        try:
            self._store.lock()
        except ReadOnlyError:
            if not self._store.list():  # there is nothing to read either
                raise
            return False
        return True

    def _open(self, token: str) -> None:
        """Opens an index, or brings an open one up to date."""
        index = self._opened.get(token)
        try:
            if isinstance(index, Index):
                index.refresh()
            else:
                self._opened[token] = _SharedIndex.open(
                    self._store.child(f"{INDEXES}/{token}"), read_only=self.read_only
                )
        except NotFoundError:
            self._opened[token] = DamagedError(f"the commits of {self._store}/{INDEXES}/{token} are missing")
        except StorageError as fault:
            if isinstance(index, Index) and not isinstance(fault, DamagedError | VersionError):
                raise  # the store is away: the last view still serves
            self._opened[token] = fault

    def _follow(self) -> None:
        while True:
            names, stamp = self._register.read()
            for token in names.indexes.values():
                # In a bucket no number is used twice, so a listing tells whether there is anything to fetch.
                journal = Journal(self._store.child(f"{INDEXES}/{token}"), manifest.FOLDER)
                last = 0 if self._store.exclusive else journal.last_number()
                if not last or self._followed.get(token) != last:
                    self._open(token)
                    self._followed[token] = last if isinstance(self._opened[token], Index | DamagedError) else 0
            sound = all(isinstance(self._opened[token], Index) for token in names.indexes.values())
            if sound or self._register.read()[1] == stamp:  # else what looks damaged may have been dropped just now
                break
        self._register.adopt(names, stamp)
        self._forget_dropped()

    def _settle(self) -> None:
        """Withdraws the commits that were reported as failed. Whoever has the catalog has the indexes too."""
        self._register.settle()
        for token, index in self._opened.items():
            if isinstance(index, Index) and index._reader.journal and index._reader.journal.in_doubt:
                try:
                    index.refresh()
                except FencedError:
                    self._register.settle()  # so it was a rival that started before us, and has lost the catalog
                    self._opened[token] = _SharedIndex.open(self._store.child(f"{INDEXES}/{token}"))
                    index._reader.close()

    def _find(self, name: str) -> tuple[str, str]:
        self._refuse_if_closed()
        names = self._register.names
        target = names.aliases.get(name, name) if isinstance(name, str) else None
        if target is None or target not in names.indexes:
            raise NotFoundError(f"there is no index or alias named {checked_name(name)!r}")
        return target, names.indexes[target]

    def _checked(self, name: str, long_names: bool = False) -> str:
        return name if name in self else checked_name(name, long_names)

    def _free_for_alias(self, alias: str, long_names: bool) -> str:
        if self._checked(alias, long_names) in self._register.names.indexes or alias in self._building:
            raise ConflictError(f"{alias!r} is the name of an index, so it cannot be an alias: choose another")
        return alias

    def _snapshot(self, name: str, id: str) -> SnapshotInfo:
        for info in self.snapshots(name):
            if info.id == id:
                return info
        raise NotFoundError(f"the index {name!r} has no snapshot {shown(id)}")

    def _install(self, name: str, make: Callable[[Store], Index], *, replace: bool = False) -> Index:
        with self._lock:
            self._refuse_writes()
            names = self._register.names
            if name in self._building:
                raise ConflictError(f"an index named {name!r} is being built: wait for it, or choose another name")
            if name in names.aliases or (name in names.indexes and not replace):
                raise ConflictError(f"the name {name!r} is taken: drop what has it, or choose another")
            self._building.add(name)
        token = new_token()
        try:
            index = make(self._store.child(f"{INDEXES}/{token}"))
            with self._lock:
                self._opened[token] = index
                self._refuse_writes()
                with self._register.changing() as names:
                    names.indexes[name] = token
            return index
        finally:
            with self._lock:
                self._building.discard(name)
                self._tidy(f"{INDEXES}/{token}")

    def _tidy(self, *files: str) -> None:
        with self._lock:
            self._forget_dropped()
            if not self._closed:
                self._register.collect(*files)

    def _forget_dropped(self) -> None:
        """Ends the writes of indexes that have lost their names. Reads under way finish on their last view."""
        for token in self._opened.keys() - set(self._register.names.indexes.values()):
            self._followed.pop(token, None)
            if isinstance(index := self._opened.pop(token), Index):
                index._reader.close()

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise ClosedError("the catalog is closed: open it again")

    def _refuse_writes(self) -> None:
        self._refuse_if_closed()
        if self.read_only:
            raise ReadOnlyError(f"{self._store} is open read-only, by request or since it cannot be written")


def _target(names: Names, name: str) -> str:
    if (target := names.aliases.get(name, name)) not in names.indexes:
        raise NotFoundError(f"there is no index or alias named {name!r}")
    return target


def _fault(index: Index | StorageError | None) -> StorageError | None:
    return index._reader.damage if isinstance(index, Index) else index
