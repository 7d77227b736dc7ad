"""CSV, TSV and other delimited text.

Opening reads the file once without its numbers, to count the rows and to give each column one type.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats import numerals
from nearenough.formats.cells import EXPORT_HEADER, ColumnType, IdType
from nearenough.formats.columns import Roles, assign, counts_rows, is_usual, refuse_repeats
from nearenough.formats.layout import Layout, find_layout
from nearenough.formats.options import Options
from nearenough.formats.rows import Quoted
from nearenough.formats.source import Block, Source, counted, empty
from nearenough.formats.splitting import Splitter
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
    found = {"delimiter": layout.delimiter, "decimal": table.decimal or ".", "header": layout.header is not None}
    format = "tsv" if layout.delimiter == "\t" else "csv"
    shape: dict[str, Any] = {"format": format, "dimension": table.dimension, "rows": count, "blocks": table.blocks}
    return table.roles.source(", ".join(facts), options=found, warnings=table.warnings, **shape)


def _roles(layout: Layout, options: Options) -> Roles:
    header = layout.header or [""] * len(layout.kinds)
    names = [name or f"column_{position}" for position, name in enumerate(header, 1)]
    if layout.header and not header[0]:
        names[0] = ""  # a saved row index
    roles = assign(names, layout.kinds, options, named=layout.header is not None)
    if roles.id is not None and options.id_column is None and not is_usual(roles.names[roles.id]):
        refuse_repeats(roles.id, {f"line {line}": row[roles.id] for line, row in layout.sample})
    return roles


def _sums_up(row: Floats, sums: Doubles, count: int) -> bool:
    """Whether a row is the total or the mean of `count` others, to as many decimals as it shows, and two at least."""
    decimals = next((places for places in range(2, 9) if np.allclose(row, row.round(places), 1e-6, 0)), 9)
    return any(np.allclose(row, summary, 1e-3, 0.6 * 10.0**-decimals) for summary in (sums, sums / count))


class _Table:
    def __init__(self, text: Text, layout: Layout, roles: Roles, options: Options) -> None:
        self.roles = roles
        self.warnings: list[str] = []
        self._text, self._options = text, options
        self.decimal = options.decimal or numerals.decimal_mark(
            ((line, row[column]) for line, row in layout.sample for column in roles.coordinates),
            doubt_points=layout.delimiter == ";",
        )
        line, first = layout.sample[0]
        self.dimension = len(roles.coordinates)
        if roles.vector is not None:
            self.dimension = len(numerals.vector(first[roles.vector], self.decimal, f"line {line}"))
        self._splitter = Splitter(layout, roles, self.decimal)
        self._first_number = int(type(first[0]) is Quoted and first[0] == "1")  # R quotes its row numbers, from 1
        self._id_type = IdType(exported=layout.header == EXPORT_HEADER)
        self._types = {column: ColumnType(layout.delimiter, self.decimal) for column in roles.metadata}

    def survey(self) -> int:
        """Counts the rows, finds the types, and leaves out the columns that are empty or only number the rows."""
        count = 0
        idle = set(self.roles.metadata)
        for cells in self._splitter.blocks(self._text, with_coordinates=False):
            if self.roles.id is not None:
                self._id_type.see(cells.columns[self.roles.id])
            for column, kind in self._types.items():
                found = cells.columns[column]
                if not kind.is_text:
                    kind.see(found)
                if any(found) and not (column in self.roles.saved and counts_rows(found, self._first_number + count)):
                    idle.discard(column)
            count += len(cells.lines)
        self.roles = self.roles.without(idle)
        return count

    def blocks(self) -> Iterator[Block]:
        sums, count = np.zeros(self.dimension), 0
        for cells in self._splitter.blocks(self._text, with_coordinates=True):
            vectors = cells.coordinates
            if self.roles.vector is not None:
                places = [f"line {line}" for line in cells.lines]
                vectors = numerals.vectors(cells.columns[self.roles.vector], self.decimal, self.dimension, places)
            sums, count = sums + np.einsum("ij->j", vectors, dtype=np.float64), count + len(vectors)
            labelled = count > 2 and any(_SUMMARY.fullmatch(column[-1]) for column in cells.columns.values())
            if labelled and _sums_up(vectors[-1], sums - vectors[-1], count - 1):
                self._doubt_summary(cells.lines[-1])
            ids = None if self.roles.id is None else self._id_type.values(cells.columns[self.roles.id], cells.lines)
            values = [self._types[column].values(cells.columns[column]) for column in self.roles.metadata]
            yield Block(vectors, ids, metadata_rows(self.roles.keys(), values))

    def _doubt_summary(self, line: int) -> None:
        doubt = f"line {line} is the total or the mean of the rows above it"
        if self._options.id_column is None:
            raise FormatError(f"{doubt}; remove it, or if it is a point, name the ids with {flag('id_column')}")
        if (warning := f"{doubt}, and was read as a point") not in self.warnings:
            self.warnings.append(warning)
