"""An actor's side of a build: it gathers the vectors, indexes them, and publishes the files."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from nearenough.cluster.messages import POLL_SECONDS, BuildRequest
from nearenough.columns.batch import Joined
from nearenough.errors import CancelledError
from nearenough.fields.base import FieldIndex
from nearenough.segments import files
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.types import Array, Column, Floats, Ints

_STAGES = {"projecting": (0.0, 0.3), "indexing": (0.3, 1.0), "linking": (0.0, 1.0)}  # of a build's time, roughly


class Built(NamedTuple):
    files: dict[str, Entry]
    order: Ints  # which of the sources' rows each row of the field is


class _Spool:
    """The `Rows` that the front end sends. Many of them are kept in a file."""

    def __init__(self, vectors: Floats) -> None:
        self.vectors = vectors

    def __len__(self) -> int:
        return len(self.vectors)

    def take(self, rows: Ints) -> Floats:
        return self.vectors[rows]


class Build:
    def __init__(self, request: BuildRequest, held: Mapping[int, FieldIndex]) -> None:
        self._request, self._held = request, held
        self._done = 0.0
        self._cancelled = False
        self._outcome: Built | Exception | None = None
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None
        with ExitStack() as stack:
            request.store.lock()
            stack.callback(request.store.unlock)
            self._scratch = stack.enter_context(ScratchFolder(request.store))
            sent = sum(source for source in request.sources if isinstance(source, int))
            self._spool = _Spool(self._scratch.allocate("sent", (sent, request.field.width), np.float32))
            self._cleanup = stack.pop_all()
        self._sources: list[tuple[Column, Ints]] = []
        start = 0
        for source in request.sources:
            if isinstance(source, int):
                self._sources.append((self._spool, np.arange(start, start + source)))
                start += source
            else:
                self._sources.append((held[source[0]], source[1]))

    def feed(self, start: int, vectors: Floats) -> None:
        self._spool.vectors[start : start + len(vectors)] = vectors

    def finish(self) -> Built | float:
        """Starts the work if need be, and waits a moment for it. Until it ends, gives the fraction that is done."""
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
        request, field, allocate = self._request, self._request.field, self._scratch.allocate
        try:
            arrays: Mapping[str, Array]
            if request.graph:
                [index] = self._held.values()
                arrays, order = field.build_graph(index, allocate, self._report), np.empty(0, np.int64)
            else:
                index, order = field.build(Joined(self._sources), allocate, self._report, request.strict)
                arrays = index.arrays
            self._report("storing", 0, 0)
            self._outcome = Built(
                files.publish(self._scratch, request.name, files.prefixed(field.prefix, arrays)), order
            )
        except Exception as error:
            self._outcome = error

    def _report(self, stage: str, done: int, total: int) -> None:
        if self._cancelled:
            raise CancelledError("the build was given up")
        if stage in _STAGES and total:
            low, high = _STAGES[stage]
            self._done = max(self._done, low + (high - low) * done / total)
