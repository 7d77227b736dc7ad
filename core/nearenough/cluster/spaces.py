"""A segment's space as the front end sees it: every question to it is a call to the replicas that hold it."""

import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from nearenough.cluster.actors import Actor, Call, Lease, Replicas
from nearenough.cluster.messages import Searched
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.fields.found import Found
from nearenough.search.across import Question, RemoteSpace
from nearenough.search.parts import Part
from nearenough.storage.store import CHUNK_BYTES, Chunk
from nearenough.types import Bytes, Floats, Ints

_SMALL_MASK = 1024  # bytes; simply sent each time

_tokens = itertools.count()
_sent: dict[int, tuple[int, weakref.WeakSet[Actor]]] = {}  # by the id of a living mask: its token, and who has it


class HeldSpace(RemoteSpace):
    def __init__(self, replicas: Replicas, lease: Lease, length: int) -> None:
        self.config = lease.segment.config
        self.arrays = {}
        self.holder: Replicas = replicas
        self.lease = lease
        self._length = length

    def __len__(self) -> int:
        return self._length

    def take(self, rows: Ints) -> Floats:
        vectors = np.empty((len(rows), self.config.dimension), np.float32)
        step = max(1, BLOCK_VALUES // self.config.dimension)
        for start in range(0, len(rows), step):
            vectors[start : start + step] = self._call("take", rows[start : start + step])
        return vectors

    def ask(self, parts: Sequence[Part], question: Question) -> Callable[[], tuple[Found, Ints]]:
        def send(actor: Actor, again: bool) -> Any:
            return actor.send("search", [_searched(part, actor, again) for part in parts], question)

        return Call(self.holder, send).result

    def chunks(self, array: str) -> Iterator[Chunk]:
        """The file of one array, not yet verified."""
        entry = self.lease.segment.identity.files[array]
        yield entry.header
        for start in range(0, entry.size - len(entry.header), CHUNK_BYTES):
            yield self._call("read", array, start)

    def verify(self, array: str) -> None:
        """On every replica, since any of them may be the one that is read next."""
        if not self.holder.ask_each("verify", self.lease.segment.number, array):
            self._call("verify", array)

    def _call(self, method: str, *arguments: Any) -> Any:
        return Call(self.holder, lambda actor, _: actor.send(method, self.lease.segment.number, *arguments)).result()


def _searched(part: Part, actor: Actor, again: bool) -> Searched:
    """A large mask travels once to each actor. Masks never change, so its identity stands for its content."""
    number, mask = cast(HeldSpace, part.points.space).lease.segment.number, part.mask
    if mask is None or mask.nbytes <= _SMALL_MASK:
        return Searched(number, part.size, mask)
    token, owners = _sent.get(id(mask)) or _named(mask)
    if actor in owners and not again:
        return Searched(number, part.size, None, token)
    owners.add(actor)
    return Searched(number, part.size, mask, token)


def _named(mask: Bytes) -> tuple[int, weakref.WeakSet[Actor]]:
    weakref.finalize(mask, _sent.pop, id(mask), None)
    return _sent.setdefault(id(mask), (next(_tokens), weakref.WeakSet()))
