"""The bodies and query parameters that routes take.

These models check the server's business: which fields there are, and the limits. A value marked `Passed` goes to the
library as it came, so that Python and HTTP refuse the same things in the same words; its type here is for the schema.
"""

import copy
import dataclasses
import functools
from types import GenericAlias
from typing import Annotated, Any, ClassVar, ForwardRef, Literal, Self, TypeAlias, TypeVar, Union, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    SkipValidation,
    ValidationInfo,
    model_validator,
)

from nearenough.checks import integer, shown
from nearenough.declarations import declared
from nearenough.errors import InputError
from nearenough.fields import schema
from nearenough.formats.options import Options
from nearenough.search import fusion, options
from nearenough.types import Id, Method, Scalar
from nearenough_server.http.budget import Load
from nearenough_server.http.json_reader import LongList
from nearenough_server.routing.models import Body, Parameters, enforce_metadata, limits_of, model_of, validated
from nearenough_server.routing.searches import enforce_nested

T = TypeVar("T")
Asked = TypeVar("Asked", bound=options.Options)


def _rows(rows: object, info: ValidationInfo) -> Any:
    if not isinstance(rows, list | LongList):
        raise InputError(f"{info.field_name} must be a list, with an entry for each row; got {shown(rows)}")
    limits_of(info).enforce("max_batch", len(rows), f"the rows of {info.field_name}", "Send them in several requests")
    return rows


def _values(vectors: object, info: ValidationInfo) -> Any:
    for rows in vectors.values() if isinstance(vectors, dict) else [vectors]:
        _rows(rows, info)
    return vectors


def _metadata(rows: object, info: ValidationInfo) -> Any:
    enforce_metadata(_rows(rows, info), limits_of(info))
    return rows


def _filter(root: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    limits, terms = limits_of(info), 0
    pending: list[tuple[Any, int]] = [(root, 1)]
    while pending:
        node, depth = pending.pop()
        terms += len(node)
        limits.enforce("max_filter_depth", depth, "the depth of a filter", "Flatten it")
        limits.enforce("max_filter_terms", terms, "the values in a filter", "Split it over several requests")
        children = node.values() if isinstance(node, dict) else node
        pending += [(child, depth + isinstance(child, dict)) for child in children if isinstance(child, dict | list)]
    return root


def _k(value: object, info: ValidationInfo) -> int:
    limits_of(info).enforce("max_k", k := integer("k", value), "k", "Ask for fewer")
    return k


def _parsed(kind: type[Asked], body: dict[str, Any], info: ValidationInfo) -> Asked:
    """The library's own value. What costs time to parse is held to its limits beforehand, in nested searches too."""
    limits, level, items = limits_of(info), [body, *body.get("searches", ())], 0
    for depth in range(options.MAX_DEPTH + 1):
        level = [search for search in level if isinstance(search, dict)]  # the library refuses the rest
        for search in level if depth else ():
            if isinstance(search.get("filter"), dict):
                _filter(search["filter"], info)
        examples = sum(len(_listed(search.get(name))) for search in level for name in ("like", "unlike"))
        level = [part for search in level for name in ("fuse", "among") for part in _listed(search.get(name))]
        enforce_nested(limits, items := items + examples + len(level))
        if not level:
            break
    if searches := body.get("searches"):
        repeated = len(searches) * _bytes_of([own for name, own in body.items() if name not in ("searches", "filter")])
        limits.enforce("max_parsed_bytes", repeated, "searches times the options beside them", "Send fewer at a time")
    asked = kind.parse(body)
    for number, each in enumerate(asked.walk(), -len(body.get("searches", ()))):
        enforce_nested(limits, number)  # the `among` beside a list of searches is within each of them
        limits.enforce("max_k", each.k if "k" in vars(each) else 1, "k", "Ask for fewer")
        limits.enforce("max_k", max(each.candidates or 1, each.group_size), "candidates or group_size", "Ask for fewer")
        if each.offset:
            limits.enforce("max_k", each.k + each.offset, "k plus offset", "Narrow the search by a filter")
    return asked


def _bytes_of(values: list[Any]) -> int:
    """About what a copy of some JSON values takes, beyond the references to them."""
    size = 0
    while values:
        size += sum(len(value) for value in values if isinstance(value, str))
        inner = (own.values() if isinstance(own, dict) else own for own in values if isinstance(own, dict | list))
        values = [item for items in inner for item in items]
        size += 32 * len(values)
    return size


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value] * isinstance(value, dict)


def _as_in_a_search(name: str) -> Any:
    own = declared(options.Options)[name]
    return Field(description=own.description, json_schema_extra=dict(own.schema))


class SparseVector(BaseModel):
    model_config = ConfigDict(extra="forbid")
    indices: list[Annotated[int, Field(ge=0)]]
    values: list[float]


Words: TypeAlias = Annotated[dict[Literal["text"], str], Field(description="A query to a text field")]
Base64: TypeAlias = Annotated[str, Field(description="Base64 of little-endian float32")]
Vector: TypeAlias = list[float] | Base64 | SparseVector | list[list[float] | Base64] | Words
Example: TypeAlias = Id | list[float] | SparseVector | list[list[float]]
Passed: TypeAlias = Annotated[T, SkipValidation]
Count: TypeAlias = Annotated[int, Field(ge=1)]
Epsilon: TypeAlias = Annotated[float | None, _as_in_a_search("epsilon"), SkipValidation]
Delta: TypeAlias = Annotated[float | None, _as_in_a_search("delta"), SkipValidation]
Recall: TypeAlias = Annotated[float | None, _as_in_a_search("recall"), SkipValidation]
Select: TypeAlias = Annotated[list[str] | None, _as_in_a_search("select"), SkipValidation]
OrderBy: TypeAlias = Annotated[
    str | None, Field(description='A path, "$date(path)" or "$id"; after "-", in falling order'), SkipValidation
]
K: TypeAlias = Annotated[int, PlainValidator(_k, json_schema_input_type=Count)]
Vectors: TypeAlias = Annotated[list[Any] | LongList, PlainValidator(_rows, json_schema_input_type=list[Vector])]
Values: TypeAlias = Annotated[
    list[Any] | LongList | dict[str, list[Any]],
    PlainValidator(_values, json_schema_input_type=list[Vector] | dict[str, list[Vector | None]]),
    Field(description="One for each point; or such a list for each field, with null where a point has none"),
]
FieldName: TypeAlias = Annotated[str | None, _as_in_a_search("field")]
Included: TypeAlias = Annotated[bool | list[str], _as_in_a_search("include_vectors")]
Ids: TypeAlias = Annotated[list[Id], PlainValidator(_rows, json_schema_input_type=list[Id])]
Metadatas: TypeAlias = Annotated[
    list[Any] | LongList, PlainValidator(_metadata, json_schema_input_type=list[dict[str, Any] | None])
]
Filter: TypeAlias = Annotated[
    dict[str, Any], AfterValidator(_filter), Field(description='Such as {"year": {"$gte": 2020}}')
]


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


class BuildOptions(model_of(schema.BuildOptions, checked=True)):  # type: ignore[misc]
    def build_options(self) -> dict[str, Any]:
        return dict(self.given(*BuildOptions.model_fields))


LongNames: TypeAlias = Annotated[bool, Field(description="A new name may have up to 255 characters, of any script")]


class CreateIndex(BuildOptions):
    model_config = _example(
        name="trees",
        vectors=[[0, 0], [3, 4], [6, 8]],
        ids=["oak", "elm", "fir"],
        metadata=[{"age": 300}, {"age": 80}, {}],
    )
    name: str
    vectors: Values | None = None
    ids: Ids | None = None
    metadata: Metadatas | None = None
    fields: dict[str, dict[str, Any]] | None = Field(None, description="The kind and options of each field, by name")
    dimension: Count | None = Field(None, description="Needed without vectors, or with sparse ones")
    exist_ok: bool = Field(False, description="Creating an empty index that exists already is then no error")
    settings: dict[str, Any] | None = Field(None, description="Of an empty index: any object, which is kept with it")
    long_names: LongNames = False


class Filtered(Body):
    model_config = _example(filter={"age": {"$gte": 100}})
    filter: Filter | None = None


class Centred(Filtered):
    vector: Passed[Vector | None] = None
    id: Passed[Id | None] = Field(None, description="A stored point to search from; it is left out of the answer")
    field: FieldName = None
    include_vectors: Included = False

    @model_validator(mode="after")
    def _vector_or_id(self) -> Self:
        return self._one_of("vector", "id")


class Fusion(model_of(fusion.Fusion)):  # type: ignore[misc]
    pass


_PART: Any = ForwardRef("Part")
_PARTS: Any = GenericAlias(list, _PART)
_OPTIONS: dict[str, Any] = {
    "k": K,
    "filter": Filter | None,
    "include_vectors": Included,
    "among": Annotated[Union[_PART, _PARTS, None], SkipValidation],  # noqa: UP007
}
_SEARCH: dict[str, Any] = _OPTIONS | {
    "vector": Annotated[Vector | None, SkipValidation],
    "like": Annotated[list[Example] | None, SkipValidation],
    "unlike": Annotated[list[Example] | None, SkipValidation],
    "fuse": Annotated[_PARTS | None, SkipValidation],
    "fusion": Annotated[fusion.Method | Fusion | None, SkipValidation],
}
Part = model_of(options.Part, **_SEARCH)
Part.model_rebuild()
Search = model_of(options.Search, **_SEARCH)
Search.model_rebuild()


def _searches(rows: object, info: ValidationInfo) -> Any:
    """Each is held to the limits of a lone query. What is no object is left for the library to refuse."""
    for number, row in enumerate(_rows(rows, info)):
        if isinstance(row, dict):
            with options.naming("searches", number):
                validated(Search, row, limits_of(info))
    return rows


_SEARCHES: Any = GenericAlias(list, Search)
Searches: TypeAlias = Annotated[list[Any], PlainValidator(_searches, json_schema_input_type=_SEARCHES)]
Batch = model_of(options.Batch, **_OPTIONS, vectors=Vectors | None, searches=Searches | None)


class Query(Search):  # type: ignore[misc, valid-type]
    model_config = _example(vector=[3, 3], k=2)
    asked: ClassVar[options.Search]  # on each body, but no field of it. Its vector is still as it came

    @model_validator(mode="after")
    def _parse(self, info: ValidationInfo) -> Self:
        if self.model_fields_set.isdisjoint(("text", "like", "unlike", "fuse")):
            self._one_of("vector", "id")
        self.__dict__["asked"] = _parsed(options.Search, self.given(*self.model_fields_set), info)
        return self

    @classmethod
    def of(cls, fields: dict[str, Any], load: Load) -> Self:
        """Programs repeat their options, so plain numbers beside a vector are checked once and remembered."""
        rest = fields.copy()
        if (vector := rest.pop("vector", None)) is None or not options.NUMBERS.issuperset(map(type, rest.values())):
            return validated(cls, fields, load.limits)
        made = copy.copy(_remembered(load, **rest))
        made.__dict__.update(vector=vector, asked=made.asked.with_query(vector))
        return cast(Self, made)


@functools.lru_cache(maxsize=256, typed=True)
def _remembered(load: Load, /, **fields: Any) -> Query:
    return validated(Query, fields | {"vector": ()}, load.limits)


class QueryBatch(Batch):  # type: ignore[misc, valid-type]
    model_config = _example(vectors=[[3, 3], "AAAAAAAAgD8=", {"indices": [1], "values": [8]}], k=1, recall=0.99)
    _asked: options.Batch

    @model_validator(mode="after")
    def _parse(self, info: ValidationInfo) -> Self:
        self._one_of("vectors", "searches")
        self._asked = _parsed(options.Batch, self.given(*self.model_fields_set), info)
        return self

    @property
    def asked(self) -> options.Batch:
        """Its vectors are still as they came."""
        return self._asked


class Decide(Centred):
    model_config = _example(vector=[3, 3], radius=1.5)
    radius: Passed[float]
    epsilon: Epsilon = None
    delta: Delta = None


class Within(Centred):
    model_config = _example(id="elm", radius=5)
    radius: Passed[float]
    delta: Delta = None
    limit: Count | None = None


class Upsert(Body):
    model_config = _example(vectors=[[1, 1]], ids=["ash"], metadata=[{"age": 12}])
    vectors: Values
    ids: Ids
    metadata: Metadatas | None = None
    replace: Filter | None = Field(None, description="The points that match are deleted in the same commit")


class UpdateVectors(Body):
    model_config = _example(vectors=[[1, 2]], ids=["oak"])
    vectors: Values
    ids: Ids


class NamedField(Body):
    model_config = _example(name="leaf")
    name: str


class AddField(NamedField):
    model_config = _example(name="leaf", options={"dimension": 3, "metric": "cosine"})
    options: dict[str, Any] = Field(description="Its kind and options")


class GetPoints(Body):
    model_config = _example(ids=["oak", "elm"])
    ids: Ids
    select: Select = None
    include_vectors: Included = True


class SetMetadata(Body):
    model_config = _example(ids=["oak"], metadata=[{"age": 301}])
    ids: Ids
    metadata: Metadatas


class ChosenPoints(Filtered):
    ids: Ids | None = None

    @model_validator(mode="after")
    def _ids_or_filter(self) -> Self:
        return self._one_of("ids", "filter")


class DeletePoints(ChosenPoints):
    model_config = _example(ids=["fir"])


class UpdateMetadata(ChosenPoints):
    model_config = _example(ids=["oak"], set={"site.town": "Bath"}, increment={"age": 1})
    set: Passed[dict[str, Any] | list[dict[str, Any] | None] | None] = Field(
        None, description="New values by path: one object for all points, or one for each id"
    )
    unset: Passed[list[str] | None] = Field(None, description="The paths whose values go")
    increment: Passed[dict[str, float] | None] = Field(None, description="What to add at each path")


class Facet(Filtered):
    model_config = _example(path="age")
    path: Passed[str]
    limit: Count = 10


class ListPoints(Filtered):
    model_config = _example(limit=2)
    order_by: OrderBy = None
    start: Passed[Scalar | None] = Field(None, description="With order_by, the first value to list")
    limit: Count = 100
    cursor: str | None = Field(None, description="From the previous page")
    select: Select = None
    include_vectors: Included = False


class SamplePoints(Filtered):
    model_config = _example(size=2)
    size: Count
    seed: Passed[int] = Field(0, description="Another seed draws other points")


class DrawMap(Filtered):
    model_config = _example(ids=["elm"], vector=[3, 3])
    sample: Annotated[int, Field(ge=1, le=5000)] = 1000
    ids: Ids | None = None
    vector: Passed[Vector | None] = None
    field: FieldName = None
    distances: bool = Field(False, description="Adds the sample's distances from vector, or from the first of ids")


class FindDuplicates(Filtered):
    model_config = _example(radius=5)
    radius: Passed[float]
    delta: Delta = None
    field: FieldName = None
    groups: bool = Field(False, description="Groups with one keeper each, instead of pairs")
    order_by: OrderBy = None
    limit: Count | None = None


class RunAudit(Filtered):
    model_config = _example(k=1)
    k: K = 10
    epsilon: Epsilon = None
    delta: Delta = None
    recall: Recall = None
    vectors: Vectors | None = Field(None, description="The queries; stored points by default")
    sample: Count = 100
    field: FieldName = None


class Export(Filtered):
    model_config = _example(format="jsonl")
    format: Literal["jsonl", "csv", "parquet", "npy"] = "jsonl"


class Compact(Body):
    model_config = _example(method="graph")
    method: Method | None = Field(None, description='"graph" gives the index a graph, and "grid" takes it away')
    field: str | None = Field(None, description="The dense field that gets the method; all of them by default")


class Restore(Body):
    snapshot: str
    index: str | None = Field(None, description="The index that keeps the snapshot; the restored one by default")
    shards: Count | None = None


class SetAlias(Body):
    model_config = _example(index="trees")
    index: str


class ChangeAliases(Body):
    model_config = _example(changes=[{"alias": "next", "index": "trees"}, {"alias": "next", "rename": "live"}])
    changes: list[dict[str, str | None]] = Field(description="Each has alias, and index (null drops it) or rename")
    long_names: LongNames = False


class UpdateSettings(Body):
    model_config = _example(settings={"model": "minilm"})
    settings: dict[str, Any] = Field(description="Each key gets its value, or goes if that is null")


class MaybeJob(Parameters):
    job: bool = Field(False, description="Answer 202 and a job, instead of waiting")


class RestoreParameters(MaybeJob):
    shards: Count | None = None
    long_names: LongNames = False
    replace: bool = Field(True, description="Whether it may take the place of an index")


class FileParameters(Parameters):
    filename: str | None = Field(None, max_length=255, description="For its suffix", examples=["trees.csv"])
    format: str | None = None
    id_column: str | None = None
    vector_column: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    coordinates: int | None = None
    key: str | None = None
    fields: str | None = Field(None, description='JSON, as in a new index; "column" says where a field\'s values are')

    def reader_options(self) -> dict[str, Any]:
        return self.given(*(option.name for option in dataclasses.fields(Options)))


class ImportParameters(BuildOptions, FileParameters):
    exist_ok: bool = Field(True, description="Whether the points may go into an existing index")
