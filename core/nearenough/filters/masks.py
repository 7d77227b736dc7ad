"""Masks of rows: np.packbits(flags, bitorder="little"), with the spare bits zero."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.filters.column import Flags
from nearenough.filters.conditions import Condition, Logic, Source, Test
from nearenough.filters.operators import OPERATORS
from nearenough.types import Bytes

_COMBINE = {"$and": np.bitwise_and, "$or": np.bitwise_or, "$not": np.bitwise_xor}


def packed(flags: Flags) -> Bytes:
    return np.packbits(flags, bitorder="little")


def unpacked(mask: Bytes, count: int) -> Flags:
    return np.unpackbits(mask, count=count, bitorder="little").view(np.bool_)


def combined(logic: Logic, operands: Iterable[Bytes], count: int) -> Bytes:
    """The mask of `logic` over so many rows, from those of its operands."""
    if logic.operator == "$atLeast":
        passed = np.zeros(count, np.min_scalar_type(len(logic.operands)))
        for operand in operands:
            checkpoint()
            passed += unpacked(operand, count)
        return packed(passed >= logic.count)
    mask = np.full((count + 7) // 8, 0 if logic.operator == "$or" else 255, np.uint8)
    for operand in operands:
        checkpoint()
        _COMBINE[logic.operator](mask, operand, out=mask)
    mask[-1:] &= 255 >> -count % 8
    return mask


def passing(
    condition: Condition, metadata: Callable[[Condition], Bytes], others: Mapping[Source, Any], count: int
) -> Bytes:
    """For a whole filter. Its parts on the metadata go to `metadata`, and `others` has the columns of the rest."""
    if condition.is_on_metadata:
        return metadata(condition)
    if isinstance(condition, Test):
        match = OPERATORS[condition.operator].match
        assert match
        return packed(match(others[condition.source], condition.operand))
    parts = condition.operands
    if condition.operator in ("$and", "$or") and len(own := tuple(part for part in parts if part.is_on_metadata)) > 1:
        parts = (Logic(condition.operator, own), *(part for part in parts if not part.is_on_metadata))  # read together
    return combined(condition, (passing(part, metadata, others, count) for part in parts), count)
