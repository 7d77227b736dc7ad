"""The actors of one front end, which all its indexes share."""

import atexit
import logging
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from nearenough.checks import integer, real
from nearenough.cluster.connection import LOCAL, connected, own_node_is_alive, worker_nodes
from nearenough.errors import ClosedError
from nearenough.fields.schema import MAX_SHARDS
from nearenough.storage.locations import Location, store_at
from nearenough.storage.store import Store
from nearenough.threads import thread_count

if TYPE_CHECKING:
    from nearenough.cluster.actors import Replicas

MAX_REPLICAS = 16

logger = logging.getLogger("nearenough")


@dataclass(frozen=True, slots=True)
class ActorStatus:
    shard: int  # the lowest that it serves
    replica: int
    ready: bool  # it answers, and has mapped its segments
    host: str | None  # where it last answered
    process: int | None


class Cluster:
    """Starts a private Ray cluster on this machine ("local"), or joins the one whose head is at `address`.

        with Cluster("local") as cluster, Index.build(vectors, shards=4, path=cluster.at("folder")) as index: ...

    Shard s of every index is held by group s % `actors`, which has `replicas` actors and starts when it is first
    needed. A search waits up to `patience` seconds for a shard that is down, then raises UnavailableError.
    """

    def __init__(
        self, address: str = LOCAL, *, replicas: int = 1, actors: int | None = None, patience: float = 5.0
    ) -> None:
        self._replicas = integer("replicas", replicas, most=MAX_REPLICAS)
        usual = max(2, thread_count()) if address == LOCAL else MAX_SHARDS
        self._actors = usual if actors is None else integer("actors", actors, most=MAX_SHARDS)
        self._patience = real("patience", patience, least=0)
        self._groups: dict[int, Replicas] = {}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self.lost = False  # Ray's node on this machine has died, which only a new process can mend
        self._resources = ExitStack()
        self._resources.enter_context(connected(address))
        watcher = threading.Thread(target=self._watch, name="nearenough-node", daemon=True)
        watcher.start()
        self._resources.callback(watcher.join)
        atexit.register(self.close)  # before Ray's own handler, under which a heartbeat would fail

    def at(self, location: Location) -> Store:
        """A `path` for `Index` or `Catalog`: a bucket, or a folder if all nodes are on one machine."""
        from nearenough.cluster.store import ClusterStore

        return ClusterStore(store_at(location), self._group)

    def status(self) -> list[ActorStatus]:
        """Of the actors that have been started."""
        return [
            ActorStatus(shard, replica, actor.ready, *(actor.pulse[:2] if actor.pulse else (None, None)))
            for shard, group in sorted(self._groups.copy().items())
            for replica, actor in enumerate(group.actors)
        ]

    @property
    def ready(self) -> bool:
        """Whether each shard that has anything to search has a replica that is ready."""
        return not self._closed.is_set() and all(group.ready for group in self._groups.copy().values())

    def close(self) -> None:
        """Ends the actors, and a private cluster. Close the indexes first."""
        atexit.unregister(self.close)
        with self._lock:
            self._closed.set()
            self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _watch(self) -> None:
        while not self.lost and not self._closed.wait(2):
            with suppress(Exception):  # the head is away, and Ray ends this process if that lasts
                self.lost = not own_node_is_alive()
        if self.lost:
            logger.error("Ray's node on this machine has died: restart it, and then this program")

    def _group(self, shard: int) -> "Replicas":
        from nearenough.cluster.actors import Replicas

        number = shard % self._actors
        with self._lock:
            if self._closed.is_set():
                raise ClosedError("the cluster is closed: open the index again in a new one")
            if number not in self._groups:
                nodes, first = worker_nodes(), number * self._replicas
                places = [nodes[(first + step) % len(nodes)] if nodes else None for step in range(self._replicas)]
                self._groups[number] = Replicas(places, self._patience)
                for actor in self._groups[number].actors:
                    self._resources.callback(actor.stop)
            return self._groups[number]
