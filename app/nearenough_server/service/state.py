"""What the routes share: the catalog, the worker threads, the jobs, and the tasks in the background."""

import asyncio
import logging
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from nearenough.cancellation import cancel_when, checkpoint
from nearenough.catalog import Catalog
from nearenough.catalog.keys import Keys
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
from nearenough_server.http.budget import Load
from nearenough_server.http.connections import Connections
from nearenough_server.service.access import Guard
from nearenough_server.service.batcher import Batcher
from nearenough_server.service.follower import Follower
from nearenough_server.service.jobs import Jobs
from nearenough_server.service.metrics import Metrics
from nearenough_server.service.slots import Slots
from nearenough_server.service.warmer import Warmer
from nearenough_server.settings import Settings

log = logging.getLogger(__name__)

Pool: TypeAlias = Literal["search", "batch", "read", "write", "status"]

_KEY_SECONDS = 1
_WARM_SECONDS = 10


def _cluster(address: str, settings: Settings) -> Cluster:
    return Cluster(address, replicas=settings.replicas, actors=settings.actors, patience=settings.shard_seconds)


class Service:
    def __init__(self, settings: Settings, populate: Callable[[Catalog], None] | None = None) -> None:
        """`populate` may add indexes to the catalog before anything is served."""
        self.settings = settings
        self.load = Load(settings)
        self.connections = Connections()
        self.stopping = threading.Event()
        with ExitStack() as stack:
            self.cluster = stack.enter_context(_cluster(settings.ray, settings)) if settings.ray else None
            location = self.cluster.at(settings.location()) if self.cluster else settings.location()
            self.catalog = Catalog(location, read_only=settings.read_only)
            stack.callback(self.catalog.close)
            self.keys = Keys(self.catalog)
            self.guard = Guard(settings, self.catalog, self.keys)
            self.follower = Follower(self.catalog, self.keys, settings, self.stopping)
            if populate:
                populate(self.catalog)
            # Separate pools, so that batches and writers that wait can take no thread from a query, or from /metrics.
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
            self.warmer = Warmer(self.catalog)
            stack.callback(self.warmer.remember)
            self._repeat("warm", self.warmer.refresh, _WARM_SECONDS, stack)
            if settings.verify_seconds:
                self._repeat("verify", self._verify, settings.verify_seconds, stack)
            if settings.api_key_file or settings.read_key_file:
                self._repeat("keys", self.guard.read_key_files, _KEY_SECONDS, stack)
            self._resources = stack.pop_all()

    def begin_stop(self) -> None:
        self.load.stop_at = min(self.load.stop_at, time.monotonic() + self.settings.stop_seconds)
        self.stopping.set()

    def close(self) -> None:
        self.load.stop_at = 0
        self.stopping.set()
        self._resources.close()

    def watch(self, stage: str, done: int, total: int) -> None:
        """The progress callback of work that shows no progress: each report is a chance to stop."""
        checkpoint()

    def refuse_if_read_only(self) -> None:
        if self.catalog.read_only:
            cause = "it was started so" if self.settings.read_only else "it cannot write to its data folder"
            raise ReadOnlyError(f"this server is read-only, because {cause}: send writes to a server that can write")

    def refuse_if_dead(self) -> None:
        if self.cluster and self.cluster.lost:
            raise UnavailableError("Ray's node on this machine has died: restart it, and then this server")

    def refuse_if_unready(self) -> None:
        if self.stopping.is_set():
            raise UnavailableError("the server is stopping")
        if self.cluster and not self.cluster.ready:
            raise UnavailableError("a shard has no actor that is ready")
        if not self.follower.current:
            raise UnavailableError("the server has been replaced, or is out of date; its log has the cause")
        if not self.warmer.ready:
            raise UnavailableError("the server is reading the metadata that filters used before it started")

    def scratch(self, stack: ExitStack) -> Path:
        """A new folder, which goes when `stack` closes."""
        parent = None if self.catalog.read_only else self.catalog.scratch()
        return Path(stack.enter_context(tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True)))

    def _repeat(self, name: str, task: Callable[[], None], seconds: float, stack: ExitStack) -> None:
        """Runs `task` in a thread, now and after each pause, until the server stops."""

        def keep_running() -> None:
            with cancel_when(self.stopping.is_set), suppress(CancelledError):
                task()
                while not self.stopping.wait(seconds):
                    task()

        thread = threading.Thread(target=keep_running, name=name, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self.stopping.set)

    def _verify(self) -> None:
        """Opening an index does not read its vectors, so damage to them would otherwise go unseen."""
        for name in self.catalog.names():
            try:
                self.catalog.get(name).check(progress=self.watch)
            except (CancelledError, NotFoundError, ClosedError):
                checkpoint()
            except Exception as error:
                log.error("index %s failed its check: %s", name, error, exc_info=not isinstance(error, StorageError))
