"""The ways in which a path can be read. Each makes a column of its own, when a filter first needs it."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from nearenough.columns.strings import Strings
from nearenough.filters.column import OBJECT_BYTES, Column, Flags, Values
from nearenough.filters.dates import instant
from nearenough.filters.places import Places, place_of
from nearenough.filters.texts import Texts

ELEMENT = "_"  # the name under which an element is the one member of a document

# What $type calls them. A "number" is an integer or a fraction.
TYPES = {
    str: "string",
    int: "integer",
    float: "fraction",
    bool: "boolean",
    type(None): "null",
    dict: "object",
    list: "list",
}

_ENCODER = msgspec.json.Encoder()


class Reading(NamedTuple):
    keep: Callable[[Values], Values | None]  # what the column needs of some values
    column: Callable[[Sequence[Values], int], Any]  # from all that was kept, and the number of rows; it has `nbytes`


class Elements:
    """The values at a path as documents of their own, on which an inner filter runs, as in Lucene's block join."""

    def __init__(self, found: Sequence[Values], count: int) -> None:
        data = np.frombuffer(b"".join(each.values[0] for each in found), np.uint8)
        self.documents = Strings(data, np.append(0, np.flatnonzero(data == ord("\n")) + 1))
        self._count = count
        self._rows = np.concatenate([each.rows for each in found]).astype(np.min_scalar_type(count))
        self._one_to_one = np.array_equal(self._rows, np.arange(count))
        self.nbytes = OBJECT_BYTES + data.nbytes + self.documents.offsets.nbytes + self._rows.nbytes

    def holding(self, passing: Flags) -> Flags:
        """The rows that have one of the elements that pass."""
        if self._one_to_one:
            return passing
        flags = np.zeros(self._count, np.bool_)
        flags[self._rows.take(np.flatnonzero(passing))] = True
        return flags


def _scalars(found: Values) -> Values:
    return found._replace(values=[]) if found.type in (list, dict) else found


def _type_names(found: Values) -> Values:
    return Values(str, [TYPES[found.type]] * len(found.rows), found.rows)


def _converted(given: type, made: type, convert: Callable[[Any], Any]) -> Callable[[Values], Values | None]:
    """Keeps those values of one type for which `convert` does not give None."""

    def keep(found: Values) -> Values | None:
        converted = list(map(convert, found.values)) if found.type is given else []
        chosen = [value is not None for value in converted]
        return Values(made, list(itertools.compress(converted, chosen)), found.rows[chosen]) if any(chosen) else None

    return keep


def _lengths(found: Values) -> Values | None:
    if found.listed or found.type is type(None):
        return None
    return Values(int, list(map(len, found.values)) if found.type is list else [1] * len(found.rows), found.rows)


def _sizes(found: Sequence[Values], count: int) -> Column:
    """A path that leads through a list may reach several values of one row, and their lengths add up."""
    rows, places = np.unique(np.concatenate([each.rows for each in found]), return_inverse=True)
    sizes = np.bincount(places, np.concatenate([each.values for each in found])).astype(np.int64)
    return Column([Values(int, sizes.tolist(), rows)], count)


def _as_documents(found: Values) -> Values | None:
    if found.type is list:
        return None
    return Values(bytes, [_ENCODER.encode_lines([{ELEMENT: value} for value in found.values])], found.rows)


READINGS = {
    "values": Reading(_scalars, Column),
    "types": Reading(_type_names, Column),
    "dates": Reading(_converted(str, int, instant), Column),
    "sizes": Reading(_lengths, _sizes),
    "words": Reading(lambda found: found if found.type is str else None, Texts),
    "places": Reading(_converted(dict, tuple, place_of), Places),
    "each": Reading(_as_documents, Elements),  # lone values too
    "elements": Reading(lambda found: _as_documents(found) if found.listed else None, Elements),
}
