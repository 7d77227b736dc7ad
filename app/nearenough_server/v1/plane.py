"""The web page's map: points projected on the two leading directions of a sample."""

from typing import Any

import numpy as np

from nearenough import Index
from nearenough.fields.dense.field import DenseField
from nearenough.linalg import low_rank
from nearenough.types import Doubles, Filter, Floats, Id, Metric


def plane_map(
    index: Index,
    field: DenseField,
    size: int,
    filter: Filter | None,
    ids: list[Id],
    query: Floats | None,
    *,
    distances: bool,
) -> dict[str, Any]:
    """While the index stays the same so does the map, whatever is marked on it."""
    found, metric = (index.sample(size, filter=filter), index.get(ids)), field.config.metric
    sample, marked = ([point for point in points if field.name in point.vectors] for points in found)
    given = [point.vectors[field.name] for point in (*sample, *marked)] + [query] * (query is not None)
    vectors = np.array(given, np.float64).reshape(len(given), field.config.dimension)
    if metric == "cosine":
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    centre, directions, explained = _plane(vectors[: len(sample)])
    places = [{"x": x, "y": y} for x, y in ((vectors - centre) @ directions.T).tolist()]
    named = [{"id": point.id} | place for point, place in zip((*sample, *marked), places, strict=False)]
    drawn = {
        "points": named[: len(sample)],
        "marked": named[len(sample) :],
        "query": None if query is None else places[-1],
        "explained": explained,
    }
    if distances and len(given) > len(sample):
        origin = vectors[len(sample) if query is None else -1]
        drawn["distances"] = _distances(vectors[: len(sample)], origin, metric).tolist()
    return drawn


def _distances(sample: Doubles, origin: Doubles, metric: Metric) -> Doubles:
    """Under cosine the vectors are of unit length."""
    if metric in ("cosine", "dot"):
        return (metric == "cosine") - sample @ origin
    lengths: Doubles = np.linalg.norm(sample - origin, 2 if metric == "l2" else 1, axis=1)
    return lengths


def _plane(sample: Doubles) -> tuple[Doubles, Doubles, float]:
    """The centre, two directions (zero where the sample has fewer), and the fraction of the variance along them."""
    directions = np.eye(2, sample.shape[1])
    centre = sample.sum(axis=0) / max(1, len(sample))
    centred = sample - centre
    if not (variance := float(np.square(centred).sum())):
        return centre, directions, 1.0
    _, values, leading = low_rank(centred, min(2, *centred.shape))
    directions[: len(leading)] = leading
    return centre, directions, min(1.0, float(np.square(values).sum()) / variance)
