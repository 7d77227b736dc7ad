"""What solvers hand back: plain arrays for a batch of queries, before any id is looked up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearenough.kernels.protocol import COLUMNS, DISTANCES, HITS, LOW
from nearenough.types import Doubles, Ints, Rounds

_FEW_HITS = 100  # up to this many, plain Python merges faster than NumPy


class Found(NamedTuple):
    """The hits of all queries lie end to end, each query's nearest first."""

    rows: Ints
    distances: Doubles
    counters: Doubles  # a row for each query; kernels/protocol.py names the columns
    rounds: Rounds
    methods: Sequence[str]  # the solver that answered each query
    owners: Ints | int = 0  # which leaf each row, or every row, belongs to

    @classmethod
    def nothing(cls, queries: int) -> "Found":
        counters = np.zeros((queries, COLUMNS))
        counters[:, LOW] = np.inf
        return cls(np.empty(0, np.int64), np.empty(0), counters, [], ["scan"] * queries)

    @classmethod
    def scored(cls, hits: Sequence[tuple[Ints, Doubles, int]], method: str) -> "Found":
        """Of an exact search by score: each query's rows and scores, best first, and how many points were scored."""
        counters = np.zeros((len(hits), COLUMNS))
        for number, (rows, _, measured) in enumerate(hits):
            counters[number, HITS], counters[number, LOW], counters[number, DISTANCES] = len(rows), np.inf, measured
        if len(hits) == 1:
            rows, scores, _ = hits[0]
        else:
            rows = np.concatenate([np.empty(0, np.int64), *(hit[0] for hit in hits)])
            scores = np.concatenate([np.empty(0), *(hit[1] for hit in hits)])
        return cls(rows, -scores, counters, [], [method] * len(hits))

    @property
    def counts(self) -> Ints:
        return self.counters[:, HITS].astype(np.int64)

    @property
    def each_owner(self) -> Ints:
        return np.full(len(self.rows), self.owners) if isinstance(self.owners, int) else self.owners

    def highs(self, k: int) -> Doubles:
        """Each query's k-th distance; infinite where it has fewer hits."""
        if len(self.rows) == k * len(self.counters):
            return self.distances[k - 1 :: k].copy()
        counts, highs = self.counts, np.full(len(self.counters), np.inf)
        highs[counts == k] = self.distances[np.cumsum(counts)[counts == k] - 1]
        return highs


def merged(results: Sequence[Found], keys: Sequence[Ints], k: int) -> Found:
    """The k nearest of searches over disjoint points, the largest first. `keys` holds the keys of each one's rows.

    A point lies in one of them only, so they need no further split of delta. The least `low` holds for all.
    """
    rounds = [asked for result in results for asked in result.rounds]
    if len(results[0].counters) == 1 and sum(map(len, keys)) <= _FEW_HITS:
        rows, distances, counters, owners = _merged_few(results, keys, k)
    else:
        rows, distances, counters, owners = _merged_many(results, keys, k)
    return Found(rows, distances, counters, rounds, results[0].methods, owners)


def _merged_many(results: Sequence[Found], keys: Sequence[Ints], k: int) -> tuple[Ints, Doubles, Doubles, Ints]:
    stacked = np.array([result.counters for result in results])
    lows = stacked[:, :, LOW].min(axis=0)
    stacked[:, :, LOW] = 0
    counters = stacked.sum(axis=0)  # a flag is set if its sum is not 0
    counts = counters[:, HITS].astype(np.int64)
    counters[:, LOW], counters[:, HITS] = lows, np.minimum(counts, k)

    distances = np.concatenate([result.distances for result in results])
    queries = np.concatenate([np.repeat(np.arange(len(counters)), result.counts) for result in results])
    places = np.arange(len(queries)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = np.lexsort((np.concatenate(keys), distances, queries))[places < k]
    rows = np.concatenate([result.rows for result in results])[kept]
    return rows, distances[kept], counters, np.concatenate([result.each_owner for result in results])[kept]


def _merged_few(results: Sequence[Found], keys: Sequence[Ints], k: int) -> tuple[Ints, Doubles, Doubles, Ints | int]:
    """The same for a lone query, where NumPy's cost a call would be a third of the whole search."""
    hits: list[tuple[float, int, int, int]] = []
    for result, own in zip(results, keys, strict=True):
        if len(own):
            owners = [result.owners] * len(own) if isinstance(result.owners, int) else result.owners.tolist()
            hits += zip(result.distances.tolist(), own.tolist(), owners, result.rows.tolist(), strict=True)
    hits = sorted(hits)[:k]
    columns = list(zip(*[result.counters.tolist()[0] for result in results], strict=True))
    line = list(map(sum, columns))
    line[LOW], line[HITS] = min(columns[LOW]), len(hits)
    distances, _, numbers, rows = zip(*hits, strict=True) if hits else ((), (), (0,), ())
    owner = numbers[0] if len(set(numbers)) == 1 else np.array(numbers, np.int64)
    return np.array(rows, np.int64), np.array(distances, np.float64), np.array([line], np.float64), owner
