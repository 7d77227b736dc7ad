"""A JSON document that may be larger than memory, read one value at a time by the standard parser."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TextIO

import orjson

from nearenough.checks import shown
from nearenough.errors import FormatError
from nearenough.formats.streams import MAX_RECORD

LONG_INTEGER = re.compile("[0-9]{19}")  # which orjson may round
_CHUNK = 1 << 18
_NOT_SPACE = re.compile(r"[^ \t\r\n\ufeff]")
_LONG_VECTOR = re.compile(r"\[-?[0-9]\.[-+.,0-9eE ]{100,}+\]")
_NESTED = re.compile(r"\{|\[\s*[\[{]")
_LONGEST_TOKEN = 32  # a number or an escape that the buffer's end cuts may parse as something else


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has the same key twice")
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def loads(text: str) -> Any:
    """One value, read as `Scanner` reads it. orjson is faster on long vectors, but rounds long integers and takes a
    repeated key, so it gets only text whose other parts have neither."""
    rest = _LONG_VECTOR.sub("[]", text)
    if len(rest) < len(text) and not LONG_INTEGER.search(rest):
        with suppress(ValueError):
            _DECODER.decode(rest)
            return orjson.loads(text)
    return _DECODER.decode(text)


class Scanner:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._buffer = ""
        self._at = 0
        self._line, self._counted = 1, 0  # the line of the buffer's position `_counted`

    def line(self) -> int:
        """The line on which the next value starts."""
        self.peek()
        return self._count_lines()

    def peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while not (found := _NOT_SPACE.search(self._buffer, self._at)):
            self._at = len(self._buffer)
            if not self._fill():
                return ""
        self._at = found.start()
        return found[0]

    def at_nested(self) -> bool:
        """Whether the next value is an object, or an array of objects or arrays."""
        if self.peek() == "[" and len(self._buffer) - self._at < 1024:
            self._fill()
        return bool(_NESTED.match(self._buffer, self._at))

    def value(self) -> tuple[Any, int]:
        """The next value, and the characters that it took."""
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._buffer) - _LONGEST_TOKEN or error.msg.startswith("Unterminated")
                if cut and self._fill():
                    continue
                self._at = error.pos
                raise self._refusal(error.msg.removesuffix(" at").lower()) from None
            except (ValueError, RecursionError) as error:
                raise self._refusal(str(error).partition(";")[0]) from None
            if end <= len(self._buffer) - _LONGEST_TOKEN or not self._fill():
                size, self._at = end - self._at, end
                return value, size

    def children(self) -> Iterator[str | None]:
        """Steps through an array or an object. At each step, which gives an object's key, the caller reads a value."""
        closing = "]" if self._take("[{") == "[" else "}"
        while self.peek() != closing:
            key = None
            if closing == "}":
                if self.peek() != '"':
                    raise self._refusal("expecting a key in double quotes")
                key = self.value()[0]
                self._take(":")
            yield key
            if self._take("," + closing) == closing:
                return
        self._take(closing)

    def expect_end(self) -> None:
        if self.peek():
            raise self._refusal("more follows the end of the document")

    def _take(self, allowed: str) -> str:
        character = self.peek()
        if not character or character not in allowed:
            came = shown(character) if character else "the end of the file"
            raise self._refusal(f"expecting {' or '.join(map(repr, allowed))}, got {came}")
        self._at += 1
        return character

    def _count_lines(self) -> int:
        self._line += self._buffer.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def _fill(self) -> bool:
        pending = len(self._buffer) - self._at
        if pending > MAX_RECORD:
            raise self._refusal(f"one value is longer than {MAX_RECORD:,} characters")
        more = self._stream.read(max(_CHUNK, pending))
        if more:
            self._count_lines()
            self._buffer, self._at, self._counted = self._buffer[self._at :] + more, 0, 0
        return bool(more)

    def _refusal(self, cause: str) -> FormatError:
        return FormatError(f"line {self._count_lines()} is not valid JSON: {cause}. Correct it, or save the file again")
