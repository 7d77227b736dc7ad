"""The half of `Index` that only reads. Each call checks its arguments, takes one view, and asks `search`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from nearenough import filters, search
from nearenough.answers import Answer, Audit, Decision, Group, Pair, RecallReport
from nearenough.checks import integer
from nearenough.columns.ids import Ids
from nearenough.errors import ClosedError
from nearenough.fields.base import first_of
from nearenough.fields.dense.field import DenseField
from nearenough.fields.promise import Promise
from nearenough.fields.schema import Inclusion, Schema
from nearenough.filters.paths import checked_path
from nearenough.indexer import manifest
from nearenough.indexer.reader import Reader
from nearenough.indexer.writer import Writer
from nearenough.points import Info, Listing, Point
from nearenough.search import facets, listing, plan
from nearenough.search.duplicates import warn_of_radius
from nearenough.search.options import Batch, Search, require_one_centre
from nearenough.search.ordering import Order
from nearenough.search.searcher import Searcher
from nearenough.search.select import selected
from nearenough.search.streams import Streams
from nearenough.segments.view import View
from nearenough.types import Filter, Floats, Id, Metric, Progress, Scalar


class Reads(Searcher):
    """An option left at None takes its default: epsilon 0.02 and delta 0.01, unless `recall` stands in for both."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._closed = False
        self._streams = Streams()

    @property
    def dimension(self) -> int:
        return self._reader.state.view.schema.config.dimension

    @property
    def metric(self) -> Metric:
        return self._reader.state.view.schema.config.metric

    @property
    def fields(self) -> dict[str, dict[str, Any]]:
        """The options of each field, by its name."""
        return self._reader.state.view.schema.describe()

    def __len__(self) -> int:
        return self._view().count

    def __bool__(self) -> bool:
        return True  # also when empty, so that `index or default` does what it seems to

    def __contains__(self, id: Id) -> bool:
        return bool(self._view().find(Ids.checked([id])).owners[0] >= 0)

    def __repr__(self) -> str:
        if self._closed:
            return "<Index: closed>"
        where = self._reader.store or "memory"
        return f"<Index: {len(self)} points, {self.dimension} dimensions, {self.metric}, in {where}>"

    def info(self) -> Info:
        self._view()
        state = self._reader.state
        view, config = state.view, state.view.schema.config
        identities = [leaf.segment.identity for leaf in view.leaves if leaf.segment.identity]
        return Info(
            count=view.count,
            dimension=config.dimension,
            metric=config.metric,
            method=config.method,
            head=config.head,
            rotation=config.rotation,
            epsilon=config.epsilon,
            shards=view.schema.shards,
            segments=len(identities),
            recent=sum(leaf.size for leaf in view.recent),
            deleted=sum(len(leaf.segment) - leaf.size for leaf in view.leaves),
            disk_bytes=state.commit_bytes + sum(entry.size for it in identities for entry in it.files.values()),
            read_only=not isinstance(self._reader, Writer),
            format=max(state.format, manifest.format_of(view)),
            fields=view.schema.describe(),
        )

    def recall_report(self) -> list[RecallReport]:
        """The asked and the measured recall of each stream of searches with `mean_recall`, since this was opened."""
        self._view()
        return self._streams.reports()

    def decide(
        self,
        query: Any = None,
        radius: float | None = None,
        *,
        id: Id | None = None,
        epsilon: float | None = None,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        include_vectors: Inclusion = False,
    ) -> Decision:
        """Is there a point within `radius`? If so, a witness within (1 + epsilon) radius is found."""
        promise = Promise.checked(epsilon=epsilon, delta=delta)
        return search.decide(*self._asked(query, radius, id, filter, field), promise, include_vectors=include_vectors)

    def within(
        self,
        query: Any = None,
        radius: float | None = None,
        *,
        id: Id | None = None,
        delta: float | None = None,
        limit: int | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        include_vectors: Inclusion = False,
    ) -> Answer:
        """The points within `radius`, nearest first. Each is missed with probability at most delta."""
        promise = Promise.checked(epsilon=0, delta=delta)
        limit = None if limit is None else integer("limit", limit)
        asked = self._asked(query, radius, id, filter, field)
        return search.within(*asked, promise, limit=limit, include_vectors=include_vectors)

    def near_duplicates(
        self,
        radius: float,
        *,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Pair]:
        """Each pair of points within `radius` of each other, once, lazily. Each is missed with probability <= delta."""
        promise = Promise.checked(epsilon=0, delta=delta)
        view, dense = self._dense(field, None, filter)
        warn_of_radius(radius := search.checked_radius(radius, dense.config.metric), dense.config.metric, 2)
        return search.pairs(view, dense, radius, promise, progress=progress)

    def duplicate_groups(
        self,
        radius: float,
        *,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        order_by: str | None = None,
        progress: Progress | None = None,
    ) -> list[Group]:
        """Near duplicates as groups: a point to keep, the first by `order_by`, and those within `radius` of it."""
        promise, order = Promise.checked(epsilon=0, delta=delta), Order.checked(order_by)
        view, dense = self._dense(field, None, filter)
        warn_of_radius(radius := search.checked_radius(radius, dense.config.metric), dense.config.metric, 2)
        return search.duplicate_groups(view, dense, radius, promise, order=order, progress=progress)

    def audit(
        self,
        queries: Any = None,
        *,
        sample: int = 100,
        k: int = 10,
        epsilon: float | None = None,
        delta: float | None = None,
        recall: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        progress: Progress | None = None,
    ) -> Audit:
        """Measures the promise against exact search: on `queries`, or on a `sample` of the points themselves."""
        promise = Promise.checked(k=k, epsilon=epsilon, delta=delta, recall=recall)
        view, dense = self._dense(field, first_of(queries), filter)
        if queries is not None:
            queries = dense.queries(queries)
        return search.audit(view, dense, queries, promise, sample=integer("sample", sample), progress=progress)

    def get(
        self, ids: Iterable[Id], *, select: Sequence[str] | None = None, include_vectors: Inclusion = True
    ) -> list[Point]:
        """The points in the order asked for, without unknown ids."""
        view = self._view()
        return view.points(view.find(Ids.checked(ids)), include_vectors=include_vectors, read=selected(select).read)

    def count(self, *, filter: Filter | None = None) -> int:
        return self._view(filter).count

    def facet(self, path: str, *, filter: Filter | None = None, limit: int = 10) -> list[tuple[Scalar, int]]:
        """The values at a path, each with the number of points that have it, the commonest first."""
        return facets.facet(self._view(filter), checked_path("path", path), integer("limit", limit))

    def list_points(
        self,
        *,
        filter: Filter | None = None,
        order_by: str | None = None,
        start: Any = None,
        limit: int = 100,
        cursor: str | None = None,
        select: Sequence[str] | None = None,
        include_vectors: Inclusion = False,
    ) -> Listing:
        """One page. A point that exists from the first page to the last comes exactly once, whatever is written.

        `order_by` is a path, "$date(path)" or "$id", after "-" for falling order; `start` is the first value to list.
        A point whose value changes between pages may then come twice, or not at all.
        """
        view, limit = self._view(filter), integer("limit", limit)
        if order := Order.checked(order_by, start):
            return listing.ordered_page(view, order, limit, cursor, selected(select), include_vectors=include_vectors)
        return listing.page(view, limit, cursor, selected(select), include_vectors=include_vectors)

    def sample(self, size: int, *, filter: Filter | None = None, seed: int = 0) -> list[Point]:
        """Up to `size` points, drawn evenly by a hash of their ids: the same points and seed, the same sample."""
        return listing.sample(self._view(filter), integer("size", size), integer("seed", seed, least=0, most=2**63 - 1))

    def export(
        self, file: str | os.PathLike[str], *, filter: Filter | None = None, progress: Progress | None = None
    ) -> int:
        """Writes the points in the format that the file's suffix names, and says how many."""
        from nearenough.search import exporting  # with all the formats, which most programs do without

        return exporting.export(self._view(filter), file, progress)

    def _view(self, filter: Filter | None = None) -> View:
        view = self._reader.state.view  # before the test, since closing empties it
        if self._closed:
            raise ClosedError("the index is closed: open it again")
        return view if filter is None else view.matching(filters.parse(filter))

    def _dense(self, field: str | None, query: object, filter: Filter | None) -> tuple[View, DenseField]:
        """The points that have a dense field and pass a filter."""
        view = self._view(filter)
        dense = view.schema.dense(field, query)
        return view.having(dense), dense

    def _asked(
        self, query: Any, radius: object, id: Id | None, filter: Filter | None, field: str | None
    ) -> tuple[View, DenseField, Floats, float]:
        """The points among which to search, their field, the query as a matrix of one row, and the radius."""
        view = self._view()
        dense = view.schema.dense(field, query)
        reach = search.checked_radius(radius, dense.config.metric)
        require_one_centre(query, id)
        among, vector = plan.restrict(view, dense, query, id, filters.parse(filter))
        return among, dense, vector, reach

    def _search(self, asked: Search | Batch) -> list[Answer]:
        return plan.run(self._view(), asked, self._streams)


def schema_of(index: Reads) -> Schema:
    """For a server, which must know the field of a vector to decode it."""
    return index._reader.state.view.schema


def widest(index: Reads, include_vectors: Inclusion) -> int:
    """The most numbers that can come with one point, and at least 1."""
    view, total = index._view(), 0
    for field in view.schema.included(include_vectors):
        total += max((field.widest(rows.source) for rows in view.layers(field).live), default=field.width)
    return max(1, total)
