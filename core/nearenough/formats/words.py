"""Word vectors: word2vec, GloVe and fastText text, and word2vec's binary form.

Text: a first line "ROWS DIMENSION" that GloVe leaves out, then a word and its numbers a line. A word may hold spaces.
Binary: the same first line, then for each word its UTF-8 bytes, a space, the float32 values, and perhaps a line feed.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import TypeAlias

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats import numerals
from nearenough.formats.columns import counts_rows, is_usual
from nearenough.formats.options import Options
from nearenough.formats.source import Block, Source, batches, block_rows, checked_dimension, counted
from nearenough.formats.streams import BYTE_ORDER_MARK, File, Text

Line: TypeAlias = tuple[int, str]

_ANNOUNCEMENT = re.compile(r"[ \t]*([0-9]{1,18})[ \t]+([0-9]{1,18})\s*")
_TOKEN = re.compile(r"[^ \t]+")  # other spaces, such as U+00A0, are words in these vocabularies
_COLUMN_NAME = re.compile(r'"?([A-Za-z]|[A-Za-z_]+[0-9]+)"?')
_PADDING = " \t\r\n\x1a" + BYTE_ORDER_MARK
_SAMPLE_LINES = 24
_MAX_WORD = 4096


def looks_like_words(text: Text, options: Options) -> bool:
    """Whether text of no known suffix is words with their numbers, rather than a table."""
    if options.coordinates is not None:
        return True
    for_a_table = options.delimiter or options.header is not None or options.id_column or options.vector_column
    if for_a_table or not (sample := _sample(text, options)):
        return False
    rows = [_TOKEN.findall(line) for _, line in sample]
    if (announced := _ANNOUNCEMENT.fullmatch(sample[0][1])) and len(rows) > 1:
        if all(len(row) == int(announced[2]) + 1 > 2 for row in rows[1:]):
            return True  # even where the words are numbers, as the nodes of a graph are
        rows = rows[1:]
    counts = [_numbers_at_end(row) for row in rows]
    words = [" ".join(row[: len(row) - count]) for row, count in zip(rows, counts, strict=True) if count]
    bare = [word for word in words if word and not re.search(r".[,;|]|[,;|].|^[\[(\"].", word)]
    above = rows[: counts.index(max(counts))]
    if 2 * len(words) < len(rows) or 2 * len(bare) <= len(words) or any(map(_is_header, above)):
        return False
    return not any(re.search(r"\t[^\t]*[^\W\deE][^\t]*\t", line[:_MAX_WORD]) for _, line in sample[-2:])


def read_words(text: Text, options: Options) -> Source:
    _refuse_columns(options)
    sample = _sample(text, options)
    titles = len(list(takewhile(lambda line: _is_title(line[1]), sample)))
    if titles == len(sample):
        raise FormatError("it holds no line that is a word followed by numbers")
    announced = None if options.header is False else _ANNOUNCEMENT.fullmatch(sample[titles][1])
    body = sample[titles + bool(announced) :]
    if announced:
        rows, dimension = int(announced[1]), checked_dimension(int(announced[2]))
        if not text.file.gzipped and rows * (2 * dimension + 1) > text.file.path.stat().st_size:
            raise _miscount(rows, sum(1 for _ in _lines(text, sample[titles][0])))
    else:
        rows, dimension = None, checked_dimension(options.coordinates or _usual_count(body))
    if not body:
        raise _miscount(rows or 0, 0) if rows else FormatError("it holds no vectors")
    decimal = options.decimal or numerals.decimal_mark(
        (number, token) for number, line in body for token in _TOKEN.findall(line)[1:][-min(dimension, 64) :]
    )
    _block(body[:1], dimension, decimal, options)

    def blocks() -> Iterator[Block]:
        found = 0
        for batch in batches(_lines(text, body[0][0] - 1), lambda line: len(line[1])):
            found += len(batch)
            yield _block(batch, dimension, decimal, options)
        if rows is not None and found != rows:
            raise _miscount(rows, found)

    below = f", below {counted(titles, 'line')} of title" * bool(titles)
    description = f"Word vectors as text{below}: each line is an id and {counted(dimension, 'number')}."
    source = Source(format="words", description=description, dimension=dimension, rows=rows, blocks=blocks)
    if text.bad_line:
        source.warnings.append(_escaped(f"line {text.bad_line}", text.encoding))
    return source


def is_binary_words(file: File) -> bool:
    """Whether a first line as word2vec's is followed by bytes that are not text."""
    first, _, rest = file.start(1 << 12).partition(b"\n")
    if not (announced := _ANNOUNCEMENT.fullmatch(first.decode("latin-1"))):
        return False
    values = rest.partition(b" ")[2][: 4 * int(announced[2])].partition(b"\n")[0]
    return bool(re.search(rb"[\x00-\x08\x0e-\x1f]", rest)) or not re.match(rb"[ -~\t\r]*$|.*\d\s*$", values)


def read_binary_words(file: File, options: Options) -> Source:
    _refuse_columns(options)
    first = file.start(64).partition(b"\n")[0]
    if not (announced := _ANNOUNCEMENT.fullmatch(first.decode("latin-1"))):
        raise FormatError(
            f"word2vec's binary form starts with a line such as '3000 300', and this does not; "
            f"name the format with {flag('format')}"
        )
    rows, dimension = int(announced[1]), checked_dimension(int(announced[2]))
    least = len(first) + 1 + rows * (4 * dimension + 2)
    if not file.gzipped and least > (size := file.path.stat().st_size):
        raise FormatError(
            f"{rows} rows of {dimension} numbers are announced, {least:,} bytes at least, but the file has {size:,}; "
            "it is cut short"
        )
    file.allow(least)
    encoding = options.encoding or "utf-8"

    def decoded(word: bytes) -> str:
        try:
            return word.decode(encoding)
        except UnicodeError:
            if not source.warnings:
                source.warnings.append(_escaped(f"the word {shown(word)}", encoding))
            return word.decode(encoding, "backslashreplace")

    def blocks() -> Iterator[Block]:
        with file.open() as stream:
            stream.read(len(first) + 1)
            entries = _binary_entries(stream, rows, dimension)
            while batch := list(islice(entries, block_rows(dimension))):
                file.allow(stream.tell())
                vectors = np.frombuffer(b"".join(values for _, values in batch), "<f4").reshape(-1, dimension)
                yield Block(vectors, [decoded(word) for word, _ in batch])

    description = "Word vectors in word2vec's binary form; the words are the ids."
    source = Source(format="word2vec", description=description, dimension=dimension, rows=rows, blocks=blocks)
    return source


def _escaped(place: str, encoding: str) -> str:
    """word2vec cuts long words at a count of bytes, even inside a character."""
    return (
        f"{place} is not {encoding.upper()}, and such bytes are kept as escapes like \\xc3; "
        f"if many words have them, name the encoding with {flag('encoding')}"
    )


def _binary_entries(stream: io.BufferedIOBase, rows: int, dimension: int) -> Iterator[tuple[bytes, bytes]]:
    size, buffer, at = 4 * dimension, b"", 0
    for row in range(rows):
        if len(buffer) - at < _MAX_WORD + size:
            buffer, at = buffer[at:] + stream.read(max(1 << 18, _MAX_WORD + size)), 0
        space = buffer.find(b" ", at, at + _MAX_WORD)
        if space < 0 or space + 1 + size > len(buffer):
            raise _miscount(rows, row)
        word = buffer[at:space].removeprefix(b"\n")
        if not word or re.search(rb"[\x00-\x08\n]", word):
            raise FormatError(f"row {row} does not start with a word; it is damaged, or not of dimension {dimension}")
        yield word, buffer[space + 1 : (at := space + 1 + size)]
    if (buffer[at:] + stream.read(16)).strip():
        raise FormatError(f"{rows} rows are announced, but more follow; correct the first line")


def _refuse_columns(options: Options) -> None:
    for name in ("id_column", "vector_column", "delimiter"):
        if getattr(options, name) is not None:
            raise FormatError(
                f"word vectors have no columns to choose; leave out {flag(name)}, or read a table with {flag('format')}"
            )


def _lines(text: Text, skip: int) -> Iterator[Line]:
    return ((number, kept) for number, line in text.lines(skip) if (kept := line.strip(_PADDING)))


def _sample(text: Text, options: Options) -> list[Line]:
    lines = islice(_lines(text, options.skip_lines or 0), _SAMPLE_LINES)
    return next(batches(lines, lambda line: len(line[1]) // 8), [])


def _numbers_at_end(tokens: list[str]) -> int:
    """NaN counts, so that it is refused as a number and not taken for a word."""
    counts = (numerals.is_number(token) or token.lower() in ("nan", "inf", "-inf") for token in reversed(tokens))
    return len(list(takewhile(bool, counts)))


def _is_header(tokens: list[str]) -> bool:
    first, *names = tokens
    if len(names) > 1 and counts_rows(names):
        return is_usual(first)
    are_names = bool(names) and not any(map(numerals.is_number, names))
    return are_names and (is_usual(first) or all(map(_COLUMN_NAME.fullmatch, names)))


def _is_title(line: str) -> bool:
    tokens = _TOKEN.findall(line)
    return not _numbers_at_end(tokens) and 2 * sum(map(numerals.is_number, tokens)) < max(len(tokens) - 1, 1)


def _usual_count(body: list[Line]) -> int:
    """Of equally common counts the largest: a short line is refused, but a long one might pass as a long word."""
    counts = Counter(_numbers_at_end(_TOKEN.findall(line)[1:]) for _, line in body)
    return max(counts, key=lambda count: (counts[count], count)) or 1


def _miscount(announced: int, found: int) -> FormatError:
    return FormatError(f"{announced} rows announced, {found} found; the file is cut short, or its first line is wrong")


def _block(lines: list[Line], dimension: int, decimal: str | None, options: Options) -> Block:
    pairs = [line.partition(" ") for _, line in lines]
    matrix = numerals.quick_matrix([rest for _, _, rest in pairs], " ", decimal, dimension)
    if matrix is not None and not any("\t" in word for word, _, _ in pairs):
        return Block(matrix, [word for word, _, _ in pairs])
    split = [(number, *_split(number, line, dimension, trust=bool(options.coordinates))) for number, line in lines]
    rows = [numerals.numbers(tokens, decimal, f"line {number}") for number, _, tokens in split]
    return Block(np.array(rows), [word for _, word, _ in split])


def _split(number: int, line: str, dimension: int, *, trust: bool) -> tuple[str, list[str]]:
    """The word and the numbers. "route 66" is a word, but "route 0.5" is more likely a number too many."""
    tokens = line.split(" ") if "\t" not in line and "  " not in line else _TOKEN.findall(line)
    if len(tokens) == dimension + 1:
        return tokens[0], tokens[1:]
    extra = _numbers_at_end(tokens[1:-dimension])
    doubtful = extra > 1 or (extra == 1 and not tokens[-dimension - 1].isdigit())
    if len(tokens) <= dimension or (doubtful and not trust):
        raise FormatError(
            f"line {number} must be a word and {counted(dimension, 'number')}; "
            f"it has {_numbers_at_end(tokens[1:])} after {shown(tokens[0])}. "
            f"Correct it, or if words end in numbers, give the dimension with {flag('coordinates')}"
        )
    last = list(_TOKEN.finditer(line))[-dimension - 1]
    return line[: last.end()], tokens[-dimension:]
