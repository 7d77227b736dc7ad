"""Whether a filter is true of any metadata at all. It looks for a point that fails, by the method of tableaux.

A path may hold a list, so any tests can pass together, each by an element of its own. The only contradiction is a
test that must pass while all the values that would pass it are ruled out by tests that must fail. For any operator,
that is seen when the same test or $exists must fail; for $in and the comparisons it is seen in every case.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

from nearenough.cancellation import checkpoint
from nearenough.errors import LimitError
from nearenough.filters.conditions import NOTHING, Condition, Kind, Test, assuming
from nearenough.filters.operators import COMPARISONS

MAX_STEPS = 1_000_000  # the problem is NP-hard; a filter that people write takes about one step for each test

Goals: TypeAlias = "tuple[Condition, bool, Goals] | None"
"""A linked list of conditions, each with the outcome that it must have."""

Sample: TypeAlias = tuple[Kind, Any, int]
"""A value (0), or one just below (-1) or just above it (1)."""


def is_always_true(condition: Condition) -> bool:
    if assuming(condition, lambda test: True) == NOTHING:  # a point with no metadata fails
        return False
    return not _Tableau().satisfies((condition, False, None))


class _Tableau:
    def __init__(self) -> None:
        self._assumed: dict[tuple[str, bool], list[Test]] = defaultdict(list)  # by path and outcome
        self._trail: list[list[Test]] = []  # the lists that were appended to, for going back
        self._steps = 0

    def satisfies(self, goals: Goals) -> bool:
        """A search in depth. Each branch holds its goals, and the length of the trail at which it forked."""
        branches = [(goals, 0)]
        while branches:
            goals, length = branches.pop()
            while len(self._trail) > length:
                self._trail.pop().pop()
            while goals:
                self._step()
                condition, outcome, goals = goals
                if isinstance(condition, Test):
                    if not self._assume(condition, outcome):
                        break
                elif condition.operator == "$not":
                    goals = (condition.operands[0], not outcome, goals)
                elif outcome == (condition.operator == "$and"):  # every operand must have the outcome
                    for operand in condition.operands:
                        self._step()
                        goals = (operand, outcome, goals)
                else:  # one of them must
                    branches += [((operand, outcome, goals), len(self._trail)) for operand in condition.operands]
                    break
            else:
                return True
        return False

    def _assume(self, test: Test, outcome: bool) -> bool:
        """Whether the assumptions still agree."""
        self._trail.append(self._assumed[test.path, outcome])
        self._trail[-1].append(test)
        passing, failing = self._assumed[test.path, True], self._assumed[test.path, False]
        return all(self._can_pass(each, failing) for each in ([test] if outcome else passing))

    def _can_pass(self, test: Test, failing: list[Test]) -> bool:
        self._step(len(failing))
        if any(other == test or other.operator == "$exists" for other in failing):
            return False
        if test.operator != "$in" and test.operator not in COMPARISONS:
            return True
        for sample in _samples(test, failing):
            self._step(len(failing))
            if _passes(test, sample) and not any(_passes(other, sample) for other in failing):
                return True
        return False

    def _step(self, count: int = 1) -> None:
        checkpoint()
        self._steps += count
        if self._steps > MAX_STEPS:
            raise LimitError(
                "the filter is too intricate to tell whether it would remove every point: simplify it, or remove by id"
            )


def _samples(test: Test, failing: list[Test]) -> Iterator[Sample]:
    """If any value passes `test` and none of `failing`, one of these does."""
    if test.operator == "$in":
        return ((kind, value, 0) for kind, value in test.operand)
    bounds = [each.operand for each in (test, *failing) if each.operator in COMPARISONS]
    return ((kind, value, side) for kind, value in bounds for side in (-1, 0, 1) if (value, side) != ("", -1))


def _passes(test: Test, sample: Sample) -> bool:
    kind, value, side = sample
    if test.operator == "$in":
        return side == 0 and (kind, value) in test.operand
    compare = COMPARISONS.get(test.operator)
    return bool(compare and kind == test.operand[0] and compare((value, side), (test.operand[1], 0)))
