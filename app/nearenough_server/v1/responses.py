"""Responses, for the OpenAPI schema. Routes write the library's own dictionaries, and tests hold them to these.

A result class of the library is inherited, so a new member shows here by itself; only what differs in JSON is declared.
"""

import inspect
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, Field

from nearenough import answers, points
from nearenough.catalog import SnapshotInfo
from nearenough.points import Info
from nearenough.types import Id, Scalar
from nearenough_server.service.jobs import Kind, State


class Problem(BaseModel):
    type: str
    title: str
    status: int
    error: str = Field(description="The name of the library's exception class", examples=["InputError"])
    detail: str
    options: list[str] | None = Field(None, description="For a refused file: the reading options that may help")
    template: str | None = Field(None, description="With options: the detail, with {id_column} and the like for them")
    outcome: Literal["unknown"] | None = Field(None, description="For a write that may have been stored all the same")


@dataclass(frozen=True, kw_only=True)
class Description(Info):
    name: str


class DamagedIndex(BaseModel):
    name: str
    damaged: str


class Indexes(BaseModel):
    indexes: list[Description]
    damaged: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Point(points.Point):
    vector: list[float] | None = None  # type: ignore[assignment]


@dataclass(frozen=True, kw_only=True)
class Hit(answers.Hit):
    vector: list[float] | None = None  # type: ignore[assignment]


class Answer(BaseModel):
    hits: list[Hit]
    guarantee: answers.Guarantee = Field(description=inspect.getdoc(answers.Guarantee))
    stats: answers.Stats
    truncated: bool


class Answers(BaseModel):
    answers: list[Answer]


@dataclass(frozen=True, kw_only=True)
class Decision(answers.Decision):
    hit: Hit | None
    found: bool = field()


class Recall(BaseModel):
    streams: list[answers.RecallReport]


class Points(BaseModel):
    points: list[Point]


class Page(Points):
    cursor: str | None
    values: list[Scalar | None] | None = Field(None, description="With order_by, the one that placed each point")


class FacetValue(BaseModel):
    value: Scalar
    count: int


class Facet(BaseModel):
    values: list[FacetValue]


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
    distances: list[float] | None = None


@dataclass(frozen=True)
class Audit(answers.Audit):
    promised_recall: float | None = None


@dataclass(frozen=True)
class Snapshot(SnapshotInfo):
    pass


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
    owner: str | None = Field(description="The id of the key that started it, if the server has made that")


class Jobs(BaseModel):
    jobs: list[Job]


class Alias(BaseModel):
    alias: str
    index: str


class Aliases(BaseModel):
    aliases: dict[str, str]


class StoredSettings(BaseModel):
    settings: dict[str, Any]


class About(BaseModel):
    version: str
    kernels: str
    threads: int
    read_only: bool
    access: Literal["read", "write"]
    admin: bool = Field(description="Whether this request's key may manage keys")
    key: dict[str, Any] | None = Field(description="Its limits, if the server has made it")


class Health(BaseModel):
    status: str
