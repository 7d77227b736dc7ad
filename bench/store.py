"""The store: durable upserts, filters, churn, queries during writes, and growth from 100,000 to 1,000,000 points."""

import argparse
import multiprocessing
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import hnswlib
import numpy as np

import nearenough as ne
from bench.harness import arguments, in_turns, load_set, recall, report, synthetic, true_distances
from nearenough.types import Array, Filter, Id

RECALL = 0.99
BATCH = 1000
WRITE_RATE = 2000  # points a second


@contextmanager
def folder(args: argparse.Namespace) -> Iterator[Path]:
    """On the cache's disk, since the system's temporary folder may be memory, where fsync is free."""
    with tempfile.TemporaryDirectory(dir=args.cache) as name:
        yield Path(name)


def ask(index: ne.Index, queries: Array, filters: list[Filter] | None = None) -> list[list[Id]]:
    return [index.search(query, recall=RECALL, filter=filters and filters[n]).ids for n, query in enumerate(queries)]


def measured_recall(index: ne.Index, vectors: Array, queries: Array) -> float:
    """`vectors` are the index's points, by id."""
    return float(recall(vectors, queries, ask(index, queries), true_distances(vectors, queries)).mean())


def upserts(base: Array, queries: Array, args: argparse.Namespace) -> None:
    starts = range(0, len(base), BATCH)
    with folder(args) as path, ne.Index.create(base.shape[1], path=path) as index:
        began, work = time.perf_counter(), time.process_time()
        for start in starts:
            index.upsert(base[start : start + BATCH], ids=np.arange(start, min(start + BATCH, len(base))))
        index.wait_for_merges()
        ours, work = time.perf_counter() - began, time.process_time() - work
        segments, found = index.info().segments, measured_recall(index, base, queries)

    peer = hnswlib.Index("l2", base.shape[1])
    peer.init_index(len(base), M=16, ef_construction=200)
    began, peer_work = time.perf_counter(), time.process_time()
    for start in starts:
        peer.add_items(base[start : start + BATCH], num_threads=1)
    theirs, peer_work = time.perf_counter() - began, time.process_time() - peer_work
    rows = [
        ["nearenough, durable, merges included", len(base) / ours, theirs / ours, work, segments, f"{found:.4f}"],
        ["hnswlib (M 16, efConstruction 200), in memory", len(base) / theirs, 1.0, peer_work, "", ""],
    ]
    columns = ["", "points/s", "times hnswlib's (target 3)", "CPU seconds, all threads", "segments", "recall"]
    report(f"Upserts in batches of {BATCH}", columns, rows, args)


def filters(base: Array, queries: Array, args: argparse.Namespace) -> None:
    """`rank` is a random permutation. `topic` is the nearest of 100 points, so a topic is a neighbourhood."""
    rng = np.random.default_rng(0)
    rank, centres = rng.permutation(len(base)), base[rng.choice(len(base), 100, replace=False)]
    topics, own = ((centres**2).sum(axis=1) - 2 * vectors @ centres.T for vectors in (base, queries))
    topic, near = topics.argmin(axis=1), own.argsort(axis=1)[:, :5]
    index = ne.Index.build(base, metadata=[{"rank": r, "topic": t} for r, t in zip(rank, topic, strict=True)])
    began = time.perf_counter()
    index.count(filter={"rank": 0, "topic": 0})
    rows: list[list[object]] = [
        ["the first filter, which makes two columns", "", "", 1e6 * (time.perf_counter() - began), ""]
    ]
    for fraction in (0.5, 0.01, 0.0001):
        below = max(1, round(fraction * len(base)))
        for away in (False, True):
            each = [{"rank": {"$lt": below}} | ({"topic": {"$nin": row.tolist()}} if away else {}) for row in near]
            recalls, passed = [], []
            for query, avoided, ids in zip(queries, near, ask(index, queries, each), strict=True):
                allowed = np.flatnonzero((rank < below) & ~(away & np.isin(topic, avoided)))
                assert len(ids) == min(10, len(allowed))
                assert np.isin(ids, allowed).all()
                passed.append(len(allowed))
                if ids:
                    true = true_distances(base[allowed], query[None], len(ids))
                    recalls.append(recall(base, query[None], [ids], true)[0])
            seconds = in_turns({"with": partial(ask, index, queries, each), "without": partial(ask, index, queries)})
            name = f"{fraction:.2%}" + (", less the query's 5 nearest topics: a filter for each query" if away else "")
            time_ratio = seconds["with"] / seconds["without"]
            rows.append(
                [
                    name,
                    round(np.mean(passed)),
                    f"{np.mean(recalls):.4f}",
                    1e6 * seconds["with"] / len(queries),
                    time_ratio,
                ]
            )
    report("Filters", ["filter passes", "points", "recall", "us a query", "times unfiltered (target 1.5)"], rows, args)


def churn(base: Array, queries: Array, args: argparse.Namespace) -> None:
    """Half the ids trade their vectors, so each of them is written again and the set stays the same."""
    rng = np.random.default_rng(1)
    changed = rng.choice(len(base), len(base) // 2, replace=False)
    arriving, now = base[rng.permutation(changed)], base.copy()
    with folder(args) as path, ne.Index.build(base, path=path / "a") as index:
        recalls = []
        for number, start in enumerate(range(0, len(changed), BATCH)):
            now[changed[start : start + BATCH]] = arriving[start : start + BATCH]
            index.upsert(arriving[start : start + BATCH], ids=changed[start : start + BATCH])
            if number % 10 == 0:
                recalls.append(measured_recall(index, now, queries))
        index.wait_for_merges()
        rows = []
        with ne.Index.build(now, path=path / "b") as fresh:
            for stage in ("half replaced", "then compacted"):
                seconds = in_turns({"ours": partial(ask, index, queries), "fresh": partial(ask, fresh, queries)})
                worst = min([*recalls, measured_recall(index, now, queries)])
                disk = [sum(file.stat().st_size for file in (path / name).rglob("*")) for name in "ab"]
                rows.append(
                    [
                        stage,
                        index.info().segments,
                        f"{worst:.4f}",
                        seconds["ours"] / seconds["fresh"],
                        disk[0] / disk[1],
                    ]
                )
                index.compact()
                recalls = []
    columns = ["", "segments", "least recall on the way", "query time / fresh", "disk / fresh"]
    report("Replacing half the points (target 1.2 once compacted)", columns, rows, args)


def latencies(index: ne.Index, queries: Array, seconds: float) -> Array:
    times, end = [], time.perf_counter() + seconds
    while (began := time.perf_counter()) < end:
        index.search(queries[len(times) % len(queries)], recall=RECALL)
        times.append(time.perf_counter() - began)
    return 1e6 * np.array(times)


def during_writes(base: Array, queries: Array, args: argparse.Namespace) -> None:
    """A second thread overwrites points, so that the index keeps its size."""
    seconds, rows = 0.5 if args.small else 15.0, []

    def write(index: ne.Index, size: int, stop: threading.Event, written: list[int]) -> None:
        rng, began = np.random.default_rng(2), time.perf_counter()
        while not stop.wait(max(0.0, began + sum(written) / WRITE_RATE - time.perf_counter())):
            ids = rng.integers(len(base), size=size)
            written.append(index.upsert(base[ids], ids=ids))

    for size in (1000, 100):
        with folder(args) as path, ne.Index.build(base, path=path) as index:
            quiet, stop, written = latencies(index, queries, seconds / 5), threading.Event(), list[int]()
            writer = threading.Thread(target=write, args=(index, size, stop, written))
            writer.start()
            busy = latencies(index, queries, seconds)
            stop.set()
            writer.join()
        medians = float(np.median(quiet)), float(np.median(busy))
        rows.append([size, sum(written) / seconds, *medians, medians[1] / medians[0], float(np.quantile(busy, 0.99))])
    columns = ["batch", "points/s written", "quiet median, us", "median, us", "ratio (target 2)", "99th percentile, us"]
    report("Queries during writes", columns, rows, args)


def kilobytes(field: str, text: str) -> int:
    found = re.search(rf"{field}:\s+(\d+)", text)
    assert found
    return int(found[1])


def build_and_open(file: str, path: Path) -> list[float]:
    """Runs in a new process, so that its memory is the build's alone. Linux only."""

    def anonymous() -> int:
        return kilobytes("RssAnon", Path("/proc/self/status").read_text())

    def watch() -> None:
        while not done.wait(0.01):
            samples.append(anonymous())

    ne.set_threads(1)
    vectors = np.load(file, mmap_mode="r")
    ne.Index.build(vectors[:200])  # so that imports are not counted
    samples, done = [anonymous()], threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    began = time.perf_counter()
    ne.Index.build(vectors, path=path).close()
    building = time.perf_counter() - began
    done.set()
    began = time.perf_counter()
    with ne.Index.open(path):
        opening = time.perf_counter() - began
        touched = kilobytes("Rss", Path("/proc/self/smaps").read_text().split("space.vectors.npy")[1])
    return [building, max(1, max(samples) - samples[0]) / 1024, 1e3 * opening, touched / 1024]


def growth(args: argparse.Namespace) -> None:
    counts, results = (1000, 10_000) if args.small else (100_000, 1_000_000), []
    for count in counts:
        with folder(args) as path, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results.append(pool.submit(build_and_open, synthetic(count, args).filename, path).result())
    rows: list[list[object]] = [[f"{count:,}", *result] for count, result in zip(counts, results, strict=True)]
    rows.append(["ratio (target 12)", results[1][0] / results[0][0], results[1][1] / results[0][1], "", ""])
    columns = ["points (synthetic)", "build, s", "peak anonymous memory, MB", "open, ms", "vectors read by opening, MB"]
    report("Growth of a stored build", columns, rows, args)


def main() -> None:
    on_minilm = {"upserts": upserts, "filters": filters, "churn": churn, "writes": during_writes}
    names = [*on_minilm, "growth"]
    args = arguments(__doc__, lambda parser: parser.add_argument("--only", nargs="+", choices=names, default=names))
    base, queries = load_set("minilm", args)
    for name in args.only:
        if name == "growth":
            growth(args)
        else:
            on_minilm[name](base, queries[:200], args)


if __name__ == "__main__":
    main()
