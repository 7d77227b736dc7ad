"""Background merges: recent points become segments, small segments larger ones, and deleted points are dropped.

A segment is merged with all smaller ones of its shard once they hold as many points as it does. So a shard has about
log2(n / FLUSH_POINTS) segments at most, and a point is rewritten as many times. While writes press, the smaller ones
must hold three times as many, which halves that work at the price of more segments for a while.
"""

import logging
import threading
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nearenough.errors import CancelledError, DamagedError, NearEnoughError
from nearenough.segments import files as segments
from nearenough.segments.segment import Live, Run
from nearenough.segments.view import View
from nearenough.types import Progress

if TYPE_CHECKING:
    from nearenough.indexer.writer import Writer

FLUSH_POINTS = 1000

_FLUSH_BYTES = 1 << 23
_BACKLOG = 8  # writers wait at this many times the points that start a flush
_MAX_SEGMENTS = 32  # or at this many segments a shard
_MERGES = 2  # at a time, beside one flush: small segments must not pile up behind a long merge
_RETRY_SECONDS = 5.0

logger = logging.getLogger("nearenough")


def flush_size(view: View) -> int:
    """How many recent points are worth a segment for each shard."""
    return min(FLUSH_POINTS, max(64, _FLUSH_BYTES // (4 * view.config.dimension))) * min(view.shards, 8)


@dataclass(eq=False)
class _Job:
    sources: Sequence[Live]
    flush: bool = False
    forced: bool = False  # by `compact`, in its caller's thread
    cancelled: bool = False


class Merger:
    """Its state is guarded by the writer's lock. A thread lives only as long as its job."""

    def __init__(self, writer: "Writer") -> None:
        self._writer: Writer = weakref.proxy(writer)  # a cycle would keep the files of a dropped index mapped
        self._jobs: list[_Job] = []
        self._compacting = 0  # callers of `compact` who wait for the jobs to end
        self._failure: Exception | None = None
        self._retry_at = 0.0
        self._damaged: set[Run] = set()

    @property
    def frozen(self) -> set[Run]:
        return {live.run for job in self._jobs for live in job.sources}

    def start(self) -> None:
        """Starts the merges that are due."""
        with self._writer.lock:
            while job := self._next_job():
                self._jobs.append(job)
                try:
                    threading.Thread(target=self._background, args=[job], name="nearenough-merge", daemon=True).start()
                except RuntimeError:  # no thread is to be had; the next write tries again
                    self._jobs.remove(job)
                    return

    def stop(self) -> None:
        with self._writer.lock:
            for job in self._jobs:
                job.cancelled = True
            self._writer.lock.wait_for(lambda: not self._jobs)

    def wait(self) -> None:
        """Until no merge is due. Raises what made one fail."""
        with self._writer.lock:
            self._failure, self._retry_at = None, 0.0
            self.start()
            self._writer.lock.wait_for(lambda: not self._jobs)
            if self._failure:
                raise self._failure

    def wait_for_room(self) -> None:
        """Slows a writer while merges are behind. If they fail, it is not held up."""
        if self._behind():
            with self._writer.lock:
                self._writer.lock.wait_for(lambda: not self._behind())

    def compact(self, progress: Progress | None) -> None:
        """Leaves each shard one segment without deleted points, apart from what is written meanwhile."""
        lock = self._writer.lock
        with lock:
            self._compacting += 1
            try:
                for running in self._jobs:
                    running.cancelled |= not running.forced
                lock.wait_for(lambda: not self._jobs)
            finally:
                self._compacting -= 1
            self._writer.refuse_if_closed()
            view = self._writer.state.view
            untidy = [
                shard
                for shard in _by_shard(view.segments)
                if view.recent or len(shard) > 1 or shard[0].mask is not None
            ]
            job = _Job([*(live for shard in untidy for live in shard), *view.recent], forced=True)
            self._jobs.append(job)
        try:
            if job.sources:
                self._merge(job, progress)
        finally:
            self._finish(job)

    def _behind(self) -> bool:
        view, jobs = self._writer.state.view, list(self._jobs)
        if any(job.flush for job in jobs):
            compacted = {live.run for job in jobs if job.forced for live in job.sources}
            if sum(live.size for live in view.recent if live.run not in compacted) >= _BACKLOG * flush_size(view):
                return True
        return bool(jobs) and len(view.segments) > _MAX_SEGMENTS * view.shards

    def _next_job(self) -> _Job | None:
        if self._writer.closed or self._compacting or time.monotonic() < self._retry_at:
            return None
        view, taken = self._writer.state.view, self.frozen | self._damaged
        shards = _by_shard([live for live in view.segments if live.run not in taken])
        recent = [live for live in view.recent if live.run not in taken]
        count, flushes = sum(live.size for live in recent), sum(job.flush for job in self._jobs)
        factor = 3 if flushes or count >= 3 * flush_size(view) else 1
        heavy = sum(len(live.run.batch.documents.data) for live in recent) >= _FLUSH_BYTES
        if (count >= flush_size(view) or heavy) and not flushes:
            # Small segments that would be merged with the new one right away are taken along.
            small = [[live for live in shard if live.size * view.shards < 4 * flush_size(view)] for shard in shards]
            return _Job(
                [*(live for shard in small for live in _due(shard, factor, count // view.shards)), *recent], flush=True
            )
        if len(self._jobs) - flushes < _MERGES:
            for shard in shards:
                if sources := _due(shard, factor) or [live for live in shard if 3 * live.size < 2 * len(live.run)][:1]:
                    return _Job(sources)
        return None

    def _background(self, job: _Job) -> None:
        try:
            self._merge(job, None)
        except Exception as error:
            if not job.cancelled and threading.main_thread().is_alive():  # at exit, thread pools refuse work
                where = self._writer.store or "memory"
                logger.warning(
                    "a merge in %s failed: %s", where, error, exc_info=not isinstance(error, NearEnoughError)
                )
                self._failure, self._retry_at = error, time.monotonic() + _RETRY_SECONDS
        finally:
            self._finish(job)

    def _finish(self, job: _Job) -> None:
        with self._writer.lock:
            self._jobs.remove(job)
            self.start()
            self._writer.lock.notify_all()

    def _merge(self, job: _Job, progress: Progress | None) -> None:
        def report(stage: str, done: int, total: int) -> None:
            if job.cancelled:
                raise CancelledError("the index was closed during the merge")
            if progress:
                progress(stage, done, total)

        writer, view = self._writer, self._writer.state.view
        for done, live in enumerate(job.sources):
            report("verifying", done, len(job.sources))
            self._verify(live.run)
        sources = [live.selection() for live in job.sources]
        with segments.provisional(writer.store) as built:
            built += segments.build_shards(view.config, view.shards, sources, writer.store, report)
            # The fields in use are made ready now, so that no query has to wait for them.
            paths = {path for live in writer.state.view.lives for path in live.run.columns.paths()}
            for run in built:
                run.columns.prepare(paths, report)
        with writer.lock:
            writer.commit(writer.state.view.merged(job.sources, built), added=built)

    def _verify(self, run: Run) -> None:
        try:
            segments.verify_vectors(run, self._writer.store)
        except DamagedError as damage:
            with self._writer.lock:
                self._writer.damage = damage
                self._damaged.add(run)
            raise


def _by_shard(lives: Sequence[Live]) -> list[list[Live]]:
    """Each shard's segments, smallest first."""
    shards: dict[int, list[Live]] = {}
    for live in sorted(lives, key=lambda live: live.size):
        if live.run.segment:
            shards.setdefault(live.run.segment.shard, []).append(live)
    return list(shards.values())


def _due(rising: Sequence[Live], factor: int, smaller: int = 0) -> Sequence[Live]:
    """The segments to merge, if there are also `smaller` points to go with them."""
    count = 0
    for number, live in enumerate(rising, 1):
        if smaller >= factor * live.size:
            count = number
        smaller += live.size
    return rising[:count]
