"""What an Arrow file or stream unpacks to, which pyarrow tells only by unpacking it.

The few FlatBuffers fields read here are those of Arrow's File.fbs and Message.fbs.
"""

import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

_FOOTER_DICTIONARIES, _FOOTER_BATCHES = 2, 3
_MESSAGE_HEADER, _DICTIONARY_BATCH = 2, 1
_BATCH_BUFFERS, _BATCH_COMPRESSION = 2, 3


def unpacked_bytes(data: Any) -> int:
    """Of a pyarrow buffer. Raises struct.error where an offset leaves it."""
    total = 0
    for message in _file_messages(data) if data[:6] == b"ARROW1" else pa.ipc.MessageReader.open_stream(data):
        if message.type in ("dictionary", "record batch"):
            header = message.metadata
            batch = _follow(header, _field(header, _follow(header, 0), _MESSAGE_HEADER))
            if message.type == "dictionary":
                batch = _follow(header, _field(header, batch, _DICTIONARY_BATCH))
            compressed = _field(header, batch, _BATCH_COMPRESSION) is not None
            for offset, length in _structs(header, _field(header, batch, _BATCH_BUFFERS), "<QQ"):
                # A compressed buffer starts with its unpacked length, or with -1 if it was left as it is.
                total += max(length, _integer(message.body, offset, "q") if compressed and length else 0)
    return total


def _file_messages(data: Any) -> Iterator[Any]:
    footer = _follow(data, len(data) - 10 - _integer(data, len(data) - 10, "I"))
    for slot in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        for offset, _, _ in _structs(data, _field(data, footer, slot), "<QI4xQ"):
            yield pa.ipc.read_message(data[offset:])


def _integer(data: Any, at: int | None, code: str) -> int:
    if at is None or data is None or not 0 <= at < len(data):
        raise struct.error("a field is absent, or its offset leaves the file")
    return int(struct.unpack_from("<" + code, data, at)[0])


def _follow(data: Any, at: int | None) -> int:
    return _integer(data, at, "I") + (at or 0)


def _field(data: Any, table: int, slot: int) -> int | None:
    layout = table - _integer(data, table, "i")
    entry = 4 + 2 * slot
    offset = _integer(data, layout + entry, "H") if entry < _integer(data, layout, "H") else 0
    return table + offset if offset else None


def _structs(data: Any, at: int | None, code: str) -> Iterator[tuple[int, ...]]:
    if at is not None:
        start = _follow(data, at)
        yield from struct.iter_unpack(code, data[start + 4 :][: _integer(data, start, "I") * struct.calcsize(code)])
