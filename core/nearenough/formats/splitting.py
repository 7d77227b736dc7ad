"""A table's rows as cells, a block at a time.

A block of regular rows is cut all at once. Any other block goes row by row, which is slower, and gives the same cells
or says what is wrong.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from nearenough.formats.columns import Roles
from nearenough.formats.layout import Layout, wrong_width
from nearenough.formats.numerals import is_number, numbers, quick_cells
from nearenough.formats.regular import Regular, cut
from nearenough.formats.rows import Row, cells, rows, trimmed
from nearenough.formats.source import BLOCK_CHARACTERS
from nearenough.formats.streams import Text, read_line
from nearenough.types import Array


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
                regular = cut(chunk, self.layout.delimiter, len(self.layout.kinds), first)
                if regular and (block := self._at_once(regular, texts, numeric)):
                    yield block
                    first = regular.next_line
                    continue
                counter = count(first)
                own = ((next(counter), line) for line in io.StringIO(chunk, newline=""))
                later = ((line, read_line(stream, line)) for line in counter)  # a quoted cell may outrun the chunk
                block = self._by_row(rows(own, self.layout.delimiter, chain(own, later)), texts, numeric)
                first = next(counter)
                if block.lines:
                    yield block

    def _at_once(self, block: Regular, texts: list[int], numeric: list[int]) -> Cells | None:
        """None if a row may be empty, a rule or the header again, or if a number is not spelled as in JSON."""
        last = max(self.roles.coordinates) if self.roles.vector is None else self.roles.vector
        if not block.ends_in(last, b"0123456789.]})"):
            return None
        header, columns = self.layout.header or [], {column: block.column(column) for column in texts}
        named = next(
            (column for column in (*texts, *range(len(header))) if header and not is_number(header[column])), -1
        )
        if named >= 0 and header[named] in (columns.get(named) or block.column(named)):
            return None
        if not numeric:
            return Cells(block.lines, columns, np.empty(0))
        rising = sorted(numeric)
        matrix = quick_cells(block.joined(rising), self.decimal, len(block.lines), len(numeric))
        return None if matrix is None else Cells(block.lines, columns, matrix.take(np.searchsorted(rising, numeric), 1))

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
