"""Reading a JSON body without stalling the server.

A JSON parser holds the interpreter's lock until it is done, and makes an object of 32 bytes for each number. So a large
body is first outlined, which finds where its values and rows end but converts nothing. Its long lists are then parsed a
piece at a time, after their rows have been counted.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from nearenough.checks import shown
from nearenough.errors import InputError, LimitError
from nearenough_server.http.problems import Refusal
from nearenough_server.settings import Limits

PIECE_BYTES = 1 << 17  # about a millisecond of parsing
_MAX_VALUE_BYTES = 1 << 23  # of what must be parsed in one go: a row, or a field that is not a list of rows
_MAX_FIELDS = 64
_ROW_FIELDS = ("vectors", "ids", "metadata")

_SPACE = re.compile(rb"[ \t\r\n]*")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_SCALAR = re.compile(rb"[\w.+-]+")
_SURROGATE = re.compile(rb"\\u[dD]")
_STRUCTURE = re.compile(rb'["\[\]{}]')


@dataclass(frozen=True, slots=True)
class LongList:
    """A list in a body, not parsed yet. Iterating gives its rows, a list of them at a time."""

    body: bytearray
    spans: list[tuple[int, int]]
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __iter__(self) -> Iterator[list[Any]]:
        for start, end in self.spans:
            yield _parse(b"[" + self.body[start:end] + b"]", f", counted from byte {start - 1}")


def load(body: bytearray, limits: Limits) -> dict[str, Any]:
    """The fields of a JSON object. In a large body, `vectors` stays a `LongList`."""
    fields = _parse(bytes(body.strip()) or b"{}") if len(body) <= PIECE_BYTES else _Outline(body, limits).fields()
    if not isinstance(fields, dict):
        raise InputError(f'the body must be a JSON object, such as {{"vector": [...]}}; got {shown(fields)}')
    return fields


def _parse(text: bytes, origin: str = "") -> Any:
    """NaN, Infinity and lone surrogates pass, for the library to refuse by their row."""
    try:
        return from_json(text)
    except ValueError:
        pass
    try:
        from_json(_SURROGATE.sub(rb"\\u0", text))  # the standard parser below has no bound on nesting
    except ValueError as error:
        raise _not_json(f"{error}{origin}") from None
    return json.loads(text)


def _not_json(cause: str) -> Refusal:
    return Refusal(400, InputError(f"the body is not valid JSON: {cause}"))


class _Outline:
    """A cursor that checks the punctuation between values. What is inside them is left to the parser."""

    def __init__(self, body: bytearray, limits: Limits) -> None:
        self._body = body
        self._limits = limits
        self._at = 0

    def fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for number in self._items(b"{", b"}"):
            if number == _MAX_FIELDS:
                raise InputError(f"the body has over {_MAX_FIELDS} fields, which no route takes: see /docs")
            if self._peek() != b'"':
                raise self._expected("a field's name")
            name = self._value("a field's name")
            self._take(b":")
            if name in _ROW_FIELDS and self._peek() == b"[":
                rows = self._long_list(name)
                fields[name] = rows if name == "vectors" else [row for piece in rows for row in piece]
            else:
                fields[name] = self._value(shown(name))
        if self._peek():
            raise self._expected("the end")
        return fields

    def _long_list(self, name: str) -> LongList:
        spans: list[tuple[int, int]] = []
        row = -1
        for row in self._items(b"[", b"]"):
            if row == self._limits.max_batch:
                self._limits.enforce("max_batch", row + 1, f"the rows of {name}", "Send them in several requests")
            start = self._skip(f"a row of {name}")
            if spans and self._at - spans[-1][0] <= PIECE_BYTES:
                start = spans.pop()[0]
            spans.append((start, self._at))
        return LongList(self._body, spans, row + 1)

    def _items(self, opening: bytes, closing: bytes) -> Iterator[int]:
        """Stops before each item of a list or object; the caller moves the cursor past it."""
        self._take(opening)
        number = 0
        while self._peek() != closing:
            if number:
                self._take(b",")
            yield number
            number += 1
        self._at += 1

    def _value(self, what: str) -> Any:
        start = self._skip(what)
        return _parse(bytes(self._body[start : self._at]), f", counted from byte {start}")

    def _skip(self, what: str) -> int:
        """Moves past one value, and gives where it began."""
        first, start = self._peek(), self._at
        stop = start + _MAX_VALUE_BYTES
        if first == b'"':
            end = self._string_end(start, stop)
        elif first in (b"[", b"{"):
            end = self._container_end(start, stop)
        elif scalar := _SCALAR.match(self._body, start, stop):
            end = scalar.end()
        else:
            raise self._expected("a value")
        if end is None and stop < len(self._body):
            raise LimitError(f"{what} must be at most {_MAX_VALUE_BYTES} bytes; the one at byte {start} is longer")
        if end is None:
            raise _not_json(f"the value at byte {start} does not end")
        self._at = end
        return start

    def _string_end(self, start: int, stop: int) -> int | None:
        quote = self._body.find(b'"', start + 1, stop)
        if quote > 0 and self._body[quote - 1] != ord("\\"):
            return quote + 1
        escaped = _STRING.match(self._body, start, stop)
        return escaped.end() if escaped else None

    def _container_end(self, start: int, stop: int) -> int | None:
        body = self._body
        close = body.find(b"]", start, stop) if body[start] == ord("[") else -1
        if close > 0 and all(body.find(mark, start + 1, close) < 0 for mark in b'"[{'):
            return close + 1  # a list of numbers, crossed at the speed of memchr
        depth = 0
        at: int | None = start
        while at is not None and (found := _STRUCTURE.search(body, at, stop)):
            if found[0] == b'"':
                at = self._string_end(found.start(), stop)
                continue
            at = found.end()
            depth += 1 if found[0] in b"[{" else -1
            if depth == 0:
                return at
        return None

    def _peek(self) -> bytes:
        """Moves past white space, and gives the next byte, or nothing at the end."""
        if space := _SPACE.match(self._body, self._at):
            self._at = space.end()
        return bytes(self._body[self._at : self._at + 1])

    def _take(self, mark: bytes) -> None:
        if self._peek() != mark:
            raise self._expected(f"'{mark.decode()}'")
        self._at += 1

    def _expected(self, what: str) -> Refusal:
        return _not_json(f"expected {what} at byte {self._at}")
