"""What a node holds, so that one hop reads one block of memory. After SymphonyQG (Gou, Gao, Xu and Long, 2025).

A point x is placed, rotated, and rounded to 8 bits a coordinate: its *code*, from which a hop gets <q, x>. For an edge
to y, write y = h x + r with r perpendicular to x, and let s be the signs of r's first coordinates. Only the part of q
that is perpendicular to x meets r, and RaBitQ's estimator (Gao and Long, 2024) is applied to that part alone:

    2 <q, r> = slope (<s, q> - <s, x> <q, x> / |x|^2),    slope = 2 |r|^2 / <s, r>

    |q - y|^2 = |q - x|^2 + lift + tilt <q, x> - slope <s, q>
    lift = |y|^2 - |x|^2,    tilt = slope <s, x> / |x|^2 + 2 (1 - h)

One table of the query gives <s, q> for all edges of all nodes. Under dot the distance is -2 <q, x>, with no lift.
"""

import math

import numpy as np

from nearenough import kernels
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb.frame import Frame, padded
from nearenough.fields.dense.pleb.slack import shorten
from nearenough.kernels.layout import node_type
from nearenough.kernels.protocol import WORD
from nearenough.projections import rotation
from nearenough.types import Allocate, Array, Floats

LEAST_WIDTH = 64  # with fewer signs, an estimate says little
MOST_SIGNS = 512  # with more, a hop's cost grows faster than the number of hops falls


def allocate_nodes(config: Config, points: int, allocate: Allocate) -> dict[str, Array]:
    """The graph's arrays, with its rotation drawn and its nodes empty."""
    width = max(padded(config.dimension), LEAST_WIDTH)
    # From 384 dimensions up the padding gets no signs, which keeps a node within 1.5 times its vector's size.
    signs = min(width, MOST_SIGNS, max(384, config.dimension))
    node_bytes = node_type(width, signs // WORD).itemsize
    entries = min(max(round(math.sqrt(points) / 128), 2), 32)  # nodes at the origin; walks start along their edges
    arrays = {
        "graph_nodes": allocate("graph_nodes", (points, node_bytes), np.uint8),
        "graph_entries": allocate("graph_entries", (entries, node_bytes), np.uint8),
    }
    # No promise rests on this rotation, so one round will do.
    rng = np.random.default_rng([config.seed, *b"graph"])
    for name, rounds in rotation.draw("fjlt", config.dimension, width, rng).items():
        arrays[f"graph_{name}"] = allocate(f"graph_{name}", rounds[:1].shape, rounds.dtype)
        arrays[f"graph_{name}"][:] = rounds[:1]
    return arrays


def write_codes(nodes: Array, vectors: Floats, frame: Frame, arrays: dict[str, Array]) -> None:
    placed = np.empty(nodes["code"].shape, np.float32)
    shorten(placed, kernels.backend.embed(vectors, frame.mean, frame.scale, frame.unit, placed))
    kernels.backend.rotate(placed, arrays["graph_shuffles"], arrays["graph_flips"])
    steps = np.abs(placed).max(axis=1).clip(1e-30) / 127
    codes = np.rint(placed / steps[:, None], out=placed)
    nodes["code"], nodes["step"], nodes["square"] = codes, steps, np.vecdot(codes, codes) * steps.astype(float) ** 2
