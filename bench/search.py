"""Searches against tuned peers: one thread, k = 10. Ours is always called with recall=0.99 and nothing else.

Each peer gets the smallest setting at which its measured recall reaches the goal, or its largest if none does.
"""

import argparse
import functools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import nearenough as ne
from bench import peers
from bench.harness import arguments, in_turns, machine, plot_file, report
from bench.trials import Trial

SETS = ["minilm", "minilm-ood", "words", "fmnist", "sift"]
GOALS = (0.99, 0.999)
OURS = {
    **{f"recall={wanted}": {"recall": wanted} for wanted in (0.5, 0.8, 0.9, 0.99, 0.999)},
    **{f"epsilon={epsilon}": {"epsilon": epsilon} for epsilon in (0.02, 0.05, 0.1, 0.2)},
}


class Contest(Trial):
    """A set with our grid and all the peers over it."""

    def __init__(self, name: str, args: argparse.Namespace) -> None:
        super().__init__(name, args)
        start = time.thread_time()  # as for the peers, whose builds may have shared the machine
        self.index = ne.Index.build(self.base)
        self.build_seconds = time.thread_time() - start
        self.peers = {name: self.peer(name) for name in peers.RECIPES}
        self.settings = {(name, goal): self.tuned(peer, goal) for name, peer in self.peers.items() for goal in GOALS}

    def ours(self, **options: float) -> list[list[int]]:
        return [answer.ids for answer in self.index.search_many(self.queries, **options)]

    def runs(self) -> dict[str, Callable[[], object]]:
        runs = {label: functools.partial(self.ours, **options) for label, options in OURS.items()}
        for (name, goal), setting in self.settings.items():
            runs[f"{name} {goal}"] = functools.partial(self.peers[name].search, self.queries, setting)
        return runs


def batches(trial: Contest, rounds: int) -> dict[str, tuple[float, float, float]]:
    """For each run: microseconds a query, mean recall, and the worst query's recall."""
    runs = trial.runs()
    recalls = {label: trial.recalls(run()) for label, run in runs.items()}
    seconds = in_turns({label: run for label, run in runs.items() if not label.endswith(" 0.999")}, rounds)
    seconds |= in_turns({label: run for label, run in runs.items() if label.endswith(" 0.999")}, 2)
    return {label: (seconds[label] / len(trial.queries) * 1e6, own.mean(), own.min()) for label, own in recalls.items()}


def singles(trial: Contest, rounds: int) -> list[object]:
    """One query at a time from Python, and exact search."""
    index, flat, some, few = trial.index, peers.flat(trial.base), trial.queries[:300], trial.queries[:30]
    graph, ef = trial.peers["hnswlib"], trial.settings["hnswlib", 0.999]
    runs = {
        "batch": (trial.queries, lambda: index.search_many(trial.queries, recall=0.99)),
        "single": (some, lambda: [index.search(query, recall=0.99) for query in some]),
        "hnswlib": (some, lambda: [graph.search(query, ef) for query in some]),
        "exact": (few, lambda: [index.search(query, epsilon=0, delta=0) for query in few]),
        "flat": (few, lambda: [flat.search(query[None], 10) for query in few]),
        "exact batch": (trial.queries, lambda: index.search_many(trial.queries, epsilon=0, delta=0)),
        "flat batch": (trial.queries, lambda: flat.search(trial.queries, 10)),  # enough for Faiss to use BLAS
    }
    seconds = in_turns({label: run for label, (_, run) in runs.items()}, rounds)
    us = {label: seconds[label] / len(queries) * 1e6 for label, (queries, _) in runs.items()}
    return [
        *(trial.name, us["single"], 2 * us["batch"] + 60, us["hnswlib"] / us["single"], us["flat"] / us["single"]),
        *(us["exact"], us["flat"] / us["exact"], us["exact batch"], us["flat batch"] / us["exact batch"]),
    ]


def costs(trial: Contest) -> list[object]:
    """Build time, size, and how fast a lone query reads the sketches of the first stage."""
    folder = trial.cache / f"saved-{time.time_ns()}"
    trial.index.save(folder)
    sizes = {file: file.stat().st_size for file in folder.rglob("*") if file.is_file()}
    first_stage = sum(size for file, size in sizes.items() if "first_" in file.name)
    for path in sorted(folder.rglob("*"), reverse=True):
        path.unlink() if path.is_file() else path.rmdir()
    folder.rmdir()
    some, memory = trial.queries[:200], np.ones(1 << 26, np.int64)
    read = (
        first_stage
        / len(trial.base)
        * sum(answer.stats.sketched for answer in trial.index.search_many(some, recall=0.99))
    )
    seconds = in_turns(
        {"scan": lambda: [trial.index.search(query, recall=0.99) for query in some], "memory": memory.max}, 3
    )
    bandwidth, graph = memory.nbytes / seconds["memory"], trial.peers["hnswlib"]
    return [
        *(
            trial.name,
            trial.build_seconds,
            *(peer.build_seconds / trial.build_seconds for peer in trial.peers.values()),
        ),
        *(sum(sizes.values()) / trial.base.nbytes - 1, sum(sizes.values()) / 1e6, graph.file_bytes / 1e6),
        f"{read / seconds['scan'] / bandwidth:.0%} of {bandwidth / 1e9:.0f} GB/s",
    ]


def plot(results: dict[str, dict[str, tuple[float, float, float]]], file: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(results), figsize=(3.2 * len(results), 3.8), squeeze=False, layout="constrained")
    for axis, (name, runs) in zip(axes[0], results.items(), strict=True):
        for series in ("recall=", "epsilon=", *peers.RECIPES):
            points = [
                (max(1 - mean, 1e-4), 1e6 / us) for label, (us, mean, _) in runs.items() if label.startswith(series)
            ]
            axis.plot(
                *zip(*points, strict=True), "o-", ms=4, label=f"nearenough, {series}..." if "=" in series else series
            )
        axis.set(title=name, xscale="log", yscale="log", xlabel="measured recall")
        axis.set_xticks([0.1, 0.01, 0.001, 1e-4], ["0.9", "0.99", "0.999", "0.9999+"])
        axis.invert_xaxis()
    axes[0][0].set_ylabel("queries/s")
    figure.legend(*axes[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(machine(), fontsize=9)
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, metadata={"Date": None, "Creator": None})


def main() -> None:
    args = arguments(__doc__, lambda parser: parser.add_argument("sets", nargs="*", help="names, or HDF5 files"))
    results, single_rows, cost_rows = {}, [], []
    for name in args.sets or SETS:
        trial = Contest(name, args)
        results[trial.name] = batches(trial, rounds=5)
        single_rows.append(singles(trial, rounds=3))
        cost_rows.append(costs(trial))

    def ratios(runs: dict[str, tuple[float, float, float]], name: str) -> str:
        own = [(runs[f"{name} {goal}"], goal) for goal in GOALS]
        return " / ".join(f"{us / runs['recall=0.99'][0]:.2f}{'*' * int(mean < goal)}" for (us, mean, _), goal in own)

    rows = [
        [name, runs["recall=0.99"][0], *(ratios(runs, peer) for peer in peers.RECIPES)]
        for name, runs in results.items()
    ]
    report(
        "Times as fast as each peer at 0.99 / 0.999 (*: not reached)", ["Set", "Ours, us", *peers.RECIPES], rows, args
    )
    labels = ["recall=0.99", "epsilon=0.02", *(f"{name} 0.99" for name in peers.RECIPES)]
    rows = [
        [name, *(f"{runs[label][1]:.4f} / {runs[label][2]:.1f}" for label in labels)] for name, runs in results.items()
    ]
    report("Recall, mean / worst query", ["Set", *labels], rows, args)
    columns = [
        "Set",
        "Lone, us",
        "2 x batch + 60",
        "x hnswlib 0.999",
        "x flat",
        "Exact, us",
        "x flat",
        "Exact batch, us",
        "x flat",
    ]
    report("One query at a time, and exact search", columns, single_rows, args)
    columns = ["Set", "Build, s", *(f"x {name}" for name in peers.RECIPES), "Other files / vectors", "MB", "hnswlib MB"]
    report("Build and size", [*columns, "Lone scan / memory bandwidth"], cost_rows, args)
    if not args.sets:
        plot(results, plot_file("recall.svg", args))


if __name__ == "__main__":
    main()
