"""Lets a server count the metadata that a request fetches, and refuse before it is read: a batch may name one large
point a million times. As in `cancellation`, a context variable spares the functions in between.
"""

from collections.abc import Callable
from contextvars import ContextVar

from nearenough.columns.strings import StringRows
from nearenough.types import Ints

meter: ContextVar[Callable[[int], None] | None] = ContextVar("meter", default=None)  # takes bytes, and may raise


def charge(documents: StringRows, rows: Ints) -> None:
    if documents and (count := meter.get()):
        spans = documents.spans(rows)
        count(int((spans.ends - spans.starts).sum()))
