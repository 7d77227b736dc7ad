"""Measuring the promise: answers are compared with exact search on the same view."""

from collections.abc import Iterator, Sequence

import numpy as np

from nearenough.answers import Audit
from nearenough.checks import integer
from nearenough.errors import InputError
from nearenough.fields.dense.radii import excess
from nearenough.fields.promise import Promise
from nearenough.search.parts import Part, allowed_rows, without
from nearenough.search.questions import BATCH, nearest
from nearenough.types import Floats, Progress


def audit(
    parts: Sequence[Part],
    queries: Floats | None,
    promise: Promise,
    *,
    sample: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
) -> Audit:
    """With no queries, `sample` stored points stand in, each searching among the others."""
    points, sample = sum(part.size for part in parts), integer("sample", sample)
    total = min(sample, points) if queries is None else len(queries)
    if not total or points <= (queries is None):
        raise InputError("an audit needs a query and a point to find: add points, or widen the filter")
    if queries is None:
        cases = _stored_points(parts, total, np.random.default_rng(seed))
    else:
        cases = ((parts, queries[start : start + BATCH]) for start in range(0, total, BATCH))

    recalls: list[float] = []
    ratios: list[float | None] = []
    for among, batch in cases:
        truths = nearest(among, batch, Promise(promise.k, 0.0, 0.0, 0.0))
        for answer, truth in zip(nearest(among, batch, promise), truths, strict=True):
            recalls.append(float(np.mean(answer.distances <= truth.distances[-1])))
            ranks = list(map(excess, truth.distances.tolist(), answer.distances.tolist()))
            ratios.append(None if None in ranks else 1 + max(rank or 0.0 for rank in ranks))
        if progress:
            progress("auditing", len(recalls), total)
    return Audit(
        queries=total,
        k=promise.k,
        epsilon=promise.epsilon,
        delta=promise.delta,
        recall=float(np.mean(recalls)),
        worst_recall=min(recalls),
        worst_ratio=None if None in ratios else max(ratio or 1.0 for ratio in ratios),
        broken=sum(ratio is None or ratio > 1 + promise.epsilon for ratio in ratios),
        allowed=promise.delta * total,
        recalls=recalls,
        ratios=ratios,
    )


def _stored_points(
    parts: Sequence[Part], count: int, rng: np.random.Generator
) -> Iterator[tuple[Sequence[Part], Floats]]:
    shares = rng.multivariate_hypergeometric([part.size for part in parts], count)
    for number, (part, share) in enumerate(zip(parts, shares.tolist(), strict=True)):
        for row in rng.choice(allowed_rows(part), share, replace=False).tolist() if share else []:
            yield without(parts, number, row), part.points.space.take(np.array([row]))
