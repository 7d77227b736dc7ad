"""Finds the documents in a folder that answer a question, by meaning and by words, and shows their best passages.

    pip install ".[examples]"
    python examples/search_documents.py "how do I back up a server?"          # this project's manual
    python examples/search_documents.py "notice period" --folder contracts --index contracts.index

With --index the index is kept, and a later run embeds only the documents that have changed.
"""

import argparse
import hashlib
from pathlib import Path

from minilm import DIMENSION, Encoder

import nearenough as ne

FIELDS = {
    "meaning": {"dimension": DIMENSION, "metric": "cosine"},
    "text": {"kind": "text", "language": "english"},  # BM25 over each chunk's metadata["text"]
}
CHUNK_WORDS, OVERLAP = 100, 20


def chunks_of(text: str) -> list[str]:
    words = text.split()
    starts = range(0, max(len(words) - OVERLAP, 1), CHUNK_WORDS - OVERLAP) if words else ()
    return [" ".join(words[start : start + CHUNK_WORDS]) for start in starts]


def follow(index: ne.Index, folder: Path, encoder: Encoder) -> int:
    """Brings the index up to date with the folder's .md and .txt files, and says how many it embedded."""
    files = sorted(file for file in folder.rglob("*") if file.suffix in (".md", ".txt") and file.is_file())
    texts = {file.relative_to(folder).as_posix(): file.read_text("utf-8-sig", "replace") for file in files}
    documents = {name: chunks for name, text in texts.items() if (chunks := chunks_of(text))}
    index.delete(filter={"document": {"$nin": list(documents)}}) if documents else index.clear()
    embedded = 0
    for name, chunks in documents.items():
        stamp = {"document": name, "version": hashlib.sha256(texts[name].encode()).hexdigest()[:16]}
        if not index.count(filter=stamp):
            # One commit replaces all the chunks, so a search never sees two versions, or none.
            index.upsert(
                {"meaning": encoder.encode(chunks)},
                ids=[f"{name}#{number}" for number in range(len(chunks))],
                metadata=[stamp | {"text": chunk} for chunk in chunks],
                replace={"document": name},
            )
            embedded += 1
    return embedded


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("question", nargs="?", default="how do I back up a server?")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent.parent / "docs")
    parser.add_argument("--index", type=Path, help="the folder in which to keep the index")
    args = parser.parse_args()
    if not args.folder.is_dir():
        parser.error(f"{args.folder} is not a folder")

    encoder = Encoder()
    exists = args.index and args.index.exists()
    with ne.Index.open(args.index) if exists else ne.Index.create(path=args.index, fields=FIELDS) as index:
        print(f"Documents embedded: {follow(index, args.folder, encoder)}. Chunks in the index: {len(index)}.")
        [vector] = encoder.encode([args.question])
        answer = index.search(vector, text=args.question, k=3, group_by="document", group_size=2)

        document = None
        for hit in answer:
            if hit.group != document:
                print(f"\n{(document := hit.group)}")
            by_meaning, by_words = (rank or "-" for rank in hit.ranks)
            print(f"  meaning {by_meaning:<3} words {by_words:<3} {hit.metadata['text'][:90]}")


if __name__ == "__main__":
    main()
