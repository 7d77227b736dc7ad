"""A Qdrant collection as an index. It is built in a temporary folder, and leaves that only when it is complete."""

import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Unpack

from nearenough import Index, formats
from nearenough.checks import shown
from nearenough.declarations import spelled_out
from nearenough.errors import ConflictError, FormatError, FormatWarning, InputError
from nearenough.fields.schema import BuildOptions, Schema
from nearenough.formats import qdrant
from nearenough.formats.source import without
from nearenough.storage.locations import Location, store_at
from nearenough.types import Id, Progress
from nearenough_client.qdrant import Collection, Description, Point

PAGE_VALUES = 1 << 19
PAGE_POINTS = 512


@spelled_out
def migrate(
    url: str,
    path: Location,
    *,
    api_key: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[BuildOptions],
) -> Index:
    """Copies the collection at `url` into a new folder. `api_key` is Qdrant's. After an error nothing is at `path`."""
    if (store := store_at(path)).list():  # before a long copy
        raise ConflictError(f"{store} is not empty: an index needs a new or empty folder")
    with copied(url, api_key, options, progress) as index:
        index.save(path)
    return Index.open(path)


@contextmanager
def copied(url: str, api_key: str | None, options: BuildOptions, progress: Progress | None) -> Iterator[Index]:
    if "metric" in options:
        raise InputError("the collection says which metric each vector has: leave metric out")
    with Collection(url, api_key) as collection, tempfile.TemporaryDirectory(prefix="nearenough-") as folder:
        copy = _Copy(collection)
        with copy.naming_the_point():
            index = Index.build(copy.source, path=Path(folder, "index"), progress=progress, **options)
        with index:
            copy.finish(index)
            yield index


class _Copy:
    def __init__(self, collection: Collection) -> None:
        self._collection, described = collection, collection.describe()
        try:
            self._fields, self._settings = qdrant.fields_of(described.config["params"]), _settings_of(described)
            most = (described.config.get("strict_mode_config") or {}).get("max_query_limit") or PAGE_POINTS
            self._page = max(1, min(most, PAGE_POINTS, PAGE_VALUES // Schema.checked(None, {}, self._fields).width))
        except (LookupError, TypeError, AttributeError):
            raise FormatError(f"{collection.url} has a config unlike Qdrant's: {shown(described.config)}") from None
        self._expected = collection.count()
        self._zeros: dict[str, list[Id]] = defaultdict(list)
        self._first_row, self._ids = 0, list[Id]()  # of the page that is being read
        facts: dict[str, Any] = {"format": "qdrant", "description": collection.url, "dimension": 0}
        self.source = formats.Source(**facts, rows=self._expected, blocks=self._blocks, fields=self._fields)

    def finish(self, index: Index) -> None:
        """Adds what the Qdrant port needs to answer as the collection did."""
        for name, ids in self._zeros.items():
            index.add_field(marks := qdrant.zeros_field(name), qdrant.ZEROS_OPTIONS)
            index.update_vectors({marks: [qdrant.ZERO_MARK] * len(ids)}, ids=ids)
        index.update_settings({qdrant.SETTINGS_KEY: self._settings})
        if len(index) != self._expected:
            changed = f"the collection had {self._expected:,} points at the start, and {len(index):,} were copied"
            warnings.warn(f"{changed}: to lose no write, stop its writers and migrate again", FormatWarning, 2)

    @contextmanager
    def naming_the_point(self) -> Iterator[None]:
        """A refusal counts rows, which nobody could look up in Qdrant."""
        try:
            yield
        except InputError as error:
            found = re.search(r"\brow (\d+)", str(error))
            if not found or not 0 <= (place := int(found[1]) - self._first_row) < len(self._ids):
                raise
            raise type(error)(str(error).replace(found[0], f"the point {self._ids[place]}", 1)) from None

    def _blocks(self) -> Iterator[formats.Block]:
        for points in self._collection.pages(self._page):
            self._first_row += len(self._ids)
            self._ids = [_id(point.id) for point in points]
            named = [self._vectors(point, id) for point, id in zip(points, self._ids, strict=True)]
            values = {name: [own.get(name) for own in named] for name in self._fields}
            yield formats.Block.of_fields(values, self._ids, [point.payload or {} for point in points])

    def _vectors(self, point: Point, id: Id) -> dict[str, Any]:
        vectors: dict[str, Any] = {"": point.vector} if isinstance(point.vector, list) else point.vector or {}
        if unknown := vectors.keys() - self._fields.keys():
            raise FormatError(f"the point {id} has a vector {shown(min(unknown))} that the config lacked: try again")
        for name, vector in vectors.items():
            if _has_no_direction(self._fields[name], vector):
                vectors[name] = None
                self._zeros[name].append(id)
        return vectors


def _has_no_direction(field: dict[str, Any], vector: object) -> bool:
    cosine = (field["kind"], field.get("metric")) == ("dense", "cosine")
    return cosine and isinstance(vector, list) and len(vector) == field["dimension"] and not any(vector)


def _id(id: int | str) -> Id:
    """Text stays as it is: Qdrant spells a UUID in one way, and our own Qdrant port may give any text."""
    return id if isinstance(id, str) or id < 0 else qdrant.id_from(id)


def _settings_of(described: Description) -> dict[str, Any]:
    """Without what would no longer be true."""
    if described.config["params"].get("sharding_method") == "custom":
        raise InputError("the collection has shard keys (custom sharding), which an index cannot keep")
    indexes = {key: without(index, "points") for key, index in described.payload_schema.items()}
    return {"config": without(described.config, "strict_mode_config"), "payload_schema": indexes}
