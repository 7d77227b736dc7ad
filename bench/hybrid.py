"""What fusion gains on the Cranfield collection, and what fused and grouped searches cost beside plain ones.

    python -m bench.hybrid FOLDER

FOLDER holds cranfield.json.gz: {"documents": {id: text}, "queries": [{"text", "relevant": ids}]}, from the collection
of Cleverdon, Mills and Keen. Every listed id counts as relevant. Vectors are all-MiniLM-L6-v2's, at 256 tokens.
"""

import argparse
import gzip
import json
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import bm25s
import numpy as np
import Stemmer

import nearenough as ne
from bench import harness, recipes
from nearenough.types import Array

TEXT = {"text": {"kind": "text", "language": "english"}}
CHUNKS = 10  # of a document
TIMED_QUERIES = 300


class Texts(NamedTuple):
    index: ne.Index
    questions: list[str]
    queries: Array


def main() -> None:
    args = harness.arguments(__doc__, lambda parser: parser.add_argument("folder", type=Path, help="of the data"))
    data = json.loads(gzip.decompress((args.folder / "cranfield.json.gz").read_bytes()))
    documents, questions = list(data["documents"].values()), [query["text"] for query in data["queries"]]
    vectors = embedded([*documents, *questions], args.cache / "sets" / "cranfield.npy")
    cranfield = Texts(indexed(vectors[: len(documents)], documents), questions, vectors[len(documents) :])
    rows = {id: row for row, id in enumerate(data["documents"])}
    quality(cranfield, documents, [{rows[id] for id in query["relevant"]} for query in data["queries"]], args)

    base, queries = harness.load_set("minilm", args)
    definitions, asked = recipes.minilm_texts(args.cache / "sets")
    wordnet = Texts(indexed(base, definitions[: len(base)]), asked[: len(queries)], queries)
    rows = [[name, *hybrid_times(texts)] for name, texts in {"Cranfield": cranfield, "WordNet": wordnet}.items()]
    columns = ["Set", "Points", "Vector, µs", "Text, µs", "Both in turn, µs", "Hybrid, µs", "To both", "To the sum"]
    harness.report("Hybrid search", columns, rows, args)
    columns = ["Chunks of a document", "Documents in the plain 10", "Plain, µs", "Grouped, µs", "Ratio"]
    harness.report("Grouped search", columns, group_times(wordnet, base), args)


def embedded(texts: list[str], file: Path) -> Array:
    if not file.exists():
        from examples.minilm import Encoder

        file.parent.mkdir(exist_ok=True)
        np.save(file, Encoder().encode(texts))
    return np.load(file)


def indexed(vectors: Array, texts: Sequence[str]) -> ne.Index:
    metadata = [{"text": text, "document": row // CHUNKS} for row, text in enumerate(texts)]
    return ne.Index.build(vectors, metadata=metadata, metric="cosine", fields=TEXT, seed=0)


def ndcg(found: Sequence[Sequence[Any]], relevant: Sequence[Collection[int]]) -> str:
    """At 10, with gains of 0 and 1."""
    discounts = 1 / np.log2(np.arange(2, 12))
    gains = [
        sum(discount for discount, id in zip(discounts, ids, strict=False) if id in own) / discounts[: len(own)].sum()
        for ids, own in zip(found, relevant, strict=True)
    ]
    return f"{np.mean(gains):.4f}"


def quality(texts: Texts, documents: list[str], relevant: list[set[int]], args: argparse.Namespace) -> None:
    index, pairs = texts.index, list(zip(texts.queries, texts.questions, strict=True))
    by_vector = [answer.ids for answer in index.search_many(texts.queries, k=100, recall=1)]
    by_peer = peer_lists(documents, texts.questions)
    found = {
        "vector": [index.search(query).ids for query, _ in pairs],
        "text": [index.search(text=text).ids for _, text in pairs],
        "both, `rrf`": [index.search(query, text=text).ids for query, text in pairs],
        "both, `dbsf`": [index.search(query, text=text, fusion="dbsf").ids for query, text in pairs],
        "bm25s": by_peer,
        "bm25s and the vector, by reciprocal ranks": list(map(by_reciprocal_ranks, by_vector, by_peer)),
    }
    harness.report(
        "Cranfield", ["Search", "nDCG@10"], [[name, ndcg(own, relevant)] for name, own in found.items()], args
    )


def peer_lists(documents: list[str], questions: list[str]) -> list[list[int]]:
    options = {"stopwords": "en", "stemmer": Stemmer.Stemmer("english"), "show_progress": False}
    peer = bm25s.BM25()
    peer.index(bm25s.tokenize(documents, **options), show_progress=False)
    return peer.retrieve(bm25s.tokenize(questions, **options), k=100, show_progress=False).documents.tolist()


def by_reciprocal_ranks(*lists: Sequence[Any]) -> list[Any]:
    scores: dict[Any, float] = {}
    for ids in lists:
        for rank, id in enumerate(ids, 1):
            scores[id] = scores.get(id, 0) + 1 / (60 + rank)
    return sorted(scores, key=scores.__getitem__, reverse=True)


def timed(texts: Texts, searches: dict[str, Callable[[Array, str], object]]) -> list[float]:
    """Microseconds a query, one at a time."""
    pairs = list(zip(texts.queries, texts.questions, strict=True))[:TIMED_QUERIES]
    runs = {name: lambda search=search: [search(*pair) for pair in pairs] for name, search in searches.items()}
    return [1e6 * seconds / len(pairs) for seconds in harness.in_turns(runs).values()]


def hybrid_times(texts: Texts) -> list[object]:
    """The parts are the two lists of 100 that are fused. In turn they cost more, as they share the caches."""
    search = texts.index.search
    searches = {
        "vector": lambda query, text: search(query, k=100),
        "text": lambda query, text: search(text=text, k=100),
        "both": lambda query, text: (search(query, k=100), search(text=text, k=100)),
        "hybrid": lambda query, text: search(query, text=text),
    }
    vector, text, both, hybrid = timed(texts, searches)
    return [f"{len(texts.index):,}", vector, text, both, hybrid, hybrid / both, hybrid / (vector + text)]


def group_times(unrelated: Texts, base: Array) -> list[list[object]]:
    """Alike chunks are made by adding a tenth of the vectors, each as a document's subject, to all of them."""
    subjects = np.repeat(base[::CHUNKS], CHUNKS, axis=0)[: len(base)]
    texts = [point.metadata["text"] for point in unrelated.index.get(range(len(base)))]
    rows = []
    for name, weight in {"unrelated": 0, "alike": 1, "nearly equal": 10}.items():
        index = indexed(base + weight * subjects, texts) if weight else unrelated.index
        documents = np.mean([len({id // CHUNKS for id in own.ids}) for own in index.search_many(unrelated.queries)])
        searches = {
            "plain": lambda query, text, index=index: index.search(query),
            "grouped": lambda query, text, index=index: index.search(query, group_by="document"),
        }
        plain, grouped = timed(unrelated._replace(index=index), searches)
        rows.append([name, float(documents), plain, grouped, grouped / plain])
    return rows


if __name__ == "__main__":
    main()
