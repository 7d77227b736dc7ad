"""A column of byte strings in two arrays, so that it can be mapped from files. It holds ids or metadata."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from nearenough.types import Allocate, Array, Bytes, Ints

_BLOCK_BYTES = 1 << 22
_COPIES = 4096  # ranges turned into Python integers at a time


def in_memory(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """The plain `Allocate`."""
    return np.zeros(shape, dtype)


def is_column(array: Array, dtype: DTypeLike, length: int) -> bool:
    return array.dtype == np.dtype(dtype) and array.shape == (length,)


class Spans(NamedTuple):
    """Where some strings lie: the i-th is buffers[owners[i]][starts[i]:ends[i]]."""

    buffers: list[Bytes]
    owners: Ints
    starts: Ints
    ends: Ints


class StringRows(Protocol):
    """Byte strings by row. It is false only if all of them are empty."""

    def __len__(self) -> int: ...
    def __bool__(self) -> bool: ...
    def read(self, rows: Ints) -> list[bytes]: ...
    def spans(self, rows: Ints) -> Spans: ...


class Strings:
    """Row i is data[offsets[i]:offsets[i + 1]]. A column of nothing but empty strings is false, and needs no room."""

    __slots__ = ("_view", "data", "offsets")

    def __init__(self, data: Bytes, offsets: Ints) -> None:
        self.data = data
        self.offsets = offsets
        self._view = data.data

    @classmethod
    def blank(cls, count: int) -> "Strings":
        return cls(np.empty(0, np.uint8), np.broadcast_to(np.int64(0), (count + 1,)))

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "Strings":
        return cls.cut(np.frombuffer(b"".join(texts), np.uint8), np.fromiter(map(len, texts), np.int64, len(texts)))

    @classmethod
    def cut(cls, data: Bytes, lengths: Ints) -> "Strings":
        return cls(data, np.concatenate([[0], np.cumsum(lengths)])) if len(data) else cls.blank(len(lengths))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], name: str, count: int) -> "Strings":
        """The inverse of `to_arrays`. Raises ValueError if the arrays do not fit together."""
        if name not in arrays:
            return cls.blank(count)
        data, offsets = arrays[name], arrays[f"{name}_offsets"]
        fits = is_column(data, np.uint8, data.size) and is_column(offsets, np.int64, count + 1)
        if not (fits and offsets[0] == 0 and offsets[-1] == len(data)):
            raise ValueError(f"the offsets of {name} do not fit it")
        return cls(data, offsets)

    def to_arrays(self, name: str) -> dict[str, Array]:
        return {name: self.data, f"{name}_offsets": self.offsets} if self else {}

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __bool__(self) -> bool:
        return len(self.data) > 0

    def read(self, rows: Ints) -> list[bytes]:
        view = self._view
        starts, ends = self.offsets[rows].tolist(), self.offsets[rows + 1].tolist()
        return [view[start:end].tobytes() for start, end in zip(starts, ends, strict=True)]

    def spans(self, rows: Ints) -> Spans:
        return Spans([self.data], np.zeros(len(rows), np.int64), self.offsets[rows], self.offsets[rows + 1])

    def equal(self, rows: Ints, other: "Strings", others: Ints) -> Array:
        """For pairs of rows. Those of one length are compared together."""
        starts, other_starts = self.offsets[rows], other.offsets[others]
        lengths = self.offsets[rows + 1] - starts
        same = lengths == other.offsets[others + 1] - other_starts
        for length in (np.flatnonzero(np.bincount(lengths[same])[1:]) + 1).tolist():
            own = np.flatnonzero(same & (lengths == length))
            same[own] = self._from_each_byte(length)[starts[own]] == other._from_each_byte(length)[other_starts[own]]
        return np.asarray(same)

    def _from_each_byte(self, length: int) -> Array:
        return np.ndarray(len(self.data) - length + 1, f"S{length}", self.data, strides=(1,))

    def take(self, rows: Ints) -> "Strings":
        return gather([(self, rows)])


def blocks(lengths: Ints, most_rows: int, most_bytes: int = _BLOCK_BYTES) -> Iterator[slice]:
    """Cuts strings of these lengths into blocks of a few megabytes at most. A longer string is a block by itself."""
    ends, start = np.cumsum(lengths), 0
    while start < len(lengths):
        stop = int(ends.searchsorted(ends[start] - lengths[start] + most_bytes, "right"))
        yield slice(start, start := min(max(stop, start + 1), start + most_rows))


def gather(
    sources: Sequence[tuple[StringRows, Ints]],
    order: Ints | None = None,
    name: str = "",
    allocate: Allocate = in_memory,
) -> Strings:
    """The chosen rows of several columns, one after another, then put in `order`."""
    counts = [len(rows) for _, rows in sources]
    if not any(texts for texts, _ in sources):
        return Strings.blank(sum(counts))
    buffers: list[Bytes] = []
    located = []
    for texts, rows in sources:
        spans = texts.spans(rows)
        located.append((spans.owners + len(buffers), spans.starts, spans.ends))
        buffers += spans.buffers
    owners, starts, ends = map(np.concatenate, zip(*located, strict=True))
    if order is not None:
        owners, starts, ends = owners[order], starts[order], ends[order]
    offsets = np.concatenate([[0], np.cumsum(ends - starts)])
    if offsets[-1] == 0:
        return Strings.blank(sum(counts))

    # Rows that follow each other in their source too are copied as one range.
    firsts = np.flatnonzero(np.concatenate([[True], (owners[1:] != owners[:-1]) | (starts[1:] != ends[:-1])]))
    bounds = offsets[np.append(firsts, len(starts))]
    data = allocate(name, (int(offsets[-1]),), np.uint8)
    target: Any = data.data
    views = [buffer.data for buffer in buffers]
    for at in range(0, len(firsts), _COPIES):
        chosen = firsts[at : at + _COPIES]
        columns = owners[chosen], starts[chosen], bounds[at : at + len(chosen)], bounds[at + 1 : at + len(chosen) + 1]
        for owner, start, low, high in zip(*(column.tolist() for column in columns), strict=True):
            target[low:high] = views[owner][start : start + high - low]
    return Strings(data, offsets)
