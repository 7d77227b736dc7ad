"""The index of `serve --demo`: WordNet's definitions of 2,000 everyday nouns. tools/make_demo.py makes its files."""

import json
from pathlib import Path

import numpy as np

from nearenough.catalog import Catalog

NAME = "demo"


def add_demo(catalog: Catalog) -> None:
    """An index or alias of that name, with whatever was written to it since, is left alone."""
    if NAME in {*catalog.names(), *catalog.damaged(), *catalog.aliases()}:
        return
    folder = Path(__file__).parent
    nouns = [json.loads(line) for line in (folder / "nouns.jsonl").read_text().splitlines()]
    words = [noun.pop("word") for noun in nouns]
    fields = {"definition": {"kind": "text", "language": "english"}}
    catalog.build(NAME, np.load(folder / "vectors.npy"), ids=words, metadata=nouns, metric="cosine", fields=fields)


def demo_query(url: str, *, keyed: bool) -> str:
    key = ' -H "Authorization: Bearer $NEARENOUGH_API_KEY"' if keyed else ""
    return f"""curl{key} {url}/v1/indexes/{NAME}/query -d '{{"id": "violin", "k": 5}}'"""
