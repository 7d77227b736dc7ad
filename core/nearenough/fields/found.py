"""What solvers hand back: plain arrays for a batch of queries, before any id is looked up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearenough.fields.dense.radii import Rounds
from nearenough.kernels.protocol import COLUMNS, HITS, LOW
from nearenough.types import Doubles, Ints

_FEW_HITS = 100


class Found(NamedTuple):
    """The hits of all queries lie end to end, each query's nearest first."""

    rows: Ints
    distances: Doubles
    ledger: Doubles  # a row for each query; kernels/protocol.py names the columns
    rounds: Rounds
    methods: Sequence[str]  # the solver that answered each query
    parts: Ints | int = 0  # which part each row, or every row, belongs to

    @classmethod
    def nothing(cls, queries: int) -> "Found":
        ledger = np.zeros((queries, COLUMNS))
        ledger[:, LOW] = np.inf
        return cls(np.empty(0, np.int64), np.empty(0), ledger, [], ["scan"] * queries)

    @property
    def counts(self) -> Ints:
        return self.ledger[:, HITS].astype(np.int64)

    @property
    def each_part(self) -> Ints:
        return np.full(len(self.rows), self.parts) if isinstance(self.parts, int) else self.parts

    def highs(self, k: int) -> Doubles:
        """Each query's k-th distance; infinite where it has fewer hits."""
        if len(self.rows) == k * len(self.ledger):
            return self.distances[k - 1 :: k].copy()
        counts, highs = self.counts, np.full(len(self.ledger), np.inf)
        highs[counts == k] = self.distances[np.cumsum(counts)[counts == k] - 1]
        return highs


def merged(results: Sequence[Found], keys: Sequence[Ints], k: int) -> Found:
    """The k nearest of searches over disjoint points, the largest first. `keys` holds the keys of each one's rows.

    A point lies in one of them only, so they need no further split of delta. The least `low` holds for all.
    """
    rounds = [asked for result in results for asked in result.rounds]
    if len(results[0].ledger) == 1 and sum(map(len, keys)) <= _FEW_HITS:
        rows, distances, ledger, parts = _merged_few(results, keys, k)
    else:
        rows, distances, ledger, parts = _merged_many(results, keys, k)
    return Found(rows, distances, ledger, rounds, results[0].methods, parts)


def _merged_many(results: Sequence[Found], keys: Sequence[Ints], k: int) -> tuple[Ints, Doubles, Doubles, Ints]:
    ledgers = np.array([result.ledger for result in results])
    lows = ledgers[:, :, LOW].min(axis=0)
    ledgers[:, :, LOW] = 0
    ledger = ledgers.sum(axis=0)  # a flag is set if its sum is not 0
    counts = ledger[:, HITS].astype(np.int64)
    ledger[:, LOW], ledger[:, HITS] = lows, np.minimum(counts, k)

    distances = np.concatenate([result.distances for result in results])
    queries = np.concatenate([np.repeat(np.arange(len(ledger)), result.counts) for result in results])
    places = np.arange(len(queries)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = np.lexsort((np.concatenate(keys), distances, queries))[places < k]
    rows = np.concatenate([result.rows for result in results])[kept]
    return rows, distances[kept], ledger, np.concatenate([result.each_part for result in results])[kept]


def _merged_few(results: Sequence[Found], keys: Sequence[Ints], k: int) -> tuple[Ints, Doubles, Doubles, Ints | int]:
    """The same for a lone query, where NumPy's cost a call would be a third of the whole search."""
    hits: list[tuple[float, int, int, int]] = []
    for result, own in zip(results, keys, strict=True):
        if len(own):
            parts = [result.parts] * len(own) if isinstance(result.parts, int) else result.parts.tolist()
            hits += zip(result.distances.tolist(), own.tolist(), parts, result.rows.tolist(), strict=True)
    hits = sorted(hits)[:k]
    columns = list(zip(*[result.ledger.tolist()[0] for result in results], strict=True))
    line = list(map(sum, columns))
    line[LOW], line[HITS] = min(columns[LOW]), len(hits)
    distances, _, owners, rows = zip(*hits, strict=True) if hits else ((), (), (0,), ())
    owner = owners[0] if len(set(owners)) == 1 else np.array(owners, np.int64)
    return np.array(rows, np.int64), np.array(distances, np.float64), np.array([line], np.float64), owner
