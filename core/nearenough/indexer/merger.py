"""Runs the merges that `merge_policy` finds due, each in a thread of its own and outside the writer's lock."""

import logging
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from nearenough.errors import CancelledError, DamagedError, NearEnoughError
from nearenough.fields.schema import Schema
from nearenough.indexer import merge_policy
from nearenough.indexer.merge_policy import Merge
from nearenough.indexer.reader import State
from nearenough.segments.segment import Leaf, Segment
from nearenough.segments.view import View
from nearenough.types import Progress

_RETRY_SECONDS = 5.0

logger = logging.getLogger("nearenough")


class Committer(Protocol):
    """What a merger needs of its writer."""

    lock: threading.Condition
    state: State
    closed: bool
    damage: DamagedError | None

    def commit(self, view: View, *, added: Sequence[Segment] = ()) -> None: ...
    def discard(self, segments: Sequence[Segment]) -> None: ...
    def refuse_if_closed(self) -> None: ...


@dataclass(eq=False)
class _Job:
    merge: Merge
    cancelled: bool = False


class Merger:
    """Its state is guarded by the writer's lock. A thread lives only as long as its job."""

    def __init__(self, writer: Committer) -> None:
        self._writer: Committer = weakref.proxy(writer)  # a cycle would keep the files of a dropped index mapped
        self._jobs: list[_Job] = []
        self._forcing = 0  # callers who wait for the jobs to end
        self._failure: Exception | None = None
        self._retry_at = 0.0
        self._damaged: set[Segment] = set()
        self._repeated: weakref.WeakKeyDictionary[Segment, int] = weakref.WeakKeyDictionary()

    @property
    def merging(self) -> set[Segment]:
        return {leaf.segment for job in self._jobs for leaf in job.merge.sources}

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
        if self._is_behind():
            with self._writer.lock:
                self._writer.lock.wait_for(lambda: not self._is_behind())

    def count_manifest(self, view: View) -> None:
        """Every manifest writes all patches again, which counts towards folding them."""
        for segment, _, _, metadata in view.indexed:
            if metadata.patches:
                self._repeated[segment] = self._repeated.get(segment, 0) + metadata.patch_bytes

    def force(self, plan: Callable[[View], Merge], progress: Progress | None) -> None:
        """Runs a merge in this thread, in place of those in the background. What is written meanwhile is left."""
        with self._writer.lock:
            self._make_way()
            state = self._writer.state
            self._jobs.append(job := _Job(plan(state.view)))
        try:
            # Even with nothing to merge, batches may hold deleted points. They go when a manifest follows them.
            if job.merge.sources or job.merge.schema != state.view.schema or state.stamp.number != state.base:
                self._run(job, progress)
        finally:
            self._finish(job)

    def drop_field(self, name: str) -> None:
        """It writes nothing but a manifest, so it can hold the lock, and no merge ever sees its segments change."""
        with self._writer.lock:
            self._make_way()
            view = self._writer.state.view
            schema, dropped = view.schema.without_field(name), [view.schema.field(name)]
            for leaf in view.indexed:
                view = view.revised(leaf, view.host.without_fields(schema, leaf.segment, dropped), folded=False)
            view.host.wait_for(leaf.segment for leaf in view.indexed)
            self._writer.commit(View(schema, view.host, view.leaves))
            self.start()

    def change_options(self, changed: Callable[[Schema], Schema]) -> None:
        """For options on which nothing that is stored depends."""
        with self._writer.lock:
            self._make_way()
            view = self._writer.state.view
            self._writer.commit(View(changed(view.schema), view.host, view.leaves))
            self.start()

    def _make_way(self) -> None:
        """Gives up the merges in the background, and waits until none runs. Hold the lock."""
        self._forcing += 1
        try:
            for running in self._jobs:
                running.cancelled |= not running.merge.forced
            self._writer.lock.wait_for(lambda: not self._jobs)
        finally:
            self._forcing -= 1
        self._writer.refuse_if_closed()

    def _running(self) -> list[Merge]:
        return [job.merge for job in list(self._jobs)]

    def _is_behind(self) -> bool:
        return merge_policy.is_behind(self._writer.state.view, self._running())

    def _next_job(self) -> _Job | None:
        if self._writer.closed or self._forcing or time.monotonic() < self._retry_at:
            return None
        taken = self.merging | self._damaged
        merge = merge_policy.next_merge(self._writer.state.view, self._running(), taken, self._repeated)
        return _Job(merge) if merge else None

    def _background(self, job: _Job) -> None:
        try:
            self._run(job, None)
        except Exception as error:
            if not job.cancelled and threading.main_thread().is_alive():  # at exit, thread pools refuse work
                where = self._writer.state.view.host.store or "memory"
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

    def _run(self, job: _Job, progress: Progress | None) -> None:
        def report(stage: str, done: int, total: int) -> None:
            if job.cancelled:
                raise CancelledError("the index was closed during the merge")
            if progress:
                progress(stage, done, total)

        writer, merge, view = self._writer, job.merge, self._writer.state.view
        for done, leaf in enumerate(merge.sources):
            report("verifying", done, len(merge.sources))
            self._verify(view, leaf, vectors=done < len(merge.merged))
        schema, host, count = merge.schema or view.schema, view.host, len(merge.revised)
        drafts: list[Segment] = []  # first the revised segments, then the new ones
        try:
            for leaf in merge.revised:
                report("storing", len(drafts), count)
                drafts.append(host.refreshed(schema, leaf, report))
            drafts += host.build(schema, [leaf.selection() for leaf in merge.merged], report)
            if merge.graphs:
                drafts = host.with_graphs(schema, drafts, report)
            # The paths in use get their posting lists now, so that no query has to wait for them.
            paths = {path for leaf in writer.state.view.leaves for path in leaf.metadata.index.paths()}
            for segment in drafts:
                segment.metadata.index.prepare(paths, report)
        except BaseException:
            writer.discard(drafts)
            raise
        with writer.lock:
            view = writer.state.view.merged(merge.merged, drafts[count:])
            for leaf, segment in zip(merge.revised, drafts, strict=False):
                view = view.revised(leaf, segment, folded=True)
            writer.commit(View(merge.schema or view.schema, host, view.leaves), added=drafts)

    def _verify(self, view: View, leaf: Leaf, *, vectors: bool) -> None:
        try:
            view.host.verify(view.schema, leaf.segment, vectors=vectors)
        except DamagedError as damage:
            with self._writer.lock:
                self._writer.damage = damage
                self._damaged.add(leaf.segment)
            raise
