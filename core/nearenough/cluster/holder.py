"""What runs in an actor: a cache of mapped segments and of masks, and the searches over them. It knows no ids."""

import os
import pickle
import socket
import threading
import time
from collections import OrderedDict
from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from nearenough.cluster.builder import Build, Built
from nearenough.cluster.messages import (
    POLL_SECONDS,
    BuildRequest,
    RetryError,
    Searched,
    StoredSegment,
    UnknownMaskError,
)
from nearenough.columns.ids import Ids
from nearenough.columns.strings import Strings
from nearenough.errors import DamagedError, NearEnoughError, UnavailableError
from nearenough.fields.dense.space import Space
from nearenough.fields.found import Found
from nearenough.segments import files
from nearenough.segments.host import Host, Task
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.storage import arrays as npy
from nearenough.storage.commits import decoding
from nearenough.storage.store import CHUNK_BYTES, MissingFileError, Store
from nearenough.types import Array, Bytes, Doubles, Floats, Ints

T = TypeVar("T")

KEYS = "points.keys"

_MASK_BYTES = 1 << 28


class Pulse(NamedTuple):
    """The answer to a heartbeat."""

    host: str
    process: int
    unknown: list[int]  # segments that it should hold and has not been told of, as after a restart
    waiting: list[int]  # those, and the ones that are not mapped yet
    trouble: str | None  # why one of them could not be mapped


class Holding:
    """One segment, which is mapped in the background: from a bucket that can take minutes."""

    def __init__(self, segment: StoredSegment) -> None:
        self.segment = segment
        self.mapped: Segment | None = None
        self.failure: Exception | None = None
        self.tried = threading.Event()
        self.dropped = threading.Event()
        threading.Thread(target=self._keep_trying, name="nearenough-map", daemon=True).start()

    def get(self) -> Segment:
        if self.mapped:
            return self.mapped
        if isinstance(self.failure, DamagedError) and not isinstance(self.failure, MissingFileError):
            raise DamagedError(str(self.failure))
        # A missing file is most likely one that a merge has collected since the caller took its view.
        raise RetryError(str(self.failure or "it is still loading its segments"))

    def _keep_trying(self) -> None:
        while True:
            start = time.monotonic()
            try:
                self.mapped, self.failure = _mapped(self.segment), None
            except Exception as failure:
                self.failure = failure
            self.tried.set()
            # What will fail again may take a tenth of the time. But an outage may end at any moment.
            pause = 1 if isinstance(self.failure, UnavailableError) else 1 + 10 * (time.monotonic() - start)
            if self.mapped or self.dropped.wait(pause):
                return


def _mapped(stored: StoredSegment) -> Segment:
    """As much of a segment as finding rows takes: its dense fields, and the keys that break ties."""
    _, store, schema, identity = stored
    arrays = {
        name: npy.load(store, files.file_name(identity, name), identity.files[name], verify=not files.is_vectors(name))
        for name in [KEYS, *files.of_fields(schema.dense_fields, identity.files)]
    }
    with decoding(f"{store}/{files.file_name(identity, '*')}"):
        keys, row_maps = arrays[KEYS], files.row_maps_in(files.under(files.POINTS, arrays))
        return Segment(files.opened(schema.fields, arrays), Ids(keys), Strings.blank(len(keys)), identity, row_maps)


class Holder:
    """Its methods run in many threads at once. Repeating any of them does no harm."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holdings: dict[int, Holding] = {}
        self._masks: OrderedDict[int, Bytes] = OrderedDict()
        self._mask_bytes = 0
        self._builds: dict[str, Build] = {}

    def answer(self, message: bytes) -> bytes:
        """Runs one of the methods below. A foreseen error is an outcome too, which the caller raises."""
        try:
            method, arguments = pickle.loads(message)
            outcome = getattr(self, method)(*arguments)
        except (NearEnoughError, RetryError, MemoryError) as error:
            outcome = error
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)

    def beat(self, wanted: Collection[int], newest: int) -> Pulse:
        """Drops the segments up to `newest` that are not wanted. Later ones may have overtaken this call."""
        with self._lock:
            for number in [number for number in self._holdings if number <= newest and number not in wanted]:
                self._holdings.pop(number).dropped.set()
            known = {number: self._holdings[number] for number in wanted if number in self._holdings}
        unknown = [number for number in wanted if number not in known]
        waiting = [n for n, held in known.items() if not (held.mapped or isinstance(held.failure, DamagedError))]
        trouble = next((str(failure) for number in waiting if (failure := known[number].failure)), None)
        return Pulse(socket.gethostname(), os.getpid(), unknown, unknown + waiting, trouble)

    def hold(self, wanted: Sequence[StoredSegment]) -> None:
        with self._lock:
            for segment in wanted:
                if segment.number not in self._holdings:
                    self._holdings[segment.number] = Holding(segment)

    def holds(self, segment: StoredSegment) -> bool:
        """Waits a moment for a segment to be mapped, and raises what prevented that."""
        self.hold([segment])
        holding = self._holding(segment.number)
        if holding.tried.wait(POLL_SECONDS) and (failure := holding.failure):
            raise failure
        return holding.mapped is not None

    def search(self, field: int, searched: Sequence[Searched], task: Task) -> tuple[Found, Ints]:
        leaves = [self._leaf(field, each) for each in searched]
        return with_keys(leaves, task)

    def take(self, number: int, field: int, rows: Ints) -> Floats:
        vectors: Floats = self._holding(number).get().fields[field].take(rows)
        return vectors

    def measure(self, number: int, field: int, query: Floats, rows: Ints) -> Doubles:
        return cast(Space, self._holding(number).get().fields[field]).measure(query, rows)

    def read(self, number: int, array: str, start: int) -> bytes:
        """One chunk of an array's data. The reader verifies the whole."""
        return npy.raw(self._array(number, array))[start : start + CHUNK_BYTES].tobytes()

    def verify(self, number: int, array: str) -> None:
        """Compares a mapped array with its checksum."""
        _, store, _, identity = self._holding(number).segment
        file = f"{store}/{files.file_name(identity, array)}"
        npy.drain(npy.loaded_chunks(self._array(number, array), identity.files[array], file))

    def check(self, segment: Identity, array: str, store: Store) -> None:
        Host(store).check(segment, array, lambda size: None)

    def mend(self, segment: Identity, array: str, store: Store) -> None:
        store.mend(files.file_name(segment, array), segment.files[array].checksum)

    def begin(self, request: BuildRequest) -> None:
        field = request.field.number
        held = {it[0]: self._holding(it[0]).get().fields[field] for it in request.sources if not isinstance(it, int)}
        if request.name not in self._builds:
            self._builds[request.name] = Build(request, held)

    def feed(self, name: str, start: int, vectors: Floats) -> None:
        self._build(name).feed(start, vectors)

    def finish(self, name: str) -> Built | float:
        return self._build(name).finish()

    def forget(self, name: str) -> None:
        """Ends a build. When this returns, it will write nothing more."""
        if build := self._builds.pop(name, None):
            build.close()

    def _holding(self, number: int) -> Holding:
        return _known(self._holdings.get(number))

    def _build(self, name: str) -> Build:
        return _known(self._builds.get(name))

    def _array(self, number: int, array: str) -> Array:
        holding = self._holding(number)
        return files.field_arrays(holding.segment.schema, holding.get())[array]

    def _leaf(self, field: int, searched: Searched) -> Leaf:
        segment = self._holding(searched.number).get().in_order_of(field)
        return Leaf.of(segment)._replace(mask=self._mask(searched), size=searched.size)

    def _mask(self, searched: Searched) -> Bytes | None:
        _, _, mask, token = searched
        if token is None:
            return mask
        with self._lock:
            if token not in self._masks:
                if mask is None:
                    raise UnknownMaskError
                self._masks[token] = mask
                self._mask_bytes += mask.nbytes
            self._masks.move_to_end(token)
            while self._mask_bytes > _MASK_BYTES and len(self._masks) > 1:
                self._mask_bytes -= self._masks.popitem(last=False)[1].nbytes
            return self._masks[token]


def with_keys(leaves: Sequence[Leaf], task: Task) -> tuple[Found, Ints]:
    """What a task finds in this process, and the keys by which that is merged with what others find."""
    found = task(leaves)
    keys, owners = np.empty(len(found.rows), np.int64), found.each_owner
    for number, leaf in enumerate(leaves):
        keys[owners == number] = leaf.segment.ids.keys[found.rows[owners == number]]
    return found, keys


def _known(value: T | None) -> T:
    if value is None:
        raise RetryError("it has just restarted")
    return value
