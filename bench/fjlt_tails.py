"""How often the sketch's error passes its quantile under the FJLT, as a multiple of what the dense law gives.

A search spends `FJLT_TRUST` of a share, so no multiple may be above 1 / FJLT_TRUST. Each rotation turns a family of
orthonormal vectors of one shape, and each ordered pair of them is a sample of T (see pleb/sketch.py). The samples of
one rotation depend on each other, so standard errors come from the spread between rotations.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from bench.harness import arguments, report
from nearenough.fields.dense.pleb.frame import padded
from nearenough.fields.dense.pleb.sketch import quantile
from nearenough.kernels.protocol import MAX_SIGNS
from nearenough.projections import rotation
from nearenough.types import Array

SHARES = (1e-2, 1e-3, 1e-4, 1e-5)
SHAPES = ("axes", "same 2 axes", "same 4 axes", "same 32 axes", "spike in noise")
FIRST_SIGNS = 128  # of the shortest first stage


def family(shape: str, dimension: int, rng: np.random.Generator) -> tuple[Array, int]:
    """Padded rows, and the size of the groups of them within which pairs are taken."""
    rows = np.zeros((min(dimension // 32 * 32, 128), padded(dimension)), np.float32)
    count = len(rows)
    if shape == "axes":
        rows[:, :count] = np.eye(count)
    elif shape == "spike in noise":
        noisy = np.eye(dimension, count) + rng.normal(size=(dimension, count)) * 0.3 / dimension**0.5
        rows[:, :dimension] = np.linalg.qr(noisy)[0].T
    else:
        group = int(shape.split()[1])
        rows[:, :count] = np.kron(np.eye(count // group), hadamard(group)) / group**0.5
        return rows, group
    return rows[:32], 32


def multiples(dimension: int, shape: str, samples: float, shares: Sequence[float]) -> tuple[Array, Array]:
    """For the first stage and for all signs, and for each share: the multiple, and its standard error."""
    rng = np.random.default_rng([dimension, *shape.encode()])
    rows, group = family(shape, dimension, rng)
    width, pairs = rows.shape[1], len(rows) * (group - 1)
    quantiles, others = np.array([quantile(width, share) for share in shares]), 1 - np.eye(group, dtype=np.float32)
    counts = np.zeros((round(samples / pairs), 2, len(shares)))
    for trial in counts:
        turned = rotation.rotated(rotation.draw("fjlt", dimension, width, rng), rows.copy()).reshape(-1, group, width)
        for stage, bits in enumerate((min(width, FIRST_SIGNS), min(width, MAX_SIGNS))):
            products = np.copysign(1, turned[..., :bits]) @ turned[..., :bits].mT  # <s, v>, and L on the diagonal
            errors = np.abs(products) * others / np.sqrt(bits - products.diagonal(0, 1, 2) ** 2)[..., None]
            trial[stage] = (errors[errors > quantiles.min()][:, None] > quantiles).sum(axis=0)
    expected = 2 * pairs * np.array(shares)  # both tails, since v may be either way round
    return counts.mean(axis=0) / expected, counts.std(axis=0) / len(counts) ** 0.5 / expected


def main(args: argparse.Namespace) -> None:
    rows = []
    for dimension in args.dimensions:
        for shape in SHAPES:
            few = shape in ("same 2 axes", "same 4 axes")  # a rotation gives few such pairs
            samples = 1e5 if args.small else args.samples * (0.4 if few else 1)
            found, errors = multiples(dimension, shape, samples, SHARES)
            worst = found.argmax(axis=0), np.arange(len(SHARES))
            rows.append([dimension, shape, *map("{:.2f} ± {:.2f}".format, found[worst], errors[worst])])
    columns = ["Dimensions", "Differences", *(f"{share:g}" for share in SHARES)]
    report("The FJLT's tails as multiples of the law's, at the worse of the two stages", columns, rows, args)


def options(parser: argparse.ArgumentParser) -> None:
    # Where the padded width is just short of a power of two, the two transforms of a round overlap least.
    parser.add_argument("--dimensions", type=int, nargs="+", default=[33, 160, 224, 992])
    parser.add_argument("--samples", type=float, default=1e7)


if __name__ == "__main__":
    main(arguments(__doc__, options))
