"""This process's one connection to Ray: to a private cluster that it starts, or to one that it joins."""

import importlib.util
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from nearenough.checks import shown
from nearenough.errors import ConflictError, InputError, MissingExtraError, UnavailableError
from nearenough.threads import thread_count

LOCAL = "local"

_OBJECT_STORE_BYTES = 1 << 28  # only calls under way pass through it; Ray's default is 30% of the memory

_lock = threading.Lock()
_address: str | None = None  # Ray reads its settings once, when it is imported, so this never changes
_users = 0
_resources = ExitStack()


@contextmanager
def connected(address: str) -> Iterator[None]:
    """The last user to leave disconnects, which stops a private cluster."""
    global _users
    with _lock:
        _prepare(address)
        if not _users:
            with ExitStack() as stack:
                _connect(address, stack)
                _resources.push(stack.pop_all())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _resources.close()


def worker_nodes() -> list[str]:
    """The living nodes that offer a CPU, in a fixed order."""
    return sorted(name for name, cores in _living_nodes().items() if cores)


def own_node_is_alive() -> bool:
    """Without it this process can start no actor again, yet Ray lets it run on."""
    import ray

    return ray.get_runtime_context().get_node_id() in _living_nodes()


def _living_nodes() -> dict[str, float]:
    import ray

    nodes = ray.nodes()  # type: ignore[no-untyped-call]
    return {node["NodeID"]: node["Resources"].get("CPU", 0) for node in nodes if node["Alive"]}


def _prepare(address: str) -> None:
    global _address
    if not isinstance(address, str) or not address or "://" in address:
        raise InputError(f'the address of Ray must be "local", or HOST:PORT of a head node; got {shown(address)}')
    if _address not in (None, address):
        raise ConflictError(f"this process uses the Ray cluster {_address!r}, and cannot change to {address!r}")
    if _address:
        return
    if importlib.util.find_spec("ray") is None:
        raise MissingExtraError.of("ray", "a cluster")
    if address == LOCAL:
        if "ray" in sys.modules:
            raise ConflictError(
                "Ray was imported before the local cluster was started, so it can no longer be kept to loopback: "
                'make the Cluster first, or start Ray yourself and give its address or "auto"'
            )
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # despite its name, what makes Linux bind to loopback
        os.environ["RAY_AUTH_MODE"] = "token"
        os.environ["RAY_AUTH_TOKEN"] = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # else a call after closing would start a cluster on Ray's defaults
    _address = address


def _connect(address: str, stack: ExitStack) -> None:
    import ray

    if address != LOCAL and ray.is_initialized():  # the application has connected by itself, and stays in charge
        return
    try:
        with _own_sigterm_handler():
            if address == LOCAL:
                _in_lasting_thread(partial(_start_private, _private_surroundings(stack)), stack)
            else:
                ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except Exception as error:
        ray.shutdown()
        remedy = "" if address == LOCAL else ". This machine must be one of its nodes, and have its token"
        raise UnavailableError(f"could not connect to Ray at {address}: {error}".rstrip(". \n") + remedy) from error
    stack.callback(ray.shutdown)


def _start_private(variables: dict[str, str]) -> None:
    import ray

    with _variables(variables):
        ray.init(
            LOCAL,
            include_dashboard=False,
            num_cpus=thread_count(),
            num_gpus=0,
            resources={"TPU": 0},  # counting TPUs would ask a cloud's metadata service
            object_store_memory=_OBJECT_STORE_BYTES,
            logging_level=logging.ERROR,
            log_to_driver=False,
        )


def _in_lasting_thread(start: Callable[[], None], stack: ExitStack) -> None:
    """On Linux, Ray's processes are killed when the thread that started them ends, not the process."""
    if threading.current_thread() is threading.main_thread():
        start()
        return
    started, closed = Future[None](), threading.Event()

    def run() -> None:
        try:
            start()
            started.set_result(None)
        except BaseException as error:
            started.set_exception(error)
        closed.wait()

    stack.callback(closed.set)
    threading.Thread(target=run, name="nearenough-ray", daemon=True).start()
    started.result()


def _private_surroundings(stack: ExitStack) -> dict[str, str]:
    """Variables for the processes of a private cluster, which keep them from contacting anything outside."""
    home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nearenough-", ignore_cleanup_errors=True)))
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # without it, Ray asks the clouds' metadata services
    nowhere = stack.enter_context(socket.socket())
    nowhere.bind(("127.0.0.1", 0))  # a port that is ours, and refuses every connection
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # this and the cache stay in the real home
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{nowhere.getsockname()[1]}/",
    }


@contextmanager
def _variables(values: dict[str, str]) -> Iterator[None]:
    """Ray starts its processes with a copy of this one's environment, and takes no other."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """`ray.init` replaces it."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
