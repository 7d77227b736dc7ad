"""Fusion: one list from several. Each list gives something to each of its hits, and a point's gains are summed.

Reciprocal rank fusion (Cormack, Clarke and Büttcher, 2009) looks at ranks alone. Distribution-based score fusion brings
each list's scores to one scale, on which 0 and 1 lie three standard deviations from their mean.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from nearenough.checks import as_array, is_real, real, shown
from nearenough.declarations import advice, checked, declared, one_of, option
from nearenough.errors import InputError
from nearenough.types import Doubles, Ints

Method = Literal["rrf", "dbsf"]

Gains: TypeAlias = Callable[[int, Doubles], Doubles]
"""From a list's number and its scores, what it gives to each of its hits before its weight."""


@dataclass(frozen=True)
class Fusion:
    """The `Gains` that have a name."""

    method: Method = one_of(Method, "By reciprocal ranks, or by scores brought to one scale")
    k: float = option(60, "For rrf: a hit gains weight / (k + rank), ranks from 1", partial(real, least=0), minimum=0)

    def __call__(self, number: int, scores: Doubles) -> Doubles:
        if self.method == "rrf":
            return _reciprocals(self.k, len(scores))
        if len(scores) < 2 or scores.min() == scores.max():
            return np.full(len(scores), 0.5)
        return np.asarray(0.5 + (scores - scores.mean()) / (6 * scores.std(ddof=1)))

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method} | ({"k": self.k} if self.method == "rrf" else {})


RRF = Fusion()


@lru_cache(maxsize=16)
def _reciprocals(k: float, count: int) -> Doubles:
    return 1 / (k + np.arange(1.0, count + 1))


def summed(lists: Sequence[Ints], gains: Sequence[Doubles]) -> tuple[Ints, Doubles]:
    """Each point of any list, once, with the sum of its gains."""
    points = np.concatenate(lists)
    order = points.argsort(kind="stable")
    points, first = points[order], np.ones(len(points), np.bool_)
    first[1:] = points[1:] != points[:-1]
    return points[first], np.add.reduceat(np.concatenate(gains)[order], first.nonzero()[0])


def ranks_in(lists: Sequence[Ints], points: Ints) -> list[list[int | None]]:
    """For each point, its rank in each list, from 1."""
    ranks = [{point: rank for rank, point in enumerate(own.tolist(), 1)} for own in lists]
    return [[own.get(point) for own in ranks] for point in points.tolist()]


def checked_fusion(name: str, value: Any) -> Gains:
    if callable(value):
        return value if isinstance(value, Fusion) else partial(_checked_gains, value)
    body = value if isinstance(value, Mapping) else {"method": value}
    given, known = {key: own for key, own in body.items() if own is not None}, list(declared(Fusion))
    try:
        if unknown := [key for key in given if key not in known]:
            raise InputError(f"{shown(unknown[0])} is unknown: {advice(str(unknown[0]), known)}")
        fusion = Fusion(**checked(Fusion, given))
        if "k" in given and fusion.method != "rrf":
            raise InputError(f"k belongs to rrf, not to {fusion.method}: leave it out")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return fusion


def _checked_gains(function: Gains, number: int, scores: Doubles) -> Doubles:
    gains = as_array(given := function(number, scores), "fusion")
    if not (gains.shape == scores.shape and is_real(gains.dtype) and np.isfinite(gains).all()):
        raise InputError(f"fusion must give a finite number for each of {len(scores)} hits; got {shown(given)}")
    return gains
