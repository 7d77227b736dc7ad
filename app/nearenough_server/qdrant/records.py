"""Points on their way out, as Qdrant's records."""

from collections.abc import Iterable, Mapping
from typing import Any

import orjson

from nearenough import Hit, Point
from nearenough.checks import shown
from nearenough.formats.qdrant import id_to
from nearenough.reads import widest
from nearenough_server.http.replies import Lazy, array
from nearenough_server.qdrant import paths
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import malformed
from nearenough_server.qdrant.requests import Shown


class Records:
    """Shows what a request asked to see of each point."""

    def __init__(self, collection: Collection, asked: Shown) -> None:
        self._collection = collection
        self._with_payload = asked.with_payload is not False
        self._keeps, self._paths = _selector(asked.with_payload)
        self._tree = paths.tree_of(self._paths) if self._paths else {}
        self._with_vector = asked.with_vector is not False
        self._fields = tuple(collection.fields if asked.with_vector is True else dict.fromkeys(asked.with_vector or ()))
        self._included = collection.holding(self._fields) if self._fields else ()

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for those that show a collection's points alike."""
        return self._with_payload, self._keeps, self._paths, self._with_vector, self._included

    @property
    def options(self) -> dict[str, Any]:
        """For the library's call that finds the points."""
        options: dict[str, Any] = {"include_vectors": self._included or False}
        return options if self._with_payload else options | {"select": ()}

    def expect(self, count: int) -> None:
        """Checks and charges the points that are about to be found."""
        call, index = self._collection.call, self._collection.index
        call.enforce_hits(index, min(count, len(index)), self._included)

    def values(self, count: int) -> int:
        """The most numbers that come with so many points."""
        index = self._collection.index
        return min(count, len(index)) * widest(index, self._included) if self._included else 0

    def record(self, point: Point | Hit, more: Mapping[str, object] = {}) -> dict[str, Any]:
        record: dict[str, Any] = {"id": id_to(point.id), **more}
        if self._with_payload:
            record["payload"] = (paths.only if self._keeps else paths.without)(point.metadata, self._tree)
        if self._with_vector:
            written = ((name, self._collection.written(name, point.vectors)) for name in self._fields)
            vectors = {name: vector for name, vector in written if vector is not None}
            record["vector"] = vectors[""] if vectors.keys() == {""} else vectors
        return record


def encode(value: object) -> bytes:
    """Each float32 gets the fewest digits that tell it apart, as in Qdrant: 0.1, and not 0.10000000149."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def lazily(records: Iterable[object]) -> Lazy:
    return array(orjson.Fragment(encode(record)) for record in records)


def _selector(asked: object) -> tuple[bool, tuple[paths.Path, ...]]:
    """Whether the paths are those to keep or those to leave out, and the paths."""
    match asked:
        case bool():
            return False, ()
        case {"include": list(), "exclude": list()}:
            raise malformed("with_payload", 'give "include" or "exclude", not both')
        case list(keys) | {"include": list(keys)}:
            return True, tuple(map(paths.parse, keys))
        case {"exclude": list(keys)}:
            return False, tuple(map(paths.parse, keys))
    raise malformed("with_payload", f'expected a boolean, a list of keys, "include" or "exclude"; got {shown(asked)}')
