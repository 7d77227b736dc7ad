"""Checks our answers against a public key: BIGANN 10k, by Jégou, Tavenard, Douze and Amsaleg.

FOLDER holds bigann10k_base.bvecs (10,000 SIFT descriptors), bigann10k_query.bvecs (100 queries) and
bigann10k_groundtruth.ivecs (the 100 nearest rows of each). A hit that ties with the key's k-th counts as right.
The exit status is 1 if a distance is wrong, or if exact search differs from the key.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import nearenough as ne
from bench.harness import arguments, report
from nearenough.types import Array

# Each search's options, and the epsilon that they stand for.
SEARCHES: dict[str, tuple[dict[str, Any], float]] = {
    "exact": ({"epsilon": 0, "delta": 0}, 0),
    "default": ({}, 0.02),
    "recall=0.99": ({"recall": 0.99}, 0),
}


class Marks(NamedTuple):
    """One entry a query."""

    recall: Array
    ratio: Array  # the largest, over the ranks, of our distance to the key's
    true_distances: Array  # whether the reported distances are those of the reported rows


def read_rows(file: Path, dtype: str) -> Array:
    """Each row is an int32 length and that many values. The library's own reader stays out of its examination."""
    length = int(np.fromfile(file, "<i4", count=1)[0])
    return np.fromfile(file, [("length", "<i4"), ("values", dtype, (length,))])["values"]


def mark(answers: Sequence[ne.Answer], base: Array, queries: Array, key: Array) -> Marks:
    """`key` is [query, k]. The squared distances are whole numbers, so ties are exact."""

    def squares(rows: Array) -> Array:
        found: Array = ((base[rows].astype(np.int64) - queries[:, None]) ** 2).sum(axis=2)
        return found

    rows = np.array([answer.ids for answer in answers])
    ours, theirs = squares(rows), squares(key)
    right = [len(set(own[near])) for own, near in zip(rows, ours <= theirs[:, -1:], strict=True)]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(ours == theirs, 1, np.sqrt(ours / theirs))
    agree = np.isclose([answer.distances for answer in answers], np.sqrt(ours), rtol=1e-9, atol=0)
    return Marks(np.array(right) / key.shape[1], ratios.max(axis=1), agree.all(axis=1))


def main() -> None:
    args = arguments(__doc__, lambda parser: parser.add_argument("folder", type=Path, metavar="FOLDER"))
    base, queries = (read_rows(args.folder / f"bigann10k_{part}.bvecs", "u1") for part in ("base", "query"))
    key = read_rows(args.folder / "bigann10k_groundtruth.ivecs", "<i4")
    indexes = [ne.Index.build(base, seed=seed) for seed in range(1 if args.small else 10)]
    table, failed = [], False
    for name, (options, epsilon) in SEARCHES.items():
        for k in (1, 10, key.shape[1]):
            runs = [mark(index.search_many(queries, k=k, **options), base, queries, key[:, :k]) for index in indexes]
            marks = Marks(*map(np.concatenate, zip(*runs, strict=True)))
            figures = (f"{marks.recall.mean():.5f}", f"{marks.recall.min():.2f}", f"{marks.ratio.max():.4f}")
            table.append([name, k, *figures, f"{np.sum(marks.ratio > 1 + epsilon)} of {len(marks.ratio):,}"])
            failed |= not marks.true_distances.all() or (name == "exact" and bool(np.any(marks.ratio != 1)))
    columns = ["Search", "k", "Recall", "Worst query's recall", "Worst distance ratio", "Answers beyond 1 + epsilon"]
    report("BIGANN 10k answer key", columns, table, args)
    if failed:
        sys.exit("a reported distance is wrong, or exact search differs from the key")


if __name__ == "__main__":
    main()
