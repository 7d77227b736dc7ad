"""The posting lists of one path over a whole view, for facets and for order."""

from collections.abc import Iterator
from typing import NamedTuple

from nearenough.filters.column import Column, Flags
from nearenough.filters.conditions import Source
from nearenough.segments.matching import live
from nearenough.segments.view import View
from nearenough.types import Ints


class Part(NamedTuple):
    """A leaf's stored metadata, or one of its patches."""

    owner: int  # the number of the leaf
    column: Column | None  # None if no row has a value
    flags: Flags  # its own copy, of the rows that are in the view and that no later patch lies over
    rows: Ints | None  # for a patch, what its rows are in the leaf


def parts(view: View, source: Source) -> Iterator[Part]:
    for owner, leaf in enumerate(view.leaves):
        flags = live(leaf)
        for patch in reversed(leaf.metadata.patches):
            yield Part(owner, patch.index.column(source), flags[patch.rows], patch.rows)
            flags[patch.rows] = False
        yield Part(owner, leaf.metadata.index.column(source), flags, None)
