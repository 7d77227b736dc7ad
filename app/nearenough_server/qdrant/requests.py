"""The bodies of requests about points. Ids, vectors, filters and queries stay as they came, for their own modules."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AliasChoices, BeforeValidator, Field, PlainValidator

from nearenough.checks import shown
from nearenough.search.options import MAX_WEIGHT
from nearenough_server.http.json_reader import LongList
from nearenough_server.qdrant.errors import malformed
from nearenough_server.qdrant.messages import Count, Message, Unsigned, listed


def _rows(rows: object) -> Any:
    if not isinstance(rows, list | LongList):
        raise malformed("points", f"expected a list; got {shown(rows)}")
    return rows


def _of(member: str) -> BeforeValidator:
    """For an object that may be given as just this member."""
    return BeforeValidator(lambda value: {member: value} if isinstance(value, str) else value)


Rows: TypeAlias = Annotated[list[Any] | LongList, PlainValidator(_rows)]
WithVector: TypeAlias = Annotated[bool | list[str], Field(validation_alias=AliasChoices("with_vector", "with_vectors"))]
Strategy: TypeAlias = Literal["average_vector", "best_score", "sum_scores"]


class Shown(Message):
    """What comes with each point."""

    with_payload: Any = True
    with_vector: WithVector = False


class Filtered(Message):
    filter: Any = None


class Retrieve(Shown):
    ids: list[Any]


class OrderBy(Message):
    key: str
    direction: Literal["asc", "desc"] = "asc"
    start_from: int | float | str | None = None


Ordering: TypeAlias = Annotated[OrderBy, _of("key")]


class Scroll(Shown, Filtered):
    offset: Any = None
    limit: Count = 10
    order_by: Ordering | None = None


class Facet(Filtered):
    key: str
    limit: Count = 10


# Searches


class Params(Message):
    exact: bool = False
    hnsw_ef: Count | None = None
    idf: Any = "global"


class Lookup(Message):
    collection: str
    vector: str | None = None


class Stage(Filtered):
    """A query, or one of those that it is made of."""

    prefetch: Annotated[list["Stage"], BeforeValidator(listed)] = Field(default_factory=list)
    query: Any = None
    using: str = ""
    params: Params | None = None
    score_threshold: float | None = None
    limit: Unsigned = 10
    lookup_from: Lookup | None = None


class Query(Stage, Shown):
    with_payload: Any = False
    offset: Unsigned = 0


class WithLookup(Shown):
    collection: str


class Grouping(Message):
    group_by: str
    group_size: Count = 3
    with_lookup: Annotated[WithLookup, _of("collection")] | None = None


class QueryGroups(Query, Grouping):
    pass


class Searches(Message):
    searches: list[Any]


class Mmr(Message):
    diversity: float = Field(0.5, ge=0, le=1)
    candidates_limit: Annotated[int, Field(ge=0, le=16_384)] | None = None


class Recommend(Message):
    positive: list[Any] = Field(default_factory=list)
    negative: list[Any] = Field(default_factory=list)
    strategy: Strategy = "average_vector"


class Fusion(Message):
    k: Count = 2
    weights: list[Annotated[float, Field(ge=0, le=MAX_WEIGHT)]] | None = None


class Order(Message):
    order_by: Ordering


class OldSearch(Query):
    """Of `points/search`, which older clients call."""

    vector: Any

    def as_query(self) -> Query:
        named = isinstance(self.vector, dict) and isinstance(self.vector.get("name"), str)
        using, vector = (self.vector["name"], self.vector.get("vector")) if named else ("", self.vector)
        if not isinstance(vector, list | dict):
            raise malformed("vector", f"expected a vector, or one with its name; got {shown(self.vector)}")
        return self.model_copy(update={"query": {"nearest": vector}, "using": using})


class OldRecommend(Query, Recommend):
    def as_query(self) -> Query:
        asked = {"positive": self.positive, "negative": self.negative, "strategy": self.strategy}
        return self.model_copy(update={"query": {"recommend": asked}})


class OldSearchGroups(OldSearch, Grouping):
    pass


class OldRecommendGroups(OldRecommend, Grouping):
    pass


# Writes


class Batch(Message):
    ids: list[Any]
    vectors: Any
    payloads: list[Any] | None = None


class Upsert(Message):
    points: Rows | None = None
    batch: Batch | None = None
    update_filter: Any = None
    update_mode: Literal["upsert", "insert_only", "update_only"] = "upsert"


class UpdateVectors(Message):
    points: Rows
    update_filter: Any = None


class Selector(Filtered):
    points: list[Any] | None = None


class DeleteVectors(Selector):
    vector: list[str]


class SetPayload(Selector):
    payload: dict[str, Any]
    key: str | None = None


class DeletePayload(Selector):
    keys: list[str]


class Operations(Message):
    operations: list[dict[str, Any]]
