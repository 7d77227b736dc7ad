"""The index: the one class that users of the library meet. Its reads are in `reads`; here it is made and changed."""

import io
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, BinaryIO, Self, TypeAlias, Unpack

from nearenough import filters
from nearenough.checks import integer, shown, user_path
from nearenough.columns.ids import Ids
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.updates import Update
from nearenough.declarations import spelled_out
from nearenough.errors import ClosedError, InputError, NotFoundError, ReadOnlyError
from nearenough.fields.schema import BuildOptions, FieldOptions, Schema, checked_shards
from nearenough.indexer import intake, merge_policy, patching, snapshots
from nearenough.indexer import settings as stored
from nearenough.indexer.reader import Reader, State, journal_of, load
from nearenough.indexer.writer import Writer
from nearenough.reads import Reads
from nearenough.segments import files
from nearenough.segments.host import Host
from nearenough.segments.segment import Leaf
from nearenough.segments.view import Change, View
from nearenough.storage.locations import Location, store_at
from nearenough.storage.outputs import File, archive_stream, archive_writer
from nearenough.storage.store import translated
from nearenough.types import Filter, Id, Progress

Documents: TypeAlias = Iterable[Mapping[str, Any] | None]


class Index(Reads):
    """Points, and searches over them that keep a promise. Make one with `build`, `create`, `open` or `restore`.

    Any number of threads may share an index. With a path, a write has reached the disk when it returns.
    """

    def __init__(self, reader: Reader) -> None:
        if not isinstance(reader, Reader):
            raise InputError("make an index with Index.build(vectors), Index.create(dimension) or Index.open(path)")
        super().__init__(reader)
        self._finalizer = weakref.finalize(self, _abandon, reader)
        if isinstance(reader, Writer):
            reader.merger.start()

    @classmethod
    @spelled_out
    def build(
        cls,
        vectors: Any,
        *,
        ids: Iterable[Id] | None = None,
        metadata: Documents | None = None,
        fields: Mapping[str, FieldOptions] | None = None,
        path: Location | None = None,
        progress: Progress | None = None,
        **options: Unpack[BuildOptions],
    ) -> Self:
        """An index of an array, a sparse matrix, a file, a `formats.Source`, or a mapping from fields to their values.

        After an error nothing is at `path`.
        """
        Schema.checked(1, options)  # before anything is made at `path`
        store = None if path is None else store_at(path)

        def fill(host: Host) -> State:
            with intake.for_build(vectors, ids, metadata, options, fields, store, progress) as (points, schema, _):
                built = host.build(schema, [points], progress, strict=True)
            with files.provisional(store) as drafts:
                drafts += built
                return State(View(schema, host, map(Leaf.of, host.with_graphs(schema, built, progress))))

        return cls(Writer.create(store, fill))

    @classmethod
    @spelled_out
    def create(
        cls,
        dimension: int | None = None,
        *,
        fields: Mapping[str, FieldOptions] | None = None,
        path: Location | None = None,
        settings: Mapping[str, Any] | None = None,
        **options: Unpack[BuildOptions],
    ) -> Self:
        """An empty index: with the dense field "" of this dimension, with `fields`, or with both."""
        schema, kept = Schema.checked(dimension, options, fields), stored.checked(settings)
        store = None if path is None else store_at(path)
        return cls(Writer.create(store, lambda host: State(View(schema, host), settings=kept)))

    @classmethod
    def open(cls, path: Location, *, read_only: bool = False) -> Self:
        """Maps a stored index, for its one writer or for any reader. A folder that cannot be written is only read."""
        journal = journal_of(store_at(path))
        if not read_only:
            try:
                journal.store.lock()
            except ReadOnlyError:
                pass
            else:
                return cls(Writer.open(journal))
        return cls(Reader(journal, load(journal)))

    @classmethod
    def restore(
        cls,
        archive: File,
        *,
        path: Location | None = None,
        shards: int | None = None,
        max_bytes: int | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """The index that `snapshot` archived. It is checked in full before anything appears at `path`."""
        shards = None if shards is None else checked_shards(shards)
        max_bytes = None if max_bytes is None else integer("max_bytes", max_bytes, least=0)
        store = None if path is None else store_at(path)
        with ExitStack() as stack:
            if isinstance(archive, str | os.PathLike):
                archive = user_path(archive)
                if not os.path.exists(archive) or os.path.isdir(archive):
                    raise NotFoundError(f"there is no snapshot file at {os.fspath(archive)}")
                with translated("read", archive):
                    file: BinaryIO = stack.enter_context(open(archive, "rb"))
            else:
                file = archive_stream(archive, "read")
            return cls(Writer.create(store, lambda host: snapshots.unpack(file, host, shards, max_bytes, progress)))

    def upsert(
        self, vectors: Any, *, ids: Iterable[Id], metadata: Documents | None = None, replace: Filter | None = None
    ) -> int:
        """Adds or overwrites points, all or none, and says how many. Those that match `replace` go in that step.

        `vectors` is a matrix, or a mapping from fields to their values, with None where a point has none.
        """
        writer, view = self._writer(), self._view()
        if ids is None:
            raise InputError("ids must be given, one for each vector: only a build numbers its rows by itself")
        condition = None if replace is None else filters.parse_narrowing(replace, "replace")
        points = intake.from_memory(view.schema, vectors, ids, metadata).points
        with _unless_closed(self._reader):
            added = writer.segments_of(view, [points])
        writer.write(
            lambda view: Change(removed=view.matching(condition).ids() if condition else (), added=added), added
        )
        return len(points.rows)

    def import_file(self, file: Any, *, progress: Progress | None = None) -> int:
        """Upserts the points of a file or `formats.Source`, all or none. Only an empty index takes one without ids."""
        writer, view = self._writer(), self._view()
        if not intake.is_file(file):
            raise InputError(f"file must be a path or a formats.Source; got {shown(file)}. For arrays, use upsert")

        def refuse_numbers(view: View) -> None:
            if numbered and view.count:
                raise InputError("the file has no ids, and row numbers could overwrite points: add a column of ids")

        def decide(view: View) -> Change:
            refuse_numbers(view)
            return Change(added=added)

        reading = intake.from_file(view.schema, file, writer.store, progress)
        with _unless_closed(self._reader), reading as (points, _, numbered):
            refuse_numbers(self._view())
            added = writer.segments_of(view, [points], progress)
        writer.write(decide, added)
        return len(points.rows)

    def delete(self, ids: Iterable[Id] | None = None, *, filter: Filter | None = None) -> int:
        """Deletes by ids or by a filter, and says how many points went. Unknown ids are no error."""
        writer = self._writer()
        if (ids is None) == (filter is None):
            raise InputError("delete takes either ids or a filter: give exactly one of them")
        if ids is not None:
            change = Change(removed=[Ids.checked(ids)])
            return -writer.write(lambda view: change)
        condition = filters.parse_narrowing(filter, "filter")
        return -writer.write(lambda view: Change(removed=view.matching(condition).ids()))

    def set_metadata(self, ids: Iterable[Id], metadata: Documents) -> int:
        """Replaces the metadata of points that exist, all or none, and says of how many."""
        writer, wanted = self._writer(), Ids.checked(ids)
        if metadata is None:
            raise InputError("metadata must be a list with an object for each id; to clear a point's, give {} for it")
        documents = checked_metadata(metadata, len(wanted))
        writer.write(lambda view: patching.replacement(view, wanted, documents))
        return len(wanted.last_rows())

    def update_metadata(
        self,
        ids: Iterable[Id] | None = None,
        *,
        filter: Filter | None = None,
        set: Mapping[str, Any] | Documents | None = None,
        unset: Iterable[str] | None = None,
        increment: Mapping[str, float] | None = None,
        max_bytes: int | None = None,
        max_point_bytes: int | None = None,
    ) -> int:
        """Changes the values at some paths, in all the chosen points or none, and says in how many.

        `set` is one object for all points, or a list with one for each id. No concurrent increment is lost.
        """
        writer, changes = self._writer(), []
        if (ids is None) == (filter is None):
            raise InputError("update_metadata takes either ids or a filter: give exactly one of them")
        chosen = filters.parse(filter) if ids is None else Ids.checked(ids)
        steps = Update.checked(set, unset, increment, len(chosen) if isinstance(chosen, Ids) else None)
        max_bytes = None if max_bytes is None else integer("max_bytes", max_bytes, least=0)
        max_point_bytes = None if max_point_bytes is None else integer("max_point_bytes", max_point_bytes, least=0)

        def decide(view: View) -> Change:
            changes.append(patching.update(view, chosen, steps.apply, max_bytes, max_point_bytes))
            return changes[0]

        writer.write(decide)
        return sum(len(patched) for patched, _ in changes[0].patched)

    def update_vectors(self, vectors: Any, *, ids: Iterable[Id]) -> int:
        """Replaces the values of points that exist in the fields given, all or none, and says of how many.

        Their other fields and their metadata stay. None in place of a value removes it.
        """
        writer, view = self._writer(), self._view()
        if ids is None:
            raise InputError("ids must be given, one for each value")
        points = intake.from_memory(view.schema, vectors, ids, None).points
        writer.write(lambda view: patching.with_vectors(view, points))
        return len(points.rows)

    def add_field(self, name: str, options: FieldOptions, *, progress: Progress | None = None) -> None:
        """No point has a value in a new field, but a text field is ready when this returns. No vector is touched."""
        self._force(lambda view: merge_policy.extension(view, view.schema.with_field(name, options)), progress)

    def drop_field(self, name: str) -> None:
        """Deletes a field with its files. The points stay, and so does the metadata that a text field indexed."""
        writer = self._writer()
        self._view().schema.field(name)
        with _unless_closed(writer):
            writer.merger.drop_field(name)

    def clear(self) -> int:
        """Deletes every point, and says how many went. The index keeps its options."""
        return -self._writer().write(lambda view: Change(cleared=True))

    def settings(self) -> dict[str, Any]:
        """A JSON object of yours that is kept with the index, such as the name of the model that made its vectors."""
        return stored.decoded(self._state().settings)

    def update_settings(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Gives each key its value, or removes it for None, in one step. Returns the new settings."""
        return stored.decoded(self._writer().update_settings(stored.checked(changes)))

    def compact(self, *, method: str | None = None, field: str | None = None, progress: Progress | None = None) -> None:
        """Merges everything into one segment a shard, and leaves no byte of a deleted point or of old metadata.

        `method="graph"` gives `field`, or every dense field, a graph, which is ready when this returns. "grid" takes it
        away.
        """
        if method is None and field is not None:
            raise InputError("field only says which field gets a method: give that too, or leave field out")
        self._force(lambda view: merge_policy.compaction(view, view.schema.with_method(method, field)), progress)

    def wait_for_merges(self) -> None:
        """Returns when no background merge is due, or raises the error that stopped one."""
        self._writer().wait_for_merges()

    def check(self, *, progress: Progress | None = None) -> None:
        """Reads every stored byte. Raises DamagedError, which names the files that differ from their checksums."""
        self._view()
        with _unless_closed(self._reader):
            self._reader.check(progress)

    def snapshot(self, file: File, *, progress: Progress | None = None) -> None:
        """Writes the present state as one tar archive, while writes go on. A path is replaced in one step."""
        chunks = snapshots.pack(self._state(), progress)
        with archive_writer(file) as write:
            for chunk in chunks:
                write(chunk)

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Stores a copy of the present state, for `open`. Later writes to this index do not reach the copy."""
        state, source, target = self._state(), self._reader.store, store_at(path)
        if source is None or source.place != target.place:
            Writer.create(target, partial(snapshots.copy, state), overwrite=overwrite).close()

    def refresh(self) -> None:
        """Lets a read-only index see what the writer has committed since."""
        self._view()
        self._reader.refresh()

    def close(self) -> None:
        """Stops merging and gives up the lock. Nothing needs saving first. Searches under way finish."""
        self._closed = True
        self._finalizer.detach()
        self._reader.close()
        self._reader = Reader(None, State(self._reader.state.view.of([])))  # lets the mappings go

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[BinaryIO], "Index"], tuple[BinaryIO]]:
        """A pickle or a copy holds a snapshot, and comes back as an index in memory."""
        buffer = io.BytesIO()
        self.snapshot(buffer)
        buffer.seek(0)
        return type(self).restore, (buffer,)

    def _state(self) -> State:
        state = self._reader.state  # before the test, since closing empties it
        self._view()
        return state

    def _force(self, plan: Callable[[View], merge_policy.Merge], progress: Progress | None) -> None:
        writer = self._writer()
        plan(self._view())  # so that a wrong request is refused before a running merge is given up
        with _unless_closed(writer):
            writer.merger.force(plan, progress)

    def _writer(self) -> Writer:
        reader = self._reader
        self._view()
        if not isinstance(reader, Writer):
            raise ReadOnlyError(f"{reader.store} is open read-only, by request or since it cannot be written")
        reader.refuse_if_closed()
        return reader


@contextmanager
def _unless_closed(reader: Reader) -> Iterator[None]:
    """Around long work. A drop deletes the files under it, and how it then fails would pass for a fault of the disk."""
    try:
        yield
    except Exception as error:
        if isinstance(reader, Writer) and reader.closed and not getattr(error, "outcome_unknown", False):
            raise ClosedError("the index was closed, dropped or replaced meanwhile, so nothing was done") from error
        raise


def _abandon(reader: Reader) -> None:
    """Closes an index that nobody holds. The collector may run this inside a merge, which cannot wait for itself."""
    if threading.current_thread().name.startswith("nearenough"):
        threading.Thread(target=reader.close, daemon=True).start()
    else:
        reader.close()
