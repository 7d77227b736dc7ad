"""Writing JSON. A long list is encoded an item at a time, and only as fast as the caller reads it."""

import itertools
import json
from collections.abc import Iterable, Iterator

import orjson
from starlette.responses import Response

from nearenough.answers import Answer

JSON = "application/json"
CHUNK_BYTES = 1 << 18
_WHOLE_CHUNKS = 4  # a reply of fewer is sent whole, with its length


class Lazy:
    """JSON that is made while it is written, for a place in a larger document. It can be written once."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self.pieces = pieces


class Stream(Response):
    """A response whose chunks are made one by one, in a worker thread."""

    def __init__(self, chunks: Iterator[bytes], status: int, headers: dict[str, str] | None, media_type: str) -> None:
        self.chunks = chunks
        self.status_code, self.media_type = status, media_type
        self.init_headers(headers)


def array(items: Iterable[object]) -> Lazy:
    """A list whose items are asked for one at a time."""
    return Lazy(_enclosed(b"[", map(_pieces, items), b"]"))


def encoded(document: str) -> Lazy:
    """JSON that exists already, and is written without a copy of the whole."""
    return Lazy(document[start : start + CHUNK_BYTES].encode() for start in range(0, len(document), CHUNK_BYTES))


def encode(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:
        return b"".join(_pieces(value))


def encode_answer(answer: Answer) -> bytes:
    document = answer.to_dict()
    return encode(document | {"hits": array(document["hits"])} if len(answer) > 100 else document)


def reply(value: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Encodes the beginning at once, so that most failures still get their own status."""
    chunks = _chunks(_pieces(value))
    first = list(itertools.islice(chunks, _WHOLE_CHUNKS))
    if len(first) < _WHOLE_CHUNKS:
        return Response(b"".join(first), status, headers, JSON)
    return Stream(itertools.chain(first, chunks), status, headers, JSON)


def _pieces(value: object) -> Iterable[bytes]:
    if isinstance(value, Lazy):
        return value.pieces
    try:
        return (orjson.dumps(value),)
    except orjson.JSONEncodeError:  # somewhere in it is a `Lazy`, an integer beyond 64 bits, or a lone surrogate
        if isinstance(value, dict):
            members = (itertools.chain((encode(str(name)), b":"), _pieces(value[name])) for name in value)
            return _enclosed(b"{", members, b"}")
        return array(value).pieces if isinstance(value, list | tuple) else (json.dumps(value).encode(),)


def _enclosed(opening: bytes, items: Iterable[Iterable[bytes]], closing: bytes) -> Iterator[bytes]:
    yield opening
    for number, item in enumerate(items):
        if number:
            yield b","
        yield from item
    yield closing


def _chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    pending = bytearray()
    for piece in pieces:
        pending += piece
        while len(pending) >= CHUNK_BYTES:
            yield bytes(pending[:CHUNK_BYTES])
            del pending[:CHUNK_BYTES]
    if pending:
        yield bytes(pending)
