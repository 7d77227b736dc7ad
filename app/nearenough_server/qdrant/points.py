"""Points on their way in: from a list of objects, or a batch of columns, to what the library takes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import orjson

from nearenough.checks import shown
from nearenough.types import Id
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import invalid, malformed
from nearenough_server.qdrant.requests import Batch


class Points(NamedTuple):
    ids: list[Id]
    vectors: list[dict[str, Any]]
    payloads: list[bytes]


def checked_points(collection: Collection, rows: Iterable[Any]) -> Points:
    """A large body is parsed a piece at a time, so only compact forms are kept of each point."""
    call, points, values = collection.call, Points([], [], []), 0
    for number, row in enumerate(rows):
        where = f"points[{number}]"
        if not isinstance(row, dict) or not isinstance(row.get("id"), int | str) or row.get("vector") is None:
            raise malformed(where, f"expected an object with an id and a vector; got {shown(row)}")
        points.ids.append(row["id"])
        points.vectors.append(vectors := collection.vectors(row["vector"], f"{where}.vector"))
        points.payloads.append(encoded_payload(collection, row.get("payload"), f"{where}.payload"))
        values += sum(len(each["values"]) if isinstance(each, dict) else each.size for each in vectors.values())
        call.limits.enforce("max_batch_values", values, "the numbers in all vectors", "Send fewer at a time")
    return points._replace(ids=collection.ids(points.ids))


def columns(points: list[dict[str, Any]]) -> dict[str, Any]:
    """The values of each field, with None where a point has none."""
    names = dict.fromkeys(name for vectors in points for name in vectors)
    return {name: _stacked([vectors.get(name) for vectors in points]) for name in names}


def as_points(batch: Batch) -> list[dict[str, Any]]:
    count, named = len(batch.ids), batch.vectors if isinstance(batch.vectors, dict) else {"": batch.vectors}
    if not all(isinstance(column, list) for column in named.values()):
        raise malformed(
            "batch.vectors", f"expected a list of vectors, or such lists by name; got {shown(batch.vectors)}"
        )
    for what, column in [*(("vectors", column) for column in named.values()), ("payloads", batch.payloads)]:
        if column is not None and len(column) != count:
            raise invalid("batch", f"number of ids and {what} must be equal ({count} != {len(column)})")
    return [
        {"id": id, "vector": {name: column[at] for name, column in named.items()}, "payload": payload}
        for at, (id, payload) in enumerate(zip(batch.ids, batch.payloads or [None] * count, strict=True))
    ]


def encoded_payload(collection: Collection, payload: object, where: str) -> bytes:
    if not isinstance(payload, dict | None):
        raise malformed(where, f"expected an object; got {shown(payload)}")
    try:
        text = orjson.dumps(payload)
    except orjson.JSONEncodeError as error:
        raise malformed(where, error) from None
    collection.call.limits.enforce("max_metadata_bytes", len(text), f"the bytes of {where}", "Store less with a point")
    return bytes(memoryview(text))  # orjson's own holds a buffer of a kilobyte or more


def _stacked(values: list[Any]) -> Any:
    """A matrix is checked much faster than its rows."""
    return np.array(values) if all(isinstance(value, np.ndarray) and value.ndim == 1 for value in values) else values
