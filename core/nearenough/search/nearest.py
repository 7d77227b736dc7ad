"""The k best points for each of a batch of queries, on all threads."""

from collections.abc import Callable

from nearenough.answers import Answer
from nearenough.fields.base import Field
from nearenough.fields.promise import Promise
from nearenough.search.across import find_top
from nearenough.search.options import ALL
from nearenough.search.results import Results
from nearenough.segments.view import View
from nearenough.threads import alone, portions, spread
from nearenough.types import Values

BATCH = 1024  # the most queries that share each reading of a page
SHORT_BATCH = 64  # with fewer, reading the pages once more costs more than a better balance of threads gains
BATCH_POINTS = 1 << 29  # queries times points: each query holds a list of the pages that it has yet to visit
BRIEF_POINTS = 1 << 13  # queries times points, below which a search is over before another thread has woken


def batches(view: View, queries: Values) -> list[Values]:
    most = min(BATCH, 16 + BATCH_POINTS // (1 + view.count))
    return [queries[portion] for portion in portions(len(queries), most, SHORT_BATCH)]


def in_batches(view: View, queries: Values, answer: Callable[[Values], list[Answer]]) -> list[Answer]:
    if len(queries) == 1 or 0 < len(queries) * view.count < BRIEF_POINTS:
        return alone(answer, queries)
    return [each for answers in spread(answer, batches(view, queries)) for each in answers]


def nearest(view: View, field: Field, queries: Values, promise: Promise) -> list[Answer]:
    """Plain answers, with no option but the promise."""
    promise = promise._replace(k=min(promise.k, ALL))
    return in_batches(
        view, queries, lambda batch: Results(view, field, find_top(view, field, batch, promise), promise).answers()
    )
