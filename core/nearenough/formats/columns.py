"""Which column is the id, which hold the vector, and which are metadata: one rule for every format with columns."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from nearenough.checks import shown
from nearenough.errors import FormatError, flag
from nearenough.formats.options import Options
from nearenough.formats.source import Column, Role, Source, listed

Kind: TypeAlias = Literal["number", "list", "bare list", "text", "other"]

# Best first. Names such as "name" and "doc_id" are left out: they often repeat, and a repeated id replaces a row.
_ID_TIERS = (("id", "ids"), ("uuid", "guid", "pk", "identifier", "pointid", "vectorid"), ("key", "word", "words"))
ID_NAMES = frozenset(name for tier in _ID_TIERS for name in tier)
_VECTOR_TIERS = (("vector", "vectors", "vec", "embedding", "embeddings", "emb"), ("values", "features", "feature"))
VECTOR_NAMES = frozenset(name for tier in _VECTOR_TIERS for name in tier)
USUAL_VECTORS = _VECTOR_TIERS[0]
_COORDINATE_PREFIXES = VECTOR_NAMES | {"", "v", "d", "dim"}

_SAVED_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.1")
_NEVER_A_COORDINATE = re.compile(r"(?i:index|level_0|row|row[ _]?(number|no|names?)|#|.*[ _.-]id)|.*[a-z]I[dD]")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})[\])]?", re.ASCII | re.DOTALL)


@dataclass(frozen=True)
class Roles:
    """Positions of columns. Either `vector` or `coordinates` is given, unless fields hold the vectors."""

    names: Sequence[str]
    id: int | None
    vector: int | None
    coordinates: list[int]
    metadata: list[int]
    ignored: Sequence[int] = ()  # empty, or nothing but row numbers
    saved: Sequence[int] = ()  # the metadata that is a data frame's index, with no name of its own

    def without(self, idle: Collection[int]) -> "Roles":
        return replace(self, metadata=[i for i in self.metadata if i not in idle], ignored=sorted(idle))

    def keys(self) -> list[str]:
        """Of the metadata. The first saved index that is kept is called "index", unless that name is taken."""
        index = next((i for i in self.metadata if i in self.saved and "index" not in self.names), None)
        return ["index" if i == index else self.names[i] for i in self.metadata]

    def source(self, title: str, noun: str = "column", **facts: Any) -> Source:
        """A source with these facts, which says what became of each column."""
        roles: dict[int | None, Role] = dict.fromkeys(self.metadata, "metadata")
        roles |= {self.id: "id", self.vector: "vector"}
        columns = [Column(name=name, role=roles.get(i, "ignored")) for i, name in enumerate(self.names)]
        for place, i in enumerate(self.coordinates):
            columns[i].update({"role": "coordinate", "coordinate": place})
        return Source(description=f"{title}. {self._describe(noun)}", columns=columns, **facts)

    def _describe(self, noun: str) -> str:
        def named(columns: Sequence[int]) -> str:
            return f"{noun}{'s' * (len(columns) > 1)} {listed([self.names[column] for column in columns])}"

        vectors = self.coordinates if self.vector is None else [self.vector]
        ids = "ids are row numbers" if self.id is None else f"ids from {named([self.id])}"
        parts = [f"Vectors from {named(vectors)}; {ids}" if vectors else f"The {ids}"]
        if self.metadata:
            parts.append(f"metadata from {named(self.metadata)}")
        if self.ignored:
            parts.append(f"{named(self.ignored)} left out, as row numbers or empty")
        return "; ".join(parts) + "."


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def is_usual(name: str) -> bool:
    return plain(name) in ID_NAMES or plain(name) in VECTOR_NAMES


def names_a_vector(name: str) -> bool:
    return plain(name) in VECTOR_NAMES or bool(re.search("vec|emb", plain(name)))


def assign(
    names: Sequence[str], kinds: Sequence[Kind], options: Options, *, named: bool = True, vectors: bool = True
) -> Roles:
    """`named` is false where the file has no names, and these are made up from the positions."""
    saved = [i for i, name in enumerate(names) if _SAVED_INDEX.fullmatch(name)]
    chosen = None if options.vector_column is None else _chosen(names, options.vector_column)
    free = [i for i in _without(names, chosen or []) if kinds[i] != "list" or plain(names[i]) == "id"]
    id = id_column(names, free, options)
    if id is None and options.id_column is None:
        before_list = "list" in kinds or ("bare list" in kinds and "number" not in kinds[1:])
        texts = [i for i in free if kinds[i] == "text" or (kinds[i] == "bare list" and "number" in kinds)]
        leads = not named and 0 in free and (0 in texts or (kinds[0] == "number" and before_list))
        id = 0 if leads else next((i for i in saved if i in texts), None)
    if chosen is None:
        chosen = _vector_columns(names, kinds, _without(names, [id, *saved]), named) if vectors else []
    if id is not None and id in chosen:
        raise FormatError(f"{shown(names[id])} cannot be both the id and a part of the vector")
    metadata = _without(names, [id, *chosen])
    if twins := [name for name, count in Counter(names[i] for i in metadata).items() if count > 1]:
        raise FormatError(f"two columns of metadata are called {shown(twins[0])}; rename one")
    saved = [i for i in saved if i in metadata and (kinds[i] != "text" or not names[i])]
    if len(chosen) == 1 and kinds[chosen[0]] != "number":
        return Roles(names, id, chosen[0], [], metadata, saved=saved)
    return Roles(names, id, None, chosen, metadata, saved=saved)


def refuse_repeats(column: int, ids: dict[str, str]) -> None:
    """A column that is only presumed to be ids may be labels, and all rows of a label would become one point."""
    first: dict[str, str] = {}
    for place, id in ids.items():
        if first.setdefault(id, place) != place:
            raise FormatError(
                f"{place} repeats {shown(id)}, so column {column + 1} may be labels rather than ids; "
                f"give {column + 1} or 'none' to {flag('id_column')}"
            )


def counts_rows(values: Iterable[object], first: int = 0) -> bool:
    return all(str(value) == str(row) for row, value in enumerate(values, first))


def id_column(names: Sequence[str], among: Sequence[int], options: Options) -> int | None:
    if options.id_column is not None:
        if options.id_column.lower() == "none" and options.id_column not in names:
            return None
        return column(names, options.id_column, "id_column")
    plains = {i: plain(names[i]) for i in among}
    for tier in _ID_TIERS:
        found = [i for i in among if plains[i] in tier]
        if len(found) > 1:
            raise several("the ids", [names[i] for i in found], "id_column")
        if found:
            return found[0]
    return None


def column(names: Sequence[str], wanted: str, option: str) -> int:
    found = _matches(names, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise FormatError(f"several columns are called {shown(wanted)}; give a position from 1 to {flag(option)}")
    if re.fullmatch(r"[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise FormatError(f"{flag(option)} names {shown(wanted)}, but the file has only {listed(names)}")


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]


def _without(names: Sequence[str], taken: Sequence[int | None]) -> list[int]:
    return sorted(set(range(len(names))).difference(taken))


def _chosen(names: Sequence[str], wanted: str) -> list[int]:
    chosen: list[int] = []
    for part in [wanted] if _matches(names, wanted) else wanted.split(","):
        ends = [part] if _matches(names, part) else part.split(":", 1)
        first, last = (column(names, end.strip(), "vector_column") for end in (ends[0], ends[-1]))
        chosen += range(first, last + 1)
        if first > last or len(set(chosen)) < len(chosen):
            raise FormatError(f"{flag('vector_column')} must name each column once, and a range from left to right")
    return chosen


def _vector_columns(names: Sequence[str], kinds: Sequence[Kind], free: list[int], named: bool) -> list[int]:
    lists = [i for i in free if kinds[i] == "list"]
    bare = [i for i in free if kinds[i] == "bare list"]
    others = [i for i in free if kinds[i] != "number"]
    for found in (
        [i for i in others if plain(names[i]) in _VECTOR_TIERS[0]],  # even if it is no list, to say what is wrong
        [i for i in lists if re.search("vec|emb", plain(names[i]))],
        [i for i in lists if plain(names[i]) in _VECTOR_TIERS[1]],
        [i for i in bare if not lists and names_a_vector(names[i])],
    ):
        if len(found) > 1:
            raise several("the vectors", [names[i] for i in found], "vector_column")
        if found:
            return found
    family = _family(names, kinds, free) if named else []
    if len(lists) + bool(family) > 1:
        raise several("the vectors", [names[i] for i in lists + family], "vector_column")
    numeric = [i for i in free if kinds[i] == "number" and not _NEVER_A_COORDINATE.fullmatch(names[i])]
    if family and 2 * len(family) < len(numeric) and _prefix(names[family[0]]) not in _COORDINATE_PREFIXES:
        raise FormatError(
            f"the coordinates could be {listed([names[i] for i in family])} alone, or every column of numbers; "
            f"choose with {flag('vector_column')}"
        )
    if {plain(names[i]) for i in numeric} <= set("xyz"):
        numeric.sort(key=lambda i: plain(names[i]))
    if bare and not lists and len(numeric) < 2 and len(bare + numeric) > 1:
        raise several("the vectors", [names[i] for i in sorted(bare + numeric)], "vector_column")
    found = lists or family or numeric or bare
    if not found:
        remedy = f"name the vectors with {flag('vector_column')}"
        remedy += f", or a table's separator with {flag('delimiter')}" * (len(names) == 1)
        raise FormatError(f"found no column of numbers or of lists in {listed(names)}; {remedy}")
    return found


def _family(names: Sequence[str], kinds: Sequence[Kind], free: list[int]) -> list[int]:
    """Columns numbered from 0 or 1, as v0..v383 are, in the order of their numbers."""
    by_prefix = defaultdict(list)
    for i in free:
        if kinds[i] != "list" and (match := _NUMBERED.fullmatch(names[i])):
            by_prefix[_prefix(names[i])].append((int(match[2]), i))
    families = {
        prefix: sorted(members)
        for prefix, members in by_prefix.items()
        if min(members)[0] <= 1 < len(members) <= 2 * sum(kinds[i] == "number" for _, i in members)
    }
    ranked = sorted(families.values(), key=len, reverse=True)
    if len(ranked) > 1 and len(ranked[0]) < 4 * len(ranked[1]):
        ranked = [members for prefix, members in families.items() if prefix in _COORDINATE_PREFIXES]
        if len(ranked) != 1:
            spans = [f"{names[members[0][1]]}:{names[members[-1][1]]}" for members in families.values()]
            raise several("the coordinates", spans, "vector_column")
    if not ranked:
        return []
    for expected, (number, i) in enumerate(ranked[0], ranked[0][0][0]):
        if number != expected:
            raise FormatError(
                f"the numbered columns skip or repeat a number at {shown(names[i])}; "
                f"if that is meant, name the coordinates with {flag('vector_column')}"
            )
    return [i for _, i in ranked[0]]


def _prefix(name: str) -> str:
    return plain(name).rstrip("0123456789")


def several(what: str, names: Sequence[str], option: str) -> FormatError:
    return FormatError(f"{what} could be any of {listed(names)}; choose with {flag(option)}")
