"""Recommends nouns from some that you like and dislike. It needs no model: the vectors are those of the server's demo.

python examples/recommend.py violin owl
python examples/recommend.py violin cello --dislike guitar --seen viola --diversity 0.5
python examples/recommend.py violin owl --one-of-each category
"""

import argparse
import json
from importlib.resources import as_file, files

import numpy as np

import nearenough as ne


def index_of_nouns() -> ne.Index:
    folder = files("nearenough_server") / "demo"
    nouns = [json.loads(line) for line in (folder / "nouns.jsonl").read_text("utf-8").splitlines()]
    words = [noun.pop("word") for noun in nouns]
    with as_file(folder / "vectors.npy") as file:
        return ne.Index.build(np.load(file), ids=words, metadata=nouns, metric="cosine")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("likes", nargs="*", default=["violin", "owl"])
    parser.add_argument("--dislike", nargs="+", default=[], help="keep away from these")
    parser.add_argument("--seen", nargs="+", default=[], help="never recommend these")
    spread = parser.add_mutually_exclusive_group()
    spread.add_argument("--diversity", type=float, help="from 0 to 1: how much to avoid nouns that are alike")
    spread.add_argument("--one-of-each", choices=["category"], help="the best noun of each")
    args = parser.parse_args()

    try:
        answer = index_of_nouns().search(
            like=args.likes,
            unlike=args.dislike,
            strategy="best",  # near any one like. The mean of a violin and an owl would be near neither
            filter={"$id": {"$nin": args.seen}},
            diversity=args.diversity,
            group_by=args.one_of_each,
            recall=0.999,
        )
    except (ne.InputError, ne.NotFoundError) as error:
        parser.error(str(error))
    for hit in answer:
        print(f"{hit.distance:.3f}  {hit.id:<14}{hit.metadata['category']:<11}{hit.metadata['definition'][:70]}")


if __name__ == "__main__":
    main()
