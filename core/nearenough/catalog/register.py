"""What a data folder holds: its names, aliases and snapshots, as one small state that each commit replaces whole.

Users' names appear only here, never in a path. So creating, dropping, restoring and switching are each one commit.
"""

import copy
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from nearenough.catalog.names import is_plain
from nearenough.errors import DamagedError, InputError, NearEnoughError, StorageFullError
from nearenough.indexer import manifest
from nearenough.storage.commits import Content, decoding
from nearenough.storage.folder import INDEXES
from nearenough.storage.journal import ORIGIN, Journal, Stamp
from nearenough.storage.store import TOKEN, Store

FOLDER = "catalog"
SNAPSHOTS = "snapshots"

# Room that is given up when the disk is full, since dropping something takes a commit before it frees any.
_RESERVE = f"{FOLDER}/reserve"
_RESERVE_BYTES = 1 << 18


@dataclass
class Names:
    indexes: dict[str, str] = field(default_factory=dict)  # name -> the token of its folder
    aliases: dict[str, str] = field(default_factory=dict)  # alias -> name
    snapshots: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)  # name -> id -> description

    def format(self) -> int:
        """A reader of format 1 could not look a long name up."""
        return 1 if all(map(is_plain, (*self.indexes, *self.aliases))) else 2

    def files(self) -> set[str]:
        folders = {f"{INDEXES}/{token}" for token in self.indexes.values()}
        return folders | {snapshot_name(id) for kept in self.snapshots.values() for id in kept}


def snapshot_name(id: str) -> str:
    return f"{SNAPSHOTS}/{id}.tar"


class Register:
    """`names` is replaced, never changed, so it can be read without a lock. Writers must take turns."""

    def __init__(self, store: Store) -> None:
        self.names = Names()
        self._store = store
        self._journal = Journal(store, FOLDER, copies=True)
        self._stamp = ORIGIN
        self._garbage: set[str] = set()
        if store.list(manifest.FOLDER):
            raise InputError(f"{store} is the folder of one index, but a data folder is needed: choose another path")

    def read(self) -> tuple[Names, Stamp]:
        """The last commit, for `adopt`."""
        try:
            return self._journal.at_last(self._read)
        except DamagedError as damage:
            raise type(damage)(
                f"{damage}. Each folder in {self._store}/{INDEXES} is an index: archive it with `nearenough snapshot`, "
                "start on a new data folder, and `nearenough restore` each archive there under its name"
            ) from damage

    def adopt(self, names: Names, stamp: Stamp) -> None:
        self.names, self._stamp = names, stamp

    def take_over(self) -> None:
        """Makes ready to write, and deletes what a writer that was killed has left behind."""
        present = self._present()
        if self._stamp == ORIGIN or not self._store.exclusive:
            self._journal.take_over(self._repeat_last)
        elif self._journal.repaired:
            with suppress(StorageFullError):
                self._commit(self.names)
        self.collect(*present)

    def settle(self) -> None:
        """Without a lock: makes sure that `names` are those of the last commit, or raises FencedError."""
        if self._journal.in_doubt:
            self._commit(self.names)
        else:
            self._journal.refuse_if_replaced(self._stamp, self._stamp.number)
        if self._garbage:
            self.collect()

    @contextmanager
    def changing(self, *, frees_room: bool = False) -> Iterator[Names]:
        """A copy of the names, which is committed after the block. Call `collect` next."""
        names = copy.deepcopy(self.names)
        yield names
        try:
            self._commit(names)
        except StorageFullError:
            if not frees_room:
                raise
            self._store.delete([_RESERVE], durably=True)
            self._commit(names)

    def collect(self, *files: str) -> None:
        """Deletes what commits have dropped, and those of `files` that none names. A failure is tried again."""
        self._garbage.update(files)
        if self._journal.in_doubt:
            return
        self._garbage -= self.names.files()
        with suppress(NearEnoughError):
            self._store.delete(self._journal.before(self._stamp.number))
            for file in sorted(self._garbage):
                if file.startswith(INDEXES):
                    self._store.child(file).destroy(manifest.INDEX_FOLDERS)
                else:
                    self._store.delete([file])
                self._garbage.remove(file)
        self._keep_reserve()

    def _read(self, number: int) -> tuple[Names, Stamp]:
        if not number:
            if self._present():
                raise DamagedError(f"{self._store}/{FOLDER} is empty, so the names of the indexes are lost")
            return Names(), ORIGIN
        commit = self._journal.read(number)
        with decoding(commit.file):
            names = Names(**commit.content.header["names"])
            if not all(map(_is_ours, names.files())):
                raise ValueError("it names a file that is not allowed")
        return names, commit.stamp

    def _repeat_last(self) -> None:
        self.adopt(*self.read())
        self._commit(self.names)

    def _commit(self, names: Names) -> None:
        parent, before = self._stamp, self.names
        stamp, _ = self._journal.append(
            parent, Content({"kind": "catalog", "names": asdict(names)}, {}, names.format())
        )
        self.adopt(names, stamp)
        self._journal.confirm(stamp, parent)
        self._garbage |= before.files()

    def _present(self) -> list[str]:
        files = [f"{folder}/{name}" for folder in (INDEXES, SNAPSHOTS) for name in self._store.list(folder)]
        return [file for file in files if _is_ours(file)]

    def _keep_reserve(self) -> None:
        with suppress(NearEnoughError):
            if self._store.exclusive and "reserve" not in self._store.list(FOLDER):
                self._store.create(_RESERVE, [os.urandom(_RESERVE_BYTES)])  # zeros would be compressed away


def _is_ours(file: str) -> bool:
    return re.fullmatch(rf"{INDEXES}/{TOKEN}|{SNAPSHOTS}/{TOKEN}\.tar", file) is not None
