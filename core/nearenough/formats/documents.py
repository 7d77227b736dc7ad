"""The shapes in which JSON holds records: lines, an array, an object around an array, by id, or by column."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice, zip_longest
from typing import Any, NamedTuple, TypeAlias

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats.columns import ID_NAMES, VECTOR_NAMES, column, names_a_vector, plain
from nearenough.formats.jsonstream import Scanner, loads
from nearenough.formats.options import Options
from nearenough.formats.source import listed
from nearenough.formats.streams import BYTE_ORDER_MARK, CHUNK, Text
from nearenough.formats.values import MAX_PATH, list_paths

DECLARATION = "__fields__"  # of an export: in its first record, or among the notes of its Parquet schema

_PER_POINT = ID_NAMES | {"metadata", "metadatas"}  # of another length than the vectors, these are refused, not left out
_MOST_MEMBERS = 4096  # an object with more is taken to have a member for each point
_INTEGER = re.compile("0|-?[1-9][0-9]{0,17}")


class Record(NamedTuple):
    line: int  # 0 in a file that has no lines
    value: Any
    size: int  # characters in the file
    values: Mapping[str, Any] = {}  # those of named fields, once they are taken out


Records: TypeAlias = Callable[[], Iterator[Record]]
Path: TypeAlias = tuple[str, ...]


class _Member(NamedTuple):
    """A member of an object, in outline. A plain value has no bracket, and `first` says whether it is not null."""

    bracket: str
    length: int = 0
    first: Any = None  # of an object, its first list if it has one
    wraps_points: bool = False  # an array of them lies somewhere inside this object


def find_records(text: Text, options: Options, *, lines: bool = False) -> tuple[str, Records]:
    """The name of the document's shape, and its records. With `lines`, a lone object is one record."""
    if _has_a_value_a_line(text):
        return "JSON Lines", partial(_lines, text)
    with text.open() as stream:
        scanner = Scanner(stream)
        if scanner.peek() == "[":
            steps = scanner.children()
            if next(steps, "empty") is None and scanner.peek() not in '[{"':
                return "JSON", partial(_values, text)
            return "JSON array", partial(_entries, text, ())
        if scanner.peek() != "{":
            raise FormatError(f"line {scanner.line()} must start a JSON array or object; got {shown(scanner.peek())}")
        members = _members(scanner)
        if lines or DECLARATION in members or (len(members) < _MOST_MEMBERS and scanner.peek() == "{"):
            return "JSON", partial(_values, text)
    if options.key is not None:
        return _member_records(text, (), members, options.key, options)
    return _object_records(text, (), members, options)


def _has_a_value_a_line(text: Text) -> bool:
    """False for very long lines too, which are then read as values one after another."""
    with text.open() as stream:
        lines = list(islice((line for line in iter(partial(stream.readline, CHUNK), "") if line.strip()), 2))
    try:
        return len(lines) == 2 and len(lines[0]) < CHUNK and isinstance(json.loads(lines[0]), dict | list)
    except (ValueError, RecursionError):
        return False


def _members(scanner: Scanner) -> dict[str, _Member]:
    return {str(key): _outline(scanner) for key in islice(scanner.children(), _MOST_MEMBERS)}


def _outline(scanner: Scanner, depth: int = 0) -> _Member:
    bracket = scanner.peek()
    if bracket not in ("[", "{"):
        return _Member("", first=scanner.value()[0] is not None)
    length, first, wraps = 0, None, False
    for length, key in enumerate(scanner.children(), 1):
        if key is not None and length <= 64 and depth < MAX_PATH and scanner.at_nested():
            inner = _outline(scanner, depth + 1)  # it may be too long for one value
            value: Any = [] if inner.bracket == "[" else {}
            paths = list_paths(inner.first, (key,) * (inner.length > 1)) if inner.bracket == "[" else ()
            wraps |= inner.wraps_points or any(names_a_vector(name) for path in paths for name in path)
        else:
            value = scanner.value()[0]
        if length == 1 or (bracket == "{" and isinstance(value, list) and not isinstance(first, list)):
            first = value
    return _Member(bracket, length, first, wraps)


def _member_records(
    text: Text, path: Path, members: dict[str, _Member], key: str, options: Options
) -> tuple[str, Records]:
    """The records in the member `key` of the object at `path`. The key may be a path too."""
    names = list(members)
    outer = None if key in members else next((name for name in names if key.startswith(name + ".")), None)
    name = outer or names[column(names, key, "key")]
    path = (*path, name)
    if not members[name].bracket or (outer and members[name].bracket != "{"):
        raise FormatError(f"{flag('key')} must lead through objects to an array or an object; {shown(name)} does not")
    if not (outer or members[name].wraps_points):
        return f"JSON, member {shown('.'.join(path))}", partial(_entries, text, path)
    with text.open() as stream:
        members = _members(next(_at(Scanner(stream), path)))
    if outer:
        return _member_records(text, path, members, key[len(outer) + 1 :], options)
    return _object_records(text, path, members, options)


def _object_records(text: Text, path: Path, members: dict[str, _Member], options: Options) -> tuple[str, Records]:
    names = list(members)
    ids = [name for name in names if plain(name) in ID_NAMES]
    if {"columns", "data"} <= members.keys() and members["columns"].bracket == members["data"].bracket == "[":
        return "JSON table", partial(_split_rows, text, path, members.get("index", _Member("")).bracket == "[")
    nested = [name for name, member in members.items() if isinstance(member.first, list)]
    vectors = [name for name in nested if plain(name) in VECTOR_NAMES or name == options.vector_column]
    if not vectors and any(members[name].bracket for name in ids if name not in nested):
        vectors = nested
    if vectors:
        main = members[vectors[0]]
        columns = [name for name in names if members[name].bracket == main.bracket]
        columns = [name for name in columns if members[name].length == main.length or plain(name) in _PER_POINT]
        if main.bracket == "{" and not path and any(plain(name) == "id" and not members[name].bracket for name in ids):
            return "JSON", partial(_values, text)  # one point, with named vectors
        if main.bracket == "[" or len(columns) > 1:
            return "JSON by column", partial(_columns, text, path, columns)
        return _member_records(text, path, members, vectors[0], options)
    flat = [name for name, member in members.items() if member.bracket == "[" and isinstance(member.first, int | float)]
    if len(flat) == len(names) != 1 and _is_by_column(names, options, doubtful=False):
        return "JSON by column", partial(_columns, text, path, names)
    nulls = [name for name in names if members[name] == _Member("", first=False)]
    if flat and len(flat) + len(nulls) == len(names) and (len(flat) > 1 or plain(flat[0]) not in VECTOR_NAMES):
        return "JSON object with a vector for each id", partial(_entries, text, path)
    if not path and any(plain(name) in VECTOR_NAMES or name == options.vector_column for name in flat):
        return "JSON", partial(_values, text)
    arrays = [name for name in names if members[name].bracket == "[" and isinstance(members[name].first, dict | list)]
    arrays = arrays or [name for name in names if members[name].wraps_points]
    if len(arrays) > 1:
        choices = [".".join((*path, name)) for name in arrays]
        raise FormatError(f"the vectors could be in any of {listed(choices)}; choose with {flag('key')}")
    if arrays:
        return _member_records(text, path, members, arrays[0], options)
    objects = names and all(member.bracket == "{" for member in members.values())
    # pandas' orients "columns" and "index" look alike, but for which names are the outer ones.
    if objects and not nested and _is_by_column(names, options, doubtful=True):
        return "JSON by column", partial(_columns, text, path, names)
    if objects or (nested and len(nested) == len(names)):
        return "JSON object with a record for each id", partial(_entries, text, path)
    return "JSON", partial(_values, text)


def _is_by_column(names: list[str], options: Options, *, doubtful: bool) -> bool:
    """Whether the members of an object are columns, and not points."""
    if options.id_column == "key":
        return False
    if options.vector_column is not None:
        return not doubtful or re.split("[,:]", options.vector_column)[0] in names
    if len(names) <= 16 and any(plain(name) in ("id", "ids") for name in names):
        return True
    if doubtful or all(re.fullmatch(r"[xyz]|dim\d+", plain(name)) for name in names):
        raise FormatError(
            f"each of {listed(names)} may be a coordinate or a point; name the coordinates with "
            f"{flag('vector_column')}, give 'key' to {flag('id_column')}, or name the points' member with {flag('key')}"
        )
    return False


def _lines(text: Text) -> Iterator[Record]:
    for number, marked in text.lines():
        line = marked.lstrip(BYTE_ORDER_MARK)
        if line.isspace() or not line:
            continue
        try:
            value = loads(line)
        except (ValueError, RecursionError) as error:
            cause = f"{error.msg}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else str(error)
            cause = cause.partition(";")[0].lower()
            raise FormatError(f"line {number} is not valid JSON: {cause}. Correct it, or remove it") from None
        yield Record(number, value, len(line))


def _values(text: Text) -> Iterator[Record]:
    with text.open() as stream:
        scanner = Scanner(stream)
        while scanner.peek():
            yield Record(scanner.line(), *scanner.value())


def _at(scanner: Scanner, path: Path) -> Iterator[Scanner]:
    """Stops where the value at `path` starts, for the caller to read it, and then passes over the rest."""
    if not path:
        yield scanner
        return
    seen = False
    for name in scanner.children():
        if name != path[0]:
            _outline(scanner)
        elif seen:
            raise FormatError(f"line {scanner.line()} has the member {shown(name)} a second time; remove one")
        else:
            seen = True
            yield from _at(scanner, path[1:])


def _children(text: Text, path: Path) -> Iterator[tuple[str | None, Record]]:
    """The keys and elements of the object or array at `path`."""
    with text.open() as stream:
        scanner = Scanner(stream)
        for _ in _at(scanner, path):
            for key in scanner.children():
                yield key, Record(scanner.line(), *scanner.value())
        scanner.expect_end()


def _entries(text: Text, path: Path) -> Iterator[Record]:
    for key, record in _children(text, path):
        fields = record.value if isinstance(record.value, dict) else {"vector": record.value}
        yield record if key is None else record._replace(value={"key": key} | fields)


def _columns(text: Text, path: Path, names: list[str]) -> Iterator[Record]:
    """Where the columns are objects, their keys are a data frame's index, which becomes the field with no name."""
    numbered = all(_INTEGER.fullmatch(key or "") for key, _ in islice(_children(text, (*path, names[0])), 200))
    for cells in zip_longest(*(_children(text, (*path, name)) for name in names)):
        keys, records = zip(*filter(None, cells), strict=True)
        if len(keys) < len(cells) or len(set(keys)) > 1:
            raise FormatError(
                f"the members {listed(names)} must have the same rows; they part at line {records[0].line}"
            )
        fields = {name: record.value for name, record in zip(names, records, strict=True) if record.value is not None}
        if keys[0] is not None:
            fields.setdefault("", int(keys[0]) if numbered and _INTEGER.fullmatch(keys[0]) else keys[0])
        yield Record(max(records, key=lambda record: record.size).line, fields, sum(record.size for record in records))


def _split_rows(text: Text, path: Path, has_index: bool) -> Iterator[Record]:
    """pandas' orient="split"."""
    names = [str(record.value) for record in _entries(text, (*path, "columns"))]
    index = _entries(text, (*path, "index")) if has_index else iter(())
    for record in with_names(names, partial(_entries, text, (*path, "data"))):
        if label := next(index, None):
            record.value.setdefault("", label.value)
        yield record


def with_names(names: list[str], rows: Records) -> Iterator[Record]:
    for row in rows():
        if not isinstance(row.value, list) or len(row.value) != len(names):
            raise FormatError(f"line {row.line}: each row must be an array of {len(names)} values")
        yield row._replace(value=dict(zip(names, row.value, strict=True)))
