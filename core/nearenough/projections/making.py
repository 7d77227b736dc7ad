"""Where projections come from: drawn by kind, made from a user's matrix, or read from a file."""

import os
from collections.abc import Callable

import numpy as np

from nearenough.checks import choice, integer, shown
from nearenough.errors import FormatError, InputError
from nearenough.projections import archive, dense
from nearenough.projections.base import Projection
from nearenough.projections.chain import compose
from nearenough.projections.fjlt import Fjlt, Srht
from nearenough.projections.inputs import checked_seed, finite, matrix_of
from nearenough.projections.kinds import KINDS, MOST_DIMENSIONS, checked_norm
from nearenough.projections.sparse import SparseJl

_RESTORE: dict[str, Callable[[archive.Stage], Projection]] = {
    **dict.fromkeys(("gaussian", "rademacher", "orthogonal", "signed"), dense.Explicit.restore),
    "srht": Srht.restore,
    "fjlt": Fjlt.restore,
    "sparse": SparseJl.restore,
}


def make(
    kind: str, input_dim: int, output_dim: int, *, seed: int = 0, norm: str = "l2", nonzeros: int | None = None
) -> Projection:
    """Draws a projection of one of the `KINDS`.

    With norm="l1" ("gaussian" and "fjlt"), the l1 distance of two images estimates the l2 distance of the vectors.
    `nonzeros` is the count in a column of "sparse", or the mean count in a row of the P of "fjlt".
    """
    kind = choice("kind", kind, KINDS)
    input_dim = integer("input_dim", input_dim, most=MOST_DIMENSIONS)
    output_dim = integer("output_dim", output_dim, most=MOST_DIMENSIONS)
    target = checked_norm(norm, kind)
    if nonzeros is not None:
        nonzeros = integer("nonzeros", nonzeros)
        if kind not in ("fjlt", "sparse"):
            raise InputError(f'nonzeros applies to the kinds "fjlt" and "sparse"; leave it out for {kind!r}')
    random = _generator(seed, kind, input_dim, output_dim)
    match kind:
        case "gaussian":
            return dense.gaussian(input_dim, output_dim, target, random)
        case "rademacher":
            return dense.rademacher(input_dim, output_dim, random)
        case "orthogonal":
            return dense.orthogonal(input_dim, output_dim, random)
        case "srht":
            return Srht.draw(input_dim, output_dim, random)
        case "fjlt":
            return Fjlt.draw(input_dim, output_dim, target, nonzeros, random)
        case _:
            return SparseJl.draw(input_dim, output_dim, nonzeros, random)


def with_signs(matrix: object, *, seed: int = 0) -> Projection:
    """A dense or sparse matrix [output_dim, input_dim], each column multiplied by a random sign, and not rescaled.

    If the matrix keeps the length of every vector with O(log(1 / delta)) non-zeros (the restricted isometry property),
    the result keeps that of any one vector with probability 1 - delta (Krahmer and Ward, 2011).
    """
    checked = finite(matrix_of(matrix, "the matrix"), "the matrix", np.float32)
    return dense.signed(checked, _generator(seed, "signed", *checked.shape))


def load(path: str | os.PathLike[str]) -> Projection:
    """The projection that `Projection.save` wrote. Nothing is redrawn, so it is the same under any NumPy."""
    stages = archive.read(path)
    try:
        for stage in stages:
            if stage.kind not in _RESTORE:
                raise InputError(f"it names the unknown kind {shown(stage.kind)}")
        return compose(*(_RESTORE[stage.kind](stage) for stage in stages))
    except InputError as error:
        raise FormatError(f"{os.fspath(path)} is not a whole saved projection: {error}") from error


def _generator(seed: object, kind: str, *shape: int) -> np.random.Generator:
    """The kind and the shape enter too, so that the stages of a chain are independent under one seed."""
    return np.random.default_rng(np.random.SeedSequence(checked_seed(seed), spawn_key=(*shape, *kind.encode())))
