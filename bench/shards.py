"""Two shards on two cores against one on one, the price of a call, and what follows for very large sets.

Ray runs in a network namespace that has only loopback, which this script enters by itself. That needs Linux with
`unshare` and `ip`, and root or user namespaces.
"""

import argparse
import math
import os
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nearenough as ne
from bench.harness import arguments, in_turns, recall, report, synthetic, true_distances
from nearenough.cluster import Cluster
from nearenough.types import Array

RECALL = 0.99
MANY = 8  # actors, for the price of one more call

CORES, MEMORY, USABLE = 32, 128e9, 0.75  # the machine of the estimate, and the fraction of its memory for the index
NETWORK_SECONDS = 0.0005  # a round trip in a data centre, which loopback does not show


class PointCost(NamedTuple):
    """For each point. Seconds are one core's, for one query."""

    lone: float
    batched: float
    searched_bytes: float  # cells, sketches and fine cells, which a search reads throughout
    vector_bytes: float  # read only for the survivors
    label_bytes: float  # the front end's


class CallCost(NamedTuple):
    first: float  # seconds that asking one actor adds to a query
    further: float  # seconds of the front end's own work for each further actor


def enter_namespace() -> None:
    if [name for _, name in socket.if_nameindex()] == ["lo"]:
        return
    if os.environ.get("NEARENOUGH_BENCH_ENTERED"):
        sys.exit("even a new network namespace has more than loopback here, so Ray is not started")
    os.environ["NEARENOUGH_BENCH_ENTERED"] = "1"
    unshare = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
    script = [sys.executable, "-m", "bench.shards", *sys.argv[1:]]
    os.execvp("unshare", [*unshare, "sh", "-ec", 'ip link set lo up; exec "$@"', "-", *script])


def one_by_one(index: ne.Index, queries: Array) -> Callable[[], object]:
    return lambda: [index.search(query, recall=RECALL) for query in queries]


def large(cluster: Cluster, base: Array, queries: Array, folder: Path, args: argparse.Namespace) -> PointCost:
    with ExitStack() as stack:
        indexes, builds = {}, {}
        for name, shards in (("one shard, in an actor", 1), ("two shards, in two actors", 2)):
            start = time.perf_counter()
            built = ne.Index.build(base, shards=shards, path=cluster.at(folder / str(shards)))
            indexes[name], builds[name] = stack.enter_context(built), time.perf_counter() - start
        indexes = {"one shard, no Ray": stack.enter_context(ne.Index.open(folder / "1", read_only=True))} | indexes
        few = queries[:100]
        batched = in_turns({name: lambda it=it: it.search_many(queries, recall=RECALL) for name, it in indexes.items()})
        lone = in_turns({name: one_by_one(index, few) for name, index in indexes.items()})
        truth, rows = true_distances(base, few), []
        for name, index in indexes.items():
            found = [answer.ids for answer in index.search_many(few, recall=RECALL)]
            speed = [len(queries) / batched[name], batched["one shard, no Ray"] / batched[name]]
            quality = f"{recall(base, few, found, truth).mean():.4f}"
            rows.append([name, builds.get(name, ""), *speed, lone[name] / len(few) * 1e3, quality])
    columns = ["Index", "Build, s", "Batches, queries/s", "Ratio", "A lone query, ms", "Recall"]
    report(f"Shards: {len(base):,} synthetic points, recall={RECALL}, one thread a process", columns, rows, args)

    def size(pattern: str) -> float:
        return sum(file.stat().st_size for file in folder.glob(f"2/segments/*.{pattern}.npy")) / len(base)

    seconds = lone["one shard, no Ray"] / len(few), batched["one shard, no Ray"] / len(queries)
    sizes = size("space.*") - size("space.vectors"), size("space.vectors"), size("points.*")
    return PointCost(*(each / len(base) for each in seconds), *sizes)


def fan_out(cluster: Cluster, base: Array, queries: Array, folder: Path, args: argparse.Namespace) -> CallCost:
    """On so few points that the search itself takes next to nothing."""
    counts, few = (1, 2, MANY), np.array(base[:400])
    with ExitStack() as stack:
        runs = {"0": one_by_one(ne.Index.build(few), queries)}
        for count in counts:
            index = stack.enter_context(ne.Index.build(few, shards=count, path=cluster.at(folder / f"few-{count}")))
            runs[str(count)] = one_by_one(index, queries)
        waited = {int(count): seconds / len(queries) for count, seconds in in_turns(runs).items()}
        worked = {}
        for count, run in runs.items():
            start = time.process_time()
            run()
            worked[int(count)] = (time.process_time() - start) / len(queries)
    rows = [[n or "none", waited[n] * 1e3, (waited[n] - waited[0]) * 1e3, worked[n] * 1e3] for n in waited]
    columns = ["Actors", "A lone query, ms", "Of which fan-out, ms", "CPU of the front end, ms"]
    report("Fan-out", columns, rows, args)
    return CallCost(waited[1] - waited[0], (worked[MANY] - worked[1]) / (MANY - 1))


def estimate(point: PointCost, call: CallCost, args: argparse.Namespace) -> None:
    """One shard a machine, all of it in memory, and time in proportion to the points of a core."""
    columns = ["Lone query, ns", "In a batch, ns", "Searched bytes", "Vector bytes", "Front end's bytes"]
    report("The cost of a point", columns, [[point.lone * 1e9, point.batched * 1e9, *point[2:]]], args)
    rows = []
    for count in (10**8, 10**9):
        held = count * (point.searched_bytes + point.vector_bytes)
        machines = math.ceil(held / (USABLE * MEMORY))
        cores = machines * CORES
        latency = count * point.lone / cores + call.first + (machines - 1) * call.further + NETWORK_SECONDS
        speeds = [latency * 1e3, cores / (count * point.batched)]
        rows.append([f"{count:,}", held / 1e9, machines, count * point.label_bytes / 1e9, *speeds])
    columns = ["Points", "Shards, GB", "Machines", "Front end, GB", "A lone query, ms", "Batches, queries/s"]
    report(f"An estimate, not a measurement: machines of {CORES} cores and {MEMORY / 1e9:.0f} GB", columns, rows, args)


def main() -> None:
    args = arguments(__doc__)
    # First, since making the sets may need the network.
    base, queries = synthetic(5000 if args.small else 2_000_000, args), np.array(synthetic(1024, args))
    enter_namespace()
    os.environ["NEARENOUGH_THREADS"] = "1"  # for the actors
    queries = queries[:20] if args.small else queries
    with tempfile.TemporaryDirectory(dir=args.cache) as folder:
        with Cluster("local", actors=MANY, patience=60) as cluster:
            ne.Index.build(base[:100], shards=2, path=cluster.at(Path(folder, "start"))).close()  # starts two actors
            point = large(cluster, base, queries, Path(folder), args)
            call = fan_out(cluster, base, queries[:300], Path(folder), args)
        estimate(point, call, args)


if __name__ == "__main__":
    main()
