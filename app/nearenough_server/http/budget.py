"""What one request may cost: the memory that it holds, the bytes of its reply, and the time that it works.

Each cost is charged before it is paid. The memory counts against the whole server's until the reply has left.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from nearenough.cancellation import cancel_when, checkpoint
from nearenough.errors import CancelledError, LimitError, UnavailableError
from nearenough.search.metering import meter
from nearenough_server.http.problems import CALLER_GONE, Refusal
from nearenough_server.settings import Limits

T = TypeVar("T")

SMALL_BYTES = 1 << 16  # a request that holds no more is not counted, so that large batches cannot crowd out queries


class Load:
    """What all requests hold together."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.requests = 0  # changed on the event loop alone
        self.bytes = 0
        self.lock = threading.Lock()  # for `bytes`
        self.stop_at = math.inf  # by `time.monotonic`: when a stopping server ends the work that still runs


class Budget:
    """One request's part of the load, for the length of a `with`."""

    __slots__ = ("_counted", "_gone", "_held", "_metered", "_replied", "_seconds", "_since", "limits", "load")

    def __init__(self, load: Load, gone: Callable[[], bool], seconds: float) -> None:
        """`gone` tells whether the caller has hung up, and `seconds` is how long the request may work."""
        self.limits = load.limits
        self.load, self._gone, self._seconds = load, gone, seconds
        self._held = self._counted = self._replied = 0
        self._since = math.inf  # when the work that runs now began

    def __enter__(self) -> None:
        self.load.requests += 1
        self._metered = meter.set(self.expect_reply)

    def __exit__(self, *error: object) -> None:
        meter.reset(self._metered)
        self.load.requests -= 1
        if self._counted:
            with self.load.lock:
                self.load.bytes -= self._counted

    def admit(self) -> None:
        if self.load.requests > (most := self.limits.max_requests):
            raise UnavailableError(f"{most} requests are running or waiting, which is the limit: try again shortly")

    def expect(self, size: int) -> None:
        """Raises if there is no room now to hold this many more bytes. A lone request always has room."""
        total, others = self._held + size, self.load.bytes - self._counted
        if total > SMALL_BYTES and others and others + total > self.limits.max_buffered_bytes:
            raise UnavailableError("the server holds as many large requests as it may: try again shortly")

    def hold(self, size: int) -> None:
        """Charges memory that the request is about to take. Any thread may call it."""
        if self._held + size > SMALL_BYTES:
            with self.load.lock:
                self.expect(size)
                self.load.bytes += self._held + size - self._counted
                self._counted = self._held + size
        self._held += size

    def expect_reply(self, size: int) -> None:
        """Charges metadata that is about to be fetched."""
        self._replied += size
        remedy = "Ask for fewer points, or for none of their metadata"
        self.limits.enforce("max_response_bytes", self._replied, "the bytes of the points' metadata", remedy)

    def work(self, function: Callable[..., T], *arguments: object) -> T:
        """Calls `function`, and stops it at the library's next checkpoint once the budget is over."""
        self._since = time.monotonic()
        try:
            with cancel_when(self.is_over):
                checkpoint()  # the caller may have gone while this waited for a thread
                return function(*arguments)
        except CancelledError:
            self.refuse_if_over()
            raise
        finally:
            self._seconds -= time.monotonic() - self._since
            self._since = math.inf

    def is_over(self) -> bool:
        now = time.monotonic()
        return now > self.load.stop_at or now - self._since > self._seconds or self._gone()

    def refuse_if_over(self) -> None:
        if self._gone():
            raise Refusal(CALLER_GONE, CancelledError("the caller closed the connection"))
        if time.monotonic() > self.load.stop_at:
            raise UnavailableError("the server is stopping, and changed nothing: try again when it is back")
        if self.is_over():
            raise LimitError(
                f"a request that only reads may work for {self.limits.max_work_seconds} seconds. "
                "Ask for less at a time, make it a job, or raise NEARENOUGH_MAX_WORK_SECONDS"
            )
