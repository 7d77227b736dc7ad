"""CSV, TSV and other delimited text.

Opening reads the file once without its numbers, to count the rows and to give each column one type.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats import numerals
from nearenough.formats.cells import EXPORT_HEADER, ColumnType, IdType
from nearenough.formats.columns import Roles, assign, is_usual
from nearenough.formats.layout import Layout, find_layout
from nearenough.formats.options import Options
from nearenough.formats.source import Block, Source, counted, empty
from nearenough.formats.splitting import Cells, Splitter
from nearenough.formats.streams import Text
from nearenough.formats.values import metadata_rows
from nearenough.types import Doubles, Floats

_SUMMARY = re.compile(r"\s*(grand total|totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)
_SEPARATED_BY = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def read_table(text: Text, options: Options) -> Source:
    if [line.strip() for _, line in islice(text.lines(), 2)] == [",".join(EXPORT_HEADER)]:
        return empty("csv")
    layout = find_layout(text, options)
    table = _Table(text, layout, _roles(layout, options), options)
    count = table.survey()
    facts = [f"Table separated by {_SEPARATED_BY.get(layout.delimiter, shown(layout.delimiter))}"]
    facts += ["with no header"] * (layout.header is None) + ["with decimal commas"] * (table.decimal == ",")
    facts += [f"below {counted(layout.titles, 'line')} of title"] * (layout.titles > 0)
    return Source(
        format="tsv" if layout.delimiter == "\t" else "csv",
        description=f"{', '.join(facts)}. {table.roles.describe()}{text.note}",
        dimension=table.dimension,
        rows=count,
        blocks=table.blocks,
        columns=table.roles.columns(),
        options={
            "delimiter": layout.delimiter,
            "decimal": table.decimal or ".",
            "header": layout.header is not None,
        },
    )


def _roles(layout: Layout, options: Options) -> Roles:
    header = layout.header or [""] * len(layout.kinds)
    names = [name or f"column_{position}" for position, name in enumerate(header, 1)]
    if layout.header and not header[0]:
        names[0] = ""  # a saved row index
    roles = assign(names, layout.kinds, options, named=layout.header is not None)
    if roles.id is not None and options.id_column is None and not is_usual(roles.names[roles.id]):
        _refuse_repeats(layout, roles.id)
    return roles


def _refuse_repeats(layout: Layout, column: int) -> None:
    """A column that is only presumed to be ids may be labels, and all rows of a label would become one point."""
    seen = set()
    for line, row in layout.sample:
        if row[column] in seen:
            raise FormatError(
                f"line {line} repeats {shown(row[column])}, so column {column + 1} may be labels rather than ids; "
                f"give {column + 1} or 'none' to {flag('id_column')}"
            )
        seen.add(row[column])


def _refuse_summary(line: int, row: Floats, sums: Doubles, count: int) -> None:
    """A last row called "total" is a point like any other, unless it does sum up those above it."""
    if any(np.allclose(row, summary, rtol=1e-3, atol=0.006) for summary in (sums, sums / count)):
        raise FormatError(f"line {line} is the total or the mean of the rows above it, not a point; remove it")


class _Table:
    def __init__(self, text: Text, layout: Layout, roles: Roles, options: Options) -> None:
        self.roles = roles
        self._text = text
        self.decimal = options.decimal or numerals.decimal_mark(
            ((line, row[column]) for line, row in layout.sample for column in roles.coordinates),
            doubt_points=layout.delimiter == ";",
        )
        line, first = layout.sample[0]
        self.dimension = len(roles.coordinates)
        if roles.vector is not None:
            self.dimension = len(numerals.vector(first[roles.vector], self.decimal, f"line {line}"))
        numeric = roles.coordinates[-1] if roles.vector is None else roles.vector
        self._splitter = Splitter(layout, numeric, ends_in_metadata=len(layout.kinds) - 1 in roles.metadata)
        self._id_type = IdType(exported=layout.header == EXPORT_HEADER)
        self._types = {column: ColumnType(layout.delimiter, self.decimal) for column in roles.metadata}

    def survey(self) -> int:
        count = 0
        filled = set()
        for cells in self._splitter.blocks(self._text):
            count += len(cells.lines)
            if self.roles.id is not None:
                self._id_type.see(cells, self.roles.id)
            for column, kind in self._types.items():
                if not kind.is_text:
                    kind.see(found := cells.column(column))
                    if any(found):
                        filled.add(column)
        empty = [column for column in self.roles.metadata if column not in filled]
        self.roles = replace(self.roles, metadata=sorted(filled), ignored=self.roles.ignored + empty)
        return count

    def blocks(self) -> Iterator[Block]:
        names = [self.roles.names[column] for column in self.roles.metadata]
        sums, count = np.zeros(self.dimension), 0
        for cells in self._splitter.blocks(self._text):
            vectors = self._vectors(cells)
            sums, count = sums + np.einsum("ij->j", vectors, dtype=np.float64), count + len(vectors)
            if count > 2 and any(map(_SUMMARY.fullmatch, cells.row(len(vectors) - 1))):
                _refuse_summary(cells.lines[-1], vectors[-1], sums - vectors[-1], count - 1)
            ids = None if self.roles.id is None else self._id_type.values(cells, self.roles.id)
            values = [self._types[column].values(cells.column(column)) for column in self.roles.metadata]
            yield Block(vectors, ids, metadata_rows(names, values))

    def _vectors(self, cells: Cells) -> Floats:
        if self.roles.vector is not None:
            places = [f"line {line}" for line in cells.lines]
            return numerals.vectors(cells.column(self.roles.vector), self.decimal, self.dimension, places)
        columns = self.roles.coordinates
        rising = sorted(columns)
        matrix = numerals.quick_cells(cells.joined(rising), self.decimal, len(cells.lines), self.dimension)
        if matrix is not None:
            return matrix if columns == rising else matrix.take(np.searchsorted(rising, columns), axis=1)
        rows = (list(map(cells.row(row).__getitem__, columns)) for row in range(len(cells.lines)))
        return np.array(
            [numerals.numbers(row, self.decimal, f"line {line}") for line, row in zip(cells.lines, rows, strict=True)]
        )
