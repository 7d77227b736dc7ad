"""The dense kind of `Field`: one vector of a fixed dimension for each point."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np

from nearenough.columns.batch import JoinedRows
from nearenough.columns.vectors import ArrayRows, as_matrix, as_query
from nearenough.fields.base import FieldIndex
from nearenough.fields.dense import graph
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from nearenough.types import Allocate, Array, Floats, Ints, Progress, Rows


@dataclass(frozen=True, slots=True)
class DenseField:
    config: Config
    number: int = 0
    prefix: str = "space."

    @property
    def score_at_zero(self) -> float:
        return 1.0 if self.config.metric == "cosine" else 0.0

    def options(self) -> dict[str, Any]:
        return asdict(self.config)

    def column(self, values: object) -> ArrayRows:
        return ArrayRows(values, self.config.metric, self.config.dimension)

    def query(self, value: object) -> Floats:
        return as_query(value, self.config.metric, self.config.dimension)

    def queries(self, values: object) -> Floats:
        return as_matrix(values, self.config.metric, self.config.dimension, name="queries")

    def flat(self, sources: Sequence[tuple[Rows, Ints]]) -> Space:
        blocks = [column.take(rows) for column, rows in sources]
        return Space.flat(self.config, blocks[0] if len(blocks) == 1 else np.concatenate(blocks))

    def build(
        self, sources: Sequence[tuple[Rows, Ints]], allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[Space, Ints]:
        rows = JoinedRows(sources, self.config.dimension)
        return Space.build(self.config, rows, allocate=allocate, progress=progress, strict=strict)

    def open(self, arrays: Mapping[str, Array]) -> Space:
        return Space(self.config, arrays)

    def wants_graph(self, points: int) -> bool:
        return self.config.method == "graph" and graph.worthwhile(self.config, points)

    def build_graph(self, index: FieldIndex, allocate: Allocate | None, progress: Progress | None) -> dict[str, Array]:
        return cast(Space, index).build_graph(allocate, progress)
