"""The filter language: from a user's object to a checked tree of conditions. `columns` runs the tree.

Trees are hashable, and equal trees match the same points, so they serve as the keys of cached masks.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from nearenough.checks import shown
from nearenough.errors import InputError, LimitError

MAX_DEPTH = 64

Kind: TypeAlias = Literal["number", "string", "boolean", "null"]
Value: TypeAlias = tuple[Kind, Any]  # tagged, because in Python true equals 1


class Test(NamedTuple):
    """A condition on the values found at one path. It holds if any of them passes."""

    operator: str  # $in, $exists, $gt, $gte, $lt or $lte
    path: str
    values: tuple[Value, ...]


class Logic(NamedTuple):
    operator: str  # $and, $or, or $not of one operand
    operands: tuple["Condition", ...]


Condition: TypeAlias = Test | Logic

EVERYTHING = Logic("$and", ())

_RANGES = ("$gt", "$gte", "$lt", "$lte")
_ON_FIELDS = "$eq, $ne, $gt, $gte, $lt, $lte, $in, $nin, $exists or $not"


def parse(filter: object, name: str = "filter") -> Condition:
    """None and {} give EVERYTHING. `name` is the argument's, for messages."""
    return EVERYTHING if filter is None else _filter(filter, name, 1)


def parse_narrowing(filter: object, name: str) -> Condition:
    """For removals, where a filter that was left empty by mistake would cost all the points."""
    condition = _filter(filter, name, 1)
    if _constant(condition) is True:
        raise InputError(
            f"{name} must name a field, since {shown(filter)} would remove every point. "
            "To empty an index, drop it and create it again"
        )
    return condition


def tests_of(condition: Condition) -> Iterator[Test]:
    if isinstance(condition, Test):
        yield condition
    else:
        for operand in condition.operands:
            yield from tests_of(operand)


def weight(condition: Condition) -> int:
    """How many places a condition takes in a cache, which must hold on to it: one, and one more for each 64 KB."""
    return 1 + _size(condition) // 65536


def _size(condition: Condition) -> int:
    if isinstance(condition, Logic):
        return sum(map(_size, condition.operands))
    texts = [len(value) for kind, value in condition.values if kind == "string"]
    return 128 * (1 + len(condition.values)) + 4 * (len(condition.path) + sum(texts))


def _constant(condition: Condition) -> bool | None:
    """What the condition gives if that follows from its shape alone."""
    if isinstance(condition, Test):
        return None
    outcomes = {_constant(operand) for operand in condition.operands}
    if condition.operator == "$not":
        return None if None in outcomes else False in outcomes
    deciding = condition.operator == "$or"
    return deciding if deciding in outcomes else None if None in outcomes else not deciding


def _filter(filter: object, where: str, depth: int) -> Condition:
    _limit_depth(depth)
    if not isinstance(filter, dict | Mapping):
        raise InputError(f'{where} must be an object, such as {{"year": {{"$gte": 2020}}}}; got {shown(filter)}')
    return _joined("$and", [_entry(key, operand, where, depth) for key, operand in filter.items()])


def _entry(key: object, operand: object, where: str, depth: int) -> Condition:
    if not isinstance(key, str):
        raise InputError(f"{where}: a field's name must be a string; got {shown(key)}")
    if not key.startswith("$"):
        return _field(key, operand, f"{where}: {shown(key)}", depth)
    if key == "$not":
        return _negated(_filter(operand, f"{where}: $not", depth + 1))
    if key not in ("$and", "$or"):
        raise InputError(f"{where}: expected a field's name, $and, $or or $not; got the operator {shown(key)}")
    if not isinstance(operand, list | tuple):
        raise InputError(f"{where}: {key} takes a list of filters; got {shown(operand)}")
    return _joined(key, [_filter(item, f"{where}: {key}[{at}]", depth + 1) for at, item in enumerate(operand)])


def _field(path: str, operand: object, where: str, depth: int) -> Condition:
    _limit_depth(depth)
    if not isinstance(operand, dict | Mapping):
        return Test("$in", path, (_value(operand, where),))
    if not operand:
        raise InputError(f"{where} needs a value, or one of {_ON_FIELDS}; got {{}}")
    return _joined("$and", [_operation(path, key, value, where, depth) for key, value in operand.items()])


def _operation(path: str, operator: object, operand: Any, where: str, depth: int) -> Condition:
    if operator in ("$eq", "$ne"):
        test = Test("$in", path, (_value(operand, where),))
        return test if operator == "$eq" else _negated(test)
    if operator in ("$in", "$nin"):
        if not isinstance(operand, list | tuple | set | frozenset | range) and getattr(operand, "ndim", 0) != 1:
            raise InputError(f"{where}: {operator} takes a list of values; got {shown(operand)}")
        test = Test("$in", path, tuple([_value(item, where) for item in operand]))
        return test if operator == "$in" else _negated(test)
    if operator in _RANGES:
        value = _value(operand, where)
        if value[0] not in ("number", "string"):
            raise InputError(f"{where}: {operator} takes a number or a string; got {shown(operand)}")
        return Test(str(operator), path, (value,))
    if operator == "$exists":
        if not isinstance(operand, bool | np.bool_):
            raise InputError(f"{where}: $exists takes true or false; got {shown(operand)}")
        return Test("$exists", path, ()) if operand else _negated(Test("$exists", path, ()))
    if operator == "$not":
        return _negated(_field(path, operand, where, depth + 1))
    remedy = "" if str(operator).startswith("$") else f". To reach into an object, write {shown(f'{path}.{operator}')}"
    raise InputError(f"{where}: expected one of the operators {_ON_FIELDS}; got {shown(operator)}{remedy}")


def _value(value: object, where: str) -> Value:
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, str):
        return "string", value
    if isinstance(value, bool):
        return "boolean", value
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return "number", value
    if value is None:
        return "null", 0
    remedy = ". To match any of several values, use $in" if isinstance(value, list | tuple) else ""
    raise InputError(
        f"{where} must be compared with a string, a finite number, a boolean or null; got {shown(value)}{remedy}"
    )


def _joined(operator: str, operands: list[Condition]) -> Condition:
    return operands[0] if len(operands) == 1 else Logic(operator, tuple(operands))


def _negated(condition: Condition) -> Condition:
    return Logic("$not", (condition,))


def _limit_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitError(
            f"a filter may be nested at most {MAX_DEPTH} levels deep; flatten it, with $in or longer lists"
        )
