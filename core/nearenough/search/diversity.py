"""Maximal marginal relevance (Carbonell and Goldstein, 1998).

The best hit comes first. Each next one has the greatest (1 - d) relevance - d (similarity to the most similar so far).
"""

import numpy as np

from nearenough.search.ranking import Ranking
from nearenough.search.scoring import Scoring
from nearenough.types import Doubles


def diversified(candidates: Ranking, scoring: Scoring, diversity: float, count: int, *, rescale: bool) -> Ranking:
    """The first `count` that are chosen. Scores that are not the field's own need `rescale`.

    A point without a value in the field counts as the least similar to any other.
    """
    points, numbering = candidates.points, scoring.numbering
    valued = numbering.within(numbering.whole.having(scoring.field), points)
    if not valued.any():
        return candidates.take(slice(count))
    scorer = scoring.scorer(points[valued])

    def similarities(place: int) -> Doubles:
        [value] = scoring.values(points[place : place + 1])
        return scoring.similarities(scorer(scoring.query(value)))

    first = similarities(leader := int(valued.argmax()))
    relevance = _rescaled(candidates.scores, first) if rescale else scoring.similarities(candidates.scores)
    gains, chosen = (1 - diversity) * relevance, [0]
    closest = np.where(valued & valued[0], -np.inf, first.min())
    while len(chosen) < min(count, len(points)):
        if valued[last := chosen[-1]]:
            closest[valued] = np.maximum(closest[valued], first if last == leader else similarities(last))
        gains[last] = -np.inf
        chosen.append(int((gains - diversity * closest).argmax()))
    return candidates.take(np.array(chosen))


def _rescaled(scores: Doubles, similarities: Doubles) -> Doubles:
    """To the span that the similarities to the best hit have, so that `diversity` weighs like against like."""
    return scores * ((np.ptp(similarities) or 1) / (np.ptp(scores) or 1))
