"""Qdrant's universal query as the options of one of our searches.

A prefetch becomes a search within `among` or `fuse`. Where a stage only lists points, it is run at once, and the
stage above it is narrowed to their ids.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nearenough.errors import NotFoundError
from nearenough.formats.qdrant import is_zero
from nearenough.types import Id
from nearenough_server.qdrant import filters, listings, scores, stages, zeros
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import no_point, unsupported
from nearenough_server.qdrant.filters import Filter, all_of
from nearenough_server.qdrant.messages import validated
from nearenough_server.qdrant.requests import Order, Query, Stage
from nearenough_server.qdrant.scores import Scale
from nearenough_server.routing.searches import enforce_nested

GRAPH_RECALL = 0.99

_STRATEGIES = {"average_vector": "mean", "best_score": "signed", "sum_scores": "sum"}
_EXACT = {"epsilon": 0.0, "delta": 0.0}
_BARE = {"select": (), "include_vectors": False}


class Search(NamedTuple):
    options: dict[str, Any]  # as an item of `searches`
    scale: Scale


def plain_search(collection: Collection, query: Query) -> dict[str, Any] | None:
    """The options of a query for just the nearest to a dense vector that it gives; None for any other.

    Most queries are such, so they take this short way. It gives what `Translation` would.
    """
    vector = stages.nearest_of(query)
    if type(vector) is not list or query.prefetch or query.offset or query.lookup_from or stages.mmr_of(query):
        return None
    if query.score_threshold is not None or query.using in collection.marks:
        return None
    stages.check(query)
    field, vector = collection.field(query.using), collection.vector(query.using, vector, "query")
    if field["kind"] != "dense" or is_zero(vector):
        return None
    options = {"vector": vector, "k": _hits(collection, query.limit), **_promise(collection, query, plain=True)}
    if query.using:
        options["field"] = query.using
    if query.filter is not None:
        options["filter"] = filters.translated(collection, query.filter)
    return options


class Translation:
    """Of one query with its prefetches. The points that any of them names are left out of all."""

    def __init__(self, collection: Collection, root: Stage, group_size: int | None = None) -> None:
        """For groups, each prefetch finds `group_size` times its limit."""
        self._collection, self._root = collection, root
        self._grouped, self._widening = group_size is not None, group_size or 1
        self._limits = collection.call.limits
        self._exact = bool(root.params and root.params.exact)
        named: list[Id] = []
        enforce_nested(self._limits, sum(1 for _ in stages.walk(root)) - 1)
        for stage in stages.walk(root):
            stages.check(stage)
            if (source := self._source(stage)).index is collection.index and (ids := stages.named_ids(stage)):
                named += source.ids(ids)
        self._unnamed = {"$id": {"$nin": named}} if named else {}

    def search(self, offset: int = 0) -> Search:
        return self._search(self._root, self._root.limit, offset, {})

    def listed(self, offset: int, shown: dict[str, Any]) -> list[listings.Listed]:
        return self._listed(self._root, self._root.limit + offset, {}, shown)[offset:]

    def _search(self, stage: Stage, limit: int, offset: int, outer: Filter) -> Search:
        """`outer` is the filter of the stages above. The library applies it, so it stays out of the options."""
        filter, kind, hits = self._filter(stage), stages.kind_of(stage), _hits(self._collection, limit, offset)
        if kind in stages.FUSIONS:
            options, scale = self._fused(stage, all_of(outer, filter))
        else:
            options, scale = self._recommended(stage) if kind == "recommend" else self._nearest(stage, limit)
            if any(map(stages.is_listing, stage.prefetch)):
                filter = self._prefetched(stage, all_of(outer, filter))
            elif stage.prefetch:
                options["among"] = [search.options for search in self._parts(stage, all_of(outer, filter))]
            plain = not (offset or self._grouped or stage.prefetch) and options.keys() == {"field", "vector"}
            options |= _EXACT if self._exact else _promise(self._collection, stage, plain=plain)
            options = self._with_zeros(stage, options, hits + offset)
        options["k"] = hits
        if offset:
            options["offset"] = min(offset, len(self._collection.index))
        if filter:
            options["filter"] = filter
        if stage.score_threshold is not None:
            options["min_score"] = scale.min_score(stage.score_threshold)
        return Search(options, scale)

    def _with_zeros(self, stage: Stage, options: dict[str, Any], depth: int) -> dict[str, Any]:
        field, marks = self._collection.field(stage.using), self._collection.marks.get(stage.using)
        if (field["kind"], field.get("metric")) != ("dense", "cosine"):
            return options
        if "diversity" in options or options.get("strategy") == "signed":  # their scores are no plain similarities
            return options
        return zeros.searched(options, self._limits.max_k if self._grouped else depth, marks)

    def _nearest(self, stage: Stage, limit: int) -> Search:
        field = self._collection.field(stage.using)
        options = {"field": stage.using, "vector": self._vectors(stage, [stages.nearest_of(stage)])[0]}
        if mmr := stages.mmr_of(stage):
            candidates = _hits(self._collection, limit if mmr.candidates_limit is None else mmr.candidates_limit)
            options |= {"diversity": mmr.diversity, "candidates": candidates, "squared": True}
        return Search(options, Scale.of(field))

    def _recommended(self, stage: Stage) -> Search:
        field, asked = self._collection.field(stage.using), stages.recommend_of(stage)
        enforce_nested(self._limits, count := len(asked.positive) + len(asked.negative))
        self._collection.call.budget.hold(count * 4 * field.get("dimension", 0))
        examples = self._vectors(stage, asked.positive + asked.negative)
        like, unlike = examples[: len(asked.positive)], examples[len(asked.positive) :]
        strategy = _STRATEGIES[asked.strategy]
        if (field["kind"], strategy) == ("multi", "mean"):  # Qdrant's "average" of these is all their rows together
            rows = np.concatenate([*like, *map(np.negative, unlike)])
            return Search({"field": stage.using, "vector": rows}, Scale.of(field))
        options = {"field": stage.using, "like": like, "unlike": unlike, "strategy": strategy, "squared": True}
        return Search(options, Scale.of(field) if strategy == "mean" else Scale.SIMILARITY)

    def _fused(self, stage: Stage, outer: Filter) -> Search:
        if any(map(stages.is_listing, stage.prefetch)):
            raise unsupported("fusion of a prefetch that has order_by, sample or no query")
        parts, (method, k, weights) = self._parts(stage, outer), stages.fusion_of(stage)
        scales = [part.scale for part in parts]
        gains = scores.reciprocal_ranks(k, weights) if method == "rrf" else scores.distribution_based(scales, weights)
        return Search({"fuse": [part.options for part in parts], "fusion": gains}, Scale.FUSED)

    def _parts(self, stage: Stage, outer: Filter) -> list[Search]:
        return [self._search(part, part.limit * self._widening, 0, outer) for part in stage.prefetch]

    def _listed(self, stage: Stage, limit: int, outer: Filter, shown: dict[str, Any]) -> list[listings.Listed]:
        collection, filter = self._collection, all_of(outer, self._filter(stage))
        filter = self._prefetched(stage, filter) if stage.prefetch else filter
        limit = max(1, min(limit, len(collection.index)))
        collection.call.enforce_hits(collection.index, limit, False)
        match stages.kind_of(stage):
            case "order_by":
                order = validated(Order, stage.query, "query").order_by
                return listings.by_value(collection, filter, limit, shown, order)
            case "sample":
                return listings.by_chance(collection, filter, limit)
        return listings.by_id(collection, filter, limit, shown)

    def _prefetched(self, stage: Stage, filter: Filter) -> Filter:
        """Passes the points that the prefetches find among those of `filter`."""
        ids: list[Id] = []
        for part in stage.prefetch:
            if stages.is_listing(part):
                ids += [each.point.id for each in self._listed(part, part.limit * self._widening, filter, _BARE)]
            else:
                search = self._search(part, part.limit * self._widening, 0, filter).options
                ids += self._collection.answers([search | {"filter": all_of(filter, search.get("filter", {}))}])[0].ids
        return {"$id": {"$in": ids}}

    def _filter(self, stage: Stage) -> Filter:
        own = filters.translated(self._collection, stage.filter)
        return all_of(own, self._unnamed) if stage is self._root else own

    def _source(self, stage: Stage) -> Collection:
        """Where the stage's ids are looked up."""
        return self._collection.other(stage.lookup_from.collection) if stage.lookup_from else self._collection

    def _vectors(self, stage: Stage, inputs: list[Any]) -> list[Any]:
        """Each input is a vector, or the id of a point that has one."""
        found = iter(self._looked_up(stage, ids) if (ids := stages.named_ids(stage)) else ())
        return [
            self._collection.vector(stage.using, value, "query") if isinstance(value, list | dict) else next(found)
            for value in inputs
        ]

    def _looked_up(self, stage: Stage, values: list[Any]) -> Iterator[Any]:
        source, lookup = self._source(stage), stage.lookup_from
        name = stage.using if lookup is None or lookup.vector is None else lookup.vector
        ids = source.ids(values)
        if name not in source.fields and ids[0] not in source.index:  # of the two mistakes, Qdrant reports this one
            raise no_point(ids[0])
        field = source.field(name)
        source.call.enforce_hits(source.index, len(ids), [name])
        points = {point.id: point for point in source.index.get(ids, select=(), include_vectors=source.holding([name]))}
        for id in ids:
            if (point := points.get(id) or points.get(str(id))) is None:
                raise no_point(id)
            if (vector := source.written(name, point.vectors)) is None:
                raise NotFoundError(f"Vector with name {name} for point {id} not found")
            yield self._collection.fitted(stage.using, field["kind"], vector)


def _hits(collection: Collection, limit: int, offset: int = 0) -> int:
    """Clients ask for billions when they mean all, so the limit is on the hits that there can be."""
    limits, depth = collection.call.limits, min(limit + offset, len(collection.index))
    limits.enforce("max_k", depth, "limit plus offset", "Ask for fewer")
    return max(1, min(limit, max(depth, limits.max_k - offset)))


def _promise(collection: Collection, stage: Stage, *, plain: bool) -> dict[str, float]:
    """Only a plain search can be promised a mean recall. Any other gets that recall for each of its answers."""
    field = collection.field(stage.using)
    if field["kind"] != "dense":
        return {}
    if stage.params and stage.params.exact:
        return _EXACT
    promise = collection.call.limits.qdrant_promise
    promise = promise or ({"mean_recall": GRAPH_RECALL} if field["method"] == "graph" else {})
    return promise if plain or "mean_recall" not in promise else {"recall": promise["mean_recall"]}
