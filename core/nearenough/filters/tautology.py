"""Whether a filter is true of any point at all. It looks for a point that fails, by the method of tableaux.

A path may hold a list, so any tests can pass together, each by an element of its own. The only contradiction is a
test that must pass while all the values that would pass it are ruled out by tests that must fail. An id, and one
element of a list, are a single value, which must pass all its tests at once.

No contradiction is seen that is not there. Among equalities, comparisons and $exists every one is seen, and so among
the tests of a size, or of the id. Between other tests, one is seen where a row of the table, a type or a named value
shows that one test implies another.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

from nearenough.cancellation import checkpoint
from nearenough.columns.metadata import encoded_metadata
from nearenough.columns.strings import Strings
from nearenough.errors import InputError, LimitError
from nearenough.filters.conditions import (
    ID,
    NOTHING,
    Condition,
    Kind,
    Logic,
    Source,
    Test,
    all_of,
    at_least,
    negated,
    replaced,
)
from nearenough.filters.operators import COMPARISONS, OPERATORS
from nearenough.filters.postings import MetadataIndex
from nearenough.filters.readings import ELEMENT, TYPES

MAX_STEPS = 1_000_000  # the problem is NP-hard; a filter that people write takes about one step for each test

Goals: TypeAlias = "tuple[Condition, bool, Goals] | None"
"""A linked list of conditions, each with the outcome that it must have."""

Sample: TypeAlias = tuple[Kind, Any, int]
"""A value (0), or one just below (-1) or just above it (1)."""

_TRIAL_STEPS = 200  # what it costs to run a test on one document
_ANY_TYPE = frozenset(TYPES.values())
_EMPTY_TYPES = {"null", "list"}  # a path of size 0 can have no others
_TYPES_OF = {"number": {"integer", "fraction"}, "dates": {"string"}, "words": {"string"}, "places": {"object"}}


def is_always_true(condition: Condition) -> bool:
    if replaced(condition, lambda test: NOTHING) == NOTHING:  # a point with a new id and nothing else fails
        return False
    return not _Tableau(_Steps()).satisfies((condition, False, None))


class _Steps:
    def __init__(self) -> None:
        self._taken = 0

    def __call__(self, count: int = 1) -> None:
        checkpoint()
        self._taken += count
        if self._taken > MAX_STEPS:
            raise LimitError(
                "the filter is too intricate to tell whether it would remove every point: simplify it, or remove by id"
            )


class _Tableau:
    def __init__(self, step: _Steps, *, of_element: bool = False) -> None:
        self._assumed: dict[tuple[str, bool], list[Test]] = defaultdict(list)  # by path and outcome
        self._trail: list[list[Test]] = []  # the lists that were appended to, for going back
        self._step = step
        self._of_element = of_element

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
                elif condition.operator == "$atLeast":
                    branches += [(each, len(self._trail)) for each in self._cases(condition, outcome, goals)]
                    break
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

    def _cases(self, threshold: Logic, outcome: bool, goals: Goals) -> Iterator[Goals]:
        """The first operand of $atLeast passes or it fails, and the others make up the count."""
        first, *others = threshold.operands
        self._step(len(others) // 8)
        for passes in (not outcome, outcome):
            yield first, passes, (at_least(threshold.count - passes, others), outcome, goals)

    def _assume(self, test: Test, outcome: bool) -> bool:
        """Whether the assumptions still agree."""
        path = test.source.path
        self._trail.append(self._assumed[path, outcome])
        self._trail[-1].append(test)
        passing, failing = self._assumed[path, True], self._assumed[path, False]
        if test.source == ID:
            return self._is_an_id_left(passing, failing)
        if self._of_element and path == ELEMENT:
            return self._is_a_value_left(passing, failing)
        return all(self._can_pass(each, failing) for each in ([test] if outcome else passing))

    def _is_an_id_left(self, passing: list[Test], failing: list[Test]) -> bool:
        if not passing:
            return True
        allowed = [test.operand.spellings for test in passing]
        self._step((len(passing) + len(failing)) * (1 + len(allowed[0]) // 64))
        return bool(allowed[0].intersection(*allowed[1:]).difference(*(test.operand.spellings for test in failing)))

    def _can_pass(self, test: Test, failing: list[Test]) -> bool:
        self._step(len(failing) + (len(test.operand) // 64 if test.operator == "$in" else 0))
        reading = test.source.reading
        if any(other.operator == "$exists" for other in failing):
            return False
        if reading == "elements" and (_has_no_values(failing) or any("list" in _whole_types(it) for it in failing)):
            return False
        if reading in ("sizes", "fields"):
            return self._is_a_value_left([test], [other for other in failing if other.source == test.source])
        if "list" in _types(test):  # an empty one, which fails all but tests of its type
            return self._is_a_value_left([test], failing)
        if reading in ("elements", "each") or any(other.source.reading == "each" for other in failing):
            return self._is_an_element_left(test, failing)
        return self._is_a_value_left([test], failing)

    def _is_an_element_left(self, test: Test, failing: list[Test]) -> bool:
        """Whether one value can pass `test`, when it alone must answer for the tests that fail."""
        spared = ("sizes",) if test.source.reading == "elements" else ("sizes", "elements")
        wanted = [_on_element(test), *(negated(_on_element(it)) for it in failing if it.source.reading not in spared)]
        if _has_no_values(failing):
            wanted.append(Test("$in", Source(ELEMENT), frozenset([("null", None)])))
        no_list = Test("$in", Source(ELEMENT, "types"), frozenset([("string", "list")]))
        return _Tableau(self._step, of_element=True).satisfies((all_of([*wanted, negated(no_list)]), True, None))

    def _is_a_value_left(self, passing: list[Test], failing: list[Test]) -> bool:
        """Whether one value can pass all of `passing` and none of `failing`."""
        self._step((1 + len(passing)) * len(failing))
        types = _ANY_TYPE.intersection(*map(_types, passing)).difference(*map(_whole_types, failing))
        if _has_no_values(failing) and not any(test.source.reading == "sizes" for test in passing):
            types &= _EMPTY_TYPES
        if not types or any(_covers(wide, test) for wide in failing for test in passing):
            return False
        sources = {test.source for test in passing if _is_ordered(test)}
        return all(self._has_sample(source, passing, failing) for source in sources)

    def _has_sample(self, source: Source, passing: list[Test], failing: list[Test]) -> bool:
        tests = [*((test, True) for test in passing), *((test, False) for test in failing)]
        ordered = [(test, outcome) for test, outcome in tests if _is_ordered(test) and test.source == source]
        others = [(test, outcome) for test, outcome in tests if not _is_ordered(test) or test.source != source]
        named = source.reading == "values" and any(test.operator == "$in" and outcome for test, outcome in ordered)
        for sample in _samples([test for test, outcome in ordered if outcome], [test for test, _ in ordered]):
            self._step(len(ordered))
            fits = all(_passes(test, sample) == outcome for test, outcome in ordered)
            if fits and (not named or not others or self._agrees(sample, others)):
                return True
        return False

    def _agrees(self, sample: Sample, tests: list[tuple[Test, bool]]) -> bool:
        """Runs the tests on a document that has just this value."""
        kind, value, _ = sample
        if kind == "number":  # which may be written as an integer or not, and passes no test of text or place
            return True
        self._step(_TRIAL_STEPS * len(tests))
        try:
            index = MetadataIndex(Strings.of([encoded_metadata({ELEMENT: value}, 0)]))
        except InputError:  # no metadata can hold it
            return False
        moved = ((replace(test, source=test.source._replace(path=ELEMENT)), outcome) for test, outcome in tests)
        return all(bool(index.matches(test)[0]) == outcome for test, outcome in moved)


def _is_ordered(test: Test) -> bool:
    return test.operator == "$in" or test.operator in COMPARISONS


def _has_no_values(failing: list[Test]) -> bool:
    return any(test.source.reading == "sizes" and test.operand == ("number", 1) for test in failing)


def _on_element(test: Test) -> Condition:
    inner: Condition = test.operand
    return inner if isinstance(inner, Test | Logic) else replace(test, source=test.source._replace(path=ELEMENT))


def _covers(wide: Test, test: Test) -> bool:
    if (wide.operator, test.operator) == ("$match", "$phrase"):
        return bool(wide.operand.issubset(test.operand))
    same = (wide.operator, wide.source) == (test.operator, test.source)
    return same and OPERATORS[test.operator].covers(wide.operand, test.operand)


def _types(test: Test) -> frozenset[str]:
    """Those that a value may have if it passes."""
    reading = test.source.reading
    if reading == "types":
        return frozenset(name for _, name in test.operand)
    if reading == "values" and _is_ordered(test):
        kinds = {kind for kind, _ in (test.operand if test.operator == "$in" else [test.operand])}
        return frozenset(name for kind in kinds for name in _TYPES_OF.get(kind, {kind}))
    if test.operator in ("$prefix", "$contains"):
        return frozenset(["string"])
    return _ANY_TYPE - {"list"} if reading in ("elements", "each") else frozenset(_TYPES_OF.get(reading, _ANY_TYPE))


def _whole_types(test: Test) -> frozenset[str]:
    """Those of which every value passes."""
    is_empty_text = (test.operator, test.operand) in (("$prefix", ""), ("$contains", ""), ("$gte", ("string", "")))
    return (
        _types(test) if is_empty_text or test.source.reading == "types" or test.operator == "$exists" else frozenset()
    )


def _samples(passing: list[Test], tests: list[Test]) -> Iterator[Sample]:
    """If any value passes those of `tests` that are `passing` and no others, one of these does."""
    for test in passing:
        if test.operator == "$in":
            return ((kind, value, 0) for kind, value in test.operand)
    bounds = [each.operand for each in tests if each.operator in COMPARISONS]
    return ((kind, value, side) for kind, value in bounds for side in (-1, 0, 1) if (value, side) != ("", -1))


def _passes(test: Test, sample: Sample) -> bool:
    kind, value, side = sample
    if test.operator == "$in":
        return side == 0 and (kind, value) in test.operand
    return bool(kind == test.operand[0] and COMPARISONS[test.operator]((value, side), (test.operand[1], 0)))
