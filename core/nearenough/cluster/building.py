"""The front end's side of a build: it sends each shard's vectors to an actor, and waits for the files."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

from nearenough.cluster.actors import Actor, Replicas, map_on
from nearenough.cluster.builder import Built
from nearenough.cluster.messages import BuildRequest, RetryError
from nearenough.cluster.remote import RemoteField
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.errors import CancelledError, NearEnoughError
from nearenough.segments import files
from nearenough.segments.segment import Identity
from nearenough.storage.store import Store, new_token
from nearenough.types import Column, Ints, Progress


class ShardBuild:
    """One dense field of one segment. Each attempt fills in the name and sources of `request`."""

    built: Built

    def __init__(self, replicas: Replicas, request: BuildRequest, sources: Sequence[tuple[Column, Ints]]) -> None:
        self.replicas = replicas
        self._request, self._sources = request, sources
        self.size = sum(len(rows) for _, rows in sources)
        self.tokens: list[str] = []  # of each attempt
        self.done = 0.0
        self.cancelled = False

    def work(self) -> None:
        self.built = self.replicas.persist(self._attempt, self._tick)
        self.done = 1.0

    def added_to(self, identity: Identity) -> Identity:
        return files.with_files(identity, self.tokens[-1], self.built.files)

    def _attempt(self, actor: Actor) -> Built:
        self._tick()
        self.tokens.append(token := new_token())
        sources: list[tuple[int, Ints] | int] = []
        sent = []
        for column, rows in self._sources:
            if isinstance(column, RemoteField) and column.replicas is self.replicas:
                map_on(actor, column.lease, self._tick)
                sources.append((column.lease.segment.number, rows))
            else:
                sources.append(len(rows))
                sent.append((column, rows))
        try:
            actor.ask("begin", self._request._replace(name=token, sources=sources))
            self._feed(actor, token, sent)
            while not isinstance(outcome := actor.ask("finish", token, tick=self._tick), Built):
                self.done = max(self.done, outcome)
                self._tick()
            return outcome
        finally:
            with suppress(RetryError, NearEnoughError):
                actor.receive(actor.send("forget", token))

    def _feed(self, actor: Actor, token: str, sources: Sequence[tuple[Column, Ints]]) -> None:
        step, sent = max(1, BLOCK_VALUES // self._request.field.width), 0
        for column, rows in sources:
            for start in range(0, len(rows), step):
                self._tick()
                block = column.take(rows[start : start + step])
                actor.ask("feed", token, sent, block, tick=self._tick)
                sent += len(block)

    def _tick(self) -> None:
        if self.cancelled:
            raise CancelledError("the build was given up")


@contextmanager
def finished(store: Store, builds: Sequence[ShardBuild], stage: str, progress: Progress | None) -> Iterator[None]:
    """Runs the builds, and then the block. If either fails, their files are deleted.

    Each group of replicas does its builds one after another. `progress` is called in this thread.
    """
    store.scratch()  # refuses a store that is closed, and makes the folder in which the actors of a shared one work
    queues: dict[Replicas, list[ShardBuild]] = {}
    for build in builds:
        queues.setdefault(build.replicas, []).append(build)
    try:
        with ThreadPoolExecutor(max(1, len(queues)), "nearenough-build") as pool:
            try:
                running = {pool.submit(_work_through, queue) for queue in queues.values()}
                while running:
                    _report(builds, stage, progress)
                    ended, running = wait(running, 0.2, FIRST_EXCEPTION)
                    for future in ended:
                        future.result()
                _report(builds, stage, progress)
            finally:
                for build in builds:
                    build.cancelled = True
        yield
    except BaseException:
        files.discard(store, [token for build in builds for token in build.tokens])
        raise
    files.discard(store, [token for build in builds for token in build.tokens[:-1]])


def _work_through(builds: Iterable[ShardBuild]) -> None:
    for build in builds:
        build.work()


def _report(builds: Sequence[ShardBuild], stage: str, progress: Progress | None) -> None:
    if progress:
        progress(stage, int(sum(it.done * it.size for it in builds)), sum(it.size for it in builds))
