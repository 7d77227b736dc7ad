"""The option `select`: which parts of the metadata a read gives back.

Paths are the plain ones of filters: names joined by dots, where a dot may also belong to a name, and lists are opened
at every step. A path after a minus sign is left out.
"""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from nearenough.checks import refuse_strict, shown
from nearenough.columns.metadata import read_metadata
from nearenough.columns.strings import StringRows
from nearenough.errors import InputError
from nearenough.search import metering
from nearenough.types import Ints, Metadata


def checked_paths(name: str, paths: object) -> tuple[str, ...]:
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes | Mapping):
        listed = tuple(paths)
        if all(isinstance(path, str) and path not in ("", "-") for path in listed):
            refuse_strict(name, (path.removeprefix("-") for path in listed))
            return listed
    raise InputError(f'{name} must be a list of paths, such as ["title"] or ["-body"]; got {shown(paths)}')


class Select:
    """None selects everything, and no paths nothing."""

    def __init__(self, paths: Sequence[str] | None) -> None:
        self._nothing = paths is not None and not paths
        self._kept = sorted(path for path in paths or () if not path.startswith("-"))
        self._dropped = sorted(path[1:] for path in paths or () if path.startswith("-"))

    def read(self, documents: StringRows, rows: Ints) -> list[Metadata]:
        if self._nothing:
            return [{} for _ in range(len(rows))]
        metering.charge(documents, rows)
        read = read_metadata(documents, rows)
        if self._kept:
            read = [_only(document, "", self._kept) for document in read]
        if self._dropped:
            read = [_without(document, "", self._dropped) for document in read]
        return read


WHOLE = Select(None)


def selected(paths: Sequence[str] | None) -> Select:
    return WHOLE if paths is None else Select(checked_paths("select", paths))


def _only(value: Any, prefix: str, paths: list[str]) -> Any:
    """What lies on none of the paths goes, and so does what is left empty by that."""
    if isinstance(value, list):
        return [part for item in value if (part := _only(item, prefix, paths))]
    kept = {}
    for name, member in value.items() if isinstance(value, dict) else ():
        path = prefix + name
        if _first_from(paths, path) == path:
            kept[name] = member
        elif _leads_on(paths, path) and (part := _only(member, f"{path}.", paths)):
            kept[name] = part
    return kept


def _without(value: Any, prefix: str, paths: list[str]) -> Any:
    if isinstance(value, list):
        return [_without(item, prefix, paths) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        name: _without(member, f"{path}.", paths) if _leads_on(paths, path) else member
        for name, member in value.items()
        if _first_from(paths, path := prefix + name) != path
    }


def _leads_on(paths: list[str], path: str) -> bool:
    return (_first_from(paths, f"{path}.") or "").startswith(f"{path}.")


def _first_from(paths: list[str], start: str) -> str | None:
    at = bisect.bisect_left(paths, start)
    return paths[at] if at < len(paths) else None
