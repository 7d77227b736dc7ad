"""Where segments are built, loaded and searched. `Host` is this process; `cluster` has one that uses Ray's actors."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from nearenough.columns import batch
from nearenough.columns.batch import Selection
from nearenough.columns.ids import shards_of
from nearenough.columns.strings import gather, in_memory
from nearenough.fields.base import Field, FieldIndex
from nearenough.fields.found import Found
from nearenough.fields.schema import Schema
from nearenough.segments import building, files
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.storage import arrays as npy
from nearenough.storage.arrays import ScratchFolder
from nearenough.storage.commits import decoding
from nearenough.storage.store import Chunk, Store, new_token
from nearenough.types import Allocate, Array, Progress

Task: TypeAlias = Callable[[Sequence[Leaf]], Found]
"""A search of whichever leaves it is given. It can be pickled, and reads only their fields, keys and masks."""


class Host:
    """`store` is None for an index in memory. After an error, no method leaves a new file behind."""

    def __init__(self, store: Store | None) -> None:
        self.store = store

    def ask(self, field: Field, leaves: Sequence[Leaf], task: Task, k: int) -> Found:
        """The k best that a task finds in these leaves, which are in the order of the field."""
        return task(leaves)

    def build(
        self, schema: Schema, sources: Sequence[Selection], progress: Progress | None, *, strict: bool = False
    ) -> list[Segment]:
        """One segment for each shard that has any of the points. Only a new index is built `strict`ly."""
        with files.provisional(self.store) as built:
            for shard, chosen in by_shard(sources, schema.shards).items():
                built.append(self._build(schema, shard, chosen, progress, strict))
        return built

    def refreshed(self, schema: Schema, leaf: Leaf, progress: Progress | None) -> Segment:
        """The leaf's segment with its patches folded into new files of metadata, and with every derived field."""
        segment, patched = leaf.segment, bool(leaf.metadata.patches)
        stale = (
            [field for field in schema.fields if field.derived] if patched else files.lacking_derived(schema, segment)
        )
        if not (patched or stale):
            return segment

        def make(allocate: Allocate | None) -> dict[str, Array]:
            if not patched:
                return building.derived_arrays(stale, leaf.metadata.stored, allocate, progress)
            column = gather([(leaf.metadata, np.arange(len(segment)))], None, "metadata", allocate or in_memory)
            return column.to_arrays(files.METADATA) | building.derived_arrays(stale, column, allocate, progress)

        dropped = files.of_fields(stale, files.field_arrays(schema, segment))
        dropped.update(leaf.metadata.stored.to_arrays(files.METADATA) if patched else ())
        return self._revised(schema, segment, make, dropped)

    def without_fields(self, schema: Schema, segment: Segment, dropped: Sequence[Field]) -> Segment:
        """The segment without the files of fields that `schema` no longer has."""
        assert segment.identity is not None
        return self._revised(schema, segment, lambda allocate: {}, files.of_fields(dropped, segment.identity.files))

    def with_graphs(self, schema: Schema, segments: Sequence[Segment], progress: Progress | None) -> list[Segment]:
        """The same segments, each with the graph that it lacked."""
        lacking = [segment for segment in segments if files.lacking_graphs(schema, segment)]
        linked = dict(zip(lacking, self._add_graphs(schema, lacking, progress), strict=True)) if lacking else {}
        return [linked.get(segment, segment) for segment in segments]

    def load(self, schema: Schema, identity: Identity, known: Segment | None = None) -> Segment:
        """Verifies every file but the vectors, which it does not read. `known` is an earlier revision, if any."""
        assert self.store is not None
        held = files.arrays_of(schema, known) if known else {}
        arrays = {name: held[name] for name in files.in_common(identity, known) if name in held}
        for name, entry in identity.files.items():
            if self._holds(name) and name not in arrays:
                file = files.file_name(identity, name)
                arrays[name] = npy.load(self.store, file, entry, verify=not files.is_vectors(name))
        return self._assembled(schema, identity, arrays, known)

    def wait_for(self, segments: Iterable[Segment]) -> None:
        """Follows `load`, which other processes may still be finishing."""

    def receive(self, schema: Schema, identity: Identity, chunks_of: Callable[[str], Iterable[Chunk]]) -> Segment:
        """A copy of a segment under a new name. `chunks_of` gives each array's verified file, in their order."""
        copy = Identity(new_token(), identity.shard, identity.files)
        if self.store is None:
            arrays = {name: npy.collected(chunks_of(name), entry) for name, entry in copy.files.items()}
            return self._assembled(schema, replace(copy, files={}), arrays, None)
        with ScratchFolder(self.store) as scratch, files.discarded_on_error(self.store, copy.name):
            self.store.publish({files.file_name(copy, name): scratch.write(chunks_of(name)) for name in copy.files})
            self.wait_for([segment := self.load(schema, copy)])
            return segment

    def chunks(self, schema: Schema, segment: Segment, identity: Identity, array: str) -> Iterator[Chunk]:
        """One verified file of a loaded segment. It is not read from the store again, where it may be gone."""
        loaded = files.arrays_of(schema, segment)[array]
        return npy.loaded_chunks(loaded, identity.files[array], self._described(identity, array))

    def verify(self, schema: Schema, segment: Segment, *, vectors: bool) -> None:
        """Comes before copying ids, metadata and perhaps vectors, which would give damage a fresh checksum."""
        if identity := segment.identity:
            for array in identity.files:
                if array.startswith(files.POINTS) or (vectors and files.is_vectors(array)):
                    self._verify(schema, segment, identity, array)
            segment.verified |= vectors

    def check(self, identity: Identity, array: str, advance: Callable[[int], object]) -> None:
        """Compares a stored file with its checksum. `advance` is told how many more bytes have been read."""
        assert self.store is not None
        name, entry = files.file_name(identity, array), identity.files[array]
        for chunk in npy.verified(self.store.stream(name), entry, self._described(identity, array)):
            advance(len(chunk))
        self.store.mend(name, entry.checksum)

    def _holds(self, array: str) -> bool:
        """Whether this process loads an array."""
        return True

    def _verify(self, schema: Schema, segment: Segment, identity: Identity, array: str) -> None:
        npy.drain(self.chunks(schema, segment, identity, array))

    def _open(
        self, schema: Schema, identity: Identity, arrays: Mapping[str, Array], known: Segment | None
    ) -> dict[int, FieldIndex]:
        return files.opened(schema.fields, arrays)

    def _build(
        self, schema: Schema, shard: int, sources: Sequence[Selection], progress: Progress | None, strict: bool
    ) -> Segment:
        name = new_token()
        if self.store is None:
            arrays = building.all_arrays(schema, sources, None, progress, strict)
            return self._assembled(schema, Identity(name, shard, {}), arrays, None)
        with ScratchFolder(self.store) as scratch:
            arrays = building.all_arrays(schema, sources, scratch.allocate, progress, strict)
            if progress:
                progress("storing", 0, 0)
            with files.discarded_on_error(self.store, name):
                return self.load(schema, Identity(name, shard, files.publish(scratch, name, arrays)))

    def _add_graphs(self, schema: Schema, segments: Sequence[Segment], progress: Progress | None) -> list[Segment]:
        def graphs(segment: Segment, allocate: Allocate | None) -> dict[str, Array]:
            arrays: dict[str, Array] = {}
            for field in files.lacking_graphs(schema, segment):
                index = segment.fields[field.number]
                arrays |= files.prefixed(field.prefix, field.build_graph(index, allocate, progress))
            return arrays

        with files.provisional(self.store, kept=segments) as linked:
            for segment in segments:
                linked.append(self._revised(schema, segment, partial(graphs, segment)))
        return linked

    def _revised(
        self,
        schema: Schema,
        segment: Segment,
        make: Callable[[Allocate | None], dict[str, Array]],
        dropped: Collection[str] = (),
    ) -> Segment:
        """The segment with the arrays that `make` gives, and without those `dropped`. Its other files stay."""
        assert segment.identity is not None
        if self.store is None:
            kept = {name: array for name, array in files.arrays_of(schema, segment).items() if name not in dropped}
            return self._assembled(schema, segment.identity, kept | make(None), segment)
        token = new_token()
        with ScratchFolder(self.store) as scratch:
            arrays = make(scratch.allocate)
            with files.discarded_on_error(self.store, token):
                identity = files.with_files(segment.identity, token, files.publish(scratch, token, arrays), dropped)
                return self.load(schema, identity, segment)

    def _assembled(
        self, schema: Schema, identity: Identity, arrays: Mapping[str, Array], known: Segment | None
    ) -> Segment:
        with decoding(self._described(identity, "*")):
            ids, metadata = batch.from_arrays(points := files.under(files.POINTS, arrays))
            fields = self._open(schema, identity, arrays, known)
            segment = Segment(fields, ids, metadata, identity, files.row_maps_in(points))
            if not len(segment) or files.arrays_of(schema, segment).keys() != arrays.keys():
                raise ValueError("it has other arrays than a segment needs")
        if known and known.metadata.stored.data is metadata.data and known.metadata.stored.offsets is metadata.offsets:
            segment.metadata = known.metadata  # with its posting lists
        return segment

    def _described(self, identity: Identity, array: str) -> str:
        name = files.file_name(identity, array)
        return name if self.store is None else f"{self.store}/{name}"


@runtime_checkable
class HostedStore(Protocol):
    """A store whose segments other processes hold."""

    def host(self) -> Host: ...


def host_of(store: Store | None) -> Host:
    return store.host() if isinstance(store, HostedStore) else Host(store)


def by_shard(sources: Sequence[Selection], shards: int) -> dict[int, list[Selection]]:
    """The points of each shard that has any."""
    divided: dict[int, list[Selection]] = {}
    for points, rows in sources:
        owners = shards_of(points.ids.keys[rows], shards) if shards > 1 else None
        for shard in range(shards):
            if len(own := rows if owners is None else rows[owners == shard]):
                divided.setdefault(shard, []).append(Selection(points, own))
    return dict(sorted(divided.items()))
