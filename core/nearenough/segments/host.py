"""What a `Store` offers besides its files when other processes hold the spaces of its segments. See `cluster`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from nearenough.fields.dense.config import Config
from nearenough.segments.segment import Identity, Run, Selection
from nearenough.storage.store import Chunk
from nearenough.types import Progress


class RemoteStore(ABC):
    """This process then reads only the `points` arrays of a segment. Any method may raise UnavailableError."""

    @abstractmethod
    def build_shards(
        self, config: Config, sources: Mapping[int, Sequence[Selection]], progress: Progress | None, strict: bool
    ) -> list[Run]:
        """A segment for each shard in `sources`. After an error none of their files is left."""

    @abstractmethod
    def load(self, config: Config, segment: Identity) -> Run:
        """Does not wait for the space, so that all shards can load at once."""

    @abstractmethod
    def wait_for(self, runs: Iterable[Run]) -> None:
        """Until their spaces are loaded. Raises what loading them here would have raised."""

    @abstractmethod
    def space_chunks(self, run: Run, array: str) -> Iterator[Chunk]:
        """The file of a loaded array, not yet verified."""

    @abstractmethod
    def verify(self, run: Run, array: str) -> None:
        """Compares a loaded array with its checksum, where it is."""

    @abstractmethod
    def check(self, segment: Identity, array: str, advance: Callable[[int], object]) -> None:
        """`segments.check`, by the process that holds the array."""
