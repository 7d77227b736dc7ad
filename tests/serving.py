"""Real servers on a free loopback port, for tests. Keyword arguments are fields of `nearenough_server.Settings`.

with server_thread(tmp_path, api_key="secret") as url: ...
with server_process(tmp_path) as server: ...  # server.url, server.kill(), server.stop(), server.log
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE = 120  # seconds; only a broken server takes this long


def wait_for(condition, what="the condition"):
    """Polls until `condition()` is true, and returns that value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


@contextmanager
def server_thread(data, **settings):
    """A server in this process, which starts in milliseconds. Gives its URL."""
    with running_server(data, **settings) as server:
        yield server.url


@contextmanager
def running_server(data, **settings):
    """As `server_thread`, but gives the `Server`: with `qdrant_port=0` it has a `qdrant_url` too."""
    from nearenough_server import Server, Settings

    server = Server(Settings(**{"data": str(data), "host": "127.0.0.1", "port": 0} | settings))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        wait_for(lambda: server.started or not thread.is_alive(), "the server")
        assert server.started
        yield server
    finally:
        server.should_exit = True
        thread.join(PATIENCE)


class ServerProcess:
    """A server that can be killed. `command` replaces `python -m nearenough_server`; `env` adds variables."""

    def __init__(self, data, *, command=None, env=None, **settings):
        settings = {"data": data, "host": "127.0.0.1", "port": 0} | settings
        inherited = {name: value for name, value in os.environ.items() if name != "NEARENOUGH_API_KEY"}
        variables = {f"NEARENOUGH_{name.upper()}": str(value) for name, value in settings.items()}
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name) / "output"
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                command or [sys.executable, "-m", "nearenough_server"],
                env=inherited | variables | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    @property
    def log(self):
        """All that it has written to standard output and standard error."""
        return self._output.read_text()

    @property
    def url(self):
        """Waits until it listens."""

        def announced():
            ended = self.process.poll() is not None
            found = re.search(r"listening on (http://[\w.:\[\]]+)\W", self.log)
            assert found or not ended, f"the server did not start:\n{self.log}"
            return found

        return wait_for(announced, "the server")[1]

    @property
    def qdrant_url(self):
        assert self.url
        return wait_for(lambda: re.search(r"Qdrant's REST API on (\S+) ", self.log), "the second port")[1]

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, signal_number=signal.SIGTERM):
        """Gives the exit code."""
        self.process.send_signal(signal_number)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
        self._folder.cleanup()


@contextmanager
def server_process(data, **options):
    """A `ServerProcess` that is listening. It is killed at the end, unless it has stopped."""
    with ServerProcess(data, **options) as server:
        assert server.url
        yield server
