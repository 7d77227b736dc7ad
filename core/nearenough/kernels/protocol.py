"""What the C module and its NumPy twins both offer. The twins say what each step does."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from nearenough.types import Array, Bytes, Doubles, Floats, Ints, Metric

METRICS: tuple[Metric, ...] = ("l2", "cosine", "dot", "l1", "hamming")  # a kernel takes a metric's place here

BLOCK = 16  # points whose signs lie together; core/native/kernels.h has the layout
WORD = 32  # signs in a word
MAX_SIGNS = 1024  # more would overflow the 16-bit sums
MAX_AXES = 32  # of a head
MAX_PAGE = 2048  # points
DEGREE = 32  # edges of a node of the graph
SLAB_ROWS = 1 << 16  # rows that share a set of posting lists

# The columns of a search's counters, which have a row of float64 for each query.
HITS, LOW, GAMBLED, PARTIAL, CELLS, SKETCHED, DISTANCES = range(7)
COLUMNS = 7


class Plan(NamedTuple):
    """How one search goes."""

    k: int
    epsilon: float
    stretch: float = 1.0  # what a distance in the head may be multiplied by; 1 is certain
    first_quantile: float = -1.0  # z for each stage of the sketch; negative: use no sketch
    second_quantile: float = -1.0
    quota: int = 0  # how many points a budget lets a query read; 0: no budget
    lane: int = 0  # the search takes the pages that are `lane` modulo `lanes`
    lanes: int = 1
    scan: bool = False  # measure every point
    descend: bool = False  # find pages through the hash table, even where a pass over all boxes is possible
    any: bool = False  # stop at the first point within `high`


class Grid(Protocol):
    """One segment's arrays, checked against each other."""

    def measure(self, query: Floats, rows: Ints, out: Doubles, /) -> None: ...


class Search(Protocol):
    """A batch of queries on one grid. The steps are start, then medians and ask as often as needed, then finish."""

    def start(self) -> None: ...
    def medians(self) -> list[float | None]: ...
    def ask(self, radii: list[float | None], /) -> list[bool]: ...
    def finish(self) -> tuple[bytearray, bytearray, bytearray]: ...
    def survivors(self, page: int, /) -> list[int]: ...


class Graph(Protocol):
    """One segment's graph. Rows that a build passes are uint32."""

    def walk(
        self,
        queries: Floats,
        mask: Bytes | None,
        keys: Ints,
        effort: float,
        most_hops: int,
        rows: Ints,
        distances: Doubles,
        counters: Doubles,
        paths: Array = ...,
        needs: Floats = ...,
        /,
    ) -> None: ...
    def explore(self, rows: Array, paths: Array, /) -> None: ...
    def prune(self, rows: Array, starts: Ints, candidates: Array, chosen: Array, /) -> None: ...
    def link(self, rows: Array, neighbours: Array, nodes: Bytes, /) -> None: ...


class Postings(Protocol):
    """One field's posting lists in one segment. A query's terms are distinct."""

    def count(self, terms: list[int], mask: Bytes | None, /) -> list[int]: ...
    def top(
        self,
        terms: list[int],
        weights: list[float],
        norm: tuple[float, float],
        mask: Bytes | None,
        keys: Ints,
        floor: float,
        rows: Ints,
        scores: Doubles,
        /,
    ) -> tuple[int, int]: ...


class Backend(Protocol):
    Postings: Callable[[dict[str, Array], bool], Postings]
    Graph: Callable[[Grid, dict[str, Array]], Graph]
    Search: Callable[[Grid, Floats, Bytes | None, Ints, Doubles | None, Plan], Search]
    Grid: Callable[[int, int, dict[str, Array]], Grid]  # last, since it hides the class of that name

    def hadamard(self, rows: Floats, /) -> None: ...
    def rotate(self, rows: Floats, shuffles: Array, flips: Floats, /) -> None: ...
    def embed(self, rows: Floats, mean: Doubles, scale: float, unit: bool, out: Floats, /) -> float: ...
    def halve(
        self, heads: Floats, order: Ints, start: int, stop: int, crowd: int, /
    ) -> tuple[bytes, int, float, int]: ...
    def number_words(self, text: bytes, seed: int, numbers: Array, vocabulary: Bytes, /) -> tuple[int, int]: ...
    def arrange(self, heads: Floats, order: Ints, /) -> None: ...
    def encode(
        self,
        rows: Floats,
        centre: Floats,
        metric: int,
        fine: Array,
        fine_factors: Floats,
        shell: Floats,
        stages: list[tuple[Array, ...]],
        /,
    ) -> None: ...
