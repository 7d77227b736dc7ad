"""Copies of a view: into another store, or as a snapshot, which is a plain tar archive of an index's folder.

An archive that is read is not trusted. Its first member must be a manifest, and the rest exactly the files that this
names. No member's name is ever used as a path, and in gzip no more is unpacked than the manifest declares.
"""

import tarfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from nearenough.checks import shown
from nearenough.columns.ids import Ids, shards_of
from nearenough.columns.metadata import checked_metadata, read_metadata
from nearenough.columns.strings import Strings, blocks
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.errors import DamagedError, FormatError, LimitError
from nearenough.fields.schema import Schema
from nearenough.indexer import manifest, settings
from nearenough.indexer.reader import State
from nearenough.segments import files
from nearenough.segments.host import Host
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.segments.view import View
from nearenough.storage import commits, gunzip
from nearenough.storage.arrays import verified
from nearenough.storage.journal import ORIGIN, commit_name, stamped
from nearenough.storage.store import CHUNK_BYTES, Chunk, new_token, translated
from nearenough.types import Ints, Progress

_MANIFEST = commit_name(manifest.FOLDER, 1)
_BLOCK = tarfile.BLOCKSIZE
_GZIPPED_MANIFEST_BYTES = 1 << 27  # it is held in memory, and a thousandth of its size could be all that was sent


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


def copy(state: State, target: Host) -> State:
    """The same view and settings, with the segments stored by `target`."""
    view = state.view

    def copied(segment: Segment) -> Segment:
        identity = files.identity_of(view.schema, segment)
        return target.receive(view.schema, identity, partial(view.host.chunks, view.schema, segment, identity))

    result = View(view.schema, target, view.leaves)
    with files.provisional(target.store) as copies:
        for leaf in view.indexed:
            copies.append(copied(leaf.segment))
            result = result.revised(leaf, copies[-1], folded=False)
    return State(result, settings=state.settings)


def pack(state: State, progress: Progress | None) -> Iterator[Chunk]:
    """The bytes of a snapshot. Raises DamagedError instead of passing damage on."""
    view = state.view
    identities = [files.identity_of(view.schema, leaf.segment) for leaf in view.indexed]
    archived = [replace(identity, tokens={}) for identity in identities]  # all of a segment's files take its name
    meter = _Meter("archiving", identities, progress)
    first = stamped(
        settings.added_to(manifest.from_view(view, archived), state.settings), new_token(), ORIGIN, new_token()
    )
    yield from _member(_MANIFEST, sum(map(len, first)), first)
    for leaf, identity, named in zip(view.indexed, identities, archived, strict=True):
        for array, entry in identity.files.items():
            chunks = meter(view.host.chunks(view.schema, leaf.segment, identity, array))
            yield from _member(files.file_name(named, array), entry.size, chunks)
    yield bytes(2 * _BLOCK)


def unpack(file: BinaryIO, host: Host, shards: int | None, max_bytes: int | None, progress: Progress | None) -> State:
    """The checked state of a snapshot, with its segments stored by `host`, but not yet committed."""
    with _as_input(), files.provisional(host.store) as received:
        state = _unpacked(gunzip.unpacked(file), host, max_bytes, progress, received)
        _inspect(view := state.view, progress)
        if shards is None or shards == view.schema.shards:
            return state
        schema = replace(view.schema, shards=shards)
        built = host.build(schema, [leaf.selection() for leaf in view.leaves], progress)
    files.discard(host.store, files.tokens_of(received))
    return state._replace(view=View(schema, host, map(Leaf.of, built)))


def archived_schema(file: BinaryIO, max_bytes: int | None) -> Schema:
    """Reads a snapshot's manifest alone."""
    with _as_input():
        return manifest.outline(_manifest(gunzip.unpacked(file), max_bytes)[0], _MANIFEST)[0]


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
    if isinstance(file, gunzip.Gunzipped) and size > _GZIPPED_MANIFEST_BYTES:
        raise LimitError(f"the snapshot's manifest has {size} bytes, too many to take from gzip: unpack it first")
    return commits.decode(b"".join(_body(file, size)), _MANIFEST), size


def _unpacked(
    file: BinaryIO, host: Host, max_bytes: int | None, progress: Progress | None, received: list[Segment]
) -> State:
    content, size = _manifest(file, max_bytes)
    meter = _Meter("restoring", manifest.outline(content, _MANIFEST)[1], progress)
    _limit(size + meter.total, max_bytes)

    def receive(schema: Schema, identity: Identity) -> Segment:
        def chunks_of(array: str) -> Iterator[Chunk]:
            name, entry = files.file_name(identity, array), identity.files[array]
            if _next_member(file, name) != entry.size:
                raise DamagedError(f"{name} has another size than the manifest says")
            return meter(verified(_body(file, entry.size), entry, name))

        received.append(host.receive(schema, identity, chunks_of))
        return received[-1]

    view = manifest.to_view(content, _MANIFEST, host, receive)
    if any(_read(file, 2 * _BLOCK)):
        raise DamagedError("it holds a file that its manifest does not name")
    return State(view, settings=settings.held_by(content, _MANIFEST))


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
        raise DamagedError(
            f"expected the header of {name} in a tar archive, plain or in gzip, but found none"
        ) from None
    if member.name != name or member.type != tarfile.REGTYPE or member.size < 0:
        raise DamagedError(f"expected the plain file {name}, but found {shown(member.name)}")
    return member.size


def _body(file: BinaryIO, size: int) -> Iterator[bytes]:
    for start in range(0, size, CHUNK_BYTES):
        yield _read(file, min(CHUNK_BYTES, size - start))
    _read(file, -size % _BLOCK)


def _read(file: BinaryIO, size: int) -> bytes:
    chunks = []
    while size:
        with translated("read", "the archive"):
            chunks.append(file.read(size))
        if not chunks[-1]:
            raise DamagedError("it ends too early")
        size -= len(chunks[-1])
    return b"".join(chunks)


def _limit(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise LimitError(f"the snapshot holds {size} bytes or more, above the limit of {max_bytes}: raise the limit")


def _inspect(view: View, progress: Progress | None) -> None:
    """Checks the points as a write would, since anybody can compute a checksum."""
    step = min(4096, max(1, BLOCK_VALUES // view.schema.width))
    total, done = sum(len(leaf.segment) for leaf in view.leaves), 0
    with commits.decoding("its content"):
        for number, leaf in enumerate(view.leaves):
            segment, ids = leaf.segment, leaf.segment.ids
            id_blocks = _blocks_of(ids.texts, step)
            _inspect_ids(leaf, view.leaves[:number], view.schema.shards)
            for documents in (leaf.metadata.stored, *(patch.documents for patch in leaf.metadata.patches)):
                for rows in _blocks_of(documents, 4096) if documents else []:
                    checked_metadata(read_metadata(documents, rows), len(rows))
            for rows in id_blocks:
                for field in view.schema.valued:
                    if len(own := rows[rows < len(segment.fields.get(field.number, ()))]):
                        field.inspect(segment.fields[field.number].take(own))
                if ids.texts and not np.array_equal(Ids.checked(ids.read(rows)).keys, ids.keys[rows]):
                    raise ValueError("an id does not fit its key")
                done += len(rows)
                if progress:
                    progress("checking", done, total)


def _blocks_of(strings: Strings, most_rows: int) -> Iterator[Ints]:
    lengths = np.diff(strings.offsets)
    if (lengths < 0).any():
        raise ValueError("the offsets of ids or metadata do not rise")
    return (np.arange(block.start, block.stop) for block in blocks(lengths, most_rows))


def _inspect_ids(leaf: Leaf, earlier: Iterable[Leaf], shards: int) -> None:
    ids, identity = leaf.segment.ids, leaf.segment.identity
    ranked = ids.keys[ids.order]
    if (ranked[1:] < ranked[:-1]).any() or not np.array_equal(np.sort(ids.order), np.arange(len(ids))):
        raise ValueError("the order of the keys is wrong")
    if identity and (shards_of(ids.keys, shards) != identity.shard).any():
        raise ValueError("a point is in the wrong shard")
    live = ids.take(leaf.rows())
    if len(ids.last_rows()) != len(ids) or any(len(other.find(live)[0]) for other in earlier):
        raise ValueError("an id comes twice")
