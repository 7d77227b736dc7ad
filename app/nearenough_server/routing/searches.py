"""Holds searches to the server's limits, and charges their memory, before they run."""

from collections import Counter
from collections.abc import Sequence

from nearenough import Index
from nearenough.reads import schema_of, widest
from nearenough.search.options import Options, Part, Search
from nearenough.search.starts import named_ids
from nearenough_server.routing.calls import Call
from nearenough_server.settings import Limits

_SCAN_BYTES = 100  # for each point, where examples are compared with all
_FETCHED_BYTES = 32  # for each number of a stored value that is searched from; a sparse one's are Python's objects


def enforce_searches(call: Call, index: Index, searches: Sequence[Options], rows: int = 1) -> None:
    """For `rows` queries of each search. The hits of all its lists are found, but only those of the page are shown."""
    count, lists = len(index), searches
    if any(each.compound for each in searches):
        lists = [inner for each in searches for inner in each.walk()]
        _enforce_nested(call, index, [each for each in lists if isinstance(each, Search)], rows)
    if len(schema_of(index).valued) > len(schema_of(index).dense_fields):
        _enforce_fetched(call, index, [each for each in lists if isinstance(each, Search)])
    call.enforce_hits(index, rows * sum(each.retrieved(count) for each in lists), include_vectors=False)
    call.enforce_values(rows * sum(_shown_values(index, each, count) for each in searches))


def enforce_nested(limits: Limits, items: int) -> None:
    limits.enforce("max_batch", items, "the examples and nested searches of a request", "Send fewer at a time")


def _enforce_nested(call: Call, index: Index, searches: Sequence[Search], rows: int) -> None:
    items = sum(len(each.examples) + isinstance(each, Part) for each in searches)
    enforce_nested(call.limits, rows * items)
    values = items * max((dense.width for dense in schema_of(index).dense_fields), default=1)
    call.limits.enforce("max_batch_values", values, "examples and nested searches times dimension", "Send fewer")
    scans = any(each.strategy != "mean" for each in searches)
    call.budget.hold(8 * values + scans * _SCAN_BYTES * len(index))


def _enforce_fetched(call: Call, index: Index, searches: Sequence[Search]) -> None:
    """An id of a few bytes stands for a sparse vector or a multi-vector, which may be of any length."""
    if not (named := Counter(each.field for each in searches for _ in named_ids(each))):
        return
    widths: dict[str | None, int] = {field.name: widest(index, [field.name]) for field in schema_of(index).valued}
    values = sum(count * widths.get(field, max(widths.values())) for field, count in named.items())
    call.limits.enforce("max_batch_values", values, "ids to search from times the numbers of a point", "Send fewer")
    call.budget.hold(_FETCHED_BYTES * values)


def _shown_values(index: Index, search: Options, count: int) -> int:
    """The numbers in its hits' vectors and ranks."""
    vectors = widest(index, search.include_vectors) if search.include_vectors else 0
    ranks = len(search.fuse or ()) if isinstance(search, Search) else 0
    return min(search.k * search.group_size, search.retrieved(count)) * (vectors + ranks) if vectors or ranks else 0
