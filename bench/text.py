"""BM25 beside tantivy and bm25s, and sparse vectors beside SciPy, on one thread.

    python -m bench.text [cranfield] [bm25] [sparse] [--cranfield FOLDER]

FOLDER has cranfield.json.gz: the Cranfield collection (Cleverdon, Mills and Keen), as `documents` by id, and `queries`
with their `text` and `relevant` ids.
"""

import argparse
import gzip
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import bm25s
import numpy as np
import scipy.sparse
import Stemmer
import tantivy

import nearenough as ne
from bench import harness, recipes
from nearenough.columns.words import words
from nearenough.fields.postings import ARRAYS
from nearenough.types import Array

K = 10
QUERIES = 200
POINTS = 1_000_000
DEFINITIONS_IN_A_TEXT = 11
VOCABULARY = 100_000
STEMMER = Stemmer.Stemmer("english")

Searcher = Callable[[str], Sequence[int]]
"""From a query's text to the numbers of the best K texts."""


def our_index(texts: Sequence[str], folder: Path) -> Searcher:
    fields = {"body": {"kind": "text", "language": "english"}}
    metadata = [{"body": text} for text in texts]
    index = ne.Index.build({}, ids=range(len(texts)), metadata=metadata, fields=fields, path=folder / "ours")
    return lambda query: index.search(text=query, k=K).ids


def tantivy_index(texts: Sequence[str], folder: Path) -> Searcher:
    """With our stop words and stems. It keeps no positions and no texts, and counts no matches, so it may prune."""
    schema = tantivy.SchemaBuilder().add_text_field("body", tokenizer_name="english", index_option="freq").build()
    analyser = tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.simple())
    for step in tantivy.Filter.lowercase(), tantivy.Filter.stopword("english"), tantivy.Filter.stemmer("english"):
        analyser = analyser.filter(step)
    index = tantivy.Index(schema, tempfile.mkdtemp(dir=folder))
    index.register_tokenizer("english", analyser.build())
    writer = index.writer(heap_size=2_000_000_000, num_threads=1)
    for text in texts:
        writer.add_document(tantivy.Document(body=text))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()
    assert searcher.num_segments == 1  # so a document's number there is ours
    return lambda query: [
        hit.doc for _, hit in searcher.search(index.parse_query(query, ["body"]), K, count=False).hits
    ]


def bm25s_index(pieces: Sequence[str], picks: Array, cached: Path) -> Searcher:
    """Of texts that each join the `pieces` in one row of `picks`. Indexing a million takes minutes, so it is kept."""
    tokenize = partial(bm25s.tokenize, stopwords="en", stemmer=STEMMER, show_progress=False)
    if not cached.exists():
        tokens, vocabulary = tokenize(list(pieces))
        built = bm25s.BM25(k1=1.2)
        built.index(
            ([[it for at in row for it in tokens[at]] for row in picks.tolist()], vocabulary), show_progress=False
        )
        built.save(cached)
    index = bm25s.BM25.load(cached)
    return lambda query: index.retrieve(tokenize(query, return_ids=False), k=K, show_progress=False)[0][0].tolist()


def cranfield(args: argparse.Namespace) -> None:
    collection = json.loads(gzip.decompress((args.cranfield / "cranfield.json.gz").read_bytes()))
    names, texts = zip(*collection["documents"].items(), strict=True)
    gains = 1 / np.log2(np.arange(K) + 2)

    def ndcg(search: Searcher, query: dict) -> float:
        relevant = [names[hit] in query["relevant"] for hit in search(" ".join(words(query["text"])))]
        return gains[: len(relevant)] @ relevant / gains[: len(query["relevant"])].sum()

    with tempfile.TemporaryDirectory() as folder:
        searchers = {
            "nearenough": our_index(texts, Path(folder)),
            "tantivy": tantivy_index(texts, Path(folder)),
            "bm25s": bm25s_index(texts, np.arange(len(texts))[:, None], Path(folder) / "bm25s"),
        }
        row = [
            f"{np.mean([ndcg(search, query) for query in collection['queries']]):.4f}" for search in searchers.values()
        ]
    harness.report("BM25 on Cranfield, nDCG@10", list(searchers), [row], args)


def bm25(args: argparse.Namespace) -> None:
    """A query is the start of a definition that is not indexed, cut to 2 to 12 words."""
    (args.cache / "sets").mkdir(exist_ok=True)
    definitions, unseen = recipes.minilm_texts(args.cache / "sets")
    rng, count = np.random.default_rng(0), 3000 if args.small else POINTS
    long = [own for own in map(words, unseen) if len(own) >= 12]
    queries = [" ".join(own[: 2 + number % 11]) for number, own in enumerate(long[:QUERIES])]
    sets = {
        "definitions": np.arange(min(count, len(definitions)))[:, None],
        "joined": rng.integers(len(definitions), size=(count, DEFINITIONS_IN_A_TEXT)),
    }
    rows = []
    for name, picks in sets.items():
        texts = [". ".join(map(definitions.__getitem__, row)) for row in picks.tolist()]
        with tempfile.TemporaryDirectory(dir=args.cache) as folder:
            searchers, indexing = {}, {}
            for engine, make in ("ours", our_index), ("tantivy", tantivy_index):
                start = time.perf_counter()
                searchers[engine] = make(texts, Path(folder))
                indexing[engine] = time.perf_counter() - start
            searchers["bm25s"] = bm25s_index(definitions, picks, args.cache / "peers" / f"bm25s-{name}-{len(picks)}")
            seconds = harness.in_turns({it: partial(each, search, queries) for it, search in searchers.items()}, 3)
        length = np.mean([len(words(text)) for text in texts[:1000]])
        microseconds = [1e6 * own / len(queries) for own in seconds.values()]
        rows.append([f"{len(texts):,} of {length:.0f} words", *microseconds, *indexing.values()])
    columns = ["Texts", "µs a query: ours", "tantivy", "bm25s", "Seconds to index: ours", "tantivy"]
    harness.report("BM25, top 10", columns, rows, args)


def each(search: Callable, queries: Sequence) -> list:
    return [search(query) for query in queries]


def zipf_terms(rng: np.random.Generator, count: int, draws: int) -> Iterator[scipy.sparse.csr_array]:
    """Blocks of rows. Term r is drawn with a chance in proportion to about 1 / r; its value is uniform from 0 to 1."""
    for size in np.diff([*range(0, count, 50_000), count]):
        terms = np.sort((2 * VOCABULARY + 1) ** rng.random((size, draws), np.float32) / 2 - 0.5).astype(np.int32)
        new = np.diff(terms, prepend=-1) > 0
        offsets = np.concatenate([[0], new.sum(axis=1).cumsum()]).astype(np.int32)
        yield scipy.sparse.csr_array((rng.random(offsets[-1], np.float32), terms[new], offsets), (size, VOCABULARY + 1))


def sparse(args: argparse.Namespace) -> None:
    """SciPy's time is that of its product alone, without picking the best 10."""
    rng = np.random.default_rng(0)
    matrix = scipy.sparse.vstack(list(zipf_terms(rng, 3000 if args.small else POINTS, 125)), "csr")
    queries = []
    for drawn in next(zipf_terms(rng, QUERIES // 4, 40)):
        own = rng.permutation(drawn.nnz)[:30]
        queries.append({"indices": drawn.indices[own], "values": drawn.data[own]})
    with tempfile.TemporaryDirectory(dir=args.cache) as folder:
        index = ne.Index.build({"terms": matrix}, fields={"terms": {"kind": "sparse"}}, path=Path(folder) / "index")
        searched = sum(file.stat().st_size for name in ARRAYS for file in Path(folder).rglob(f"*.{name}.npy"))
        matrix = matrix.tocsc()

        def product(query: dict) -> Array:
            return matrix[:, query["indices"]] @ query["values"]

        for query in queries:
            scores = product(query)
            np.testing.assert_allclose(scores[index.search(query, k=K).ids], np.sort(scores)[: -K - 1 : -1], rtol=1e-5)
        runs = {"ours": partial(each, partial(index.search, k=K), queries), "SciPy": partial(each, product, queries)}
        ours, theirs = (1e3 * seconds / len(queries) for seconds in harness.in_turns(runs, 3).values())
        index.close()
    row = [f"{matrix.shape[0]:,}", matrix.nnz / matrix.shape[0], ours, theirs, theirs / ours, searched / matrix.nnz]
    columns = ["Points", "Terms each", "ms a query: ours", "SciPy", "Times as fast", "Searched bytes a non-zero"]
    harness.report("Sparse vectors, top 10", columns, [row], args)


def main() -> None:
    parts = {part.__name__: part for part in (cranfield, bm25, sparse)}

    def more(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
        parser.add_argument("--cranfield", type=Path, metavar="FOLDER", help="without it, that part is left out")

    args = harness.arguments(__doc__, more)
    for name in args.parts or parts:
        if name != "cranfield" or args.cranfield:
            parts[name](args)


if __name__ == "__main__":
    main()
