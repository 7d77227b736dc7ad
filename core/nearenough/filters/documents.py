"""Reads the values at given paths from a column of JSON objects.

The work is done for a block of documents at a time, level by level, so that nearly all of it runs in C.
"""

import bisect
import functools
import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import msgspec
import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.checks import is_strict
from nearenough.columns.strings import Strings
from nearenough.filters.column import Values
from nearenough.filters.paths import Step, plain_path, steps_of
from nearenough.types import Ints, Progress

_BLOCK_BYTES = 1 << 18
_PICKED_NAMES = 16  # up to so many top-level names are picked out by the parser, which skips the rest of the text
_PICKABLE = re.compile(r'[^"\\\x00-\x1f\ud800-\udfff]{0,256}')  # what msgspec allows in a name, and short to cache
_LISTED_LENGTH = 256  # an inventory leaves out longer paths
_DECODER = msgspec.json.Decoder()

Member: TypeAlias = tuple[str, list[Any], Ints]  # a name, with its values and their rows


def values_at(
    documents: Strings, paths: Collection[str], progress: Progress | None = None
) -> Iterator[tuple[str, Values]]:
    """Each path comes many times, with some of its values. Lists come too, before their elements."""
    plain = {path for path in paths if not is_strict(path)}
    ordered, tree = sorted(plain), _Tree.of(filter(is_strict, paths))

    def wanted(path: str) -> bool:
        """Whether it is one of the plain paths, or leads to one."""
        at = bisect.bisect_left(ordered, f"{path}.")
        return path in plain or (at < len(ordered) and ordered[at].startswith(f"{path}."))

    names = _top_names([*plain, *map(str, tree.branches)])
    for text, rows in _blocks(documents, progress):
        members = list(_picked(text, rows, names) if names else _members(_DECODER.decode_lines(text), rows))
        yield from ((path, values) for path, values in _walk("", members, wanted) if path in plain)
        yield from tree.below(members)


@dataclass
class _Tree:
    """Strict paths, with the steps that they share taken once."""

    branches: dict[Step, "_Tree"] = field(default_factory=dict)
    ending: str | None = None  # the path that ends here

    @classmethod
    def of(cls, paths: Iterable[str]) -> "_Tree":
        root = cls()
        for path in paths:
            node = root
            for step in steps_of(path):
                node = node.branches.setdefault(step, cls())
            node.ending = path
        return root

    def below(self, members: Iterable[Member]) -> Iterator[tuple[str, Values]]:
        for name, values, rows in members:
            if branch := self.branches.get(name):
                yield from branch._at(values, rows)

    def _at(self, values: list[Any], rows: Ints) -> Iterator[tuple[str, Values]]:
        checkpoint()
        for found in _by_type(values, rows):
            if self.ending:
                elements = _by_type(*_elements(found), listed=True) if found.type is list else ()
                yield from ((self.ending, each) for each in (found, *elements))
            if found.type is dict and self.branches:
                yield from self.below(_members(found.values, found.rows))
            for step, branch in self.branches.items() if found.type is list else ():
                if isinstance(step, int):
                    chosen = [own[step] if step < len(own) else msgspec.UNSET for own in found.values]
                    yield from branch._at(chosen, found.rows)
                elif not isinstance(step, str):
                    yield from branch._at(*_elements(found))


class Inventory:
    """The documents' paths, in 8 bytes each. It may take an absent path for present, but never the reverse."""

    def __init__(self, documents: Strings) -> None:
        hashes: set[int] = set()
        for text, rows in _blocks(documents, None):
            reached = _walk("", _members(_DECODER.decode_lines(text), rows), lambda path: len(path) <= _LISTED_LENGTH)
            hashes.update(hash(path) for path, _ in reached)
        self._hashes = np.sort(np.fromiter(hashes, np.int64)).data

    def __contains__(self, path: str) -> bool:
        path = plain_path(path)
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


def _picked(text: memoryview, rows: Ints, names: tuple[str, ...]) -> Iterator[Member]:
    """As `_members`, for only these names. A document that lacks one has UNSET there."""
    objects = _picker(names).decode_lines(text)
    for at, name in enumerate(names):
        yield name, list(map(operator.attrgetter(f"f{at}"), objects)), rows


def _members(objects: list[dict[str, Any]], rows: Ints) -> Iterator[Member]:
    """Each name in these objects, with its values and their rows."""
    pairs: dict[str, list[Any]] = defaultdict(list)
    for row, members in zip(rows.tolist(), objects, strict=True):
        for name, value in members.items():
            pairs[name] += value, row
    for name, own in pairs.items():
        yield name, own[::2], np.array(own[1::2], np.int64)


def _walk(prefix: str, members: Iterable[Member], wanted: Callable[[str], bool]) -> Iterator[tuple[str, Values]]:
    for name, values, rows in members:
        if wanted(path := prefix + name):
            for found in _opened(values, rows):
                yield path, found
                if found.type is dict:
                    yield from _walk(f"{path}.", _members(found.values, found.rows), wanted)


def _opened(values: list[Any], rows: Ints, *, listed: bool = False) -> Iterator[Values]:
    """The values by their type, and after lists their elements."""
    for own in _by_type(values, rows, listed=listed):
        yield own
        if own.type is list:
            yield from _opened(*_elements(own), listed=True)


def _by_type(values: list[Any], rows: Ints, *, listed: bool = False) -> Iterator[Values]:
    types = dict.fromkeys(map(type, values))  # in a fixed order, so that elements read twice get the same numbers
    for cls in (cls for cls in types if cls is not msgspec.UnsetType):
        if len(types) == 1:
            yield Values(cls, values, rows, listed)
        else:
            chosen = bytes(map(operator.is_, map(type, values), itertools.repeat(cls)))
            yield Values(cls, list(itertools.compress(values, chosen)), rows[np.frombuffer(chosen, np.bool_)], listed)


def _elements(lists: Values) -> tuple[list[Any], Ints]:
    return list(itertools.chain.from_iterable(lists.values)), lists.rows.repeat(list(map(len, lists.values)))
