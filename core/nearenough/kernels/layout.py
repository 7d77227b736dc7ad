"""How the arrays of a grid and a graph are addressed, by the code that builds them and the code that searches them."""

from collections.abc import Mapping

import numpy as np

from nearenough.kernels.protocol import BLOCK, DEGREE, WORD
from nearenough.types import Array, Bytes

ROOT_KEY = 1
STAGES = ("first", "second")
STAGE_ARRAYS = ("signs", "factors", "spreads")

_BITS = 2**64 - 1


def stages_of(arrays: Mapping[str, Array], page: int) -> list[tuple[Array, ...]]:
    """A page's signs, factors and spreads, for each stage."""
    if "page_blocks" not in arrays:
        return []
    blocks = slice(*arrays["page_blocks"][page : page + 2])
    present = [stage for stage in STAGES if f"{stage}_signs" in arrays]
    return [tuple(arrays[f"{stage}_{name}"][blocks] for name in STAGE_ARRAYS) for stage in present]


def node_type(width: int, words: int) -> np.dtype[np.void]:
    """A node of the graph, as core/native/kernels.h declares it: whole cache lines."""
    fields = [(name, "<f4", ()) for name in ("step", "square", "slope_unit", "lift_unit", "tilt_unit")]
    return np.dtype(
        [
            *fields,
            ("unused", "<f4", 3),
            ("slopes", "u1", DEGREE),
            ("lifts", "<i2", DEGREE),
            ("tilts", "<i2", DEGREE),
            ("rows", "<u4", DEGREE),
            ("signs", "u1", (words, DEGREE // BLOCK, WORD // 8, BLOCK)),
            ("code", "i1", width),
            ("padding", "u1", -width % 64),
        ]
    )


def as_nodes(raw: Bytes, width: int) -> Array:
    """A view with named fields of a matrix of bytes that has a node in each row."""
    words = (raw.shape[-1] - node_type(width, 0).itemsize) // (DEGREE * WORD // 8)
    return raw.astype(np.uint8, casting="no", copy=False).view(node_type(width, words)).reshape(-1)


def half_key(key: int, axis: int, line: int, side: int) -> int:
    """`line` is the cut's float32 bits: its exponent and digits are the line's level and integer coordinate."""
    return _mix(key + _mix(line << 32 | 2 * axis + side + 1) & _BITS)


def _mix(x: int) -> int:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & _BITS
    x = (x ^ x >> 27) * 0x94D049BB133111EB & _BITS
    return x ^ x >> 31
