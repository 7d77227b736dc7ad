"""The grammar of filters: from a user's object to a checked, simplified `Condition`."""

from collections.abc import Mapping
from typing import NamedTuple

from nearenough.cancellation import checkpoint
from nearenough.checks import integer, is_strict, shown
from nearenough.errors import InputError, LimitError
from nearenough.filters.conditions import EVERYTHING, Condition, all_of, any_of, at_least, negated
from nearenough.filters.operators import ON_POINTS, OPERATORS, Use
from nearenough.filters.paths import checked_path
from nearenough.filters.readings import ELEMENT
from nearenough.filters.tautology import is_always_true

MAX_DEPTH = 64

_ON_LISTS = ("$size", "$elemMatch", "$any")
_ON_PATHS = f"{', '.join(name for name in OPERATORS if name not in ON_POINTS)} or $not"


class _Level(NamedTuple):
    where: str  # how a message names it
    depth: int = 1
    in_element: bool = False  # paths then start from the element, and an operator with no path is on the element

    def deeper(self, name: str = "") -> "_Level":
        return _Level(f"{self.where}: {name}" if name else self.where, self.depth + 1, self.in_element)

    def use(self, operator: str, path: str) -> Use:
        return Use(operator, path, self.where, lambda inner, where: _filter(inner, _Level(where, self.depth + 1, True)))


def parse(filter: object, name: str = "filter") -> Condition:
    """None and {} give EVERYTHING. `name` is the argument's, for messages."""
    return EVERYTHING if filter is None else _filter(filter, _Level(name))


def parse_narrowing(filter: object, name: str) -> Condition:
    """For removals, where a filter or a list that was left empty by mistake would cost all the points."""
    condition = _filter(filter, _Level(name))
    if is_always_true(condition):
        raise InputError(
            f"{name} must be able to fail, but {shown(filter)} is true of any metadata and would remove every point. "
            "To empty an index, use clear"
        )
    return condition


def _filter(filter: object, level: _Level) -> Condition:
    _enter(level.depth)
    if not isinstance(filter, dict | Mapping):
        example = '{"year": {"$gte": 2020}}'
        raise InputError(f"{level.where} must be an object, such as {example}; got {shown(filter)}")
    return all_of([_entry(key, operand, level) for key, operand in filter.items()])


def _entry(key: object, operand: object, level: _Level) -> Condition:
    if not isinstance(key, str):
        raise InputError(f"{level.where}: a field's name must be a string; got {shown(key)}")
    if not key.startswith("$") or is_strict(key):
        return _at_path(_path(key, level), operand, level._replace(where=f"{level.where}: {shown(key)}"))
    if key == "$not":
        return negated(_filter(operand, level.deeper(key)))
    if key in ("$and", "$or"):
        return (all_of if key == "$and" else any_of)(_filters(key, operand, level))
    if key == "$atLeast":
        if not isinstance(operand, Mapping) or set(operand) != {"count", "of"}:
            raise InputError(f'{level.where}: {key} takes {{"count": 2, "of": [filters]}}; got {shown(operand)}')
        count = integer(f"{level.where}: {key}: count", operand["count"], least=0)
        return at_least(count, _filters(f"{key}: of", operand["of"], level))
    if level.in_element:
        if key in ON_POINTS or key in _ON_LISTS:
            raise InputError(f"{level.where}: {key} does not apply to one element, which is never a point or a list")
        return _operation(key, ELEMENT, operand, level)
    if key in ON_POINTS:
        return OPERATORS[key].parse(level.use(key, key), operand)
    expected = f"a field's name, $and, $or, $not, $atLeast, {' or '.join(ON_POINTS)}"
    raise InputError(f"{level.where}: expected {expected}; got the operator {shown(key)}")


def _filters(name: str, operand: object, level: _Level) -> list[Condition]:
    if not isinstance(operand, list | tuple):
        raise InputError(f"{level.where}: {name} takes a list of filters; got {shown(operand)}")
    return [_filter(item, level.deeper(f"{name}[{at}]")) for at, item in enumerate(operand)]


def _path(key: str, level: _Level) -> str:
    path = checked_path(level.where, key)
    if not level.in_element:
        return path
    return f"$.{ELEMENT}{path[1:]}" if is_strict(path) else f"{ELEMENT}.{path}"


def _at_path(path: str, operand: object, level: _Level) -> Condition:
    _enter(level.depth)
    if not isinstance(operand, dict | Mapping):
        return _operation("$eq", path, operand, level)
    if not operand:
        raise InputError(f"{level.where} needs a value, or one of {_ON_PATHS}; got {{}}")
    return all_of([_operation(name, path, value, level) for name, value in operand.items()])


def _operation(name: str, path: str, operand: object, level: _Level) -> Condition:
    if name in OPERATORS and name not in ON_POINTS:
        return OPERATORS[name].parse(level.use(name, path), operand)
    if name == "$not":
        return negated(_at_path(path, operand, level.deeper()))
    longer = f"{path}.{name}".replace(f"{ELEMENT}.", "", level.in_element)
    remedy = "" if str(name).startswith("$") else f". To reach into an object, write {shown(longer)}"
    raise InputError(f"{level.where}: expected one of the operators {_ON_PATHS}; got {shown(name)}{remedy}")


def _enter(depth: int) -> None:
    checkpoint()
    if depth > MAX_DEPTH:
        raise LimitError(
            f"a filter may be nested at most {MAX_DEPTH} levels deep; flatten it, with $in or longer lists"
        )
