"""The k best points for each of a batch of queries, on all threads."""

from nearenough.answers import Answer
from nearenough.fields.base import Field
from nearenough.fields.promise import Promise
from nearenough.search.across import find_top
from nearenough.search.results import Results
from nearenough.segments.view import View
from nearenough.threads import spread, thread_count
from nearenough.types import Floats

BATCH = 1024  # the most queries that share each reading of a page
BATCH_POINTS = 1 << 29  # queries times points: each query holds a list of the pages that it has yet to visit
ALL = 2**62  # as k: no limit


def batches(view: View, queries: Floats) -> list[Floats]:
    """Nearly equal batches, as many for each thread."""
    threads, most = thread_count(), min(BATCH, 16 + BATCH_POINTS // (1 + view.count))
    count = min(len(queries), -(-len(queries) // (most * threads)) * threads)
    return [queries[len(queries) * number // count : len(queries) * (number + 1) // count] for number in range(count)]


def nearest(
    view: View, field: Field, queries: Floats, promise: Promise, *, include_vectors: bool = False
) -> list[Answer]:
    if promise.k > ALL:
        promise = promise._replace(k=ALL)

    def answer(batch: Floats) -> list[Answer]:
        return Results(view, find_top(view, field, batch, promise), promise, include_vectors).answers()

    if len(queries) == 1:
        return answer(queries)
    return [each for answers in spread(answer, batches(view, queries)) for each in answers]
