"""Uploaded files: how one is opened within the server's limits, and the preview that stores nothing."""

import dataclasses
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import Query
from pydantic import BaseModel, Field

from nearenough import formats
from nearenough.types import Metric
from nearenough_server.routing.calls import Call
from nearenough_server.routing.models import enforce_metadata
from nearenough_server.routing.operations import BINARY, Routes
from nearenough_server.v1 import requests

route = Routes("Files", "/v1")

UPLOAD = {"requestBody": {"required": True, "content": {"application/octet-stream": BINARY}}}


class Column(BaseModel):
    name: str
    role: Literal["id", "vector", "coordinate", "metadata", "ignored"]
    coordinate: int | None = Field(None, description="Of a coordinate: its place in the vector, from 0")


class RowCounts(BaseModel):
    read: int
    kept: int
    replaced: int = Field(description="Rows that a later row with the same id replaced")


class Preview(BaseModel):
    format: str
    description: str
    dimension: int
    metric: Metric | None = Field(description="The one that the file names")
    fields: dict[str, dict[str, Any]] | None = Field(None, description="If the file has more than bare vectors")
    options: dict[str, Any] = Field(description="The reading options in force, whether given or found")
    columns: list[Column]
    rows: RowCounts
    warnings: list[dict[str, Any]] = Field(description="Each has detail, options and template, as a problem has")
    first_rows: list[dict[str, Any]] = Field(description="Up to 10 points: id, metadata, and the start of the vector")


@route("POST /preview", "write", Preview, openapi_extra=UPLOAD)
async def preview_file(call: Call, parameters: Annotated[requests.FileParameters, Query()]) -> dict[str, Any]:
    """Reads the file in the body as /import would, stores nothing, and says what was taken for what."""
    formats.Options(**parameters.reader_options())  # what can be refused is refused before the upload
    with ExitStack() as stack:
        upload = await call.run(call.service.scratch, stack) / "upload"
        await call.save(upload)
        async with call.service.previews:
            return await call.run(lambda: opened(call, upload, parameters).inspect(progress=call.service.watch))


def opened(call: Call, file: Path, parameters: requests.FileParameters, **settled: Any) -> formats.Source:
    name, most = parameters.filename or "the upload", call.limits.max_upload_bytes
    source = formats.read(file, name=name, max_bytes=most, **parameters.reader_options() | settled)

    def blocks_within_limits() -> Iterator[formats.Block]:
        done = 0
        for block in source:
            enforce_metadata(block.metadata or [], call.limits, first_row=done)
            done += len(block.vectors)
            yield block

    return dataclasses.replace(source, blocks=blocks_within_limits)
