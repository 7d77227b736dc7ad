"""Records whose points have values in several fields: exports, which declare theirs, and files read with `fields`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from nearenough.checks import shown
from nearenough.columns.mapped import Mapped
from nearenough.errors import FormatError, InputError, LimitError, flag
from nearenough.fields.base import Field
from nearenough.fields.schema import MAX_FIELDS, naming_field
from nearenough.formats.columns import USUAL_VECTORS, names_a_vector, plain, several
from nearenough.formats.documents import DECLARATION, Record, Records
from nearenough.formats.options import Fields, Options, is_fields
from nearenough.formats.records import Reader, as_vector, first_records, place_of
from nearenough.formats.source import Column, Source, checked_dimension, empty, kind_of, listed, valued, without
from nearenough.formats.values import is_list, list_paths, pop

Keys: TypeAlias = tuple[str, ...]  # a member of a record, or a member of that

_ROW = re.compile(r"^(?:vectors: row|point) (\d+)")
_HOLDERS = ("vectors", "vector")  # of named vectors: in an export, and in Qdrant's points


def read_fields(format: str, title: str, records: Records, options: Options, declared: object = None) -> Source | None:
    """None if the file is one of bare vectors after all."""
    sample = [record.value for record in first_records(records)]
    if not all(isinstance(value, dict) for value in sample):
        return None
    declared = _checked(sample[0].get(DECLARATION) if declared is None and sample else declared)
    fields = merged(declared, options.fields or {})
    if len(fields) > MAX_FIELDS:
        raise LimitError(f"an index takes at most {MAX_FIELDS} fields; got {len(fields)}")
    if options.vector_column is not None:
        fields[""] = fields.get("", {}) | {"column": options.vector_column}
    has_vectors = any(names_a_vector(key) for it in sample[:1] for path in list_paths(it) for key in path)
    wants_vectors = options.fields is None or "dense" in map(kind_of, fields.values())
    may_be_bare = declared is None and (has_vectors or wants_vectors)
    if may_be_bare and not any(valued(fields)):  # no field but "" takes values
        return None
    splitter = _Splitter(fields, sample, options.decimal)
    if may_be_bare and not splitter.found:
        return None
    points = partial(splitter.split, records)
    fields = _described(splitter.fields, points)
    if not first_records(points):
        return replace(empty(format), fields=fields)
    reader = Reader(points, replace(options, vector_column=None), named=True, fields=valued(fields))
    assert reader.roles
    found = ", ".join(f"{shown(name)} from {shown(column)}" for name, column in splitter.found.items())
    title += f". Fields {found}" if found else ". Its first points have no vectors"
    source = reader.roles.source(title, format=format, dimension=0, blocks=reader.blocks, fields=fields)
    source.columns.extend(Column(name=column, role="vector") for column in splitter.found.values())
    return source


def merged(under: Fields | None, over: Fields) -> Fields:
    """Option by option, unless a field's kind is changed."""
    fields = dict(under or {})
    for name, own in over.items():
        same = name in fields and own.get("kind") in (None, kind_of(fields[name]))
        fields[name] = (fields[name] if same else {}) | {key: it for key, it in own.items() if it is not None}
    return fields


def checked_column(field: Field, cells: Sequence[Any], first_row: int) -> Mapped:
    """One field of a block. A refusal counts the rows of the file, where the field counts the values that it got."""
    rows = np.flatnonzero([cell is not None for cell in cells])
    with naming_field(field.name):
        try:
            return Mapped(field.column([cells[row] for row in rows.tolist()]), rows, len(cells))
        except InputError as error:
            message = _ROW.sub(lambda found: f"row {first_row + rows[int(found[1])]}", str(error), count=1)
            raise type(error)(message) from None


def _checked(declared: object) -> Fields | None:
    if declared is None or is_fields(declared):
        return declared
    raise FormatError(f"{DECLARATION} must have an object of options for each field; got {shown(declared)}")


def _described(fields: Fields, points: Records) -> Fields:
    """As an index takes them. A dimension that nobody gave is that of the field's first value."""
    described = {name: without(own, "column") for name, own in fields.items()}
    unknown = [it for it, own in described.items() if kind_of(own) in ("dense", "multi") and "dimension" not in own]
    firsts: dict[str, Any] = {}
    for point in points():
        firsts = {name: point.values[name] for name in unknown if name in point.values} | firsts
        if len(firsts) == len(unknown):
            break
    for name in unknown:
        described[name]["dimension"] = _dimension(name, kind_of(described[name]), firsts.get(name))
    return described


def _dimension(name: str, kind: object, value: Any) -> int:
    if value is None:
        raise FormatError(f'no point has the field {shown(name)}; name its "column" in {flag("fields")}')
    row = value[0] if kind == "multi" and _is_sequence(value) and len(value) else value
    if not _is_sequence(row) or (len(row) and _is_sequence(row[0])):
        raise FormatError(
            f'the field {shown(name)} is {kind}, but its first value is {shown(value)}; give its "kind" in '
            + flag("fields")
        )
    return checked_dimension(len(row))


class _Splitter:
    """Takes the fields' values out of records. What stays is the id and the metadata."""

    def __init__(self, fields: Fields, sample: list[dict[str, Any]], decimal: str | None) -> None:
        """This uses the sample up. If it has bare vectors too, those become the field ""."""
        self._decimal = decimal
        self._columns = {name: fields[name]["column"] for name in valued(fields) if "column" in fields[name]}
        self._usual = {name: _usual_places(name, fields) for name in valued(fields) if name}
        if "" not in self._columns:
            claimed = {*self._columns.values(), *(name for name, places in self._usual.items() if (name,) in places)}
            self._usual[""] = _places_of_unnamed(sample, claimed, wanted="" in fields)
        self.found: dict[str, str] = {}  # the column of each field that the sample has
        for record, name in product(sample, self._usual | self._columns):
            if taken := self._take(record, name):
                self.found.setdefault(name, taken[0])
        self.fields: Fields = {"": {}} | fields if "" in self.found else fields

    def split(self, records: Records) -> Iterator[Record]:
        unseen, names, row = dict(self._columns), valued(self.fields), 0
        for record in records():
            if not isinstance(rest := record.value, dict):
                raise FormatError(f"{place_of(row, record)} must be an object, as the first is; got {shown(rest)}")
            if (declared := _checked(rest.pop(DECLARATION, None))) is not None:
                if others := [name for name in valued(declared) if name not in names]:
                    raise FormatError(f"{place_of(row, record)} brings more fields, {listed(others)}; split the file")
                if not rest:
                    continue
            values = {}
            for name in names:
                if (taken := self._take(rest, name)) is not None:
                    values[name] = self._parsed(taken[1], name, place_of(row, record))
                    unseen.pop(name, None)
            for holder in _HOLDERS:
                if isinstance(held := rest.get(holder), dict | None) and not held:
                    rest.pop(holder, None)
            yield record._replace(values=values)
            row += 1
        if unseen and row:
            raise FormatError(f"no point has a value in {listed(list(unseen.values()))}; correct {flag('fields')}")

    def _take(self, record: dict[str, Any], name: str) -> tuple[str, Any] | None:
        """Where a field's value was, and the value. Text under its name, such as a title's, is metadata."""
        if name in self._columns:
            value = pop(record, self._columns[name])
            return None if _is_missing(value) else (self._columns[name], value)
        for *holder, key in self._usual[name]:
            members = record.get(holder[0]) if holder else record
            if not isinstance(members, dict) or key not in members:
                continue
            value = members[key]
            if holder or _is_missing(value) or _is_value(value, name):
                del members[key]
                if not _is_missing(value):
                    return ".".join([*holder, key]), value
        return None

    def _parsed(self, value: Any, name: str, place: str) -> Any:
        match kind_of(self.fields[name]), value:
            case "dense", str() | [str(), *_]:
                return as_vector(value, self._decimal, place)
            case "sparse", {"indices": [float(), *_] as indices}:
                return value | {"indices": [int(it) if type(it) is float and it.is_integer() else it for it in indices]}
            case "sparse", dict() if all(map(_is_index, value)):  # {"7": 0.5}
                return {"indices": list(map(int, value)), "values": list(value.values())}
        return value


def _usual_places(name: str, fields: Fields) -> list[Keys]:
    """A column of the field's own name counts, unless that name means something else in an export."""
    places: list[Keys] = [*((holder, name) for holder in _HOLDERS), (f"vectors.{name}",)]
    reserved = name == "metadata" or name.partition(".")[0] == "vectors" or (name == "vector" and "" in fields)
    return places if reserved else [*places, (name,)]


def _places_of_unnamed(sample: list[dict[str, Any]], taken: set[str], *, wanted: bool) -> list[Keys]:
    """Of the field "", which has the column that a file of bare vectors would be read from."""
    lists = {name: None for record in sample for name, value in record.items() if _is_vector(value)}
    free = [name for name in lists if name not in taken and not name.startswith("vectors.")]
    found = [name for name in free if plain(name) in USUAL_VECTORS]
    if wanted and not found:
        found = list(filter(names_a_vector, free))
    if len(found) > 1:
        raise several('the field ""', found, "vector_column")
    return [*((holder, "") for holder in _HOLDERS), *((name,) for name in found or USUAL_VECTORS if name not in taken)]


def _is_value(value: Any, name: str) -> bool:
    if isinstance(value, Mapping):
        return bool(name)  # else it holds the named vectors
    return _is_sequence(value) or _is_vector(value)


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) or is_list(value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and value != value)


def _is_index(key: str) -> bool:
    return key.isascii() and key.isdigit() and len(key) <= 20
