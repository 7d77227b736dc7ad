"""Single queries that wait at the same moment, with equal options, are answered by one `search_many`.

No timer is involved. A query that finds a free lane leaves in the same turn of the event loop, with whatever else that
turn brought; a group grows beyond that only while all lanes are busy, when it would have waited anyway.
"""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from nearenough import Answer, Index
from nearenough.threads import thread_count
from nearenough.types import Array
from nearenough_server.http.replies import encode_answer
from nearenough_server.service.slots import Slots

MAX_GROUP = 64  # nobody is answered before the whole group is

_Outcome: TypeAlias = bytes | Exception
_Encode: TypeAlias = Callable[[Answer], bytes]


@dataclass(slots=True)
class _Queue:
    index: Index
    options: dict[str, Any]
    waiting: deque[tuple[Array, _Encode, asyncio.Future[bytes]]] = field(default_factory=deque)
    lanes: int = 0  # searches that run, or are about to
    gathering: bool = False  # one of them has not taken its group yet


class Batcher:
    """Used on the event loop alone."""

    def __init__(self, pool: Executor, slots: Slots) -> None:
        self._pool = pool
        self._slots = slots
        self._queues: dict[Hashable, _Queue] = {}
        self.queries = 0
        self.groups = 0

    def answer(
        self,
        index: Index,
        query: Array,
        options: dict[str, Any],
        batch_key: Hashable,
        encode: _Encode = encode_answer,
    ) -> asyncio.Future[bytes]:
        """The answer, as JSON. `options` are those of `search`. Equal `batch_key`s mean equal options."""
        loop = asyncio.get_running_loop()
        key = id(index), batch_key
        queue = self._queues.get(key) or self._queues.setdefault(key, _Queue(index, options))
        context = contextvars.copy_context()  # so that the hits are charged to their request
        queue.waiting.append((query, lambda answer: context.run(encode, answer), future := loop.create_future()))
        if not queue.gathering and queue.lanes < thread_count():
            queue.gathering = True
            queue.lanes += 1
            loop.call_soon(self._depart, key)
        return future

    def _depart(self, key: Hashable) -> None:
        self._queues[key].gathering = False
        self._next_group(key)

    def _next_group(self, key: Hashable) -> None:
        queue = self._queues[key]
        if not queue.waiting:
            queue.lanes -= 1
            if not queue.lanes:
                del self._queues[key]
            return
        queries, encoders, futures = zip(
            *(queue.waiting.popleft() for _ in range(min(len(queue.waiting), MAX_GROUP))), strict=True
        )
        self.queries += len(queries)
        self.groups += 1
        loop = asyncio.get_running_loop()

        def search() -> None:
            loop.call_soon_threadsafe(self._arrive, key, futures, _outcomes(queue, queries, encoders, self._slots))

        self._pool.submit(search)

    def _arrive(self, key: Hashable, futures: Sequence[asyncio.Future[bytes]], outcomes: list[_Outcome]) -> None:
        for future, outcome in zip(futures, outcomes, strict=True):
            if future.cancelled():
                continue
            if isinstance(outcome, Exception):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)
        self._next_group(key)


def _outcomes(queue: _Queue, queries: Sequence[Array], encoders: Sequence[_Encode], slots: Slots) -> list[_Outcome]:
    def search() -> list[Answer]:
        if len(queries) == 1:
            return [queue.index.search(queries[0], **queue.options)]
        if all(isinstance(query, np.ndarray) and query.ndim == 1 for query in queries):
            return queue.index.search_many(np.array(queries), **queue.options)
        return [queue.index.search(query, **queue.options) for query in queries]  # each may fit another field

    try:
        answers = slots.run(queue.index, queue.options.get("filter"), search)
    except Exception as error:
        if len(queries) == 1:
            return [error]
        # One by one, so that a bad vector fails no other query.
        return [_outcomes(queue, [query], [own], slots)[0] for query, own in zip(queries, encoders, strict=True)]
    return list(map(_encoded, encoders, answers))


def _encoded(encode: _Encode, answer: Answer) -> _Outcome:
    try:
        return encode(answer)
    except Exception as error:
        return error
