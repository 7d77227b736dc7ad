"""An index, seen as a collection: its ids and vectors on their way in from a request."""

import array
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from nearenough import Answer
from nearenough.checks import shown
from nearenough.errors import InputError, NotFoundError
from nearenough.formats.qdrant import id_from, id_to, named_vectors, zeros_field
from nearenough.search.options import Search
from nearenough.types import Array, Floats, Id
from nearenough_server.qdrant.errors import invalid, malformed, no_collection, unsupported
from nearenough_server.qdrant.settings import settings_of
from nearenough_server.routing.calls import Call
from nearenough_server.routing.searches import enforce_searches


class Collection:
    """For the length of one request."""

    def __init__(self, call: Call, name: str) -> None:
        try:
            self.index = call.catalog.get(name)
        except (NotFoundError, InputError):
            raise no_collection(name) from None
        self.call = call
        self.settings = settings_of(self.index)
        fields = self.index.fields
        self.marks = {name: marks for name in fields if (marks := zeros_field(name)) in fields}  # see `zeros`
        hidden = self.marks.values()
        self.fields = {name: own for name, own in fields.items() if own["kind"] != "text" and name not in hidden}

    def is_bytewise(self, name: str) -> bool:
        """Whether Qdrant cuts the vector's numbers to whole ones from 0 to 255, and never normalises it."""
        vectors = named_vectors(self.settings.get("config", {}).get("params", {}))
        return vectors.get(name, {}).get("datatype") == "uint8"

    def other(self, name: str) -> "Collection":
        """One in which a request about this one looks points up."""
        if name not in self.call.catalog:
            raise NotFoundError(f"Collection {name[:256]} not found")
        return Collection(self.call, name)

    def field(self, name: str) -> dict[str, Any]:
        if name not in self.fields:
            raise InputError(f"Not existing vector name error: {name[:256]}")
        return self.fields[name]

    def holding(self, names: Iterable[str]) -> tuple[str, ...]:
        """The index's fields in which these vectors are kept."""
        for name in (names := tuple(names)):
            self.field(name)
        return *names, *(self.marks[name] for name in names if name in self.marks)

    def answers(self, searches: list[dict[str, Any]]) -> list[Answer]:
        """Of searches in the library's terms, on one state of the index."""
        service, index = self.call.service, self.index
        enforce_searches(self.call, index, [Search.parse(search) for search in searches])
        if len(searches) != 1:
            return service.batch_slots.run(index, None, partial(index.search_many, searches=searches))
        options = dict(searches[0])
        search = partial(index.search, options.pop("vector", None), **options)
        return [service.query_slots.run(index, options.get("filter"), search)]

    def ids(self, values: Sequence[Any]) -> list[Id]:
        """A point that came through our own API may have an id that Qdrant would refuse or respell. That one stays."""
        self.call.limits.enforce("max_batch", len(values), "the ids in a body", "Send them in several requests")
        ids = [_id_or_error(value) for value in values]
        odd = [value for value, id in zip(values, ids, strict=True) if id != value and _could_be_ours(value)]
        stored = {point.id for point in self.index.get(odd, select=[], include_vectors=False)} if odd else set()
        checked = []
        for value, id in zip(values, ids, strict=True):
            if stored and _could_be_ours(value) and value in stored:
                id = value
            if isinstance(id, InputError):
                raise malformed("id", id)
            checked.append(id)
        return checked

    def vector(self, name: str, value: object, where: str) -> Any:
        """A value of the field `name`, as the library takes it. `where` is its place in the body."""
        return self.fitted(name, *_decoded(value, where))

    def fitted(self, name: str, kind: str, decoded: Any) -> Any:
        """The same, from a value of a field of this kind."""
        field = self.field(name)
        if kind == "dense" and field["kind"] == "multi":
            kind, decoded = "multi", decoded[np.newaxis]
        if kind != field["kind"]:
            raise InputError(f"the vector {shown(name)} is {field['kind']}, but the one given for it is {kind}")
        if kind != "sparse" and decoded.shape[-1] != field["dimension"]:
            raise InputError(f"Vector dimension error: expected dim: {field['dimension']}, got {decoded.shape[-1]}")
        return np.trunc(decoded.clip(0, 255)) if self.is_bytewise(name) else decoded

    def written(self, name: str, stored: Mapping[str, Any]) -> Any:
        """One of a point's vectors as Qdrant shows it, with arrays for lists. None if the point lacks it."""
        field = self.fields[name]
        if (value := stored.get(name)) is None:
            return None if stored.get(zeros_field(name)) is None else np.zeros(field["dimension"], np.float32)
        if field["kind"] == "sparse":
            return {
                "indices": np.asarray(value["indices"], np.int64),
                "values": np.asarray(value["values"], np.float32),
            }
        return (
            _unit(value) if field["metric"] == "cosine" and not self.is_bytewise(name) else np.ascontiguousarray(value)
        )

    def vectors(self, value: object, where: str) -> dict[str, Any]:
        """Those of one point, by name."""
        if not isinstance(value, dict) or _is_inference(value):
            return {"": self.vector("", value, where)}
        return {name: self.vector(name, vector, where) for name, vector in value.items()}


def _unit(vectors: Floats) -> Floats:
    """One that has that length already, up to rounding, keeps its digits."""
    lengths = np.linalg.norm(vectors.astype(np.float64), axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(np.abs(lengths - 1) > 5e-7, lengths, 1), np.float32)


def _id_or_error(value: object) -> Id | InputError:
    try:
        return id_from(value)
    except InputError as error:
        return error


def _could_be_ours(value: Any) -> bool:
    if isinstance(value, str):
        return 0 < len(value) <= 1024 and value.isprintable() and id_to(value) == value
    return type(value) is int and -(2**63) <= value < 0


def _is_inference(value: dict[str, Any]) -> bool:
    return isinstance(value.get("model"), str)


def _decoded(value: object, where: str) -> tuple[str, Any]:
    """The kind of field that a value is for, and the value."""
    if isinstance(value, dict):
        if _is_inference(value):
            raise unsupported(f"inference objects (model {shown(value['model'])})", "Make the vectors in the client")
        return "sparse", _sparse(value, where)
    if not isinstance(value, list):
        raise malformed(where, f"expected a vector; got {shown(value)}")
    if not value:
        raise invalid(where, "dense vector must not be empty")
    if not isinstance(value[0], list):
        return "dense", _numbers(value, where)
    rows = [_numbers(row, where) for row in value]
    if not all(map(len, rows)):
        raise invalid(f"{where}.?.data", "all vectors must be non-empty")
    if other := next((len(row) for row in rows if len(row) != len(rows[0])), 0):
        raise invalid(
            f"{where}.?.data", f"all vectors must have the same dimension, found vector with dimension {other}"
        )
    return "multi", np.array(rows)


def _numbers(values: Any, where: str) -> Array:
    if isinstance(values, list):
        with suppress(TypeError, OverflowError):
            return np.frombuffer(array.array("f", values), np.float32)  # NumPy would take strings too
    raise malformed(where, f"expected a list of numbers; got {shown(values)}")


def _sparse(members: dict[str, Any], where: str) -> dict[str, Any]:
    indices, values = members.get("indices"), _numbers(members.get("values"), f"{where}.values")
    if not isinstance(indices, list) or not all(type(index) is int and 0 <= index < 2**32 for index in indices):
        raise malformed(f"{where}.indices", f"expected a list of unsigned 32-bit integers; got {shown(indices)}")
    if len(indices) != len(values):
        raise invalid(f"{where}.?.values", "Validation error: must be the same length as indices [{}]")
    if len(set(indices)) < len(indices):
        raise invalid(f"{where}.?.indices", "Validation error: must be unique [{}]")
    return {"indices": np.array(indices, np.int64), "values": values}
