"""A segment as named arrays, and those as `.npy` files in a store."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from nearenough.columns import batch
from nearenough.columns.ids import Ids
from nearenough.columns.strings import Strings
from nearenough.errors import NearEnoughError
from nearenough.fields.schema import Schema
from nearenough.segments.segment import Identity, Segment
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.storage.store import TOKEN, Store
from nearenough.types import Array

FOLDER = "segments"
ARRAY_NAME = r"(space|points)\.[a-z0-9_]{1,48}"
FILE_NAME = rf"{TOKEN}\.{ARRAY_NAME}\.npy"

POINTS = "points."  # starts the names of the arrays of ids and metadata
METADATA = "points.metadata"
VECTORS = "space.vectors"
GRAPH = "space.graph_"


def file_name(identity: Identity, array: str) -> str:
    return f"{FOLDER}/{identity.tokens.get(array, identity.name)}.{array}.npy"


def file_names(segments: Iterable[Segment]) -> set[str]:
    identities = [segment.identity for segment in segments if segment.identity]
    return {file_name(identity, array) for identity in identities for array in identity.files}


def prefixed(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `prefixed`. Other arrays are left out."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def arrays_of(schema: Schema, segment: Segment) -> dict[str, Array]:
    """Those that this process holds."""
    return field_arrays(schema, segment) | point_arrays(segment.ids, segment.metadata.stored)


def field_arrays(schema: Schema, segment: Segment) -> dict[str, Array]:
    return {it.prefix + name: array for it in schema.fields for name, array in segment.fields[it.number].arrays.items()}


def point_arrays(ids: Ids, metadata: Strings) -> dict[str, Array]:
    return prefixed(POINTS, batch.to_arrays(ids, metadata) | {"key_order": ids.order})


def has_graph(schema: Schema, segment: Segment) -> bool:
    stored = segment.identity.files if segment.identity else {}
    return any(name.startswith(GRAPH) for name in stored or field_arrays(schema, segment))


def lacks_graph(schema: Schema, segment: Segment) -> bool:
    return schema.dense.wants_graph(len(segment)) and not has_graph(schema, segment)


def entries(arrays: Mapping[str, Array]) -> dict[str, Entry]:
    return {name: Entry.of(array) for name, array in arrays.items()}


def identity_of(schema: Schema, segment: Segment) -> Identity:
    """With the files that the segment has, or would have if it were stored."""
    assert segment.identity is not None
    return replace(segment.identity, files=segment.identity.files or entries(arrays_of(schema, segment)))


def with_files(identity: Identity, token: str, added: Mapping[str, Entry], dropped: Collection[str] = ()) -> Identity:
    """A segment's identity after files that start with `token` have been added beside its others."""
    files = {array: entry for array, entry in identity.files.items() if array not in dropped}
    tokens = {array: own for array, own in identity.tokens.items() if array in files}
    return replace(identity, files=files | dict(added), tokens=tokens | dict.fromkeys(added, token))


def in_common(identity: Identity, revision: Segment | None) -> set[str]:
    """The arrays whose files a segment shares with another revision of itself."""
    if not (other := revision and revision.identity):
        return set()
    return {
        array for array in identity.files.keys() & other.files if file_name(identity, array) == file_name(other, array)
    }


def publish(scratch: ScratchFolder, token: str, arrays: Mapping[str, Array]) -> dict[str, Entry]:
    """Stores arrays in files that start with `token`, and says what a manifest must."""
    files = entries(arrays)
    scratch.publish({file_name(Identity(token, 0, files), name): array for name, array in arrays.items()})
    return files


def discard(store: Store | None, tokens: Iterable[str]) -> None:
    """Deletes the files that start with these tokens, which no commit names. What stays goes at the next opening."""
    if store is not None and (starts := tuple(tokens)):
        with suppress(NearEnoughError):
            store.delete([f"{FOLDER}/{name}" for name in store.list(FOLDER) if name.startswith(starts)])


def tokens_of(segments: Iterable[Segment]) -> set[str]:
    identities = [segment.identity for segment in segments if segment.identity]
    return {token for identity in identities for token in (identity.name, *identity.tokens.values())}


@contextmanager
def discarded_on_error(store: Store | None, token: str) -> Iterator[None]:
    try:
        yield
    except BaseException:
        discard(store, [token])
        raise


@contextmanager
def provisional(store: Store | None, kept: Iterable[Segment] = ()) -> Iterator[list[Segment]]:
    """A list for new segments, whose files are deleted if the block fails: all but those shared with `kept`."""
    segments: list[Segment] = []
    try:
        yield segments
    except BaseException:
        discard(store, tokens_of(segments) - tokens_of(kept))
        raise
