"""Vectors and ids that lie inside a record's objects, and their paths, such as "result.embedding"."""

from collections.abc import Iterator
from typing import Any

from nearenough.checks import shown
from nearenough.errors import FormatError
from nearenough.formats import numerals

MAX_DEPTH = 8


def is_list(value: Any) -> bool:
    """Whether it starts as a list of numbers, the text of one, a batch of one, or a vector of Spark's."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    if isinstance(value, list):
        return any(type(item) in (int, float) for item in value[:8])
    return numerals.is_list(value) if isinstance(value, str) else is_spark_vector(value)


def is_spark_vector(value: Any) -> bool:
    return isinstance(value, dict) and {"type", "values"} <= value.keys() <= {"type", "size", "indices", "values"}


def list_paths(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The paths of all lists of numbers. The values of a sparse vector are no list: they need their indices."""
    if is_list(value):
        yield path
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from list_paths(value[0], path)
    elif isinstance(value, dict) and len(path) < MAX_DEPTH and not {"indices", "values"} <= value.keys():
        for key, inner in value.items():
            yield from list_paths(inner, (*path, key))


def pop(value: Any, path: str) -> Any:
    """Takes out what is at a path, or gives None. A path passes through an array of one, or names a place from 0."""
    if isinstance(value, list) and value:
        place, _, rest = path.partition(".")
        if place.isascii() and place.isdigit() and len(place) < 9:
            return pop(value[int(place)], rest) if int(place) < len(value) else None
        if len(value) > 1:
            raise FormatError(f"a record has {len(value)} objects where {shown(path)} is sought; give each a record")
        return pop(value[0], path)
    if not isinstance(value, dict):
        return None
    if path in value or (key := next((key for key in value if path.startswith(key + ".")), None)) is None:
        return value.pop(path, None)
    found = pop(value[key], path[len(key) + 1 :])
    if value[key] in ({}, [{}]):
        del value[key]
    return found
