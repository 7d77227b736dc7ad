"""JSON and JSON Lines. A record is a vector, or an object whose fields play the parts that columns do in a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats import numerals
from nearenough.formats.columns import VECTOR_NAMES, Kind, Roles, assign, plain
from nearenough.formats.documents import Record, Records, find_records
from nearenough.formats.options import Options
from nearenough.formats.source import Block, Source, batches
from nearenough.formats.streams import Text
from nearenough.formats.values import as_id, envelope_among, json_safe, unpacked
from nearenough.types import Floats, Metadata

_SAMPLE = 200


def read_json(text: Text, options: Options) -> Source:
    shape, records = find_records(text, options)
    sample = next(batches(records(), lambda record: record.size), [])[:_SAMPLE]
    if not sample:
        raise FormatError("it holds no records")
    if (holder := _holder(sample[0].value)) is not None and options.vector_column is None:
        records = partial(_lifted, records, holder)
        sample = list(islice(records(), len(sample)))
    reader = _Reader(records, sample, options)
    roles = "Each record is a vector; ids are row numbers." if reader.roles is None else reader.roles.describe("field")
    return Source(
        format="jsonl" if shape == "JSON Lines" else "json",
        description=f"{shape}. {roles}{text.note}",
        dimension=reader.dimension,
        blocks=reader.blocks,
        columns=reader.roles.columns() if reader.roles else [],
    )


def as_vector(value: Any, decimal: str | None, place: str) -> Floats:
    """A list of numbers, the text of one, or a batch of one such list."""
    if isinstance(value, str):
        return numerals.vector(value, decimal, place)
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    if not isinstance(value, list) or not value:
        came = "none" if value is None else shown(value)
        raise FormatError(f"{place} must have a list of numbers as its vector; got {came}. Correct it, or remove it")
    cells = ["null" if item is None else str(int(item) if isinstance(item, bool) else item) for item in value]
    return numerals.numbers(cells, decimal, place)


def _holder(record: Any) -> str | None:
    """The field whose object has the vector, as "_source" does in Elasticsearch, if the record itself has none."""
    if not isinstance(record, dict) or any(plain(name) in VECTOR_NAMES for name in record):
        return None
    for name, inner in record.items():
        if isinstance(inner, dict) and any(
            plain(key) in VECTOR_NAMES and _kind([inner[key]]) == "list" for key in inner
        ):
            return str(name)
    return None


def _lifted(records: Records, holder: str) -> Iterator[Record]:
    for record in records():
        yield record._replace(value=unpacked(record.value, holder)) if isinstance(record.value, dict) else record


def _kind(values: list[Any]) -> Kind:
    def is_number(value: Any) -> bool:
        return type(value) in (int, float) or (
            isinstance(value, str) and "." in value and numerals.is_plain(value, ".")
        )

    def is_list(value: Any) -> bool:
        if isinstance(value, list) and len(value) == 1:
            value = value[0] if isinstance(value[0], list) else value
        if isinstance(value, list):
            return any(type(item) in (int, float) for item in value[:8])
        return isinstance(value, str) and numerals.is_list(value)

    filled = [value for value in values if value is not None]
    if not filled:
        return "other"
    if 2 * sum(map(is_number, filled)) >= len(filled):
        return "number"
    if 2 * sum(map(is_list, filled)) >= len(filled):
        return "list"
    return "text" if all(isinstance(value, str) for value in filled) else "other"


class _Reader:
    def __init__(self, records: Records, sample: list[Record], options: Options) -> None:
        self._records, self._options = records, options
        self.roles: Roles | None = None
        self._taken: set[str] = set()
        if isinstance(sample[0].value, dict):
            objects = [record.value for record in sample if isinstance(record.value, dict)]
            names = list(dict.fromkeys(name for fields in objects for name in fields))
            self.roles = assign(names, [_kind([fields.get(name) for fields in objects]) for name in names], options)
            self._taken = set(names).difference(names[field] for field in self.roles.metadata)
        place = f"line {sample[0].line}"
        self.dimension = len(as_vector(self._vector(sample[0].value, place), options.decimal, place))

    def blocks(self) -> Iterator[Block]:
        count = 0
        for batch in batches(self._records(), lambda record: record.size):
            places = [f"line {record.line} (row {row})" for row, record in enumerate(batch, count)]
            count += len(batch)
            pairs = [(record.value, place) for record, place in zip(batch, places, strict=True)]
            vectors = self._matrix([self._vector(*pair) for pair in pairs], places)
            if self.roles is None:
                yield Block(vectors)
                continue
            name = None if self.roles.id is None else self.roles.names[self.roles.id]
            ids = None if name is None else [as_id(fields.get(name), place) for fields, place in pairs]
            yield Block(vectors, ids, [self._metadata(*pair) for pair in pairs])

    def _vector(self, value: Any, place: str) -> Any:
        if self.roles is None:
            return value
        if not isinstance(value, dict):
            raise FormatError(f"{place} must be an object, as the first record is; got {shown(value)}")
        if self.roles.vector is not None:
            return value.get(self.roles.names[self.roles.vector])
        return [value.get(self.roles.names[field]) for field in self.roles.coordinates]

    def _matrix(self, vectors: list[Any], places: Sequence[str]) -> Floats:
        if all(isinstance(vector, str) for vector in vectors):
            return numerals.vectors(vectors, self._options.decimal, self.dimension, places)
        with suppress(ValueError, TypeError, OverflowError), np.errstate(over="ignore"):
            # Text would widen every element to its own length, so the array is made only of what sums.
            if all(sum(vector) is not None and len(vector) == self.dimension for vector in vectors):
                matrix = np.array(vectors, np.float32)
                if np.isfinite(matrix).all():
                    return matrix
        rows = [as_vector(vector, self._options.decimal, at) for vector, at in zip(vectors, places, strict=True)]
        return numerals.stacked(rows, self.dimension, places)

    def _metadata(self, fields: dict[str, Any], place: str) -> Metadata:
        assert self.roles is not None
        rest = {name: json_safe(value) for name, value in fields.items() if name not in self._taken}
        if self.roles.id is None and self._options.id_column is None and any(plain(name) == "id" for name in rest):
            raise FormatError(
                f"{place} has an id, but the first records have none; "
                f"give each one an id, or 'none' to {flag('id_column')}"
            )
        envelope = envelope_among(list(rest))
        return rest if envelope is None else unpacked(rest, envelope)
