"""Measuring the promise: answers are compared with exact search on the same view."""

from collections.abc import Iterator

import numpy as np

from nearenough.answers import Audit
from nearenough.checks import integer
from nearenough.errors import InputError
from nearenough.fields.base import Field
from nearenough.fields.dense.radii import excess
from nearenough.fields.promise import Promise
from nearenough.search.nearest import BATCH, nearest
from nearenough.segments.view import View
from nearenough.types import Floats, Progress


def audit(
    view: View,
    field: Field,
    queries: Floats | None,
    promise: Promise,
    *,
    sample: int = 100,
    seed: int = 0,
    progress: Progress | None = None,
) -> Audit:
    """With no queries, `sample` stored points stand in, each searching among the others."""
    points, sample = view.count, integer("sample", sample)
    total = min(sample, points) if queries is None else len(queries)
    if not total or points <= (queries is None):
        raise InputError("an audit needs a query and a point to find: add points, or widen the filter")
    if queries is None:
        cases = _stored_points(view, field, total, np.random.default_rng(seed))
    else:
        cases = ((view, queries[start : start + BATCH]) for start in range(0, total, BATCH))

    recalls: list[float] = []
    ratios: list[float | None] = []
    for among, batch in cases:
        truths = nearest(among, field, batch, Promise(promise.k, 0.0, 0.0, 0.0))
        for answer, truth in zip(nearest(among, field, batch, promise), truths, strict=True):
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


def _stored_points(view: View, field: Field, count: int, rng: np.random.Generator) -> Iterator[tuple[View, Floats]]:
    """Each as a query, with the view of all other points."""
    counts = rng.multivariate_hypergeometric([leaf.size for leaf in view.leaves], count)
    for leaf, drawn in zip(view.leaves, counts.tolist(), strict=True):
        for row in rng.choice(leaf.rows(), (drawn, 1), replace=False) if drawn else []:
            yield view.without(leaf.segment.ids.take(row)), leaf.segment.columns[field.number].take(row)
