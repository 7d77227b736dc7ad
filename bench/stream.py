"""A stream of queries with mean_recall=0.99 and nothing else, against graphs that are tuned on those very queries.

One thread, k = 10, and times in the thread's CPU time. A set has 1,000 queries, so each call of a stream holds them
all, in a new random order. Nobody keeps an answer, and a call reads more memory than the CPU's caches hold. What our
effort learns from the repeats, the peers are given outright: the least setting that measures 0.99 on those queries.
"""

import argparse
import functools
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np

import nearenough as ne
from bench.harness import arguments, machine, plot_file, report, true_distances
from bench.peers import Peer
from bench.trials import Trial
from nearenough.types import Array

SETS = ["fmnist", "minilm", "minilm-ood", "sift", "words", "tokens"]
GRAPHS = ("SymphonyQG", "hnswlib")
GOAL = 0.99
CALLS = 100
LONE_QUERIES = 5000
WRITE_RATE = 2000  # points a second
WRITE_BATCH = 200

Run: TypeAlias = Callable[[Array], object]
Clock: TypeAlias = Callable[[], float]


def timed(run: Run, queries: Array, clock: Clock = time.thread_time) -> tuple[float, object]:
    """The microseconds a query, and the result."""
    start = clock()
    result = run(queries)
    return (clock() - start) / len(queries) * 1e6, result


def contenders(trial: Trial, index: ne.Index, graphs: list[Peer]) -> dict[str, Run]:
    runs = {peer.name: functools.partial(peer.search, setting=trial.tuned(peer, GOAL)) for peer in graphs}
    return {"nearenough": functools.partial(index.search_many, mean_recall=GOAL), **runs}


def call(trial: Trial, run: Run, rng: np.random.Generator, clock: Clock = time.thread_time) -> tuple[float, Array]:
    """The time a query of one call, and each query's recall."""
    order = rng.permutation(len(trial.queries))
    micros, found = timed(run, trial.queries[order], clock)
    rows = found if isinstance(found, np.ndarray) else [answer.ids for answer in found]
    return micros, trial.recalls(rows, order)


def lone_micros(search: Run, queries: Array, count: int) -> Array:
    rng = np.random.default_rng(0)
    return np.array([timed(search, queries[number, None])[0] for number in rng.integers(len(queries), size=count)])


def streamed(trial: Trial, index: ne.Index, graphs: list[Peer], calls: int, lone: int) -> dict[str, list[object]]:
    """A row for each table. The others keep no state, so they take a few turns within the stream's second half."""
    rng, runs = np.random.default_rng(0), contenders(trial, index, graphs)
    runs["recall=0.99"] = functools.partial(index.search_many, recall=GOAL)
    names = [peer.name for peer in graphs]
    turns = {"nearenough": 1, "SymphonyQG": 5, "hnswlib": 20, "recall=0.99": 20}
    times, recalls = {name: [] for name in runs}, {name: [] for name in runs}
    for number in range(calls):
        for name, run in runs.items():
            if name == "nearenough" or (number >= calls // 2 and (calls - 1 - number) % turns[name] == 0):
                micros, own = call(trial, run, rng)
                times[name].append(micros), recalls[name].append(own)
    ours = times.pop("nearenough")
    steady, [audits] = np.mean(ours[calls // 2 :]), index.recall_report()
    alone = lone_micros(lambda query: index.search(query[0], mean_recall=GOAL), trial.queries, lone)
    peer_alone = [lone_micros(runs[name], trial.queries, lone // 10).mean() for name in names]
    return {
        "speed": [steady, *(np.mean(own) / steady for own in times.values()), ours[0], np.mean(ours[:10])],
        "recall": [
            *(f"{np.mean(recalls[name]):.4f} / {np.min(recalls[name]):.1f}" for name in ("nearenough", *names)),
            f"{audits.measured:.4f}",
            f"{audits.audited / audits.queries:.2%}",
        ],
        "lone": [alone.mean(), 2 * steady + 20, *np.percentile(alone, [50, 99, 99.9]), *(peer_alone / alone.mean())],
    }


def costs(trial: Trial, graphs: list[Peer]) -> list[object]:
    size = sum(file.stat().st_size for file in trial.graph_folder.rglob("*graph_*"))
    seconds = trial.graph_seconds
    return [
        seconds,
        *(peer.build_seconds / seconds for peer in graphs),
        size / trial.base.nbytes,
        graphs[0].file_bytes / trial.base.nbytes,
    ]


def speed(args: argparse.Namespace) -> None:
    rows: dict[str, list[list[object]]] = {"speed": [], "recall": [], "lone": [], "costs": []}
    for name in args.sets or SETS:
        trial = Trial(name, args)
        graphs = [trial.peer(name) for name in args.peers]
        with trial.open_graph() as index:
            own = streamed(trial, index, graphs, args.calls, 100 if args.small else LONE_QUERIES)
        own["costs"] = costs(trial, graphs)
        for table, row in own.items():
            rows[table].append([trial.name, *row])
    versus = [f"x {name}" for name in args.peers]
    columns = ["Set", "Second half, us", *versus, "x recall=0.99", "First 1,000, us", "First 10,000, us"]
    report("A stream with mean_recall=0.99", columns, rows["speed"], args)
    columns = ["Set", "Ours", *args.peers, "Our own estimate", "Audited"]
    report("The stream's recall, mean / worst query", columns, rows["recall"], args)
    columns = ["Set", "Mean, us", "2 x batch + 20", "Median", "99%", "99.9%", *versus]
    report("The stream goes on, one query at a time", columns, rows["lone"], args)
    columns = ["Set", "Build, CPU s", *versus, "Graph's files / vectors", f"{args.peers[0]}'s"]
    report("Building the grid and the graph", columns, rows["costs"], args)


def drift(args: argparse.Namespace) -> None:
    """All are tuned, or warmed up, on queries like the points. Then the queries change."""
    like, unlike, rng = Trial("minilm", args), Trial("minilm-ood", args), np.random.default_rng(0)
    with like.open_graph() as index:
        runs, half = contenders(like, index, [like.peer(name) for name in args.peers]), max(1, args.calls // 5)
        curves = {name: [] for name in runs}
        for trial in [like] * half + [unlike] * half:
            for name, run in runs.items():
                micros, recalls = call(trial, run, rng)
                curves[name].append((micros, recalls.mean()))
    rows = [[name, *np.mean(own[:half], axis=0), *np.mean(own[half:], axis=0)] for name, own in curves.items()]
    rows = [[name, before, f"{first:.4f}", after, f"{second:.4f}"] for name, before, first, after, second in rows]
    report("When the queries drift", ["", "Like, us", "Recall", "Unlike, us", "Recall"], rows, args)
    plot(curves, len(like.queries), plot_file("drift.svg", args))


def plot(curves: dict[str, list[tuple[float, float]]], size: int, file: Path) -> None:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for name, points in curves.items():
        (micros, recalls), calls = np.transpose(points), np.arange(1, len(points) + 1)
        left.plot(calls * size, np.cumsum(recalls) / calls, label=name)
        right.plot(calls * size, micros)
    left.axhline(GOAL, color="grey", lw=0.5)
    left.set(ylabel="mean recall so far"), right.set(ylabel="µs a query", yscale="log")
    for axis in (left, right):
        axis.axvline(len(calls) // 2 * size, color="grey", ls=":")
        axis.set_xlabel("queries; unlike the points from the dotted line on")
    left.legend()
    figure.suptitle(machine(), fontsize=8)
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, metadata={"Date": None, "Creator": None})


def filters(args: argparse.Namespace) -> None:
    """Which points pass is independent of where they lie. hnswlib has the others marked as deleted, which spares it a
    call into Python for each point."""
    trial, rng, rows = Trial("minilm", args), np.random.default_rng(0), []
    whole, peer = trial.base, trial.peer("hnswlib")
    hidden = np.zeros(len(whole), np.bool_)
    for percent in (50, 10, 1):
        passing = np.arange(len(whole)) % 100 < percent
        for row in np.flatnonzero(~passing & ~hidden).tolist():
            peer.index.mark_deleted(row)
        hidden = ~passing
        trial.name, trial.truth = f"minilm-{percent}%", true_distances(whole[passing], trial.queries)
        with trial.open_graph() as index:
            runs = contenders(trial, index, [peer])
            runs["nearenough"] = functools.partial(runs["nearenough"], filter={"part": {"$lt": percent}})
            calls = [call(trial, runs["nearenough"], rng) for _ in range(max(2, args.calls // 5))]
        ours, theirs = np.mean([micros for micros, _ in calls[len(calls) // 2 :]]), call(trial, runs["hnswlib"], rng)
        rows.append(
            [
                f"{percent}%",
                ours,
                theirs[0] / ours,
                f"{np.mean([own for _, own in calls]):.4f}",
                f"{theirs[1].mean():.4f}",
            ]
        )
    report("A stream under a filter, minilm", ["Passes", "Ours, us", "x hnswlib", "Recall", "hnswlib's"], rows, args)


def writes(args: argparse.Namespace) -> None:
    """A second thread writes random points again, so the true answers stay the same. Times are by the clock."""
    trial, rng, rows = Trial("minilm", args), np.random.default_rng(0), []
    peer, seconds = trial.peer("hnswlib"), 0.5 if args.small else args.calls / 5
    with tempfile.TemporaryDirectory(dir=args.cache) as folder:
        with trial.open_graph() as saved:
            saved.save(Path(folder) / "index")
        with ne.Index.open(Path(folder) / "index") as index:
            writers = {"nearenough": index.upsert, "hnswlib": functools.partial(peer.index.add_items, num_threads=1)}
            for name, run in contenders(trial, index, [peer]).items():
                quiet = for_seconds(seconds / 2, trial, run, rng)
                with writing(writers[name], trial.base) as written:
                    busy = for_seconds(seconds, trial, run, rng)
                rows.append([name, written(), quiet[0], busy[0], f"{quiet[1]:.4f}", f"{busy[1]:.4f}"])
    columns = ["", "Points written/s", "Quiet, us", "Beside writes, us", "Recall, quiet", "Beside writes"]
    report("A stream beside writes, minilm", columns, rows, args)


def for_seconds(seconds: float, trial: Trial, run: Run, rng: np.random.Generator) -> Array:
    """The mean time a query and the mean recall of calls that go on so long."""
    calls, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end:
        micros, recalls = call(trial, run, rng, time.perf_counter)
        calls.append((micros, recalls.mean()))
    return np.mean(calls, axis=0)


@contextmanager
def writing(write: Callable[..., object], base: Array) -> Iterator[Callable[[], float]]:
    """Writes WRITE_RATE points a second, or as many as it can. Gives a function that tells how many it were."""
    stop, rng, began, ends = threading.Event(), np.random.default_rng(1), time.perf_counter(), []

    def keep_writing() -> None:
        while not stop.wait(max(0.0, began + len(ends) * WRITE_BATCH / WRITE_RATE - time.perf_counter())):
            ids = rng.choice(len(base), WRITE_BATCH, replace=False)
            write(base[ids], ids=ids)
            ends.append(time.perf_counter())

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(keep_writing)
        try:
            yield lambda: len(ends) * WRITE_BATCH / (ends[-1] - began)
        finally:
            stop.set()
        writer.result()


PARTS = {"speed": speed, "drift": drift, "filters": filters, "writes": writes}


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sets", nargs="*", help="names, or HDF5 files")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--peers", nargs="+", choices=GRAPHS, default=GRAPHS)
    parser.add_argument("--calls", type=int, default=CALLS, help="how many calls make a stream")


if __name__ == "__main__":
    given = arguments(__doc__, options)
    for part in [given.only] if given.only else PARTS:
        PARTS[part](given)
