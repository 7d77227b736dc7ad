"""What a search returns. `to_dict` gives the shape sent over HTTP, and `from_dict` reads it back."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from nearenough.points import extended, vectors_from_dict, vectors_to_dict
from nearenough.types import Doubles, Floats, Id, Metadata


@dataclass(frozen=True, slots=True)
class Guarantee:
    """How good one answer is. With probability 1 - delta, each distance is within 1 + epsilon of the truth.

    Where `recall` is set, it is the promise: each true neighbour is there with that probability. Then delta only bounds
    the chance that any of the k is missing, by k (1 - recall), and is 1 once k is so large that some may well be.
    """

    kind: Literal["exact", "certain", "probable", "partial", "audited"]
    epsilon: float | None  # None: a budget ran out before any finite ratio was established
    delta: float
    recall: float | None = None
    clear_radius: float | None = None  # no point left out is nearer; None: none was, or not by distance alone


@dataclass(frozen=True, slots=True)
class Question:
    """One PLEB question of the radius search: were enough points found within this radius?"""

    radius: float
    outcome: Literal["yes", "no"]


@dataclass(frozen=True, slots=True)
class Stats:
    """The work that one answer took."""

    method: str  # such as grid, table, lsh or scan; those of several lists are joined by "+"
    radii: tuple[Question, ...]
    points: int  # live points that passed the filter
    cells: int  # cells looked up or tested
    sketched: int  # points whose sketch or fine cell was read
    distances: int  # true distances computed

    def to_dict(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "radii": [{"radius": asked.radius, "outcome": asked.outcome} for asked in self.radii],
            "points": self.points,
            "cells": self.cells,
            "sketched": self.sketched,
            "distances": self.distances,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Stats":
        radii = tuple(Question(asked["radius"], asked["outcome"]) for asked in data["radii"])
        return cls(data["method"], radii, data["points"], data["cells"], data["sketched"], data["distances"])


@extended
@dataclass(frozen=True, slots=True)
class Hit:
    id: Id
    distance: float | None  # None where there is only a score, as in a text field
    metadata: Metadata = field(default_factory=dict)
    vector: Floats | None = field(default=None, compare=False, repr=False)
    score: float | None = field(default=None, compare=False)  # higher is better; None from a server of version 0.1
    vectors: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)  # by field, if they were asked for
    group: str | int | float | bool | None = field(default=None, compare=False)  # with `group_by`: its group's value
    ranks: list[int | None] | None = field(default=None, compare=False)  # if fused: in each list, from 1, or None

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {"id": self.id, "distance": self.distance, "score": self.score}
        data["metadata"] = self.metadata
        if self.group is not None:
            data["group"] = self.group
        if self.ranks is not None:
            data["ranks"] = self.ranks
        return data | vectors_to_dict(self.vector, self.vectors)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Hit":
        vector, vectors = vectors_from_dict(data)
        later = data.get("score"), vectors, data.get("group"), data.get("ranks")
        return cls(data["id"], data["distance"], data["metadata"], vector, *later)


class Details(Protocol):
    """The parts of an answer that are worked out only when somebody looks at them."""

    def hits(self, answer: "Answer", number: int) -> list[Hit]: ...
    def plain_hits(self, answer: "Answer", number: int) -> list[dict[str, Any]] | None:
        """The hits as `Hit.to_dict` gives them, where that is quicker than making them."""

    def guarantee(self, number: int) -> Guarantee: ...
    def stats(self, number: int) -> Stats: ...


class Answer:
    """The neighbours of one query, nearest first. Iterating gives a `Hit` for each."""

    __slots__ = ("_details", "_hits", "_number", "distances", "ids", "truncated")

    def __init__(self, ids: list[Id], distances: Doubles, details: Details, number: int = 0) -> None:
        self.ids = ids
        self.distances = distances  # NaN where the hits have none
        self.truncated = False  # `within` only: the limit left points out
        self._details = details
        self._number = number
        self._hits: list[Hit] | None = None

    @classmethod
    def of(cls, hits: Sequence[Hit], guarantee: Guarantee, stats: Stats, truncated: bool = False) -> "Answer":
        distances = np.array([hit.distance for hit in hits], np.float64)
        answer = cls([hit.id for hit in hits], distances, _Known(list(hits), guarantee, stats))
        answer.truncated = truncated
        return answer

    @property
    def hits(self) -> list[Hit]:
        if self._hits is None:
            self._hits = self._details.hits(self, self._number)
        return self._hits

    @property
    def guarantee(self) -> Guarantee:
        return self._details.guarantee(self._number)

    @property
    def stats(self) -> Stats:
        return self._details.stats(self._number)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)

    def __getitem__(self, rank: int) -> Hit:
        return self.hits[rank]

    def __repr__(self) -> str:
        return f"Answer(ids={self.ids}, distances={self.distances.tolist()}, guarantee={self.guarantee})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Answer.of, (self.hits, self.guarantee, self.stats, self.truncated)

    def to_dict(self) -> dict[str, Any]:
        plain = self._details.plain_hits(self, self._number) if self._hits is None else None
        return {
            "hits": plain or [hit.to_dict() for hit in self.hits],
            "guarantee": _guarantee_to_dict(self.guarantee),
            "stats": self.stats.to_dict(),
            "truncated": self.truncated,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Answer":
        hits = [Hit.from_dict(hit) for hit in data["hits"]]
        return cls.of(hits, _guarantee_from_dict(data["guarantee"]), Stats.from_dict(data["stats"]), data["truncated"])


@dataclass(frozen=True, slots=True)
class Decision:
    """The answer to "is there a point within the radius?". True in an `if` when a witness was found."""

    hit: Hit | None
    guarantee: Guarantee
    stats: Stats

    @property
    def found(self) -> bool:
        return self.hit is not None

    @property
    def id(self) -> Id | None:
        return None if self.hit is None else self.hit.id

    @property
    def distance(self) -> float | None:
        return None if self.hit is None else self.hit.distance

    def __bool__(self) -> bool:
        return self.found

    def to_dict(self) -> dict[str, Any]:
        return {
            "found": self.found,
            "hit": self.hit and self.hit.to_dict(),
            "guarantee": _guarantee_to_dict(self.guarantee),
            "stats": self.stats.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Decision":
        hit = data["hit"] and Hit.from_dict(data["hit"])
        return cls(hit, _guarantee_from_dict(data["guarantee"]), Stats.from_dict(data["stats"]))


class Pair(NamedTuple):
    """Two near duplicates."""

    first: Id
    second: Id
    distance: float


class Group(NamedTuple):
    """A point to keep, and the points within the radius of it that can go."""

    keeper: Id
    duplicates: list[Id]


@dataclass(frozen=True, slots=True)
class Audit:
    """How answers compared with exact search."""

    queries: int
    k: int
    epsilon: float
    delta: float
    recall: float  # the mean over queries; a tie with the true k-th counts as found
    worst_recall: float
    worst_ratio: float | None  # of a returned distance to the true one of its rank; None: not finite
    broken: int  # answers with a ratio above 1 + epsilon
    allowed: float  # delta * queries: how many broken promises to expect at most
    recalls: list[float] = field(repr=False)  # for each query
    ratios: list[float | None] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Audit":
        return cls(**{own.name: data[own.name] for own in fields(cls)})


@dataclass(frozen=True, slots=True)
class RecallReading:
    """A stream's totals at one moment."""

    time: float  # seconds since 1970
    queries: int
    audited: int
    measured: float


@dataclass(frozen=True, slots=True)
class RecallReport:
    """One stream of searches with `mean_recall`, since this process opened the index."""

    mean_recall: float  # as asked
    k: int  # the largest asked
    queries: int
    audited: int  # of those, how many ran both searches
    measured: float  # the mean recall of the answers, as the audits estimate it
    field: str
    filtered: bool
    history: list[RecallReading] = dataclasses.field(repr=False)  # oldest first, up to the last query

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "RecallReport":
        history = [RecallReading(*(past[own.name] for own in fields(RecallReading))) for past in data["history"]]
        return cls(**{own.name: data[own.name] for own in fields(cls) if own.name != "history"}, history=history)


@dataclass(frozen=True, slots=True)
class _Known:
    known_hits: list[Hit]
    known_guarantee: Guarantee
    known_stats: Stats

    def hits(self, answer: Answer, number: int) -> list[Hit]:
        return self.known_hits

    def plain_hits(self, answer: Answer, number: int) -> None:
        return None

    def guarantee(self, number: int) -> Guarantee:
        return self.known_guarantee

    def stats(self, number: int) -> Stats:
        return self.known_stats


def _guarantee_to_dict(guarantee: Guarantee) -> dict[str, Any]:
    return {name: getattr(guarantee, name) for name in Guarantee.__slots__}


def _guarantee_from_dict(data: dict[str, Any]) -> Guarantee:
    return Guarantee(**{name: data[name] for name in Guarantee.__slots__})
