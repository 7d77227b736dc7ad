"""What the front end and its actors say to each other."""

from pathlib import Path
from typing import NamedTuple

from nearenough.errors import StorageError
from nearenough.fields.dense.field import DenseField
from nearenough.fields.schema import Schema
from nearenough.segments.segment import Identity
from nearenough.storage.folder import SCRATCH, Folder
from nearenough.storage.store import Store
from nearenough.types import Bytes, Ints

POLL_SECONDS = 0.25  # how long an actor keeps a caller waiting for work that goes on in the background


class RetryError(Exception):
    """This actor cannot answer now. Another replica may, or this one later. It never reaches a user."""


class UnknownMaskError(RetryError):
    """The actor has forgotten a mask that was named by its token alone."""


class SharedFolder(Folder):
    """A folder as an actor uses it. The front end holds the lock, and has made the scratch folder, for both."""

    def lock(self) -> None:
        if not self.scratch().is_dir():
            raise StorageError(f"an actor cannot see {self}: mount it at this path on every node, or use a bucket")

    def scratch(self) -> Path:
        return self._root / SCRATCH


class StoredSegment(NamedTuple):
    """All that an actor needs to map a segment's dense fields."""

    number: int  # later calls name it by this; numbers rise, and none is used twice
    store: Store
    schema: Schema
    identity: Identity


class Searched(NamedTuple):
    """One leaf of a search."""

    number: int
    size: int
    mask: Bytes | None = None
    token: int | None = None  # with a mask: keep it under this token. Without one: use the mask that was kept


class BuildRequest(NamedTuple):
    """A segment's dense field to be built, or the graph of one."""

    name: str  # starts the files' names. Each attempt has its own, so a forgotten one never overwrites a later one
    store: Store
    field: DenseField
    strict: bool
    sources: list[tuple[int, Ints] | int]  # rows of a segment that the actor holds, or a number of rows to be sent
    graph: bool = False  # of the one source, which the actor holds
