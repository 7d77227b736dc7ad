"""What the Qdrant port costs beside our own, and Qdrant's engine beside our library. k = 10, one thread each.

The engine is qdrant-edge-py: one shard of Qdrant, without HTTP. Its HNSW has m = 16 and ef_construct = 100.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import qdrant_edge as edge

from bench.harness import arguments, in_turns, load_set, recall, report, true_distances
from bench.service import cpu_seconds, request
from nearenough import Index
from nearenough.types import Array
from tests.serving import server_process

K = 10
TARGET = 0.99
BATCH = 1000
PARTS = 100  # a point's "part" is its row modulo this
FILTERS = {"none": PARTS, "10% pass": 10, "1% pass": 1}  # the parts that pass
EFS = (10, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)


def compare_ports(args: argparse.Namespace) -> None:
    """One index, the same JSON numbers, the same promise, and metadata with each hit."""
    random, rows = np.random.default_rng(0), []
    base, queries = load_set("minilm", args)
    cases = {"100 x 16": (random.standard_normal((100, 16)), random.standard_normal((1000, 16)))}
    cases[f"minilm, {len(base[:20_000]):,} x {base.shape[1]}"] = base[:20_000], queries[:1000]
    for name, (vectors, asked) in cases.items():
        with tempfile.TemporaryDirectory() as folder, server_process(folder, qdrant_port=0, threads=1) as server:
            _restore(server.url, vectors, Path(folder) / "index.tar")
            ours = [request("/v1/indexes/bench/query", {"vector": query, "k": K}) for query in asked.tolist()]
            bodies = ({"query": {"nearest": query}, "limit": K, "with_payload": True} for query in asked.tolist())
            theirs = [request("/collections/bench/points/query", body) for body in bodies]
            rounds = [
                (cpu_seconds(server, ours), cpu_seconds(server, theirs, server.qdrant_url))
                for _ in range(2 if args.small else 7)
            ]
        rows.append((name, *np.median(rounds, axis=0) * 1e6, np.median([second / first for first, second in rounds])))
    report("The server's CPU for a query on each port", ["Index", "ours, µs", "Qdrant's, µs", "ratio"], rows, args)


def _restore(url: str, vectors: Array, archive: Path) -> None:
    Index.build(vectors, metric="cosine", metadata=_payloads(0, len(vectors))).snapshot(archive)
    httpx.post(f"{url}/v1/indexes/bench/restore", content=archive.read_bytes(), timeout=600).raise_for_status()


def _payloads(start: int, count: int) -> list[dict[str, int]]:
    return [{"part": row % PARTS} for row in range(start, start + count)]


def load_engine(base: Array, folder: Path) -> tuple[float, float]:
    """The CPU seconds of the upserts, and of the indexing after them. Lists of floats are made off the clock."""
    folder.mkdir()
    config = edge.EdgeConfig(
        vectors=edge.EdgeVectorParams(size=base.shape[1], distance=edge.Distance.Euclid),
        hnsw_config=edge.HnswIndexConfig(m=16, ef_construct=100, full_scan_threshold=10_000, max_indexing_threads=1),
        optimizers=edge.EdgeOptimizersConfig(default_segment_number=1, max_segment_size=2**30, indexing_threshold=100),
        max_search_threads=1,
    )
    shard, upserting = edge.EdgeShard.create(str(folder), config), 0.0
    shard.update(edge.UpdateOperation.create_field_index("part", edge.PayloadSchemaType.Integer))
    for start in range(0, len(base), BATCH):
        vectors = base[start : start + BATCH].tolist()
        points = list(map(edge.Point, range(start, len(base)), vectors, _payloads(start, len(vectors))))
        upserting += _cpu(partial(shard.update, edge.UpdateOperation.upsert_points(points)))
    indexing = _cpu(shard.optimize) + _cpu(shard.flush)
    shard.close()
    return upserting, indexing


def load_ours(base: Array, folder: Path) -> tuple[float, float]:
    """The same. Our upserts are on disk one by one, and merges run beside them."""
    with Index.create(base.shape[1], path=folder) as index:

        def upsert() -> None:
            for start in range(0, len(base), BATCH):
                vectors = base[start : start + BATCH]
                index.upsert(vectors, ids=range(start, start + len(vectors)), metadata=_payloads(start, len(vectors)))

        return _cpu(upsert), _cpu(partial(index.compact, method="graph"))


def _cpu(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def compare_queries(base: Array, queries: Array, shard: edge.EdgeShard, index: Index, parts: int) -> list[object]:
    """The engine gets the least `hnsw_ef` that reaches the target on these very queries. Ours is told the target."""
    passing = np.flatnonzero(np.arange(len(base)) % PARTS < parts)
    truth, lists = true_distances(base[passing], queries), queries.tolist()
    ours = {"part": {"$lt": parts}} if parts < PARTS else None
    theirs = ours and edge.Filter(must=[edge.FieldCondition(key="part", range=edge.RangeFloat(lt=parts))])

    def ask_engine(ef: int) -> list[list[int]]:
        options = {"limit": K, "filter": theirs, "params": edge.SearchParams(hnsw_ef=ef), "with_payload": False}
        asked = (edge.QueryRequest(query=edge.Query.Nearest(query), **options) for query in lists)
        return [[hit.id for hit in shard.query(each)] for each in asked]

    def ask_ours(**promise: float) -> list[list[int]]:
        return [index.search(query, k=K, filter=ours, **promise).ids for query in queries]

    def mean_recall(found: list[list[int]]) -> float:
        return float(recall(base, queries, found, truth).mean())

    ef = next((ef for ef in EFS if mean_recall(ask_engine(ef)) >= TARGET), EFS[-1])
    runs = {"engine": partial(ask_engine, ef)}
    runs |= {option: partial(ask_ours, **{option: TARGET}) for option in ("recall", "mean_recall")}
    seconds = in_turns(runs)
    return [
        ef,
        *(f"{seconds[name] / len(queries) * 1e6:,.0f} ({mean_recall(run()):.3f})" for name, run in runs.items()),
    ]


def compare_engines(args: argparse.Namespace) -> None:
    loading, searching = [], []
    for name in args.sets:
        base, queries = load_set(name, args)
        base, label = base[: args.points], f"{name}, {len(base[: args.points]):,} points"
        with tempfile.TemporaryDirectory() as folder:
            theirs, ours = Path(folder, "engine"), Path(folder, "ours")
            times = load_engine(base, theirs) + load_ours(base, ours)
            loading.append([label, *(seconds / len(base) * 1e6 for seconds in times)])
            with closing(edge.EdgeShard.load(str(theirs))) as shard, Index.open(ours) as index:
                for filter, parts in FILTERS.items():
                    searching.append([label, filter, *compare_queries(base, queries[:1000], shard, index, parts)])
    columns = ["Set", "Filter", "`hnsw_ef`", "Qdrant's engine", "`recall=0.99`", "`mean_recall=0.99`"]
    report("Qdrant's engine: µs a query (and recall)", columns, searching, args)
    columns = ["Set", "engine: upserts", "its HNSW", "ours: upserts", "our graph"]
    report("Qdrant's engine: CPU µs to load a point", columns, loading, args)


def main() -> None:
    def more(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--sets", nargs="*", default=["minilm"], help="for the engine; none leaves it out")
        parser.add_argument("--points", type=int, default=30_000, help="of each set")

    args = arguments(__doc__, more)
    compare_ports(args)
    if args.sets:
        compare_engines(args)


if __name__ == "__main__":
    main()
