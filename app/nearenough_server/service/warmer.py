"""Remembers the paths that filters use, to build their posting lists after a restart before a query needs them."""

import logging
from contextlib import suppress

from nearenough.cancellation import checkpoint
from nearenough.catalog import Catalog
from nearenough.errors import NearEnoughError

log = logging.getLogger(__name__)

_KIND, _KEY = "filters", "paths"  # of the catalog's record, which maps each index's name to its paths
_MOST_PATHS = 32  # of one index


class Warmer:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._recorded: dict[str, list[str]] = catalog.records(_KIND).get(_KEY, {})
        self.ready = not self._recorded

    def refresh(self) -> None:
        """The first call builds the posting lists. Later ones bring the record up to date."""
        if self.ready:
            self.remember()
            return
        for name, paths in self._recorded.items():
            try:
                self._catalog.prepare_filters(name, paths)
            except Exception as error:  # it only makes the first filter slower
                checkpoint()
                log.warning("the filters of index %s were not warmed: %s", name, error)
        self.ready = True

    def remember(self) -> None:
        if self._catalog.read_only or not self.ready:
            return
        used = {}
        for name in self._catalog.names():
            with suppress(NearEnoughError):  # dropped just now, or damaged
                if paths := self._catalog.filtered_paths(name):
                    used[name] = sorted(paths[-_MOST_PATHS:])
        if used != self._recorded:
            try:
                self._catalog.put_record(_KIND, _KEY, used)
            except NearEnoughError as error:
                log.warning("the paths that filters use were not stored: %s", error)
            self._recorded = used
