"""Calling actors: whether each is alive, what it should hold, and which replica a call goes to.

Ray restarts a dead actor (`max_restarts=-1`), but runs only its constructor again; the heartbeat then tells it what to
map. An actor whose constructor raised is never restarted, so the heartbeat makes a new one. Ray itself repeats no call
(`max_task_retries=0`): one that fails may have run or not, and is repeated here, where another replica can be chosen
and a deadline kept.
"""

import itertools
import logging
import pickle
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayActorError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nearenough.cluster.holder import Holder, Pulse
from nearenough.cluster.messages import POLL_SECONDS, RetryError, StoredSegment, UnknownMaskError
from nearenough.errors import ClosedError, DamagedError, StorageError, UnavailableError

T = TypeVar("T")
Tick: TypeAlias = Callable[[], object]  # called now and then during a wait; what it raises ends the wait

WORK_SECONDS = 60.0  # how long opening, building and merging wait for an actor, which may have to start first

_BEAT_SECONDS = 0.5
_RESTART_SECONDS = 3.0  # between two starts of an actor that cannot start
_SILENCE_SECONDS = 3.0  # without an answered heartbeat for so long, an actor counts as down, though Ray may not know
_OPTIONS: dict[str, Any] = {
    "num_cpus": 0.001,  # not 0, which would allow a head that offers no CPU; not 1, so that they may outnumber cores
    "max_restarts": -1,
    "max_task_retries": 0,
    "max_concurrency": 32,
    "concurrency_groups": {"heart": 1},  # heartbeats have a thread of their own, or a busy actor would seem dead
    "enable_task_events": False,
}

logger = logging.getLogger("nearenough")


@ray.remote(**_OPTIONS)
class NearEnoughShard:
    """The name under which an actor shows in Ray and in `ps`."""

    def __init__(self) -> None:
        self._holder = Holder()

    def call(self, message: bytes) -> bytes:
        """Plain bytes skip Ray's own serialiser, and what is unpickled from them pins nothing in its object store."""
        return self._holder.answer(message)

    @ray.method(concurrency_group="heart")
    def beat(self, message: bytes) -> bytes:
        return self._holder.answer(message)


class Lease:
    """While one exists, the replicas keep its segment mapped: also after a merge has deleted the files."""

    def __init__(self, segment: StoredSegment) -> None:
        self.segment = segment
        self.serving = False  # it has been mapped once, so an actor without it is not ready


class Actor:
    def __init__(self, node: str | None, leases: Callable[[], tuple[dict[int, Lease], int]]) -> None:
        self.pulse: Pulse | None = None
        self.complete = False  # it has mapped all that searches need
        self.complete_at = 0.0  # when it last said so
        self._leases = leases
        self._heard = time.monotonic()
        self._answering = False
        self._stopped = threading.Event()
        self._placement = NodeAffinitySchedulingStrategy(node, soft=True) if node else "SPREAD"
        self._handle = self._start()
        self._heart = threading.Thread(target=self._keep_beating, name="nearenough-heartbeat", daemon=True)
        self._heart.start()

    @property
    def up(self) -> bool:
        return self._answering and time.monotonic() - self._heard < _SILENCE_SECONDS

    @property
    def ready(self) -> bool:
        return self.complete and self.up

    def send(self, method: str, *arguments: Any) -> Any:
        self.refuse_if_stopped()
        entry = self._handle.beat if method in ("beat", "hold") else self._handle.call
        return entry.remote(pickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL))

    def receive(self, call: Any, tick: Tick | None = None, silence: float = _SILENCE_SECONDS) -> Any:
        """Waits as long as the actor shows life: a search may rightly take long."""
        while True:
            self.refuse_if_stopped()
            try:
                outcome = pickle.loads(ray.get(call, timeout=POLL_SECONDS))
                break
            except GetTimeoutError:
                if tick:
                    tick()
                if time.monotonic() - self._heard > silence:
                    raise RetryError("it does not answer") from None
            except RayTaskError:  # a fault in our own code, which no repetition cures
                raise
            except RayError as error:
                self._answering = self.complete = False
                raise RetryError(f"it is down ({type(error).__name__})") from error
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def ask(self, method: str, *arguments: Any, tick: Tick | None = None) -> Any:
        """A step of long work, which is not given up for a short silence."""
        return self.receive(self.send(method, *arguments), tick, WORK_SECONDS)

    def refuse_if_stopped(self) -> None:
        if self._stopped.is_set():
            raise ClosedError("the cluster is closed: open the index again in a new one")

    def stop(self) -> None:
        self._stopped.set()
        self._heart.join()  # first, since it may be replacing the handle
        ray.kill(self._handle)

    def _start(self) -> Any:
        return NearEnoughShard.options(scheduling_strategy=self._placement).remote()  # type: ignore[attr-defined]

    def _keep_beating(self) -> None:
        logged = False
        while not self._stopped.is_set():
            try:
                self._beat()
                logged = False
            except ClosedError:
                return
            except Exception as error:  # also an actor that cannot start, as on a node without this package
                if not logged and not self._stopped.is_set():
                    logger.warning("an actor does not answer its heartbeat: %s", error.__cause__ or error)
                logged = True
                never_started = isinstance(error.__cause__, RayActorError) and error.__cause__.actor_init_failed
                if never_started and not self._stopped.wait(_RESTART_SECONDS):
                    self._handle = self._start()
            self._stopped.wait(_BEAT_SECONDS if self.ready else _BEAT_SECONDS / 5)

    def _beat(self) -> None:
        leases, newest = self._leases()
        needed = {number for number, lease in leases.items() if lease.serving}
        pulse: Pulse = self.ask("beat", set(leases), newest)
        if self.pulse and self.pulse.process != pulse.process:
            logger.warning("an actor has restarted on %s, and maps its segments again", pulse.host)
        if pulse.trouble and not (self.pulse and self.pulse.trouble):
            logger.warning("an actor on %s cannot map a segment, and keeps trying: %s", pulse.host, pulse.trouble)
        self._heard, self._answering = time.monotonic(), True
        self.pulse, self.complete = pulse, needed.isdisjoint(pulse.waiting)
        if self.complete:
            self.complete_at = self._heard
        if pulse.unknown:
            self.ask("hold", [leases[number].segment for number in pulse.unknown])


class Replicas:
    """Actors that hold the same segments."""

    def __init__(self, nodes: Sequence[str | None], patience: float) -> None:
        self._patience = patience
        self._failing_since = -1.0
        self._lock = threading.Lock()
        self._leases: weakref.WeakValueDictionary[int, Lease] = weakref.WeakValueDictionary()
        self._newest = 0
        self._round_robin = itertools.count()
        self.actors = [Actor(node, self._wanted) for node in nodes]

    @property
    def ready(self) -> bool:
        return any(it.ready for it in self.actors) or not any(it.serving for it in self._wanted()[0].values())

    def lease(self, describe: Callable[[int], StoredSegment]) -> Lease:
        """The replicas begin to map the segment at once."""
        with self._lock:
            self._newest += 1
            self._leases[self._newest] = lease = Lease(describe(self._newest))
        for actor in self.actors:
            if actor.up:
                actor.send("hold", [lease.segment])
        return lease

    def wait_for(self, lease: Lease, tick: Tick | None = None) -> None:
        """Until one replica has mapped the segment, and with it all others that are ready and able."""
        try:
            self.persist(lambda actor: map_on(actor, lease, tick), tick)
        except (StorageError, UnavailableError):  # perhaps only on that replica's node
            if not any(_maps(actor, lease, tick) for actor in self.actors):
                raise
        for actor in self.actors:
            with suppress(RetryError, StorageError, UnavailableError):
                while actor.ready and not actor.receive(actor.send("holds", lease.segment), tick):
                    if tick:
                        tick()
        lease.serving = True

    def ask_each(self, method: str, *arguments: Any, tick: Tick | None = None) -> int:
        """For what concerns a replica's own copies. Says how many answered: one that restarts verifies them anyway."""
        answered = 0
        for actor, call in [(actor, actor.send(method, *arguments)) for actor in self.actors if actor.up]:
            with suppress(RetryError):
                actor.receive(call, tick)
                answered += 1
        return answered

    def persist(self, work: Callable[[Actor], T], tick: Tick | None = None, attempts: int = 4) -> T:
        """Long work on one replica, from the start again if that one fails. Work that kills each is given up."""
        for _ in range(attempts):
            actor = self.choose(
                time.monotonic() + WORK_SECONDS, "none of its actors has started; the log may have the cause", tick
            )
            try:
                return work(actor)
            except RetryError as error:
                cause = str(error)
        raise unavailable(cause)

    def deadline(self) -> float:
        """For a call that has failed. It counts from an outage's first failure, so that a long one ties up nobody."""
        if any(actor.complete_at > self._failing_since for actor in self.actors):
            self._failing_since = time.monotonic()
        return self._failing_since + self._patience

    def choose(self, deadline: float, cause: str, tick: Tick | None = None, avoid: Sequence[Actor] = ()) -> Actor:
        """Ready replicas take turns. Waits for one to come up."""
        while True:
            up = [actor for actor in self.actors if actor.up]
            fresh = [actor for actor in up if actor not in avoid] or up
            if best := [actor for actor in fresh if actor.complete] or fresh:
                return best[next(self._round_robin) % len(best)]
            self.actors[0].refuse_if_stopped()
            if time.monotonic() > deadline:
                raise unavailable(cause)
            if tick:
                tick()
            time.sleep(0.02)

    def _wanted(self) -> tuple[dict[int, Lease], int]:
        with self._lock:
            return dict(self._leases), self._newest


class Call:
    """A short call that any replica may answer. It is under way from the start, if one is up.

    `send(actor, again)` sends it; `again` says that the actor must not be expected to remember anything.
    """

    def __init__(self, replicas: Replicas, send: Callable[[Actor, bool], Any]) -> None:
        self._replicas, self._send = replicas, send
        self._sent: tuple[Actor, Any] | None = None
        with suppress(UnavailableError):
            self._sent = (actor := replicas.choose(0, "")), send(actor, False)

    def result(self, tick: Tick | None = None) -> Any:
        replicas, failed, cause = self._replicas, list[Actor](), "no actor is up"
        deadline = None
        while True:
            if self._sent:
                actor, call = self._sent
                try:
                    return actor.receive(call, tick)
                except UnknownMaskError:
                    self._sent = actor, self._send(actor, True)
                    continue
                except DamagedError:  # perhaps only in this replica's copy
                    if all(other is actor or other in failed or not other.up for other in replicas.actors):
                        raise
                except RetryError as error:
                    cause = str(error)
                failed.append(actor)
            deadline = deadline or replicas.deadline()
            actor = replicas.choose(deadline, cause, tick, failed)
            if actor in failed:
                if time.monotonic() > deadline:
                    raise unavailable(cause)
                time.sleep(0.05)
            self._sent = actor, self._send(actor, True)


def map_on(actor: Actor, lease: Lease, tick: Tick | None) -> None:
    while not actor.ask("holds", lease.segment, tick=tick):
        if tick:
            tick()


def _maps(actor: Actor, lease: Lease, tick: Tick | None) -> bool:
    try:
        map_on(actor, lease, tick)
    except (RetryError, StorageError, UnavailableError):
        return False
    return True


def unavailable(cause: str) -> UnavailableError:
    return UnavailableError(f"a shard is not available ({cause}), and an answer without it would be wrong: try again")
