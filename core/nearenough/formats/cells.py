"""The types of a table's cells. A whole column has one, so that 01234 keeps 12345 below it as text."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import orjson

from nearenough.checks import shown
from nearenough.errors import FormatError
from nearenough.formats.numerals import is_missing, is_plain, number
from nearenough.formats.values import as_id, from_json, json_safe
from nearenough.types import Id

EXPORT_HEADER = ["id", "vector", "metadata"]

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_SHORT_INTEGERS = re.compile(r"(?:[1-9][0-9]{0,17}+\0|0\0|-[1-9][0-9]{0,17}+\0)*+")
_WHOLE_FLOAT = re.compile(r"(0|-?[1-9][0-9]{0,14})[.,](?!000$)0+")  # 1.000 may be a thousand
_SCIENTIFIC = re.compile(r"-?[0-9]([.,][0-9]+)?e\+(0[0-9]|1[0-4])")  # as NumPy and R write; a float holds 15 digits
_CODE = re.compile(r"\+.*|-?0[0-9].*|-?[0-9]{19,}|[0-9]+[eE][0-9]+")  # numbers in form only: +4930, 007, 12e4
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]{2}")
_FORMULA_TEXT = re.compile(r'="([^"]*)"')
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# A spreadsheet runs it as a formula, or turns it into a number, a date or a truth value.
_NOT_KEPT_AS_TEXT = re.compile(
    rf"'*(?:[\s=+\-@\d.,($\uff1d\uff0b\uff0d\uff20]|(?:true|false)$|(?:{_MONTH})\w*\W*\d)", re.I
)
_POSTGRES_NULL = "\\N"
_MAX_LITERAL = 1 << 16


class ColumnType:
    """Sees every cell of a column of metadata, and keeps the types that all of them have."""

    def __init__(self, delimiter: str, decimal: str | None) -> None:
        self._decimal = decimal or "."
        marks = ".," if decimal == "," or (decimal is None and delimiter != ",") else "."
        self._parsers: dict[str, Callable[[str], Any]] = {"integer": _integer, "truth": _truth, "nested": _nested}
        self._parsers |= {mark: partial(_real, mark) for mark in marks}
        self._proved: set[str] = set()  # the marks that some cell has, and can only have as a decimal mark
        self._grouped: set[str] = set()  # the marks under which some cell has thousands in groups
        self._filled = False

    @property
    def is_text(self) -> bool:
        """Whether no further cell can change the type."""
        return not self._parsers

    def see(self, cells: Sequence[str]) -> None:
        filled = [cell for cell in set(cells) if not is_missing(cell)]
        self._filled |= bool(filled)
        # An integer is a number under either mark, so for a column of integers the marks need no trial.
        integers = "integer" in self._parsers and None not in map(_integer, filled)
        for name, parse in list(self._parsers.items()):
            if not (integers and name in ("integer", ".", ",")) and None in map(parse, filled):
                del self._parsers[name]
        for mark, other in (".,", ",."):
            if not integers and mark in self._parsers and mark not in self._proved:
                if any(mark in cell and number(cell, other) is None for cell in filled):
                    self._proved.add(mark)
                if not all(is_plain(cell, mark) for cell in filled):
                    self._grouped.add(mark)

    def values(self, cells: Sequence[str]) -> list[Any]:
        """None for an empty cell. NA and the like are empty too, except in a column of text."""
        parse = next((parse for name, parse in self._parsers.items() if self._is_certain(name)), None)
        if parse is None or not self._filled:
            if "" not in cells and _POSTGRES_NULL not in cells and '="' not in "".join(cells):
                return list(cells)
            return [None if cell == _POSTGRES_NULL else _text(cell) or None for cell in cells]
        if "nested" in self._parsers:  # each row gets a list or an object of its own
            return [parse(cell) for cell in cells]
        known = {cell: parse(cell) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def _is_certain(self, name: str) -> bool:
        """1,234 and 192.168.100.200 stay text, unless another cell of the column shows its decimal mark."""
        return name not in ".," or name in self._proved or (name == self._decimal and name not in self._grouped)


class IdType:
    """Sees every id. They are integers if all are whole numbers, written as integers or all with a decimal mark."""

    def __init__(self, *, exported: bool) -> None:
        self._exported = exported
        self._parsers: list[Callable[[str], int | None]] = [int, _integer_or_scientific, _whole_float]

    def see(self, cells: list[str]) -> None:
        joined = "\0".join(cells) + "\0"
        if _SHORT_INTEGERS.fullmatch(joined) and joined.count("\0") == len(cells):
            self._parsers = [parse for parse in self._parsers if parse is not _whole_float]
        else:
            self._parsers = [parse for parse in self._parsers if parse is not int and None not in map(parse, cells)]

    def values(self, cells: list[str], lines: Sequence[int]) -> list[Any]:
        if self._parsers:
            return list(map(self._parsers[0], cells))
        if "" not in cells and "=" not in (text := "".join(cells)) and "+" not in text and not self._exported:
            return cells
        return list(map(_exported_id if self._exported else _text_id, cells, lines))


def _integer_or_scientific(cell: str) -> int | None:
    if _SCIENTIFIC.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return int(value)
    return _integer(cell)


def _whole_float(cell: str) -> int | None:
    return int(found[1]) if (found := _WHOLE_FLOAT.fullmatch(cell)) else None


def _integer(cell: str) -> int | None:
    """The value of a cell that is a 64-bit integer, spelled in the one way that gives the same text back."""
    return value if _INTEGER.fullmatch(cell) and -(2**63) <= (value := int(cell)) < 2**63 else None


def _text_id(cell: str, line: int) -> Id:
    text = _text(cell)
    if _ROUNDED.fullmatch(text):
        raise FormatError(
            f"line {line}: the id {shown(text)} is a long number that a spreadsheet has rounded; "
            "save the file again from its source, with the ids as text"
        )
    return text or as_id(text, f"line {line}")


def guarded(text: str) -> str:
    """An id for an export: behind an apostrophe, if a spreadsheet would not keep it as text."""
    return "'" + text if _NOT_KEPT_AS_TEXT.match(text) else text


def _exported_id(cell: str, line: int) -> Id:
    """Undoes `guarded`. Text that looks like an integer has its apostrophe, so each id keeps its own type."""
    if cell.startswith("'") and _NOT_KEPT_AS_TEXT.match(cell):
        return cell[1:]
    return _text_id(cell, line) if (value := _integer(cell)) is None else value


def _text(cell: str) -> str:
    kept = _FORMULA_TEXT.fullmatch(cell)  # ="007" makes a spreadsheet keep the zeros
    return kept[1] if kept else cell


def _truth(cell: str) -> bool | None:
    return {"true": True, "false": False}.get(cell.lower())


def _real(mark: str, cell: str) -> float | None:
    value: float | None = _integer(cell)
    if value is None and not _CODE.fullmatch(cell):
        value = number(cell, mark)
    return value if value is not None and math.isfinite(value) else None


def _nested(cell: str) -> Any:
    """A list or an object, in JSON or as pandas prints it."""
    if not cell.startswith(("[", "{")):
        return None
    try:
        return json_safe(from_json(cell))
    except (ValueError, RecursionError):
        if len(cell) > _MAX_LITERAL or re.search(r"'\s+'", cell):  # Python would join NumPy's ['a' 'b'] into ['ab']
            return None
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(cell)
        return orjson.loads(orjson.dumps(value)) if isinstance(value, list | dict) else None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
