"""A checked filter: a tree of tests, joined by and, or and not.

Build trees with `all_of`, `any_of` and `negated`, which simplify as they go. A constant is then the whole tree or not
in it, no operand is repeated, and the values that one path may equal are gathered in one test.
"""

import functools
import hashlib
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Kind: TypeAlias = Literal["number", "string", "boolean", "null"]
Value: TypeAlias = tuple[Kind, Any]  # tagged, because in Python true equals 1


@dataclass(frozen=True)
class Test:
    """Passes a point if one of its values at `path` passes. So a point without that path fails every test."""

    operator: str  # a row of `operators.OPERATORS`
    path: str
    operand: Any = None  # hashable; for $in, a frozenset of `Value`

    @functools.cached_property
    def key(self) -> bytes:
        """A digest, under which a cache keeps a result without holding on to a filter that may be large."""
        return hashlib.blake2s(pickle.dumps((self.operator, self.path, self.operand))).digest()


@dataclass(frozen=True)
class Logic:
    operator: Literal["$and", "$or", "$not"]
    operands: tuple["Condition", ...]  # one for $not

    @functools.cached_property
    def key(self) -> bytes:
        return hashlib.blake2s(b"".join([self.operator.encode(), *(each.key for each in self.operands)])).digest()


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


def tests_of(condition: Condition) -> Iterator[Test]:
    if isinstance(condition, Test):
        yield condition
    else:
        for operand in condition.operands:
            yield from tests_of(operand)


def assuming(condition: Condition, fails: Callable[[Test], bool]) -> Condition:
    """What is left of a condition when some of its tests are known to fail."""
    if isinstance(condition, Test):
        return NOTHING if fails(condition) else condition
    operands = [assuming(operand, fails) for operand in condition.operands]
    if condition.operator == "$not":
        return negated(operands[0])
    return all_of(operands) if condition.operator == "$and" else any_of(operands)


def _flattened(operator: str, operands: list[Condition]) -> Iterator[Condition]:
    for operand in operands:
        yield from operand.operands if isinstance(operand, Logic) and operand.operator == operator else [operand]


def _gathered(alternatives: Iterable[Condition]) -> list[Condition]:
    """The operands of an "or", without repeats, and with one $in for each path."""
    others: dict[Condition, None] = {}
    sets: dict[str, list[frozenset[Value]]] = {}
    for each in alternatives:
        if isinstance(each, Test) and each.operator == "$in":
            sets.setdefault(each.path, []).append(each.operand)
        else:
            others[each] = None
    return [*others, *(Test("$in", path, own[0].union(*own[1:]) if own[1:] else own[0]) for path, own in sets.items())]


def _joined(empty: Logic, deciding: Logic, operands: list[Condition]) -> Condition:
    if deciding in operands:
        return deciding
    return operands[0] if len(operands) == 1 else Logic(empty.operator, tuple(operands))
