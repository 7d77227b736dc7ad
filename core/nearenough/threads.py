"""The compute threads: how many there may be, and the one pool that builds and searches share."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from pathlib import Path
from threading import Lock, get_ident
from typing import Any, Generic, TypeVar

from nearenough.cancellation import checkpoint
from nearenough.checks import integer
from nearenough.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_chosen: int | None = None


def thread_count() -> int:
    """What `set_threads` chose, or NEARENOUGH_THREADS, or the cores that this process may use."""
    return _chosen or _default_count()


def set_threads(count: int | None) -> None:
    """Limits the threads of later builds and searches, in the whole process. None restores the default."""
    global _chosen
    _chosen = None if count is None else integer("threads", count, most=1024)


@functools.cache
def _default_count() -> int:
    if text := os.environ.get("NEARENOUGH_THREADS"):
        if not text.isdecimal():
            raise InputError(f"NEARENOUGH_THREADS must be a whole number; got {text!r}")
        return integer("NEARENOUGH_THREADS", int(text), most=1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return usable_cores(cores, Path("/"))


def usable_cores(cores: int, root: Path) -> int:
    """`cores`, cut to the CPU quota of this process's control group and of those above it (cgroup v1 or v2)."""
    mount = root / "sys/fs/cgroup"
    folders = {mount, mount / "cpu"}
    for line in _words(root / "proc/self/cgroup"):
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if not controllers or "cpu" in controllers.split(","):
            own = Path(group.lstrip("/"))
            folders |= {mount / ("cpu" if controllers else "") / part for part in (own, *own.parents)}
    for folder in folders:
        limit = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(limit) == 2 and all(word.isdecimal() and int(word) for word in limit):
            cores = min(cores, math.ceil(int(limit[0]) / int(limit[1])))
    return cores


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


@functools.cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """Keyed by the process too: a fork inherits the pool, but not its threads."""
    return ThreadPoolExecutor(helpers, thread_name_prefix="nearenough")


_working: set[int] = set()  # the threads that are inside `spread`
if hasattr(os, "register_at_fork"):  # not on Windows
    os.register_at_fork(after_in_child=_working.clear)


def spread(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on each item, in order. The caller works too, so a busy pool delays nobody and calls may nest.

    Helpers join only while fewer than `thread_count` threads are at work, in all calls together, and leave after an
    item once there are more. So a merge gives way to searches. They run in the caller's context, and there is a
    checkpoint before each item.
    """
    return _Spread(work, items).run()


def alone(work: Callable[[T], R], item: T) -> R:
    """`spread` for one item, without its cost. The caller counts as at work, so a merge's helpers make room for it."""
    checkpoint()
    if (thread := get_ident()) in _working:
        return work(item)
    _working.add(thread)
    try:
        return work(item)
    finally:
        _working.discard(thread)


class _Spread(Generic[T, R]):
    def __init__(self, work: Callable[[T], R], items: Iterable[T]) -> None:
        self._work = work
        self._queue = list(enumerate(items))[::-1]
        self._results: list[Any] = [None] * len(self._queue)
        self._helpers: list[Future[None]] = []

    def run(self) -> list[R]:
        nested = get_ident() in _working
        _working.add(get_ident())
        try:
            while self._queue:
                self._recruit()
                self._work_once()
        finally:
            self._queue.clear()
            if not nested:
                _working.discard(get_ident())
            errors = [helper.exception() for helper in self._helpers if not helper.cancel()]
        if error := next(filter(None, errors), None):
            raise error
        return self._results

    def _recruit(self) -> None:
        if (wanted := min(thread_count() - len(_working), len(self._queue) - 1)) > 0:
            self._helpers = [helper for helper in self._helpers if not helper.done() or helper.exception()]
            starting = sum(not helper.running() for helper in self._helpers)
            pool = _pool(thread_count() - 1, os.getpid())
            self._helpers += [pool.submit(copy_context().run, self._help) for _ in range(wanted - starting)]

    def _help(self) -> None:
        _working.add(get_ident())
        try:
            while self._queue and len(_working) <= thread_count():
                self._work_once()
        except BaseException:
            self._queue.clear()
            raise
        finally:
            _working.discard(get_ident())

    def _work_once(self) -> None:
        try:
            number, item = self._queue.pop()
        except IndexError:  # another thread took the last
            return
        checkpoint()
        self._results[number] = self._work(item)


def portions(count: int, most: int, least: int) -> list[slice]:
    """Cuts `count` items into portions of at most `most`, for `spread`, where each portion has a cost of its own.

    Each thread gets as many, and as few as may be. Its last is cut in two if a third of it still has `least` items:
    the short ones come last, and fall to the faster threads when one has started late or shares its core.
    """
    threads = thread_count()
    weights = [3] * min(count, -(-count // (most * threads)) * threads)
    if threads > 1 and count >= least * sum(weights) > 0:
        weights[-threads:] = [2] * threads + [1] * threads
    total = sum(weights)
    edges = [0, *(count * done // total for done in itertools.accumulate(weights))]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class _SerialBlas:
    """BLAS's thread count is global, so overlapping builds share one change to it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit = self._controller.limit(limits=1, user_api="blas")
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()
"""A context in which BLAS starts no threads of its own, so that `spread` alone decides how many run."""
