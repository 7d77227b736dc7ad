"""The layout of a table, found from its first rows: the delimiter, the header, and the kind of each column."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats.columns import ID_NAMES, VECTOR_NAMES, Kind, counts_rows, is_usual, plain
from nearenough.formats.numerals import is_bare_list, is_list, is_missing, is_number
from nearenough.formats.options import Options
from nearenough.formats.rows import Quoted, cells, rows, trimmed
from nearenough.formats.source import counted
from nearenough.formats.streams import Text

Sample: TypeAlias = list[tuple[int, list[str]]]

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 4096
_FEWEST_ROWS = 24  # more than the lines that a title takes
_LABELS = ID_NAMES | {"name", "label", "token", "text", "title", "class", "target", "sample"}
_OPEN_LIST = re.compile(r"\s*[\[{(]+\s*[-+]?[\d.][-+\d.eE]*\s*")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str] | None
    skip: int  # the lines before the first row of data
    titles: int  # the rows above the header that were passed over
    sample: Sample  # the first rows of data that have the table's width
    kinds: list[Kind]


def find_layout(text: Text, options: Options) -> Layout:
    skip, delimiter = options.skip_lines or 0, options.delimiter
    _, first = next(text.lines(skip), (0, ""))
    if declared := re.fullmatch(r'"?sep=([^\w"\r\n])"?[,;]*\s*', first):  # Excel's own way to name the delimiter
        skip, delimiter = skip + 1, delimiter or declared[1]
    delimiter = delimiter or _delimiter(text, skip)
    sample = list(_sample(text, skip, delimiter))
    if not sample:
        raise FormatError("it holds no rows")
    width = _usual_width(sample)
    titles, header = _top(sample, width, options.header)
    data = sample[titles + (header is not None) :]
    if not data:
        raise FormatError(f"it holds no row of numbers after line {sample[-1][0]}")
    skip = data[0][0] - 1
    if not (fitting := [(line, row) for line, row in data if len(row) == width]):
        raise wrong_width(data[0][0], len(data[0][1]), width)
    _refuse_split_lists(*fitting[0])
    if header and len(fitting) > 1 and any(map(_is_value, fitting[-1][1])) and _has_only_names(fitting[0][1]):
        raise FormatError(
            f"line {fitting[0][0]} has no numbers, and may be a header under a title, or a second header; "
            f"remove one, or pass over the lines above it with {flag('skip_lines')}"
        )
    kinds = [_kind([row[column] for _, row in fitting]) for column in range(width)]
    for column, name in enumerate(header or []):  # under "embedding", 3,1 is two numbers
        if kinds[column] == "number" and plain(name) in VECTOR_NAMES and options.decimal != ",":
            kinds[column] = "bare list" if all(is_bare_list(row[column]) for _, row in fitting) else "number"
    return Layout(delimiter, header, skip, titles, fitting, kinds)


def wrong_width(line: int, found: int, width: int) -> FormatError:
    return FormatError(
        f"line {line} has {counted(found, 'cell')}, but other rows have {width}. Correct the row, quote the cells that "
        f"hold the separator, name that with {flag('delimiter')}, or pass over a title with {flag('skip_lines')}"
    )


def _sample(text: Text, skip: int, delimiter: str, most_cells: int = _SAMPLE_CELLS) -> Iterator[tuple[int, list[str]]]:
    seen = 0
    for count, (line, row) in enumerate(rows(text.lines(skip), delimiter), 1):
        found = cells(row, delimiter)
        yield line, found
        seen += max(len(found), sum(map(len, found)) // 64)
        if count == _SAMPLE_ROWS or (seen > most_cells and count >= _FEWEST_ROWS) or seen > 256 * _SAMPLE_CELLS:
            return


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_list(cell) or is_bare_list(cell)


def _has_only_names(row: list[str]) -> bool:
    return len(row) > 1 and not any(_is_value(cell) or is_missing(cell) or "..." in cell for cell in row)


def _counts(row: list[str]) -> bool:
    """Whether the row's numbers are 0, 1, 2, as pandas names columns."""
    return counts_rows(cell.strip() for cell in row if _is_value(cell))


def _is_series(row: list[str]) -> bool:
    """Whether the row's numbers could name columns: years, or even steps such as wavelengths or months."""
    numeric = [cell.strip() for cell in row if _is_value(cell)]
    if len(numeric) < 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in numeric):
        return False
    values = list(map(int, numeric))
    even = len({b - a for a, b in pairwise(values)}) == 1 and len(values) >= (3 if values[0] >= 100 else 6)
    return len(set(values)) == len(values) and (even or all(1900 <= value <= 2100 for value in values))


def _usual_width(sample: Sample) -> int:
    """The commonest width of the rows with numbers; of equals, that of another row, as a header is, or the first."""
    widths = Counter(len(row) for _, row in sample if any(map(_is_value, row)))
    everywhere = Counter(len(row) for _, row in sample)
    return max(widths or everywhere, key=lambda width: (widths[width], everywhere[width]))


def _delimiter(text: Text, skip: int) -> str:
    """The delimiter under which most of the text falls into numbers and lists, in rows of one width."""
    scores = {}
    for delimiter in _DELIMITERS:
        sample: Sample = []
        with suppress(FormatError):  # quotes make no sense under a wrong delimiter
            sample.extend(_sample(text, skip, delimiter, most_cells=0))
        width = _usual_width(sample) if sample else 0
        fitting = [row for _, row in sample if len(row) == width]
        last = fitting[-3:]
        values = [cell.strip() for row in last for cell in row if _is_value(cell)]
        spaces = sum(cell.count(" ") for cell in values if not (is_number(cell) or is_list(cell)))  # as in 0,5 1
        score = (sum(map(len, values)) - spaces) / max(len(last), 1)
        later = [cell for row in last for cell in row[1:] if type(cell) is not Quoted]
        if delimiter == " " and not all(is_number(cell) or is_list(cell) for cell in later):
            score = 0  # spaces are in any sentence
        if width == 1 and not all(cell.lstrip()[:1] in "[{(" or type(cell) is Quoted for (cell,) in last):
            score = min(score, 0.5)  # 1,5 and 0.5,1.5,2.5 are rows of cells before they are one cell
        named = bool(sample) and width > 1 and len(sample[0][1]) == width and any(map(is_usual, sample[0][1]))
        scores[delimiter] = named and delimiter != " ", score * len(fitting), width > 1, delimiter == ","
    return max(scores, key=scores.__getitem__)


def _kind(column: list[str]) -> Kind:
    """A column of numbers with some other cells stays one, so that those are refused and it does not vanish."""
    filled = [cell for cell in column if not is_missing(cell)]
    if not filled:
        return "number" if any(cell.strip().lower().endswith(("nan", "inf")) for cell in column) else "other"
    bare = all(map(is_bare_list, filled)) and not all(map(is_number, filled))
    if not bare and 2 * sum(map(is_number, filled)) >= len(filled):
        return "number"
    return "list" if 2 * sum(map(is_list, filled)) >= len(filled) else "bare list" if bare else "text"


def _top(sample: Sample, width: int, header: bool | None) -> tuple[int, list[str] | None]:
    """How many rows are titles, and the names in the row after them, if it is a header."""
    fitting = [row for _, row in sample if len(row) == width]
    body = fitting[-min(8, max(1, len(fitting) - 1)) :]
    valued = [column for column in range(width) if _kind([row[column] for row in body]) not in ("text", "other")]
    for position, (line, row) in enumerate(sample):
        below = [other for _, other in sample[position + 1 : position + 9]]
        names = _names(row, width, below)
        if header is not False and names and not _is_title(row, names, below):
            if header or _is_header(line, names, valued, [other for other in below if len(other) == width]):
                return _titles(sample[:position], width, under_header=True), names
            if any(_is_value(names[column]) for column in valued):
                return _titles(sample[:position], width, under_header=False), None
        elif header is False and len(row) == width and any(map(_is_value, row)):
            return _titles(sample[:position], width, under_header=False), None
    return 0, None


def _names(row: list[str], width: int, below: list[list[str]]) -> list[str] | None:
    """The row as names for `width` columns, or None if it has not that many."""
    names = [trimmed(cell) for cell in row]
    if names[0] == "#" and len(names) == width + 1:  # numpy.savetxt puts "# " before the header
        return names[1:]
    if len(names) < width and below and not any(cell.strip() for other in below for cell in other[len(names) :]):
        names += [""] * (width - len(names))  # only the rows of data end in a delimiter
    if len(names) == width - 1 > 1:  # R's write.table gives the row names no name
        quoted = all(type(cell) is Quoted for cell in (*row, *(other[0] for other in below)))
        if quoted or (all(names) and _has_only_names(names) and plain(names[0]) not in _LABELS):
            return ["", *names]
    while len(names) > width and not names[-1]:
        names.pop()
    return [names[0].removeprefix("# "), *names[1:]] if len(names) == width else None


def _is_title(row: list[str], names: list[str], below: list[list[str]]) -> bool:
    """Whether a row as wide as the table is still above its header: padded with cells, or a phrase with commas."""
    if any(map(is_usual, names)):
        return False
    filled = sum(bool(name) for name in names)
    for other in below:
        if len(other) == len(row) and any(map(is_usual, other)) and not any(map(_is_value, other[1:2])):
            return sum(map(_is_value, names)) <= 1 and (not any(map(_is_value, other)) or filled < len(names))
        if len(other) == len(row) and sum(bool(cell.strip()) for cell in other) > max(filled, 1):
            short = filled == 1 or (filled <= 2 and not any(map(_is_value, other)))
            return short and not _is_value(names[0]) and (_counts(other) or _is_series(other))
    return False


def _is_header(line: int, names: list[str], valued: list[int], below: list[list[str]]) -> bool:
    over_values = [names[column] for column in valued]
    numeric = [name for name in over_values if _is_value(name)]
    if not numeric:
        return not valued or not all(map(is_missing, over_values))
    counting = _counts(numeric)
    labelled = any(plain(name) in _LABELS for name in names)
    if counting and (labelled or not names[0] or len(numeric) < len(over_values)):
        return True
    if any(plain(name) in ("id", "ids") for name in names) and all(name.isdigit() for name in numeric):
        return True
    unlike_the_rest = below and _is_series(numeric) and not any(map(_is_series, below))
    if counting and len(numeric) > 1 and below:
        if not any(row[column].strip().lstrip("-").isdigit() for row in below for column in valued):
            return True
    elif all(_is_value(name) or is_missing(name) for name in over_values) and not unlike_the_rest:
        return False
    raise FormatError(
        f"line {line} may be the names of the columns or a vector ({shown(', '.join(names[:8]))}); "
        f"say which with {flag('header')}"
    )


def _titles(above: Sample, width: int, *, under_header: bool) -> int:
    """Counts the rows above the table, and refuses one that may be a damaged part of it."""
    for line, row in above:
        filled = [cell for cell in row if cell.strip()]
        values = sum(map(_is_value, filled))
        if row[0].lstrip().startswith("#"):
            continue
        if under_header and (values < 2 or 2 * values <= len(filled)):
            continue
        if not under_header and len(filled) == 1 and not values and len(row) != width:
            continue
        if len(row) != width:
            raise wrong_width(line, len(row), width)
        raise FormatError(
            f"line {line} has no vector. Fill it in, or if it is a title, pass over it with {flag('skip_lines')}"
        )
    return len(above)


def _refuse_split_lists(line: int, row: list[str]) -> None:
    if any(_OPEN_LIST.fullmatch(cell) for cell in row if type(cell) is not Quoted):
        raise FormatError(
            f"line {line}: a list has no quotes around it, so the separator cuts it into cells; "
            f"add the quotes, or name another separator with {flag('delimiter')}"
        )
