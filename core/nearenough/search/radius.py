"""Searches at one radius: all points within it, or any."""

from nearenough.answers import Answer, Decision
from nearenough.checks import integer, real
from nearenough.fields.dense.field import DenseField
from nearenough.fields.dense.radii import excess
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.fields.schema import Inclusion
from nearenough.search.across import find_within, find_witness
from nearenough.search.options import ALL
from nearenough.search.results import Results
from nearenough.segments.view import View
from nearenough.types import Floats, Metric


def checked_radius(radius: object, metric: Metric) -> float:
    return real("radius", radius) if metric == "dot" else real("radius", radius, least=0)


def within(
    view: View,
    field: DenseField,
    query: Floats,
    radius: float,
    promise: Promise,
    *,
    limit: int | None = None,
    include_vectors: Inclusion = False,
) -> Answer:
    most = ALL if limit is None else min(integer("limit", limit), ALL)
    promise = promise._replace(k=most + 1, epsilon=0.0)  # one more shows whether the limit cut anything
    found = _as_one_round(find_within(view, field, query, promise, radius), radius)
    results = Results(view, field, found, promise, include_vectors)
    [answer] = results.answers()
    truncated = len(answer) > most
    guarantee = results.established(0, 0.0, float(answer.distances[-1]) if truncated else radius)
    return Answer.of(answer.hits[:most], guarantee, answer.stats, truncated)


def decide(
    view: View, field: DenseField, query: Floats, radius: float, promise: Promise, *, include_vectors: Inclusion = False
) -> Decision:
    found = _as_one_round(find_witness(view, field, query, promise, radius), radius)
    results = Results(view, field, found, promise, include_vectors)
    [answer] = results.answers()
    if not answer:
        return Decision(None, results.established(0, 0.0, radius), answer.stats)
    epsilon = min(excess(radius, float(answer.distances[0])) or 0.0, promise.epsilon)
    return Decision(answer[0], results.established(0, epsilon, None), answer.stats)


def _as_one_round(found: Found, radius: float) -> Found:
    return found._replace(rounds=[([radius], [len(found.rows) > 0])])
