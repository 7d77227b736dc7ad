"""The front end's side of a build: each shard's vectors go to its actor, and their ids and metadata are stored here."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TYPE_CHECKING

from nearenough.cluster.actors import Actor, map_on
from nearenough.cluster.builder import Built
from nearenough.cluster.messages import Order, RetryError
from nearenough.cluster.spaces import HeldSpace
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.errors import CancelledError, NearEnoughError
from nearenough.fields.dense.config import Config
from nearenough.segments import files as segments
from nearenough.segments.segment import Identity, Run, Selection, labels
from nearenough.storage.arrays import Entry, ScratchFolder
from nearenough.storage.store import new_token
from nearenough.types import Ints, Progress

if TYPE_CHECKING:
    from nearenough.cluster.store import ClusterStore


def build_shards(
    store: "ClusterStore",
    config: Config,
    sources: Mapping[int, Sequence[Selection]],
    progress: Progress | None,
    strict: bool,
) -> list[Run]:
    """Builds in all actors at once, and calls `progress` in this thread. After an error no file is left."""
    store.scratch()  # refuses a store that is closed, and makes the folder in which the actors of a shared one work
    builds = [_ShardBuild(store, config, shard, chosen, strict) for shard, chosen in sources.items()]
    queues: dict[object, list[_ShardBuild]] = {}
    for build in builds:
        queues.setdefault(build.replicas, []).append(build)
    try:
        with ThreadPoolExecutor(max(1, len(queues)), "nearenough-build") as pool:
            try:
                running = {pool.submit(_in_turn, queue) for queue in queues.values()}
                while running:
                    _report(builds, progress)
                    ended, running = wait(running, 0.2, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                _report(builds, progress)
            finally:
                for build in builds:
                    build.cancelled = True
    except BaseException:
        _discard(store, [name for build in builds for name in build.names])
        raise
    _discard(store, [name for build in builds for name in build.names[:-1]])
    return [build.run for build in builds]


def _in_turn(builds: Iterable["_ShardBuild"]) -> None:
    for build in builds:
        build.work()


def _report(builds: Sequence["_ShardBuild"], progress: Progress | None) -> None:
    if progress:
        progress("indexing", int(sum(it.done * it.size for it in builds)), sum(it.size for it in builds))


def _discard(store: "ClusterStore", attempts: Sequence[str]) -> None:
    """Which files an attempt has published is not known, so they are looked for."""
    if attempts:
        with suppress(NearEnoughError):
            files = [name for name in store.list(segments.FOLDER) if name.startswith(tuple(attempts))]
            store.delete(f"{segments.FOLDER}/{name}" for name in files)


class _ShardBuild:
    run: Run

    def __init__(
        self, store: "ClusterStore", config: Config, shard: int, sources: Sequence[Selection], strict: bool
    ) -> None:
        self._store, self._config, self._shard, self._sources, self._strict = store, config, shard, sources, strict
        self.replicas = store.replicas_of(shard)
        self.size = sum(len(rows) for _, rows in sources)
        self.names: list[str] = []  # of each attempt
        self.done = 0.0
        self.cancelled = False

    def work(self) -> None:
        files, order = self.replicas.persist(self._attempt, self._tick)
        with ScratchFolder(self._store) as scratch:
            ids, documents = labels(self._sources, order, scratch.allocate)
            arrays = segments.point_arrays(ids, documents)
            segment = Identity(self.names[-1], self._shard, files | {name: Entry.of(a) for name, a in arrays.items()})
            scratch.publish({segments.file_name(segment, name): array for name, array in arrays.items()})
        self.run = self._store.load(self._config, segment)
        self._store.wait_for([self.run], self._tick)
        self.done = 1.0

    def _attempt(self, actor: Actor) -> Built:
        self._tick()
        self.names.append(name := new_token())
        sources: list[tuple[int, Ints] | int] = []
        for batch, rows in self._sources:
            if isinstance(space := batch.vectors, HeldSpace) and space.holder is self.replicas:
                map_on(actor, space.lease, self._tick)
                sources.append((space.lease.segment.number, rows))
            else:
                sources.append(len(rows))
        try:
            actor.ask("begin", Order(name, self._store.shared, self._config, self._strict, sources))
            self._feed(
                actor, name, [it for it, sent in zip(self._sources, sources, strict=True) if isinstance(sent, int)]
            )
            while not isinstance(outcome := actor.ask("finish", name, tick=self._tick), Built):
                self.done = max(self.done, outcome)
                self._tick()
            return outcome
        finally:
            with suppress(RetryError, NearEnoughError):
                actor.receive(actor.send("forget", name))

    def _feed(self, actor: Actor, name: str, sources: Sequence[Selection]) -> None:
        step, sent = max(1, BLOCK_VALUES // self._config.dimension), 0
        for batch, rows in sources:
            for start in range(0, len(rows), step):
                self._tick()
                block = batch.vectors.take(rows[start : start + step])
                actor.ask("feed", name, sent, block, tick=self._tick)
                sent += len(block)

    def _tick(self) -> None:
        if self.cancelled:
            raise CancelledError("the build was given up")
