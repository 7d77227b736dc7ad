"""Copies of a bucket's objects on this machine's disk, where they can be mapped. Processes may share the folder.

    copies/HASH      one object, named by its endpoint, bucket and key
    locks/HA         held while a copy whose name starts so is fetched
    scratch/TOKEN/   one writer's files in the making

A copy is never trusted: each opening compares it with its checksum. So it needs no fsync, and is fetched in place,
which also mends it under those who have it mapped. A shared `flock` marks it as in use; the kernel keeps that for as
long as a mapping lives, and drops it when a process dies.
"""

import errno
import hashlib
import logging
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import xxhash

from nearenough.errors import DamagedError, StorageError, StorageFullError
from nearenough.storage.store import TOKEN, Chunk, new_token

with suppress(ImportError):  # on Windows, where the client must be importable
    import fcntl

_COPY = re.compile("[0-9a-f]{40}")
_SWEEPS = 64  # the folder is measured this often for each time that its size passes through

logger = logging.getLogger("nearenough")


class Scratch:
    """A private folder. It goes with this object, or after a crash when the next one is made."""

    def __init__(self, parent: Path) -> None:
        self.folder = parent / new_token()
        with _held(parent):
            for other in parent.iterdir():
                with suppress(OSError), _held(other, wait=False):
                    if re.fullmatch(TOKEN, other.name):
                        shutil.rmtree(other)
            self.folder.mkdir()
            descriptor = os.open(self.folder, os.O_RDONLY)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
        self.remove = weakref.finalize(self, _remove, self.folder, descriptor, os.getpid())


class Cache:
    """`size` bounds the copies, but those that are in use stay even beyond it."""

    def __init__(self, root: str | os.PathLike[str] | None, size: int, endpoint: str) -> None:
        if "fcntl" not in globals():
            raise StorageError("a bucket's cache needs flock, which this system lacks: use it through a server")
        default = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "nearenough", "objects")
        self._root = Path(os.path.expanduser(root or default)).absolute()
        self._size, self._endpoint = size, endpoint
        self._unmeasured = size

    def open(self, file: str, checksum: str, fetch: Callable[[], Iterable[Chunk]]) -> BinaryIO:
        """The verified copy of `file`, which is fetched if it is absent or damaged."""
        with self._translated(), ExitStack() as stack:
            path = self._path(file)
            copy = stack.enter_context(self._pinned(path))
            if _checksum(copy) != checksum:
                with _held(self._folder("locks") / path.name[:2], os.O_RDWR | os.O_CREAT):
                    if _checksum(copy) != checksum:  # else another has fetched it meanwhile
                        self._fetch(file, copy, fetch)
                        if _checksum(copy) != checksum:
                            raise DamagedError(f"{file} does not match its checksum")
            os.utime(copy.fileno())
            stack.pop_all()
            return copy

    def temporary(self, chunks: Iterable[Chunk]) -> BinaryIO:
        """A file without a name, whose room is free again when it is closed."""
        with self._translated(), ExitStack() as stack:
            copy = stack.enter_context(tempfile.TemporaryFile(dir=self._folder("copies")))
            self._write(copy, chunks)
            copy.seek(0)
            stack.pop_all()
            return copy

    def has(self, file: str) -> bool:
        return os.path.exists(self._path(file))

    def keep(self, files: dict[str, Path]) -> None:
        """Takes over files of a scratch folder that were just uploaded."""
        with self._translated():
            self._folder("copies")
            self._make_room(sum(draft.stat().st_size for draft in files.values()))
            for file, draft in files.items():
                os.rename(draft, self._path(file))

    def forget(self, file: str) -> None:
        with suppress(OSError):
            self._path(file).unlink()

    def scratch(self) -> Scratch:
        with self._translated():
            return Scratch(self._folder("scratch"))

    def _path(self, file: str) -> Path:
        return self._root / "copies" / hashlib.sha256(f"{self._endpoint} {file}".encode()).hexdigest()[:40]

    def _folder(self, name: str) -> Path:
        self._root.mkdir(parents=True, exist_ok=True)
        (self._root / name).mkdir(0o700, exist_ok=True)
        return self._root / name

    def _pinned(self, path: Path) -> BinaryIO:
        while True:
            self._folder("copies")
            copy = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b")
            fcntl.flock(copy, fcntl.LOCK_SH)
            if os.fstat(copy.fileno()).st_nlink:  # else it was evicted between the two calls
                return copy
            copy.close()

    def _fetch(self, file: str, copy: BinaryIO, fetch: Callable[[], Iterable[Chunk]]) -> None:
        if os.fstat(copy.fileno()).st_size:
            logger.warning("the cached copy of %s is damaged or unfinished, so it is fetched again", file)
        try:
            self._write(copy, fetch())
        except BaseException:
            if not os.fstat(copy.fileno()).st_size and not copy.tell():
                self.forget(file)
            raise

    def _write(self, copy: BinaryIO, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            self._make_room(len(chunk))
            copy.write(chunk)
        copy.truncate()

    def _make_room(self, coming: int) -> None:
        """Evicts the copies that were opened longest ago, and are not in use."""
        self._unmeasured += coming
        if self._unmeasured * _SWEEPS < self._size:
            return
        self._unmeasured, copies = 0, []
        for entry in os.scandir(self._root / "copies"):
            with suppress(FileNotFoundError):
                if _COPY.fullmatch(entry.name):
                    copies.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
        excess = coming + sum(size for _, size, _ in copies) - (self._size - self._size // _SWEEPS)
        for _, size, path in sorted(copies):
            if excess <= 0:
                break
            with suppress(BlockingIOError, FileNotFoundError), _held(Path(path), os.O_RDWR, wait=False):
                os.unlink(path)
                excess -= size

    @contextmanager
    def _translated(self) -> Iterator[None]:
        """Never a ReadOnlyError or a MissingFileError: those would be taken to speak of the bucket."""
        try:
            yield
        except OSError as error:
            kind = StorageFullError if error.errno in (errno.ENOSPC, errno.EDQUOT) else StorageError
            remedy = "Set NEARENOUGH_CACHE to a folder that has room, and that this user may write"
            raise kind(f"could not use the cache in {self._root}: {error.strerror or error}. {remedy}") from error


@contextmanager
def _held(path: Path, flags: int = os.O_RDONLY, *, wait: bool = True) -> Iterator[None]:
    """Locks a folder, or a file. NFS grants a file's exclusive lock only if it is open for writing."""
    descriptor = os.open(path, flags, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing is not enough if a fork has copied the descriptor
    finally:
        os.close(descriptor)


def _checksum(copy: BinaryIO) -> str:
    """Reads past the file's buffer, which may be older than another's fetch. Leaves it at its start."""
    copy.flush()
    copy.seek(0)
    digest, at = xxhash.xxh3_64(), 0
    while chunk := os.pread(copy.fileno(), 1 << 20, at):
        digest.update(chunk)
        at += len(chunk)
    return digest.hexdigest()


def _remove(folder: Path, descriptor: int, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
    os.close(descriptor)
