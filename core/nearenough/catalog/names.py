"""What an index or an alias may be called, and changes of aliases.

A *plain* name needs no quoting in a URL or a shell. A *long* one is any that fits one segment of a URL's path.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nearenough.checks import shown
from nearenough.errors import InputError

_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_LONG = re.compile(r"(?!\.\.?$)[^/\\\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,255}")


class AliasChange(NamedTuple):
    alias: str
    target: str | None = None  # with neither this nor `rename`, the alias goes
    rename: str | None = None


def is_plain(name: str) -> bool:
    return _PLAIN.fullmatch(name) is not None


def checked_name(name: object, long_names: bool = False) -> str:
    if isinstance(name, str) and (_LONG if long_names else _PLAIN).fullmatch(name):
        return name
    rule = (
        'have 1 to 255 characters, no slash, backslash or control character, and not be "." or ".."'
        if long_names
        else "have 1 to 64 letters, digits, dots, dashes or underscores, and start with a letter or a digit"
    )
    raise InputError(f"a name must {rule}; got {shown(name)}")


def checked_alias_changes(changes: object) -> list[AliasChange]:
    if isinstance(changes, str | bytes | Mapping) or not isinstance(changes, Iterable):
        raise InputError(f'changes must be a list, such as [{{"alias": "live", "index": "a"}}]; got {shown(changes)}')
    return list(map(_checked_change, changes))


def _checked_change(change: object) -> AliasChange:
    if not isinstance(change, Mapping) or change.keys() not in ({"alias", "index"}, {"alias", "rename"}):
        raise InputError(f'a change must have "alias", and either "index" or "rename"; got {shown(change)}')
    alias = checked_name(change["alias"], long_names=True)
    if "rename" in change:
        return AliasChange(alias, rename=checked_name(change["rename"], long_names=True))
    return AliasChange(alias, None if change["index"] is None else checked_name(change["index"], long_names=True))
