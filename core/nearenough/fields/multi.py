"""The multi-vector kind of `Field`, scored by MaxSim (Khattab and Zaharia, 2020).

A point's score is the sum, over the query's vectors, of the best score of any of its own. Every point is scored, so the
answer is exact, and the search is meant for the few candidates of `among`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias, cast, get_args

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.checks import choice, integer, shown
from nearenough.columns.ragged import Ragged
from nearenough.columns.strings import blocks, in_memory
from nearenough.columns.vectors import BLOCK_VALUES, as_matrix
from nearenough.errors import InputError
from nearenough.fields.base import Field, FieldIndex, refuse_unknown, shape_of
from nearenough.fields.dense.config import MAX_DIMENSION
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.types import Allocate, Array, Bytes, Column, Doubles, Floats, Ints, Progress

MultiMetric: TypeAlias = Literal["dot", "cosine", "l2", "l1", "squared_l2"]

_SCIPY_NAMES: dict[str, Literal["euclidean", "cityblock", "sqeuclidean"]] = {
    "l2": "euclidean",
    "l1": "cityblock",
    "squared_l2": "sqeuclidean",
}
_USUAL_VECTORS = 32  # of a point


class MultiVectors:
    """The multi-vector `FieldIndex`."""

    def __init__(self, metric: MultiMetric, points: Ragged) -> None:
        self.arrays = points.to_arrays()
        self._metric, self._points = metric, points
        self.longest = int(points.lengths.max())

    def __len__(self) -> int:
        return len(self._points)

    def take(self, rows: Ints) -> Ragged:
        return self._points.take(rows)

    def top(
        self, queries: Ragged, keys: Ints, mask: Bytes | None, size: int, promise: Promise, highs: Doubles | None
    ) -> Found:
        rows = np.arange(size) if mask is None else np.flatnonzero(np.unpackbits(mask, bitorder="little"))
        hits = []
        for query in queries.split("vectors"):
            scores = self._scores(query, rows)
            best = np.lexsort((keys[rows], -scores))[: promise.k]
            hits.append((rows[best], scores[best], size))
        return Found.scored(hits, "scan")

    def _scores(self, query: Floats, rows: Ints) -> Doubles:
        offsets, scores = self._points.offsets, np.zeros(len(rows))
        for block in blocks((offsets[rows + 1] - offsets[rows]) * 4 * query.shape[1], len(rows)):
            points = self._points.take(rows[block])
            vectors, step = points.arrays["vectors"].astype(np.float64), 1 + BLOCK_VALUES // points.offsets[-1]
            for start in range(0, len(query), step):
                checkpoint()
                pairs = _similarities(self._metric, query[start : start + step].astype(np.float64), vectors)
                scores[block] += np.maximum.reduceat(pairs, points.offsets[:-1], axis=1).sum(axis=0)
        return scores


def _similarities(metric: MultiMetric, query: Doubles, vectors: Doubles) -> Doubles:
    """The score of each of `vectors` for each vector of the query."""
    if metric in _SCIPY_NAMES:
        from scipy.spatial.distance import cdist

        return -cdist(query, vectors, _SCIPY_NAMES[metric])
    products = query @ vectors.T
    if metric == "cosine":
        products /= np.outer(np.linalg.norm(query, axis=1), np.linalg.norm(vectors, axis=1))
    return products


@dataclass(frozen=True, kw_only=True)
class MultiField(Field):
    kind = "multi"

    dimension: int
    metric: MultiMetric

    @classmethod
    def checked(cls, name: str, number: int, options: Mapping[str, Any]) -> Self:
        refuse_unknown(options, ["dimension", "metric"])
        dimension = integer("dimension", options.get("dimension"), most=MAX_DIMENSION)
        metric = choice("metric", options.get("metric", "dot"), get_args(MultiMetric))
        return cls(name=name, number=number, dimension=dimension, metric=metric)

    def options(self) -> dict[str, Any]:
        return {"dimension": self.dimension, "metric": self.metric}

    @property
    def width(self) -> int:
        return _USUAL_VECTORS * self.dimension

    @property
    def placeholder(self) -> Floats:
        return np.ones((1, self.dimension), np.float32)

    def column(self, values: Any) -> Ragged:
        return self._ragged(values, "point")

    def unpacked(self, values: Ragged) -> list[Floats]:
        return values.split("vectors")

    def fits(self, query: object) -> bool:
        return shape_of(query)[1:] == (self.dimension,)

    def queries(self, values: Any) -> Ragged:
        return self._ragged(values, "query")

    def flat(self, values: Ragged) -> MultiVectors:
        return MultiVectors(self.metric, values)

    def build(
        self, column: Column, allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[MultiVectors, Ints]:
        return self.flat(Ragged.copy_of(column, allocate or in_memory)), np.arange(len(column))

    def open(self, arrays: Mapping[str, Array]) -> MultiVectors:
        points, vectors = Ragged.from_arrays(arrays, "vectors"), arrays["vectors"]
        if vectors.dtype != np.float32 or vectors.shape[1:] != (self.dimension,) or not points.lengths.all():
            raise ValueError("the vectors of a multi-vector field do not fit it")
        return self.flat(points)

    def widest(self, index: FieldIndex) -> int:
        return cast(MultiVectors, index).longest * self.dimension

    def _ragged(self, values: Any, each: str) -> Ragged:
        if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"give a list with a matrix for each {each}; got {shown(values)}")
        matrices = [np.empty((0, self.dimension), np.float32)]
        metric = "l2" if self.metric == "squared_l2" else self.metric
        for number, value in enumerate(values):
            matrices.append(as_matrix(value, metric, self.dimension, name=f"{each} {number}"))
            if not len(matrices[-1]):
                raise InputError(f"{each} {number} is an empty multi-vector: it needs at least one vector")
        return Ragged.cut([len(matrix) for matrix in matrices[1:]], vectors=np.concatenate(matrices))
