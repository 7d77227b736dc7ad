"""nearenough as an algorithm of ann-benchmarks. The one query argument is `recall`, or with a graph `mean_recall`."""

from collections.abc import Sequence

import numpy as np

import nearenough as ne
from nearenough.types import Array

from ..base.module import BaseANN

METRICS = {"euclidean": "l2", "angular": "cosine", "hamming": "hamming"}
PROMISES = {"grid": "recall", "graph": "mean_recall"}


class NearEnough(BaseANN):
    def __init__(self, metric: str, method: str) -> None:
        if metric not in METRICS:
            raise ValueError(f"the metric must be one of {', '.join(METRICS)}; got {metric!r}")
        self._metric, self._method = METRICS[metric], method
        self._index: ne.Index | None = None
        self.set_query_arguments(0.99)

    def fit(self, vectors: Array) -> None:
        # Some angular sets hold zero vectors. They have no direction, so they are nobody's neighbours.
        if self._metric == "cosine" and not vectors.any(axis=1).all():
            rows = np.flatnonzero(vectors.any(axis=1))
            self._index = ne.Index.build(vectors[rows], ids=rows, metric=self._metric, method=self._method)
        else:
            self._index = ne.Index.build(vectors, metric=self._metric, method=self._method)

    def set_query_arguments(self, recall: float) -> None:
        self._promise = {PROMISES[self._method]: recall}
        self.name = f"nearenough({self._method}, {PROMISES[self._method]}={recall})"

    def query(self, query: Array, k: int) -> Sequence[int | str]:
        assert self._index is not None
        if self._metric == "cosine" and not query.any():
            return []
        return self._index.search(query, k=k, **self._promise).ids

    def batch_query(self, queries: Array, k: int) -> None:
        assert self._index is not None
        self._asked = queries.any(axis=1) | (self._metric != "cosine")
        self._answers = self._index.search_many(queries[self._asked], k=k, **self._promise)

    def get_batch_results(self) -> list[Sequence[int | str]]:
        answers = iter(self._answers)
        return [next(answers).ids if asked else [] for asked in self._asked]

    def done(self) -> None:
        if self._index is not None:
            self._index.close()
