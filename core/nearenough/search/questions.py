"""The three questions about a query: the k nearest, all within a radius, and any within a radius."""

from collections.abc import Sequence

from nearenough.answers import Answer, Decision
from nearenough.checks import integer, real
from nearenough.fields.dense.radii import excess
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.search.across import find_nearest, find_within, find_witness
from nearenough.search.parts import Part
from nearenough.search.results import Results
from nearenough.threads import spread, thread_count
from nearenough.types import Floats, Metric

BATCH = 1024  # the most queries that share each reading of a page
BATCH_POINTS = 1 << 29  # queries times points: each query holds a list of the pages that it has yet to visit
ALL = 2**62  # as k: no limit


def checked_radius(radius: object, metric: Metric) -> float:
    return real("radius", radius) if metric == "dot" else real("radius", radius, least=0)


def batches(parts: Sequence[Part], queries: Floats) -> list[Floats]:
    """Nearly equal batches, as many for each thread."""
    threads, most = thread_count(), min(BATCH, 16 + BATCH_POINTS // (1 + sum(part.size for part in parts)))
    count = min(len(queries), -(-len(queries) // (most * threads)) * threads)
    return [queries[len(queries) * number // count : len(queries) * (number + 1) // count] for number in range(count)]


def nearest(parts: Sequence[Part], queries: Floats, promise: Promise, *, include_vectors: bool = False) -> list[Answer]:
    if promise.k > ALL:
        promise = promise._replace(k=ALL)

    def answer(batch: Floats) -> list[Answer]:
        return Results(parts, find_nearest(parts, batch, promise), promise, include_vectors).answers()

    if len(queries) == 1:
        return answer(queries)
    return [each for answers in spread(answer, batches(parts, queries)) for each in answers]


def within(
    parts: Sequence[Part],
    query: Floats,
    radius: float,
    promise: Promise,
    *,
    limit: int | None = None,
    include_vectors: bool = False,
) -> Answer:
    most = ALL if limit is None else min(integer("limit", limit), ALL)
    promise = promise._replace(k=most + 1, epsilon=0.0)  # one more shows whether the limit cut anything
    results = Results(parts, _asked(find_within(parts, query, promise, radius), radius), promise, include_vectors)
    [answer] = results.answers()
    truncated = len(answer) > most
    guarantee = results.established(0, 0.0, float(answer.distances[-1]) if truncated else radius)
    if truncated:
        return Answer.of(answer.hits[:most], guarantee, answer.stats, truncated=True)
    return Answer.of(answer.hits, guarantee, answer.stats)


def decide(
    parts: Sequence[Part], query: Floats, radius: float, promise: Promise, *, include_vectors: bool = False
) -> Decision:
    results = Results(parts, _asked(find_witness(parts, query, promise, radius), radius), promise, include_vectors)
    [answer] = results.answers()
    if not answer:
        return Decision(None, results.established(0, 0.0, radius), answer.stats)
    epsilon = min(excess(radius, answer[0].distance) or 0.0, promise.epsilon)
    return Decision(answer[0], results.established(0, epsilon, None), answer.stats)


def _asked(found: Found, radius: float) -> Found:
    return found._replace(rounds=[([radius], [len(found.rows) > 0])])
