"""The filter language as plain functions of one point, written without the library."""

import collections
import datetime
import math
import operator
import re
from fractions import Fraction

COMPARISONS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}
TYPES = {
    "string": [str],
    "number": [int, float],
    "integer": [int],
    "boolean": [bool],
    "null": [type(None)],
    "object": [dict],
    "list": [list],
}


def matches(filter, document, id=None, fields=()):
    def inner(filter):
        return matches(filter, document, id, fields)

    def entry(key, operand):
        if key in ("$and", "$or"):
            return {"$and": all, "$or": any}[key](map(inner, operand))
        if key == "$atLeast":
            return sum(map(inner, operand["of"])) >= operand["count"]
        if key == "$not":
            return not inner(operand)
        if key == "$id":
            return has_id(str(id), operand)
        if key == "$has":
            return operand in fields
        if re.match(r"\$\w", key):
            return holds([(document, False)], {key: operand})
        return holds(values_at(document, key), operand)

    return all(entry(key, operand) for key, operand in filter.items())


def has_id(id, condition):
    return all(
        (id in map(str, given if name in ("$in", "$nin") else [given])) == (name in ("$eq", "$in"))
        for name, given in (condition if isinstance(condition, dict) else {"$eq": condition}).items()
    )


def values_at(document, path):
    """Each with whether it is an element of a list."""
    if not path.startswith("$"):
        return [(value, listed) for own, value, listed in flattened(document) if own == path]
    found = [document]
    for name, quoted, index in re.findall(r'\.(\w+)|\["(.*?)"\]|\[(\*|\d+)\]', path):
        if index:
            chosen = slice(None) if index == "*" else slice(int(index), int(index) + 1)
            found = [item for value in found if isinstance(value, list) for item in value[chosen]]
        else:
            found = [value[name or quoted] for value in found if isinstance(value, dict) and (name or quoted) in value]
    return [(value, False) for value in found] + [
        (it, True) for value in found if isinstance(value, list) for it in value
    ]


def flattened(value, path=None, *, listed=False):
    yield path, value, listed
    if isinstance(value, list):
        for item in value:
            yield from flattened(item, path, listed=True)
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flattened(item, name if path is None else f"{path}.{name}")


def holds(found, condition):
    operations = condition if isinstance(condition, dict) else {"$eq": condition}
    return all(passes(found, name, operand) for name, operand in operations.items())


def passes(found, name, operand):
    if name == "$exists":
        return bool(found) == operand
    if name == "$not":
        return not holds(found, operand)
    if name in ("$ne", "$nin"):
        return not passes(found, {"$ne": "$eq", "$nin": "$in"}[name], operand)
    if name == "$size":
        lengths = [len(it) if isinstance(it, list) else 1 for it, listed in found if it is not None and not listed]
        return holds([(sum(lengths), False)], operand)
    if name in ("$any", "$elemMatch"):
        return any(
            matches(operand, it) for it, listed in found if not isinstance(it, list) and (listed or name == "$any")
        )
    return any(value_passes(value, name, operand) for value, _ in found)


def value_passes(value, name, operand):
    if name == "$in":
        return any(value_passes(value, "$eq", item) for item in operand)
    if name == "$date":
        return value_passes(value, "$eq", {"$date": operand})
    if name == "$eq" or name in COMPARISONS:
        if isinstance(operand, dict):
            value, operand = time_of(value), time_of(operand["$date"])
        alike = type(value) is type(operand) or {type(value), type(operand)} == {int, float}
        return alike and COMPARISONS.get(name, operator.eq)(value, operand)
    if name == "$type":
        return any(type(value) in TYPES[each] for each in ([operand] if isinstance(operand, str) else operand))
    if name in ("$near", "$inside"):
        is_place = isinstance(value, dict) and all(type(value.get(part)) in (int, float) for part in ("lat", "lon"))
        return is_place and abs(value["lat"]) <= 90 and abs(value["lon"]) <= 180 and in_region(value, operand)
    return isinstance(value, str) and text_passes(value, name, operand)


def time_of(value):
    if not isinstance(value, str) or not re.match(r"\d{4}-\d\d-\d\d", value):
        return None
    time = datetime.datetime.fromisoformat(value)
    return time.replace(tzinfo=time.tzinfo or datetime.UTC)


def text_passes(text, name, operand):
    if name in ("$prefix", "$contains"):
        return text.startswith(operand) if name == "$prefix" else operand in text
    own, wanted = (re.findall(r"[^\W_]+", each.lower()) for each in (text, operand))
    if name == "$match":
        return bool(wanted) and all(word in own for word in wanted)
    return bool(wanted) and any(own[at : at + len(wanted)] == wanted for at in range(len(own)))


def in_region(place, region):
    if "metres" in region:
        return (
            2 * 6_371_008.8 * math.asin(min(1, math.dist(on_sphere(place), on_sphere(region)) / 2)) <= region["metres"]
        )
    if box := region.get("box"):
        spans = (
            [(box["west"], box["east"])] if box["west"] <= box["east"] else [(box["west"], 180), (-180, box["east"])]
        )
        return box["south"] <= place["lat"] <= box["north"] and any(a <= place["lon"] <= b for a, b in spans)
    return side_of(place, region["polygon"]) >= 0 and all(side_of(place, hole) <= 0 for hole in region.get("holes", []))


def on_sphere(place):
    lat, lon = math.radians(place["lat"]), math.radians(place["lon"])
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


def side_of(place, ring):
    """1 inside, 0 on an edge and -1 outside, by how often the ring winds around the place."""
    corners = [
        (Fraction(it["lon"]) - Fraction(place["lon"]), Fraction(it["lat"]) - Fraction(place["lat"])) for it in ring
    ]
    turned = 0
    for (x, y), (u, v) in zip(corners, corners[1:] + corners[:1], strict=True):
        if x * v == y * u and x * u + y * v <= 0:
            return 0
        turned += math.atan2(x * v - y * u, x * u + y * v)
    return 1 if round(turned / math.tau) % 2 else -1


TIERS = {int: 0, float: 0, str: 1, bool: 2}


def ranked_values(document, path):
    """The distinct values that can be counted and ordered, each after the rank of its kind."""
    return {(TIERS[type(value)], value) for value, _ in values_at(document, path) if type(value) in TIERS}


def facet(documents, path, limit):
    counts = collections.Counter(value for document in documents for value in ranked_values(document, path))
    return [(value, count) for (_, value), count in sorted(counts.items(), key=lambda it: (-it[1], it[0]))[:limit]]


def ordered(documents, order_by, start=None):
    """The ids and the values that place them. `documents` is by id, in the order of a plain listing."""
    path, falling = order_by.removeprefix("-"), order_by.startswith("-")
    onwards, sign = (operator.le, -1) if falling else (operator.ge, 1)
    if path == "$id":
        ids = [id for id in documents if start is None or onwards(id_rank(id), id_rank(start))]
        return [(id, id) for id in sorted(ids, key=id_rank, reverse=falling)]
    dated = path.startswith("$date(")
    start = microseconds(start) if dated else start
    placed = []
    for id, document in documents.items():
        values = ranked_values(document, path[6:-1] if dated else path)
        values = {(0, microseconds(it)) for _, it in values if time_of(it)} if dated else values
        if start is not None:
            values = {(tier, it) for tier, it in values if tier == TIERS[type(start)] and onwards(it, start)}
        if values or start is None:
            signed = [(sign * tier, value) for tier, value in values or [(3, None)]]
            placed.append((id, (max if falling else min)(signed)))
    return [(id, value) for id, (_, value) in sorted(placed, key=lambda it: it[1], reverse=falling)]


def id_rank(id):
    return (0, int(id)) if re.fullmatch("0|-?[1-9][0-9]*", str(id)) else (1, id)


def microseconds(text):
    return text and (time_of(text) - time_of("1970-01-01")) // datetime.timedelta(microseconds=1)
