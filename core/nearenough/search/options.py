"""A search as a value. This is the only list of search options: the library, the client and the server draw on it.

A new option is a field here, its step in `plan`, and a flag of the command.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from nearenough import filters
from nearenough.checks import integer, real, shown
from nearenough.columns.ids import Ids
from nearenough.declarations import advice, checked, declared, option
from nearenough.errors import InputError
from nearenough.fields.promise import Promise, fraction
from nearenough.search.select import checked_paths
from nearenough.types import Filter, Id

ALL = 2**62  # as k: no limit

_NUMBERS = frozenset({int, float, bool, type(None)})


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
        self._take(self.__dict__)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """As `cls(**options)`, but an option that is not given costs no time: its default stays on the class."""
        made = object.__new__(cls)
        made._take(options)
        return made

    @classmethod
    def parse(cls, body: object, defaults: Mapping[str, Any] = {}) -> Self:
        """From a mapping of options, as `to_dict` gives it. None stands for an option that is left out."""
        if not isinstance(body, Mapping):
            raise InputError(f'a search must be an object of options, such as {{"id": 7, "k": 3}}; got {shown(body)}')
        names = {own.key or name: name for name, own in declared(cls).items()}
        if unknown := [key for key in body if key not in names]:
            raise InputError(f"{shown(unknown[0])} is unknown: {advice(str(unknown[0]), list(names))}")
        return cls.of({**defaults, **{names[key]: value for key, value in body.items() if value is not None}})

    def walk(self) -> Iterator["Options"]:
        """This, and every search within it."""
        yield self
        for name, value in self.__dict__.items():
            if name != "query" and type(value) is tuple:
                yield from (inner for item in value if isinstance(item, Options) for inner in item.walk())

    def to_dict(self, encode: Callable[[Any], Any] = lambda query: query) -> dict[str, Any]:
        """The HTTP body, with each query as `encode` gives it. It has only what was given, for older servers."""
        body = {}
        for name, own in declared(type(self)).items():
            if (value := self.__dict__.get(name)) is not None:
                body[own.key or name] = encode(value) if name == "query" else _plain(name, value, encode)
        return body

    def _take(self, options: Mapping[str, Any]) -> None:
        state = self.__dict__
        state.update(checked(type(self), options))
        state["promise"], state["condition"] = self._promise(), filters.parse(self.filter)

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

    query: Any = option(None, "The vector to search from", key="vector")
    _: KW_ONLY
    id: Id | None = option(None, "A stored point to search from; it is left out of the answer", _checked_id)

    @classmethod
    def asking(cls, query: Any, options: Mapping[str, Any]) -> Self:
        """As `of`. Programs repeat their options, so plain numbers are checked once and remembered."""
        if query is None or not _NUMBERS.issuperset(map(type, options.values())):
            return cls.of({**options, "query": query})
        made = object.__new__(cls)
        made.__dict__.update(_remembered(**options), query=query)
        return made

    @property
    def batch_key(self) -> Hashable:
        """Equal for searches that differ in their vectors alone, which can share a scan."""
        return self.condition, *(getattr(self, name) for name in declared(Search) if name not in ("query", "filter"))

    def _take(self, options: Mapping[str, Any]) -> None:
        super()._take(options)
        require_one_centre(self.query, self.id)


@dataclass(frozen=True, eq=False)
class Batch(Options):
    """Several queries, for one state of an index: the arguments of `search_many`."""

    queries: Any = option(None, "The vectors to search from", key="vectors")
    _: KW_ONLY
    searches: Sequence[Any] | None = option(
        None,
        "Instead of those: unlike searches, each an object of options. The options beside them are their defaults, "
        "and the filter beside them applies as well as their own",
    )

    def _take(self, options: Mapping[str, Any]) -> None:
        super()._take(options)
        if (self.queries is None) == (self.searches is None):
            raise InputError("give either a matrix of queries or a list of searches, and not both")
        if self.searches is not None:
            defaults = {name: getattr(self, name) for name in options if name not in ("queries", "searches", "filter")}
            self.__dict__["searches"] = _nested("searches", self.searches, defaults)


@lru_cache(maxsize=256, typed=True)  # by type too, since True is no k
def _remembered(**options: Any) -> Mapping[str, Any]:
    return Search.of({**options, "query": ()}).__dict__


def _plain(name: str, value: Any, encode: Callable[[Any], Any]) -> Any:
    if isinstance(value, Options):
        return value.to_dict(encode)
    if not isinstance(value, tuple):
        return value
    items = []
    for number, item in enumerate(value):
        with naming(name, number):
            items.append(_plain(name, item, encode))
    return items


def _nested(name: str, bodies: object, defaults: Mapping[str, Any]) -> tuple[Search, ...]:
    if isinstance(bodies, str | bytes | Mapping) or not isinstance(bodies, Iterable):
        raise InputError(f'{name} must be a list of searches, such as [{{"id": 7, "k": 3}}]; got {shown(bodies)}')
    searches = []
    for number, body in enumerate(bodies):
        with naming(name, number):
            searches.append(Search.parse(body, defaults))
    return tuple(searches)


@contextmanager
def naming(name: str, number: int) -> Iterator[None]:
    """Around work on one of a list of searches, so that a refusal says which."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}[{number}]: {error}") from None


def require_one_centre(query: object, id: object) -> None:
    if (query is None) == (id is None):
        raise InputError("give either a query vector or the id of a point, and not both")
