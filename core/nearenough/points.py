"""What an index tells of its points and of itself. `to_dict` gives the shape sent over HTTP."""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from nearenough.types import Floats, HeadKind, Id, Metadata, Method, Metric, RotationKind

T = TypeVar("T")


def extended(cls: type[T]) -> type[T]:
    """For a slotted dataclass that has gained members since a release: an older pickle gets their defaults."""
    members = fields(cls)  # type: ignore[arg-type]

    def restore(self: T, state: list[Any]) -> None:
        added = members[len(state) :]
        defaults = [it.default if it.default_factory is MISSING else it.default_factory() for it in added]
        for member, value in zip(members, [*state, *defaults], strict=False):
            object.__setattr__(self, member.name, value)

    cls.__setstate__ = restore  # type: ignore[attr-defined]
    return cls


def vectors_to_dict(vector: Floats | None, vectors: Mapping[str, Any]) -> dict[str, Any]:
    """`vectors` is left out where it would only repeat `vector`, as the field ""."""
    data = {} if vector is None else {"vector": vector.tolist()}
    if len(vectors) <= ("" in vectors and vector is not None):
        return data
    return data | {"vectors": {name: it.tolist() if isinstance(it, np.ndarray) else it for name, it in vectors.items()}}


def vectors_from_dict(data: Mapping[str, Any]) -> tuple[Floats | None, dict[str, Any]]:
    vector = np.array(data["vector"], np.float32) if data.get("vector") else None
    if not (named := data.get("vectors")):
        return vector, {} if vector is None else {"": vector}
    return vector, {name: np.array(it, np.float32) if isinstance(it, list) else it for name, it in named.items()}


@extended
@dataclass(frozen=True, slots=True, eq=False)
class Point:
    id: Id
    vector: Floats | None  # None in a listing that did not ask for vectors
    metadata: Metadata
    vectors: dict[str, Any] = field(default_factory=dict, repr=False)  # its value in each field, by name

    def __eq__(self, other: object) -> bool:
        return self._compared() == other._compared() if isinstance(other, Point) else NotImplemented

    def _compared(self) -> tuple[object, ...]:
        return self.id, self.metadata, None if self.vector is None else self.vector.tolist()

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.id, "metadata": self.metadata} | vectors_to_dict(self.vector, self.vectors)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Point":
        vector, vectors = vectors_from_dict(data)
        return cls(data["id"], vector, data["metadata"], vectors)


@extended
@dataclass(frozen=True, slots=True)
class Listing:
    """One page of points. Pass `cursor` on to get the next; it is None on the last."""

    points: list[Point]
    cursor: str | None
    values: list[Any] | None = field(default=None, compare=False)  # with order_by, the one that placed each point

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def to_dict(self) -> dict[str, Any]:
        data = {"points": [point.to_dict() for point in self.points], "cursor": self.cursor}
        return data if self.values is None else data | {"values": self.values}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Listing":
        return cls([Point.from_dict(point) for point in data["points"]], data["cursor"], data.get("values"))


@extended
@dataclass(frozen=True, slots=True)
class Info:
    count: int
    dimension: int
    metric: Metric
    method: Method
    head: HeadKind
    rotation: RotationKind
    epsilon: float | None
    shards: int
    segments: int
    recent: int  # points that wait for a merge, and are scanned exactly until then
    deleted: int  # points that are masked, but still take room
    disk_bytes: int
    read_only: bool
    format: int
    fields: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)  # each one's options, by name

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Info":
        return cls(**{member.name: data[member.name] for member in fields(cls) if member.name in data})
