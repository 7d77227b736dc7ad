"""The compose file's SeaweedFS, on loopback. `run.sh` installs it, and makes the namespace that it needs to start.

with ObjectStore(folder) as s3:
    Index.open(s3.bucket("prefix", cache))               # in this process
    server_process(s3.url("prefix"), env=s3.environment(cache))
"""

import os
import secrets
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

from nearenough.storage.bucket import Bucket
from tests.cluster.nodes import require_isolation
from tests.serving import PATIENCE, wait_for

BUCKET, REGION = "vectors", "us-east-1"
ACCESS_KEY, SECRET_KEY = "test-access-key", "test-secret-key"
COMPOSE_FILE = Path(__file__).parents[2] / "docker" / "compose.cluster.yaml"
SERVICE = yaml.safe_load(COMPOSE_FILE.read_text())["services"]["store"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class ObjectStore:
    def __init__(self, folder):
        program = os.environ.get("NEARENOUGH_TEST_WEED")
        if not program:
            pytest.skip("needs SeaweedFS: run make test-cluster")
        require_isolation()
        # Its sockets in /tmp are named by their ports, so these must differ from those of a run in another namespace.
        # It also takes the ports 10,000 higher, which are still below those that the system hands out.
        self.port = 10_000 + 4 * secrets.randbelow(2500)
        ports = {f"{part}.port": self.port + at for at, part in enumerate(["s3", "master", "volume", "filer"])}
        self._master = f"127.0.0.1:{ports['master.port']}"
        self.endpoint = f"http://127.0.0.1:{self.port}"
        own = ports | {"dir": folder, "s3.ip.bind": "127.0.0.1"}
        variables = {"HOME": str(folder), "AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY}
        self._program, self._log = program, folder / "log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [program, *SERVICE["command"], *(f"-{flag}={value}" for flag, value in own.items())],
                env=variables,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        try:
            wait_for(self._ready, "SeaweedFS")
            for name in ("first", "second"):  # each put but the very first waits until it has run for 15 seconds
                self.objects("start").put(name, b"x")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait(PATIENCE)

    def url(self, prefix):
        return f"s3://{BUCKET}/{prefix}"

    def bucket(self, prefix, cache, **options):
        given = {"s3_endpoint": self.endpoint, "s3_region": REGION, "access_key": ACCESS_KEY, "secret_key": SECRET_KEY}
        return Bucket(self.url(prefix), cache=cache, **given | options)

    def environment(self, cache, endpoint=None):
        return {
            "NEARENOUGH_S3_ENDPOINT": endpoint or self.endpoint,
            "NEARENOUGH_S3_REGION": REGION,
            "NEARENOUGH_CACHE": str(cache),
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
        }

    def objects(self, prefix):
        """A client that is none of ours, to see and to damage what is under `prefix`."""
        from obstore.store import S3Store

        return S3Store(
            BUCKET,
            prefix=prefix,
            aws_endpoint_url_s3=self.endpoint,
            region=REGION,
            access_key_id=ACCESS_KEY,
            secret_access_key=SECRET_KEY,
            client_options={"allow_http": True},
        )

    def keys(self, prefix):
        return sorted(found["path"] for found in self.objects(prefix).list().collect())

    def _ready(self):
        assert self.process.poll() is None, self._log.read_text()
        variables = {"PATH": f"{Path(self._program).parent}:{os.environ['PATH']}", "SHELL_MASTER": self._master}
        check = SERVICE["healthcheck"]["test"][1].replace("$$", "$")
        return subprocess.run(check, shell=True, env=variables, capture_output=True).returncode == 0


class Place:
    """A new prefix in the bucket, reached through `proxy`. Each machine, by its name, has its own cache."""

    def __init__(self, s3, proxy, folder):
        self.s3, self.proxy, self._folder, self._prefix = s3, proxy, folder, f"tests/{secrets.token_hex(4)}"
        self.url, self.objects = s3.url(self._prefix), s3.objects(self._prefix)

    def store(self, machine="first", **options):
        usual = {"cache": self._folder / machine, "s3_endpoint": self.proxy.endpoint}
        return self.s3.bucket(self._prefix, **usual | options)

    def direct(self, machine="other"):
        """Out of reach of the proxy's faults."""
        return self.store(machine, s3_endpoint=self.s3.endpoint)

    def environment(self, machine="first"):
        return self.s3.environment(self._folder / machine, self.proxy.endpoint)

    def names(self, ending=""):
        return [key for key in self.s3.keys(self._prefix) if key.endswith(ending)]

    def size(self):
        return sum(found["size"] for found in self.objects.list().collect())

    def copies(self, machine="first"):
        """The files in a cache, largest first."""
        return sorted((self._folder / machine).glob("copies/*"), key=lambda path: -path.stat().st_size)


def flip_a_byte(path):
    with path.open("r+b") as file:
        file.seek(1000)
        byte = file.read(1)[0]
        file.seek(1000)
        file.write(bytes([byte ^ 0x40]))
