"""The random rotation from which an index's sign sketches are cut.

A dense orthogonal matrix is uniformly random, so the sketch's error follows its law exactly, at O(d^2) a vector.
The FJLT (Ailon and Chazelle, 2006) costs O(d log d). One round here shuffles the coordinates, then twice flips random
signs and applies a Walsh-Hadamard transform: to the first 2^k coordinates, then to the last. The overlap spares
padding to a power of two. Three rounds are held to the dense law by test, not by proof.
"""

from collections.abc import Mapping

import numpy as np

from nearenough import kernels
from nearenough.types import Array, Floats, RotationKind

DENSE_UP_TO = 128  # dimensions; below this the FJLT mixes poorly and a matrix is cheap
ROUNDS = 3
FJLT_TRUST = 0.8  # of a share is spent, since the FJLT's far tails are a little heavier: see bench/fjlt_tails.py


def is_dense(kind: RotationKind, dimension: int) -> bool:
    return kind == "orthogonal" or (kind == "auto" and dimension <= DENSE_UP_TO)


def draw(kind: RotationKind, dimension: int, width: int, rng: np.random.Generator) -> dict[str, Array]:
    """The arrays of a rotation of vectors that are padded with zeros from `dimension` to `width`."""
    if is_dense(kind, dimension):
        return {"rotation": random_frame(width, dimension, rng).T.astype(np.float32, order="C")}
    return {
        "shuffles": np.array([rng.permutation(width) for _ in range(ROUNDS)], np.int32),
        "flips": rng.choice(np.array([-1, 1], np.float32), (ROUNDS, 2, width)),
    }


def random_frame(dimension: int, count: int, rng: np.random.Generator) -> Array:
    """`count` uniformly random orthonormal columns. QR's own signs are not uniform (Mezzadri, 2007)."""
    q, r = np.linalg.qr(rng.standard_normal((dimension, count)))
    frame: Array = q * np.where(np.diag(r) < 0, -1, 1)
    return frame


def rotated(arrays: Mapping[str, Array], rows: Floats) -> Floats:
    """Rotates padded rows, which it may overwrite."""
    if "rotation" in arrays:
        product: Floats = rows[:, : len(arrays["rotation"])] @ arrays["rotation"]
        return product
    kernels.backend.rotate(rows, arrays["shuffles"], arrays["flips"])
    return rows
