"""Inputs for the filter language, for Hypothesis. Half are drawn from those that use every operator."""

import random

from hypothesis import strategies as st

from tests.filters.drawing import random_document, random_filter
from tests.filters.meaning import COMPARISONS, matches

__all__ = ["DOCUMENTS", "FILTERS", "matches"]

RANDOMS = st.integers(0, 2**32).map(random.Random)

ORDERED = [0, -0.0, 1, 1.0, 1.5, -3, 2**53, 2**53 + 1, float(2**53), 2**64 - 1, "", "1", "x", "x\0", "é", "\U0001f333"]
SCALARS = st.sampled_from([*ORDERED, True, False, None])
KEYS = st.sampled_from(["a", "b", "a.b"])
VALUES = st.recursive(SCALARS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v, max_size=2), max_leaves=4)
DOCUMENTS = st.dictionaries(KEYS, VALUES, max_size=2) | RANDOMS.map(random_document)

TESTS = st.one_of(
    st.tuples(st.sampled_from(["$eq", "$ne"]), SCALARS),
    st.tuples(st.sampled_from(list(COMPARISONS)), st.sampled_from(ORDERED)),
    st.tuples(st.sampled_from(["$in", "$nin"]), st.lists(SCALARS, max_size=3)),
    st.tuples(st.just("$exists"), st.booleans()),
)
CONDITIONS = SCALARS | st.lists(TESTS, min_size=1, max_size=2).map(dict)
FIELDS = st.dictionaries(KEYS | st.just("a.a.b"), CONDITIONS | st.fixed_dictionaries({"$not": CONDITIONS}), max_size=2)
FILTERS = RANDOMS.map(random_filter) | st.recursive(
    FIELDS,
    lambda inner: (
        st.dictionaries(st.sampled_from(["$and", "$or"]), st.lists(inner, max_size=3), min_size=1)
        | st.fixed_dictionaries({"$not": inner})
    ),
    max_leaves=4,
)
