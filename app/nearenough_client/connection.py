"""Requests to one server. One is sent again only if it changes nothing, or if it is certain that it was not run."""

import asyncio
import itertools
import math
import random
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import orjson

from nearenough import __version__
from nearenough.checks import integer, real
from nearenough.errors import ClosedError, InputError, NearEnoughError, UnavailableError
from nearenough.types import Progress
from nearenough_client.bodies import Body
from nearenough_client.pools import Pools
from nearenough_client.problems import error_of, foreign_error, problem_in
from nearenough_client.waiting import is_on_loop, time_left, wait

FIRST_PAUSE = 0.2  # seconds; doubled at each retry
LONGEST_PAUSE = 60  # a longer Retry-After is not waited for
CONNECT_SECONDS = 10

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class _Transient(Exception):
    """A failure after which the request may be sent again."""

    def __init__(self, error: NearEnoughError, pause: float = 0) -> None:
        self.error = error
        self.pause = pause


class _Countdown(dict[str, Any]):
    """Timeouts that end at one moment. httpcore gets each when its step begins: to connect, to write, to read."""

    def __init__(self, seconds: float) -> None:
        super().__init__(httpx.Timeout(seconds, connect=min(seconds, CONNECT_SECONDS)).as_dict())
        self._end = time.monotonic() + seconds

    def get(self, step: str, default: Any = None, /) -> Any:
        return min(self[step], max(self._end - time.monotonic(), 0.001))


class Connection:
    """Every wait for the server is in here, so that it blocks a plain call, and only suspends an awaited one."""

    def __init__(
        self, url: str, api_key: str | None, timeout: float | None, retries: int, verify: ssl.SSLContext | None
    ) -> None:
        self.url = str(_checked_url(url)).rstrip("/")
        self._api_key, self._verify = api_key, verify
        self._retries = integer("retries", retries, least=0)
        self._timeout = None if timeout is None else real("timeout", timeout, least=0.001)
        self._limits: dict[str, int] = {}
        self._closed = False
        self._pools = Pools(self.url, {"User-Agent": f"nearenough/{__version__}", **_authorization(api_key)}, verify)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._verify, ssl.SSLContext):
            raise InputError("a client with verify= cannot be pickled: name the authority in SSL_CERT_FILE instead")
        return Connection, (self.url, self._api_key, self._timeout, self._retries, self._verify)

    def close(self) -> None:
        self._closed = True
        self._pools.close()

    def pause(self, seconds: float) -> None:
        if is_on_loop():
            wait(asyncio.sleep(min(seconds, time_left())))
        else:
            time.sleep(min(seconds, time_left()))

    @property
    def limits(self) -> dict[str, int]:
        # Not a cached_property, whose lock in Python 3.11 would be held while other tasks run.
        return self._limits or self.read_limits()

    def read_limits(self) -> dict[str, int]:
        self._limits = self.read("GET", "limits")
        return self._limits

    def read(self, method: str, path: str, body: Body | None = None, /, **query: Any) -> dict[str, Any]:
        """A request that may safely run twice."""
        return _document(self._send(method, path, body, query, harmless=True))

    def write(
        self, method: str, path: str, body: Body | None = None, /, *, patient: bool = False, **query: Any
    ) -> dict[str, Any]:
        """A request that must not run twice. `patient` waits for its answer however long that takes."""
        return _document(self._send(method, path, body, query, harmless=False, patient=patient))

    def download(
        self,
        method: str,
        path: str,
        body: Body | None,
        write: Callable[[bytes], object],
        progress: Progress | None,
    ) -> httpx.Headers:
        """Passes the response to `write` as it arrives. The server may take long to prepare it."""
        with closing(self._send(method, path, body, {}, harmless=True, patient=True, stream=True)) as response:
            if "content-disposition" not in response.headers:
                raise foreign_error(response)
            total = int(response.headers.get("content-length", 0))
            for chunk in self._chunks(response):
                write(chunk)
                if progress:
                    progress("downloading", response.num_bytes_downloaded, total)
        return response.headers

    def _chunks(self, response: httpx.Response) -> Iterator[bytes]:
        try:
            yield from _in_time(response.iter_bytes())
        except httpx.RequestError as error:
            raise UnavailableError(f"the download from {self.url} broke off ({cause(error)}): try again") from error

    def _send(
        self,
        method: str,
        path: str,
        body: Body | None,
        query: dict[str, Any],
        *,
        harmless: bool,
        patient: bool = False,
        stream: bool = False,
    ) -> httpx.Response:
        parameters = {name: value for name, value in query.items() if value is not None}
        attempts = itertools.count()
        while True:
            if self._closed:
                raise ClosedError("the client is closed: make a new one")
            content, headers = (body.content(), body.headers) if body else (None, None)
            content = _in_time(content) if isinstance(content, Iterator) else content
            request = self._pools.http.build_request(method, path, content=content, headers=headers, params=parameters)
            request.extensions["timeout"] = self._timeouts(patient)
            try:
                return self._attempt(request, harmless, stream)
            except _Transient as failure:
                attempt = next(attempts)
                backoff = min(FIRST_PAUSE * 2 ** min(attempt, 16), LONGEST_PAUSE)
                # Clients that failed together should not come back together.
                pause = failure.pause + backoff * random.uniform(0.5, 1)
                if attempt == self._retries or failure.pause > LONGEST_PAUSE or pause >= time_left():
                    raise failure.error from failure.__cause__
                self.pause(pause)

    def _timeouts(self, patient: bool) -> dict[str, float | None]:
        if (left := time_left()) < math.inf:
            return _Countdown(left)
        connect = min(self._timeout or CONNECT_SECONDS, CONNECT_SECONDS)
        return httpx.Timeout(self._timeout, connect=connect, read=None if patient else self._timeout).as_dict()

    def _attempt(self, request: httpx.Request, harmless: bool, stream: bool) -> httpx.Response:
        try:
            response = self._pools.send(request, stream)
            if response.is_success:
                return response
            with closing(response):
                response.read()
        except _NEVER_SENT as error:
            message = f"cannot reach {self.url} ({cause(error)}): check the address, and that the server runs"
            raise _Transient(UnavailableError(message)) from error
        except httpx.TimeoutException as error:  # asking again would only add to the server's load
            late = UnavailableError(f"{self.url} did not answer within the timeout")
            raise (late if harmless else late.in_doubt()) from error
        except httpx.RequestError as error:
            lost = UnavailableError(f"the connection to {self.url} broke ({cause(error)})")
            raise (_Transient(lost) if harmless else lost.in_doubt()) from error
        except asyncio.CancelledError as error:
            if not harmless:
                error.add_note("the change was made in full or not at all: look before you repeat it")
            raise
        status, problem = response.status_code, problem_in(response)
        refusal = error_of(problem) if problem else foreign_error(response)
        not_run = status in (408, 429) or (status == 503 and problem is not None)
        if not_run or (harmless and status in (502, 503, 504)):
            raise _Transient(refusal, retry_after(response))
        # A proxy's failure says nothing of the write, nor does a fault that the server did not foresee.
        unexplained = status >= 500 and (problem is None or type(refusal) is NearEnoughError)
        raise refusal.in_doubt() if unexplained and not (harmless or refusal.outcome_unknown) else refusal


def _checked_url(url: object) -> httpx.URL:
    """The messages do not quote the URL, which may hold a password."""
    example = "such as http://127.0.0.1:8000"
    try:
        parsed = httpx.URL(url if isinstance(url, str) else "")
    except (httpx.InvalidURL, UnicodeError) as error:
        raise InputError(f"the URL must be a server's, {example}: {error}") from None
    if parsed.scheme not in ("http", "https") or not parsed.host or not 0 <= (parsed.port or 0) <= 65535:
        raise InputError(f"the URL must have http:// or https://, a host and a valid port, {example}")
    if parsed.userinfo or parsed.query or parsed.fragment:
        raise InputError(f"the URL must have no password, query or fragment, {example}; a key is given apart from it")
    if re.search(r"/v1(/indexes(/.*)?)?/?$", parsed.path):
        raise InputError(f"the URL must be the server's, without /v1, {example}; then open an index by its name")
    return parsed


def _authorization(api_key: object) -> dict[str, str]:
    return {} if api_key is None else {"Authorization": f"Bearer {checked_key(api_key)}"}


def checked_key(api_key: object) -> str:
    if not isinstance(api_key, str) or not re.fullmatch(r"[!-~]+", api_key):
        raise InputError("the key must be printable ASCII without spaces or line ends, and not empty")
    return api_key


def _in_time(chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        time_left()
        yield chunk


def cause(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__


def _document(response: httpx.Response) -> dict[str, Any]:
    if response.status_code == 204:
        return {}
    with suppress(orjson.JSONDecodeError):
        if isinstance(document := orjson.loads(response.content), dict):
            return document
    raise foreign_error(response)


def retry_after(response: httpx.Response) -> float:
    """Seconds. The header holds a count or a date (RFC 9110, 10.2.3)."""
    value = response.headers.get("retry-after", "").strip()
    if re.fullmatch(r"[0-9]+", value):
        return float(value)
    with suppress(ValueError, OverflowError):
        moment = parsedate_to_datetime(value)
        return max(0, (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
    return 0
