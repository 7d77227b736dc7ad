"""Reads one collection of a Qdrant server, over its REST API. Nothing is changed there."""

import itertools
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self, TypeVar

import httpx
import msgspec

from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.errors import AccessError, FormatError, InputError, NearEnoughError, NotFoundError, UnavailableError
from nearenough_client import connection
from nearenough_client.pools import http_client
from nearenough_client.waiting import time_left

T = TypeVar("T")

RETRIES = 5
SILENT_SECONDS = 300

_EXAMPLE = "http://127.0.0.1:6333/collections/words"
_BUSY = (408, 429, 502, 503, 504)


class QdrantAccessError(AccessError):
    """It is Qdrant that wants a key, and not the server that gets the copy."""


class Description(msgspec.Struct):
    config: dict[str, Any]
    payload_schema: dict[str, dict[str, Any]] = {}


class Point(msgspec.Struct):
    id: int | str
    payload: dict[str, Any] | None = None
    vector: list[Any] | dict[str, Any] | None = None


class _Page(msgspec.Struct):
    points: list[Point]
    next_page_offset: int | str | None = None


class _Count(msgspec.Struct):
    count: int


class _Reply(msgspec.Struct):
    result: msgspec.Raw


class Collection:
    def __init__(self, url: str, api_key: str | None) -> None:
        self.url = _checked_url(url)
        headers = {} if api_key is None else {"api-key": connection.checked_key(api_key)}
        self._http = http_client(httpx.Client, self.url, None, headers=headers)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._http.close()

    def describe(self) -> Description:
        return self._ask("", None, Description)

    def count(self) -> int:
        return self._ask("/points/count", {"exact": True}, _Count).count

    def pages(self, size: int) -> Iterator[list[Point]]:
        """All points, with their payloads and vectors, in the order of their ids."""
        request: dict[str, Any] = {"limit": size, "with_payload": True, "with_vector": True}
        while True:
            page = self._ask("/points/scroll", request, _Page)
            yield page.points
            if page.next_page_offset is None:
                return
            if page.next_page_offset == request.get("offset"):
                raise FormatError(f"{self.url} gave the page at {shown(page.next_page_offset)} as its own next one")
            request["offset"] = page.next_page_offset

    def _ask(self, route: str, body: dict[str, Any] | None, kind: type[T]) -> T:
        response = self._send(route, body)
        if not response.is_success:
            raise self._refusal(response)
        try:
            return msgspec.json.decode(msgspec.json.decode(response.content, type=_Reply).result, type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise FormatError(f"{self.url}{route} did not answer as Qdrant does ({error}): check the address") from None

    def _send(self, route: str, body: dict[str, Any] | None) -> httpx.Response:
        """Each request only reads, so it is repeated after any passing failure."""
        for attempt in itertools.count():
            checkpoint()
            pause, seconds = connection.FIRST_PAUSE * 2**attempt, min(SILENT_SECONDS, time_left())
            waits = httpx.Timeout(seconds, connect=min(seconds, connection.CONNECT_SECONDS))
            try:
                response = self._http.request("POST" if body else "GET", self.url + route, json=body, timeout=waits)
            except httpx.RequestError as error:
                if attempt == RETRIES:
                    remedy = "check the address, and that it is Qdrant's REST port, usually 6333"
                    raise UnavailableError(f"cannot read {self.url} ({connection.cause(error)}): {remedy}") from error
            else:
                if response.status_code not in _BUSY or attempt == RETRIES:
                    break
                pause += connection.retry_after(response)
            time.sleep(min(pause, connection.LONGEST_PAUSE, time_left()))
        return response

    def _refusal(self, response: httpx.Response) -> NearEnoughError:
        status, detail = response.status_code, response.reason_phrase
        with suppress(ValueError, LookupError, TypeError):
            detail = str(response.json()["status"]["error"])[:300]
        message = f"{self.url} answered {status}: {detail}"
        if status in (401, 403):
            return QdrantAccessError(f"{message}. Give Qdrant's key in QDRANT_API_KEY (api_key=)")
        return (NotFoundError if status == 404 else UnavailableError if status in _BUSY else NearEnoughError)(message)


def _checked_url(url: object) -> str:
    """The message does not quote the URL, which may hold a password."""
    with suppress(httpx.InvalidURL, UnicodeError):
        parsed = httpx.URL(url if isinstance(url, str) else "")
        plain = parsed.host and 0 <= (parsed.port or 0) <= 65535 and not (parsed.userinfo or parsed.fragment)
        if (
            plain
            and parsed.scheme in ("http", "https")
            and re.fullmatch(rb"[^?]*/collections/[^/?]+/*", parsed.raw_path)
        ):
            return str(parsed).rstrip("/")
    raise InputError(f"a collection's URL is like {_EXAMPLE}, with no password, query or fragment")
