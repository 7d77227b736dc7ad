"""A segment as named arrays, and those as `.npy` files in a store."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from nearenough.columns import batch
from nearenough.columns.ids import Ids
from nearenough.columns.strings import Strings
from nearenough.errors import NearEnoughError
from nearenough.fields.base import Field, FieldIndex
from nearenough.fields.dense.field import DenseField
from nearenough.fields.schema import Schema
from nearenough.segments.segment import Identity, Segment
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.storage.store import TOKEN, Store
from nearenough.types import Array, Ints

FOLDER = "segments"
ARRAY_NAME = r"(points|space[0-9]{0,9}|field[0-9]{1,9})\.[a-z0-9_]{1,48}"
FILE_NAME = rf"{TOKEN}\.{ARRAY_NAME}\.npy"

POINTS = "points."  # starts the names of the arrays of ids, metadata and row maps
METADATA = "points.metadata"
ROW_MAP = "rows_"  # and the number of its field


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


def is_vectors(array: str) -> bool:
    """These are most of a segment's bytes, so they are verified before they are copied, not when they are opened."""
    return array.endswith(".vectors")


def arrays_of(schema: Schema, segment: Segment) -> dict[str, Array]:
    """Those that this process holds."""
    points = point_arrays(segment.ids, segment.metadata.stored, row_maps_of(schema, segment))
    return field_arrays(schema, segment) | points


def field_arrays(schema: Schema, segment: Segment) -> dict[str, Array]:
    fields = [field for field in schema.fields if field.number in segment.fields]
    return {it.prefix + name: array for it in fields for name, array in segment.fields[it.number].arrays.items()}


def point_arrays(ids: Ids, metadata: Strings, row_maps: Mapping[int, Ints]) -> dict[str, Array]:
    return prefixed(POINTS, batch.to_arrays(ids, metadata) | {"key_order": ids.order} | row_map_arrays(row_maps))


def row_maps_of(schema: Schema, segment: Segment) -> dict[int, Ints]:
    return {it.number: segment.mapped[it.number].rows for it in schema.fields if it.number in segment.mapped}


def row_map_arrays(row_maps: Mapping[int, Ints]) -> dict[str, Array]:
    return {f"{ROW_MAP}{number}": rows for number, rows in row_maps.items()}


def row_maps_in(arrays: Mapping[str, Array]) -> dict[int, Ints]:
    """The inverse of `row_map_arrays`. Other arrays are left out."""
    return {int(number): rows for number, rows in under(ROW_MAP, arrays).items()}


def opened(fields: Iterable[Field], arrays: Mapping[str, Array]) -> dict[int, FieldIndex]:
    """Those of the fields that have any of the arrays."""
    return {field.number: field.open(own) for field in fields if (own := under(field.prefix, arrays))}


def of_fields(fields: Iterable[Field], arrays: Iterable[str]) -> set[str]:
    """Those of the arrays that belong to these fields, with their row maps."""
    starts = tuple(start for field in fields for start in (field.prefix, f"{POINTS}{ROW_MAP}{field.number}."))
    return {name for name in arrays if f"{name}.".startswith(starts)}


def has_graph(field: Field, segment: Segment) -> bool:
    if (index := segment.fields.get(field.number)) is None:
        return False
    stored = segment.identity.files if segment.identity else {}
    return any(name.startswith(f"{field.prefix}graph_") for name in stored or prefixed(field.prefix, index.arrays))


def has_graphs(schema: Schema, segment: Segment) -> bool:
    return any(has_graph(field, segment) for field in schema.dense_fields)


def lacking_graphs(schema: Schema, segment: Segment) -> list[DenseField]:
    sizes = {field: len(segment.fields.get(field.number, ())) for field in schema.dense_fields}
    return [field for field, size in sizes.items() if field.wants_graph(size) and not has_graph(field, segment)]


def lacking_derived(schema: Schema, segment: Segment) -> list[Field]:
    """The derived fields that were added after a segment was built, or that it has by outdated rules."""
    return [field for field in schema.fields if field.derived and not segment.stores(field)]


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
    tokens |= dict.fromkeys(added if token != identity.name else (), token)
    return replace(identity, files=files | dict(added), tokens=tokens)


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
