"""The one seam through which every file operation passes.

It asks only for what an object store has too: whole immutable files, "create if absent", listing and deleting.
Names are relative, with "/" between their parts. Nothing is renamed, appended to or overwritten.
"""

import errno
import logging
import math
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Protocol, TypeAlias, runtime_checkable

from nearenough.errors import DamagedError, NearEnoughError, ReadOnlyError, StorageError, StorageFullError

Chunk: TypeAlias = bytes | memoryview

CHUNK_BYTES = 1 << 22
TOKEN = "[0-9a-f]{16}"

_WARNING_SECONDS = 60

logger = logging.getLogger("nearenough")


def new_token() -> str:
    """A name that nothing else has had."""
    return secrets.token_hex(8)


class MissingFileError(DamagedError):
    """Damage, unless a writer has just collected the file."""


class _FailedDeletes:
    """Deleting follows a commit, so its failure is no caller's error. It shows here instead, for the whole process."""

    def __init__(self) -> None:
        self.count = 0
        self._warned = -math.inf

    @contextmanager
    def recorded(self) -> Iterator[None]:
        try:
            yield
        except NearEnoughError as error:
            self.count += 1
            if time.monotonic() - self._warned > _WARNING_SECONDS:  # each commit tries again
                self._warned = time.monotonic()
                logger.warning("%s. Until deleting works, dropped indexes and deleted points stay stored", error)
            raise


failed_deletes = _FailedDeletes()


@runtime_checkable
class Store(Protocol):
    """Failures are StorageErrors, or UnavailableError if they may pass. `str(store)` is its location, for messages."""

    @property
    def exclusive(self) -> bool:
        """Whether `lock` really keeps other writers out. Where it cannot, the journal fences them off."""
        ...

    @property
    def cached(self) -> bool:
        """Whether `open` gives only a copy of what is stored."""
        ...

    @property
    def place(self) -> object:
        """Equal for two stores of the same files. The same name on two endpoints is two places."""
        ...

    def child(self, prefix: str) -> "Store":
        """The store of the names under `prefix`."""
        ...

    def lock(self) -> None:
        """Comes before any write, and empties the scratch folder. Raises LockedError or ReadOnlyError."""

    def unlock(self) -> None: ...

    def list(self, prefix: str = "", after: str = "") -> list[str]:
        """The files and folders directly in the folder `prefix` that sort after `after`: last parts only, sorted."""
        ...

    def read(self, name: str) -> bytes:
        """Raises MissingFileError."""
        ...

    def stream(self, name: str) -> Iterator[Chunk]:
        """`read` in pieces: what is stored, never a copy."""
        ...

    def open(self, name: str, checksum: str | None = None) -> BinaryIO:
        """A file on this machine with the content of `name`, to read or map. A copy is held to `checksum`."""
        ...

    def mend(self, name: str, checksum: str) -> None:
        """If there is a copy and it is damaged, fetches it again, under those who have it mapped."""

    def create(self, name: str, chunks: Iterable[Chunk]) -> bool:
        """Makes the file, whole and durable, or returns False if it exists.

        After an error it may exist. An `exclusive` store's caller can delete it; another sets `outcome_unknown`.
        """
        ...

    def mark(self, name: str) -> None:
        """Makes an empty file, which a crash may lose."""

    def scratch(self) -> Path:
        """A folder on this machine for files in the making."""
        ...

    def publish(self, files: Mapping[str, Path]) -> None:
        """Moves finished files from the scratch folder to names that nothing has had, durably."""

    def delete(self, names: Iterable[str], *, durably: bool = False) -> None:
        """Missing files are no error. Files that are mapped stay readable. A failure goes to `failed_deletes`."""

    def destroy(self, folders: Iterable[str]) -> None:
        """Deletes these folders in order, and the store's own lock and scratch files with them."""


@contextmanager
def translated(verb: str, file: object) -> Iterator[None]:
    """Turns the system's errors into ours. `verb` is "read", or says how the file was being changed."""
    try:
        yield
    except OSError as error:
        raise _translation(error, verb, file) from error


def _translation(error: OSError, verb: str, file: object) -> NearEnoughError:
    text = f"could not {verb} {file}: {error.strerror or error}"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StorageFullError(f"{text}. What was acknowledged before is safe: free some space, then try again")
    if verb == "read" and error.errno == errno.ENOENT:
        return MissingFileError(f"{file} is missing")
    if verb != "read" and error.errno in (errno.EROFS, errno.EACCES, errno.EPERM):
        return ReadOnlyError(f"{text}. Choose a folder that this user may write")
    return StorageError(text)
