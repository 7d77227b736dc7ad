"""Stopping work from outside, as a server does when a caller goes or it shuts down.

    gone = threading.Event()
    with cancel_when(gone.is_set):
        index.search_many(queries)  # raises CancelledError soon after another thread calls gone.set()

The condition is a context variable, so no function in between passes it on, and `threads.spread` carries it to its
workers. Long loops call `checkpoint`, at places where an error leaves nothing half done.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from nearenough.errors import CancelledError

_conditions: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("cancellation", default=())


def cancel_when(condition: Callable[[], bool]) -> AbstractContextManager[None]:
    """Work in this block stops once `condition`, or that of an enclosing block, is true. Any thread may call it."""
    return _under((*_conditions.get(), condition))


def shielded() -> AbstractContextManager[None]:
    """Work in this block runs to its end: for what others wait on too, and for what follows a commit."""
    return _under(())


def checkpoint() -> None:
    for condition in _conditions.get():
        if condition():
            raise CancelledError("the work was stopped before it finished")


@contextmanager
def _under(conditions: tuple[Callable[[], bool], ...]) -> Iterator[None]:
    token = _conditions.set(conditions)
    try:
        yield
    finally:
        _conditions.reset(token)
