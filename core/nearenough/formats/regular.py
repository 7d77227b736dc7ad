"""A block of regular rows, cut into cells by array operations on its bytes. A string is made only when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nearenough.formats.streams import BYTE_ORDER_MARK
from nearenough.types import Array, Bytes, Ints

_END = 0  # takes the place of the delimiter or the line feed after each cell
_GONE = 0xFF  # never in UTF-8; takes the place of a quote or a carriage return that belongs to no cell
_QUOTE, _LINE_FEED, _RETURN = b'"\n\r'
_LONG_STRETCH = 512  # bytes of a block for each stretch of cells, above which slices are quicker than a mask
_OTHER_SPACES = "\t\v\f\x1c\x1d\x1e\x1f"  # where spaces part cells, so do these


@dataclass(frozen=True)
class Regular:
    """Cell (row, column) is data[starts[i] : starts[i + 1]] for i = row * width + column, with its _END."""

    data: Bytes
    starts: Ints
    width: int
    lines: Sequence[int]  # on which each row starts
    next_line: int

    def joined(self, columns: Sequence[int]) -> bytes:
        """The cells of these columns, which rise, row after row. A zero byte ends each."""
        chosen = np.zeros(self.width, bool)
        chosen[list(columns)] = True
        turns = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
        bounds = self.starts[np.arange(0, len(self.starts) - 1, self.width)[:, None] + turns]
        if len(self.data) < _LONG_STRETCH * bounds.size // 2:
            return _kept(self.data[_between(bounds.ravel(), len(self.data))].tobytes())
        view = self.data.data
        return _kept(b"".join([view[start:stop] for start, stop in bounds.reshape(-1, 2).tolist()]))

    def column(self, column: int) -> list[str]:
        """Without the spaces around a cell, unless they stood in its quotes."""
        cells = _split(self.joined([column]))
        quoted = self.data[self.starts[column : -1 : self.width]] == _GONE
        if quoted.all() or (bare := list(map(str.strip, cells))) == cells:
            return cells
        return [cell if kept else short for cell, short, kept in zip(cells, bare, quoted.tolist(), strict=True)]

    def ends_in(self, column: int, characters: bytes) -> bool:
        """Whether each cell of a column has one of these as its last."""
        last = self.starts[column + 1 :: self.width] - 2
        for _ in range(2):  # a closing quote and a carriage return
            last -= self.data[last] == _GONE
        return not self.data[last].tobytes().translate(None, characters)


def cut(chunk: str, delimiter: str, width: int, first_line: int) -> Regular | None:
    """None unless all rows have `width` cells, and each quote opens a cell, closes one, or is doubled inside one."""
    if not delimiter.isascii() or "\0" in chunk or BYTE_ORDER_MARK in chunk:
        return None
    if delimiter == " " and any(mark in chunk for mark in _OTHER_SPACES):
        return None
    text = bytearray(chunk, "utf-8", "surrogatepass")
    data = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", np.uint8)
    feeds = data == _LINE_FEED
    ends = feeds | (data == ord(delimiter))
    returns, quotes = (np.flatnonzero(data == mark) if mark in text else np.empty(0, int) for mark in (_RETURN, _QUOTE))
    if len(quotes) % 2 or not feeds[returns + 1].all():
        return None
    if len(quotes):
        ends &= ~_between(quotes, len(data))
        if not _drop_quotes(data, quotes, ends):
            return None
    after = np.flatnonzero(ends)
    row_ends, line_count = after[width - 1 :: width], int(np.count_nonzero(feeds))
    if len(after) != width * np.count_nonzero(feeds & ends) or not feeds[row_ends].all():
        return None
    lines: Sequence[int] = range(first_line, first_line + line_count)
    if len(row_ends) < line_count:
        if delimiter == "\t":  # whether a quote may span lines there depends on where the tabs are
            return None
        lines = [first_line, *(first_line + 1 + np.searchsorted(np.flatnonzero(feeds), row_ends[:-1])).tolist()]
    data[returns[ends[returns + 1]]] = _GONE
    data[after] = _END
    starts = np.concatenate([[-1], after])
    starts += 1
    if delimiter == " " and np.isin(data[starts[:-1]], [_END, _GONE]).any():  # a run of spaces is one delimiter
        return None
    return Regular(data, starts, width, lines, first_line + line_count)


def _drop_quotes(data: Bytes, quotes: Ints, ends: Array) -> bool:
    """Marks all quotes as gone but one of each doubled pair. False if some quote is in the midst of a cell."""
    opening, closing = quotes[::2], quotes[1::2]
    following = data[closing + 1]
    doubled = following == _QUOTE
    opens = ends[opening - 1]  # before the first byte comes the last, which is an end
    opens[1:] |= doubled[:-1]
    if not (opens & (ends[closing + 1] | doubled | (following == _RETURN))).all():
        return False
    data[quotes] = _GONE
    data[closing[doubled]] = _QUOTE
    return True


def _between(bounds: Ints, size: int) -> Array:
    """A mask that is true from the first bound to the second, from the third to the fourth, and so on."""
    inside = np.zeros(len(bounds) + 1, bool)
    inside[1::2] = True
    return np.repeat(inside, np.diff(bounds, prepend=0, append=size))


def _kept(text: bytes) -> bytes:
    return text.translate(None, bytes([_GONE])) if _GONE in text else text


def _split(joined: bytes) -> list[str]:
    return joined[:-1].decode(errors="surrogatepass").split("\0")
