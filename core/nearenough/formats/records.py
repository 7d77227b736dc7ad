"""JSON and JSON Lines. A record is a vector, or an object whose fields play the parts that columns do in a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats import columns, numerals
from nearenough.formats.columns import VECTOR_NAMES, Kind, Roles, plain
from nearenough.formats.documents import Record, Records, with_names
from nearenough.formats.options import Options
from nearenough.formats.source import Block, Source, batches, checked_dimension
from nearenough.formats.values import (
    as_id,
    envelope_among,
    is_list,
    is_spark_vector,
    json_safe,
    list_paths,
    pop,
    unpacked,
)
from nearenough.types import Floats, Metadata

_SAMPLE = 200


def read_records(format: str, title: str, records: Records, options: Options) -> Source:
    if not (sample := first_records(records)):
        raise FormatError("it holds no records")
    first = sample[0].value
    if isinstance(first, dict):
        holder, options = nested_vector(first, options)
        paths = nested_paths(list(first), options)
        records = partial(_lifted, records, holder, paths) if holder or paths else records
    elif isinstance(first, list) and len(first) > 1 and (options.vector_column or not all(map(_is_coordinate, first))):
        records = partial(with_names, [f"column_{position}" for position in range(1, len(first) + 1)], records)
    reader = Reader(records, options, named=isinstance(first, dict))
    facts: dict[str, Any] = {"format": format, "dimension": reader.dimension, "blocks": reader.blocks}
    if reader.roles:
        return reader.roles.source(title, "field", **facts)
    return Source(description=f"{title}. Each record is a vector; ids are row numbers.", **facts)


def nested_vector(fields: dict[str, Any], options: Options) -> tuple[str | None, Options]:
    """Looks inside the objects of a record that has no vector at its top. Gives the field whose object has the vector
    among its own fields, as "_source" does in Elasticsearch; or else options that name the vector's path."""
    lists = [path for path in list_paths(fields) if len(path) > 1]
    named = [path for path in lists if any(map(columns.names_a_vector, path))]
    own = [name for name, value in fields.items() if is_list(value)]
    if options.vector_column is not None or any(plain(name) in VECTOR_NAMES for name in own):
        return None, options
    for holder, *rest in named:
        if len(rest) == 1 and plain(rest[0]) in VECTOR_NAMES and isinstance(fields[holder], dict):
            return holder, options
    numbers = [name for name, value in fields.items() if _is_number(value) and not columns.is_usual(name)]
    if own or not (found := [".".join(path) for path in (named or lists if len(numbers) < 2 else named)]):
        return None, options
    if len(found) > 1:
        raise columns.several("the vectors", found, "vector_column")
    return None, replace(options, vector_column=found[0])


def nested_paths(names: list[str], options: Options) -> list[str]:
    """Those of the columns that the options name which lie inside one of these."""
    wanted = [options.id_column or "", *(options.vector_column or "").split(",")]
    return [path for path in wanted if path not in names and any(path.startswith(name + ".") for name in names)]


def as_vector(value: Any, decimal: str | None, place: str, names: Sequence[str] = ()) -> Floats:
    """A list of numbers, the text of one, or a batch of one such list. `names` are those of its coordinates."""
    if isinstance(value, str):
        return numerals.vector(value, decimal, place)
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    if not isinstance(value, list) or not value:
        came = "none" if value is None else shown(value)
        raise FormatError(f"{place} must have a list of numbers as its vector; got {came}. Correct it, or remove it")
    cells = ["null" if item is None else str(int(item) if isinstance(item, bool) else item) for item in value]
    return numerals.numbers(cells, decimal, place, names)


def as_vectors(
    values: list[Any], decimal: str | None, dimension: int, places: list[str], names: Sequence[str] = ()
) -> Floats:
    if all(isinstance(value, str) for value in values):
        return numerals.vectors(values, decimal, dimension, places)
    with suppress(ValueError, TypeError, OverflowError), np.errstate(over="ignore"):
        # Text would widen every element to its own length, so the array is made only of what sums.
        sums = all(sum(value) is not None and len(value) == dimension for value in values)
        if sums and np.isfinite(matrix := np.array(values, np.float32)).all():
            return matrix
    rows = [as_vector(value, decimal, place, names) for value, place in zip(values, places, strict=True)]
    return numerals.stacked(rows, dimension, places)


def first_records(records: Records) -> list[Record]:
    return next(batches(islice(records(), _SAMPLE), lambda record: record.size), [])


def _lifted(records: Records, holder: str | None, paths: list[str]) -> Iterator[Record]:
    """Records with the holder's fields, and the values at these paths, as fields of their own."""
    for record in records():
        if isinstance(fields := record.value, dict):
            fields = unpacked(fields, holder) if holder else fields
            fields |= {path: value for path in paths if (value := pop(fields, path)) is not None}
        yield record._replace(value=fields)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and "." in value and numerals.is_plain(value, "."))


def _is_coordinate(value: Any) -> bool:
    return numerals.is_number(value) if isinstance(value, str) else not isinstance(value, list | dict)


def _kind(values: list[Any]) -> Kind:
    filled = [value for value in values if value is not None]
    if not filled:
        return "other"
    if 2 * sum(map(_is_number, filled)) >= len(filled):
        return "number"
    if 2 * sum(map(is_list, filled)) >= len(filled):
        return "list"
    return "text" if all(isinstance(value, str) for value in filled) else "other"


def place_of(row: int, record: Record) -> str:
    return f"line {record.line} (row {row})" if record.line else f"row {row}"


def _dense(spark: Any, place: str) -> Any:
    """Spark's vector, which has a size and indices if it is sparse."""
    if spark.get("indices") is None:
        return spark["values"]
    try:
        entries = dict(zip(spark["indices"], spark["values"], strict=True))
        dense = [entries.pop(position, 0) for position in range(checked_dimension(spark.get("size", 0)))]
    except (TypeError, ValueError):
        dense = []
    if not dense or entries:
        raise FormatError(f"{place}: the size, the indices and the values of a sparse vector do not fit together")
    return dense


class Reader:
    def __init__(self, records: Records, options: Options, *, named: bool, fields: list[str] | None = None) -> None:
        """With `fields`, the records carry the values of those, and have no other vector."""
        self._records, self._options, self._fields = records, options, fields
        self.roles: Roles | None = None
        self._coordinates: list[str] = []
        sample = first_records(records)
        if isinstance(sample[0].value, dict):
            objects = {place_of(*pair): pair[1].value for pair in enumerate(sample) if isinstance(pair[1].value, dict)}
            names = list(dict.fromkeys(name for it in objects.values() for name in it))
            kinds = [_kind([it.get(name) for it in objects.values()]) for name in names]
            roles = columns.assign(names, kinds, options, named=named, vectors=fields is None)
            if roles.id is not None and (not named or not names[roles.id]) and options.id_column is None:
                columns.refuse_repeats(roles.id, {at: str(it.get(names[roles.id])) for at, it in objects.items()})
            idle = [i for i in roles.saved if columns.counts_rows(pop(record.value, names[i]) for record in records())]
            self.roles = roles = roles.without(idle)
            self._coordinates = [names[i] for i in roles.coordinates]
            self._keys = dict.fromkeys(names) | dict(zip((names[i] for i in roles.metadata), roles.keys(), strict=True))
        first = self._vector(sample[0].value, place := place_of(0, sample[0]))
        self.dimension = len(as_vector(first, options.decimal, place, self._coordinates)) if fields is None else 0

    def blocks(self) -> Iterator[Block]:
        count = 0
        for batch in batches(self._records(), lambda record: record.size):
            places = [place_of(row, record) for row, record in enumerate(batch, count)]
            count += len(batch)
            pairs = [(record.value, place) for record, place in zip(batch, places, strict=True)]
            values = [self._vector(*pair) for pair in pairs]
            vectors = as_vectors(values, self._options.decimal, self.dimension, places, self._coordinates)
            name = None if self.roles is None or self.roles.id is None else self.roles.names[self.roles.id]
            ids = None if name is None else [as_id(fields.get(name), place) for fields, place in pairs]
            named = {name: [record.values.get(name) for record in batch] for name in self._fields or ()}
            yield Block(vectors, ids, [self._metadata(*pair) for pair in pairs] if self.roles else None, named or None)

    def _vector(self, value: Any, place: str) -> Any:
        if self.roles is None:
            return value
        if not isinstance(value, dict):
            raise FormatError(f"{place} must be an object, as the first record is; got {shown(value)}")
        if self.roles.vector is None:
            return [value.get(name) for name in self._coordinates]
        vector = value.get(self.roles.names[self.roles.vector])
        return _dense(vector, place) if is_spark_vector(vector) else vector

    def _metadata(self, fields: dict[str, Any], place: str) -> Metadata:
        assert self.roles is not None
        rest = {
            key: json_safe(value) for name, value in fields.items() if (key := self._keys.get(name, name)) is not None
        }
        if self.roles.id is None and self._options.id_column is None and any(plain(name) == "id" for name in rest):
            raise FormatError(
                f"{place} has an id, but the first records have none; "
                f"give each one an id, or 'none' to {flag('id_column')}"
            )
        envelope = envelope_among(list(rest))
        return rest if envelope is None else unpacked(rest, envelope)
