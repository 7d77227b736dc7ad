"""The l2 sketch: the vector's image under a random +-1 matrix. It is linear, so images differ as the vectors do."""

import math

import numpy as np

from nearenough.checks import integer
from nearenough.errors import FormatError, InputError
from nearenough.projections.inputs import fraction
from nearenough.projections.sizes import dimension_for
from nearenough.sketches.coins import Coins
from nearenough.sketches.entries import entries_of
from nearenough.sketches.sketch import Sketch, check_size, comparable
from nearenough.types import Doubles

_BLOCK_SIGNS = 1 << 20


def l2(vector: object, *, seed: int, epsilon: float = 0.1, delta: float = 0.01) -> Sketch:
    """O(log(1 / delta) / epsilon^2) float64 sums, whatever the dimension. They are exact for modest integers."""
    epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
    size = dimension_for(2, epsilon, delta)
    check_size(8 * size)
    dimension, positions, values = entries_of(vector)
    coins = Coins("l2", seed, dimension, epsilon, delta)
    sums = np.zeros(size)
    step = max(1, _BLOCK_SIGNS // size)
    for start in range(0, len(values), step):
        signs = _signs(coins, positions[start : start + step].tolist(), size)
        with np.errstate(over="ignore", invalid="ignore"):
            # Not a matrix product: the order in which BLAS adds depends on the machine.
            sums += (signs * values[start : start + step, None]).sum(axis=0)
    if not np.isfinite(sums).all():
        raise InputError("the sketch of the vector does not fit float64; scale the vectors down")
    return Sketch("l2", coins.fingerprint, sums.astype("<f8").tobytes())


def distance(a: Sketch | bytes, b: Sketch | bytes) -> float:
    """The l2 distance of the two vectors, within a factor 1 +- epsilon with probability 1 - delta."""
    first, second = comparable(a, b, "l2")
    x, y = _sums(first).tolist(), _sums(second).tolist()
    return math.dist(x, y) / math.sqrt(len(x))


def coordinate(
    sketch: Sketch | bytes, position: int, *, seed: int, dimension: int, epsilon: float = 0.1, delta: float = 0.01
) -> float:
    """x[position], from the l2 sketch of x and the settings that made it.

    The error is a sum of random signs, so by Hoeffding's inequality at most sqrt(2) epsilon |x| with probability
    1 - delta: the sketch has at least ln(2 / delta) / epsilon^2 sums.
    """
    checked, _ = comparable(sketch, sketch, "l2")
    coins = Coins(
        "l2", seed, integer("dimension", dimension, most=2**63), fraction("epsilon", epsilon), fraction("delta", delta)
    )
    if coins.fingerprint != checked.fingerprint:
        raise InputError("the sketch was made with another seed, dimension, epsilon or delta; give the same ones")
    sums = _sums(checked)
    signs = _signs(coins, [integer("position", position, least=0, most=dimension - 1)], len(sums))
    return float(signs[0] @ (sums / len(sums)))


def _signs(coins: Coins, positions: list[int], size: int) -> Doubles:
    """[positions, size]: the matrix's columns at these positions. Each is the start of a stream, highest bit first."""
    width = math.ceil(size / 8)
    packed = np.frombuffer(b"".join(coins.read(width, position) for position in positions), np.uint8)
    return np.where(np.unpackbits(packed.reshape(-1, width), axis=1, count=size), -1.0, 1.0)


def _sums(sketch: Sketch) -> Doubles:
    if len(sketch.payload) % 8:
        raise FormatError(f"an l2 sketch holds numbers of 8 bytes; got {len(sketch.payload)} bytes")
    return np.frombuffer(sketch.payload, "<f8")
