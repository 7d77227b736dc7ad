"""A segment's life: built from other points, stored as `.npy` files, loaded, copied and deleted.

Where `store` is None, the index lives in memory, and so do its segments.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from nearenough.columns.ids import Ids, shards_of
from nearenough.columns.strings import Strings, in_memory
from nearenough.errors import NearEnoughError
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from nearenough.segments.host import RemoteStore
from nearenough.segments.segment import Identity, Joined, Run, Selection, labels, stored_labels
from nearenough.storage import arrays as npy
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.storage.commits import decoding
from nearenough.storage.store import TOKEN, Chunk, Store, new_token
from nearenough.types import Allocate, Array, Progress

FOLDER = "segments"
ARRAY_NAME = r"(space|points)\.[a-z0-9_]{1,48}"
FILE_NAME = rf"{TOKEN}\.{ARRAY_NAME}\.npy"
VECTORS = "space.vectors"


def file_name(segment: Identity, array: str) -> str:
    return f"{FOLDER}/{segment.name}.{array}.npy"


def file_names(runs: Iterable[Run]) -> set[str]:
    return {file_name(run.segment, array) for run in runs if run.segment for array in run.segment.files}


def build_shards(
    config: Config,
    shards: int,
    sources: Sequence[Selection],
    store: Store | None,
    progress: Progress | None,
    strict: bool = False,
) -> list[Run]:
    """One segment for each shard that has any of the points. After an error none of their files is left.

    Only a new index is `strict`: it refuses a table beyond the limit, where a write or a merge does without it.
    """
    owners = [shards_of(batch.ids.keys[rows], shards) if shards > 1 else None for batch, rows in sources]
    filled = {}
    for shard in range(shards):
        chosen = [
            Selection(batch, rows if owner is None else rows[owner == shard])
            for (batch, rows), owner in zip(sources, owners, strict=True)
        ]
        if chosen := [source for source in chosen if len(source.rows)]:
            filled[shard] = chosen
    if isinstance(store, RemoteStore):
        return store.build_shards(config, filled, progress, strict)
    with provisional(store) as built:
        for shard, chosen in filled.items():
            built.append(build(config, shard, chosen, store, progress, strict))
    return built


def build(
    config: Config,
    shard: int,
    sources: Sequence[Selection],
    store: Store | None,
    progress: Progress | None,
    strict: bool,
) -> Run:
    """The one place where points become a segment in this process."""

    def assemble(allocate: Allocate | None) -> Run:
        rows = Joined(sources, config.dimension)
        space, order = Space.build(config, rows, allocate=allocate, progress=progress, strict=strict)
        return Run(space, *labels(sources, order, allocate or in_memory), Identity(new_token(), shard, {}))

    if store is None:
        return assemble(None)
    with ScratchFolder(store) as scratch:
        arrays = arrays_of(assemble(scratch.allocate))
        if progress:
            progress("storing", 0, 0)
        segment = Identity(new_token(), shard, {name: Entry.of(array) for name, array in arrays.items()})
        with _removed_on_error(store, segment):
            scratch.publish({file_name(segment, name): array for name, array in arrays.items()})
            return load(config, segment, store)


def load(config: Config, segment: Identity, store: Store) -> Run:
    """Verifies every file but the vectors, which it does not read."""
    if isinstance(store, RemoteStore):
        return store.load(config, segment)
    files = segment.files.items()
    arrays = {name: npy.load(store, file_name(segment, name), entry, verify=name != VECTORS) for name, entry in files}
    return _assembled(config, segment, arrays, f"{store}/{file_name(segment, '*')}")


def wait_for(runs: Iterable[Run], store: Store) -> None:
    """Follows `load`, which other processes may still be finishing."""
    if isinstance(store, RemoteStore):
        store.wait_for(runs)


def receive(config: Config, segment: Identity, chunks_of: Callable[[str], Iterable[Chunk]], store: Store | None) -> Run:
    """A copy of a segment under a new name. `chunks_of` gives each array's verified file, in the order of `files`."""
    copy = Identity(new_token(), segment.shard, segment.files)
    if store is None:
        arrays = {name: npy.collected(chunks_of(name), entry) for name, entry in segment.files.items()}
        return _assembled(config, copy._replace(files={}), arrays, file_name(segment, "*"))
    with ScratchFolder(store) as scratch, _removed_on_error(store, copy):
        store.publish({file_name(copy, name): scratch.write(chunks_of(name)) for name in segment.files})
        wait_for([run := load(config, copy, store)], store)
        return run


def arrays_of(run: Run) -> dict[str, Array]:
    arrays = {f"space.{name}": array for name, array in run.space.arrays.items()}
    return arrays | point_arrays(run.batch.ids, run.batch.documents)


def point_arrays(ids: Ids, documents: Strings) -> dict[str, Array]:
    points = ids.to_arrays() | documents.to_arrays("metadata") | {"key_order": ids.order}
    return {f"points.{name}": array for name, array in points.items()}


def identity(run: Run) -> Identity:
    """A segment's identity, with the files that it has, or would have if it were stored."""
    assert run.segment is not None
    return run.segment._replace(files=run.segment.files or {name: Entry.of(a) for name, a in arrays_of(run).items()})


def file_chunks(run: Run, segment: Identity, array: str, store: Store | None) -> Iterator[Chunk]:
    """One verified file of a loaded segment, whose `identity` is given. It is not read from `store` again."""
    name = file_name(segment, array)
    if isinstance(store, RemoteStore) and array.startswith("space."):
        return npy.verified(store.space_chunks(run, array), segment.files[array], f"{store}/{name}")
    return npy.loaded_chunks(arrays_of(run)[array], segment.files[array], name if store is None else f"{store}/{name}")


def verify_vectors(run: Run, store: Store | None) -> None:
    """Comes before copying them, which would give damage a fresh checksum."""
    if run.segment and isinstance(store, RemoteStore):
        store.verify(run, VECTORS)
    elif run.segment and run.segment.files:
        npy.drain(file_chunks(run, run.segment, VECTORS, store))


def check(segment: Identity, array: str, store: Store, advance: Callable[[int], object]) -> None:
    """Compares a stored file with its checksum. `advance` is told how many more bytes have been read."""
    name, entry = file_name(segment, array), segment.files[array]
    if isinstance(store, RemoteStore):
        store.check(segment, array, advance)
        return
    for chunk in npy.verified(store.stream(name), entry, f"{store}/{name}"):
        advance(len(chunk))
    store.mend(name, entry.checksum)


@contextmanager
def provisional(store: Store | None) -> Iterator[list[Run]]:
    """A list for new segments, whose files are deleted if the block fails."""
    runs: list[Run] = []
    try:
        yield runs
    except BaseException:
        discard(store, file_names(runs))
        raise


def discard(store: Store | None, names: Iterable[str]) -> None:
    """Deletes files that no commit names. What cannot be deleted now goes when the index is next opened."""
    if store is not None:
        with suppress(NearEnoughError):
            store.delete(names)


@contextmanager
def _removed_on_error(store: Store, segment: Identity) -> Iterator[None]:
    try:
        yield
    except BaseException:
        discard(store, [file_name(segment, name) for name in segment.files])
        raise


def _assembled(config: Config, segment: Identity, arrays: Mapping[str, Array], where: str) -> Run:
    with decoding(where):
        ids, documents = stored_labels(under("points.", arrays))
        run = Run(Space(config, under("space.", arrays)), ids, documents, segment)
        if not len(run) or arrays_of(run).keys() != arrays.keys():
            raise ValueError("it has other arrays than a segment needs")
        return run


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
