"""What the port keeps in an index's settings. Our own API can write there too, so it is checked when it is read."""

from typing import Any, NotRequired, TypedDict

import msgspec

from nearenough import Index
from nearenough.errors import InputError
from nearenough.formats.qdrant import SETTINGS_KEY, named_vectors


class _IndexParams(TypedDict):
    type: str
    min_token_len: NotRequired[int | None]
    max_token_len: NotRequired[int | None]


class _PayloadIndex(TypedDict):
    data_type: str
    params: NotRequired[_IndexParams | None]


class _Params(TypedDict, total=False):
    vectors: dict[str, Any] | None
    sparse_vectors: dict[str, dict[str, Any]] | None


class _Config(TypedDict, total=False):
    params: _Params


class _Settings(TypedDict, total=False):
    config: _Config
    payload_schema: dict[str, _PayloadIndex]


def settings_of(index: Index) -> dict[str, Any]:
    """Empty for an index that was made through our own API."""
    settings: dict[str, Any] = index.settings().get(SETTINGS_KEY, {})
    try:
        params = msgspec.convert(settings, _Settings).get("config", {}).get("params", {})
        msgspec.convert(named_vectors(params), dict[str, dict[str, Any]])
    except msgspec.ValidationError as error:
        raise InputError(
            f'the key "{SETTINGS_KEY}" of the settings of this index is not as this port writes it ({error}): '
            "remove it through the other port"
        ) from None
    return settings
