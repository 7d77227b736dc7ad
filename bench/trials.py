"""A vector set with what a comparison needs. Whatever takes long to make is kept in the cache."""

import argparse
import bisect
import functools
import json
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import nearenough as ne
from bench import peers
from bench.harness import load_set, recall, true_distances
from nearenough.types import Array


class Trial:
    def __init__(self, name: str, args: argparse.Namespace) -> None:
        self.name, self.cache = Path(name).stem, args.cache
        self.base, self.queries = load_set(name, args)
        self.stem = self.name.removesuffix("-ood")  # of the points, whichever queries ask
        self.graph_folder = self.cache / "ours" / f"{self.stem}-{len(self.base)}"

    @functools.cached_property
    def truth(self) -> Array:
        file = self.cache / "truth" / f"{self.name}-{len(self.base)}.npy"
        if not file.exists():
            file.parent.mkdir(exist_ok=True)
            np.save(file, true_distances(self.base, self.queries))
        return np.load(file)

    def recalls(self, found: Sequence[Sequence[int]] | Array, order: Array | slice = slice(None)) -> Array:
        return recall(self.base, self.queries[order], found, self.truth[order])

    def peer(self, name: str) -> peers.Peer:
        return peers.peer(name, self.stem, self.base, self.cache)

    def tuned(self, peer: peers.Peer, goal: float) -> int:
        """The least setting that reaches the goal, or the largest: by doubling, then bisection."""
        note = self.cache / "peers" / f"{self.name}-{len(self.base)}-{peer.name.replace(' ', '-')}-{goal}.json"
        if not note.exists():
            settings = peer.recipe.settings

            def enough(setting: int) -> bool:
                return bool(self.recalls(peer.search(self.queries, setting)).mean() >= goal)

            top = 8
            while top < len(settings) - 1 and not enough(settings[top]):
                top = min(2 * top, len(settings) - 1)
            note.write_text(json.dumps(settings[bisect.bisect_left(settings, True, hi=top, key=enough)]))
        return int(json.loads(note.read_text()))

    @functools.cached_property
    def graph_seconds(self) -> float:
        """The CPU time of our build with method="graph". Each point has its row modulo 100 as the metadata `part`."""
        note = self.graph_folder.with_suffix(".json")
        if not note.exists():
            shutil.rmtree(self.graph_folder, ignore_errors=True)
            metadata = [{"part": row % 100} for row in range(len(self.base))]
            start = time.process_time()
            with ne.Index.build(self.base, metadata=metadata, method="graph") as index:
                seconds = time.process_time() - start
                index.save(self.graph_folder)
            note.write_text(json.dumps({"seconds": seconds}))
        return float(json.loads(note.read_text())["seconds"])

    def open_graph(self) -> ne.Index:
        """That index, mapped from its files. Its streams start from nothing."""
        assert self.graph_seconds
        for path in self.graph_folder.rglob("*.vectors.npy"):  # into memory, as the peers' are; opening reads the rest
            np.load(path, mmap_mode="r").ravel()[::1024].sum()
        return ne.Index.open(self.graph_folder, read_only=True)
