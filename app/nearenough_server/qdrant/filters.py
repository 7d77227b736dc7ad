"""Qdrant's filters as ours."""

import math
import operator
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from nearenough.checks import shown
from nearenough.columns.words import words
from nearenough.filters.dates import instant
from nearenough_server.qdrant import paths
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import invalid, malformed, unsupported
from nearenough_server.qdrant.messages import Count, Message, Unsigned, listed, validated

Filter: TypeAlias = dict[str, Any]

NOTHING: Filter = {"$or": []}

_CLAUSES = ("must", "should", "must_not", "min_should")
_BOUNDS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_NOT_NULL = ["string", "number", "boolean", "object"]
_INDEXED = {"keyword": "string", "uuid": "string", "integer": "integer"}  # the values that each type of index holds
_PLAIN_TEXT = {
    "tokenizer": (None, "word", "multilingual"),
    "lowercase": (None, True),
    "ascii_folding": (None, False),
    "stopwords": (None,),
    "stemmer": (None, {"type": "none"}),
}


class _MinShould(Message):
    conditions: list[Any]
    min_count: Count


class _ValuesCount(Message):
    gt: Unsigned | None = None
    gte: Unsigned | None = None
    lt: Unsigned | None = None
    lte: Unsigned | None = None


class _Place(Message):
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


class _Circle(Message):
    center: _Place
    radius: float


class _Box(Message):
    top_left: _Place
    bottom_right: _Place


class _Ring(Message):
    points: list[_Place]


class _Polygon(Message):
    exterior: _Ring
    interiors: list[_Ring] = Field(default_factory=list)


def translated(collection: Collection, filter: object) -> Filter:
    """None gives {}, which every point passes."""
    return {} if filter is None else _Translation(collection).filter(filter, 1, nested=False)


def all_of(*filters: Filter) -> Filter:
    narrowing = [filter for filter in filters if filter]
    return {"$and": narrowing} if len(narrowing) > 1 else narrowing[0] if narrowing else {}


def checked_time(text: str, where: str) -> str:
    """Of ISO 8601, Qdrant takes only the form with hyphens."""
    if text[4:8:3] != "--" or instant(text) is None:
        raise malformed(where, f"expected a time such as 2024-03-02T12:00:00Z; got {shown(text)}")
    return text


class _Translation:
    """Of one filter, which is held to the server's limits as it was written."""

    def __init__(self, collection: Collection) -> None:
        self._collection, self._limits = collection, collection.call.limits
        self._terms = 0

    def filter(self, filter: object, depth: int, nested: bool) -> Filter:
        """If `nested`, it is about one object in a list of the payload."""
        self._limits.enforce("max_filter_depth", depth, "the depth of a filter", "Flatten it")
        if not isinstance(filter, dict) or filter.keys() - _CLAUSES:
            raise malformed("filter", f"expected a condition, or some of {', '.join(_CLAUSES)}; got {shown(filter)}")

        def each(conditions: object) -> list[Filter]:
            return [self._condition(condition, depth, nested) for condition in self._counted(listed(conditions))]

        parts = each(filter.get("must"))
        if excluded := each(filter.get("must_not")):
            parts.append({"$not": {"$or": excluded}})
        if choices := each(filter.get("should")):
            parts.append({"$or": choices})
        if filter.get("min_should") is not None:
            least = validated(_MinShould, filter["min_should"], "filter.min_should")
            choices = each(least.conditions)
            possible = least.min_count <= len(choices)
            parts.append({"$atLeast": {"count": least.min_count, "of": choices}} if possible else NOTHING)
        return all_of(*parts)

    def _condition(self, condition: object, depth: int, nested: bool) -> Filter:
        match condition:
            case {"key": key}:
                assert isinstance(condition, dict)
                return self._on_key(key, condition, nested)
            case {"is_empty": {"key": key}}:
                return {paths.ours(key): {"$size": 0}}
            case {"is_null": {"key": key}}:
                return {paths.ours(key): None}
            case {"has_id": list(ids)}:
                return NOTHING if nested else {"$id": {"$in": self._collection.ids(self._counted(ids))}}
            case {"has_vector": str(name)}:
                known = [name] if name in self._collection.fields and not nested else []
                return {"$or": [{"$has": field} for field in self._collection.holding(known)]}
            case {"nested": {"key": str(key), "filter": inner}}:
                element = {"$type": "object", "$and": [self.filter(inner, depth + 1, nested=True)]}
                return {paths.ours(key.removesuffix("[]")): {"$elemMatch": element}}
            case {"slice": _}:
                raise unsupported("the condition slice")
        return self.filter(condition, depth + 1, nested)

    def _on_key(self, key: Any, condition: dict[str, Any], nested: bool) -> Filter:
        """Of several tests in one condition any may pass, unless one is about the values as a whole."""
        path, given = paths.ours(key), {name: test for name, test in condition.items() if test is not None}
        match given:
            case {"values_count": bounds}:
                counts = validated(_ValuesCount, bounds, "filter.values_count").given()
                return _counted_values(paths.parse(key), counts) if counts else {}
            case {"is_empty": bool(wanted)}:
                return {path: {"$size": 0}} if wanted else {"$not": {path: {"$size": 0}}}
            case {"is_null": bool(wanted)}:
                return {path: None} if wanted else {"$not": {path: None}}
        tests = [make(given[name]) for name, make in _TESTS.items() if name in given]
        if "match" in given:
            index = {} if nested else self._collection.settings.get("payload_schema", {}).get(key, {})
            tests.append(self._match(given["match"], index.get("params") or {"type": index.get("data_type")}))
        if not tests:
            raise invalid("filter", "At least one field condition must be specified")
        return {"$or": [{path: test} for test in tests]}

    def _match(self, match: object, index: dict[str, Any]) -> Filter:
        """`index` has the parameters of the key's payload index."""
        match match:
            case {"value": str(value) | bool(value)}:
                return {"$eq": value}
            case {"value": int(value)}:
                return _one_of([value], index)
            case {"any": list(values)} if _alike(values):
                return _one_of(self._counted(values), index)
            case {"except": list(values)} if _alike(values):
                outside = {"$not": _one_of(self._counted(values), index).get("$any", {"$in": values})}
                return {"$any": outside | {"$type": _INDEXED.get(index["type"], _NOT_NULL)}}
            case {"text": str(text)}:
                return {"$match": " ".join(_words(text, index))}
            case {"text_any": str(text)}:
                return {"$any": {"$or": [{"$match": word} for word in self._counted(_words(text, index))]}}
            case {"phrase": str(text)}:
                _words(text, index)
                return {"$phrase": text} if index["type"] != "text" or index.get("phrase_matching") else {"$in": []}
            case {"prefix": str(text)}:
                return {"$prefix": text}
            case {"substring": str(text)}:
                return {"$contains": text}
        raise malformed("filter.match", f"expected such as value, any or text, of the right type; got {shown(match)}")

    def _counted(self, terms: list[Any]) -> list[Any]:
        self._terms += len(terms)
        self._limits.enforce("max_filter_terms", self._terms, "the values in a filter", "Split it up")
        return terms


def _alike(values: Iterable[object]) -> bool:
    return set(map(type, values)) in ({str}, {int}, set())


def _one_of(values: list[Any], index: dict[str, Any]) -> Filter:
    """To Qdrant 1.0 is not 1, unless an index of integers has made it so."""
    if values and isinstance(values[0], int) and index["type"] != "integer":
        return {"$any": {"$in": values, "$type": "integer"}}
    return {"$in": values}


def _words(text: str, index: dict[str, Any]) -> list[str]:
    """Those that an index of text would look up."""
    for option, plain in _PLAIN_TEXT.items():
        if index.get(option) not in plain:
            raise unsupported(f"matching text under an index with {option} {shown(index[option])}", "Make it without")
    least, most = index.get("min_token_len") or 0, index.get("max_token_len") or len(text)
    return [word for word in words(text) if least <= len(word) <= most]


def _counted_values(path: paths.Path, bounds: dict[str, int]) -> Filter:
    """Where a path runs through a list, we count all its values together, and Qdrant those under each element."""

    def allows(count: int) -> bool:
        return all(_BOUNDS[name](count, bound) for name, bound in bounds.items())

    size = {"$size": {f"${name}": bound for name, bound in bounds.items()}}
    if ... not in path:
        return {paths.spelled(path): size}
    last = len(path) - 1 - path[::-1].index(...)
    if rest := path[last + 1 :]:
        element: Filter = {paths.spelled(rest): {"$exists": True} | size}
    else:
        element = {"$or": [{"$type": "null"}] * allows(0) + [{"$type": _NOT_NULL}] * allows(1)}
    absent = [{paths.spelled(path): {"$exists": False}}] * allows(0)
    return {"$or": [{paths.spelled(path[:last]): {"$elemMatch": element}}, *absent]}


def _range(bounds: Any) -> Filter:
    given = (
        {name: bounds[name] for name in _BOUNDS if bounds.get(name) is not None} if isinstance(bounds, dict) else None
    )
    if given is None or not ((kinds := set(map(type, given.values()))) <= {int, float} or kinds == {str}):
        raise malformed("filter.range", f"expected bounds that are all numbers or all times; got {shown(bounds)}")
    if kinds == {str}:
        given = {name: {"$date": checked_time(bound, "filter.range")} for name, bound in given.items()}
    tests = {f"${name}": bound for name, bound in given.items()}
    return {"$any": tests} if len(tests) > 1 else tests or {"$type": "number"}


def _circle(members: object) -> Filter:
    circle = validated(_Circle, members, "filter.geo_radius")
    return {"$near": circle.center.given() | {"metres": circle.radius}} if circle.radius > 0 else {"$in": []}


def _box(members: object) -> Filter:
    box = validated(_Box, members, "filter.geo_bounding_box")
    high, low = box.top_left, box.bottom_right
    # Qdrant's edges are outside the box, and ours inside.
    south, north = math.nextafter(low.lat, 90), math.nextafter(high.lat, -90)
    west, east = math.nextafter(high.lon, 180), math.nextafter(low.lon, -180)
    if low.lat >= high.lat or low.lon == high.lon:
        return {"$in": []}
    return {"$inside": {"box": {"south": south, "west": west, "north": north, "east": east}}}


def _polygon(members: object) -> Filter:
    polygon = validated(_Polygon, members, "filter.geo_polygon")
    outer, *holes = rings = [ring.given()["points"] for ring in (polygon.exterior, *polygon.interiors)]
    if any(len(ring) < 4 or ring[0] != ring[-1] for ring in rings):
        raise malformed("filter.geo_polygon", "a ring needs at least 4 points, and its last must be its first")
    return {"$inside": {"polygon": outer, "holes": holes}}


_TESTS = {"range": _range, "geo_radius": _circle, "geo_bounding_box": _box, "geo_polygon": _polygon}
