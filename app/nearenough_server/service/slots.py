"""Keeps the searches that compute at one moment to the compute threads, however many requests have a worker thread."""

import threading
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from nearenough import Index
from nearenough.cancellation import checkpoint
from nearenough.types import Filter

T = TypeVar("T")


class Slots:
    """First come, first served. A semaphore would let a thread that has just had its turn pass those who wait."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._waiting: deque[threading.Event] = deque()
        self._lock = threading.Lock()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def run(self, index: Index, filter: Filter | None, search: Callable[[], T]) -> T:
        """`search`, in its turn. The filter is run beforehand: its first use reads all metadata, which takes long."""
        if filter is not None:
            index.count(filter=filter)
        self._take()
        try:
            checkpoint()  # the wait may have been long
            return search()
        finally:
            self._pass_on()

    def _take(self) -> None:
        with self._lock:
            if self._free:
                self._free -= 1
                return
            self._waiting.append(turn := threading.Event())
        turn.wait()

    def _pass_on(self) -> None:
        with self._lock:
            if self._waiting:
                self._waiting.popleft().set()
            else:
                self._free += 1
