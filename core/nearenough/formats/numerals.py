"""Numbers written as text: one in a cell, or a whole vector in a cell."""

import re
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import orjson

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.types import Floats

MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "<na>", "null", "none", "nil", "\\n", "nan", "-nan", "inf", "+inf", "-inf"}
    | {"infinity", "-infinity", "#n/a", "#na", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "\u2013", "\u2014"}
)

_SPACES = " '\u2019\u00a0\u202f\u2009"  # what may group thousands, beside the other mark
_MINUS = str.maketrans("\u2212\u2013", "--")
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?(?<!,)|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII) for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?", re.ASCII)
    for mark, other in (".,", ",.")
}
# Turns cells into the items of a JSON array. What no number has becomes "?", which JSON refuses.
_KEPT = bytes(byte if byte in b"0123456789+-eE \t" else ord("?") for byte in range(256))
_AS_JSON = {mark: b"," + _KEPT[1 : ord(mark)] + b"." + _KEPT[ord(mark) + 1 :] for mark in ".,"}
_CALL = re.compile(r"(?:np\.|numpy\.|torch\.)?(?:array|tensor|c|list|ARRAY)\s*(?=[(\[])")
_KEYWORDS = re.compile(r",\s*(?:dtype|device|shape|grad_fn|requires_grad)=.*(?=\)$)", re.DOTALL)
_SCALAR = re.compile(r"(?:np|numpy)\.(?:float|int|uint)\d+\(([^()]*)\)")
_BRACKETS = {"[": "]", "{": "}", "(": ")"}


def number(cell: str, decimal: str | None) -> float | None:
    """None if it is no number. Thousands may be grouped only where the decimal mark is known."""
    text, mark = cell.strip(), decimal or "."
    if not text.isascii():
        text = text.translate(_MINUS)
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    if (grouped := _GROUPED[mark].fullmatch(text)) and (decimal or grouped[1] != ","):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_plain(cell: str, decimal: str) -> bool:
    return bool(_PLAIN[decimal].fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_list(cell: str) -> bool:
    """Whether the cell starts as a list of numbers does. `vector` judges the rest."""
    text = cell.strip()
    inner = _unwrapped(text)
    tokens = re.split(r"[\s,;|]+", _SCALAR.sub(r"\1", inner[:200]).strip(), maxsplit=4)[:4]
    if inner != text:
        return is_number(tokens[0].strip("'\"")) or (tokens[0] != "" and is_missing(tokens[0]))
    return len(tokens) > 2 and all(map(is_number, tokens)) and sum("." in token for token in tokens) > 1


def is_bare_list(cell: str) -> bool:
    """Whether the cell is numbers with no brackets, as "24,5,90" and "3 1" are: a vector, or perhaps codes or tags."""
    tokens = re.split(r", *| +", cell.strip(), maxsplit=8)[:8]
    return len(tokens) > 1 and all(is_plain(token, ".") for token in tokens)


def decimal_mark(cells: Iterable[tuple[int, str]], *, doubt_points: bool = False) -> str | None:
    """The mark that these (line, cell) prove, or None. 1,234 proves nothing, and alone it is refused."""
    proofs: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if "," not in cell and ("." in proofs or "." not in cell):
            continue
        marks = [mark for mark in ".," if number(cell, mark) is not None]
        if len(marks) == 1:
            proofs.setdefault(marks[0], (line, cell))
        elif marks and doubt is None and ("," in cell or doubt_points):
            doubt = line, cell
    if len(proofs) == 2:
        (line, point), (other_line, comma) = proofs["."], proofs[","]
        raise FormatError(
            f"line {line} has {shown(point)} with a decimal point, but line {other_line} has {shown(comma)} with a "
            "decimal comma; write all numbers in one way"
        )
    if doubt and not proofs:
        raise FormatError(
            f"line {doubt[0]}: in {shown(doubt[1])} the mark may start the decimals or group the thousands; "
            f"name the decimal mark with {flag('decimal')}"
        )
    return next(iter(proofs), None)


def quick_matrix(rows: Sequence[str], separator: str, decimal: str | None, dimension: int) -> Floats | None:
    """As `quick_cells`, from rows whose numbers are parted by single separators."""
    if any(row.count(separator) != dimension - 1 for row in rows):
        return None
    joined = f"{separator.join(rows)}\0".encode(errors="replace").replace(separator.encode(), b"\0")
    return quick_cells(joined, decimal, len(rows), dimension)


def quick_cells(joined: bytes, decimal: str | None, rows: int, dimension: int) -> Floats | None:
    """Cells that each end in a zero byte, at the speed of a JSON parser. None if `numbers` has to look closer."""
    try:
        values = orjson.loads(b"[%b]" % joined[:-1].translate(_AS_JSON[decimal or "."]))
        doubles = np.frombuffer(struct.Struct(f"{rows * dimension}d").pack(*values))  # faster than np.array
    except (orjson.JSONDecodeError, struct.error):
        return None
    with np.errstate(over="ignore"):
        matrix = doubles.astype(np.float32).reshape(-1, dimension)
    return matrix if np.isfinite(matrix).all() else None


def numbers(cells: Sequence[str], decimal: str | None, place: str, names: Sequence[str] = ()) -> Floats:
    """One vector, with a cell for each coordinate. A refusal gives `place`, and the column's name from `names`."""
    values: Sequence[float | None] = []
    if decimal != "," and (joined := "".join(cells)).isascii() and "_" not in joined:  # float() takes 1_0 too
        with suppress(ValueError):
            values = list(map(float, cells))
    with np.errstate(over="ignore"):
        row = np.array(values or [number(cell, decimal) for cell in cells], np.float32)  # None becomes NaN
    if np.isfinite(row).all():
        return row
    position = int(np.argmin(np.isfinite(row)))
    cell = cells[position].strip()
    if "..." in cell or "\u2026" in cell:
        remedy = "The vector was cut short when it was printed; save it again from the array, with .tolist()"
    elif is_number(cell) and number(cell, decimal) is None:
        remedy = f"Name the decimal mark with {flag('decimal')}"
    else:
        remedy = "Correct it, or remove the row"
    column = f", in the column {shown(names[position])}," if names else ""
    raise FormatError(
        f"{place}: coordinate {position + 1}{column} must be a finite number that fits float32; "
        f"got {shown(cell) if cell else 'an empty cell'}. {remedy}"
    )


def vector(cell: str, decimal: str | None, place: str) -> Floats:
    """A list as JSON, Python, NumPy, PyTorch, R or Postgres prints it, or numbers with no brackets around them."""
    inner = _SCALAR.sub(r"\1", _unwrapped(cell.strip())).strip()
    if not inner:
        raise FormatError(f"{place} has no vector; fill it in, or remove the row")
    if separator := next((mark for mark in ";|" if mark in inner), None):
        tokens = inner.split(separator)
    elif "," not in inner:
        tokens = inner.split()
    elif re.search(r",\d", inner) and re.search(r"\d,?\s+[-+\d]", inner) and "." not in inner and decimal != ".":
        if decimal is None:
            raise FormatError(
                f"{place}: in {shown(cell)} a comma may part two numbers or start the decimals; "
                f"name the decimal mark with {flag('decimal')}"
            )
        tokens = re.split(r",?\s+", inner)
    else:
        tokens = inner.removesuffix(",").split(",")
    tokens = [token.strip().strip("'\"") for token in tokens] if "'" in inner or '"' in inner else tokens
    commas = "," in inner and any("," in token for token in tokens)
    return numbers(tokens, (decimal or decimal_mark((0, token) for token in tokens)) if commas else None, place)


def vectors(cells: Sequence[str], decimal: str | None, dimension: int, places: Sequence[str]) -> Floats:
    """A matrix from a list a cell."""
    inners = [cell[1:-1] for cell in cells if cell and _BRACKETS.get(cell[0]) == cell[-1]]
    # In "0,5, 2,25" the commas may be of two kinds.
    plain = [inner for inner in inners if "." in inner or inner.count(", ") in (0, inner.count(","))]
    if len(plain) == len(cells) and (matrix := quick_matrix(plain, ",", None, dimension)) is not None:
        return matrix
    return stacked([vector(cell, decimal, at) for cell, at in zip(cells, places, strict=True)], dimension, places)


def stacked(rows: Sequence[Floats], dimension: int, places: Sequence[str]) -> Floats:
    for row, place in zip(rows, places, strict=True):
        if len(row) != dimension:
            raise FormatError(
                f"{place} has {len(row)} numbers, but the first vector has {dimension}; all must have the same length"
            )
    return np.array(rows)


def _unwrapped(text: str) -> str:
    if call := _CALL.match(text):
        text = _KEYWORDS.sub("", text[call.end() :])
    for _ in range(3):  # array([[...]]) is the deepest that still is one vector
        if text and _BRACKETS.get(text[0]) == text[-1]:
            text = text[1:-1].strip()
    return text
