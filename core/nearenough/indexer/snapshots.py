"""Copies of a view: into another store, or as a snapshot, which is a plain tar archive of an index's folder.

An archive that is read is not trusted. Its first member must be a manifest, and the rest exactly the files that this
names. No member's name is ever used as a path, and nothing is decompressed, so it cannot grow beyond its own size.
"""

import tarfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from nearenough.checks import shown
from nearenough.columns.ids import Ids, shards_of
from nearenough.columns.metadata import checked_metadata
from nearenough.columns.vectors import BLOCK_VALUES, as_matrix
from nearenough.errors import DamagedError, FormatError, LimitError
from nearenough.fields.dense.config import Config
from nearenough.indexer import manifest
from nearenough.segments import files as segments
from nearenough.segments.segment import Identity, Live, Run
from nearenough.segments.view import View
from nearenough.storage import commits
from nearenough.storage.arrays import verified
from nearenough.storage.journal import ORIGIN, commit_name, stamped
from nearenough.storage.store import CHUNK_BYTES, Chunk, Store, new_token, translated
from nearenough.types import Progress

_MANIFEST = commit_name(manifest.FOLDER, 1)
_BLOCK = tarfile.BLOCKSIZE


class _Meter:
    """Reports the bytes that pass."""

    def __init__(self, stage: str, identities: Iterable[Identity], progress: Progress | None) -> None:
        self.total = sum(entry.size for segment in identities for entry in segment.files.values())
        self._stage, self._progress, self._done = stage, progress, 0

    def __call__(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            yield chunk
            self._done += len(chunk)
            if self._progress:
                self._progress(self._stage, self._done, self.total)


def copy(view: View, source: Store | None, target: Store) -> View:
    """The same view, with its segments stored in `target`."""

    def copied(run: Run) -> Run:
        segment = segments.identity(run)
        return segments.receive(
            view.config, segment, lambda name: segments.file_chunks(run, segment, name, source), target
        )

    with segments.provisional(target) as runs:
        for live in view.segments:
            runs.append(copied(live.run))
    return view.of([*(live._replace(run=run) for live, run in zip(view.segments, runs, strict=True)), *view.recent])


def pack(view: View, store: Store | None, progress: Progress | None) -> Iterator[Chunk]:
    """The bytes of a snapshot. Raises DamagedError instead of passing damage on."""
    identities = [segments.identity(live.run) for live in view.segments]
    meter = _Meter("archiving", identities, progress)
    first = stamped(manifest.from_view(view, identities), new_token(), ORIGIN, new_token())
    yield from _member(_MANIFEST, sum(map(len, first)), first)
    for live, segment in zip(view.segments, identities, strict=True):
        for array, entry in segment.files.items():
            chunks = meter(segments.file_chunks(live.run, segment, array, store))
            yield from _member(segments.file_name(segment, array), entry.size, chunks)
    yield bytes(2 * _BLOCK)


def unpack(
    file: BinaryIO, store: Store | None, shards: int | None, max_bytes: int | None, progress: Progress | None
) -> View:
    """The checked view of a snapshot, with its segments in `store`, but not yet committed."""
    with _as_input(), segments.provisional(store) as runs:
        view = _unpacked(file, store, max_bytes, progress, runs)
        _inspect(view, progress)
        if shards in (None, view.shards):
            return view
        sources = [live.selection() for live in view.lives]
        built = segments.build_shards(view.config, shards, sources, store, progress)
    segments.discard(store, segments.file_names(runs))
    return View(view.config, shards, map(Live.whole, built))


def dimension_of(file: BinaryIO, max_bytes: int | None) -> int:
    """Reads a snapshot's manifest alone."""
    with _as_input():
        return manifest.outline(_manifest(file, max_bytes)[0], _MANIFEST)[0].config.dimension


@contextmanager
def _as_input() -> Iterator[None]:
    """Damage in an archive is a fault of the input, not of the store."""
    try:
        yield
    except DamagedError as damage:
        raise FormatError(f"the archive is not a whole snapshot: {damage}. Copy it again, or use another") from damage


def _manifest(file: BinaryIO, max_bytes: int | None) -> tuple[commits.Content, int]:
    """The first member, and its size."""
    size = _next_member(file, _MANIFEST)
    _limit(size, max_bytes)
    return commits.decode(b"".join(_body(file, size)), _MANIFEST), size


def _unpacked(
    file: BinaryIO, store: Store | None, max_bytes: int | None, progress: Progress | None, runs: list[Run]
) -> View:
    content, size = _manifest(file, max_bytes)
    meter = _Meter("restoring", manifest.outline(content, _MANIFEST)[1], progress)
    _limit(size + meter.total, max_bytes)

    def receive(config: Config, segment: Identity) -> Run:
        def chunks_of(array: str) -> Iterator[Chunk]:
            name, entry = segments.file_name(segment, array), segment.files[array]
            if _next_member(file, name) != entry.size:
                raise DamagedError(f"{name} has another size than the manifest says")
            return meter(verified(_body(file, entry.size), entry, name))

        runs.append(segments.receive(config, segment, chunks_of, store))
        return runs[-1]

    view = manifest.to_view(content, _MANIFEST, receive)
    if any(_read(file, 2 * _BLOCK)):
        raise DamagedError("it holds a file that its manifest does not name")
    return view


def _member(name: str, size: int, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    member = tarfile.TarInfo(name)
    member.size = size
    yield member.tobuf(tarfile.GNU_FORMAT)  # which fits any size into the one block
    yield from chunks
    yield bytes(-size % _BLOCK)


def _next_member(file: BinaryIO, name: str) -> int:
    """Reads a member's header, and gives its size."""
    try:
        member = tarfile.TarInfo.frombuf(_read(file, _BLOCK), "utf-8", "replace")
    except tarfile.HeaderError:
        raise DamagedError(f"expected the header of {name} in an uncompressed tar archive, but found none") from None
    if member.name != name or member.type != tarfile.REGTYPE or member.size < 0:
        raise DamagedError(f"expected the plain file {name}, but found {shown(member.name)}")
    return member.size


def _body(file: BinaryIO, size: int) -> Iterator[bytes]:
    for start in range(0, size, CHUNK_BYTES):
        yield _read(file, min(CHUNK_BYTES, size - start))
    _read(file, -size % _BLOCK)


def _read(file: BinaryIO, size: int) -> bytes:
    pieces = []
    while size:
        with translated("read", "the archive"):
            pieces.append(file.read(size))
        if not pieces[-1]:
            raise DamagedError("it ends too early")
        size -= len(pieces[-1])
    return b"".join(pieces)


def _limit(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise LimitError(f"the snapshot holds {size} bytes or more, above the limit of {max_bytes}: raise the limit")


def _inspect(view: View, progress: Progress | None) -> None:
    """Puts the points through the doors that a write passes, since anybody can compute a checksum."""
    step = min(4096, max(1, BLOCK_VALUES // view.config.dimension))
    total, done = sum(len(live.run) for live in view.lives), 0
    with commits.decoding("its content"):
        for number, live in enumerate(view.lives):
            run, (vectors, ids, documents) = live.run, live.run.batch
            _inspect_order(ids)
            if any((np.diff(texts.offsets) < 0).any() for texts in (ids.texts, documents)):
                raise ValueError("the offsets of ids or metadata do not rise")
            if run.segment and (shards_of(ids.keys, view.shards) != run.segment.shard).any():
                raise ValueError("a point is in the wrong shard")
            if view.lives[:number]:
                counted = ids.take(live.rows())
                if any(len(earlier.find(counted)[0]) for earlier in view.lives[:number]):
                    raise ValueError("an id comes twice")
            for start in range(0, len(run), step):
                rows = np.arange(start, min(start + step, len(run)))
                as_matrix(vectors.take(rows), view.config.metric, view.config.dimension)
                if documents:
                    checked_metadata(run.metadata(rows), len(rows))
                if ids.texts and not np.array_equal(Ids.checked(ids.read(rows)).keys, ids.keys[rows]):
                    raise ValueError("an id does not fit its key")
                done += len(rows)
                if progress:
                    progress("checking", done, total)


def _inspect_order(ids: Ids) -> None:
    ranked = ids.keys[ids.order]
    if (ranked[1:] < ranked[:-1]).any() or not np.array_equal(np.sort(ids.order), np.arange(len(ids))):
        raise ValueError("the order of the keys is wrong")
    if len(ids.last_rows()) != len(ids):
        raise ValueError("an id comes twice")
