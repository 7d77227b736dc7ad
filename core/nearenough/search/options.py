"""A search as a value. This is the only list of search options: the library, the client and the server draw on it.

A new option is a field here, its step in `plan`, and a flag of the command.
"""

import difflib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from nearenough import filters
from nearenough.checks import integer, real, shown
from nearenough.columns.ids import Ids
from nearenough.declarations import declared, option
from nearenough.errors import InputError
from nearenough.fields.promise import Promise, fraction
from nearenough.search.select import checked_paths
from nearenough.types import Filter, Id

ALL = 2**62  # as k: no limit

_KEYS = {"query": "vector", "queries": "vectors"}  # what a mapping, and so an HTTP body, calls these options


def _checked_id(name: str, id: object) -> Id:
    return Ids.checked([id]).read(np.arange(1))[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """What a search asks for, whatever its query. It is checked when it is made."""

    k: int = option(10, "How many neighbours", integer, minimum=1)
    epsilon: float | None = option(None, "Distances may be 1 + epsilon times the true ones (0.02)", minimum=0)
    delta: float | None = option(None, "The chance that the promise fails (0.01)", minimum=0, exclusiveMaximum=1)
    recall: float | None = option(
        None, "Instead of those two: each true neighbour's chance to be found", exclusiveMinimum=0, maximum=1
    )
    mean_recall: float | None = option(
        None,
        "Instead of any of those: the mean recall over all such queries. The fastest, on an index with a graph",
        fraction,
        exclusiveMinimum=0,
        maximum=1,
    )
    budget: float | None = option(None, "The part of the points that a search may read", exclusiveMinimum=0, maximum=1)
    filter: Filter | None = option(None, 'Only the points that match, such as {"year": {"$gte": 2020}}')
    offset: int | None = option(
        None,
        "The hits after this many. Given even as 0, with no accuracy option, it makes the search exact, so that pages "
        "do not overlap",
        partial(integer, least=0),
        minimum=0,
    )
    min_score: float | None = option(None, "Only the hits that score this much", real)
    select: Sequence[str] | None = option(
        None, 'Only these paths of the metadata, or all but those written "-path"; [] is none', checked_paths
    )
    include_vectors: bool = option(False, "Whether each hit has its vector", lambda name, value: bool(value))

    promise: Promise = field(init=False, repr=False)  # for the hits up to the end of the page
    condition: filters.Condition = field(init=False, repr=False)

    def __post_init__(self) -> None:
        state, options = self.__dict__, declared(type(self))
        for name, value in state.items():
            if (own := options.get(name)) is None:
                raise TypeError(f"got an unexpected keyword argument {name!r}: {_choices(name, list(options))}")
            if own.check and value is not own.default:
                state[name] = own.check(name, value)
        state["promise"], state["condition"] = self._promise(), filters.parse(self.filter)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """As `cls(**options)`, but an option that is not given costs no time: its default stays on the class."""
        made = object.__new__(cls)
        made.__dict__.update(options)
        made.__post_init__()
        return made

    @classmethod
    def parse(cls, body: object) -> Self:
        """From a mapping of options, as `to_dict` gives it. None stands for an option that is left out."""
        if not isinstance(body, Mapping):
            raise InputError(f'a search must be an object of options, such as {{"id": 7, "k": 3}}; got {shown(body)}')
        names = cls.keys()
        for key in body.keys() - names.keys():
            raise InputError(f"{shown(key)} is unknown: {_choices(str(key), list(names))}")
        return cls.of({names[key]: value for key, value in body.items() if value is not None})

    @classmethod
    def keys(cls) -> dict[str, str]:
        """The name of each option, by its key in a mapping."""
        return {_KEYS.get(name, name): name for name in declared(cls)}

    def to_dict(self, encode: Callable[[Any], Any] = lambda query: query) -> dict[str, Any]:
        """The HTTP body, with each query as `encode` gives it. Defaults are left out, so an older server takes it."""

        def plain(name: str, value: Any) -> Any:
            if name == "query":
                return encode(value)
            if isinstance(value, Options):
                return value.to_dict(encode)
            return [plain("", item) for item in value] if isinstance(value, tuple) else value

        return {
            _KEYS.get(name, name): plain(name, value)
            for name, own in declared(type(self)).items()
            if (value := getattr(self, name)) is not own.default
        }

    def _promise(self) -> Promise:
        depth = min(self.k + (self.offset or 0), ALL)
        if self.mean_recall is not None:
            for name in ("recall", "epsilon", "delta", "budget"):
                if getattr(self, name) is not None:
                    raise InputError(f"mean_recall stands in for {name}: give only one of the two")
            if self.offset:
                raise InputError("mean_recall excludes offset, since one page could bear all the misses: use recall")
            return Promise.checked(k=depth, recall=self.mean_recall)
        if self.offset is not None and self.epsilon is self.delta is self.recall is self.budget is None:
            return Promise.checked(k=depth, epsilon=0, delta=0)  # anything less could put a point on two pages
        return Promise.checked(k=depth, epsilon=self.epsilon, delta=self.delta, recall=self.recall, budget=self.budget)


@dataclass(frozen=True, eq=False)
class Search(Options):
    """One query with its options: the arguments of `search`."""

    query: Any = option(None, "The vector to search from")
    _: KW_ONLY
    id: Id | None = option(None, "A stored point to search from; it is left out of the answer", _checked_id)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_centre(self.query, self.id)

    @property
    def batch_key(self) -> Hashable:
        """Equal for searches that differ in their vectors alone, which can share a scan."""
        return self.condition, *(getattr(self, name) for name in declared(Search) if name not in ("query", "filter"))


@dataclass(frozen=True, eq=False)
class Batch(Options):
    """Several queries, for one state of an index: the arguments of `search_many`."""

    queries: Any = option(None, "The vectors to search from")


def require_one_centre(query: object, id: object) -> None:
    if (query is None) == (id is None):
        raise InputError("give either a query vector or the id of a point, and not both")


def _choices(unknown: str, names: list[str]) -> str:
    close = "".join(f'did you mean "{name}"? ' for name in difflib.get_close_matches(unknown[:64], names, 1))
    return f"{close}a search takes {', '.join(names)}"
