"""Finds where the fields of a large JSON object and the rows of their lists end, without making a value of them.

As in the first stage of simdjson (Langdale and Lemire, 2019), it takes array operations alone, so that no shape of body
is slow: the parity of the quotes tells what is inside a string, and a running sum of the brackets gives the depth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

WINDOW_BYTES = 1 << 17  # about a millisecond of parsing

_PUNCTUATION = bytes(byte if byte in b'"[]{},:' else 0 for byte in range(256))


def _table(values: dict[bytes, int]) -> np.typing.NDArray[np.int32]:
    return np.array([sum(value for marks, value in values.items() if byte in marks) for byte in range(256)], np.int32)


_STEPS = _table({b"[{": 1, b"]}": -1})
_COSTS = _table({b"[{": 128, b",:": 32})  # about what Python takes for a container, and for any other value or name


class Mark(NamedTuple):
    """A place in the body, with running totals from the body's start."""

    at: int
    kind: str  # a character of the outer object's own punctuation; "row" for a comma one level down; or "window"
    rows: int  # commas one level down
    cost: int  # bytes of memory that the parsed values would take, apart from the text of strings


def marks(body: bytearray) -> Iterator[Mark]:
    """In order: all of the outer punctuation, and for each window its first and last "row" and its end."""
    start = quotes = depth = rows = cost = 0
    while start < len(body):
        text = body[start : start + WINDOW_BYTES].replace(b"\\\\", b"__").replace(b'\\"', b"__")
        found = np.frombuffer(text.translate(_PUNCTUATION), np.uint8)
        places = np.flatnonzero(found != 0)
        is_quote = found[places] == ord('"')
        places = places[((np.cumsum(is_quote) + quotes) % 2 == 0) & ~is_quote]
        quotes += int(is_quote.sum())

        signs = found[places]
        steps = _STEPS[signs]
        depths = depth + np.cumsum(steps) - (steps > 0)  # a bracket is at the depth around it
        is_row = (depths == 2) & (signs == ord(","))
        all_rows, all_costs = np.cumsum(is_row), np.cumsum(_COSTS[signs])
        chosen = depths <= (steps == 0)
        if len(between_rows := np.flatnonzero(is_row)):
            chosen[between_rows[[0, -1]]] = True
        for one in np.flatnonzero(chosen):
            kind = "row" if is_row[one] else chr(signs[one])
            yield Mark(start + int(places[one]), kind, rows + int(all_rows[one]), cost + int(all_costs[one]))

        if len(places):
            depth, rows, cost = depth + int(steps.sum()), rows + int(all_rows[-1]), cost + int(all_costs[-1])
        start += len(text) + text.endswith(b"\\")  # past the character that it escapes
        yield Mark(start, "window", rows, cost)
