"""The binary search over radii, which reduces a nearest-neighbour search to PLEB questions (Indyk and Motwani, 1998).

Let `high` be the k-th best distance found so far, and t = high / (1 + epsilon). The answer is good once no unexamined
point can be within t. A solver holds the candidate radii below t: for the grid, the lower bounds of its unscanned
pages; for the others, the rungs of a ladder. Each question goes to their median r:

    yes: t has fallen below r, so the larger candidates go
    no:  nothing within r is left to find, so the smaller ones go

Either way half of them go, so there are at most log2(candidates) + 1 questions. A solver may ask above the median,
about candidates so far below t that they are all but sure to need an answer.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

from nearenough.cancellation import checkpoint
from nearenough.types import Rounds


class Pleb(Protocol):
    """A solver at work on a batch of queries."""

    def medians(self) -> list[float | None]:
        """Each query's median candidate radius, or None if it has none left."""
        ...

    def ask(self, radii: list[float | None], /) -> list[bool]:
        """Asks each query's question, and strikes out the candidates that its outcome settles."""
        ...


def narrow(solver: Pleb) -> Rounds:
    """Asks questions until no query has a candidate radius left."""
    rounds: Rounds = []
    while (radii := solver.medians()).count(None) < len(radii):
        checkpoint()
        rounds.append((radii, solver.ask(radii)))
    return rounds


def reconciled(
    asked: Iterable[tuple[float, bool]], low: float, high: float, epsilon: float
) -> Iterator[tuple[float, bool]]:
    """The questions of searches over disjoint points, as one search over them all would have answered them.

    Together they found k points within `high`, and left none out within `low`. A "yes" of one holds for all, but its
    "no" speaks only of its own points. A question is left out if those before it imply its outcome, or it has none.
    """
    below, above = -float("inf"), float("inf")
    for radius, said in asked:
        yes = said or high <= radius or (low < radius and high <= relaxed(radius, epsilon))
        if yes and radius < above:
            above = radius
            yield radius, True
        elif not yes and below < radius <= low:
            below = radius
            yield radius, False


def relaxed(distance: float, epsilon: float) -> float:
    """The farthest distance that is within 1 + epsilon of this one. Under dot a distance can be negative."""
    return distance * (1 + epsilon) if distance >= 0 else distance / (1 + epsilon)


def excess(low: float, high: float) -> float | None:
    """The least epsilon for which `high` is within 1 + epsilon of `low`; None if there is none."""
    if high <= low:
        return 0.0
    ratio = high / low if low > 0 else low / high if high < 0 else float("inf")
    return ratio - 1 if ratio < float("inf") else None
