"""A whole server in a folder: an archive of each index, and a manifest, which is written last."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Protocol

import msgspec

from nearenough.errors import ConflictError, DamagedError, FormatError, NearEnoughError, NotFoundError, VersionError
from nearenough.formats.source import listed
from nearenough.points import Info
from nearenough.storage.outputs import File, replacing
from nearenough.storage.store import translated
from nearenough.types import Progress
from nearenough_client.index import RemoteIndex
from nearenough_client.waiting import aside, untimed

MANIFEST = "backup.json"
VERSION = 1


class _Server(Protocol):
    """What a backup needs of `Client`."""

    def list(self) -> dict[str, Info]: ...
    def damaged(self) -> dict[str, str]: ...
    def open(self, name: str) -> RemoteIndex: ...
    def drop(self, name: str) -> None: ...
    def restore(
        self, name: str, archive: File, *, replace: bool, long_names: bool, progress: Progress | None
    ) -> RemoteIndex: ...
    def aliases(self) -> dict[str, str]: ...
    def change_aliases(self, changes: Iterable[Mapping[str, str | None]], *, long_names: bool) -> None: ...


class Archive(msgspec.Struct, frozen=True):
    file: Annotated[str, msgspec.Meta(pattern=r"\A[\w.-]+\.tar\Z")]  # so it lies in the backup's folder
    bytes: int
    sha256: str


class Backup(msgspec.Struct, frozen=True):
    """The manifest of a backup."""

    version: int
    created: str  # ISO 8601, in UTC
    indexes: dict[str, Archive]
    aliases: dict[str, str]
    skipped: dict[str, str]  # what was wrong with each damaged index

    def to_dict(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self))


def back_up(server: _Server, folder: Path, skip_damaged: bool, progress: Progress | None) -> Backup:
    created, damaged = datetime.now(UTC).isoformat(timespec="seconds"), server.damaged()
    if damaged and not skip_damaged:
        raise DamagedError(
            f"a backup would lack {listed(sorted(damaged))}, which cannot be used: restore or drop what is damaged, "
            "or go on with --skip-damaged (skip_damaged=True)"
        )
    archives: dict[str, Archive] = {}
    with _new_folder(folder) as files:

        def download(names: set[str]) -> None:
            for name in sorted(names - archives.keys() - damaged.keys()):
                # Numbered, since names may differ only in what a file system ignores or forbids.
                files.append(file := folder / f"{len(files) + 1}-{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:64]}.tar")
                try:
                    server.open(name).snapshot(file, progress=_about(name, progress))
                    archives[name] = aside(_described, file)
                except NearEnoughError:
                    if name in server.list() or name in server.damaged():  # else it was dropped since it was listed
                        raise

        download(set(server.list()))
        aliases = server.aliases()
        download(set(aliases.values()))  # an alias may have been switched to a new index meanwhile
        backup = Backup(VERSION, created, archives, {a: to for a, to in aliases.items() if to in archives}, damaged)
        files.append(folder / MANIFEST)
        aside(_write_manifest, folder, backup)
    return backup


def recover(server: _Server, folder: Path, replace: bool, progress: Progress | None) -> Backup:
    backup = _read_manifest(folder)
    present = {*server.list(), *server.damaged()}
    _refuse_clashes(backup, present, server.aliases(), replace)
    for done, archive in enumerate(backup.indexes.values()):
        if progress:
            progress("checking", done, len(backup.indexes))
        if aside(_described, folder / archive.file) != archive:
            raise DamagedError(f"{folder / archive.file} differs from what the backup wrote: copy it again")

    def restore(name: str) -> None:
        file = folder / backup.indexes[name].file
        server.restore(name, file, replace=name in present, long_names=True, progress=_about(name, progress))

    with _dropped_on_failure(server) as made:  # what is new comes first, since only that can be taken back
        for name in sorted(backup.indexes.keys() - present):
            restore(name)
            made.append(name)
    try:
        for name in sorted(backup.indexes.keys() & present):
            restore(name)
        if changes := [{"alias": alias, "index": name} for alias, name in backup.aliases.items()]:
            server.change_aliases(changes, long_names=True)
    except BaseException as error:
        error.add_note("a part is recovered, and each index is whole: finish with --replace (replace=True)")
        raise
    return backup


@contextmanager
def _new_folder(folder: Path) -> Iterator[list[Path]]:
    """Gives a list for the files that are written. After an error those are gone, and so is a folder that was made."""
    files: list[Path] = []
    with translated("write", folder):
        existed = folder.exists()
        if existed and (not folder.is_dir() or any(entry.name != "lost+found" for entry in folder.iterdir())):
            raise ConflictError(f"{folder} is not empty: a backup needs a new or empty folder")
        folder.mkdir(0o700, parents=True, exist_ok=True)  # the archives hold all points, and the seeds
    try:
        yield files
    except BaseException:
        with suppress(OSError):
            for file in reversed(files):
                file.unlink(missing_ok=True)
            if not existed:
                folder.rmdir()
        raise


def _described(file: Path) -> Archive:
    with translated("read", file), file.open("rb") as stream:
        return Archive(file.name, file.stat().st_size, hashlib.file_digest(stream, "sha256").hexdigest())


def _write_manifest(folder: Path, backup: Backup) -> None:
    with replacing(folder / MANIFEST) as stream:
        stream.write(msgspec.json.format(msgspec.json.encode(backup)) + b"\n")


def _read_manifest(folder: Path) -> Backup:
    if not (file := folder / MANIFEST).is_file():
        raise NotFoundError(f"{folder} has no {MANIFEST}, so it is no backup, or one that was never finished")
    with translated("read", file):
        text = file.read_bytes()
    try:
        match msgspec.json.decode(text):
            case {"version": int(version)} if version > VERSION:
                raise VersionError(f"a newer release wrote the backup in {folder}: upgrade nearenough")
        backup = msgspec.json.decode(text, type=Backup)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise FormatError(f"{file} is not the manifest of a backup: {error}") from None
    if lacking := set(backup.aliases.values()) - backup.indexes.keys():
        raise FormatError(f"{file} has aliases of {listed(sorted(lacking))}, but no such index: remove them too")
    return backup


def _refuse_clashes(backup: Backup, indexes: set[str], aliases: dict[str, str], replace: bool) -> None:
    if crossed := (backup.indexes.keys() & aliases.keys()) | (backup.aliases.keys() & indexes):
        raise ConflictError(
            f"what is an index in the backup is an alias on the server, or the reverse: drop {listed(sorted(crossed))} "
            "on the server first"
        )
    taken = (backup.indexes.keys() & indexes) | (backup.aliases.keys() & aliases.keys())
    if taken and not replace:
        raise ConflictError(f"the server has {listed(sorted(taken))} already: overwrite with --replace (replace=True)")


@contextmanager
def _dropped_on_failure(server: _Server) -> Iterator[list[str]]:
    made: list[str] = []
    try:
        yield made
    except BaseException as error:
        with suppress(NearEnoughError), untimed():
            while made:
                server.drop(made[-1])
                made.pop()
        if made:
            error.add_note(f"{listed(made)} could not be dropped again: finish with --replace (replace=True)")
        raise


def _about(name: str, progress: Progress | None) -> Progress | None:
    return progress and (lambda stage, done, total: progress(f"{name}: {stage}", done, total))
