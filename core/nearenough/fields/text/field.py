"""The text kind of `Field`: the exact best by BM25 (Robertson and Zaragoza, 2009), in Lucene's form.

    score = sum over the query's terms of  idf * f / (f + k1 * (1 - b + b * length / mean length))

where f is how often the point has the term.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from nearenough.checks import choice, real, shown
from nearenough.columns.strings import Strings, in_memory
from nearenough.errors import InputError
from nearenough.fields.base import Field, FieldIndex, LiveRows, refuse_unknown
from nearenough.fields.postings import Postings, Slab, Terms, slabs_of, stacked
from nearenough.fields.ranking import Ranked, with_idf
from nearenough.fields.text.analyser import LANGUAGES, analyser
from nearenough.filters.documents import values_at
from nearenough.filters.paths import checked_path
from nearenough.types import Allocate, Array, Bytes, Column, Ints, Progress, Values

_SLAB_BYTES = 1 << 26  # of metadata


class Texts(Ranked):
    """The `FieldIndex` of a text field. It has a row for every point."""

    def __init__(self, postings: Postings, version: Bytes) -> None:
        self.arrays = {**postings.arrays, "analyser": version}
        self.version = version.tobytes()  # of the analyser that made the terms
        self._postings = postings

    def __len__(self) -> int:
        return len(self._postings)

    def take(self, rows: Ints) -> Values:
        raise TypeError("a text field has no values of its own: they are in the metadata")

    @property
    def postings(self) -> Postings:
        return self._postings


@dataclass(frozen=True, kw_only=True)
class TextField(Field):
    """Its name is the path of its texts."""

    kind = "text"
    derived = True

    language: str | None
    k1: float
    b: float

    @classmethod
    def checked(cls, name: str, number: int, options: Mapping[str, Any]) -> Self:
        refuse_unknown(options, ["language", "k1", "b"])
        if not name:
            raise InputError("a text field needs a name: the path of its text in the metadata")
        checked_path("a text field's name", name)
        language = options.get("language")
        language = None if language is None else choice("language", language, LANGUAGES)
        k1, b = real("k1", options.get("k1", 1.2), least=0, below=1e6), real("b", options.get("b", 0.75))
        if not 0 <= b <= 1:
            raise InputError(f"b must be from 0 to 1; got {shown(b)}")
        return cls(name=name, number=number, language=language, k1=k1, b=b)

    def options(self) -> dict[str, Any]:
        return {"language": self.language, "k1": self.k1, "b": self.b}

    @property
    def width(self) -> int:
        return 128

    def fits(self, query: object) -> bool:
        return isinstance(query, str)

    def queries(self, values: Any) -> list[Terms]:
        return list(map(analyser(self.language).query, self.plain_queries(values)))

    def query(self, value: object) -> list[Terms]:
        return [analyser(self.language).query(self._text(value))]

    def plain_queries(self, values: Any) -> list[str]:
        if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"give a list of texts; got {shown(values)}")
        return list(map(self._text, values))

    def weighed(self, queries: list[Terms], live: Sequence[LiveRows]) -> list[Terms]:
        weighed = []
        for query in queries:
            weights, mean_length = with_idf(query, live)
            weighed.append(Terms(query.terms, weights, (self.k1 * (1 - self.b), self.k1 * self.b / mean_length)))
        return weighed

    def flat(self, values: Strings) -> Texts:
        return self.build(values, None, None, False)[0]

    def build(
        self, column: Column, allocate: Allocate | None, progress: Progress | None, strict: bool
    ) -> tuple[Texts, Ints]:
        documents = cast(Strings, column)
        slabs = (self._slab(documents, rows) for rows in slabs_of(np.diff(documents.offsets), _SLAB_BYTES, progress))
        version = np.frombuffer(analyser(self.language).version, np.uint8)
        return Texts(stacked(slabs, allocate or in_memory, text=True), version), np.arange(len(documents))

    def open(self, arrays: Mapping[str, Array]) -> Texts:
        return Texts(Postings(arrays, text=True), arrays["analyser"])

    def is_outdated(self, index: FieldIndex) -> bool:
        return cast(Texts, index).version != analyser(self.language).version

    def present(self, index: FieldIndex) -> NDArray[np.bool_]:
        return index.arrays["lengths"] > 0

    def _text(self, query: object) -> str:
        if not isinstance(query, str):
            raise InputError(f"the field {shown(self.name)} is searched by text; got {shown(query)}")
        return query

    def _slab(self, documents: Strings, rows: slice) -> Slab:
        offsets = documents.offsets[rows.start : rows.stop + 1]
        own = Strings(documents.data[offsets[0] : offsets[-1]], offsets - offsets[0])
        found = [values for _, values in values_at(own, [self.name]) if values.type is str]
        owners = np.concatenate([np.empty(0, np.int64), *(values.rows for values in found)])
        return analyser(self.language).slab([text for values in found for text in values.values], owners, len(own))
