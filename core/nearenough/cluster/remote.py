"""A segment's dense field as the front end sees it: every use of it is a call to the replicas that hold it."""

import itertools
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nearenough.cluster.actors import Actor, Call, Lease, Replicas
from nearenough.cluster.messages import Searched
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.fields.dense.field import DenseField
from nearenough.fields.found import Found
from nearenough.segments.host import Task
from nearenough.segments.segment import Leaf, Segment
from nearenough.storage.store import CHUNK_BYTES, Chunk
from nearenough.types import Array, Bytes, Doubles, Floats, Ints

_SMALL_MASK = 1024  # bytes; simply sent each time

_tokens = itertools.count()
_sent: dict[int, tuple[int, weakref.WeakSet[Actor]]] = {}  # by the id of a living mask: its token, and who has it


class RemoteField:
    """The `FieldIndex` of a field that actors hold."""

    def __init__(self, replicas: Replicas, lease: Lease, field: DenseField, length: int) -> None:
        self.arrays: Mapping[str, Array] = {}  # none of them is in this process
        self.replicas = replicas
        self.lease = lease
        self._field = field
        self._length = length

    def __len__(self) -> int:
        return self._length

    def take(self, rows: Ints) -> Floats:
        dimension = self._field.config.dimension
        vectors, step = np.empty((len(rows), dimension), np.float32), max(1, BLOCK_VALUES // dimension)
        for start in range(0, len(rows), step):
            vectors[start : start + step] = self._call("take", self._field.number, rows[start : start + step])
        return vectors

    def measure(self, query: Floats, rows: Ints) -> Doubles:
        distances: Doubles = self._call("measure", self._field.number, query, rows)
        return distances

    def top(self, *arguments: object) -> Found:
        raise TypeError("a field that actors hold is searched there, through `ClusterHost.ask`")

    def chunks(self, array: str) -> Iterator[Chunk]:
        """The file of one array, not yet verified."""
        entry = self.lease.segment.identity.files[array]
        yield entry.header
        for start in range(0, entry.size - len(entry.header), CHUNK_BYTES):
            yield self._call("read", array, start)

    def verify(self, array: str) -> None:
        """On every replica, since any of them may be the one that is read next."""
        if not self.replicas.ask_each("verify", self.lease.segment.number, array):
            self._call("verify", array)

    def _call(self, method: str, *arguments: Any) -> Any:
        return Call(self.replicas, lambda actor, _: actor.send(method, self.lease.segment.number, *arguments)).result()


def remote_fields(segment: Segment) -> list[RemoteField]:
    """They share one lease."""
    return [field for field in segment.fields.values() if isinstance(field, RemoteField)]


def remote(segment: Segment) -> RemoteField:
    """The first of them, of a segment that has any."""
    return remote_fields(segment)[0]


def search(field: int, leaves: Sequence[Leaf], task: Task) -> Call:
    """Starts a task on the replicas that hold all these leaves. Its result is that of `holder.with_keys`."""

    def send(actor: Actor, again: bool) -> Any:
        return actor.send("search", field, [_searched(leaf, actor, again) for leaf in leaves], task)

    return Call(remote(leaves[0].segment).replicas, send)


def _searched(leaf: Leaf, actor: Actor, again: bool) -> Searched:
    """A large mask travels once to each actor. Masks never change, so its identity stands for its content."""
    number, mask = remote(leaf.segment).lease.segment.number, leaf.mask
    if mask is None or mask.nbytes <= _SMALL_MASK:
        return Searched(number, leaf.size, mask)
    token, owners = _sent.get(id(mask)) or _named(mask)
    if actor in owners and not again:
        return Searched(number, leaf.size, None, token)
    owners.add(actor)
    return Searched(number, leaf.size, mask, token)


def _named(mask: Bytes) -> tuple[int, weakref.WeakSet[Actor]]:
    weakref.finalize(mask, _sent.pop, id(mask), None)
    return _sent.setdefault(id(mask), (next(_tokens), weakref.WeakSet()))
