"""The dense kind of `Field`: one vector of a fixed dimension for each point."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self, cast

import numpy as np

from nearenough.columns.vectors import ArrayRows, as_matrix, as_query
from nearenough.declarations import declared
from nearenough.fields.base import Field, FieldIndex, refuse_unknown, shape_of
from nearenough.fields.dense import graph
from nearenough.fields.dense.config import Config, DenseOptions
from nearenough.fields.dense.space import Space
from nearenough.types import Allocate, Array, Column, Floats, Ints, Progress


@dataclass(frozen=True, kw_only=True)
class DenseField(Field):
    kind = "dense"
    has_distance = True

    config: Config

    @classmethod
    def checked(cls, name: str, number: int, options: Mapping[str, Any]) -> Self:
        refuse_unknown(options, ["dimension", *declared(DenseOptions)])
        return cls(name=name, number=number, config=Config.checked(**{"dimension": None, **options}))

    def options(self) -> dict[str, Any]:
        return asdict(self.config)

    def describe(self) -> dict[str, Any]:
        return {name: value for name, value in super().describe().items() if name != "seed"}

    @property
    def prefix(self) -> str:
        return f"space{self.number or ''}."

    @property
    def width(self) -> int:
        return self.config.dimension

    @property
    def score_at_zero(self) -> float:
        return 1.0 if self.config.metric == "cosine" else 0.0

    @property
    def placeholder(self) -> Floats:
        return np.ones(self.config.dimension, np.float32)

    def column(self, values: object) -> ArrayRows:
        return ArrayRows(values, self.config.metric, self.config.dimension)

    def inspect(self, values: Floats) -> None:
        self.column(values)

    def fits(self, query: object) -> bool:
        return shape_of(query) in ((self.config.dimension,), (1, self.config.dimension))

    def query(self, value: object) -> Floats:
        return as_query(value, self.config.metric, self.config.dimension)

    def queries(self, values: object) -> Floats:
        return as_matrix(values, self.config.metric, self.config.dimension, name="queries")

    def flat(self, values: Floats) -> Space:
        return Space.flat(self.config, values)

    def build(
        self, column: Column, allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[Space, Ints]:
        return Space.build(self.config, column, allocate=allocate, progress=progress, strict=strict)

    def open(self, arrays: Mapping[str, Array]) -> Space:
        return Space(self.config, arrays)

    def wants_graph(self, points: int) -> bool:
        """Whether an index of so many points should get `build_graph`."""
        return self.config.method == "graph" and graph.worthwhile(self.config, points)

    def build_graph(self, index: FieldIndex, allocate: Allocate | None, progress: Progress | None) -> dict[str, Array]:
        """More arrays, which only make searches faster. They take long, so they are added to a finished segment."""
        return cast(Space, index).build_graph(allocate, progress)
