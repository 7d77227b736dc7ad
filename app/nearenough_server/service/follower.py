"""Keeps up with a store that another process may change, and knows when the server's view can no longer be trusted."""

import logging
import math
import threading
import time

from nearenough.catalog import Catalog
from nearenough.catalog.keys import Keys
from nearenough.errors import ClosedError, ConflictError, NearEnoughError, UnavailableError
from nearenough_server.settings import Settings

log = logging.getLogger(__name__)


class Follower:
    """A read-only server follows its writer. The writer of a bucket looks whether another has taken its place."""

    def __init__(self, catalog: Catalog, keys: Keys, settings: Settings, stopping: threading.Event) -> None:
        self._catalog, self._keys, self._stopping = catalog, keys, stopping
        self._pause, self._limit = settings.refresh_seconds, settings.stale_seconds or math.inf
        self._looked = math.inf  # when the last look that succeeded began
        self._failure: str | None = None
        self._replaced = False
        if catalog.can_fall_behind:
            self._looked = time.monotonic()
            threading.Thread(target=self._keep_looking, name="follow", daemon=True).start()

    @property
    def age(self) -> float:
        """All that was committed more than this many seconds ago is in view."""
        return max(0.0, time.monotonic() - self._looked)

    @property
    def current(self) -> bool:
        return not self._replaced and time.monotonic() - self._looked <= self._limit

    def refuse_if_stale(self) -> None:
        if self.current:
            return
        if self._replaced:
            raise UnavailableError("another server has taken over this one's bucket: ask that one, and stop this one")
        cause = self._failure or "it is still reading the store"
        raise UnavailableError(f"this server may be {self.age:.0f} seconds out of date: {cause}")

    def _keep_looking(self) -> None:
        while not (self._replaced or self._stopping.wait(self._pause)):
            began = time.monotonic()
            try:
                self._keys.refresh()  # first: a revocation must not wait for an index to be fetched
                self._catalog.refresh()
            except ClosedError:
                return
            except ConflictError as error:
                self._replaced = True
                log.error("%s", error)
            except Exception as error:
                foreseen = isinstance(error, NearEnoughError)
                if self._failure is None:  # once for each outage
                    log.warning("the store cannot be followed: %s", error, exc_info=not foreseen)
                self._failure = str(error) if foreseen else "its log has the cause"
            else:
                if self._failure:
                    log.info("the store is followed again")
                self._looked, self._failure = began, None
