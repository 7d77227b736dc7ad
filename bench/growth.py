"""How the time of a stream with mean_recall=0.99 grows with the number of points, which are drawn from a mixture.

Each index is built to disk from a mapped file, on all threads and in a process of its own, and is kept in the cache.
"""

import argparse
import json
import multiprocessing
import shutil
import time
from pathlib import Path

import numpy as np

import nearenough as ne
from bench.harness import arguments, peak_memory, recall, report, synthetic, true_distances
from bench.stream import CALLS, GOAL, timed

QUERIES, CHECKED = 1000, 100  # in a call; and of those, how many are compared with brute force


def build(count: int, folder: Path, args: argparse.Namespace) -> None:
    base = synthetic(count, args)
    shutil.rmtree(folder, ignore_errors=True)
    with peak_memory() as peak:
        start = time.process_time()
        ne.Index.build(base, path=folder, method="graph").close()
        costs = [time.process_time() - start, peak()]
    truth = true_distances(base, synthetic(QUERIES, args)[:CHECKED])
    folder.with_suffix(".json").write_text(json.dumps({"costs": costs, "truth": truth.tolist()}))


def measured(count: int, args: argparse.Namespace) -> list[object]:
    base, queries = synthetic(count, args), np.array(synthetic(QUERIES, args))
    folder = args.cache / "ours" / f"synthetic-{count}"
    if not folder.with_suffix(".json").exists():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(build, (count, folder, args))
    note, rng = json.loads(folder.with_suffix(".json").read_text()), np.random.default_rng(0)
    times, recalls = [], []
    with ne.Index.open(folder, read_only=True) as index:
        promised, _ = timed(lambda batch: index.search_many(batch, recall=GOAL), queries)
        for _ in range(args.calls):
            order = rng.permutation(QUERIES)
            micros, answers = timed(lambda batch: index.search_many(batch, mean_recall=GOAL), queries[order])
            found = [answers[at].ids for at in np.argsort(order)[:CHECKED]]
            times.append(micros), recalls.append(recall(base, queries[:CHECKED], found, np.array(note["truth"])))
    return [f"{count:,}", *note["costs"], np.mean(times[args.calls // 2 :]), f"{np.mean(recalls):.4f}", promised]


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("counts", nargs="*", type=int, default=[100_000, 1_000_000, 5_000_000])
    parser.add_argument("--calls", type=int, default=CALLS, help="how many calls make a stream")


if __name__ == "__main__":
    given = arguments(__doc__, options)
    rows = [measured(count, given) for count in ([2000] if given.small else given.counts)]
    columns = ["Points", "Build, CPU s", "Peak MB not mapped", "Second half, us", "Recall", "recall=0.99, us"]
    report("A stream on ever more synthetic points", columns, rows, given)
