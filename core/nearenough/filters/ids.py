"""The ids that a filter names."""

import functools
import hashlib

import numpy as np

from nearenough.columns.ids import Ids
from nearenough.filters.column import Flags


class IdSet:
    """It stays a column, since a filter may leave out many thousands of ids with each query."""

    def __init__(self, ids: Ids) -> None:
        self._ids = ids
        digest = hashlib.blake2s(b"%d " % len(ids))
        for array in ids.to_arrays().values():
            digest.update(array.data)
        self.key = digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IdSet) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @functools.cached_property
    def spellings(self) -> frozenset[bytes]:
        return frozenset(self._ids.spellings(np.arange(len(self._ids))))

    def among(self, ids: Ids) -> Flags:
        flags = np.zeros(len(ids), np.bool_)
        flags[ids.find(self._ids)[1]] = True
        return flags
