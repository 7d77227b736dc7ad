"""Qdrant takes an all-zero vector under Cosine, and scores it 0. It has no direction, so our cosine field refuses it.

Such a point gets a mark in a field beside that one instead, which is added when the first comes. A search then asks
both fields. A collection that never had a zero vector pays nothing.
"""

from typing import Any

import numpy as np

from nearenough import Index, editing
from nearenough.formats.qdrant import ZERO_MARK, ZEROS_OPTIONS, is_zero, zeros_field


def set_aside(index: Index, points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Changes the vectors of points that are about to be written, so that a mark and a vector replace each other."""
    for name, field in (fields := index.fields).items():
        if (field["kind"], field.get("metric")) != ("dense", "cosine"):
            continue
        marks, named = zeros_field(name), [vectors for vectors in points if name in vectors]
        zero = [is_zero(vectors[name]) for vectors in named]
        if marks not in fields and any(zero):
            editing.ensure_field(index, marks, ZEROS_OPTIONS)
        if marks in fields or any(zero):
            for vectors, marked in zip(named, zero, strict=True):
                vectors.update({name: None, marks: ZERO_MARK} if marked else {marks: None})
    return points


def searched(search: dict[str, Any], depth: int, marks: str | None) -> dict[str, Any]:
    """A search of a cosine field, widened to the points that have a mark, and to a query that is zero itself."""
    zero = is_zero(search.get("vector"))
    if not (zero or marks):
        return search
    parts = [search | {"vector": np.ones_like(search["vector"])} if zero else search]
    if marks:
        parts.append({"field": marks, "vector": ZERO_MARK} | {name: search[name] for name in search.keys() & {"among"}})
    return {"fuse": [part | {"k": depth} for part in parts], "fusion": lambda _, scores: scores * (not zero)}
