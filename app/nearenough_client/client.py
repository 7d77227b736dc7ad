"""One server: its indexes, aliases, snapshots and jobs."""

import builtins
import dataclasses
import json
import os
import shutil
import ssl
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, Unpack

from nearenough import formats
from nearenough.catalog import SnapshotInfo, checked_name
from nearenough.catalog.keys import Expiry, KeyInfo, checked_terms
from nearenough.catalog.names import checked_alias_changes
from nearenough.checks import integer, user_path
from nearenough.declarations import checked, declared, spelled_out
from nearenough.errors import ConflictError, DamagedError, InputError, NearEnoughError, NotFoundError, VersionError
from nearenough.fields.schema import BuildOptions, FieldOptions, Schema
from nearenough.formats.named import merged
from nearenough.formats.reading import may_name_a_metric
from nearenough.index import Documents
from nearenough.indexer import importing
from nearenough.indexer import settings as stored
from nearenough.indexer.values import fields_for
from nearenough.points import Info
from nearenough.storage.outputs import File, archive_stream, archive_writer
from nearenough.storage.store import translated
from nearenough.types import Filter, Id, Progress
from nearenough_client import backups, migration, uploads
from nearenough_client.bodies import Body, json_body, quoted
from nearenough_client.connection import Connection
from nearenough_client.index import RemoteIndex
from nearenough_client.jobs import Job, checked_id, completed
from nearenough_client.waiting import aside, ended_aside, untimed

_MANY_VALUES = 1 << 20  # from here on, bare vectors travel faster as an .npy file than in base64
_READER_OPTIONS = tuple(field.name for field in dataclasses.fields(formats.Options))
_BUILD_OPTIONS = tuple(declared(BuildOptions))


class Client:
    """Threads and forked processes may share a client, and it can be pickled. Making one sends nothing.

    `timeout` is how many seconds the server may stay silent, `retries` how often a request is repeated when that is
    safe, and `verify` replaces the usual trust in certificates.
    """

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        timeout: float | None = 300,
        retries: int = 4,
        verify: ssl.SSLContext | None = None,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retries, verify)

    @property
    def url(self) -> str:
        return self._connection.url

    def __repr__(self) -> str:
        return f"<Client of {self.url}>"

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @spelled_out
    def build(
        self,
        name: str,
        vectors: Any,
        *,
        ids: Iterable[Id] | None = None,
        metadata: Documents | None = None,
        fields: Mapping[str, FieldOptions] | None = None,
        progress: Progress | None = None,
        **options: Unpack[BuildOptions],
    ) -> RemoteIndex:
        """An index of an array, a sparse matrix, a local file or a `formats.Source`. It appears whole or not at all."""
        sent = _build_options(options)
        checked_name(name)
        if isinstance(vectors, str | os.PathLike):
            if ids is None and metadata is None:
                default = {"metric": "l2"} if may_name_a_metric(vectors) else {}  # or the server would take the file's
                return self._build_from(name, vectors, default | sent | {"fields": fields}, progress)
            vectors = aside(formats.read, vectors, fields=fields)
        if isinstance(vectors, formats.Source):
            schema, given = importing.schema_for(vectors, options, fields), importing.given_fields(vectors, fields)
            if vectors.rows == 0:
                if not given and vectors.fields is None:  # as a server of version 0.1 takes it
                    return self.create(name, vectors.dimension, **sent)
                return self.create(name, fields=merged(schema.describe(), given), **sent)
            blocks, rows = uploads.source_blocks(vectors, schema, ids, metadata), vectors.rows
            fields = given or None
        else:
            points = aside(uploads.Points.for_build, vectors, ids, metadata, options, fields)
            if points.named:
                request = {"name": name, "fields": fields_for(vectors or {}, fields)} | sent
            else:
                request = {"name": name, "dimension": points.width, "fields": fields} | sent
            as_file = points.bare and len(points) * points.width >= _MANY_VALUES
            if body := None if as_file else aside(points.body, request, self._connection.limits, progress):
                return self._handle(name, self._connection.write("POST", "indexes", body, patient=True))
            schema, blocks, rows = points.schema, points.blocks(), len(points)
        self._refuse_taken(name)
        with uploads.packed(blocks, rows, schema, progress) as file:
            return self._build_from(name, file, sent | {"fields": fields}, progress)

    @spelled_out
    def create(
        self,
        name: str,
        dimension: int | None = None,
        *,
        fields: Mapping[str, FieldOptions] | None = None,
        exist_ok: bool = False,
        settings: Mapping[str, Any] | None = None,
        long_names: bool = False,
        **options: Unpack[BuildOptions],
    ) -> RemoteIndex:
        """An empty index. With `exist_ok`, one of that name and with such fields is opened instead."""
        Schema.checked(dimension, options, fields)
        sent = checked(BuildOptions, options) | {
            "settings": stored.checked(settings) or None,
            "long_names": bool(long_names) or None,
        }
        request = {
            "name": checked_name(name, long_names),
            "dimension": dimension,
            "fields": fields,
            "exist_ok": bool(exist_ok),
        }
        send = self._connection.read if exist_ok else self._connection.write
        return self._handle(name, send("POST", "indexes", json_body(request | sent)))

    def open(self, name: str) -> RemoteIndex:
        """By its name or an alias. A handle opened by an alias follows the alias when that is switched."""
        return self._handle(name, self._connection.read("GET", _index(name)))

    def list(self) -> dict[str, Info]:
        """The usable indexes, by name. `damaged` has the others."""
        return {found["name"]: Info.from_dict(found) for found in self._connection.read("GET", "indexes")["indexes"]}

    def damaged(self) -> dict[str, str]:
        """What is wrong with each index that cannot be used."""
        return dict(self._connection.read("GET", "indexes")["damaged"])

    def drop(self, name: str) -> None:
        """Deletes an index, with its snapshots and the aliases that point to it."""
        self._connection.write("DELETE", _index(name))

    def restore(
        self,
        name: str,
        archive: File,
        *,
        shards: int | None = None,
        replace: bool = False,
        long_names: bool = False,
        progress: Progress | None = None,
    ) -> RemoteIndex:
        """Uploads what `snapshot` archived. With `replace`, an index of that name serves until it is checked."""
        if not replace:
            self._refuse_taken(checked_name(name, long_names))
        with ExitStack() as stack:
            body = uploads.upload_body(self._connection, _archive_path(archive, stack), progress)
            # The name may be taken during the upload. A server that knows long names can refuse it then, too.
            query = {"long_names": True, "replace": bool(replace)} if long_names else {}
            return self._restore(name, body, shards, progress, **query)

    def aliases(self) -> dict[str, str]:
        return dict(self._connection.read("GET", "aliases")["aliases"])

    def set_alias(self, alias: str, name: str) -> None:
        """Makes an alias, or switches it in one step."""
        self._connection.write(
            "PUT", f"aliases/{quoted(alias)}", json_body({"index": checked_name(name, long_names=True)})
        )

    def change_aliases(self, changes: Iterable[Mapping[str, str | None]], *, long_names: bool = False) -> None:
        """Several changes as one step: see `Catalog.change_aliases`."""
        steps = [
            {"alias": alias} | ({"rename": rename} if rename else {"index": index})
            for alias, index, rename in checked_alias_changes(changes)
        ]
        self._connection.write("POST", "aliases", json_body({"changes": steps, "long_names": bool(long_names)}))

    def drop_alias(self, alias: str) -> None:
        self._connection.write("DELETE", f"aliases/{quoted(alias)}")

    def take_snapshot(self, name: str, *, progress: Progress | None = None) -> SnapshotInfo:
        """Has the server keep an archive of the index as it is now."""
        started = self._connection.write("POST", f"{_index(name)}/snapshots", job=True)
        return _snapshot_info(completed(Job(self._connection, started), progress))

    def snapshots(self, name: str) -> builtins.list[SnapshotInfo]:
        """Those that the server keeps, oldest first."""
        return [_snapshot_info(kept) for kept in self._connection.read("GET", f"{_index(name)}/snapshots")["snapshots"]]

    def download_snapshot(self, name: str, id: str, file: File, *, progress: Progress | None = None) -> None:
        with ended_aside(archive_writer(file)) as write:
            self._connection.download("GET", _snapshot(name, id), None, write, progress)

    def restore_snapshot(
        self, name: str, id: str, *, to: str | None = None, shards: int | None = None, progress: Progress | None = None
    ) -> RemoteIndex:
        """Puts an index back as one of its kept snapshots has it, or makes that a new index named `to`."""
        body = json_body({"index": checked_name(name, long_names=True), "snapshot": checked_id(id, "snapshot")})
        if to is not None:
            self._refuse_taken(checked_name(to))
        return self._restore(name if to is None else to, body, shards, progress)

    def drop_snapshot(self, name: str, id: str) -> None:
        self._connection.write("DELETE", _snapshot(name, id))

    def backup(
        self, folder: str | os.PathLike[str], *, skip_damaged: bool = False, progress: Progress | None = None
    ) -> backups.Backup:
        """Copies every index and alias into a new or empty folder, while writes go on. An error leaves no file."""
        return backups.back_up(self, user_path(folder), skip_damaged, progress)

    def recover(
        self, folder: str | os.PathLike[str], *, replace: bool = False, progress: Progress | None = None
    ) -> backups.Backup:
        """Checks what `backup` wrote, and puts it on the server. Only `replace` overwrites an index or an alias."""
        return backups.recover(self, user_path(folder), replace, progress)

    @spelled_out
    def migrate(
        self,
        url: str,
        name: str,
        *,
        api_key: str | None = None,
        progress: Progress | None = None,
        **options: Unpack[BuildOptions],
    ) -> RemoteIndex:
        """Copies the Qdrant collection at `url`, whose key is `api_key`. The index is built here, and then uploaded."""

        def build(archive: Path) -> None:
            with migration.copied(url, api_key, options, progress) as index:
                index.snapshot(archive, progress=progress)

        self._refuse_taken(checked_name(name, long_names=True))
        with tempfile.TemporaryDirectory(prefix="nearenough-") as folder:
            aside(build, archive := Path(folder, "index.tar"))
            return self.restore(name, archive, long_names=True, progress=progress)

    def start_import(
        self,
        /,
        name: str,
        file: str | os.PathLike[str],
        *,
        exist_ok: bool = True,
        progress: Progress | None = None,
        **options: Any,
    ) -> Job:
        """Uploads a file as it is, and returns while the server reads it. A new name gets an index built from it.

        `options` are those of `formats.read` and of `build`.
        """
        if unknown := options.keys() - {*_READER_OPTIONS, *_BUILD_OPTIONS}:
            raise InputError(f"{min(unknown)} is unknown: give any of {', '.join(_READER_OPTIONS + _BUILD_OPTIONS)}")
        if (fields := formats.Options(**{name: options.get(name) for name in _READER_OPTIONS}).fields) is not None:
            options["fields"] = json.dumps(fields)
        if not exist_ok:
            self._refuse_taken(name)
        query = options | {"exist_ok": bool(exist_ok)}
        return uploads.start_import(self._connection, name, file, progress, **query)

    def jobs(self) -> builtins.list[Job]:
        """Newest first."""
        return [Job(self._connection, found) for found in self._connection.read("GET", "jobs")["jobs"]]

    def job(self, id: str) -> Job:
        return Job(self._connection, self._connection.read("GET", f"jobs/{checked_id(id, 'job')}"))

    def create_key(
        self,
        access: str,
        *,
        indexes: Iterable[str] | None = None,
        filter: Filter | None = None,
        expires: Expiry | None = None,
        name: str | None = None,
    ) -> KeyInfo:
        """A key that may "read" or "write", within these limits. Only this result has its `key`."""
        body = json_body(checked_terms(access, indexes, filter, expires, name))
        return KeyInfo.from_dict(self._connection.write("POST", "keys", body))

    def keys(self) -> builtins.list[KeyInfo]:
        """Those that the server has made, oldest first."""
        return [KeyInfo.from_dict(found) for found in self._connection.read("GET", "keys")["keys"]]

    def revoke_key(self, id: str) -> None:
        self._connection.write("DELETE", f"keys/{checked_id(id, 'key')}")

    def server(self) -> dict[str, Any]:
        """Its `version`, `kernels`, `threads` and `read_only`, and the `access` of this client's key."""
        return self._connection.read("GET", "server")

    def limits(self) -> dict[str, int]:
        """Asks the server again, and sizes later requests by the answer."""
        return dict(self._connection.read_limits())

    def _handle(self, name: str, description: dict[str, Any]) -> RemoteIndex:
        return RemoteIndex(self._connection, name, description)

    def _refuse_taken(self, name: str) -> None:
        """Before an upload, which the server would refuse only at its end."""
        try:
            with suppress(DamagedError, VersionError):
                self.open(name)
        except (NotFoundError, InputError):  # the second for a long name that nothing has
            return
        raise ConflictError(f"the name {name!r} is taken: drop what has it, or choose another")

    def _build_from(
        self, name: str, file: str | os.PathLike[str], options: dict[str, Any], progress: Progress | None
    ) -> RemoteIndex:
        job = self.start_import(name, file, exist_ok=False, progress=progress, **options)
        try:
            return self._handle(name, completed(job, progress)["index"])
        except BaseException as error:
            if job.state == "succeeded":  # the request to stop came too late
                with suppress(NearEnoughError), untimed():
                    self.drop(name)
                    error.add_note("the new index was dropped again")
            raise

    def _restore(
        self, name: str, body: Body, shards: int | None, progress: Progress | None, **query: Any
    ) -> RemoteIndex:
        shards = None if shards is None else integer("shards", shards)
        started = self._connection.write("POST", f"{_index(name)}/restore", body, job=True, shards=shards, **query)
        return self._handle(name, completed(Job(self._connection, started), progress))


def _index(name: str) -> str:
    return f"indexes/{quoted(name)}"


def _snapshot(name: str, id: str) -> str:
    return f"{_index(name)}/snapshots/{checked_id(id, 'snapshot')}"


def _snapshot_info(found: dict[str, Any]) -> SnapshotInfo:
    return SnapshotInfo(**{field.name: found[field.name] for field in dataclasses.fields(SnapshotInfo)})


def _build_options(given: BuildOptions) -> dict[str, Any]:
    Schema.checked(1, given)  # that they fit together
    return checked(BuildOptions, given)


def _archive_path(archive: File, stack: ExitStack) -> Path:
    """A stream is copied first: an upload announces its size, and may have to be sent again."""
    if isinstance(archive, str | os.PathLike):
        if not os.path.isfile(user_path(archive)):
            raise NotFoundError(f"there is no snapshot file at {os.fspath(archive)}")
        return user_path(archive)
    stream = archive_stream(archive, "read")
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nearenough-")), "archive.tar")
    with translated("write", path), path.open("wb") as copy:
        aside(shutil.copyfileobj, stream, copy)
    return path
