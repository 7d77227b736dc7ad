"""The other indexes, each behind the same small interface. Built ones are kept in the cache with their build time."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faiss
import hnswlib
import rabitqlib

from nearenough.types import Array

K = 10


@dataclass(frozen=True)
class Recipe:
    build: Callable[[Array], Any]
    save: Callable[[Any, str], object]
    load: Callable[[str, int], Any]
    search: Callable[[Any, Array, int], Array]  # (index, queries, the one setting that trades time for recall)
    settings: range


@dataclass(frozen=True)
class Peer:
    name: str
    recipe: Recipe
    index: Any
    build_seconds: float
    file_bytes: int

    def search(self, queries: Array, setting: int) -> Array:
        return self.recipe.search(self.index, queries, setting)


def build_hnswlib(base: Array) -> Any:
    index = hnswlib.Index("l2", base.shape[1])
    index.init_index(len(base), M=16, ef_construction=200, random_seed=0)
    index.add_items(base, num_threads=1)
    return index


def _load_hnswlib(file: str, dimension: int) -> Any:
    index = hnswlib.Index("l2", dimension)
    index.load_index(file)
    return index


def _search_hnswlib(index: Any, queries: Array, ef: int) -> Array:
    index.set_ef(ef)
    return index.knn_query(queries, K, num_threads=1)[0]


def _cells(base: Array) -> int:
    return round(1.5 * math.sqrt(len(base)))


def _build_rabitq_ivf(base: Array) -> Any:
    index = rabitqlib.IvfIndex(base.shape[1], _cells(base), nbits=32, seed=0)
    index.train(base, num_threads=1)
    index.add(base, num_threads=1)
    return index


def _build_symphony(base: Array) -> Any:
    index = rabitqlib.SymqgIndex(base.shape[1], seed=0)
    index.add(base, num_threads=1)
    return index


def _build_fastscan(base: Array) -> Any:
    index = faiss.index_factory(base.shape[1], f"IVF{_cells(base)},PQ{base.shape[1] // 2}x4fs,RFlat")
    index.train(base[:: max(1, len(base) // (50 * _cells(base)))])
    index.add(base)
    return index


def _search_fastscan(index: Any, queries: Array, probes: int) -> Array:
    faiss.extract_index_ivf(index).nprobe = probes
    index.k_factor = 10
    return index.search(queries, K)[1]


RECIPES = {
    "hnswlib": Recipe(build_hnswlib, hnswlib.Index.save_index, _load_hnswlib, _search_hnswlib, range(K, 4097)),
    "rabitqlib IVF": Recipe(
        _build_rabitq_ivf,
        rabitqlib.IvfIndex.save,
        lambda file, _: rabitqlib.IvfIndex.load(file),
        lambda index, queries, probes: index.search(queries, K, probes, num_threads=1)[0],
        range(1, 2049),
    ),
    "SymphonyQG": Recipe(
        _build_symphony,
        rabitqlib.SymqgIndex.save,
        lambda file, _: rabitqlib.SymqgIndex.load(file),
        lambda index, queries, ef: index.search(queries, K, ef, num_threads=1)[0],
        range(K, 4097),
    ),
    "Faiss IVF-PQ FastScan": Recipe(
        _build_fastscan, faiss.write_index, lambda file, _: faiss.read_index(file), _search_fastscan, range(1, 2049)
    ),
}


def peer(name: str, set_name: str, base: Array, cache: Path) -> Peer:
    """The named peer over `base`, built on one thread unless the cache has it."""
    faiss.omp_set_num_threads(1)
    recipe = RECIPES[name]
    file = cache / "peers" / f"{set_name}-{len(base)}-{name.replace(' ', '-')}.index"
    note = file.with_suffix(".json")
    if not note.exists():
        file.parent.mkdir(exist_ok=True)
        start = time.thread_time()
        index = recipe.build(base)
        seconds = time.thread_time() - start
        recipe.save(index, str(file))
        note.write_text(json.dumps({"seconds": seconds}))
    index = recipe.load(str(file), base.shape[1])
    return Peer(name, recipe, index, json.loads(note.read_text())["seconds"], file.stat().st_size)


def flat(base: Array) -> Any:
    faiss.omp_set_num_threads(1)
    index = faiss.IndexFlatL2(base.shape[1])
    index.add(base)
    return index
