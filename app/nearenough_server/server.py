"""The process around the application: its socket, threads, signals and logs."""

import asyncio
import gc
import ipaddress
import logging
import resource
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from types import FrameType
from typing import cast

import scipy.linalg  # it brings a second BLAS, which must be loaded to be limited
import scipy.special  # noqa: F401  (else the first query would wait for it)
import uvicorn
from starlette.types import ASGIApp
from threadpoolctl import threadpool_limits

from nearenough import kernels
from nearenough.errors import ConflictError, InputError
from nearenough.threads import set_threads, thread_count
from nearenough_server.app import create_app, create_qdrant_app
from nearenough_server.demo import demo_query
from nearenough_server.http.connections import Connection
from nearenough_server.logs import start_logging
from nearenough_server.qdrant import routes as qdrant
from nearenough_server.routing.dispatch import Api
from nearenough_server.service.state import Service
from nearenough_server.settings import Settings
from nearenough_server.v1.routes import API

log = logging.getLogger(__name__)

_MACOS_OPEN_MAX = 10_240  # there the hard limit is infinite, but the soft one may not be


def serve(settings: Settings | None = None) -> None:
    """Takes over this process, and returns after SIGTERM or Ctrl-C. What prevents a start is a `NearEnoughError`."""
    settings = settings or Settings()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # until uvicorn takes over; process 1 has no default action
    start_logging(settings.log_level)
    _allow_many_files()
    if settings.threads:
        set_threads(settings.threads)
    threadpool_limits(thread_count())
    # A query takes the interpreter's lock a dozen times; beside a busy thread each would wait 5 ms by default.
    sys.setswitchinterval(0.0005)
    server = Server(settings, announce=True)
    gc.freeze()  # a full collection then passes over the imported modules
    server.run()
    log.info("stopped")


class Server(uvicorn.Server):
    """A server that leaves the process as it is, for running in a thread: `run`, then set `should_exit`."""

    def __init__(self, settings: Settings, *, announce: bool = False) -> None:
        self._announces = announce
        with ExitStack() as stack:
            self._socket = stack.enter_context(_bound(settings, settings.port, "--port"))
            self._qdrant_socket = None
            if settings.qdrant_port is not None:
                self._qdrant_socket = stack.enter_context(_bound(settings, settings.qdrant_port, "--qdrant-port"))
            app = create_app(settings)
            stack.pop_all()
        self.service: Service = app.state.service
        super().__init__(_config(app, API, self.service))
        self.url = _url(self._socket)
        self.qdrant_url = _url(self._qdrant_socket) if self._qdrant_socket else None

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        try:
            super().run(sockets or [self._socket])
        finally:
            self.service.close()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        if self._qdrant_socket:  # first, since `started` speaks for both
            self._qdrant_listener = await self._listen_for_qdrant(self._qdrant_socket)
        await super().startup(sockets)
        settings, catalog = self.service.settings, self.service.catalog
        fields = {"host": settings.host, "url": self.url, "kernels": kernels.level(), "threads": thread_count()}
        if self.qdrant_url:
            fields["qdrant_url"] = self.qdrant_url
        log.info("started", extra={"fields": fields | {"read_only": catalog.read_only, "keyed": settings.keyed}})
        if settings.url_file:
            try:
                settings.url_file.write_text(f"{self.url}\n")
            except OSError as error:
                log.warning("NEARENOUGH_URL_FILE was not written: %s", error)
        if self._announces:
            print(f"nearenough is listening on {self.url} (a web page; the routes are at /docs)", flush=True)
            if self.qdrant_url:
                print(f"It answers Qdrant's REST API on {self.qdrant_url} too", flush=True)
            if settings.demo:
                print(f"\nTry this:\n\n    {demo_query(self.url, keyed=settings.keyed)}\n", flush=True)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.service.begin_stop()
        if self._qdrant_socket:
            self.servers.append(self._qdrant_listener)
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, this does not raise the signal again after a clean stop: the exit code is 0."""
        if self.should_exit:
            self.force_exit = True
        self.should_exit = True

    async def _listen_for_qdrant(self, bound: socket.socket) -> asyncio.Server:
        """Its connections count among this server's own, so that a stop waits for them."""
        config = _config(create_qdrant_app(self.service), qdrant.API, self.service)
        config.load()
        protocol = cast(Callable[..., Connection], config.http)
        connection = partial(protocol, config=config, server_state=self.server_state, app_state={})
        return await asyncio.get_running_loop().create_server(connection, sock=bound, backlog=config.backlog)


def _config(app: ASGIApp, api: Api, service: Service) -> uvicorn.Config:
    settings = service.settings
    return uvicorn.Config(
        app,
        http=cast(type[Connection], partial(Connection, settings, service.connections, api.error_response)),
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=settings.keep_alive_seconds,
        timeout_graceful_shutdown=int(settings.stop_seconds) + 2,
    )


def _url(bound: socket.socket) -> str:
    host, port = bound.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _allow_many_files() -> None:
    """Connections and mapped files take a descriptor each, and a container's soft limit is often 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MACOS_OPEN_MAX if hard == resource.RLIM_INFINITY else hard
    if 0 <= soft < most:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def _bound(settings: Settings, port: int, flag: str) -> socket.socket:
    try:
        found = socket.getaddrinfo(settings.host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"the host {settings.host!r} is not an address or a known name: {error}") from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not (ipaddress.ip_address(address[0]).is_loopback or settings.keyed or settings.allow_anonymous):
        raise InputError(
            f"without a key, anyone who reaches {settings.host} could read and delete the indexes: set "
            "NEARENOUGH_API_KEY, or accept that with --allow-anonymous (NEARENOUGH_ALLOW_ANONYMOUS=1)"
        )
    try:
        return socket.create_server(address[:2], family=family)
    except OSError as error:
        cause = f"cannot listen on {settings.host}, port {port}: {error.strerror}"
        raise ConflictError(f"{cause}. Choose another --host or {flag}") from None
