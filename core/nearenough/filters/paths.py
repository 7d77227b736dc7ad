"""The two spellings of a place in the metadata.

A *plain* path is names joined by dots. A dot may also belong to a name, and lists are opened at every step.
A *strict* path is written as in JSONPath (RFC 9535): $.a.b, $.a[*].b, $.a[1], $["a.b"]. It opens a list only where it
says so, and by one level at its end.
"""

import json
import re
from collections.abc import Iterator
from types import EllipsisType
from typing import Any, TypeAlias

from nearenough.cancellation import checkpoint
from nearenough.checks import is_strict, shown
from nearenough.errors import InputError
from nearenough.types import Metadata

Step: TypeAlias = str | int | EllipsisType  # a name, an element's number, or EVERY

EVERY = ...

_NAME = r"[^.\[\]*\"'\s]+"
_STEP = re.compile(rf'\.({_NAME})|\[(\*|0|[1-9][0-9]{{0,17}}|"(?:[^"\\]|\\.)*+")\]')


def checked_path(name: str, path: object) -> str:
    """A strict path comes back in the one spelling that `strict_path` gives it."""
    if not isinstance(path, str) or (path.startswith("$") and not is_strict(path)):
        raise InputError(f'{name} must be a path in the metadata, such as "year" or "$.tags[0]"; got {shown(path)}')
    return strict_path(steps_of(path)) if is_strict(path) else str.__str__(path)


def steps_of(path: str) -> tuple[Step, ...]:
    """Of a strict path."""
    steps: list[Step] = []
    at = 1
    while match := _STEP.match(path, at):
        checkpoint()
        try:
            steps.append(match[1] or (EVERY if match[2] == "*" else json.loads(match[2])))
        except ValueError:
            break
        at = match.end()
    if at < len(path) or not steps or not isinstance(steps[0], str):
        raise InputError(
            f'a strict path is $ and its steps, a name first: .name, ["any name"], [*] or [0]; got {shown(path)}'
        )
    return tuple(steps)


def strict_path(steps: tuple[Step, ...]) -> str:
    return "$" + "".join(map(_spelled, steps))


def plain_path(path: str) -> str:
    """The plain path that reaches all that `path` does."""
    return ".".join(step for step in steps_of(path) if isinstance(step, str)) if is_strict(path) else path


def values_in(document: Metadata, path: str) -> list[Any]:
    """The values of one document at a path, with the elements of lists in place of the lists."""
    if not is_strict(path):
        return list(_reached(document, path))
    values: list[Any] = [document]
    for step in steps_of(path):
        values = [inner for value in values for inner in _stepped(value, step)]
    opened = (item for value in values for item in (value if isinstance(value, list) else [value]))
    return [item for item in opened if not isinstance(item, list)]


def _spelled(step: Step) -> str:
    if isinstance(step, str) and re.fullmatch(_NAME, step):
        return f".{step}"
    return "[*]" if step is EVERY else f"[{json.dumps(step, ensure_ascii=False)}]"


def _stepped(value: Any, step: Step) -> list[Any]:
    if isinstance(step, str):
        return [value[step]] if isinstance(value, dict) and step in value else []
    if not isinstance(value, list):
        return []
    return value[step : step + 1] if isinstance(step, int) else value


def _reached(value: Any, rest: str | None) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _reached(item, rest)
    elif rest is None:
        yield value
    elif isinstance(value, dict):
        for name, member in value.items():
            if rest == name or rest.startswith(f"{name}."):
                yield from _reached(member, None if rest == name else rest[len(name) + 1 :])
