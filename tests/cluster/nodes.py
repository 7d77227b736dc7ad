"""A real Ray cluster of several nodes on loopback, for tests. It will not start outside the namespace of `run.sh`."""

import os
import secrets
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.serving import wait_for


def require_isolation():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.skip("Ray and SeaweedFS start only where there is no network but loopback: run make test-cluster")


class Nodes(ExitStack):
    """A head that offers no CPU, and two workers. While it is entered, this process has what it needs to join."""

    def __enter__(self):
        require_isolation()
        assert "ray" not in sys.modules, "Ray reads the variables below when it is imported"
        with ExitStack() as stack:
            stack.push(super().__exit__)
            self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ray")))  # short, for sockets
            self._homes = {}
            nowhere = self.enter_context(socket.socket())
            nowhere.bind(("127.0.0.1", 0))
            patch = self.enter_context(pytest.MonkeyPatch.context())
            for name, value in {
                "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
                "RAY_ENABLE_AUTO_CONNECT": "0",
                "RAY_USAGE_STATS_ENABLED": "0",
                "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{nowhere.getsockname()[1]}/",
                "RAY_AUTH_MODE": "token",
                "RAY_AUTH_TOKEN": secrets.token_hex(32),
                "RAY_TMPDIR": str(self._folder),
                "RAY_health_check_initial_delay_ms": "0",  # these two: a dead node is noticed sooner
                "RAY_health_check_period_ms": "1000",
            }.items():
                patch.setenv(name, value)
            from ray.cluster_utils import Cluster

            self._cluster = Cluster(shutdown_at_exit=False)
            self.callback(self._cluster.shutdown)
            self._add(num_cpus=0, include_dashboard=False)
            self.address = self._cluster.address
            self.add_worker()
            self.add_worker()
            stack.pop_all()
        return self

    def add_worker(self):
        self._add(num_cpus=1)

    def worker_of(self, process):
        [node] = [node for node in self._cluster.worker_nodes if process in _processes(node)]
        return node

    def home_of(self, process):
        """Each node has its own, and so its own cache."""
        return self._homes[self.worker_of(process)]

    def kill(self, node):
        """All its processes at once, as when a machine fails."""
        for process in _processes(node):
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        self._cluster.remove_node(node, allow_graceful=False)

    def actors(self):
        """The ids of the actors' processes."""
        return [process for node in self._cluster.worker_nodes for process in _processes(node) if is_actor(process)]

    def _add(self, **options):
        (home := self._folder / f"home{len(self._homes)}").mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("HOME", str(home))
            patch.delenv("XDG_CACHE_HOME", raising=False)
            self._homes[self._cluster.add_node(num_gpus=0, resources={"TPU": 0}, **options)] = home


def all_ready(cluster, without=()):
    def statuses():
        actors = cluster.status()
        return all(actor.ready and actor.process not in without for actor in actors) and actors

    return wait_for(statuses, "the actors")


def _processes(node):
    return [found for started in node.all_processes.values() for it in started for found in descendants(it.process.pid)]


def descendants(root):
    """The ids of a process and of all that it has started."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    found = [root]
    for process in found:
        found += [child for child, parent in parents.items() if parent == process]
    return found


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def mapped_files(process):
    return Path(f"/proc/{process}/maps").read_text()


def is_actor(process):
    with suppress(OSError):
        return Path(f"/proc/{process}/cmdline").read_bytes().startswith(b"ray::NearEnoughShard")
    return False
