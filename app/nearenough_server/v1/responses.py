"""Responses, for the OpenAPI schema. Routes write the library's own dictionaries, and tests hold them to these."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from nearenough import answers
from nearenough.types import HeadKind, Id, Metadata, Method, Metric, RotationKind
from nearenough_server.service.jobs import Kind, State


class Problem(BaseModel):
    type: str
    title: str
    status: int
    error: str = Field(description="The name of the library's exception class", examples=["InputError"])
    detail: str


class Description(BaseModel):
    name: str
    count: int
    dimension: int
    metric: Metric
    method: Method
    head: HeadKind
    rotation: RotationKind
    epsilon: float | None
    shards: int
    segments: int
    recent: int = Field(description="Points that wait for a merge")
    deleted: int = Field(description="Deleted points that still take space")
    disk_bytes: int
    read_only: bool
    format: int


class DamagedIndex(BaseModel):
    name: str
    damaged: str


class Indexes(BaseModel):
    indexes: list[Description]
    damaged: dict[str, str]


class Point(BaseModel):
    id: Id
    metadata: Metadata
    vector: list[float] | None = None


class Hit(Point):
    distance: float


class Answer(BaseModel):
    hits: list[Hit]
    guarantee: answers.Guarantee
    stats: answers.Stats
    truncated: bool


class Answers(BaseModel):
    answers: list[Answer]


class Decision(BaseModel):
    found: bool
    hit: Hit | None
    guarantee: answers.Guarantee
    stats: answers.Stats


class Points(BaseModel):
    points: list[Point]


class Page(Points):
    cursor: str | None


class Upserted(BaseModel):
    upserted: int


class Updated(BaseModel):
    updated: int


class Deleted(BaseModel):
    deleted: int


class Counted(BaseModel):
    count: int


class Place(BaseModel):
    x: float
    y: float


class PlacedPoint(Place):
    id: Id


class Map(BaseModel):
    points: list[PlacedPoint]
    marked: list[PlacedPoint]
    query: Place | None
    explained: float


class Snapshot(BaseModel):
    id: str
    created: str
    count: int
    bytes: int


class Snapshots(BaseModel):
    snapshots: list[Snapshot]


class Progress(BaseModel):
    stage: str
    done: int
    total: int = Field(description="0 when unknown")


class Job(BaseModel):
    id: str
    kind: Kind
    index: str
    state: State
    progress: Progress
    created: str
    finished: str | None
    result: dict[str, Any] | None
    error: Problem | None


class Jobs(BaseModel):
    jobs: list[Job]


class Alias(BaseModel):
    alias: str
    index: str


class Aliases(BaseModel):
    aliases: dict[str, str]


class About(BaseModel):
    version: str
    kernels: str
    threads: int
    read_only: bool
    access: Literal["read", "write"]


class Health(BaseModel):
    status: str
