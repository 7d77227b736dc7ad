"""Runs a filter on leaves: on their metadata as patched, their ids and their fields."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from nearenough.fields.schema import Schema
from nearenough.filters.column import Flags
from nearenough.filters.conditions import FIELDS, ID, Condition, tests_of
from nearenough.filters.masks import passing, unpacked
from nearenough.segments.layers import having
from nearenough.segments.segment import Leaf


def matching(schema: Schema, leaves: Iterable[Leaf], condition: Condition) -> Iterator[Leaf]:
    for test in () if condition.is_on_metadata else tests_of(condition):
        if test.source == FIELDS:
            schema.field(test.operand)  # an unknown one is refused even where there are no points
    for leaf in leaves:
        others = {ID: leaf.segment.ids, FIELDS: partial(_has, schema, leaf)}
        yield leaf.within(passing(condition, leaf.metadata.matches, others, len(leaf.segment)))


def live(leaf: Leaf) -> Flags:
    return np.ones(len(leaf.segment), np.bool_) if leaf.mask is None else unpacked(leaf.mask, len(leaf.segment))


def _has(schema: Schema, leaf: Leaf, name: str) -> Flags:
    return live(having(leaf, schema.field(name)))
