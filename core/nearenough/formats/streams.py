"""A file as bytes or as lines of text, whatever its compression and encoding."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from nearenough.errors import FormatError, LimitError, flag

BYTE_ORDER_MARK = "\ufeff"  # files joined end to end keep theirs, at the start of a line
CHUNK = 1 << 20
MAX_RECORD = 1 << 24  # characters of one line, row or JSON value

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Western text has its accents one or two at a time, never these five bytes, and seldom these signs inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff](?:[\x80-\xff]{3}|(?<=[\x81\x8d\x8f\x90\x9d])|(?<=[A-Za-z][\x83\x86-\x89\xa4-\xa7\xb1\xb3\xb9])[a-z])"
)


@dataclass(frozen=True)
class File:
    path: Path
    gzipped: bool
    max_bytes: int | None

    def open(self) -> gzip.GzipFile | io.BufferedReader:
        return gzip.open(self.path) if self.gzipped else io.BufferedReader(io.FileIO(self.path), 1 << 16)

    def start(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def chunks(self) -> Iterator[bytes]:
        total = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK):
                total += len(chunk)
                self.allow(total)
                yield chunk

    def allow(self, size: int) -> None:
        """Refuses the file if it unpacks to `size` bytes, and that is too many."""
        if self.max_bytes is not None and size > self.max_bytes:
            raise LimitError(f"it unpacks to more than the limit of {self.max_bytes:,} bytes; split it into parts")


@dataclass(frozen=True)
class Text:
    """A file that is known to decode, from its first byte to its last."""

    file: File
    encoding: str
    note: str = ""  # a sentence for the description, where the encoding was inferred

    @classmethod
    def of(cls, file: File, encoding: str | None) -> "Text":
        start = file.start(4096)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        if encoding is None or (marked and encoding.startswith(marked[:6].rstrip("-"))):
            encoding = marked or _wide_encoding(start)
        if encoding is None and b"\0" in start and re.search(rb"[\x01-\x08\x0e-\x19]|\0\0\0", start):
            raise FormatError(
                f"it is not text, nor a binary format known by its suffix; name one with {flag('format')}"
            )
        line = _undecodable_line(file, encoding or "utf-8")
        if line is None:
            return cls(file, encoding or "utf-8")
        if encoding is None and _is_western(file):
            return cls(file, "cp1252", " The text is not UTF-8, and was read as Windows-1252.")
        raise FormatError(
            f"line {line} is not {(encoding or 'utf-8').removesuffix('-sig').upper()} text; "
            f"save the file as UTF-8, or name its encoding with {flag('encoding')}"
        )

    def open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(self.file.open(), self.encoding, newline="")

    def lines(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        """Each line after the first `skip`, with its number from 1 and its own line end."""
        with self.open() as stream:
            number = 1
            while line := read_line(stream, number):
                if number > skip:
                    yield number, line
                number += 1


def read_line(stream: TextIO, number: int, *, before: str = "") -> str:
    """The rest of a line. `before` is what was read since the start of line `number`."""
    line = stream.readline(MAX_RECORD)
    if len(line) == MAX_RECORD:
        number += before.count("\n")
        raise FormatError(f"line {number} is longer than {MAX_RECORD:,} characters; give a vector a line")
    return line


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators leave every other byte zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _undecodable_line(file: File, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    good = 0
    try:
        for chunk in file.chunks():
            decoder.decode(chunk)
            good += 1
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        before = sum(chunk.count(b"\n") for _, chunk in zip(range(good), file.chunks(), strict=False))
        return 1 + before + (error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0)
    return None


def _is_western(file: File) -> bool:
    """False for other alphabets, and for UTF-8 with some bad bytes: Windows-1252 would garble either unnoticed."""
    return all(
        chunk.isascii() or (chunk.decode(errors="ignore").isascii() and not _NOT_WESTERN.search(chunk))
        for chunk in file.chunks()
    )
