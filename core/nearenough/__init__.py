"""Nearest-neighbour search in which every answer carries a promise.

>>> index = Index.build([[0, 0], [3, 4], [6, 8]], ids=["a", "b", "c"])
>>> index.search([3, 3], k=2).ids
['b', 'a']
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from nearenough.answers import (
    Answer,
    Audit,
    Decision,
    Group,
    Guarantee,
    Hit,
    Pair,
    Question,
    RecallReading,
    RecallReport,
    Stats,
)
from nearenough.catalog import Catalog, SnapshotInfo
from nearenough.errors import (
    AccessError,
    CancelledError,
    ClosedError,
    ConflictError,
    DamagedError,
    FormatError,
    FormatWarning,
    InputError,
    LimitError,
    LockedError,
    MissingExtraError,
    NearEnoughError,
    NotFoundError,
    ReadOnlyError,
    StorageError,
    StorageFullError,
    UnavailableError,
    VersionError,
)
from nearenough.index import Index
from nearenough.points import Info, Listing, Point
from nearenough.threads import set_threads

__version__ = "0.2.0"

__all__ = [
    "AccessError",
    "Answer",
    "Audit",
    "CancelledError",
    "Catalog",
    "ClosedError",
    "ConflictError",
    "DamagedError",
    "Decision",
    "FormatError",
    "FormatWarning",
    "Group",
    "Guarantee",
    "Hit",
    "Index",
    "Info",
    "InputError",
    "LimitError",
    "Listing",
    "LockedError",
    "MissingExtraError",
    "NearEnoughError",
    "NotFoundError",
    "Pair",
    "Point",
    "Question",
    "ReadOnlyError",
    "RecallReading",
    "RecallReport",
    "SnapshotInfo",
    "Stats",
    "StorageError",
    "StorageFullError",
    "UnavailableError",
    "VersionError",
    "__version__",
    "formats",
    "linalg",
    "projections",
    "set_threads",
    "sketches",
]

if TYPE_CHECKING:
    from nearenough import formats, linalg, projections, sketches
else:

    def __getattr__(name: str) -> ModuleType:
        """The submodules are loaded on first use, so that importing the package stays quick."""
        if name in ("formats", "linalg", "projections", "sketches"):
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
