"""The keys that a server has made. Each is one record of the catalog, which holds its hash and never the key."""

import hashlib
import secrets
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from time import time
from typing import Any, Literal, TypeAlias, get_args

from nearenough import filters
from nearenough.catalog.catalog import Catalog
from nearenough.catalog.names import checked_name
from nearenough.catalog.records import Known
from nearenough.checks import choice, shown
from nearenough.errors import InputError, NotFoundError
from nearenough.filters.tautology import is_always_true
from nearenough.types import Filter

KeyAccess: TypeAlias = Literal["read", "write"]
Expiry: TypeAlias = datetime | str | float

PREFIX = "nek_"  # tells a made key from a server's own, also to scanners for leaked secrets

_KIND = "keys"
_KEPT_SECONDS = 7 * 86400  # after its expiry, so that short-lived keys do not pile up
_MOST_NAME = 255


@dataclass(frozen=True, slots=True)
class KeyInfo:
    """What a key may do. None means no limit."""

    id: str
    access: KeyAccess
    indexes: list[str] | None
    filter: dict[str, Any] | None
    expires: str | None  # ISO 8601, in UTC
    name: str | None
    created: str
    key: str | None = field(default=None, repr=False, compare=False)  # only when it has just been made

    def __hash__(self) -> int:
        return hash(self.id)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "key" or value}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "KeyInfo":
        return cls(**{member.name: data[member.name] for member in fields(cls) if member.name in data})

    def expired(self, since_seconds: float = 0) -> bool:
        return self.expires is not None and datetime.fromisoformat(self.expires).timestamp() + since_seconds <= time()


class Keys:
    """Threads may share it. Finding a key never waits, and never touches the store."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._lock = threading.Lock()
        self._known: Known = {}
        self._by_hash: dict[str, KeyInfo] = {}
        self.refresh()

    def refresh(self) -> None:
        """Sees the keys that another process has made and revoked."""
        with self._lock:
            records, old = self._catalog.records(_KIND, self._known).values(), self._by_hash
            self._by_hash = {it["sha256"]: old.get(it["sha256"]) or KeyInfo.from_dict(it) for it in records}

    def find(self, key: bytes) -> KeyInfo | None:
        """An expired one too."""
        return self._by_hash.get(_hash(key))

    def all(self) -> list[KeyInfo]:
        """Oldest first."""
        return sorted(self._by_hash.copy().values(), key=lambda info: info.created)

    def create(self, access: object, **limits: Any) -> KeyInfo:
        """Takes what `checked_terms` does. Only this result has the key."""
        terms, key = checked_terms(access, **limits), PREFIX + secrets.token_hex(32)
        info = KeyInfo(secrets.token_hex(8), **terms, created=datetime.now(UTC).isoformat(timespec="microseconds"))
        for old in self.all():
            if old.expired(_KEPT_SECONDS):
                with suppress(NotFoundError):
                    self.revoke(old.id)
        with self._lock:
            self._catalog.put_record(_KIND, info.id, info.to_dict() | {"sha256": _hash(key.encode())})
            self._by_hash[_hash(key.encode())] = info
        return replace(info, key=key)

    def revoke(self, id: str) -> None:
        with self._lock:
            if not (hashes := [hashed for hashed, info in self._by_hash.items() if info.id == id]):
                raise NotFoundError(f"there is no key with the id {shown(id[:16])}")  # cut, in case it is a key
            self._catalog.drop_record(_KIND, id)
            del self._by_hash[hashes[0]]


def checked_terms(
    access: object, indexes: object = None, filter: Filter | None = None, expires: object = None, name: object = None
) -> dict[str, Any]:
    """A limit that is empty is refused: it is a slip of the caller's, and must not pass for no limit."""
    if filter is not None and is_always_true(filters.parse(filter)):
        raise InputError(f"filter must be able to fail, but {shown(filter)} is true of every point: leave it out")
    if name is not None and not (isinstance(name, str) and len(name) <= _MOST_NAME and name.isprintable()):
        raise InputError(f"name must be one line of at most {_MOST_NAME} characters; got {shown(name)}")
    return {
        "access": choice("access", access, get_args(KeyAccess)),
        "indexes": None if indexes is None else _checked_indexes(indexes),
        "filter": filter,
        "expires": None if expires is None else _checked_time(expires),
        "name": name,
    }


def _checked_indexes(indexes: object) -> list[str]:
    listed = isinstance(indexes, Iterable) and not isinstance(indexes, str | bytes | Mapping)
    names = [checked_name(name, long_names=True) for name in indexes] if listed else []  # type: ignore[attr-defined]
    if not names:
        raise InputError(f"indexes must be a list of one or more names, or be left out for all; got {shown(indexes)}")
    return list(dict.fromkeys(names))


def _checked_time(given: object) -> str:
    """A small number is refused, since it was surely meant as a duration."""
    with suppress(ValueError, OverflowError, OSError):
        moment = datetime.fromisoformat(given) if isinstance(given, str) else given
        if isinstance(moment, int | float) and moment >= 1e9:
            moment = datetime.fromtimestamp(moment, UTC)
        if isinstance(moment, datetime):
            return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC).isoformat()
    raise InputError(
        f'expires must be a time, such as "2030-01-31T12:00Z", or the seconds since 1970; got {shown(given)}'
    )


def _hash(key: bytes) -> str:
    """A key has 256 random bits, so a fast hash without salt will do, and the time of a look-up tells nothing."""
    return hashlib.sha256(key).hexdigest()
