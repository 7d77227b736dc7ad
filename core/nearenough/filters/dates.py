"""Times, as ISO 8601 text or Python's own, turned into instants that compare across time zones."""

import datetime
from collections.abc import Mapping

import numpy as np

from nearenough.checks import shown
from nearenough.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_MICROSECOND = datetime.timedelta(microseconds=1)


def instant(text: str) -> int | None:
    """In microseconds since 1970; None if the text is no time. No zone is UTC, and a bare date is its midnight."""
    try:
        time = datetime.datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    return ((time if time.tzinfo else time.replace(tzinfo=datetime.UTC)) - _EPOCH) // _MICROSECOND


def date_text(value: object) -> str | None:
    """Of a date or time of Python, NumPy or pandas."""
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[us]"))
    return value.isoformat() if isinstance(value, datetime.date) else None


def is_date(value: object) -> bool:
    """Whether a filter means it as one."""
    return isinstance(value, datetime.date | np.datetime64) or (isinstance(value, Mapping) and list(value) == ["$date"])


def checked_instant(value: object, where: str) -> int:
    """From a time, its text, or {"$date": either}."""
    for _ in range(2):  # a client wraps each Python date, also one that is wrapped already
        value = value["$date"] if isinstance(value, Mapping) and is_date(value) else value
    text = value if isinstance(value, str) else date_text(value)
    if text is None or (found := instant(text)) is None:
        raise InputError(
            f'{where}: $date takes an ISO 8601 time, such as "2024-03-02" or "2024-03-02T12:00+09:00"; '
            f"got {shown(value)}"
        )
    return found
