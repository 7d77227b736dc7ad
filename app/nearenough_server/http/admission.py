"""Admission: how many requests, and how many bytes of their bodies, the server holds. Used on the event loop alone."""

from nearenough.errors import UnavailableError
from nearenough_server.settings import Limits

SMALL_BODY = 1 << 16  # not counted, so that large batches cannot crowd out queries


class Load:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.requests = 0
        self.bytes = 0


class Ticket:
    """One request's part of the load, for the length of a `with`."""

    def __init__(self, load: Load) -> None:
        self._load = load
        self._bytes = 0

    def __enter__(self) -> None:
        if self._load.requests >= (most := self._load.limits.max_requests):
            raise UnavailableError(f"{most} requests are running or waiting, which is the limit: try again shortly")
        self._load.requests += 1

    def __exit__(self, *error: object) -> None:
        self._load.requests -= 1
        self._load.bytes -= self._bytes

    def expect(self, size: int) -> None:
        """Raises if a body of this size has no room now. A lone one always has."""
        others = self._load.bytes - self._bytes
        if size > SMALL_BODY and others and others + size > self._load.limits.max_buffered_bytes:
            raise UnavailableError("the server holds as many large bodies as it may: try again shortly")

    def hold(self, size: int) -> None:
        """Counts what has arrived, not what was announced: announcing costs a stalling client nothing."""
        if size > SMALL_BODY:
            self.expect(size)
            self._load.bytes += size - self._bytes
            self._bytes = size
