"""The operators, in one table: how each one's operand is checked, which rows pass, and what a test implies."""

import math
import operator
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nearenough.checks import integer, shown
from nearenough.columns.ids import Ids
from nearenough.columns.words import words
from nearenough.errors import InputError, LimitError
from nearenough.filters.column import Column, Flags
from nearenough.filters.conditions import (
    EVERYTHING,
    FIELDS,
    ID,
    NOTHING,
    Condition,
    Source,
    Test,
    Value,
    all_of,
    any_of,
    negated,
    replaced,
)
from nearenough.filters.dates import checked_instant, is_date
from nearenough.filters.ids import IdSet
from nearenough.filters.places import Circle, Places, checked_region
from nearenough.filters.readings import ELEMENT, TYPES, Elements
from nearenough.filters.texts import Texts

MAX_TEXT = 1 << 16  # characters, of the operand of $match or $phrase


class Use(NamedTuple):
    """One place where a filter uses an operator."""

    operator: str
    path: str
    where: str  # how a message names the place
    inner: Callable[[object, str], Condition]  # parses a filter on one element, given how messages name it

    @property
    def place(self) -> str:
        return f"{self.where}: {self.operator}"

    def refusal(self, expected: str, operand: object) -> InputError:
        return InputError(f"{self.place} takes {expected}; got {shown(operand)}")

    def test(self, operand: object, reading: str = "values") -> Test:
        return Test(self.operator, Source(self.path, reading), operand)


Parse: TypeAlias = Callable[[Use, Any], Condition]


class Operator(NamedTuple):
    """An operator that can pass a missing path must be parsed into the negation of a test, as $ne is."""

    parse: Parse
    match: Callable[[Any, Any], Flags] | None = None  # given a column and a test's operand; None if it has no tests
    covers: Callable[[Any, Any], bool] = operator.eq  # whether the first operand passes all that the second does


COMPARISONS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}
ON_POINTS = (ID.path, FIELDS.path)  # these stand in the place of a path

_TYPES = {name: [name] for name in TYPES.values() if name != "fraction"} | {"number": ["integer", "fraction"]}


def _equal(use: Use, operand: object) -> Condition:
    return _one_of(use, [operand])


def _one_of(use: Use, operand: Any) -> Condition:
    readings: dict[str, list[Value]] = {}
    for item in _listed(use, operand):
        reading, value = _read(item, use.where)
        readings.setdefault(reading, []).append(value)
    return any_of([Test("$in", Source(use.path, reading), frozenset(own)) for reading, own in readings.items()])


def _bound(use: Use, operand: object) -> Condition:
    reading, value = _read(operand, use.where)
    if value[0] not in ("number", "string"):
        raise use.refusal("a number or a string, or a $date", operand)
    return use.test(value, reading)


def _exists(use: Use, operand: object) -> Condition:
    if not isinstance(operand, bool | np.bool_):
        raise use.refusal("true or false", operand)
    return use.test(None) if operand else negated(use.test(None))


def _type(use: Use, operand: object) -> Condition:
    names: Any = operand if isinstance(operand, list | tuple) else [operand]
    if not all(isinstance(name, str) and name in _TYPES for name in names):
        raise use.refusal(f"one of {', '.join(_TYPES)}, or a list of them", operand)
    wanted = frozenset(("string", each) for name in names for each in _TYPES[name])
    return Test("$in", Source(use.path, "types"), wanted) if wanted else NOTHING


def _text(use: Use, operand: object) -> str:
    if not isinstance(operand, str):
        raise use.refusal("a string", operand)
    return str.__str__(operand)


def _words(collect: Callable[[list[str]], object], use: Use, operand: object) -> Condition:
    if len(text := _text(use, operand)) > MAX_TEXT:
        raise LimitError(f"{use.place} takes at most {MAX_TEXT} characters; got {len(text)}")
    return use.test(collect(found), "words") if (found := words(text)) else NOTHING


def _is_in_phrase(part: tuple[str, ...], phrase: tuple[str, ...]) -> bool:
    return f" {' '.join(part)} " in f" {' '.join(phrase)} "


def _size(use: Use, operand: object) -> Condition:
    """Every test of a size becomes "at least n values" for some n > 0, which a missing path fails."""

    def at_least(size: int) -> Condition:
        return Test("$gte", Source(use.path, "sizes"), ("number", size)) if size else EVERYTHING

    def of_sizes(test: Test) -> Condition:
        values = test.operand if test.operator == "$in" else [test.operand] * (test.operator in COMPARISONS)
        if test.source != Source(ELEMENT) or not values:
            raise use.refusal('a count, or comparisons of it such as {"$gte": 2}', operand)
        sizes = [integer(f"{use.place}: a count", size, least=0) for _, size in values]
        if test.operator == "$in":
            return any_of([all_of([at_least(size), negated(at_least(size + 1))]) for size in sizes])
        least = at_least(sizes[0] + (test.operator in ("$gt", "$lte")))
        return least if test.operator in ("$gt", "$gte") else negated(least)

    if not isinstance(operand, Mapping):
        operand = {"$eq": integer(f"{use.place}: a count", operand, least=0)}
    if not operand or not all(name in ("$eq", "$ne", "$in", "$nin", "$not", *COMPARISONS) for name in operand):
        raise use.refusal('a count, or comparisons of it such as {"$gte": 2}', operand)
    return replaced(use.inner(operand, use.place), of_sizes)


def _one_value(reading: str, use: Use, operand: object) -> Condition:
    inner = use.inner(operand, use.place)
    return NOTHING if inner == NOTHING else use.test(inner, reading)


def _id(use: Use, operand: object) -> Condition:
    operations = operand if isinstance(operand, Mapping) else {"$eq": operand}
    if not operations or not all(name in ("$eq", "$ne", "$in", "$nin") for name in operations):
        raise use.refusal("an id, or $eq, $ne, $in or $nin", operand)
    conditions = []
    for name, given in operations.items():
        listed = [given] if name in ("$eq", "$ne") else _listed(use._replace(operator=name, where=use.place), given)
        try:
            ids = Ids.checked(listed)
        except InputError as error:
            raise type(error)(f"{use.place}: {error}") from None
        found = Test(use.operator, ID, IdSet(ids)) if len(ids) else NOTHING
        conditions.append(found if name in ("$eq", "$in") else negated(found))
    return all_of(conditions)


def _opposite(parse: Parse) -> Parse:
    return lambda use, operand: negated(parse(use, operand))


OPERATORS = {
    "$eq": Operator(_equal),
    "$ne": Operator(_opposite(_equal)),
    "$gt": Operator(_bound, partial(Column.above, inclusive=False)),
    "$gte": Operator(_bound, partial(Column.above, inclusive=True)),
    "$lt": Operator(_bound, partial(Column.below, inclusive=False)),
    "$lte": Operator(_bound, partial(Column.below, inclusive=True)),
    "$in": Operator(_one_of, Column.one_of),
    "$nin": Operator(_opposite(_one_of)),
    "$exists": Operator(_exists, lambda column, _: column.present()),
    "$type": Operator(_type),
    "$size": Operator(_size),
    "$date": Operator(lambda use, time: _equal(use, {"$date": time})),
    "$prefix": Operator(
        lambda use, text: use.test(_text(use, text)), Column.starting_with, lambda a, b: b.startswith(a)
    ),
    "$contains": Operator(lambda use, text: use.test(_text(use, text)), Column.containing, lambda a, b: a in b),
    "$match": Operator(partial(_words, frozenset), Texts.with_words, frozenset.issubset),
    "$phrase": Operator(partial(_words, tuple), Texts.with_phrase, _is_in_phrase),
    "$near": Operator(lambda use, at: use.test(Circle.checked(at, use.place), "places"), Places.inside, Circle.covers),
    "$inside": Operator(
        lambda use, at: use.test(checked_region(at, use.place), "places"), Places.inside, lambda a, b: a.covers(b)
    ),
    "$elemMatch": Operator(partial(_one_value, "elements"), Elements.holding),
    "$any": Operator(partial(_one_value, "each"), Elements.holding),
    "$id": Operator(_id, lambda ids, wanted: wanted.among(ids)),
    "$has": Operator(lambda use, name: Test("$has", FIELDS, _text(use, name)), lambda has, name: has(name)),
}


def _listed(use: Use, operand: Any) -> Iterable[object]:
    if not isinstance(operand, list | tuple | set | frozenset | range) and getattr(operand, "ndim", 0) != 1:
        raise use.refusal("a list of values", operand)
    return operand  # type: ignore[no-any-return]


def _read(value: object, where: str) -> tuple[str, Value]:
    """The reading of a path with which a value can be compared, and the value as that has it."""
    if not isinstance(value, str | int | float) and is_date(value):
        return "dates", ("number", checked_instant(value, where))
    return "values", checked_value(value, where)


def checked_value(value: object, where: str) -> Value:
    if isinstance(value, str):
        return "string", str.__str__(value)  # a plain copy of a subclass, such as an enum's member
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, bool):
        return "boolean", value
    if isinstance(value, int):
        return "number", int(value)
    if isinstance(value, float) and math.isfinite(value):
        return "number", float(value)
    if value is None:
        return "null", None
    if isinstance(value, uuid.UUID):
        return "string", str(value)
    remedy = ". To match any of several values, use $in" if isinstance(value, list | tuple) else ""
    raise InputError(
        f"{where} must be compared with a string, a finite number, a boolean or null; got {shown(value)}{remedy}"
    )
