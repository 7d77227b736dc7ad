"""The sockets to one server: blocking ones for plain calls, and a set for each event loop that awaits calls."""

import asyncio
import functools
import os
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator
from typing import Any, TypeVar

import httpx

from nearenough.errors import InputError, MissingExtraError
from nearenough_client.waiting import is_on_loop, wait

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

LOOP_CONNECTIONS = 64


class Pools:
    """A forked child opens its own sockets: on shared ones it would read others' answers."""

    def __init__(self, url: str, headers: dict[str, str], verify: ssl.SSLContext | None) -> None:
        self._url, self._headers, self._verify = url, headers, verify
        self._blocking, self._process = self._new(httpx.Client), os.getpid()
        self._of_loops: dict[asyncio.AbstractEventLoop, _LoopPool] = {}

    @property
    def http(self) -> httpx.Client:
        if self._process != os.getpid():
            self._blocking, self._process = self._new(httpx.Client), os.getpid()
        return self._blocking

    def send(self, request: httpx.Request, stream: bool) -> httpx.Response:
        """Either way, the response is read and closed by its plain methods."""
        if not is_on_loop():
            return self.http.send(request, stream=stream)
        if (pool := self._of_loops.get(loop := asyncio.get_running_loop())) is None:
            limits = httpx.Limits(max_connections=LOOP_CONNECTIONS, max_keepalive_connections=LOOP_CONNECTIONS)
            pool = _LoopPool(self._new(httpx.AsyncClient, limits=limits))
            living = {other: kept for other, kept in self._of_loops.copy().items() if not other.is_closed()}
            self._of_loops = living | {loop: pool}
            wait(anext(pool.life))
        return wait(pool.send(request, stream))

    def close(self) -> None:
        self.http.close()
        pools, self._of_loops = self._of_loops, {}
        if is_on_loop() and (pool := pools.get(asyncio.get_running_loop())):
            wait(pool.life.aclose())

    def _new(self, kind: type[Http], **options: Any) -> Http:
        return http_client(kind, self._url, self._verify, base_url=f"{self._url}/v1/", headers=self._headers, **options)


def http_client(kind: type[Http], url: str, verify: ssl.SSLContext | None, /, **options: Any) -> Http:
    remote = httpx.URL(url).host not in ("localhost", "127.0.0.1", "::1")  # a proxy's loopback is not ours
    variables = "ALL_PROXY, HTTP_PROXY or HTTPS_PROXY"
    try:
        return kind(verify=verify or _usual_trust(), trust_env=remote, **options)
    except ImportError:
        raise MissingExtraError(f'{variables} names a SOCKS proxy: unset it, or pip install "httpx[socks]"') from None
    except (ValueError, httpx.InvalidURL):  # not quoted, since it may hold a password
        raise InputError(f"{variables} must be an http, https or socks5 URL, and NO_PROXY a list of hosts") from None


class _LoopPool:
    def __init__(self, http: httpx.AsyncClient) -> None:
        self._http = http
        self._turns = asyncio.Semaphore(LOOP_CONNECTIONS)  # httpx goes through its whole queue at every request
        self.life = _until_closed(http)

    async def send(self, request: httpx.Request, stream: bool) -> httpx.Response:
        if not isinstance(request.stream, httpx.AsyncByteStream):
            request.stream = _Upload(request.stream)
        try:
            async with asyncio.timeout(request.extensions["timeout"]["pool"]):
                await self._turns.acquire()
        except TimeoutError:
            raise httpx.PoolTimeout("all connections are in use") from None
        try:
            response = await self._http.send(request, stream=stream)
        finally:
            self._turns.release()
        assert isinstance(response.stream, httpx.AsyncByteStream)
        response.stream = _Download(response.stream)
        return response


async def _until_closed(http: httpx.AsyncClient) -> AsyncGenerator[None, None]:
    """A loop closes a generator that is dropped, or left when the loop ends. Later, nobody could close the sockets."""
    try:
        yield
    finally:
        await http.aclose()


class _Upload(httpx.AsyncByteStream):
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while chunk := await asyncio.to_thread(next, self._chunks, b""):
            yield chunk


class _Download(httpx.SyncByteStream):
    def __init__(self, stream: httpx.AsyncByteStream) -> None:
        self._stream = stream

    def __iter__(self) -> Iterator[bytes]:
        chunks = aiter(self._stream)
        while (chunk := wait(anext(chunks, None))) is not None:
            yield chunk

    def close(self) -> None:
        wait(self._stream.aclose())


@functools.cache
def _usual_trust() -> ssl.SSLContext:
    """Reading the certificates takes longer than many searches, so clients share them."""
    return httpx.create_ssl_context()
