"""The `Store` of a folder on a disk. A file appears by write, fsync, link, and fsync of its folder."""

import errno
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import filelock

from nearenough.errors import ClosedError, InputError, LockedError, NearEnoughError, ReadOnlyError
from nearenough.storage.store import CHUNK_BYTES, Chunk, failed_deletes, new_token, translated

LOCK = ".lock"
SCRATCH = ".scratch"
INDEXES = "indexes"  # where a data folder keeps them


class Folder:
    exclusive = True
    cached = False

    def __init__(self, root: Path, owner: "Folder | None" = None) -> None:
        self._root = root
        self._owner = owner
        self._lock: filelock.BaseFileLock | None = None
        self._made = [root] if owner else []  # the folders that go when it is destroyed, outermost first
        self._durable: set[Path] = set()  # the folders whose own names are known to be on the disk

    def __str__(self) -> str:
        return str(self._root)

    @property
    def place(self) -> str:
        return os.path.realpath(self._root)

    def child(self, prefix: str) -> "Folder":
        return type(self)(self._root / prefix, self)

    def lock(self) -> None:
        try:
            with translated("write", self._root):
                self._make_root()
                if not os.access(self._root, os.W_OK):
                    raise ReadOnlyError(f"{self._root} cannot be written by this user")
                self._take_lock()
                shutil.rmtree(self._root / SCRATCH, ignore_errors=True)
                # A writer that was killed may have left a commit that is visible, but not yet on the disk.
                for folder in self._root.iterdir():
                    if folder.is_dir() and os.access(folder, os.R_OK):
                        sync(folder)
        except BaseException as error:
            if self._made and not isinstance(error, LockedError):
                with suppress(NearEnoughError):
                    if not self.list():
                        self.destroy([])
            self.unlock()
            raise

    def unlock(self) -> None:
        if lock := self._lock:
            self._lock = None
            lock.release()

    def list(self, prefix: str = "", after: str = "") -> list[str]:
        with translated("read", self._root / prefix), suppress(FileNotFoundError, NotADirectoryError):
            names = os.listdir(self._root / prefix)
            return sorted(name for name in names if name > after and not name.startswith("."))
        return []

    def read(self, name: str) -> bytes:
        with translated("read", self._root / name):
            return (self._root / name).read_bytes()

    def stream(self, name: str) -> Iterator[Chunk]:
        with translated("read", self._root / name), self.open(name) as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk

    def open(self, name: str, checksum: str | None = None) -> BinaryIO:
        with translated("read", self._root / name):
            return (self._root / name).open("rb")

    def mend(self, name: str, checksum: str) -> None:
        """There are no copies."""

    def create(self, name: str, chunks: Iterable[Chunk]) -> bool:
        draft, file = self.scratch() / new_token(), self._root / name
        try:
            with translated("write", file):
                write_file(draft, chunks)
                sync(draft)
                self._make(file.parent)
                if not _link(draft, file):
                    return False
                sync(file.parent)
                return True
        finally:
            with suppress(OSError):
                os.unlink(draft)

    def mark(self, name: str) -> None:
        with translated("write", self._root / name), suppress(FileExistsError):
            write_file(self._root / name, [])

    def scratch(self) -> Path:
        folder = self._root / SCRATCH
        if self._lock is None:
            raise ClosedError(f"{self._root} is no longer open for writing")
        if not folder.is_dir():
            with translated("write", folder), suppress(FileExistsError):
                os.mkdir(folder)
        return folder

    def publish(self, files: Mapping[str, Path]) -> None:
        folders = {(self._root / name).parent for name in files}
        with translated("write", self._root):
            for folder in folders:
                self._make(folder)
            for name, draft in files.items():
                sync(draft)
                os.rename(draft, self._root / name)
            for folder in folders:
                sync(folder)

    def delete(self, names: Iterable[str], *, durably: bool = False) -> None:
        for name in names:
            file = self._root / name
            with failed_deletes.recorded(), translated("delete", file), suppress(FileNotFoundError):
                os.unlink(file)
                if durably:
                    sync(file.parent)

    def destroy(self, folders: Iterable[str]) -> None:
        """A folder that the user had made stays, with whatever else the user has put into it."""
        self._durable.clear()
        try:
            with failed_deletes.recorded(), translated("delete", self._root):
                for name in [*folders, SCRATCH]:
                    with suppress(FileNotFoundError):
                        shutil.rmtree(self._root / name)
                (self._root / LOCK).unlink(missing_ok=True)
        finally:
            self.unlock()
        for folder in reversed(self._made):
            with suppress(OSError):
                os.rmdir(folder)

    def _take_lock(self) -> None:
        """A data folder's lock covers its indexes, so that each of them need not keep a descriptor open for its own."""
        lock = filelock.FileLock(self._root / LOCK, thread_local=False, fallback_to_soft=False)
        holder = Path(self.place).parent
        try:
            lock.acquire(blocking=False)
            self._lock = lock
            if self._owner and self._owner._lock:
                lock.release()
            elif holder.name == INDEXES and (holder.parent / LOCK).exists():
                with filelock.FileLock(holder.parent / LOCK, blocking=False, fallback_to_soft=False):
                    pass
        except filelock.Timeout:
            raise LockedError(
                f"{self._root} is already open for writing, in this process or another. "
                "Close that one first, or open this one read-only"
            ) from None

    def _make_root(self) -> None:
        if self._root.exists() and not self._root.is_dir():
            raise InputError(f"{self._root} must be a folder, but is a file; choose another path")
        if self._owner:  # the folder between them is shared with other children
            self._owner._make(self._root.parent)
        for folder in reversed([folder for folder in (self._root, *self._root.parents) if not folder.exists()]):
            self._made.append(folder)
            self._make(folder)

    def _make(self, folder: Path) -> None:
        if folder not in self._durable:
            with suppress(FileExistsError):
                os.mkdir(folder)
            sync(folder.parent)
            self._durable.add(folder)


def write_file(file: Path, chunks: Iterable[Chunk], *, size: int = 0) -> None:
    """Makes a new file, padded with zeros to `size`.

    The padding takes its room at once: a full disk must be an error here, not a signal when a mapping is written.
    """
    descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    try:
        written = sum(_write(descriptor, chunk) for chunk in chunks)
        if size > written and sys.platform == "linux":
            try:
                os.posix_fallocate(descriptor, 0, size)
                written = size
            except OSError as error:
                if error.errno not in (errno.ENOTSUP, errno.EINVAL):
                    raise
        while written < size:
            written += _write(descriptor, bytes(min(size - written, 1 << 22)))
    finally:
        os.close(descriptor)


def sync(path: Path) -> None:
    """Waits until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if sys.platform == "darwin":  # where fsync stops at the drive's cache
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL or not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def _write(descriptor: int, chunk: Chunk) -> int:
    rest = memoryview(chunk)
    while rest:
        rest = rest[os.write(descriptor, rest) :]
    return len(chunk)


def _link(draft: Path, file: Path) -> bool:
    try:
        os.link(draft, file)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
            raise
        if file.exists():  # a file system without hard links; the lock keeps others from coming between
            return False
        os.rename(draft, file)
    return True
