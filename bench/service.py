"""What HTTP costs a /query, beside an empty FastAPI route. 8 connections from this process, base64 vectors, k = 10.

First the server's CPU time on a tiny index, with logging as by default. Then requests a second on minilm, at
recall=0.99 and with one compute thread, beside what the search time alone allows.
"""

import argparse
import asyncio
import base64
import json
import re
import socket
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import numpy as np
import uvicorn
import uvloop
from fastapi import FastAPI

from bench.harness import arguments, in_turns, load_set, report
from nearenough import Index
from tests.serving import ServerProcess, server_process

CONNECTIONS = 8
NAME = "bench"
PATH = f"/v1/indexes/{NAME}/query"


def serve_empty_route() -> None:
    app = FastAPI()

    @app.post("/empty")
    async def empty():
        return {}

    listener = socket.create_server(("127.0.0.1", 0))
    print(f"listening on http://127.0.0.1:{listener.getsockname()[1]} ", flush=True)
    uvicorn.Server(uvicorn.Config(app, access_log=False, log_level="warning")).run([listener])


def request(path: str, body: object) -> bytes:
    content = json.dumps(body).encode()
    head = (
        f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(content)}"
    )
    return head.encode() + b"\r\n\r\n" + content


def send_all(url: str, requests: list[bytes], connections: int) -> None:
    """Raw sockets: an HTTP client in Python would be slower than the server."""
    address, pending = urlsplit(url), iter(requests)

    async def connection() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        for sent in pending:
            writer.write(sent)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body.decode())
        writer.close()

    async def together() -> None:
        await asyncio.gather(*(connection() for _ in range(connections)))

    uvloop.run(together())


def query_requests(queries: np.ndarray, **options: object) -> list[bytes]:
    vectors = (base64.b64encode(query.astype("<f4").tobytes()).decode() for query in queries)
    return [request(PATH, {"vector": vector, **options}) for vector in vectors]


def cpu_seconds(server: ServerProcess, requests: list[bytes], url: str | None = None) -> float:
    """Of all the server's threads, for one request."""
    clock = ~server.process.pid << 3 | 2  # what clock_getcpuclockid(3) gives on Linux
    start = time.clock_gettime(clock)
    send_all(url or server.url, requests, CONNECTIONS)
    return (time.clock_gettime(clock) - start) / len(requests)


def measure_cpu(empty: ServerProcess, args: argparse.Namespace) -> None:
    count, random = 400 if args.small else 2000, np.random.default_rng(0)
    queries = random.standard_normal((count, 16))
    with tempfile.TemporaryDirectory() as folder, server_process(folder) as ours:
        tiny = {"name": NAME, "vectors": random.standard_normal((100, 16)).tolist()}
        httpx.post(f"{ours.url}/v1/indexes", json=tiny, timeout=600).raise_for_status()
        runs = {
            "empty FastAPI route": (empty, [request("/empty", {})] * count),
            "/query": (ours, query_requests(queries)),
        }
        rounds = np.array([[cpu_seconds(*run) for run in runs.values()] for _ in range(2 if args.small else 9)])
    ratios = np.median(rounds / rounds[:, :1], axis=0)
    rows = list(zip(runs, np.median(rounds, axis=0) * 1e6, ratios, strict=True))
    report("The server's CPU, 100 points", ["", "µs a request", "times the first row"], rows, args)


def measure_rates(empty: ServerProcess, args: argparse.Namespace) -> None:
    base, queries = load_set("minilm", args)
    count = 400 if args.small else 5000
    queries = np.resize(queries, (count, queries.shape[1]))
    searches = query_requests(queries, recall=0.99)
    index = Index.build(base)
    with tempfile.TemporaryDirectory() as folder, server_process(Path(folder) / "data", threads=1) as ours:
        index.snapshot(archive := Path(folder) / "minilm.tar")
        with archive.open("rb") as file:
            httpx.post(f"{ours.url}/v1/indexes/{NAME}/restore", content=file, timeout=600).raise_for_status()
        seconds = in_turns(
            {
                "empty FastAPI route": lambda: send_all(empty.url, [request("/empty", {})] * count, CONNECTIONS),
                "index.search, no HTTP": lambda: [index.search(query, recall=0.99) for query in queries],
                "/query": lambda: send_all(ours.url, searches, CONNECTIONS),
                "/query, 1 connection": lambda: send_all(ours.url, searches, 1),
            },
            rounds=2 if args.small else 5,
        )
    rates = {name: count / taken for name, taken in seconds.items()}
    target = min(rates["empty FastAPI route"] / 2, 0.8 * rates["index.search, no HTTP"])
    rows = [(name, rate, rate / target if name == "/query" else "") for name, rate in rates.items()]
    report(
        "HTTP, 8 connections",
        ["", "a second", "times the target (half the first row, or 80% of the second)"],
        rows,
        args,
    )


def main() -> None:
    args = arguments(
        __doc__, lambda parser: parser.add_argument("--cpu", action="store_true", help="the CPU time only")
    )
    command = [sys.executable, "-c", "from bench.service import serve_empty_route; serve_empty_route()"]
    with server_process("unused", command=command) as empty:
        measure_cpu(empty, args)
        if not args.cpu:
            measure_rates(empty, args)


if __name__ == "__main__":
    main()
