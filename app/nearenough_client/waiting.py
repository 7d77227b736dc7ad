"""How one body of plain code serves both clients, and how long a call may wait.

`on_loop` runs a plain function in a greenlet, as SQLAlchemy's asyncio layer does. Where that function would block, it
calls `wait`, which suspends it and has the calling task await in its place. So a call takes no thread, and a task's
cancellation is raised inside it at the very wait, just as Ctrl-C is in a blocking call.
"""

import asyncio
import math
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import anyio

from nearenough.cancellation import cancel_when
from nearenough.checks import real
from nearenough.errors import UnavailableError

P = ParamSpec("P")
T = TypeVar("T")


class _Thread(threading.local):
    suspend: Callable[[Awaitable[Any]], Any] | None = None  # set while the thread runs a function for `on_loop`


_thread = _Thread()


async def on_loop(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    from greenlet import getcurrent, greenlet  # plain calls do without it

    call, cancelled = greenlet(function), False
    call.gr_context = getcurrent().gr_context

    def resume(switch: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        call.parent = task = getcurrent()
        outer, _thread.suspend = _thread.suspend, task.switch
        try:
            return switch(*args, **kwargs)
        finally:
            _thread.suspend = outer

    step = resume(call.switch, *args, **kwargs)
    while not call.dead:
        try:
            # AnyIO, and so Starlette, cancels again at every await, which would keep a call from stopping its job.
            with anyio.CancelScope(shield=True) if cancelled else nullcontext():
                value = await step
        except BaseException as error:
            cancelled |= isinstance(error, asyncio.CancelledError)
            step = resume(call.throw, type(error), error, error.__traceback__)
        else:
            step = resume(call.switch, value)
    result: T = step
    return result


def is_on_loop() -> bool:
    return _thread.suspend is not None


def wait(awaitable: Awaitable[T]) -> T:
    assert _thread.suspend, "only under on_loop"
    result: T = _thread.suspend(awaitable)
    return result


def aside(work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """For long work on the CPU or the disk: under `on_loop` it runs in a thread, up to a `checkpoint` if cancelled."""
    if not is_on_loop():
        return work(*args, **kwargs)
    stop = threading.Event()
    with cancel_when(stop.is_set):
        running = asyncio.ensure_future(asyncio.to_thread(work, *args, **kwargs))
    try:
        return wait(asyncio.shield(running))
    except asyncio.CancelledError:
        stop.set()
        with suppress(Exception):  # the caller may go on to delete the files that the thread writes
            wait(running)
        raise


@contextmanager
def ended_aside(manager: AbstractContextManager[T]) -> Iterator[T]:
    """For a file that is flushed to the disk when its block ends."""
    with ExitStack() as stack:
        yield stack.enter_context(manager)
        aside(stack.close)


@dataclass
class _Deadline:
    moment: float


_deadlines: ContextVar[tuple[_Deadline, ...]] = ContextVar("deadlines", default=())


@contextmanager
def timeout(seconds: float) -> Iterator[None]:
    """The calls in this block must end within `seconds` from now, with their retries and jobs.

    It stands in for the client's own timeout, in this thread or task. A call that is late raises UnavailableError.
    """
    deadline = _Deadline(time.monotonic() + real("timeout", seconds, least=0))
    try:
        with _under((*_deadlines.get(), deadline)):
            yield
    finally:
        deadline.moment = math.inf  # for tasks that were started in the block, and outlive it


def untimed() -> AbstractContextManager[None]:
    """For tidying up after a call, which may have run out of time."""
    return _under(())


def time_left() -> float:
    """Seconds; infinite outside a `timeout` block. Raises if there are none."""
    left = min((deadline.moment for deadline in _deadlines.get()), default=math.inf) - time.monotonic()
    if left <= 0:
        raise UnavailableError("the call did not end within its timeout")
    return left


@contextmanager
def _under(deadlines: tuple[_Deadline, ...]) -> Iterator[None]:
    token = _deadlines.set(deadlines)
    try:
        yield
    finally:
        _deadlines.reset(token)
