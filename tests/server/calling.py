"""What the tests of the server share: a thin caller, and real stand-offs that hold a request or a job in place."""

import base64
import json
import socket
import threading
from contextlib import contextmanager

import httpx
import numpy as np

from nearenough.cancellation import checkpoint
from tests.serving import PATIENCE, server_thread, wait_for

EXACT = {"epsilon": 0, "delta": 0}


class Caller(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False, verify=False)

    def send_json(self, path, body):
        """Unlike httpx's own encoder, this lets NaN and lone surrogates through. Paths are under /v1/indexes."""
        text = body if isinstance(body, str | bytes) else json.dumps(body)
        return self.post(f"/v1/indexes/{path}".rstrip("/"), content=text)

    def ask(self, path, /, **body):
        response = self.send_json(path, body)
        assert response.is_success, response.text
        return response.json()

    def create(self, name, vectors=None, **body):
        return self.ask("", name=name, vectors=None if vectors is None else np.asarray(vectors).tolist(), **body)

    def line(self, name, count=2000):
        return self.create(name, [[i, 0] for i in range(count)], metadata=[{"i": i} for i in range(count)])

    def ids(self, path, /, **body):
        return [hit["id"] for hit in self.ask(path, **body)["hits"]]

    def distances(self, path, /, **body):
        return [hit["distance"] for hit in self.ask(path, **body)["hits"]]

    def count(self, name):
        return self.ask(f"{name}/points/count")["count"]

    def job(self, job):
        return self.get(f"/v1/jobs/{job['id']}").json()

    def finished(self, job):
        return wait_for(lambda: (now := self.job(job))["finished"] and now, "the job")

    def result(self, job):
        job = self.finished(job)
        assert job["state"] == "succeeded", job
        return job["result"]

    def upload(self, name, content, **parameters):
        return self.post(f"/v1/indexes/{name}/import", content=content, params=parameters)

    def metric(self, name):
        return sum(float(line.split()[-1]) for line in self.get("/metrics").text.splitlines() if line.startswith(name))


@contextmanager
def serving(data, **settings):
    with server_thread(data, **settings) as url, Caller(url, settings.get("api_key")) as http:
        yield http


def refusal(response, status=422, error="InputError"):
    """The `detail` of a problem document, which must have this status and class."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (problem["status"], problem["error"]) == (status, error), problem
    return problem["detail"]


def packed(vector):
    return base64.b64encode(np.asarray(vector, "<f4").tobytes()).decode()


def connected(http):
    return socket.create_connection((http.base_url.host, http.base_url.port), PATIENCE)


@contextmanager
def unfinished_request(http, path, length, sent=b""):
    """A connection that announces a body of `length` bytes, and sends only `sent` of it."""
    with connected(http) as connection:
        connection.sendall(
            f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n".encode() + sent
        )
        yield connection


def status_on(connection):
    return int(connection.makefile("rb").readline().split()[1])


class Hold:
    """Makes calls of a real method wait until `release`, so that a test decides what happens meanwhile."""

    def __init__(self, monkeypatch, owner, method, *, when=lambda *arguments, **options: True):
        self.calls = []
        self._released = threading.Event()
        real = getattr(owner, method)

        def held(*arguments, **options):
            if when(*arguments, **options):
                self.calls.append(arguments)
                while not self._released.wait(0.01):
                    checkpoint()
                    if progress := options.get("progress"):
                        progress("held", 1, 2)
            return real(*arguments, **options)

        monkeypatch.setattr(owner, method, held)

    def reached(self, times=1):
        wait_for(lambda: len(self.calls) >= times, "the held call")

    def release(self):
        self._released.set()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.release()
