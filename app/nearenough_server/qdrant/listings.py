"""Points in an order that no vector sets: by id, by a value of the payload, or by chance."""

import math
import secrets
from typing import Any, NamedTuple

import numpy as np

from nearenough import Point
from nearenough.filters.dates import instant
from nearenough.filters.paths import values_in
from nearenough.types import Id
from nearenough_server.qdrant import paths
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.filters import Filter, all_of, checked_time
from nearenough_server.qdrant.requests import OrderBy


class Listed(NamedTuple):
    point: Point
    value: float | None = None  # that placed it

    @property
    def order(self) -> dict[str, float]:
        return {} if self.value is None else {"order_value": self.value}


def by_id(
    collection: Collection, filter: Filter, limit: int, shown: dict[str, Any], start: Id | None = None
) -> list[Listed]:
    """`shown` has the options `select` and `include_vectors`."""
    return list(
        map(Listed, collection.index.list_points(filter=filter, limit=limit, order_by="$id", start=start, **shown))
    )


def by_chance(collection: Collection, filter: Filter, limit: int) -> list[Listed]:
    collection.call.enforce_hits(collection.index, limit, True)
    return list(map(Listed, collection.index.sample(limit, filter=filter, seed=secrets.randbits(63))))


def by_value(collection: Collection, filter: Filter, limit: int, shown: dict[str, Any], order: OrderBy) -> list[Listed]:
    """A point comes once for each of its values. The library's first `limit` points hold the first `limit` values."""
    path, falling, start = paths.ours(order.key), order.direction == "desc", order.start_from
    if isinstance(start, str):
        start = instant(checked_time(start, "order_by.start_from"))
    timed = _is_timed(collection, order, filter)
    valued = all_of(filter, {path: {"$gte": _time(-math.inf)} if timed else {"$type": "number"}})
    points = collection.index.list_points(
        filter=valued,
        limit=limit,
        order_by="-" * falling + (f"$date({path})" if timed else path),
        start=_time(start) if timed and start is not None else start,
        include_vectors=shown["include_vectors"],
    )
    listed = [
        (value, Listed(point, value))
        for point in points
        for value in _numbers(values_in(point.metadata, path), timed)
        if start is None or (value <= start if falling else value >= start)
    ]
    return [each for _, each in sorted(listed, key=lambda pair: pair[0], reverse=falling)[:limit]]


def _time(microseconds: float) -> np.datetime64:
    """Since 1970, held to the years that a time can be written in."""
    return np.datetime64(int(min(max(microseconds, -6.2e16), 2.5e17)), "us")


def _is_timed(collection: Collection, order: OrderBy, filter: Filter) -> bool:
    """Qdrant goes by the key's index, which it requires. Without one, times are meant where no point has a number."""
    if indexed := collection.settings.get("payload_schema", {}).get(order.key):
        return bool(indexed["data_type"] == "datetime")
    return not collection.index.count(filter=all_of(filter, {paths.ours(order.key): {"$type": "number"}}))


def _numbers(values: list[Any], timed: bool) -> set[float]:
    """A time counts as its microseconds since 1970."""
    if timed:
        return {at for value in values if isinstance(value, str) and (at := instant(value)) is not None}
    return {value for value in values if type(value) in (int, float)}
