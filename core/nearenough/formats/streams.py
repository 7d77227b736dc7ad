"""A file as bytes or as lines of text, whatever its compression and encoding."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import chardet

from nearenough.errors import FormatError, LimitError

BYTE_ORDER_MARK = "\ufeff"  # files joined end to end keep theirs, at the start of a line
CHUNK = 1 << 20
MAX_RECORD = 1 << 24  # characters of one line, row or JSON value

# Among more code pages than one, a few accented letters are too little evidence: "año" passes for Cyrillic.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252")
# The first lines, if they start with a mark or a zero byte; else from a byte that is not ASCII to its line's end.
_EVIDENCE = re.compile(rb"(?s)\A(?=.?\0|\xff\xfe|\xfe\xff)(?:.{9,4096}\n\0*|.{1,4096})|[\x80-\xff][^\n\0]{0,4096}\n?")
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
                chunk += stream.readline(CHUNK)  # so that a chunk seldom ends inside a character
                total += len(chunk)
                self.allow(total)
                yield chunk

    def allow(self, size: int) -> None:
        """Refuses the file if it unpacks to `size` bytes, and that is too many."""
        if self.max_bytes is not None and size > self.max_bytes:
            raise LimitError(f"it unpacks to more than the limit of {self.max_bytes:,} bytes; split it into parts")


@dataclass(frozen=True)
class Text:
    file: File
    encoding: str
    bad_line: int | None  # the first that does not decode; such bytes come as escapes, like \xe9

    @classmethod
    def of(cls, file: File, encoding: str | None) -> "Text":
        if encoding is None:
            found = (_EVIDENCE.search(chunk) for chunk in file.chunks() if b"\0" in chunk[:2] or not chunk.isascii())
            evidence = next((match[0] for match in found if match), b"")  # it may follow gigabytes of digits
            detected = chardet.detect(evidence, include_encodings=_ENCODINGS, compat_names=False)
            encoding = detected["encoding"] or "utf-8"
            if encoding == "cp1252" and any(map(_would_be_garbled, file.chunks())):
                encoding = "utf-8"  # which fails at the first such line
        return cls(file, encoding, _undecodable_line(file, encoding))

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with io.TextIOWrapper(self.file.open(), self.encoding, "backslashreplace", newline="") as stream:
            if stream.read(1) != BYTE_ORDER_MARK:
                stream.seek(0)
            yield stream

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


def _would_be_garbled(chunk: bytes) -> bool:
    """By Windows-1252, as another alphabet would be, or UTF-8 with some bad bytes."""
    return not chunk.isascii() and (not chunk.decode(errors="ignore").isascii() or bool(_NOT_WESTERN.search(chunk)))


def _undecodable_line(file: File, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in file.chunks():
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return line + (error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0)
    return None
