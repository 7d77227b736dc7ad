"""A table's rows as cells, a block at a time.

NumPy parses a block of plain RFC 4180 rows. Any other block goes row by row, which is slower, and gives the same cells
or says what is wrong.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from nearenough.formats.columns import Roles
from nearenough.formats.layout import Layout, wrong_width
from nearenough.formats.numerals import is_number, numbers, swapped_marks
from nearenough.formats.rows import Row, cells, rows, trimmed
from nearenough.formats.source import BLOCK_CHARACTERS
from nearenough.formats.streams import BYTE_ORDER_MARK, Text, read_line
from nearenough.types import Array

_LIST_ENDS = frozenset("0123456789.]})")
_UNEVEN_SPACES = ("  ", "\n ", " \n", " \r", *"\t\v\f\x1c\x1d\x1e\x1f")


class Cells(NamedTuple):
    lines: Sequence[int]  # on which each row starts
    columns: dict[int, list[str]]  # all but the coordinates, without spaces at their ends unless those were quoted
    coordinates: Array  # only if they were asked for


@dataclass(frozen=True)
class Splitter:
    layout: Layout
    roles: Roles
    decimal: str | None

    def blocks(self, text: Text, *, with_coordinates: bool) -> Iterator[Cells]:
        texts = sorted(set(range(len(self.layout.kinds))).difference(self.roles.coordinates))
        numeric = self.roles.coordinates if with_coordinates else []
        with text.open() as stream:
            for number in range(self.layout.skip):
                read_line(stream, number + 1)
            first = self.layout.skip + 1
            while chunk := stream.read(BLOCK_CHARACTERS):
                chunk += read_line(stream, first, before=chunk)
                if block := self._by_numpy(chunk, first, texts, numeric):
                    yield block
                    first += len(block.lines)
                    continue
                counter = count(first)
                own = ((next(counter), line) for line in io.StringIO(chunk, newline=""))
                later = ((line, read_line(stream, line)) for line in counter)  # a quoted cell may outrun the chunk
                block = self._by_row(rows(own, self.layout.delimiter, chain(own, later)), texts, numeric)
                first = next(counter)
                if block.lines:
                    yield block

    def _by_numpy(self, chunk: str, first: int, texts: list[int], numeric: list[int]) -> Cells | None:
        """None if a row may be damaged, empty, a rule, or the header again."""
        delimiter, width, header = self.layout.delimiter, len(self.layout.kinds), self.layout.header or []
        if not _is_plain(chunk, delimiter, width):
            return None
        named = next((column for column, name in enumerate(header) if not is_number(name)), 0)
        # Even where no coordinates are asked for, one is parsed to show that each row is a point.
        numeric = numeric or [
            column for column in {named, width - 1, *self.roles.coordinates[:1]} if column not in texts
        ]
        if swap := self.decimal == "," and bool(numeric):
            chunk, delimiter = swapped_marks(chunk), swapped_marks(delimiter)
        lines = chunk.removesuffix("\n").split("\n")
        dtype = np.dtype([("texts", object, (len(texts),)), ("numbers", np.float32, (len(numeric),))])
        try:
            table = np.loadtxt(lines, dtype, None, delimiter, usecols=texts + numeric, ndmin=1, quotechar='"')
        except ValueError:
            return None
        columns = {
            column: list(map(str.strip, swapped_marks("\0".join(found)).split("\0") if swap else found))
            for column, found in zip(texts, table["texts"].T.tolist(), strict=True)
        }
        if len(table) < len(lines) or not np.isfinite(table["numbers"]).all():
            return None
        if header and header[named] in columns.get(named, ()):
            return None
        if self.roles.vector is not None and not _LIST_ENDS.issuperset(
            cell[-1:] for cell in columns[self.roles.vector]
        ):
            return None
        return Cells(range(first, first + len(lines)), columns, np.ascontiguousarray(table["numbers"]))

    def _by_row(self, found: Iterator[Row], texts: list[int], numeric: list[int]) -> Cells:
        kept = {row[0]: cells for row in found if (cells := self._cells(row))}
        names = [self.roles.names[column] for column in numeric]
        coordinates = [
            numbers([row[column] for column in numeric], self.decimal, f"line {line}", names)
            for line, row in (kept.items() if numeric else ())
        ]
        columns = {column: [trimmed(row[column]) for row in kept.values()] for column in texts}
        return Cells(list(kept), columns, np.array(coordinates))

    def _cells(self, row: Row) -> list[str] | None:
        """None for a comment, or for the header again, as in joined files."""
        width, header = len(self.layout.kinds), self.layout.header
        found = cells(row[1], self.layout.delimiter)
        if len(found) != width:
            if found[0].startswith("#") and not any(map(is_number, found[1:])):
                return None
            # Empty cells at the end are dropped, unless a stray delimiter may have pushed the last one out.
            if len(found) < width or any(map(trimmed, found[width - (width - 1 in self.roles.metadata) :])):
                raise wrong_width(row[0], len(found), width)
            del found[width:]
        again = header and trimmed(found[0]) == header[0] and list(map(trimmed, found)) == header
        return None if again and not all(map(is_number, found)) else found


def _is_plain(chunk: str, delimiter: str, width: int) -> bool:
    """Whether lines have `width` cells on average, and each pair of quotes holds a cell with no spaces at its ends."""
    if "\0" in chunk or BYTE_ORDER_MARK in chunk or chunk.isspace() or re.search("\r(?!\n)", chunk):
        return False
    chunk = "\n" + chunk.removesuffix("\n") + "\n"
    if '"' in chunk:
        bounds = re.escape(delimiter + "\n")
        chunk = re.sub(rf'"(?<=[{bounds}]")(?!\s)[^"]*+(?:""[^"]*+)*+(?<!\s)"(?=[{bounds}\r])', "q", chunk)
    if '"' in chunk or (delimiter == " " and any(mark in chunk for mark in _UNEVEN_SPACES)):
        return False
    return chunk.count(delimiter) == (width - 1) * (chunk.count("\n") - 1)
