"""One request as a route sees it."""

import asyncio
import contextvars
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope

from nearenough import Index
from nearenough.catalog import Catalog
from nearenough.catalog.restricted import RestrictedCatalog
from nearenough.catalog.restricted_index import RestrictedIndex
from nearenough.errors import NearEnoughError
from nearenough.fields.schema import FieldOptions, Inclusion
from nearenough.reads import widest
from nearenough_server.http import bodies
from nearenough_server.http.budget import Budget
from nearenough_server.http.connections import body_arrived
from nearenough_server.http.replies import CHUNK_BYTES, Stream
from nearenough_server.routing.models import Body, parsed
from nearenough_server.service.callers import Caller
from nearenough_server.service.state import Service

T = TypeVar("T")
M = TypeVar("M", bound=Body)

_FILE_STEP = 1 << 20
_HIT_BYTES = 100  # of memory for a hit that waits to be written: its id, its distance and its row


class Call(Request):
    """Being a `Request`, it stays out of the schema that FastAPI draws from a route's signature."""

    caller: Caller  # once the request is admitted, unless its route is open

    def __init__(self, scope: Scope, receive: Receive, service: Service, budget: Budget, pool: Executor) -> None:
        super().__init__(scope, receive)
        self.service = service
        self.limits = service.settings
        self.budget = budget
        self.raw_headers: dict[bytes, bytes] = dict(scope["headers"])
        self.body_bytes = 0  # once it is read
        self._pool = pool

    @property
    def catalog(self) -> Catalog | RestrictedCatalog:
        """As the request's key sees it. A route gets its indexes in no other way."""
        return self.caller.catalog

    async def apply_filter(self, name: str) -> None:
        """Runs the key's filter in a worker thread, so that a route on the event loop finds it done."""
        with suppress(NearEnoughError):  # for the route to report, in its own words
            if isinstance(index := self.catalog.get(name), RestrictedIndex) and not index.ready:
                await self.run(len, index)

    async def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Whatever may take a while, or touches the disk, runs in a worker thread, on the request's budget."""
        run = contextvars.copy_context().run
        return await asyncio.get_running_loop().run_in_executor(self._pool, run, self.budget.work, work, *arguments)

    async def read(self) -> bytearray:
        """Charges what has arrived, not what was announced: announcing costs a stalling client nothing."""
        arrived = body_arrived(self.scope)
        source = bodies.Source(self._receive, self.raw_headers, self.limits, "max_body_bytes", arrived=arrived)
        self.budget.expect(source.announced)
        body = bytearray()
        while source.more:
            chunk = await source.read()
            self.budget.hold(len(chunk))
            body += chunk
        self.body_bytes = len(body)
        return body

    def parse(self, model: type[M], body: bytearray) -> M:
        return parsed(model, body, self.budget)

    async def save(self, path: Path) -> None:
        """Writes the body to a file as it arrives."""
        source = bodies.Source(self._receive, self.raw_headers, self.limits, "max_upload_bytes")
        with await self.run(path.open, "wb") as file:
            pending = bytearray()
            while source.more:
                pending += await source.read()
                if len(pending) >= _FILE_STEP or not source.more:
                    await self.run(file.write, pending)
                    pending = bytearray()

    def enforce_dimension(self, dimension: int) -> None:
        self.limits.enforce("max_dimension", dimension, "the dimension", "Shorten the vectors by a projection")

    def enforce_fields(self, fields: Mapping[str, FieldOptions]) -> None:
        """What is no dimension is left for the library to refuse."""
        for options in fields.values():
            if isinstance(dimension := options.get("dimension"), int):
                self.enforce_dimension(dimension)

    def enforce_hits(self, index: Index, hits: int, include_vectors: Inclusion) -> None:
        """Checks and charges the points that a search is about to find."""
        self.limits.enforce("max_hits", hits, "the points in a response", "Ask for fewer at a time")
        if include_vectors:
            self.enforce_values(hits * widest(index, include_vectors))
        self.budget.hold(hits * _HIT_BYTES)

    def enforce_values(self, values: int) -> None:
        self.limits.enforce("max_response_values", values, "returned vectors times dimension", "Ask for fewer")

    def download(self, file: BinaryIO, name: str, media_type: str, headers: dict[str, str] | None = None) -> Response:
        """Sends an open file, and closes it."""

        def chunks() -> Iterator[bytes]:
            with file:
                file.seek(0)
                while chunk := file.read(4 * CHUNK_BYTES):
                    yield chunk

        label = f'filename="{name}"' if quote(name) == name else f"filename*=UTF-8''{quote(name)}"
        described = {"Content-Length": str(file.seek(0, 2)), "Content-Disposition": f"attachment; {label}"}
        return Stream(chunks(), 200, described | (headers or {}), media_type)
