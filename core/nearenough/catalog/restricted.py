"""A catalog as a limited key sees it. It has only the methods that were made safe here, and hands nothing else on."""

import threading
import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO, NoReturn

from nearenough import filters
from nearenough.catalog.catalog import Catalog, SnapshotInfo
from nearenough.catalog.names import checked_name
from nearenough.catalog.restricted_index import RestrictedIndex, refuse_whole_index
from nearenough.checks import shown
from nearenough.errors import AccessError, ConflictError
from nearenough.index import Index
from nearenough.storage.outputs import File
from nearenough.types import Filter, Progress


class RestrictedCatalog:
    """Reaches the indexes that the names and aliases in `indexes` stand for at the moment, by any of their names.

    Any other name is refused in the same words, whether or not something has it.
    """

    checked_name = staticmethod(checked_name)

    def __init__(self, catalog: Catalog, indexes: Sequence[str] | None, filter: Filter | None) -> None:
        self.read_only = catalog.read_only
        self._catalog, self._indexes = catalog, indexes
        self._condition = None if filter is None else filters.parse(filter)
        self._restricted: weakref.WeakKeyDictionary[Index, Index] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._catalog and self._reaches(name)

    def names(self) -> list[str]:
        return list(filter(self._reaches, self._catalog.names()))

    def damaged(self) -> dict[str, str]:
        return {name: fault for name, fault in self._catalog.damaged().items() if self._reaches(name)}

    def aliases(self) -> dict[str, str]:
        return {alias: name for alias, name in self._catalog.aliases().items() if self._reaches(name)}

    def resolve(self, name: str) -> str:
        return self._catalog.resolve(self._reached(name))

    def get(self, name: str) -> Index:
        """The same object each time, so that its queries can be batched, and its streams last."""
        whole = self._catalog.get(self._reached(name))
        if self._condition is None:
            return whole
        with self._lock:
            if whole not in self._restricted:
                self._restricted[whole] = RestrictedIndex(whole, self._condition)
            return self._restricted[whole]

    def whole(self, name: str) -> str:
        """An index's own name, if the key may make, copy, replace and drop it. It need not exist."""
        name = self._reached(name)
        if self._condition is not None:
            refuse_whole_index()
        return name

    def build(self, name: str, vectors: Any, **options: Any) -> Index:
        return self._catalog.build(self._new(name), vectors, **options)

    def create(self, name: str, *arguments: Any, **options: Any) -> Index:
        return self._catalog.create(self._new(name), *arguments, **options)

    def restore(self, name: str, archive: File, **options: Any) -> Index:
        return self._catalog.restore(self.whole(name), archive, **options)

    def drop(self, name: str) -> None:
        self.whole(name)
        self._catalog.drop(name)

    def take_snapshot(self, name: str, *, progress: Progress | None = None) -> SnapshotInfo:
        return self._catalog.take_snapshot(self.whole(name), progress=progress)

    def snapshots(self, name: str) -> list[SnapshotInfo]:
        kept = self._catalog.snapshots(self._reached(name))
        return kept if self._condition is None else []

    def open_snapshot(self, name: str, id: str) -> BinaryIO:
        return self._catalog.open_snapshot(self.whole(name), id)

    def drop_snapshot(self, name: str, id: str) -> None:
        self._catalog.drop_snapshot(self.whole(name), id)

    def set_alias(self, alias: str, name: str) -> None:
        _refuse_aliases()

    def drop_alias(self, alias: str) -> None:
        _refuse_aliases()

    def change_aliases(self, changes: Iterable[Mapping[str, str | None]], *, long_names: bool = False) -> None:
        _refuse_aliases()

    def _reaches(self, name: str) -> bool:
        return self._own_name(name) is not None

    def _reached(self, name: str) -> str:
        """Calls go on by the index's own name, so that an alias which is switched meanwhile cannot lead them astray."""
        if (own := self._own_name(name)) is None:
            raise AccessError(f"this key is limited to other indexes than {shown(name)}")
        return own

    def _own_name(self, name: str) -> str | None:
        aliases = self._catalog._register.names.aliases
        own = aliases.get(name, name)
        return own if self._indexes is None or any(aliases.get(it, it) == own for it in self._indexes) else None

    def _new(self, name: str) -> str:
        """A taken name is a conflict for any key, so that "create unless it exists" works with a filter too."""
        if name in self:
            raise ConflictError(f"the name {name!r} is taken: drop what has it, or choose another")
        return self.whole(name)


def _refuse_aliases() -> NoReturn:
    raise AccessError("a limited key may not change aliases, since they decide which indexes keys reach")
