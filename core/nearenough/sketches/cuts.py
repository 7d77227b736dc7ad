"""The decision sketch for l1 and Hamming distance (Kushilevitz, Ostrovsky and Rabani, 1998).

On bits, one bit of the sketch is the parity of a random sample of about 1 / (2 R) of the coordinates. Real numbers
would first be written in unary, in fine steps. This is the limit of ever finer steps, so nothing is rounded: random
*cuts* fall on every coordinate's axis, as a Poisson process of rate 1 / (2 R), and the bit is the parity of the number
of cuts between 0 and the vector. Two vectors at l1 distance h differ in it if an odd number lie between them:

    P(the bits differ) = (1 - exp(-h / R)) / 2

The count of differing bits is binomial, and the threshold lies midway between its means at R and at (1 + epsilon) R.
"""

import math
from collections.abc import Iterator

import numpy as np

from nearenough.checks import integer, real, shown
from nearenough.errors import InputError, LimitError
from nearenough.projections.inputs import fraction
from nearenough.sketches.coins import Coins
from nearenough.sketches.entries import Entries, entries_of
from nearenough.sketches.sketch import Sketch, check_size, comparable
from nearenough.types import Ints

MOST_CUTS = 1 << 28
_STRETCH = 1 << 16  # an axis has a new stream after this many expected cuts, which bounds the memory


def l1(vector: object, radius: float, *, seed: int, epsilon: float = 0.5, delta: float = 0.01) -> Sketch:
    """O(log(1 / delta) / epsilon^2) bits that decide whether another vector is within the l1 distance `radius`."""
    return _sketch("l1", entries_of(vector), _positive("radius", radius), seed, _positive("epsilon", epsilon), delta)


def hamming(vector: object, radius: int, *, seed: int, epsilon: float = 0.5, delta: float = 0.01) -> Sketch:
    """The same for a vector of 0 and 1, and a whole radius."""
    entries = entries_of(vector)
    if (other := entries.values != 1).any():
        first = np.argmax(other)
        raise InputError(
            f"the vector has {entries.values[first]} at position {entries.positions[first]}; "
            "a Hamming sketch takes only 0 and 1: use the l1 sketch"
        )
    radius = integer("radius", radius, most=2**53)
    # Distances are whole, so the nearest that is too far is at least radius + 1.
    return _sketch("hamming", entries, radius, seed, max(_positive("epsilon", epsilon), 1 / radius), delta)


def near(a: Sketch | bytes, b: Sketch | bytes) -> bool:
    """True within the radius, false beyond 1 + epsilon times it: each with probability 1 - delta."""
    first, second = comparable(a, b, "l1", "hamming")
    return (int.from_bytes(first.payload) ^ int.from_bytes(second.payload)).bit_count() <= first.threshold


def _positive(name: str, value: object) -> float:
    if (number := real(name, value)) <= 0:
        raise InputError(f"{name} must be above 0; got {shown(value)}. To test for equality, use the equality sketch")
    return number


def _sketch(kind: str, entries: Entries, radius: float, seed: int, epsilon: float, delta: float) -> Sketch:
    delta = fraction("delta", delta)
    at_radius = (1 - math.exp(-1)) / 2
    gap = max(-math.exp(-1) * math.expm1(-epsilon) / 2, math.ulp(0))
    needed = -2 * math.log(delta) / gap / gap  # Hoeffding: each error is at most exp(-2 k (gap / 2)^2)
    check_size(needed / 8)
    bits = math.ceil(needed)
    coins = Coins(kind, seed, entries.dimension, radius, epsilon, delta)

    # The cuts of all the bits together are one process of rate k / (2 R), and each cut belongs to a random bit.
    with np.errstate(over="ignore"):
        lengths = np.abs(entries.values) / radius * (bits / 2)
        if (total := lengths.sum()) > MOST_CUTS:
            raise LimitError(
                f"the sketch would take {total:.3g} steps, the limit is {MOST_CUTS:,}: the vector is too long for the "
                "radius. Raise the radius or epsilon, or let both parties subtract one common vector"
            )
    parities = np.zeros(bits, np.uint8)
    for position, negative, length in zip(
        entries.positions.tolist(), (entries.values < 0).tolist(), lengths.tolist(), strict=True
    ):
        for owners in _cuts(coins, (position, negative), length, bits):
            np.bitwise_xor.at(parities, owners, 1)
    return Sketch(kind, coins.fingerprint, np.packbits(parities).tobytes(), math.floor(bits * (at_radius + gap / 2)))


def _cuts(coins: Coins, ray: tuple[int, int], length: float, bits: int) -> Iterator[Ints]:
    """The bits that own the cuts on the first `length` of a half-axis, measured so that cuts have rate 1."""
    for stretch in range(math.ceil(length / _STRETCH)):
        reach = min(length - stretch * _STRETCH, _STRETCH)
        count = math.ceil(reach + 3 * math.sqrt(reach)) + 2
        while True:
            # A cut takes two words: its exponential gap from the last one, and its bit.
            words = np.frombuffer(coins.read(16 * count, *ray, stretch), "<u8").reshape(count, 2)
            places = np.cumsum(-np.log(((words[:, 0] >> 11) + 1) * 2.0**-53))
            if places[-1] >= reach:
                break
            count *= 2
        yield (words[places < reach, 1] % bits).astype(np.int64)
