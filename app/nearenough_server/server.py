"""The process around the application: its socket, threads, signals and logs."""

import gc
import ipaddress
import logging
import resource
import signal
import socket
import sys
from contextlib import ExitStack, suppress
from functools import partial
from types import FrameType
from typing import cast

import scipy.linalg  # it brings a second BLAS, which must be loaded to be limited
import scipy.special  # noqa: F401  (else the first query would wait for it)
import uvicorn
from threadpoolctl import threadpool_limits

from nearenough import kernels
from nearenough.errors import ConflictError, InputError
from nearenough.threads import set_threads, thread_count
from nearenough_server.app import create_app
from nearenough_server.demo import demo_query
from nearenough_server.http.connections import Connection
from nearenough_server.logs import start_logging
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
            self._socket = stack.enter_context(_bound(settings))
            app = create_app(settings)
            stack.pop_all()
        self.service: Service = app.state.service
        config = uvicorn.Config(
            app,
            http=cast(type[Connection], partial(Connection, settings, self.service.connections, API.error_response)),
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_graceful_shutdown=int(settings.stop_seconds) + 2,
        )
        super().__init__(config)
        host, port = self._socket.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def run(self, sockets: list[socket.socket] | None = None) -> None:
        try:
            super().run(sockets or [self._socket])
        finally:
            self.service.close()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        settings, catalog = self.service.settings, self.service.catalog
        fields = {"host": settings.host, "url": self.url, "kernels": kernels.level(), "threads": thread_count()}
        log.info("started", extra={"fields": fields | {"read_only": catalog.read_only, "keyed": settings.keyed}})
        if settings.url_file:
            try:
                settings.url_file.write_text(f"{self.url}\n")
            except OSError as error:
                log.warning("NEARENOUGH_URL_FILE was not written: %s", error)
        if self._announces:
            print(f"nearenough is listening on {self.url} (a web page; the routes are at /docs)", flush=True)
            if settings.demo:
                print(f"\nTry this:\n\n    {demo_query(self.url, keyed=settings.keyed)}\n", flush=True)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.service.begin_stop()
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Unlike uvicorn's, this does not raise the signal again after a clean stop: the exit code is 0."""
        if self.should_exit:
            self.force_exit = True
        self.should_exit = True


def _allow_many_files() -> None:
    """Connections and mapped files take a descriptor each, and a container's soft limit is often 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MACOS_OPEN_MAX if hard == resource.RLIM_INFINITY else hard
    if 0 <= soft < most:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def _bound(settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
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
        cause = f"cannot listen on {settings.host}, port {settings.port}: {error.strerror}"
        raise ConflictError(f"{cause}. Choose another --host or --port") from None
