"""A search as a value. This is the only list of search options: the library, the client and the server draw on it.

A new option is a field here, its step in `plan`, and a flag of the command.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, Literal, Self, TypeAlias, TypeVar, cast

import numpy as np

from nearenough import filters
from nearenough.cancellation import checkpoint
from nearenough.checks import as_array, integer, is_real, is_sparse, real, shown
from nearenough.columns.ids import Ids
from nearenough.columns.sparse import checked_sparse
from nearenough.declarations import advice, checked, declared, one_of, option
from nearenough.errors import InputError
from nearenough.fields.promise import Promise, fraction
from nearenough.fields.schema import MAX_NAME, Inclusion, checked_inclusion, checked_name
from nearenough.filters.paths import checked_path
from nearenough.search.fusion import Fusion, Gains, checked_fusion
from nearenough.search.select import checked_paths
from nearenough.types import Filter, Id

ALL = 2**62  # as k: no limit
LIST_HITS = 100  # of a search within another
CANDIDATES = 200  # for `diversity`
MAX_DEPTH = 16  # of searches within searches
MAX_WEIGHT = 1e30  # so that no fused score overflows

Strategy = Literal["mean", "best", "sum", "signed"]

NUMBERS = frozenset({int, float, bool, type(None)})
_depth = ContextVar("depth", default=0)  # of the search that is being parsed

S = TypeVar("S", bound="Search")


Encode: TypeAlias = Callable[[Any, str | None], Any]
"""Gives a query in another form. It is told the field that the query's search names."""


def _checked_id(name: str, id: object) -> Id:
    return Ids.checked([id]).read(np.arange(1))[0]


def _flag(name: str, value: object) -> bool:
    return bool(value)


def _string(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a string; got {shown(value)}")
    return value


def _from_0_to_1(name: str, value: object) -> float:
    if not 0 <= (number := real(name, value)) <= 1:
        raise InputError(f"{name} must be from 0 to 1; got {shown(value)}")
    return number


def _examples(name: str, values: object) -> tuple[Any, ...]:
    """Each is an id, or a query that is left for its field to check."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable) or not getattr(values, "ndim", 1):
        raise InputError(f"{name} must be a list of ids or vectors, such as [7, 12]; got {shown(values)}")
    examples = []
    for number, value in enumerate(values):
        checkpoint()
        with naming(name, number):
            examples.append(_example(value))
    return tuple(examples)


def _example(value: Any) -> Any:
    if isinstance(value, Mapping) or is_sparse(value):
        vectors = checked_sparse(value if is_sparse(value) else [value], "vector")
        if len(vectors) == 1:
            return {name: vectors.arrays[name].tolist() for name in ("indices", "values")}
    elif isinstance(value, float | np.floating):
        raise InputError(f"{value} is neither an id nor a vector: give one vector as [[...]]")
    elif isinstance(value, int | str) or not (array := as_array(value, "a vector")).ndim:
        return _checked_id("id", value)
    elif is_real(array.dtype) and np.isfinite(array).all():
        return array
    raise InputError(f"a vector must be finite numbers; got {shown(value)}")


def _parts(name: str, bodies: Any) -> tuple["Part", ...]:
    """The searches of `fuse` or `among`. Those of `among` may be a lone one."""
    if name == "among" and isinstance(bodies, Mapping):
        bodies = [bodies]
    if (depth := _depth.get()) >= MAX_DEPTH:
        raise InputError(f"searches may lie within each other at most {MAX_DEPTH} deep")
    outer = _depth.set(depth + 1)
    try:
        parts = _nested(name, bodies, {}, Part)
    finally:
        _depth.reset(outer)
    if not parts:
        raise InputError(f"{name} must have at least one search")
    if name == "among" and any(part.weight != 1 for part in parts):
        raise InputError("weight belongs to a search in fuse, not to one in among: leave it out")
    return parts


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
    among: Mapping[str, Any] | Sequence[Any] | None = option(
        None, "Search only the hits of another search, or of a list of them, each an object of options", _parts
    )
    group_by: str | None = option(None, "A path of the metadata: the k best groups by its values", checked_path)
    group_size: int = option(1, "With group_by: how many hits of each group", integer, minimum=1)
    diversity: float | None = option(
        None, "How much likeness to earlier hits counts against a hit", _from_0_to_1, minimum=0, maximum=1
    )
    candidates: int | None = option(None, "With diversity: choose among so many hits (200)", integer, minimum=1)
    squared: bool = option(
        False, 'Under l2, whether diversity and the strategies "sum" and "signed" square the distances', _flag
    )
    select: Sequence[str] | None = option(
        None, 'Only these paths of the metadata, or all but those written "-path"; [] is none', checked_paths
    )
    include_vectors: Inclusion = option(
        False, "Whether each hit has its vectors, or a list of the fields whose vectors it has", checked_inclusion
    )
    field: str | None = option(None, "The field to search. It may be left out where only one fits", checked_name)

    promise: Promise = dataclasses.field(init=False, repr=False)  # for the hits up to the end of the page
    condition: filters.Condition = dataclasses.field(init=False, repr=False)
    compound: bool = dataclasses.field(init=False, repr=False)  # whether it is more than one list as it comes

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

    @property
    def width(self) -> int:
        """How many hits the answer is chosen from."""
        if self.diversity:
            return self.candidates or max(CANDIDATES, self.k)  # whatever the offset, so that all pages choose alike
        return self.promise.k * self.group_size

    def retrieved(self, points: int) -> int:
        """The most hits that its own lists hold for one query, among so many points. `walk` has the other lists."""
        return min(self.width, points * (1 if self.group_by is None else self.promise.k))

    def walk(self) -> Iterator["Options"]:
        """This, and every search within it."""
        yield self
        for name, value in self.__dict__.items():
            if name != "query" and type(value) is tuple:
                yield from (inner for item in value if isinstance(item, Options) for inner in item.walk())

    def to_dict(self, encode: Encode = lambda query, field: query) -> dict[str, Any]:
        """The HTTP body, with each query as `encode` gives it. It has only what was given, for older servers."""
        body, options = {}, declared(type(self))
        for name, value in self.__dict__.items():
            if value is not None and (own := options.get(name)):
                body[own.key or name] = encode(value, self.field) if name == "query" else _plain(name, value, encode)
        return body

    def _take(self, options: Mapping[str, Any]) -> None:
        state = self.__dict__
        state.update(checked(type(self), options))
        state["promise"], state["condition"] = self._promise(), filters.parse(self.filter)
        state["compound"] = bool(self.among or self.group_by is not None or self.diversity)
        if self.group_by is not None and self.diversity is not None:
            raise InputError("group_by excludes diversity, since each sets the order of the hits: give one of the two")
        if self.group_size != 1 and self.group_by is None:
            raise InputError("group_size needs group_by: say by which path to group")
        if self.candidates and self.diversity is None:
            raise InputError("candidates needs diversity: give that too, from 0 to 1")

    def _promise(self) -> Promise:
        depth = min(self.k + (self.offset or 0), ALL)
        if self.mean_recall is not None:
            for name in ("recall", "epsilon", "delta", "budget"):
                if getattr(self, name) is not None:
                    raise InputError(f"mean_recall stands in for {name}: give only one of the two")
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
    text: str | None = option(None, "Words to search a text field for. Beside a vector, both are fused", _string)
    like: Sequence[Any] | None = option(None, "Ids or vectors to search from; the ids are left out", _examples)
    unlike: Sequence[Any] | None = option(None, "With like: ids or vectors to keep away from", _examples)
    strategy: Strategy = one_of(Strategy, "How like and unlike count: by their means, the nearest, or all summed")
    fuse: Sequence[Any] | None = option(None, "Searches whose hits are fused, each an object of options", _parts)
    fusion: str | Mapping[str, Any] | Gains | None = option(
        None, 'How to fuse: "rrf" (the default), "dbsf", or such as {"method": "rrf", "k": 60}', checked_fusion
    )

    fused: bool = dataclasses.field(init=False, repr=False)  # whether it has `fuse`, or text beside a vector

    @classmethod
    def asking(cls, query: Any, options: Mapping[str, Any]) -> Self:
        """As `of`. Programs repeat their options, so plain ones are checked once and remembered."""
        if query is not None and NUMBERS.issuperset(map(type, options.values())):
            return cast(Self, _remembered(True, **options).with_query(query))
        shape = {**options, "text": ""} if type(text := options.get("text")) is str else options
        if "id" in options or not all(map(_small, shape.values())):
            return cls.of({**options, "query": query})
        made = _remembered(query is not None, **shape).with_query(query)
        made.__dict__["text"] = text
        return cast(Self, made)

    def with_query(self, query: Any) -> Self:
        """For a search from a vector: the same from another."""
        made = object.__new__(type(self))
        made.__dict__.update(self.__dict__, query=query)
        return made

    def retrieved(self, points: int) -> int:
        hits = super().retrieved(points)
        if self.fused and not self.fuse:
            hits += 2 * min(max(LIST_HITS, self.k), points)
        return hits * (1 if self.strategy in ("mean", "sum") else max(1, len(self.like or ())))

    @property
    def examples(self) -> tuple[Any, ...]:
        return *(self.like or ()), *(self.unlike or ())

    @property
    def batch_key(self) -> Hashable:
        """Equal for searches that differ in their vectors alone, which can share a scan."""
        if self.compound:
            return self
        return self.condition, _batch_options(self)

    def _take(self, options: Mapping[str, Any]) -> None:
        super()._take(options)
        examples = bool(self.examples)
        starts = {"a query vector": self.query is not None, "id": self.id is not None, "like": examples}
        given = [name for name, there in starts.items() if there]
        if self.fuse and (given or self.text is not None):
            raise InputError(f"fuse excludes {[*given, 'text'][0]} beside it: make that one of its searches")
        if self.fuse and self.field is not None and self.diversity is None:
            raise InputError("fuse excludes field beside it: give each of its searches its own")
        if examples and len(given) > 1:
            raise InputError(f"like and unlike exclude {given[0]}: put it among the like")
        if len(given) > 1 or not (given or self.fuse or self.text is not None):
            raise InputError("give either a query vector or the id of a point, and not both; or text, like or fuse")
        if self.unlike and not self.like and self.strategy in ("mean", "best"):
            raise InputError(f'unlike needs like under the strategy "{self.strategy}": give both, or use "sum"')
        if self.strategy != "mean" and not examples:
            raise InputError("strategy needs like: give the ids or vectors to search from")
        fused = bool(self.fuse or (given and self.text is not None))
        if self.fusion and not fused:
            raise InputError("fusion needs lists to fuse: give fuse, or text beside a vector")
        self.__dict__.update(fused=fused, compound=self.compound or fused or examples)


@dataclass(frozen=True, eq=False)
class Part(Search):
    """A search within another's `fuse` or `among`. With no accuracy option of its own, it has the other's."""

    _: KW_ONLY
    k: int = option(LIST_HITS, "How many hits this list has", integer, minimum=1)
    weight: float = option(1, "In fuse: how much this list counts", partial(real, least=0, below=MAX_WEIGHT), minimum=0)

    def _take(self, options: Mapping[str, Any]) -> None:
        super()._take(options)
        if self.select is not None or self.include_vectors:
            name = "include_vectors" if self.include_vectors else "select"
            raise InputError(f"{name} says what the answer shows, so it belongs to the outermost search")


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

    def each(self, queries: Iterable[Any]) -> Iterator[Search]:
        """A search for each of the queries. They share the options, so a long filter is parsed only once."""
        shared = {name: self.__dict__[name] for name in declared(Options) if name in self.__dict__}
        return map(Search.of({**shared, "query": ()}).with_query, queries)

    def _take(self, options: Mapping[str, Any]) -> None:
        super()._take(options)
        if (self.queries is None) == (self.searches is None):
            raise InputError("give either a matrix of queries or a list of searches, and not both")
        if self.searches is not None:
            defaults = {name: getattr(self, name) for name in options if name not in ("queries", "searches", "filter")}
            self.__dict__["searches"] = _nested("searches", self.searches, defaults, Search)


_batch_options = attrgetter(*(name for name in declared(Search) if name not in ("query", "filter")))


def _small(value: object) -> bool:
    return len(value) <= MAX_NAME if type(value) is str else type(value) in NUMBERS


@lru_cache(maxsize=256, typed=True)  # by type too, since True is no k
def _remembered(has_query: bool, /, **options: Any) -> Search:
    return Search.of({**options, "query": () if has_query else None})


def _plain(name: str, value: Any, encode: Encode) -> Any:
    if isinstance(value, Options):
        return value.to_dict(encode)
    if isinstance(value, Fusion):
        return value.to_dict()
    if callable(value):
        raise InputError(f"{name} can be a function only for an index in this process")
    if not isinstance(value, tuple):
        return value
    items = []
    for number, item in enumerate(value):
        with naming(name, number):
            items.append(_plain(name, item, encode))
    return items


def _nested(name: str, bodies: object, defaults: Mapping[str, Any], kind: type[S]) -> tuple[S, ...]:
    if isinstance(bodies, str | bytes | Mapping) or not isinstance(bodies, Iterable):
        raise InputError(f'{name} must be a list of searches, such as [{{"id": 7, "k": 3}}]; got {shown(bodies)}')
    searches = []
    for number, body in enumerate(bodies):
        checkpoint()
        with naming(name, number):
            searches.append(body if isinstance(body, kind) else kind.parse(body, defaults))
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
