"""The grammar of filters: from a user's object to a checked, simplified `Condition`."""

from collections.abc import Mapping

from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.errors import InputError, LimitError
from nearenough.filters.conditions import EVERYTHING, Condition, all_of, any_of, negated
from nearenough.filters.operators import OPERATORS, Use
from nearenough.filters.tautology import is_always_true

MAX_DEPTH = 64

_ON_FIELDS = f"{', '.join(OPERATORS)} or $not"


def parse(filter: object, name: str = "filter") -> Condition:
    """None and {} give EVERYTHING. `name` is the argument's, for messages."""
    return EVERYTHING if filter is None else _filter(filter, name, 1)


def parse_narrowing(filter: object, name: str) -> Condition:
    """For removals, where a filter or a list that was left empty by mistake would cost all the points."""
    condition = _filter(filter, name, 1)
    if is_always_true(condition):
        raise InputError(
            f"{name} must be able to fail, but {shown(filter)} is true of any metadata and would remove every point. "
            "To empty an index, use clear"
        )
    return condition


def _filter(filter: object, where: str, depth: int) -> Condition:
    _enter(depth)
    if not isinstance(filter, dict | Mapping):
        raise InputError(f'{where} must be an object, such as {{"year": {{"$gte": 2020}}}}; got {shown(filter)}')
    return all_of([_entry(key, operand, where, depth) for key, operand in filter.items()])


def _entry(key: object, operand: object, where: str, depth: int) -> Condition:
    if not isinstance(key, str):
        raise InputError(f"{where}: a field's name must be a string; got {shown(key)}")
    if not key.startswith("$"):
        return _field(str.__str__(key), operand, f"{where}: {shown(key)}", depth)
    if key == "$not":
        return negated(_filter(operand, f"{where}: $not", depth + 1))
    if key not in ("$and", "$or"):
        raise InputError(f"{where}: expected a field's name, $and, $or or $not; got the operator {shown(key)}")
    if not isinstance(operand, list | tuple):
        raise InputError(f"{where}: {key} takes a list of filters; got {shown(operand)}")
    operands = [_filter(item, f"{where}: {key}[{at}]", depth + 1) for at, item in enumerate(operand)]
    return all_of(operands) if key == "$and" else any_of(operands)


def _field(path: str, operand: object, where: str, depth: int) -> Condition:
    _enter(depth)
    if not isinstance(operand, dict | Mapping):
        return _operation(Use("$eq", path, where), operand, depth)
    if not operand:
        raise InputError(f"{where} needs a value, or one of {_ON_FIELDS}; got {{}}")
    return all_of([_operation(Use(key, path, where), value, depth) for key, value in operand.items()])


def _operation(use: Use, operand: object, depth: int) -> Condition:
    name, path, where = use
    if name in OPERATORS:
        return OPERATORS[name].parse(use, operand)
    if name == "$not":
        return negated(_field(path, operand, where, depth + 1))
    remedy = "" if str(name).startswith("$") else f". To reach into an object, write {shown(f'{path}.{name}')}"
    raise InputError(f"{where}: expected one of the operators {_ON_FIELDS}; got {shown(name)}{remedy}")


def _enter(depth: int) -> None:
    checkpoint()
    if depth > MAX_DEPTH:
        raise LimitError(
            f"a filter may be nested at most {MAX_DEPTH} levels deep; flatten it, with $in or longer lists"
        )
