"""The one writer of an index: it turns changes into commits, and deletes the files that no commit needs."""

import contextvars
import os
import re
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from nearenough.columns.batch import Selection
from nearenough.errors import ClosedError, ConflictError, NearEnoughError, ReadOnlyError, StorageError
from nearenough.indexer import manifest, settings
from nearenough.indexer.merge_policy import flush_size
from nearenough.indexer.merger import Merger
from nearenough.indexer.reader import Reader, State, load
from nearenough.segments import files
from nearenough.segments.host import Host, host_of
from nearenough.segments.segment import Segment
from nearenough.segments.view import Change, View
from nearenough.storage.journal import ORIGIN, Journal, Stamp
from nearenough.storage.store import Store
from nearenough.types import Progress

# A manifest is written after this much, however little has changed, so that opening stays quick.
_MAX_BATCHES = 256
_MAX_BATCH_BYTES = 1 << 26


@dataclass(eq=False)
class _Request:
    decide: Callable[[View], Change]
    outcome: int | BaseException | None = None


class Writer(Reader):
    """Takes over the store's lock, which the caller has acquired."""

    def __init__(self, journal: Journal | None, state: State) -> None:
        super().__init__(journal, state)
        self.merger = Merger(self)
        self.closed = False
        self._inherited = False  # by a forked child, from the process that holds the store's lock
        self._queue: deque[_Request] = deque()
        self._garbage: set[str] = set()
        self._batch_bytes = 0
        _writers.add(self)

    @classmethod
    def open(cls, journal: Journal) -> "Writer":
        with _unlocked_on_error(journal.store):
            # Listed first: once another writer can take over, what is new in the store may be that one's.
            present = journal.store.list(files.FOLDER)
            writer = cls(journal, load(journal))
            if not journal.store.exclusive:  # fence off the last writer before deleting what it may be building
                journal.take_over(lambda: _fence(journal, writer.state.view))
                writer.state = load(journal, writer.state)
                writer.commit(writer.state.view)
            else:  # a crash may have cost the last commit its witness
                journal.confirm(writer.state.stamp, ORIGIN)
            writer._sweep(journal, present)
        return writer

    @classmethod
    def create(cls, store: Store | None, fill: Callable[[Host], State], *, overwrite: bool = False) -> "Writer":
        """A new index with the state that `fill` builds in `store`. After an error, the store is as it was."""
        if store is None:
            return cls(None, fill(Host(None)))
        journal = Journal(store, manifest.FOLDER)
        _refuse_occupied(journal, overwrite)
        store.lock()
        with _unlocked_on_error(store):
            last = _refuse_occupied(journal, overwrite)
            present = store.list(files.FOLDER)
            try:
                state = fill(host_of(store))
                writer = cls(journal, State(state.view.of([]), Stamp(last, "") if last else ORIGIN))
                writer.commit(state.view, added=[leaf.segment for leaf in state.view.leaves], stored=state.settings)
            except BaseException:
                if not last and store.exclusive:  # without a lock, the files there may be those of another build
                    with suppress(NearEnoughError):
                        store.destroy(manifest.INDEX_FOLDERS)
                raise
            writer._sweep(journal, present)
        return writer

    def refresh(self) -> None:
        """The writer's view is the last. Without a lock that is not certain: this makes it so, or raises."""
        if self.journal and not self.journal.store.exclusive:
            with self.lock:
                if self.journal.in_doubt:  # a commit that was reported as failed may have landed
                    self.commit(self.state.view)
                else:
                    self.journal.refuse_if_replaced(self.state.stamp, self.state.stamp.number)

    def close(self) -> None:
        """Stops the merges, waits for a commit under way, and gives up the lock."""
        with self.lock:
            self.closed = True
            self.merger.stop()
            if self.store and not self._inherited:
                self.store.unlock()

    def wait_for_merges(self) -> None:
        self.merger.wait()

    def segments_of(self, view: View, sources: Sequence[Selection], progress: Progress | None = None) -> list[Segment]:
        """Points made ready to be added. Many are indexed at once, instead of passing through a batch."""
        count = sum(len(rows) for _, rows in sources)
        if count >= 4 * flush_size(view):
            return view.host.build(view.schema, sources, progress)
        return [Segment.recent(view.schema, sources)] if count else []

    def write(self, decide: Callable[[View], Change], added: Sequence[Segment] = ()) -> int:
        """Commits the change that `decide` makes of the latest view, and gives the growth in the number of points.

        Whoever gets the lock commits for all who wait for it, so writes that arrive together share one fsync.
        `added` are segments that the change will add: their files are deleted if it is refused.
        """
        context = contextvars.copy_context()  # so that only its own caller can cancel `decide`
        request = _Request(lambda view: context.run(decide, view))
        try:
            self.refuse_if_closed()
            self.merger.wait_for_room()
            self._queue.append(request)
            with self.lock:
                if request.outcome is None:
                    self._commit_queue()
        finally:
            if not isinstance(request.outcome, int):
                self._withdraw(request, added)
        if isinstance(request.outcome, BaseException):
            raise request.outcome
        assert request.outcome is not None
        return request.outcome

    def update_settings(self, changes: bytes) -> bytes:
        with self.lock:
            self.commit(self.state.view, stored=settings.updated(self.state.settings, changes))
            return self.state.settings

    def commit(
        self, view: View, changes: Sequence[Change] = (), added: Sequence[Segment] = (), stored: bytes | None = None
    ) -> None:
        """Makes `view` durable, then visible. `changes` lead to it; `added` are its new segments. Hold the lock.

        `stored` are new settings, which come without `changes`.
        """
        before = self.state
        stored = before.settings if stored is None else stored
        if not self.journal:
            self.state = State(view, settings=stored)
            return
        try:
            self.refuse_if_closed()
            as_manifest = self._needs_manifest(view, changes)
            if as_manifest:
                content = settings.added_to(manifest.from_view(view), stored)
            else:
                content = manifest.from_changes(changes, view.schema)
            stamp, size = self.journal.append(before.stamp, content)
            if as_manifest:
                self.state, self._batch_bytes = State(view, stamp, stamp.number, size, content.format, stored), 0
            else:
                self.state = before.after_batch(view, stamp, size, content.format)
                self._batch_bytes += size
            self.journal.confirm(stamp, before.stamp)
            if as_manifest:
                self.merger.count_manifest(view)
                self._garbage |= _files(before.view)
                with suppress(NearEnoughError):
                    self._garbage.update(self.journal.before(stamp.number))
        finally:
            self._collect(added)

    def discard(self, segments: Sequence[Segment]) -> None:
        """Deletes the files of segments that did not get into a commit, except those that they share with the view."""
        with self.lock:
            self._collect(segments)

    def refuse_if_closed(self) -> None:
        if self.closed:
            raise ClosedError("the index was closed, dropped or replaced, so the write was not stored")
        if self._inherited:
            raise ReadOnlyError(f"{self.store} belongs to the process that opened it: a forked child can only read")

    def _commit_queue(self) -> None:
        requests: list[_Request] = []
        accepted: dict[_Request, int] = {}
        try:
            view, changes = self.state.view, []
            for _ in range(len(self._queue)):
                requests.append(request := self._queue.popleft())
                try:
                    self.refuse_if_closed()
                    change = request.decide(view)
                    _refuse_dropped_fields(view, change)
                    after = view.changed(change, self.merger.merging)
                except Exception as refusal:
                    request.outcome = refusal
                    continue
                accepted[request] = after.count - view.count
                if after is not view:
                    view = after
                    changes.append(change)
            if changes:
                self.commit(view, changes, [segment for change in changes for segment in change.added])
            elif accepted:  # that a write changes nothing holds only if this view is the last
                self.refresh()
        except BaseException as error:
            shared = error if isinstance(error, Exception) else StorageError("the commit was interrupted").in_doubt()
            for request in requests:
                request.outcome = request.outcome or shared
            raise
        for request, growth in accepted.items():
            request.outcome = growth
        self.merger.start()

    def _withdraw(self, request: _Request, added: Sequence[Segment]) -> None:
        with self.lock:
            with suppress(ValueError):
                self._queue.remove(request)
            self._collect(added)

    def _after_fork(self) -> None:
        """The child has none of the threads that may have held the lock, or been merging."""
        self.lock = threading.Condition(threading.RLock())
        self.merger = Merger(self)
        self._queue.clear()
        self._garbage.clear()
        self._inherited = self.store is not None

    def _needs_manifest(self, view: View, changes: Sequence[Change]) -> bool:
        before = self.state
        return (
            not changes
            or any(change.cleared or any(segment.identity for segment in change.added) for change in changes)
            or len(view.indexed) != len(before.view.indexed)
            or before.stamp.number - before.base >= _MAX_BATCHES
            or self._batch_bytes >= _MAX_BATCH_BYTES
        )

    def _sweep(self, journal: Journal, present: Sequence[str]) -> None:
        """Deletes what a writer that was killed has left behind."""
        self._garbage |= {f"{files.FOLDER}/{name}" for name in present if re.fullmatch(files.FILE_NAME, name)}
        with suppress(NearEnoughError):
            self._garbage.update(journal.before(self.state.base))
        self._collect(())

    def _collect(self, added: Sequence[Segment]) -> None:
        """Deletes the garbage, and the files of `added` that did not get into the view. A failure is tried again."""
        self._garbage |= files.file_names(added)
        if self._garbage and self.journal and not self.journal.in_doubt:
            self._garbage -= _files(self.state.view)
            with suppress(NearEnoughError):
                self.journal.store.delete(sorted(self._garbage))
                self._garbage.clear()


def _after_fork() -> None:
    for writer in _writers:
        writer._after_fork()


_writers: weakref.WeakSet[Writer] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):  # not on Windows
    os.register_at_fork(after_in_child=_after_fork)


def _fence(journal: Journal, view: View) -> None:
    """Takes the next number with an empty batch. That needs nothing loaded, so it can outrun a busy writer."""
    journal.append(journal.at_last(journal.read).stamp, manifest.from_changes([], view.schema))


def _refuse_dropped_fields(view: View, change: Change) -> None:
    for segment in change.added:
        if segment.fields.keys() - {field.number for field in view.schema.fields}:
            raise ConflictError("a field was dropped during the write, so nothing was stored: write again without it")


def _files(view: View) -> set[str]:
    return files.file_names(leaf.segment for leaf in view.leaves)


def _refuse_occupied(journal: Journal, overwrite: bool) -> int:
    """The number of the last commit, where one may be overwritten."""
    store, last = journal.store, journal.last_number()
    if last and not overwrite:
        raise ConflictError(
            f"there is already an index at {store}: open it, choose another path, or save with overwrite"
        )
    ours = {manifest.FOLDER: r"[0-9]{16}\.\w+", files.FOLDER: files.FILE_NAME}
    for name in [] if last else store.list():
        if name != "lost+found" and not (name in ours and all(re.fullmatch(ours[name], n) for n in store.list(name))):
            raise ConflictError(
                f"an index needs a folder of its own, but {store} holds {name!r}: choose a new or empty one"
            )
    return last


@contextmanager
def _unlocked_on_error(store: Store) -> Iterator[None]:
    try:
        yield
    except BaseException:
        store.unlock()
        raise
