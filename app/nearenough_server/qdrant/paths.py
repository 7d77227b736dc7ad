"""Qdrant's paths into a payload, such as `a.b`, `a[].b`, `a[1]` and `"a.b"`, and what it does at the end of one."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from types import EllipsisType
from typing import Any, TypeAlias

from nearenough.checks import shown
from nearenough.columns.metadata import MAX_DEPTH
from nearenough.types import Metadata
from nearenough_server.qdrant.errors import malformed

Step: TypeAlias = str | int | EllipsisType  # a member of an object, an element of a list, or `...` for every element
Path: TypeAlias = tuple[Step, ...]
Tree: TypeAlias = dict[Step, "Tree | None"]  # of paths, with None where one ends

_STEP = re.compile(r'\.(?:([\w-]+)|"([^"\\]*)")|\[([0-9]{0,18})\]')


def parse(key: object) -> Path:
    text, steps, end = f".{key}" if isinstance(key, str) else "?", list[Step](), 0
    while end < len(text):
        if not (found := _STEP.match(text, end)) or len(steps) == MAX_DEPTH:
            raise malformed("Invalid json path", f"{shown(key)}. Put a name with other signs in double quotes")
        bare, quoted, number = found.groups()
        steps.append(bare or quoted if number is None else int(number) if number else ...)
        end = found.end()
    return tuple(steps)


def ours(key: object) -> str:
    """The strict path that means the same in the library."""
    return spelled(parse(key))


def spelled(path: Path) -> str:
    return "$" + "".join("[*]" if step is ... else f"[{json.dumps(step)}]" for step in path)


def merge(payload: Metadata, path: Path, values: Callable[[], Metadata]) -> None:
    """Sets members of each object at `path`, and removes those that are null. What is in the way is replaced."""
    _merged(payload, path, values)


def remove(payload: Metadata, path: Path) -> None:
    """An element is never removed by its number, since a repeat of the request would remove another."""
    for parent in _reached(payload, path[:-1]):
        if isinstance(parent, dict) and isinstance(path[-1], str):
            parent.pop(path[-1], None)
        elif isinstance(parent, list) and path[-1] is ...:
            parent.clear()


def tree_of(paths: Iterable[Path]) -> Tree:
    """A payload is held against it in a time that does not grow with the number of paths."""
    root: Tree = {}
    for *way, last in sorted(paths, key=len, reverse=True):  # a path takes the place of those that go beyond it
        node: Any = root
        for step in way:
            node = node.setdefault(step, {})
        node[last] = None
    return root


def only(value: Any, tree: Tree | None) -> Any:
    """The parts of a payload that lie on one of the paths, or beyond its end."""
    if tree is None or not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        return [only(item, tree[...]) for item in value] if ... in tree else []
    return {name: only(member, tree[name]) for name, member in value.items() if name in tree}


def without(value: Any, tree: Tree) -> Any:
    if not tree or not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        return [] if (rest := tree.get(..., {})) is None else [without(item, rest) for item in value]
    return {name: without(member, rest) for name, member in value.items() if (rest := tree.get(name, {})) is not None}


def _merged(value: Any, path: Path, values: Callable[[], Metadata]) -> Any:
    if path and not isinstance(path[0], str):
        items = enumerate(value) if isinstance(value, list) else ()
        return [_merged(item, path[1:], values) if path[0] in (..., at) else item for at, item in items]
    members = value if isinstance(value, dict) else {}
    if path:
        members[path[0]] = _merged(members.get(path[0]), path[1:], values)
        return members
    for name, member in values().items():
        if member is None:
            members.pop(name, None)
        else:
            members[name] = member
    return members


def _reached(value: Any, path: Path) -> Iterator[Any]:
    if not path:
        yield value
    elif isinstance(value, dict) and path[0] in value:
        yield from _reached(value[path[0]], path[1:])
    elif isinstance(value, list):
        for at, item in enumerate(value):
            if path[0] in (..., at):
                yield from _reached(item, path[1:])
