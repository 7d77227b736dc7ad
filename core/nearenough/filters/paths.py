"""Reads the values at given paths from a column of JSON objects.

A path is names joined by dots, and a dot may also belong to a name. Lists are opened at every step. The work is done
for a block of documents at a time, level by level, so that nearly all of it runs in C.
"""

import bisect
import functools
import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.columns.strings import Strings
from nearenough.filters.column import Values
from nearenough.types import Ints, Progress

_BLOCK_BYTES = 1 << 18
_PICKED_NAMES = 16  # up to so many top-level names are picked out by the parser, which skips the rest of the text
_PICKABLE = re.compile(r'[^"\\\x00-\x1f\ud800-\udfff]{0,256}')  # what msgspec allows in a name, and short to cache
_LISTED_LENGTH = 256  # an inventory leaves out longer paths
_DECODER = msgspec.json.Decoder()


def values_at(documents: Strings, paths: Collection[str], progress: Progress | None = None) -> dict[str, list[Values]]:
    ordered = sorted(paths)
    found: dict[str, list[Values]] = {path: [] for path in paths}

    def wanted(path: str) -> bool:
        """Whether it is one of `paths`, or leads to one."""
        at = bisect.bisect_left(ordered, f"{path}.")
        return path in found or (at < len(ordered) and ordered[at].startswith(f"{path}."))

    names = _top_names(paths)
    for text, rows in _blocks(documents, progress):
        members = _picked(text, rows, names) if names else _members(_DECODER.decode_lines(text), rows)
        for path, values in _walk("", members, wanted):
            if path in found:
                found[path].append(values._replace(values=[]) if values.type in (list, dict) else values)
    return found


class Inventory:
    """The documents' paths, in 8 bytes each. It may take an absent path for present, but never the reverse."""

    def __init__(self, documents: Strings) -> None:
        hashes: set[int] = set()
        for text, rows in _blocks(documents, None):
            reached = _walk("", _members(_DECODER.decode_lines(text), rows), lambda path: len(path) <= _LISTED_LENGTH)
            hashes.update(hash(path) for path, _ in reached)
        self._hashes = np.sort(np.fromiter(hashes, np.int64)).data

    def __contains__(self, path: str) -> bool:
        at = bisect.bisect_left(self._hashes, hash(path))
        return len(path) > _LISTED_LENGTH or (at < len(self._hashes) and self._hashes[at] == hash(path))


def _blocks(documents: Strings, progress: Progress | None) -> Iterator[tuple[memoryview, Ints]]:
    """The documents that are not empty, in blocks of bounded size. `decode_lines` needs no break between objects."""
    offsets, start = documents.offsets, 0
    while documents and start < len(documents):
        checkpoint()
        if progress:
            progress("indexing metadata", start, len(documents))
        end = max(start + 1, int(offsets.searchsorted(offsets[start] + _BLOCK_BYTES, "right")) - 1)
        rows = start + np.flatnonzero(np.diff(offsets[start : end + 1]))
        yield documents.data[offsets[start] : offsets[end]].data, rows
        start = end


def _top_names(paths: Collection[str]) -> tuple[str, ...]:
    """The names with which these paths can start, or none if the parser cannot pick them out."""
    if sum(1 + path.count(".") for path in paths) > _PICKED_NAMES or not all(map(_PICKABLE.fullmatch, paths)):
        return ()
    return tuple(sorted({name for path in paths for name in itertools.accumulate(path.split("."), "{}.{}".format)}))


@functools.lru_cache(maxsize=64)
def _picker(names: tuple[str, ...]) -> msgspec.json.Decoder[Any]:
    fields = [(f"f{at}", Any, msgspec.field(default=msgspec.UNSET, name=name)) for at, name in enumerate(names)]
    return msgspec.json.Decoder(msgspec.defstruct("Picked", fields, gc=False))


def _picked(text: memoryview, rows: Ints, names: tuple[str, ...]) -> Iterator[tuple[str, list[Any], Ints]]:
    """As `_members`, for only these names. A document that lacks one has UNSET there."""
    objects = _picker(names).decode_lines(text)
    for at, name in enumerate(names):
        yield name, list(map(operator.attrgetter(f"f{at}"), objects)), rows


def _members(objects: list[dict[str, Any]], rows: Ints) -> Iterator[tuple[str, list[Any], Ints]]:
    """Each name in these objects, with its values and their rows."""
    pairs: dict[str, list[Any]] = defaultdict(list)
    for row, members in zip(rows.tolist(), objects, strict=True):
        for name, value in members.items():
            pairs[name] += value, row
    for name, own in pairs.items():
        yield name, own[::2], np.array(own[1::2], np.int64)


def _walk(
    prefix: str, members: Iterable[tuple[str, list[Any], Ints]], wanted: Callable[[str], bool]
) -> Iterator[tuple[str, Values]]:
    for name, values, rows in members:
        if wanted(path := prefix + name):
            for found in _opened(values, rows):
                yield path, found
                if found.type is dict:
                    yield from _walk(f"{path}.", _members(found.values, found.rows), wanted)


def _opened(values: list[Any], rows: Ints) -> Iterator[Values]:
    """The values by their type, and after lists their elements."""
    types = set(map(type, values))
    for cls in types - {msgspec.UnsetType}:
        own = Values(cls, values, rows)
        if len(types) > 1:
            chosen = bytes(map(operator.is_, map(type, values), itertools.repeat(cls)))
            own = Values(cls, list(itertools.compress(values, chosen)), rows[np.frombuffer(chosen, np.bool_)])
        yield own
        if cls is list:
            elements = list(itertools.chain.from_iterable(own.values))
            yield from _opened(elements, own.rows.repeat(list(map(len, own.values))))
