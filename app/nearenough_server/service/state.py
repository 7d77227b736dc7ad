"""What the routes share: the catalog, the worker threads, the jobs, and the background pass over the checksums."""

import asyncio
import logging
import math
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from nearenough import Index
from nearenough.catalog import Catalog
from nearenough.cluster import Cluster
from nearenough.errors import (
    CancelledError,
    ClosedError,
    NotFoundError,
    ReadOnlyError,
    StorageError,
    UnavailableError,
)
from nearenough.threads import thread_count
from nearenough_server.http.admission import Load
from nearenough_server.service.access import Guard
from nearenough_server.service.batcher import Batcher
from nearenough_server.service.follower import Follower
from nearenough_server.service.jobs import Jobs
from nearenough_server.service.metrics import Metrics
from nearenough_server.service.slots import Slots
from nearenough_server.settings import Settings

log = logging.getLogger(__name__)

Pool: TypeAlias = Literal["search", "batch", "read", "write"]


def _cluster(address: str, settings: Settings) -> Cluster:
    return Cluster(address, replicas=settings.replicas, actors=settings.actors, patience=settings.shard_seconds)


class Service:
    def __init__(self, settings: Settings, populate: Callable[[Catalog], None] | None = None) -> None:
        """`populate` may add indexes to the catalog before anything is served."""
        self.settings = settings
        self.guard = Guard(settings)
        self.load = Load(settings)
        self.stopping = threading.Event()
        self._deadline = math.inf
        with ExitStack() as stack:
            self.cluster = stack.enter_context(_cluster(settings.ray, settings)) if settings.ray else None
            location = self.cluster.at(settings.location()) if self.cluster else settings.location()
            self.catalog = Catalog(location, read_only=settings.read_only)
            stack.callback(self.catalog.close)
            self.follower = Follower(self.catalog, settings, self.stopping)
            if populate:
                populate(self.catalog)
            # Four pools, so that batches and writers that wait can take no thread from a query, or from /metrics.
            size = 16 + 2 * thread_count()
            self.pools: dict[Pool, ThreadPoolExecutor] = {
                name: stack.enter_context(ThreadPoolExecutor(size, name)) for name in get_args(Pool)
            }
            self.query_slots, self.batch_slots = Slots(thread_count()), Slots(thread_count())
            self.batcher = Batcher(self.pools["search"], self.query_slots)
            self.previews = asyncio.Semaphore(2)  # each reads a whole file, perhaps in a child process
            self.jobs = Jobs(self.catalog, settings.max_jobs)
            stack.callback(self.jobs.close)
            self.metrics = Metrics()
            if settings.verify_seconds:
                verifier = threading.Thread(target=self._keep_verifying, name="verify", daemon=True)
                verifier.start()
                stack.callback(verifier.join)
            self._resources = stack.pop_all()

    def begin_stop(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self.settings.stop_seconds)
        self.stopping.set()

    def close(self) -> None:
        self._deadline = 0
        self.stopping.set()
        self._resources.close()

    def watch(self, stage: str, done: int, total: int) -> None:
        """The progress callback of work that a request waits for. It ends that work when the time to stop is up."""
        if time.monotonic() > self._deadline:
            raise UnavailableError("the server is stopping, and changed nothing: try again when it is back")

    def refuse_if_read_only(self) -> None:
        if self.catalog.read_only:
            cause = "it was started so" if self.settings.read_only else "it cannot write to its data folder"
            raise ReadOnlyError(f"this server is read-only, because {cause}: send writes to a server that can write")

    def describe(self, name: str, index: Index | None = None) -> dict[str, Any]:
        if index is None:
            index = self.catalog.get(name := self.catalog.resolve(name))
        return {"name": name} | index.info().to_dict()

    def descriptions(self) -> list[dict[str, Any]]:
        found = []
        for name in self.catalog.names():
            with suppress(NotFoundError, ClosedError, StorageError):  # dropped just now, or damaged
                found.append(self.describe(name))
        return found

    def scratch(self, stack: ExitStack) -> Path:
        """A new folder, which goes when `stack` closes."""
        parent = None if self.catalog.read_only else self.catalog.scratch()
        return Path(stack.enter_context(tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True)))

    def _keep_verifying(self) -> None:
        """Opening an index does not read its vectors, so damage to them would otherwise go unseen."""

        def until_stop(stage: str, done: int, total: int) -> None:
            if self.stopping.is_set():
                raise CancelledError

        while not self.stopping.is_set():
            for name in self.catalog.names():
                try:
                    self.catalog.get(name).check(progress=until_stop)
                except (CancelledError, NotFoundError, ClosedError):
                    continue
                except Exception as error:
                    log.error(
                        "index %s failed its check: %s", name, error, exc_info=not isinstance(error, StorageError)
                    )
            self.stopping.wait(self.settings.verify_seconds)
