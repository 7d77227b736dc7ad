"""Who sent a request, and the one way to the indexes for them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from nearenough import Index
from nearenough.catalog import Catalog
from nearenough.catalog.keys import KeyInfo
from nearenough.catalog.restricted import RestrictedCatalog
from nearenough.errors import AccessError, ClosedError, NotFoundError, StorageError

Access: TypeAlias = Literal["open", "read", "write", "admin"]  # the last is that of the server's own write key


@dataclass(frozen=True, slots=True)
class Caller:
    access: Access
    catalog: Catalog | RestrictedCatalog
    key: KeyInfo | None = None  # unless it is one of the server's own

    @classmethod
    def holding(cls, key: KeyInfo, catalog: Catalog) -> "Caller":
        limited = key.indexes is not None or key.filter is not None
        return cls(key.access, RestrictedCatalog(catalog, key.indexes, key.filter) if limited else catalog, key)

    @property
    def id(self) -> str | None:
        return self.key.id if self.key else None

    def require(self, access: Access) -> None:
        if access == "admin" and self.access != "admin":
            raise AccessError("only the server's own write key, which it has as NEARENOUGH_API_KEY, may manage keys")
        if access == "write" and self.access not in ("write", "admin"):
            raise AccessError("this key may only read: send the write key, which the server has as NEARENOUGH_API_KEY")

    def require_whole_server(self) -> None:
        if isinstance(self.catalog, RestrictedCatalog):
            raise AccessError("this tells of all indexes and points, so it takes a key that is limited to none")

    def require_whole_index(self, name: str) -> None:
        """Refuses now what the catalog would refuse only after an upload, or in a job."""
        if isinstance(self.catalog, RestrictedCatalog):
            self.catalog.whole(name)

    def describe(self, name: str, index: Index | None = None) -> dict[str, Any]:
        if index is None:
            index = self.catalog.get(name := self.catalog.resolve(name))
        return {"name": name} | index.info().to_dict()

    def descriptions(self) -> list[dict[str, Any]]:
        found = []
        for name in self.catalog.names():
            with suppress(NotFoundError, ClosedError, StorageError, AccessError):  # gone just now, or damaged
                found.append(self.describe(name))
        return found
