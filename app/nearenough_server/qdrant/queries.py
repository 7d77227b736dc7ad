"""Qdrant's universal query as the options of one of our searches.

A prefetch becomes a search within `among` or `fuse`. Where a stage only lists points, it is run at once, and the
stage above it is narrowed to their ids.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nearenough.checks import shown
from nearenough.errors import InputError, NotFoundError
from nearenough.types import Id
from nearenough_server.qdrant import filters, listings, scores, zeros
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import bad_request, invalid, malformed, no_point, unsupported
from nearenough_server.qdrant.filters import Filter, all_of
from nearenough_server.qdrant.messages import validated
from nearenough_server.qdrant.requests import Fusion, Mmr, Order, Recommend, Stage
from nearenough_server.qdrant.scores import Scale
from nearenough_server.routing.searches import enforce_nested

GRAPH_RECALL = 0.99

_LISTINGS = ("scroll", "order_by", "sample")
_FUSIONS = ("fusion", "rrf", "dbsf")
_LACKING = ("discover", "context", "formula", "relevance_feedback", "text")
_STRATEGIES = {"average_vector": "mean", "best_score": "signed", "sum_scores": "sum"}
_BARE = {"select": (), "include_vectors": False}


class Search(NamedTuple):
    options: dict[str, Any]  # as an item of `searches`
    scale: Scale


def kind_of(stage: Stage) -> str:
    """The member of the query that says what it is."""
    query = stage.query
    if query is None:
        return "scroll"
    if not isinstance(query, dict) or "indices" in query or "model" in query:
        return "nearest"
    for kind in ("nearest", "recommend", "order_by", "sample", *_FUSIONS):
        if query.get(kind) is not None:
            return kind
    if kind := next((name for name in _LACKING if name in query), ""):
        raise unsupported(f"{kind} queries")
    raise malformed("query", f"expected a vector, an id, or an object that names a kind of query; got {shown(query)}")


def is_listing(stage: Stage) -> bool:
    return kind_of(stage) in _LISTINGS


def is_plain(collection: Collection, stage: Stage) -> bool:
    """Whether it asks for just the nearest to a dense vector that it gives."""
    if stage.prefetch or kind_of(stage) != "nearest" or not isinstance(_nearest(stage), list):
        return False
    return collection.field(stage.using)["kind"] == "dense" and _mmr(stage) is None


def named_ids(stage: Stage) -> list[Any]:
    """The points whose vectors this stage searches from."""
    match kind_of(stage):
        case "nearest":
            inputs = [_nearest(stage)]
        case "recommend":
            asked = _recommend(stage)
            inputs = asked.positive + asked.negative
        case _:
            inputs = []
    return [value for value in inputs if not isinstance(value, list | dict)]


class Translation:
    """Of one query with its prefetches. The points that any of them names are left out of all."""

    def __init__(self, collection: Collection, root: Stage, group_size: int | None = None) -> None:
        """For groups, each prefetch finds `group_size` times its limit."""
        self._collection, self._root = collection, root
        self._grouped, self._widening = group_size is not None, group_size or 1
        self._limits = collection.call.limits
        named: list[Id] = []
        enforce_nested(self._limits, sum(1 for _ in _stages(root)) - 1)
        for stage in _stages(root):
            _check(stage)
            if (source := self._source(stage)).index is collection.index and (ids := named_ids(stage)):
                named += source.ids(ids)
        self._unnamed = {"$id": {"$nin": named}} if named else {}

    def search(self, offset: int = 0) -> Search:
        return self._search(self._root, self._root.limit, offset, {})

    def listed(self, offset: int, shown: dict[str, Any]) -> list[listings.Listed]:
        return self._listed(self._root, self._root.limit + offset, {}, shown)[offset:]

    def _search(self, stage: Stage, limit: int, offset: int, outer: Filter) -> Search:
        """`outer` is the filter of the stages above. The library applies it, so it stays out of the options."""
        filter, kind, hits = self._filter(stage), kind_of(stage), self._hits(limit, offset)
        if kind in _FUSIONS:
            options, scale = self._fused(stage, kind, all_of(outer, filter))
        else:
            options, scale = self._recommended(stage) if kind == "recommend" else self._nearest(stage, limit)
            if any(map(is_listing, stage.prefetch)):
                filter = self._prefetched(stage, all_of(outer, filter))
            elif stage.prefetch:
                options["among"] = [search.options for search in self._parts(stage, all_of(outer, filter))]
            options |= self._promise(stage, not (offset or self._grouped) and is_plain(self._collection, stage))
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
        options = {"field": stage.using, "vector": self._vectors(stage, [_nearest(stage)])[0]}
        if mmr := _mmr(stage):
            candidates = self._hits(limit if mmr.candidates_limit is None else mmr.candidates_limit)
            options |= {"diversity": mmr.diversity, "candidates": candidates, "squared": True}
        return Search(options, Scale.of(field))

    def _recommended(self, stage: Stage) -> Search:
        field, asked = self._collection.field(stage.using), _recommend(stage)
        if not asked.positive and (asked.strategy == "average_vector" or not asked.negative):
            raise InputError("At least one positive vector ID required with this strategy")
        enforce_nested(self._limits, count := len(asked.positive) + len(asked.negative))
        self._collection.call.budget.hold(count * 4 * field.get("dimension", 0))
        examples = self._vectors(stage, asked.positive + asked.negative)
        like, unlike = examples[: len(asked.positive)], examples[len(asked.positive) :]
        options = {
            "field": stage.using,
            "like": like,
            "unlike": unlike,
            "strategy": _STRATEGIES[asked.strategy],
            "squared": True,
        }
        return Search(options, Scale.of(field) if asked.strategy == "average_vector" else Scale.SIMILARITY)

    def _fused(self, stage: Stage, kind: str, outer: Filter) -> Search:
        if any(map(is_listing, stage.prefetch)):
            raise unsupported("fusion of a prefetch that has order_by, sample or no query")
        method = stage.query["fusion"] if kind == "fusion" else kind
        if method not in ("rrf", "dbsf"):
            raise malformed("query.fusion", f"expected rrf or dbsf; got {shown(method)}")
        asked, parts = (
            validated(Fusion, {} if kind == "fusion" else stage.query[kind], f"query.{kind}"),
            self._parts(stage, outer),
        )
        weights = [1.0] * len(parts) if asked.weights is None else asked.weights
        if len(weights) != len(parts):
            raise bad_request(f"There are {len(weights)} weights for {len(parts)} prefetches.")
        gains = (
            scores.reciprocal_ranks(asked.k, weights)
            if method == "rrf"
            else scores.distribution_based([part.scale for part in parts], weights)
        )
        return Search({"fuse": [part.options for part in parts], "fusion": gains}, Scale.FUSED)

    def _parts(self, stage: Stage, outer: Filter) -> list[Search]:
        return [self._search(part, part.limit * self._widening, 0, outer) for part in stage.prefetch]

    def _listed(self, stage: Stage, limit: int, outer: Filter, shown: dict[str, Any]) -> list[listings.Listed]:
        collection, filter = self._collection, all_of(outer, self._filter(stage))
        filter = self._prefetched(stage, filter) if stage.prefetch else filter
        limit = max(1, min(limit, len(collection.index)))
        collection.call.enforce_hits(collection.index, limit, False)
        match kind_of(stage):
            case "order_by":
                return listings.by_value(
                    collection, filter, limit, shown, validated(Order, stage.query, "query").order_by
                )
            case "sample":
                return listings.by_chance(collection, filter, limit)
        return listings.by_id(collection, filter, limit, shown)

    def _prefetched(self, stage: Stage, filter: Filter) -> Filter:
        """Passes the points that the prefetches find among those of `filter`."""
        ids: list[Id] = []
        for part in stage.prefetch:
            if is_listing(part):
                ids += [each.point.id for each in self._listed(part, part.limit * self._widening, filter, _BARE)]
            else:
                search = self._search(part, part.limit * self._widening, 0, filter).options
                ids += self._collection.answers([search | {"filter": all_of(filter, search.get("filter", {}))}])[0].ids
        return {"$id": {"$in": ids}}

    def _filter(self, stage: Stage) -> Filter:
        own = filters.translated(self._collection, stage.filter)
        return all_of(own, self._unnamed) if stage is self._root else own

    def _hits(self, limit: int, offset: int = 0) -> int:
        """Clients ask for billions when they mean all, so the limit is on the hits that there can be."""
        index = self._collection.index
        depth = min(limit + offset, len(index))
        self._limits.enforce("max_k", depth, "limit plus offset", "Ask for fewer")
        return max(1, min(limit, max(depth, self._limits.max_k - offset)))

    def _promise(self, stage: Stage, plain: bool) -> dict[str, float]:
        """Only a plain search can be promised a mean recall. Any other gets that recall for each of its answers."""
        field = self._collection.field(stage.using)
        if field["kind"] != "dense":
            return {}
        if any(each.params and each.params.exact for each in (stage, self._root)):
            return {"epsilon": 0, "delta": 0}
        promise = self._limits.qdrant_promise or ({"mean_recall": GRAPH_RECALL} if field["method"] == "graph" else {})
        return promise if plain or "mean_recall" not in promise else {"recall": promise["mean_recall"]}

    def _source(self, stage: Stage) -> Collection:
        """Where the stage's ids are looked up."""
        if stage.lookup_from is None:
            return self._collection
        if (name := stage.lookup_from.collection) not in self._collection.call.catalog:
            raise NotFoundError(f"Collection {name} not found")
        return Collection(self._collection.call, name)

    def _vectors(self, stage: Stage, inputs: list[Any]) -> list[Any]:
        """Each input is a vector, or the id of a point that has one."""
        found = iter(self._looked_up(stage, ids) if (ids := named_ids(stage)) else ())
        return [
            self._collection.vector(stage.using, value, "query") if isinstance(value, list | dict) else next(found)
            for value in inputs
        ]

    def _looked_up(self, stage: Stage, values: list[Any]) -> Iterator[Any]:
        source, lookup = self._source(stage), stage.lookup_from
        name = stage.using if lookup is None or lookup.vector is None else lookup.vector
        ids, field = source.ids(values), source.field(name)
        source.call.enforce_hits(source.index, len(ids), [name])
        points = {point.id: point for point in source.index.get(ids, select=(), include_vectors=source.holding([name]))}
        for id in ids:
            if (point := points.get(id) or points.get(str(id))) is None:
                raise no_point(id)
            if (vector := source.written(name, point.vectors)) is None:
                raise NotFoundError(f"Vector with name {name} for point {id} not found")
            yield self._collection.fitted(stage.using, field["kind"], vector)


def _stages(stage: Stage) -> Iterator[Stage]:
    yield stage
    for part in stage.prefetch:
        yield from _stages(part)


def _nearest(stage: Stage) -> Any:
    return stage.query.get("nearest", stage.query) if isinstance(stage.query, dict) else stage.query


def _mmr(stage: Stage) -> Mmr | None:
    asked = stage.query.get("mmr") if isinstance(stage.query, dict) else None
    return None if asked is None else validated(Mmr, asked, "query.mmr")


def _recommend(stage: Stage) -> Recommend:
    return validated(Recommend, stage.query["recommend"], "query.recommend")


def _check(stage: Stage) -> None:
    kind = kind_of(stage)
    if not stage.limit:
        raise invalid("internal.limit", "value 0 invalid, must be 1 or larger")
    if stage.params and stage.params.idf != "global":
        raise unsupported("IDF over a corpus (params.idf)")
    if kind == "scroll" and stage.prefetch:
        raise bad_request("A query is needed to merge the prefetches. Can't have prefetches without defining a query.")
    if kind == "scroll" and stage.score_threshold is not None:
        raise bad_request(
            "A query is needed to use the score_threshold. Can't have score_threshold without defining a query."
        )
    if kind == "order_by" and stage.score_threshold is not None:
        raise bad_request("Can't use score_threshold with an order_by query.")
    if kind == "sample" and stage.query["sample"] != "random":
        raise malformed("query.sample", f"expected random; got {shown(stage.query['sample'])}")
    if kind in _FUSIONS and not stage.prefetch:
        raise bad_request("A fusion needs prefetches to fuse.")
    if kind in _FUSIONS and stage.using:
        raise bad_request("Fusion queries cannot be combined with the 'using' field.")
