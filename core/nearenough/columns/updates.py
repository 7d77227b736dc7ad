"""What `update_metadata` does to one point's metadata: it sets, unsets and increments values at paths."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nearenough.checks import refuse_strict, shown
from nearenough.columns.metadata import MAX_DEPTH, checked_metadata, read_metadata
from nearenough.errors import InputError, LimitError
from nearenough.types import Id, Metadata


class Update(NamedTuple):
    """No path in it lies inside another, so the order of its steps does not matter."""

    set: Metadata | list[Metadata]  # path -> value: one for all points, or one for each id
    unset: Sequence[str]
    increment: Mapping[str, int | float]

    @classmethod
    def checked(cls, set: Any, unset: Any, increment: Any, ids: int | None) -> "Update":
        """`ids` is how many were given; None with a filter."""
        if set is None and unset is None and increment is None:
            raise InputError("update_metadata needs something to do: give set, unset or increment")
        update = cls(_checked_set(set, ids), _checked_unset(unset), _checked_increment(increment))
        common = [*dict.fromkeys(update.unset), *update.increment]
        each = update.set if isinstance(update.set, list) else [update.set]
        for paths in {(), *map(tuple, each)}:
            refuse_strict("update_metadata", [*paths, *common])
            _refuse_overlaps([*paths, *common])
        return update

    def apply(self, document: Metadata, number: int, id: Id) -> None:
        """Changes, in place, the metadata of the point `id`, which was the `number`-th to be named."""
        for path, value in (self.set[number] if isinstance(self.set, list) else self.set).items():
            parent, key = _made(document, path, id)
            parent[key] = value
        for path in self.unset:
            parent, key = _deepest(document, path)
            parent.pop(key, None)
        for path, step in self.increment.items():
            parent, key = _made(document, path, id)
            parent[key] = _sum(parent.get(key), step, path, id)


def _checked_set(values: Any, ids: int | None) -> Metadata | list[Metadata]:
    if values is None or isinstance(values, Mapping):
        return _checked_values([values], 1)[0]
    if ids is None or isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"set must be an object of paths and values, or with ids a list of such; got {shown(values)}")
    return _checked_values(list(values), ids)


def _checked_values(each: list[Any], count: int) -> list[Metadata]:
    """Metadata leaves out a key whose value is NaN. Here that would keep the old value, so it becomes null."""
    checked = read_metadata(checked_metadata(each, count), np.arange(count))
    return [dict.fromkeys(given or ()) | values for given, values in zip(each, checked, strict=True)]


def _checked_unset(paths: Any) -> list[str]:
    if paths is None:
        return []
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes | Mapping):
        listed = list(paths)
        if all(isinstance(path, str) for path in listed):
            return listed
    raise InputError(f'unset must be a list of paths, such as ["offer"]; got {shown(paths)}')


def _checked_increment(steps: Any) -> dict[str, int | float]:
    if steps is None:
        return {}
    if not isinstance(steps, Mapping):
        raise InputError(
            f'increment must be an object of paths and numbers, such as {{"views": 1}}; got {shown(steps)}'
        )
    checked: dict[str, int | float] = {}
    for path, step in steps.items():
        if isinstance(step, numbers.Real) and not isinstance(step, bool):
            step = int(step) if isinstance(step, numbers.Integral) else float(step)
        if not isinstance(path, str) or not _is_number(step):
            raise InputError(f"increment takes paths and finite numbers of 64 bits; got {shown(path)}: {shown(step)}")
        checked[path] = step
    return checked


def _refuse_overlaps(paths: list[str]) -> None:
    known = set[str]()
    for path in sorted(paths, key=len):
        if path.count(".") >= MAX_DEPTH:
            raise LimitError(f"the path {shown(path)} is more than {MAX_DEPTH} levels deep; flatten it")
        names = path.split(".")
        for outer in (".".join(names[:depth]) for depth in range(1, len(names) + 1)):
            if outer in known:
                raise InputError(f"the paths {shown(outer)} and {shown(path)} overlap: change each value once")
        known.add(path)


def _deepest(document: Metadata, path: str) -> tuple[Metadata, str]:
    """The innermost object on a path, and the rest of the path. As in filters, a dot may belong to a name."""
    dot = -1
    while path not in document and (dot := path.find(".", dot + 1)) >= 0:
        if isinstance(inner := document.get(path[:dot]), dict):
            document, path, dot = inner, path[dot + 1 :], -1
    return document, path


def _made(document: Metadata, path: str, id: Id) -> tuple[Metadata, str]:
    """The object that holds a path's value, and its key there. Objects that are missing or null on the way are made."""
    parent, rest = _deepest(document, path)
    *names, key = [rest] if rest in parent else rest.split(".")
    for name in names:
        if parent.get(name) is not None:
            raise InputError(
                f"the path {shown(path)} leads through {shown(parent[name])} in the point {shown(id)}, "
                "which is no object: set that value as a whole"
            )
        parent[name] = parent = {}
    return parent, key


def _sum(value: Any, step: int | float, path: str, id: Id) -> Any:
    """A value that is missing or null counts as 0."""
    if value is None:
        return step
    if not _is_number(value):
        raise InputError(f"{shown(path)} is {shown(value)} in the point {shown(id)}: only a number can be incremented")
    if not _is_number(value + step):
        raise InputError(f"{shown(path)} is {value} in the point {shown(id)}, and adding {step} would overflow")
    return value + step


def _is_number(value: Any) -> bool:
    """One that metadata can hold."""
    return (type(value) is int and -(2**63) <= value < 2**64) or (type(value) is float and math.isfinite(value))
