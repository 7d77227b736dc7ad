"""One projection after another: a fast one down to a moderate dimension, then a dense one down to the best."""

import itertools
from collections.abc import Sequence

from nearenough.checks import shown
from nearenough.errors import InputError
from nearenough.projections.base import Projection
from nearenough.projections.inputs import Matrix
from nearenough.types import Array, Floats


class Chain(Projection):
    def __init__(self, stages: Sequence[Projection]) -> None:
        kind = "+".join(stage.kind for stage in stages)
        super().__init__(kind, stages[0].input_dim, stages[-1].output_dim, stages[-1].norm)
        self._chain = tuple(stages)

    def _stages(self) -> Sequence[Projection]:
        return self._chain

    def _arrays(self) -> dict[str, Array]:
        return {}  # its stages hold them

    def _map(self, block: Matrix) -> Floats:
        images: Floats = block
        for stage in self._chain:
            images = stage._map(images)
        return images


def compose(first: Projection, *others: Projection) -> Projection:
    """The map that applies `first`, then each of the others. Their factors 1 +- epsilon multiply; their deltas add."""
    for given in (first, *others):
        if not isinstance(given, Projection):
            raise InputError(f"compose takes projections, as make returns them; got {shown(given)}")
    for number, (before, after) in enumerate(itertools.pairwise((first, *others)), 1):
        if before.output_dim != after.input_dim:
            raise InputError(
                f"projection {number} gives {before.output_dim} numbers, but the next one takes {after.input_dim}"
            )
        if before.norm != "l2":
            raise InputError(
                f'projection {number} has norm="l1", so it must come last: the next one keeps l2 distances'
            )
    return Chain([stage for given in (first, *others) for stage in given._stages()]) if others else first
