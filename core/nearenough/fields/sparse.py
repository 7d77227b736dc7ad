"""The sparse kind of `Field`: the exact best dot products, among the points that share an index with the query."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from nearenough.checks import is_sparse, shown
from nearenough.columns.ragged import Ragged
from nearenough.columns.sparse import checked_sparse, tidied
from nearenough.columns.strings import in_memory, is_column
from nearenough.errors import InputError
from nearenough.fields.base import Field, FieldIndex, LiveRows, refuse_unknown
from nearenough.fields.postings import Postings, Slab, Terms, runs, slabs_of, stacked
from nearenough.fields.ranking import Ranked, with_idf
from nearenough.types import Allocate, Array, Column, Ints, Progress

_SLAB_POSTINGS = 1 << 24


class SparseVectors(Ranked):
    """The sparse `FieldIndex`: posting lists, which searches read, and the vectors, which they never do."""

    def __init__(self, vectors: Ragged, postings: Postings | None = None) -> None:
        self.arrays = {"offsets": vectors.offsets, "indices": vectors.arrays["indices"]}
        self.arrays |= {"vectors": vectors.arrays["values"], **(postings.arrays if postings else {})}
        self._vectors, self._stored = vectors, postings

    def __len__(self) -> int:
        return len(self._vectors)

    def take(self, rows: Ints) -> Ragged:
        return self._vectors.take(rows)

    @cached_property
    def longest(self) -> int:
        return int(self._vectors.lengths.max())

    @cached_property
    def postings(self) -> Postings:
        """Those of recent writes are made when they are first searched."""
        return self._stored or inverted(self._vectors, in_memory)


def inverted(vectors: Ragged, allocate: Allocate, progress: Progress | None = None) -> Postings:
    lengths = vectors.lengths

    def slab(rows: slice) -> Slab:
        own = slice(vectors.offsets[rows.start], vectors.offsets[rows.stop])
        indices, values = vectors.arrays["indices"][own], vectors.arrays["values"][own]
        order = indices.astype(np.uint64) << 32 | np.arange(len(indices), dtype=np.uint32)
        order.sort()  # several times faster than a stable argsort
        places = order.astype(np.uint32)
        owners = np.arange(rows.stop - rows.start, dtype=np.uint16).repeat(lengths[rows])
        return Slab(*runs((order >> 32).astype(np.uint32)), owners[places], values[places], lengths[rows])

    return stacked(map(slab, slabs_of(lengths, _SLAB_POSTINGS, progress)), allocate, text=False)


@dataclass(frozen=True, kw_only=True)
class SparseField(Field):
    kind = "sparse"

    idf: bool

    @classmethod
    def checked(cls, name: str, number: int, options: Mapping[str, Any]) -> Self:
        refuse_unknown(options, ["idf"])
        if not isinstance(idf := options.get("idf", False), bool | np.bool_):
            raise InputError(f"idf must be true or false; got {shown(idf)}")
        return cls(name=name, number=number, idf=bool(idf))

    def options(self) -> dict[str, Any]:
        return {"idf": self.idf}

    @property
    def width(self) -> int:
        return 512

    @property
    def placeholder(self) -> dict[str, Any]:
        return {"indices": [], "values": []}

    def column(self, values: Any) -> Ragged:
        return checked_sparse(values, "point")

    def unpacked(self, values: Ragged) -> list[dict[str, Any]]:
        pairs = zip(values.split("indices"), values.split("values"), strict=True)
        return [{"indices": indices.tolist(), "values": numbers.tolist()} for indices, numbers in pairs]

    def inspect(self, values: Ragged) -> None:
        tidied(values, "point")

    def fits(self, query: object) -> bool:
        return isinstance(query, Mapping) or is_sparse(query)

    def queries(self, values: Any) -> list[Terms]:
        checked = checked_sparse(values, "query")
        pairs = zip(checked.split("indices"), checked.split("values"), strict=True)
        return [Terms(indices.tolist(), numbers.tolist()) for indices, numbers in pairs]

    def plain_queries(self, values: Any) -> list[dict[str, Any]]:
        return self.unpacked(checked_sparse(values, "query"))

    def weighed(self, queries: list[Terms], live: Sequence[LiveRows]) -> list[Terms]:
        return [Terms(query.terms, with_idf(query, live)[0]) for query in queries] if self.idf else queries

    def flat(self, values: Ragged) -> SparseVectors:
        return SparseVectors(values)

    def build(
        self, column: Column, allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[SparseVectors, Ints]:
        vectors = Ragged.copy_of(column, allocate or in_memory)
        return SparseVectors(vectors, inverted(vectors, allocate or in_memory, progress)), np.arange(len(column))

    def open(self, arrays: Mapping[str, Array]) -> SparseVectors:
        indices, values = arrays["indices"], arrays["vectors"]
        if not (is_column(indices, np.uint32, indices.size) and is_column(values, np.float32, indices.size)):
            raise ValueError("the vectors of a sparse field do not fit it")
        vectors = Ragged.from_arrays({**arrays, "values": values}, "indices", "values")
        postings = Postings(arrays, text=False) if "postings" in arrays else None
        if postings is not None and len(postings) != len(vectors):
            raise ValueError("the posting lists of a sparse field do not fit its vectors")
        return SparseVectors(vectors, postings)

    def widest(self, index: FieldIndex) -> int:
        return 2 * cast(SparseVectors, index).longest
