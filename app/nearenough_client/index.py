"""An index on a server. Its reads are in `reads`; here it is changed and copied."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from nearenough import Index, filters, formats
from nearenough.checks import choice, shown
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.updates import Update
from nearenough.errors import InputError, LimitError
from nearenough.fields.schema import FieldOptions, Schema, checked_name
from nearenough.index import Documents
from nearenough.indexer import settings
from nearenough.storage.locations import Location
from nearenough.storage.outputs import File, archive_writer
from nearenough.types import Filter, Id, Method, Progress
from nearenough_client import uploads
from nearenough_client.bodies import Body, json_body, plain_ids
from nearenough_client.jobs import Job, completed
from nearenough_client.reads import RemoteReads
from nearenough_client.waiting import aside, ended_aside


class RemoteIndex(RemoteReads):
    """What `Client.build`, `create`, `open` and `restore` give. Threads may share it. Each write is all or nothing."""

    def upsert(
        self,
        vectors: Any,
        *,
        ids: Iterable[Id],
        metadata: Documents | None = None,
        replace: Filter | None = None,
        progress: Progress | None = None,
    ) -> int:
        """Adds or overwrites points, all or none, and says how many. Those that match `replace` go in that step."""
        if ids is None:
            raise InputError("ids must be given, one for each vector: only a build numbers its rows by itself")
        if replace is not None:
            filters.parse_narrowing(replace, "replace")
        labels = uploads.replayable(ids), uploads.replayable(metadata)
        points = self._fitted(lambda schema: aside(uploads.Points.of, schema, vectors, *labels))
        if body := aside(points.body, {"replace": replace}, self._connection.limits, progress):
            return int(self._change("/points", body)["upserted"])
        if replace is not None:
            raise LimitError(
                f"with replace, the points must fit one request, and these {len(points)} do not (see Client.limits): "
                "send fewer, or build a new index and switch an alias to it"
            )
        with uploads.packed(points.blocks(), len(points), points.schema, progress) as file:
            return self.import_file(file, progress=progress)

    def import_file(self, file: Any, *, progress: Progress | None = None) -> int:
        """Upserts the points of a local file or `formats.Source`, all or none."""
        if not isinstance(file, str | os.PathLike | formats.Source):
            raise InputError(f"file must be a path or a formats.Source; got {shown(file)}. For arrays, use upsert")
        info = self.info()  # to a name that is gone, the server would answer by building a new index
        if isinstance(file, formats.Source):
            if file.rows == 0:
                return 0
            blocks = uploads.source_blocks(file, self._schema)
            with uploads.packed(_with_ids(blocks) if info.count else blocks, file.rows, self._schema, progress) as path:
                return self.import_file(path, progress=progress)
        job = uploads.start_import(self._connection, self.name, file, progress, metric=info.metric)
        return int(completed(job, progress)["imported"])

    def delete(self, ids: Iterable[Id] | None = None, *, filter: Filter | None = None) -> int:
        """Deletes by ids or by a filter, and says how many points went. Unknown ids are no error."""
        if (ids is None) == (filter is None):
            raise InputError("delete takes either ids or a filter: give exactly one of them")
        if filter is not None:
            filters.parse_narrowing(filter, "filter")
        fields = {"ids": None if ids is None else plain_ids(ids), "filter": filter}
        return int(self._change("/points/delete", json_body(fields))["deleted"])

    def set_metadata(self, ids: Iterable[Id], metadata: Documents) -> int:
        """Replaces the metadata of points that exist, all or none, and says of how many."""
        wanted = plain_ids(ids)
        if metadata is None:
            raise InputError("metadata must be a list with an object for each id; to clear a point's, give {} for it")
        documents = checked_metadata(metadata, len(wanted)).read(np.arange(len(wanted)))
        body = json_body({"ids": wanted, "metadata": uploads.json_list(documents)})
        return int(self._change("/points/metadata", body)["updated"])

    def update_metadata(
        self,
        ids: Iterable[Id] | None = None,
        *,
        filter: Filter | None = None,
        set: Mapping[str, Any] | Documents | None = None,
        unset: Iterable[str] | None = None,
        increment: Mapping[str, float] | None = None,
    ) -> int:
        """Changes the values at some paths, in all the chosen points or none, and says in how many."""
        if (ids is None) == (filter is None):
            raise InputError("update_metadata takes either ids or a filter: give exactly one of them")
        filters.parse(filter)
        wanted = None if ids is None else plain_ids(ids)
        steps = Update.checked(set, unset, increment, None if wanted is None else len(wanted))
        body = json_body({"ids": wanted, "filter": filter, **steps._asdict()})
        return int(self._change("/points/metadata/update", body)["updated"])

    def update_vectors(self, vectors: Any, *, ids: Iterable[Id]) -> int:
        """Replaces the values of points that exist in the fields given, all or none, and says of how many."""
        if ids is None:
            raise InputError("ids must be given, one for each value")
        ids = uploads.replayable(ids)
        points = self._fitted(lambda schema: aside(uploads.Points.of, schema, vectors, ids, None))
        if (body := aside(points.body, {}, self._connection.limits, None)) is None:
            raise LimitError(f"these {len(points)} points do not fit one request (see Client.limits): send fewer")
        return int(self._change("/points/vectors", body)["updated"])

    def add_field(self, name: str, options: FieldOptions, *, progress: Progress | None = None) -> None:
        """No point has a value in a new field, but a text field is ready when this returns. No vector is touched."""
        Schema.checked(None, {}, {}).with_field(name, options)
        body = json_body({"name": name, "options": options})
        started = self._connection.write("POST", self._path("/fields"), body, job=True)
        self._learn(completed(Job(self._connection, started), progress))

    def drop_field(self, name: str) -> None:
        """Deletes a field with its files. The points stay, and so does the metadata that a text field indexed."""
        self._learn(self._change("/fields/drop", json_body({"name": checked_name("a field's name", name)})))

    def clear(self) -> int:
        """Deletes every point, and says how many went. The index keeps its options."""
        return int(self._change("/points/clear", json_body({}))["deleted"])

    def settings(self) -> dict[str, Any]:
        """The JSON object that is kept with the index."""
        return dict(self._connection.read("GET", self._path("/settings"))["settings"])

    def update_settings(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Gives each key its value, or removes it for None, in one step. Returns the new settings."""
        return dict(self._change("/settings", json_body({"settings": settings.checked(changes) or {}}))["settings"])

    def compact(self, *, method: str | None = None, field: str | None = None, progress: Progress | None = None) -> None:
        """Merges everything into one segment a shard. `method="graph"` gives the index a graph, and "grid" none."""
        if method is None and field is not None:
            raise InputError("field only says which field gets a method: give that too, or leave field out")
        method = None if method is None else choice("method", method, get_args(Method))
        self._run("/compact", {"method": method, "field": field}, progress)

    def check(self, *, progress: Progress | None = None) -> None:
        """Has the server read every stored byte. Raises DamagedError, with the names of the files that differ."""
        self._run("/check", {}, progress, job=True)

    def snapshot(self, file: File, *, progress: Progress | None = None) -> None:
        """Downloads the present state as one tar archive. A path is replaced in one step."""
        with ended_aside(archive_writer(file)) as write:
            self._connection.download("GET", self._path("/archive"), None, write, progress)

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Stores a copy of the present state in a local folder, for `Index.open`."""
        with tempfile.TemporaryDirectory(prefix="nearenough-") as folder:
            self.snapshot(archive := Path(folder, "archive.tar"))
            aside(_unpack, archive, path, overwrite)

    def refresh(self) -> None:
        """Reads `dimension`, `metric` and `fields` again. Searches always see the server's latest state."""
        self.info()

    def close(self) -> None:
        """Ends the use of this handle. The index stays on the server, and the client stays open."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _change(self, route: str, body: Body) -> dict[str, Any]:
        return self._connection.write("POST", self._path(route), body)


def _unpack(archive: Path, path: Location, overwrite: bool) -> None:
    with Index.restore(archive, path=archive.with_name("index") if overwrite else path) as copy:
        if overwrite:
            copy.save(path, overwrite=True)


def _with_ids(blocks: Iterator[formats.Block]) -> Iterator[formats.Block]:
    """Packing numbers the rows, after which the server could not tell that the file had no ids."""
    for block in blocks:
        if block.ids is None:
            raise InputError("the file has no ids, and row numbers could overwrite points: add a column of ids")
        yield block
