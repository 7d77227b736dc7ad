"""Where a command works: in a folder, or at a URL."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias
from urllib.parse import unquote

from nearenough import Index
from nearenough.catalog import register
from nearenough.checks import user_path
from nearenough.errors import AccessError, ConflictError, InputError, LockedError
from nearenough.storage.locations import store_at
from nearenough_client import Client, RemoteIndex
from nearenough_client.qdrant import QdrantAccessError

AnyIndex: TypeAlias = Index | RemoteIndex

_URL = re.compile(r"(?P<server>.*?)(/v1(/indexes(/(?P<name>.+?))?)?)?/*", re.DOTALL)
_KEYS = ("NEARENOUGH_API_KEY", "NEARENOUGH_READ_KEY")


def is_url(place: str) -> bool:
    if re.match(r"[\w.-]+:\d+/v1/", place) and not os.path.exists(place):  # a build would make folders of it
        raise InputError(f"a URL must start with http:// or https://; try http://{place}")
    return place.lower().startswith(("http://", "https://"))


def holds_many(place: str) -> bool:
    """Whether it is a whole server or data folder, and not one index."""
    if is_url(place):
        return _parts(place)[1] is None
    return bool(store_at(place).list(register.FOLDER))


@contextmanager
def connected(url: str) -> Iterator[Client]:
    key = _key()
    try:
        with Client(_parts(url)[0], key, retries=2) as client:
            yield client
    except AccessError as error:
        if key is None and not isinstance(error, QdrantAccessError):
            raise AccessError("the server needs a key: put it in the variable NEARENOUGH_API_KEY") from error
        raise


def index_name(url: str) -> str:
    if (name := _parts(url)[1]) is None:
        raise InputError("an index's URL ends in /v1/indexes/NAME, such as http://127.0.0.1:8000/v1/indexes/words")
    return unquote(name)


@contextmanager
def opened(place: str, *, write: bool = False) -> Iterator[AnyIndex]:
    """Unless asked to write, it takes no lock and changes nothing in a folder."""
    if is_url(place):
        with connected(place) as client:
            yield client.open(index_name(place))
        return
    try:
        index = Index.open(place, read_only=not write)
    except LockedError as error:
        raise LockedError(f"another process is writing to {place}: try again when that one has ended") from error
    with index:
        yield index


@contextmanager
def new_folder(place: str) -> Iterator[None]:
    """Around the making of an index: the library's remedy for a taken path is one for Python."""
    try:
        yield
    except LockedError as error:
        raise LockedError(f"another process is writing to {place}: choose another folder") from error
    except ConflictError as error:
        raise ConflictError(f"{place} is not empty: an index needs a new or empty folder") from error


def _parts(url: str) -> tuple[str, str | None]:
    found = _URL.fullmatch(url)
    assert found
    return found["server"], found["name"]


def _key() -> str | None:
    """From the variables that the server reads, and never from a flag, which other users could see."""
    for variable in _KEYS:
        if key := os.environ.get(variable):
            return key
        if file := os.environ.get(f"{variable}_FILE"):
            return user_path(file).read_text("latin-1").strip()
    return None
