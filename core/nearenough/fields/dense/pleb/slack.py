"""Room for rounding under dot, kept with each cell and page.

Rounding moves the inner product of a unit query and a placed point by at most 4 `tolerance` times the length of the
longest point of its page. Were that added to every radius, one very long vector would stop the pruning of all others.
So a build lowers each stored bound by what its own points need, and the frame records a reach of 0.

A point too long for float32's squares is indexed by a shortened copy. Its cells and its page get so much room that no
bound there says anything, and so each of their points is measured.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nearenough.fields.dense.pleb.frame import LONGEST
from nearenough.kernels.layout import stages_of
from nearenough.types import Array, Doubles, Floats


def shorten(placed: Floats, reach: float) -> None:
    """Cuts the rows to the length LONGEST, in place. `reach` is the length of the longest."""
    if reach > LONGEST:
        placed *= (LONGEST / _lengths(placed).clip(LONGEST))[:, None]


class Slack(NamedTuple):
    tolerance: float
    reach: float  # the length of the segment's longest placed point, before it is shortened

    def widened(self, boxes: Floats) -> Floats:
        """[cell, (low, high), axis]. A head is as long as its point, and a query's head is at least 1 long."""
        room = self._room(_lengths(np.abs(boxes).max(axis=1)))
        return (boxes + room[:, None, None] * [[-1], [1]]).astype(np.float32)

    def widen_page(self, arrays: Mapping[str, Array], page: int, reach: float) -> None:
        """Its ball, its sketches and its fine cells. `reach` is the length of its longest point."""
        room = float(self._room(np.array(reach)))
        arrays["shells"][page, 1] += room
        arrays["fine_factors"][slice(*arrays["page_rows"][page : page + 2]), 2] += room
        for _, factors, _ in stages_of(arrays, page):
            factors[:, 0] -= room

    def _room(self, lengths: Doubles) -> Doubles:
        shortened = (lengths > LONGEST / 2) & (self.reach > LONGEST)
        return np.where(shortened, 4 * self.reach, 4.2 * self.tolerance * lengths)  # 0.2 pays for adding it in float32


def _lengths(rows: Floats) -> Doubles:
    return np.asarray(np.sqrt(np.square(rows, dtype=np.float64).sum(axis=1)))
