"""How time grows with the number of points and shrinks with threads, and what a build larger than memory holds."""

import argparse
import multiprocessing
import tempfile
import time
from functools import partial

import numpy as np

import nearenough as ne
from bench.harness import arguments, in_turns, load_set, peak_memory, recall, report, synthetic, true_distances
from nearenough.threads import spread


def low_dimension(args: argparse.Namespace) -> None:
    rng, rows, sizes = np.random.default_rng(0), [], (1000, 10_000) if args.small else (100_000, 1_000_000)
    for dimension in (2, 8):
        queries = rng.random((1000, dimension), np.float32)
        built = {str(size): ne.Index.build(rng.random((size, dimension), np.float32)) for size in sizes}
        runs = {
            size: lambda index=index, queries=queries: [index.search(query, recall=0.99) for query in queries]
            for size, index in built.items()
        }
        few, many = (seconds / len(queries) * 1e6 for seconds in in_turns(runs).values())
        rows.append([dimension, few, many, many / few])
    columns = ["Dimensions", *(f"{size:,} points, us" for size in sizes), "Ratio"]
    report("Low dimension: uniform points, one query at a time", columns, rows, args)


def two_threads(args: argparse.Namespace) -> None:
    base, queries = load_set("minilm", args)
    large = synthetic(5000 if args.small else 1_000_000, args)
    index, large_index = ne.Index.build(base), ne.Index.build(large)
    works = {
        "a batch, minilm": lambda: index.search_many(queries, recall=0.99),
        f"one query at a time, {len(large):,} synthetic": lambda: [
            large_index.search(q, recall=0.99) for q in queries[:100]
        ],
        "one exact query at a time, minilm": lambda: [index.search(query, recall=1) for query in queries[:100]],
        "a build, minilm": lambda: ne.Index.build(base),
        "a graph's build, a fifth of minilm": lambda: ne.Index.build(base[: len(base) // 5], method="graph"),
        "the machine: matrix products": lambda: spread(
            lambda rows: rows @ queries.T, np.array_split(base[:40_000], 80)
        ),
        "the machine: reading memory": lambda: spread(np.max, np.array_split(large, 16)),
    }
    rows = []
    for name, work in works.items():
        cpu: dict[int, list[float]] = {1: [], 2: []}

        def run(threads: int, work=work, cpu=cpu) -> None:
            ne.set_threads(threads)
            start = time.process_time()
            work()
            cpu[threads].append(time.process_time() - start)

        one, two = in_turns({str(threads): partial(run, threads) for threads in cpu}, 5).values()
        rows.append([name, one * 1e3, two * 1e3, one / two, min(cpu[2]) / min(cpu[1])])
    ne.set_threads(1)
    report("Two threads", ["Work", "One, ms", "Two, ms", "Ratio", "CPU time, two over one"], rows, args)


def mapped(count: int, args: argparse.Namespace) -> list[object]:
    """Runs in a process of its own, so that its memory is the build's and the searches' alone."""
    ne.set_threads(1)
    base, queries = synthetic(count, args), np.array(synthetic(300, args))
    with peak_memory() as peak, tempfile.TemporaryDirectory(dir=args.cache) as folder:
        start = time.perf_counter()
        with ne.Index.build(base, path=folder) as index:
            build_seconds = time.perf_counter() - start
            runs = {
                "batch": lambda: index.search_many(queries, recall=0.99),
                "lone": lambda: [index.search(query, recall=0.99) for query in queries],
            }
            batch, lone = (seconds / len(queries) * 1e6 for seconds in in_turns(runs, 2).values())
            found = [answer.ids for answer in index.search_many(queries[:50], recall=0.99)]
    measured = recall(base, queries[:50], found, true_distances(base, queries[:50])).mean()
    return [f"{count:,}", build_seconds, peak(), batch, lone, f"{measured:.4f}"]


def larger_than_memory(args: argparse.Namespace) -> None:
    rows = []
    for count in (2000, 5000) if args.small else (100_000, 1_000_000, 5_000_000):
        synthetic(count, args), synthetic(300, args)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rows.append(pool.apply(mapped, (count, args)))
    columns = ["Points", "Build, s", "Peak memory not mapped from a file, MB", "Batch, us", "Lone, us", "Recall"]
    report("Built to disk from a mapped file, 384 dimensions, synthetic", columns, rows, args)


PARTS = {"low": low_dimension, "threads": two_threads, "mapped": larger_than_memory}

if __name__ == "__main__":
    given = arguments(__doc__, lambda parser: parser.add_argument("--only", choices=PARTS))
    for part in [given.only] if given.only else PARTS:
        PARTS[part](given)
