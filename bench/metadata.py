"""Metadata: facets beside NumPy's bincount, searches that leave out 10,000 ids, and the cost of each operator."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import nearenough as ne
from bench.harness import arguments, in_turns, load_set, report
from nearenough.types import Array, Filter

WORDS = [f"word{number}" for number in range(1000)]


def stored(name: str, args: argparse.Namespace, build: Callable[..., ne.Index]) -> ne.Index:
    """Built once into the cache."""
    path = args.cache / "ours" / f"metadata-{name}{'-small' * args.small}"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        build(path=path).close()
    return ne.Index.open(path, read_only=True)


def shop(args: argparse.Namespace) -> tuple[ne.Index, dict[str, Array]]:
    """Points with no vectors, and their metadata as NumPy's columns of 64-bit codes."""
    rng, count = np.random.default_rng(0), 3000 if args.small else 1_000_000
    columns = {"brand": rng.integers(100, size=count), "seller": rng.zipf(1.2, count) % 50_000}
    columns |= {"tags": rng.integers(1000, size=(count, 3)), "rank": rng.permutation(count)}

    def document(brand: int, seller: int, tags: list[int], rank: int) -> dict[str, Any]:
        words = [WORDS[tag] for tag in tags]
        place = {"lat": rank % 1000 / 100 + 45, "lon": rank // 1000 / 100}
        described = {"title": " ".join(words), "added": f"2024-03-{1 + rank % 28:02}T{rank % 24:02}:00Z", "at": place}
        return {"brand": f"brand {brand}", "seller": seller, "tags": words, "rank": rank} | described

    def build(path: Any) -> ne.Index:
        metadata = map(document, *(column.tolist() for column in columns.values()))
        return ne.Index.build({}, fields={}, ids=range(count), metadata=metadata, path=path)

    return stored("shop", args, build), columns


def facets(args: argparse.Namespace) -> None:
    index, columns = shop(args)
    rows = []
    for path, about in [("brand", "100 strings"), ("seller", "50,000 integers"), ("tags", "lists of 3 strings")]:
        for share in (1, 0.5, 0.01):
            below = round(share * len(index))
            passing = columns["rank"] < below
            ours = partial(index.facet, path, filter=None if share == 1 else {"rank": {"$lt": below}})
            own = np.sort(columns[path][passing].reshape(below, -1))
            counts = np.bincount(own[np.diff(own, prepend=-1) != 0])
            assert [count for _, count in ours()] == sorted(counts[counts > 0], reverse=True)[:10]
            seconds = in_turns({"ours": ours, "numpy": partial(np.bincount, columns[path].ravel())}, rounds=15)
            rows.append(
                [about, f"{share:.0%}", *(1e3 * it for it in seconds.values()), seconds["ours"] / seconds["numpy"]]
            )
    titles = ["values", "points that pass", "facet, ms", "bincount of the whole column, ms", "ratio (target 2)"]
    report(f"Facets over {len(index):,} points", titles, rows, args)


def searches(index: ne.Index, queries: Array, lists: list[Any]) -> None:
    for query, ids in zip(queries, lists, strict=True):
        index.search(query, filter=None if ids is None else {"$id": {"$nin": ids}})


def leaving_out(args: argparse.Namespace) -> None:
    """Each query has its own list, which holds its 5 nearest points."""
    rows, rng = [], np.random.default_rng(0)
    for name, spelling in [("minilm", int), ("minilm", "doc-{}".format), ("words", int)]:
        base, queries = load_set(name, args)
        queries, kind = queries[:50], "integers" if spelling is int else "strings"
        ids = np.array(list(map(spelling, range(len(base)))), object)
        index = stored(f"{name}-{kind}", args, partial(ne.Index.build, base, ids=ids.tolist(), seed=0))
        drawn = (rng.choice(len(base), min(9995, len(base) // 3), replace=False).tolist() for _ in queries)
        lists = [[*map(spelling, own), *index.search(q, k=5).ids] for q, own in zip(queries, drawn, strict=True)]
        assert not set(lists[0]) & set(index.search(queries[0], filter={"$id": {"$nin": lists[0]}}).ids)
        given = {"none": [None] * len(queries), f"a list of {kind}": lists}
        given |= {"an array": list(map(np.array, lists))} if spelling is int else {}
        seconds = in_turns({how: partial(searches, index, queries, own) for how, own in given.items()})
        plain = seconds.pop("none")
        rows += [
            [name, how, *(1e6 * it / len(queries) for it in (own, plain)), own / plain] for how, own in seconds.items()
        ]
    report("Leaving out 10,000 ids", ["set", "given as", "search, µs", "plain, µs", "ratio (target 3)"], rows, args)


def operators(args: argparse.Namespace) -> None:
    """Each use has a new operand, so that no mask is found in a cache."""
    index, _ = shop(args)

    def count(make: Callable[[int], Filter]) -> Callable[[int], object]:
        return lambda n: index.count(filter=make(n))

    uses = {
        "a range": count(lambda n: {"rank": {"$gt": 1000 * n, "$lt": 500_000 + n}}),
        "`$elemMatch`": count(lambda n: {"tags": {"$elemMatch": {"$gte": WORDS[n], "$lt": "word5"}}}),
        "`$size`": count(lambda n: {"tags": {"$size": {"$gte": 1 + n}}}),
        "`$phrase`": count(lambda n: {"title": {"$phrase": f"{WORDS[n]} word7"}}),
        "`$date`": count(lambda n: {"added": {"$gte": {"$date": f"2024-03-{10 + n}"}}}),
        "`$near`": count(lambda n: {"at": {"$near": {"lat": 50, "lon": 5, "metres": 20_000 + n}}}),
        "a page of 100 by `order_by`": lambda n: index.list_points(order_by="-seller", start=40_000 + n),
    }
    rows = []
    for name, use in uses.items():
        moments = [time.perf_counter()]
        for number in range(6):
            use(number)
            moments.append(time.perf_counter())
        rows.append([name, moments[1] - moments[0], 1e3 * float(np.diff(moments[1:]).min())])
    report(f"Operators over {len(index):,} points", ["", "first use, s", "later, ms"], rows, args)


PARTS = {"facets": facets, "ids": leaving_out, "operators": operators}


def main() -> None:
    args = arguments(__doc__, lambda parser: parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS))
    for name in args.only:
        PARTS[name](args)


if __name__ == "__main__":
    main()
