"""A checked filter: a tree of tests, joined by and, or, not and "at least".

Build trees with `all_of`, `any_of`, `at_least` and `negated`, which simplify as they go. A constant is then the whole
tree or not in it, no operand is repeated in vain, and the values that one path may equal are gathered in one test.
"""

import functools
import hashlib
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["number", "string", "boolean", "null"]
Value: TypeAlias = tuple[Kind, Any]  # tagged, because in Python true equals 1


class Source(NamedTuple):
    """What a test looks at."""

    path: str
    reading: str = "values"  # a row of `readings.READINGS`, unless this is one of the two below


ID = Source("$id", "ids")
FIELDS = Source("$has", "fields")


@dataclass(frozen=True)
class Test:
    """Passes a point if one of its values at `source` passes. So a point without that path fails every test."""

    operator: str  # a row of `operators.OPERATORS`
    source: Source
    operand: Any = None  # hashable; for $in, a frozenset of `Value`

    @functools.cached_property
    def key(self) -> bytes:
        """A digest, under which a cache keeps a result without holding on to a filter that may be large."""
        operand = getattr(self.operand, "key", self.operand)
        return hashlib.blake2s(pickle.dumps((self.operator, *self.source, operand))).digest()

    @property
    def is_on_metadata(self) -> bool:
        return self.source not in (ID, FIELDS)


@dataclass(frozen=True)
class Logic:
    operator: Literal["$and", "$or", "$not", "$atLeast"]
    operands: tuple["Condition", ...]  # one for $not
    count: int = 0  # for $atLeast

    @functools.cached_property
    def key(self) -> bytes:
        own = f"{self.operator} {self.count} ".encode()
        return hashlib.blake2s(b"".join([own, *(each.key for each in self.operands)])).digest()

    @functools.cached_property
    def is_on_metadata(self) -> bool:
        return all(each.is_on_metadata for each in self.operands)


Condition: TypeAlias = Test | Logic

EVERYTHING = Logic("$and", ())
NOTHING = Logic("$or", ())


def negated(condition: Condition) -> Condition:
    if isinstance(condition, Logic):
        if condition.operator == "$not":
            return condition.operands[0]
        if not condition.operands:
            return NOTHING if condition == EVERYTHING else EVERYTHING
    return Logic("$not", (condition,))


def all_of(operands: list[Condition]) -> Condition:
    if len(operands) == 1:
        return operands[0]
    flat = list(_flattened("$and", operands))
    # By De Morgan's law, so that several $nin on one path become one.
    excluded = _gathered(negated(each) for each in flat if each.operator == "$not")
    others = dict.fromkeys(each for each in flat if each.operator != "$not")
    return _joined(EVERYTHING, NOTHING, [*others, *map(negated, excluded)])


def any_of(operands: list[Condition]) -> Condition:
    return _joined(NOTHING, EVERYTHING, _gathered(_flattened("$or", operands)))


def at_least(count: int, operands: list[Condition]) -> Condition:
    count -= operands.count(EVERYTHING)
    undecided = [each for each in operands if each not in (EVERYTHING, NOTHING)]
    if not 0 < count <= len(undecided):
        return NOTHING if count > 0 else EVERYTHING
    if count == 1:
        return any_of(undecided)
    return all_of(undecided) if count == len(undecided) else Logic("$atLeast", tuple(undecided), count)


def tests_of(condition: Condition) -> Iterator[Test]:
    if isinstance(condition, Test):
        yield condition
    else:
        for operand in condition.operands:
            yield from tests_of(operand)


def replaced(condition: Condition, replacement: Callable[[Test], Condition]) -> Condition:
    if isinstance(condition, Test):
        return replacement(condition)
    operands = [replaced(operand, replacement) for operand in condition.operands]
    if condition.operator == "$not":
        return negated(operands[0])
    if condition.operator == "$atLeast":
        return at_least(condition.count, operands)
    return all_of(operands) if condition.operator == "$and" else any_of(operands)


def _flattened(operator: str, operands: list[Condition]) -> Iterator[Condition]:
    for operand in operands:
        yield from operand.operands if isinstance(operand, Logic) and operand.operator == operator else [operand]


def _gathered(alternatives: Iterable[Condition]) -> list[Condition]:
    """The operands of an "or", without repeats, and with one $in for each source."""
    others: dict[Condition, None] = {}
    sets: dict[Source, list[frozenset[Value]]] = {}
    for each in alternatives:
        if isinstance(each, Test) and each.operator == "$in":
            sets.setdefault(each.source, []).append(each.operand)
        else:
            others[each] = None
    return [*others, *(Test("$in", at, own[0].union(*own[1:]) if own[1:] else own[0]) for at, own in sets.items())]


def _joined(empty: Logic, deciding: Logic, operands: list[Condition]) -> Condition:
    if deciding in operands:
        return deciding
    return operands[0] if len(operands) == 1 else Logic(empty.operator, tuple(operands))
