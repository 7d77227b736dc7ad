"""Fusion: one list from several. Each list gives something to each of its hits, and a point's gains are summed.

Reciprocal rank fusion (Cormack, Clarke and Büttcher, 2009) looks at ranks alone. Distribution-based score fusion brings
each list's scores to one scale, on which 0 and 1 lie three standard deviations from their mean.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from nearenough.checks import real, shown
from nearenough.declarations import advice, checked, declared, one_of, option
from nearenough.errors import InputError
from nearenough.types import Doubles

Method = Literal["rrf", "dbsf"]

Gains: TypeAlias = Callable[[int, Doubles], Any]
"""From a list's number and its scores, what it gives to each of its hits before its weight."""


@dataclass(frozen=True)
class Fusion:
    """The `Gains` that have a name."""

    method: Method = one_of(Method, "By reciprocal ranks, or by scores brought to one scale")
    k: float = option(60, "For rrf: a hit gains weight / (k + rank), ranks from 1", partial(real, least=0), minimum=0)

    def __call__(self, number: int, scores: Doubles) -> Doubles:
        if self.method == "rrf":
            return 1 / (self.k + np.arange(1.0, len(scores) + 1))
        if len(scores) < 2 or scores.min() == scores.max():
            return np.full(len(scores), 0.5)
        return np.asarray(0.5 + (scores - scores.mean()) / (6 * scores.std(ddof=1)))

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method} | ({"k": self.k} if self.method == "rrf" else {})


RRF = Fusion()


def checked_fusion(name: str, value: Any) -> Gains:
    if callable(value):
        gains: Gains = value
        return gains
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
