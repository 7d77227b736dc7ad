"""What one stage of a query asks for. A stage is the query itself, or one of its prefetches."""

from collections.abc import Iterator
from typing import Any

from nearenough.checks import shown
from nearenough_server.qdrant.errors import bad_request, invalid, malformed, unsupported
from nearenough_server.qdrant.messages import validated
from nearenough_server.qdrant.requests import Fusion, Mmr, Recommend, Stage

FUSIONS = ("fusion", "rrf", "dbsf")

_LISTINGS = ("scroll", "order_by", "sample")
_LACKING = ("discover", "context", "formula", "relevance_feedback", "text")


def kind_of(stage: Stage) -> str:
    """The member of the query that says what it is."""
    query = stage.query
    if query is None:
        return "scroll"
    if not isinstance(query, dict) or "indices" in query or "model" in query:
        return "nearest"
    for kind in ("nearest", "recommend", "order_by", "sample", *FUSIONS):
        if query.get(kind) is not None:
            return kind
    if kind := next((name for name in _LACKING if name in query), ""):
        raise unsupported(f"{kind} queries")
    raise malformed("query", f"expected a vector, an id, or an object that names a kind of query; got {shown(query)}")


def is_listing(stage: Stage) -> bool:
    return kind_of(stage) in _LISTINGS


def named_ids(stage: Stage) -> list[Any]:
    """The points whose vectors this stage searches from."""
    match kind_of(stage):
        case "nearest":
            inputs = [nearest_of(stage)]
        case "recommend":
            asked = recommend_of(stage)
            inputs = asked.positive + asked.negative
        case _:
            inputs = []
    return [value for value in inputs if not isinstance(value, list | dict)]


def walk(stage: Stage) -> Iterator[Stage]:
    yield stage
    for part in stage.prefetch:
        yield from walk(part)


def nearest_of(stage: Stage) -> Any:
    return stage.query.get("nearest", stage.query) if isinstance(stage.query, dict) else stage.query


def mmr_of(stage: Stage) -> Mmr | None:
    asked = stage.query.get("mmr") if isinstance(stage.query, dict) else None
    return None if asked is None else validated(Mmr, asked, "query.mmr")


def recommend_of(stage: Stage) -> Recommend:
    asked = validated(Recommend, stage.query["recommend"], "query.recommend")
    if not (asked.positive or asked.negative):
        raise invalid("query.recommend", "At least one positive or negative vector/id must be provided")
    if not asked.positive and asked.strategy == "average_vector":
        raise bad_request("Positive vectors should not be empty with `average` strategy")
    if [] in asked.positive or [] in asked.negative:
        raise bad_request("An example is an empty vector.")
    return asked


def fusion_of(stage: Stage) -> tuple[str, int, list[float]]:
    """The method, the constant of "rrf", and a weight for each prefetch."""
    if stage.using:
        raise bad_request("Fusion queries cannot be combined with the 'using' field.")
    if not stage.prefetch:
        raise bad_request("A fusion needs prefetches to fuse.")
    kind = kind_of(stage)
    method, options = (stage.query[kind], {}) if kind == "fusion" else (kind, stage.query[kind])
    if method not in ("rrf", "dbsf"):
        raise malformed("query.fusion", f"expected rrf or dbsf; got {shown(method)}")
    asked, count = validated(Fusion, options, f"query.{kind}"), len(stage.prefetch)
    if asked.weights is not None and len(asked.weights) != count:
        raise bad_request(f"There are {len(asked.weights)} weights for {count} prefetches.")
    return method, asked.k, asked.weights or [1.0] * count


def check(stage: Stage) -> None:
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
