"""The filter language as a plain function of one document, written without the library, and inputs for it."""

import operator

from hypothesis import strategies as st

COMPARISONS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def flattened(value, path=None):
    """Every (dotted path, value) of a document."""
    yield path, value
    if isinstance(value, list):
        for item in value:
            yield from flattened(item, path)
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flattened(item, name if path is None else f"{path}.{name}")


def alike(a, b):
    return type(a) is type(b) or {type(a), type(b)} == {int, float}


def holds(values, condition):
    if not isinstance(condition, dict):
        return any(alike(value, condition) and value == condition for value in values)
    return all(passes(values, name, operand) for name, operand in condition.items())


def passes(values, name, operand):
    if name in COMPARISONS:
        return any(alike(value, operand) and COMPARISONS[name](value, operand) for value in values)
    if name == "$exists":
        return bool(values) == operand
    found = any(holds(values, item) for item in (operand if name in ("$in", "$nin") else [operand]))
    return found == (name in ("$eq", "$in"))


def matches(filter, document):
    def entry(key, operand):
        if key in ("$and", "$or"):
            return {"$and": all, "$or": any}[key](matches(item, document) for item in operand)
        if key == "$not":
            return not matches(operand, document)
        return holds([value for path, value in flattened(document) if path == key], operand)

    return all(entry(key, operand) for key, operand in filter.items())


ORDERED = [0, -0.0, 1, 1.0, 1.5, -3, 2**53, 2**53 + 1, float(2**53), 2**64 - 1, "", "1", "x", "x\0", "é", "\U0001f333"]
SCALARS = st.sampled_from([*ORDERED, True, False, None])
KEYS = st.sampled_from(["a", "b", "a.b"])
VALUES = st.recursive(SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v, max_size=2), max_leaves=4)
DOCUMENTS = st.dictionaries(KEYS, VALUES, max_size=2)

TESTS = st.one_of(
    st.tuples(st.sampled_from(["$eq", "$ne"]), SCALARS),
    st.tuples(st.sampled_from(list(COMPARISONS)), st.sampled_from(ORDERED)),
    st.tuples(st.sampled_from(["$in", "$nin"]), st.lists(SCALARS, max_size=3)),
    st.tuples(st.just("$exists"), st.booleans()),
)
CONDITIONS = SCALARS | st.lists(TESTS, min_size=1, max_size=2).map(dict)
FIELDS = st.dictionaries(KEYS | st.just("a.a.b"), CONDITIONS | st.fixed_dictionaries({"$not": CONDITIONS}), max_size=2)
FILTERS = st.recursive(
    FIELDS,
    lambda inner: (
        st.dictionaries(st.sampled_from(["$and", "$or"]), st.lists(inner, max_size=3), min_size=1)
        | st.fixed_dictionaries({"$not": inner})
    ),
    max_leaves=4,
)
