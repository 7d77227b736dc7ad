"""The kernels of a build, in NumPy."""

import math

import numpy as np

from nearenough.kernels.protocol import BLOCK, METRICS, WORD
from nearenough.types import Array, Doubles, Floats, Ints

JUDGES = 512  # how many points judge which axis parts a cell best


def hadamard(rows: Floats) -> None:
    """The orthonormal Walsh-Hadamard transform of each row, in place."""
    count, width = rows.shape
    result = rows * np.float32(width**-0.5)
    for level in range(width.bit_length() - 1):
        pairs = result.reshape(count, width >> level + 1, 2, 1 << level)
        pairs[:, :, 0], pairs[:, :, 1] = pairs[:, :, 0] + pairs[:, :, 1], pairs[:, :, 0] - pairs[:, :, 1]
    rows[:] = result


def rotate(rows: Floats, shuffles: Array, flips: Floats) -> None:
    """The rounds of the FJLT that projections/rotation.py describes, in place."""
    span = 1 << rows.shape[1].bit_length() - 1
    for shuffle, (first, second) in zip(shuffles, flips, strict=True):
        rows[:] = rows[:, shuffle] * first
        hadamard(rows[:, :span])
        rows *= second
        hadamard(rows[:, -span:])


def embed(rows: Floats, mean: Doubles, scale: float, unit: bool, out: Floats) -> float:
    """Centres and scales `rows` into `out`, padded with zeros. Returns the length of the longest."""
    wide = rows.astype(np.float64)
    if unit:
        wide /= np.linalg.norm(wide, axis=1, keepdims=True)
    wide = (wide - mean) * scale
    with np.errstate(over="ignore"):
        out[:, : len(mean)], out[:, len(mean) :] = wide, 0
    return float(np.linalg.norm(wide, axis=1).max(initial=0))


def halve(heads: Floats, order: Ints, start: int, stop: int, crowd: int) -> tuple[bytes, int, float, int]:
    """The box of the cell that holds rows start to stop; then its axis (or -1), cut, and the upper half's first row.

    A crowded cell's rows of `heads` and `order` are sorted into its halves.
    """
    own = heads[start:stop]
    box = np.array([own.min(axis=0), own.max(axis=0)])
    if len(own) <= crowd or (box[0] == box[1]).all():
        return box.tobytes(), -1, 0.0, start
    cuts = np.array([_coarsest_line(low, high) for low, high in box.T.tolist()])
    judges = own[:: 1 + len(own) // JUDGES] - cuts
    lower = (judges < 0).sum(axis=0)
    upper = len(judges) - lower
    gap = judges.clip(min=0).sum(axis=0) / upper.clip(1) - judges.clip(max=0).sum(axis=0) / lower.clip(1)
    between = lower * upper * gap**2  # the variance between the halves, up to a factor
    axis = int(np.argmax(between if between.any() else box[1].astype(np.float64) - box[0]))
    above = own[:, axis] >= cuts[axis]
    sorting = np.argsort(above, kind="stable")
    heads[start:stop], order[start:stop] = own[sorting], order[start:stop][sorting]
    return box.tobytes(), axis, float(cuts[axis]), stop - int(above.sum())


def arrange(heads: Floats, order: Ints) -> None:
    """Sorts a page's points so that near ones lie in one block, and a query's candidates fill few blocks.

    It splits the page as it would a crowded cell, again and again, but keeps only the order and makes no cells.
    """
    waiting = [(0, len(heads))]
    while waiting:
        start, stop = waiting.pop()
        _, axis, _, middle = halve(heads, order, start, stop, 2 * BLOCK)
        waiting += [(start, middle), (middle, stop)] if axis >= 0 else []


def _coarsest_line(low: float, high: float) -> float:
    """The multiple of the largest power of two in (low, high]."""
    if low == high or low < 0 <= high:
        return low if low == high else 0.0
    side = math.ldexp(1, math.frexp(max(-low, high))[1])
    while math.floor(high / side) * side <= low:
        side /= 2
    return math.floor(high / side) * side


def encode(
    rows: Floats,
    centre: Floats,
    metric: int,
    fine: Array,
    fine_factors: Floats,
    shell: Floats,
    stages: list[tuple[Array, ...]],
) -> None:
    """Writes a page's sketches and fine cells, and the least and largest distance from its centre."""
    residuals = (rows - centre).astype(np.float64)
    _encode_signs(residuals, centre, METRICS[metric] == "dot", stages)
    largest = np.abs(residuals).max(axis=1, keepdims=True)
    steps = np.where(largest > 1e-30, largest / 127, 0).astype(np.float32)
    fine[:] = np.rint(residuals / np.where(steps, steps, 1))
    rounded = fine * steps.astype(np.float64)
    fine_factors[:, 0] = steps[:, 0]
    fine_factors[:, 1] = 0 if METRICS[metric] in ("dot", "l1") else (rounded * (rounded + 2 * centre)).sum(axis=1)
    fine_factors[:, 2] = 1.01 * np.linalg.norm(residuals - rounded, 1 if METRICS[metric] == "l1" else 2, axis=1)
    lengths = np.linalg.norm(residuals, axis=1)
    shell[:] = lengths.min() * (1 - 1e-6), max(lengths.max(), np.linalg.norm(rounded, axis=1).max()) * (1 + 1e-6)


def _encode_signs(residuals: Array, centre: Floats, dot: bool, stages: list[tuple[Array, ...]]) -> None:
    """pleb/sketch.py has the formulas. A point's offset is |r|^2 + B <s, c>, and its slope is B."""
    residuals = np.pad(residuals, ((0, -len(residuals) % BLOCK), (0, 0)))
    squares, bits = (residuals**2).sum(axis=1), 0
    for signs, factors, spreads in stages:
        first, bits = bits, bits + signs.shape[1] * WORD
        packed = np.packbits(residuals[:, first:bits] > 0, axis=1, bitorder="little")
        signs[:] = packed.reshape(len(signs), BLOCK, -1, WORD // 8).transpose(0, 2, 3, 1)
        along = np.abs(residuals[:, :bits]).sum(axis=1)
        usable = along**2 > 1e-12 * squares
        slopes = np.divide((1 if dot else 2) * squares, along, out=np.zeros_like(along), where=usable).astype(
            np.float32
        )
        shifts = np.where(residuals[:, :bits] > 0, 1.0, -1.0) @ centre[:bits]
        offsets = np.where(usable | (squares == 0), 0 if dot else squares + slopes * shifts, -np.inf)
        factors[:, 0], factors[:, 1] = offsets.reshape(-1, BLOCK), slopes.reshape(-1, BLOCK)
        spread = np.where(usable, bits - along**2 / np.where(usable, squares, 1), 0)
        spreads[:] = np.sqrt(spread.clip(0)).reshape(-1, BLOCK).max(axis=1)
