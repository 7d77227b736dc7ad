"""The named indexes of one data folder, with their aliases and snapshots. The server is built on it."""

from nearenough.catalog.catalog import Catalog, SnapshotInfo
from nearenough.catalog.names import checked_name

__all__ = ["Catalog", "SnapshotInfo", "checked_name"]
