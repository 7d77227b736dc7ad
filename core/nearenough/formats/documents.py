"""The shapes in which JSON holds records: lines, an array, an object around an array, by id, or by column."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import orjson

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats.columns import ID_NAMES, VECTOR_NAMES, column, plain
from nearenough.formats.jsonstream import Scanner
from nearenough.formats.options import Options
from nearenough.formats.source import listed
from nearenough.formats.streams import BYTE_ORDER_MARK, CHUNK, Text

_PER_POINT = ID_NAMES | {"metadata", "metadatas"}  # never left out for their length, but refused for it
_MOST_MEMBERS = 4096  # an object with more is taken to have a member for each point


class Record(NamedTuple):
    line: int
    value: Any
    size: int  # characters in the file


Records: TypeAlias = Callable[[], Iterator[Record]]


@dataclass(frozen=True)
class _Member:
    """A member of the outermost object: its bracket, length and first element. A plain value has "", 0, and whether
    it is other than null."""

    bracket: str
    length: int = 0
    first: Any = None


def find_records(text: Text, options: Options) -> tuple[str, Records]:
    """The name of the document's shape, and its records."""
    if _has_a_value_a_line(text):
        return "JSON Lines", partial(_lines, text)
    with text.open() as stream:
        scanner = Scanner(stream)
        if scanner.peek() == "[":
            steps = scanner.children()
            if next(steps, "empty") is None and scanner.peek() not in '[{"':
                return "JSON", partial(_values, text)
            return "JSON array", partial(_arrays, text)
        if scanner.peek() != "{":
            raise FormatError(f"line {scanner.line()} must start a JSON array or object; got {shown(scanner.peek())}")
        members = {str(key): _survey(scanner) for key in islice(scanner.children(), _MOST_MEMBERS)}
        if len(members) < _MOST_MEMBERS and scanner.peek() == "{":
            return "JSON", partial(_values, text)
    return _object_records(text, members, options)


def _has_a_value_a_line(text: Text) -> bool:
    """False for very long lines too, which are then read as values one after another."""
    with text.open() as stream:
        lines = list(islice((line for line in iter(partial(stream.readline, CHUNK), "") if line.strip()), 2))
    try:
        return len(lines) == 2 and len(lines[0]) < CHUNK and isinstance(json.loads(lines[0]), dict | list)
    except (ValueError, RecursionError):
        return False


def _survey(scanner: Scanner) -> _Member:
    bracket = scanner.peek()
    if bracket not in ("[", "{"):
        return _Member("", first=scanner.value()[0] is not None)
    length, first = 0, None
    for length, _ in enumerate(scanner.children(), 1):
        value, _size = scanner.value()
        if length == 1 or (bracket == "{" and isinstance(value, list) and not isinstance(first, list)):
            first = value
    return _Member(bracket, length, first)


def _object_records(text: Text, members: dict[str, _Member], options: Options) -> tuple[str, Records]:
    names = list(members)
    if options.key is not None:
        key = names[column(names, options.key, "key")]
        if not members[key].bracket:
            raise FormatError(f"{flag('key')} must name an array or an object; {shown(key)} is neither")
        return f"JSON, member {shown(key)}", partial(_entries, text, key)
    if {"columns", "data"} <= members.keys() and members["columns"].bracket == members["data"].bracket == "[":
        return "JSON table", partial(_split_rows, text)
    nested = [name for name, member in members.items() if isinstance(member.first, list)]
    vectors = [name for name in nested if plain(name) in VECTOR_NAMES or name == options.vector_column]
    if not vectors and any(plain(name) in ID_NAMES and members[name].bracket for name in names if name not in nested):
        vectors = nested
    if vectors:
        main = members[vectors[0]]
        beside = [name for name in names if members[name].bracket == main.bracket]
        beside = [name for name in beside if members[name].length == main.length or plain(name) in _PER_POINT]
        if main.bracket == "[" or len(beside) > 1:
            return "JSON by column", partial(_columns, text, beside)
        return f"JSON, member {shown(vectors[0])}", partial(_entries, text, vectors[0])
    flat = [name for name, member in members.items() if member.bracket == "[" and isinstance(member.first, int | float)]
    if len(flat) == len(names) and _is_by_column(names, options):
        return "JSON by column", partial(_columns, text, names)
    nulls = [name for name in names if members[name] == _Member("", first=False)]
    if flat and len(flat) + len(nulls) == len(names) and (len(flat) > 1 or plain(flat[0]) not in VECTOR_NAMES):
        return "JSON object with a vector for each id", partial(_entries, text, None)
    if any(plain(name) in VECTOR_NAMES or name == options.vector_column for name in flat):
        return "JSON", partial(_values, text)
    arrays = [name for name in names if members[name].bracket == "[" and isinstance(members[name].first, dict | list)]
    if len(arrays) > 1:
        raise FormatError(f"the vectors could be in any of {listed(arrays)}; choose with {flag('key')}")
    if arrays:
        return f"JSON, member {shown(arrays[0])}", partial(_entries, text, arrays[0])
    if nested and len(nested) == len(names):
        return "JSON object with a record for each id", partial(_entries, text, None)
    if not flat and any(member.bracket == "{" for member in members.values()):
        raise FormatError(
            f"found no vectors in the members {listed(names)}; name the member with {flag('key')}, or save an array "
            'of records, as pandas does with orient="records"'
        )
    return "JSON", partial(_values, text)


def _is_by_column(names: list[str], options: Options) -> bool:
    """Whether an object of lists of numbers has a list a column, and not a list a point."""
    if options.id_column == "key" or len(names) == 1:
        return False
    if options.vector_column is not None or (len(names) <= 16 and any(plain(name) in ("id", "ids") for name in names)):
        return True
    if all(re.fullmatch(r"[xyz]|dim\d+", plain(name)) for name in names):
        raise FormatError(
            f"each of {listed(names)} may be a coordinate or a point; name the coordinates with "
            f"{flag('vector_column')}, or give 'key' to {flag('id_column')}"
        )
    return False


def _lines(text: Text) -> Iterator[Record]:
    for number, marked in text.lines():
        line = marked.lstrip(BYTE_ORDER_MARK)
        if line.isspace() or not line:
            continue
        try:
            value = orjson.loads(line)
        except orjson.JSONDecodeError:
            try:
                value = json.loads(line)  # Python writes NaN, which is not JSON
            except (ValueError, RecursionError) as error:
                cause = f"{error.msg.lower()}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
                raise FormatError(
                    f"line {number} is not valid JSON: {cause or 'too long or too deep'}. Correct it, or remove it"
                ) from None
        yield Record(number, value, len(line))


def _values(text: Text) -> Iterator[Record]:
    with text.open() as stream:
        scanner = Scanner(stream)
        while scanner.peek():
            yield Record(scanner.line(), *scanner.value())


def _arrays(text: Text) -> Iterator[Record]:
    with text.open() as stream:
        scanner = Scanner(stream)
        for _ in scanner.children():
            yield Record(scanner.line(), *scanner.value())
        scanner.expect_end()


def _children(text: Text, member: str | None) -> Iterator[tuple[str | None, Record]]:
    """The keys and elements of one member of the outermost object, or of that object itself."""
    with text.open() as stream:
        scanner = Scanner(stream)
        seen = False
        for name in [None] if member is None else scanner.children():
            if name != member:
                _survey(scanner)
                continue
            if seen:
                raise FormatError(f"line {scanner.line()} has the member {shown(name)} a second time; remove one")
            seen = True
            for key in scanner.children():
                yield key, Record(scanner.line(), *scanner.value())
        scanner.expect_end()


def _entries(text: Text, member: str | None) -> Iterator[Record]:
    for key, record in _children(text, member):
        if key is None:
            yield record
        else:
            fields = record.value if isinstance(record.value, dict) else {"vector": record.value}
            yield record._replace(value={"key": key} | fields)


def _columns(text: Text, names: list[str]) -> Iterator[Record]:
    streams = [_children(text, name) for name in names]
    while any(cells := [next(stream, None) for stream in streams]):
        found = [cell for cell in cells if cell]
        if len(found) < len(cells) or len({key for key, _ in found}) > 1:
            raise FormatError(
                f"the members {listed(names)} must have the same rows; they part at line {found[0][1].line}"
            )
        records = [record for _, record in found]
        fields = {name: record.value for name, record in zip(names, records, strict=True) if record.value is not None}
        yield Record(max(records, key=lambda record: record.size).line, fields, sum(record.size for record in records))


def _split_rows(text: Text) -> Iterator[Record]:
    """pandas' orient="split"."""
    names = [str(record.value) for _, record in _children(text, "columns")]
    for _, record in _children(text, "data"):
        if not isinstance(record.value, list) or len(record.value) != len(names):
            raise FormatError(f"line {record.line}: each row of 'data' must be an array of {len(names)} values")
        yield record._replace(value=dict(zip(names, record.value, strict=True)))
