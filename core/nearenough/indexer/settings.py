"""An index's settings: a JSON object of its user's, which each manifest holds and no search reads.

It is kept as its text, so that nobody can change it in place. The empty object has no text.
"""

from collections.abc import Mapping
from typing import Any

import orjson

from nearenough.checks import shown
from nearenough.columns.metadata import encoded_metadata
from nearenough.errors import InputError, LimitError
from nearenough.storage.commits import Content, decoding

MAX_BYTES = 1 << 18


def decoded(settings: bytes) -> dict[str, Any]:
    return dict(orjson.loads(settings or b"{}"))


def checked(settings: object) -> bytes:
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(f'settings must be an object, such as {{"model": "minilm"}}; got {shown(settings)}')
    try:
        text = encoded_metadata(settings, 0)
    except InputError as error:
        raise type(error)(str(error).replace("metadata: row 0", "settings", 1)) from None
    if len(text) > MAX_BYTES:
        raise LimitError(f"settings may take {MAX_BYTES} bytes as JSON; got {len(text)}: store less with the index")
    return text


def updated(settings: bytes, changes: bytes) -> bytes:
    """Each key of `changes` gets its value, or goes if that is null."""
    new = decoded(changes)
    return checked({key: value for key, value in (decoded(settings) | new).items() if new.get(key, True) is not None})


def added_to(manifest: Content, settings: bytes) -> Content:
    """Format 1 has no settings: its writer would drop them."""
    return Content(manifest.header | {"settings": decoded(settings)}, manifest.arrays, 2) if settings else manifest


def held_by(manifest: Content, file: str) -> bytes:
    with decoding(file):
        return checked(manifest.header.get("settings"))
