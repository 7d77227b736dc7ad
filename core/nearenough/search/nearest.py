"""The k best points for each of a batch of queries, on all threads."""

from collections.abc import Callable

from nearenough.answers import Answer
from nearenough.fields.base import Field
from nearenough.fields.promise import Promise
from nearenough.search.across import find_top
from nearenough.search.options import ALL
from nearenough.search.results import Results
from nearenough.segments.view import View
from nearenough.threads import spread, thread_count
from nearenough.types import Floats

BATCH = 1024  # the most queries that share each reading of a page
BATCH_POINTS = 1 << 29  # queries times points: each query holds a list of the pages that it has yet to visit


def batches(view: View, queries: Floats) -> list[Floats]:
    """Nearly equal batches, as many for each thread."""
    threads, most = thread_count(), min(BATCH, 16 + BATCH_POINTS // (1 + view.count))
    count = min(len(queries), -(-len(queries) // (most * threads)) * threads)
    return [queries[len(queries) * number // count : len(queries) * (number + 1) // count] for number in range(count)]


def in_batches(view: View, queries: Floats, answer: Callable[[Floats], list[Answer]]) -> list[Answer]:
    if len(queries) == 1:
        return answer(queries)
    return [each for answers in spread(answer, batches(view, queries)) for each in answers]


def nearest(view: View, field: Field, queries: Floats, promise: Promise) -> list[Answer]:
    """Plain answers, with no option but the promise."""
    promise = promise._replace(k=min(promise.k, ALL))
    return in_batches(
        view, queries, lambda batch: Results(view, field, find_top(view, field, batch, promise), promise).answers()
    )
