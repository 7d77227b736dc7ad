"""The operators that apply to a field, in one table: how each one's operand is checked, and which rows pass."""

import math
import operator
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nearenough.checks import shown
from nearenough.errors import InputError
from nearenough.filters.column import Column, Flags
from nearenough.filters.conditions import NOTHING, Condition, Test, Value, negated


class Use(NamedTuple):
    """One place where a filter uses an operator."""

    operator: str
    path: str
    where: str  # how a message names the place

    def refusal(self, expected: str, operand: object) -> InputError:
        return InputError(f"{self.where}: {self.operator} takes {expected}; got {shown(operand)}")


Parse: TypeAlias = Callable[[Use, Any], Condition]


class Operator(NamedTuple):
    """An operator that can pass a missing field must be parsed into the negation of a test, as $ne is."""

    parse: Parse
    match: Callable[[Column, Any], Flags] | None = None  # given a test's operand; None if it parses into other tests


COMPARISONS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def _equal(use: Use, operand: object) -> Condition:
    return Test("$in", use.path, frozenset([_value(operand, use.where)]))


def _one_of(use: Use, operand: Any) -> Condition:
    if not isinstance(operand, list | tuple | set | frozenset | range) and getattr(operand, "ndim", 0) != 1:
        raise use.refusal("a list of values", operand)
    values = frozenset([_value(item, use.where) for item in operand])
    return Test("$in", use.path, values) if values else NOTHING


def _bound(use: Use, operand: object) -> Condition:
    value = _value(operand, use.where)
    if value[0] not in ("number", "string"):
        raise use.refusal("a number or a string", operand)
    return Test(use.operator, use.path, value)


def _exists(use: Use, operand: object) -> Condition:
    if not isinstance(operand, bool | np.bool_):
        raise use.refusal("true or false", operand)
    return Test("$exists", use.path) if operand else negated(Test("$exists", use.path))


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
}


def _value(value: object, where: str) -> Value:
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
