"""What a search of one list does, in a straight line: restrict, retrieve, page, fetch. Queries may share the steps.

`compound` has the longer line of a search that also fuses, groups or diversifies.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nearenough.answers import Answer
from nearenough.columns.batch import concatenated
from nearenough.columns.ids import Ids
from nearenough.fields.base import Field, first_of
from nearenough.fields.found import Found
from nearenough.fields.promise import Promise
from nearenough.filters import EVERYTHING, Condition
from nearenough.search import compound, starts
from nearenough.search.across import find_top
from nearenough.search.audited import AuditedSearch
from nearenough.search.nearest import in_batches
from nearenough.search.options import Batch, Options, Search, naming
from nearenough.search.results import Page, Results
from nearenough.search.select import selected
from nearenough.search.streams import Streams
from nearenough.segments.view import View
from nearenough.threads import alone, spread
from nearenough.types import Id, Values


def run(view: View, asked: Search | Batch, streams: Streams) -> list[Answer]:
    """An answer for each query."""
    if isinstance(asked, Search):
        if asked.compound:
            return [alone(partial(compound.answer, view, view, streams), asked)]
        field, query = _start(view, asked)
        return _answers(view, _among(view, field, asked.id, asked.condition), field, query, asked, streams)
    if asked.searches is not None:
        return _unlike(view, asked.searches, asked.condition, streams)
    field = view.schema.searched(asked.field, first_of(asked.queries))
    if asked.compound:
        return spread(partial(compound.answer, view, view, streams), asked.each(field.plain_queries(asked.queries)))
    queries = field.queries(asked.queries)
    return _answers(view, _among(view, field, None, asked.condition), field, queries, asked, streams)


def _unlike(view: View, searches: Sequence[Search], condition: Condition, streams: Streams) -> list[Answer]:
    """Those with equal options are asked as one batch."""
    allowed, fields, queries = view.matching(condition), {}, {}
    groups: dict[Hashable, list[int]] = {}
    for number, search in enumerate(searches):
        if not search.compound:
            with naming("searches", number):
                fields[number], queries[number] = _start(view, search)
        groups.setdefault(number if search.compound else (fields[number].number, search.batch_key), []).append(number)

    def answer(numbers: list[int]) -> Iterable[tuple[int, Answer]]:
        if (first := searches[number := numbers[0]]).compound:
            with naming("searches", number):
                return [(number, compound.answer(view, allowed, streams, first))]
        field = fields[number]
        among, batch = _among(allowed, field, first.id, first.condition), concatenated([queries[n] for n in numbers])
        return zip(numbers, _answers(view, among, field, batch, first, streams, condition != EVERYTHING), strict=True)

    found = dict(itertools.chain.from_iterable(spread(answer, groups.values())))
    return [found[number] for number in range(len(searches))]


def restrict(view: View, field: Field, query: Any, id: Id | None, condition: Condition) -> tuple[View, Values]:
    """The points among which to search, and the query as a batch of one. The point `id` need not pass the filter."""
    centre = _centre(view, field, query, id)
    return _among(view, field, id, condition), centre


def _start(view: View, search: Search) -> tuple[Field, Values]:
    if search.text is not None:
        field = starts.text_field(view.schema, search)
        return field, field.query(search.text)
    field = view.schema.searched(search.field, search.query)
    return field, _centre(view, field, search.query, search.id)


def _centre(view: View, field: Field, query: Any, id: Id | None) -> Values:
    return field.query(query if id is None else starts.stored(view, field, [id])[0])


def _among(view: View, field: Field, id: Id | None, condition: Condition) -> View:
    passing = view if condition is EVERYTHING else view.matching(condition)
    passing = passing.having(field) if field.has_distance else passing  # a promise counts the points
    return passing if id is None else passing.without(Ids.checked([id]))


def _answers(
    whole: View, view: View, field: Field, queries: Values, options: Options, streams: Streams, filtered: bool = False
) -> list[Answer]:
    """The steps after `restrict`. Metadata and vectors are fetched only when somebody looks at the hits."""
    promise, present = options.promise, partial(_presented, view, field, options)
    if options.include_vectors:
        view.schema.included(options.include_vectors)  # an unknown field is refused now, not when hits are fetched
    if not field.has_distance:
        queries = field.weighed(queries, whole.layers(field).live)
    elif options.mean_recall is not None and not options.offset:  # or one page could bear all the misses
        stream = streams.get(field.name, options.mean_recall, options.k, filtered or options.condition != EVERYTHING)
        return AuditedSearch(view, field, promise, stream, present).answers(queries)
    return in_batches(view, queries, lambda batch: present(find_top(view, field, batch, promise), promise))


def _presented(
    view: View, field: Field, options: Options, found: Found, promise: Promise, kind: type[Results] = Results
) -> list[Answer]:
    page = _page(found, field, options)
    return kind(view, field, found, promise, options.include_vectors, selected(options.select), page).answers()


def _page(found: Found, field: Field, options: Options) -> Page | None:
    if not options.offset and options.min_score is None:
        return None
    start, counts = min(options.offset or 0, len(found.rows)), found.counts
    if options.min_score is None:
        return Page(start, counts.tolist(), math.inf)
    # By scores, rounded as a hit shows them, so that a hit passes its own score.
    passed = field.score_at_zero - found.distances >= options.min_score
    stops = np.bincount(np.repeat(np.arange(len(counts)), counts)[passed], minlength=len(counts))
    return Page(start, stops.tolist(), field.score_at_zero - options.min_score)
