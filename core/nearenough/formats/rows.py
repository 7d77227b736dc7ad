"""Delimited text as rows of cells.

The parsers of csv, NumPy and pyarrow know neither spaces around quotes nor the unpaired quotes of TSV, and do not tell
a quoted cell from a bare one. This takes the rows for which that matters.
"""

import re
from collections.abc import Iterator
from typing import TypeAlias

from nearenough.errors import FormatError, flag
from nearenough.formats.streams import BYTE_ORDER_MARK, MAX_RECORD

Row: TypeAlias = tuple[int, str | list[str]]
"""The line on which a row starts, and its cells, or its text if that has no quotes and is not split yet."""

_BARE_CELL = re.compile(r"[^ \t]+")
_IN_QUOTES = re.compile(r'(?:[^"]++|"")*+')
# Much TSV has no quoting. There a quote opens a cell only if it closes at a tab, or spans lines before any tab.
_TSV_QUOTED = re.compile(r'"(?:[^"]++|"")*+" *(?:\t|\r?\n|\r?$)|"(?:[^"\t]++|"")*+$')
_RULE = re.compile(r"[-+=|: ]*---[-+=|: ]*|\(\d+ rows?\)")  # what psql and Markdown put around a table


class Quoted(str):
    """A cell that stood in quotes, so that spaces at its ends are meant."""

    __slots__ = ()


def rows(
    lines: Iterator[tuple[int, str]], delimiter: str, following: Iterator[tuple[int, str]] | None = None
) -> Iterator[Row]:
    """The rows that are not empty. The delimiter " " stands for any run of spaces and tabs.

    A quoted cell that spans lines takes them from `following`, or else from `lines`.
    """
    padding = delimiter + " \t\r\n\x1a\u00a0"
    for number, marked in lines:
        line = marked.lstrip(BYTE_ORDER_MARK)
        if '"' in line:
            found = _quoted_cells(line, number, following or lines, delimiter)
            if any(cell.strip() for cell in found):
                yield number, found
        elif line.lstrip(padding).strip() and not (line[0] in "-+=|( " and _RULE.fullmatch(line.strip())):
            yield number, line.rstrip("\r\n")


def cells(row: str | list[str], delimiter: str) -> list[str]:
    if isinstance(row, list):
        return row
    if delimiter != " ":
        return row.split(delimiter)
    return row.split() if row.isascii() else _BARE_CELL.findall(row)


def trimmed(cell: str) -> str:
    return str(cell) if type(cell) is Quoted else cell.strip()


def _quoted_cells(line: str, number: int, lines: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    """RFC 4180, with spaces allowed around the quotes. A quote inside a bare cell is just a character."""
    found: list[str] = []
    start = search = 0
    while (quote := line.find('"', search)) >= 0:
        boundary = max(line.rfind(delimiter, start, quote), start - 1)
        if line[boundary + 1 : quote].strip(" ") or (delimiter == "\t" and not _TSV_QUOTED.match(line, quote)):
            search = line.find(delimiter, quote) % (len(line) + 1)  # the end of the line, if there is none
            continue
        if boundary >= start:
            found += cells(line[start:boundary], delimiter)
        cell, line, end = _quoted_cell(line, quote + 1, number, lines)
        found.append(cell)
        after = line.find(delimiter, end)
        if line[end : after if after >= 0 else None].strip():
            raise FormatError(
                f"line {number}: text follows the closing quote of a cell. Write a quote inside a cell twice, "
                f"or name the separator with {flag('delimiter')}"
            )
        if after < 0:
            return found
        start = search = after + 1
    return found + cells(line[start:].rstrip("\r\n"), delimiter)


def _quoted_cell(line: str, start: int, number: int, lines: Iterator[tuple[int, str]]) -> tuple[Quoted, str, int]:
    """The cell, the line on which it ends, and the position after its closing quote."""
    parts, size = [], 0
    while (end := _IN_QUOTES.match(line, start).end()) == len(line):  # type: ignore[union-attr]
        parts.append(line[start:])
        size += len(line)
        line, start = next(lines, (0, ""))[1], 0
        if not line or size > MAX_RECORD:
            raise FormatError(f"line {number}: a quote opens a cell and is never closed; the file may be cut short")
    return Quoted("".join([*parts, line[start:end]]).replace('""', '"')), line, end + 1
