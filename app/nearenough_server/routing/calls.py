"""One request as a route sees it."""

import asyncio
import contextvars
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope

from nearenough import Index
from nearenough.errors import AccessError
from nearenough_server.http import bodies, json_reader
from nearenough_server.http.admission import Ticket
from nearenough_server.routing.models import validated
from nearenough_server.service.access import Access
from nearenough_server.service.state import Service

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

_FILE_STEP = 1 << 20


class Call(Request):
    """Being a `Request`, it stays out of the schema that FastAPI draws from a route's signature."""

    def __init__(self, scope: Scope, receive: Receive, service: Service, pool: Executor) -> None:
        super().__init__(scope, receive)
        self.service = service
        self.catalog = service.catalog
        self.limits = service.settings
        self.raw_headers: dict[bytes, bytes] = dict(scope["headers"])
        self.ticket = Ticket(service.load)
        self.access: Access = "open"
        self._pool = pool

    def require_write_key(self) -> None:
        if self.access != "write":
            raise AccessError("this key may only read: send the write key, which the server has as NEARENOUGH_API_KEY")

    async def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Whatever may take a while, or touches the disk, runs in a worker thread."""
        context = contextvars.copy_context()
        return await asyncio.get_running_loop().run_in_executor(self._pool, context.run, work, *arguments)

    async def read(self) -> bytearray:
        body, announced = bytearray(), bodies.announced_size(self.raw_headers)
        if announced <= self.limits.max_body_bytes:  # a larger one gets a refusal that says not to try again
            self.ticket.expect(announced)
        async for chunk in bodies.chunks(self.receive, self.raw_headers, self.limits, "max_body_bytes"):
            self.ticket.hold(len(body) + len(chunk))
            body += chunk
        return body

    def parse(self, model: type[M], body: bytearray) -> M:
        return validated(model, json_reader.load(body, self.limits), self.limits)

    async def save(self, path: Path) -> None:
        """Writes the body to a file as it arrives."""
        with await self.run(path.open, "wb") as file:
            pending = bytearray()
            async for chunk in bodies.chunks(self.receive, self.raw_headers, self.limits, "max_upload_bytes"):
                pending += chunk
                if len(pending) >= _FILE_STEP:
                    await self.run(file.write, pending)
                    pending = bytearray()
            await self.run(file.write, pending)

    def enforce_dimension(self, dimension: int) -> None:
        self.limits.enforce("max_dimension", dimension, "the dimension", "Shorten the vectors by a projection")

    def enforce_hits(self, index: Index, hits: int, include_vectors: bool) -> None:
        self.limits.enforce("max_hits", hits, "the points in a response", "Ask for fewer at a time")
        if include_vectors:
            values = hits * index.dimension
            self.limits.enforce("max_response_values", values, "returned vectors times dimension", "Ask for fewer")

    def download(self, file: BinaryIO, name: str, media_type: str, headers: dict[str, str] | None = None) -> Response:
        """Sends an open file, and closes it. `name` must need no quoting."""
        size = file.seek(0, 2)
        file.seek(0)

        async def parts() -> AsyncIterator[bytes]:
            with file:
                while part := await self.run(file.read, _FILE_STEP):
                    yield part

        described = {"Content-Length": str(size), "Content-Disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(parts(), headers=described | (headers or {}), media_type=media_type)
