"""An actor's side of a build: it gathers the vectors, builds the space, and publishes its files."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from nearenough.cluster.messages import POLL_SECONDS, Order
from nearenough.columns.ids import Ids
from nearenough.columns.strings import Strings
from nearenough.errors import CancelledError
from nearenough.fields.dense.space import Space
from nearenough.segments import files as segments
from nearenough.segments.segment import Batch, Identity, Joined, Selection
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.types import Floats, Ints, Rows

_STAGES = {"projecting": (0.0, 0.3), "indexing": (0.3, 1.0)}  # the part of a build's time that each takes, roughly


class Built(NamedTuple):
    files: dict[str, Entry]
    order: Ints  # which of the sources' rows each row of the space is


class _Spool:
    """The `Rows` that the front end sends. Many of them are kept in a file."""

    def __init__(self, vectors: Floats) -> None:
        self.vectors = vectors

    def __len__(self) -> int:
        return len(self.vectors)

    def take(self, rows: Ints) -> Floats:
        return self.vectors[rows]


class Build:
    def __init__(self, order: Order, spaces: Mapping[int, Space]) -> None:
        self._order = order
        self._done = 0.0
        self._cancelled = False
        self._outcome: Built | Exception | None = None
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None
        with ExitStack() as stack:
            order.store.lock()
            stack.callback(order.store.unlock)
            self._scratch = stack.enter_context(ScratchFolder(order.store))
            sent = sum(source for source in order.sources if isinstance(source, int))
            self._spool = _Spool(self._scratch.allocate("sent", (sent, order.config.dimension), np.float32))
            self._cleanup = stack.pop_all()
        self._sources, start = [], 0
        for source in order.sources:
            if isinstance(source, int):
                self._sources.append(_unlabelled(self._spool, np.arange(start, start + source)))
                start += source
            else:
                self._sources.append(_unlabelled(spaces[source[0]], source[1]))

    def feed(self, start: int, vectors: Floats) -> None:
        self._spool.vectors[start : start + len(vectors)] = vectors

    def finish(self) -> Built | float:
        """Starts the work if need be, and waits a moment for it. Until it ends, gives the share that is done."""
        with self._starting:
            if not self._thread:
                self._thread = threading.Thread(target=self._run, name="nearenough-build", daemon=True)
                self._thread.start()
        self._thread.join(POLL_SECONDS)
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome or self._done

    def close(self) -> None:
        self._cancelled = True
        with self._starting:
            if self._thread:
                self._thread.join()
        self._cleanup.close()

    def _run(self) -> None:
        name, _, config, strict, _ = self._order
        try:
            rows, allocate = Joined(self._sources, config.dimension), self._scratch.allocate
            space, order = Space.build(config, rows, allocate=allocate, progress=self._report, strict=strict)
            arrays = {f"space.{array}": values for array, values in space.arrays.items()}
            identity = Identity(name, 0, files := {array: Entry.of(values) for array, values in arrays.items()})
            self._report("storing", 0, 0)
            self._scratch.publish({segments.file_name(identity, array): values for array, values in arrays.items()})
            self._outcome = Built(files, order)
        except Exception as error:
            self._outcome = error

    def _report(self, stage: str, done: int, total: int) -> None:
        if self._cancelled:
            raise CancelledError("the build was given up")
        if stage in _STAGES and total:
            low, high = _STAGES[stage]
            self._done = max(self._done, low + (high - low) * done / total)


def _unlabelled(vectors: Rows, rows: Ints) -> Selection:
    return Selection(Batch(vectors, Ids(np.empty(0, np.int64)), Strings.blank(0)), rows)
