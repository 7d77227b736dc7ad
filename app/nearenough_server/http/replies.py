"""Writing JSON. An encoder holds the interpreter's lock, so long lists are written an item at a time."""

import json
from collections.abc import Iterable

import orjson
from starlette.responses import Response

from nearenough.answers import Answer


def encode(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:  # an integer beyond 64 bits, or a lone surrogate
        return json.dumps(value, separators=(",", ":")).encode()


def array(items: Iterable[object]) -> orjson.Fragment:
    """A list that is already encoded, to be placed in a larger document."""
    return orjson.Fragment(b"[%b]" % b",".join(encode(item) for item in items))


def encode_answer(answer: Answer) -> bytes:
    document = answer.to_dict()
    return encode(document | {"hits": array(document["hits"])} if len(answer) > 100 else document)


def reply(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(encode(value), status, headers, "application/json")
