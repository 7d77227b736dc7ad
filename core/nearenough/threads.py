"""The compute threads: how many there may be, and the one pool that builds and searches share."""

import contextvars
import functools
import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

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


def spread(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on each item, in order. The caller works too, so a busy pool delays nobody and calls may nest.

    Helpers run in the caller's context, and there is a checkpoint before each item.
    """
    queue = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(queue)

    def drain() -> None:
        while True:
            try:
                number, item = queue.pop()
            except IndexError:
                return
            try:
                checkpoint()
                results[number] = work(item)
            except BaseException:
                queue.clear()
                raise

    futures = [
        _pool(thread_count() - 1, os.getpid()).submit(contextvars.copy_context().run, drain)
        for _ in range(min(thread_count(), len(queue)) - 1)
    ]
    try:
        drain()
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    if error := next(filter(None, errors), None):
        raise error
    return results


class _SerialBlas:
    """BLAS's thread count is global, so overlapping builds share one change to it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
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
