"""The half of `RemoteIndex` that only reads. Arguments pass the library's own checks before they are sent."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from nearenough import filters
from nearenough.answers import Answer, Audit, Decision, Group, Pair, RecallReport
from nearenough.checks import integer, shown
from nearenough.errors import ClosedError, InputError, LimitError
from nearenough.fields.base import Field, first_of
from nearenough.fields.promise import Promise
from nearenough.fields.schema import Inclusion, Schema, checked_inclusion
from nearenough.filters.paths import checked_path
from nearenough.formats.export import export_format, export_stream
from nearenough.points import Info, Listing, Point
from nearenough.search import checked_radius
from nearenough.search.duplicates import warn_of_radius
from nearenough.search.options import ALL, Batch, Search, require_one_centre
from nearenough.search.ordering import Order
from nearenough.search.searcher import Searcher
from nearenough.search.select import checked_paths
from nearenough.types import Filter, Id, Metric, Progress, Scalar, Values
from nearenough_client.bodies import encoded, encoded_matrix, json_body, plain_ids, quoted, sent_form, vector_bytes
from nearenough_client.connection import Connection
from nearenough_client.jobs import Job, completed
from nearenough_client.uploads import json_list, replayable
from nearenough_client.waiting import ended_aside

T = TypeVar("T")

_READ_BYTES = 1 << 24  # of one request of a read that is split
_SHAPE = ("kind", "dimension", "metric")
_ROOM = 256  # bytes of a request beside its rows and its options


class RemoteReads(Searcher):
    """See `nearenough.Index` for what each method promises."""

    def __init__(self, connection: Connection, name: str, description: dict[str, Any]) -> None:
        self.name = name
        self._connection = connection
        self._learn(description)
        self._closed = False

    @property
    def url(self) -> str:
        return f"{self._connection.url}/v1/indexes/{quoted(self.name)}"

    @property
    def dimension(self) -> int:
        return self._known.dimension

    @property
    def metric(self) -> Metric:
        return self._known.metric

    @property
    def fields(self) -> dict[str, dict[str, Any]]:
        """The options of each field, by its name."""
        return copy.deepcopy(self._known.fields)

    def __len__(self) -> int:
        return self.count()

    def __bool__(self) -> bool:
        return True

    def __contains__(self, id: Id) -> bool:
        return bool(self.get([id]))

    def __repr__(self) -> str:
        return f"<RemoteIndex: {self.dimension} dimensions, {self.metric}, at {self.url}>"

    def info(self) -> Info:
        return self._learn(self._connection.read("GET", self._path()))

    def recall_report(self) -> list[RecallReport]:
        streams = self._connection.read("GET", self._path("/recall"))["streams"]
        return [RecallReport.from_dict(stream) for stream in streams]

    def decide(
        self,
        query: Any = None,
        radius: float | None = None,
        *,
        id: Id | None = None,
        epsilon: float | None = None,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        include_vectors: Inclusion = False,
    ) -> Decision:
        """Is there a point within `radius`? If so, a witness within (1 + epsilon) radius is found."""
        fields = (
            _promise(epsilon=epsilon, delta=delta) | self._radius(radius, field, query) | self._centre(query, id, field)
        )
        return Decision.from_dict(self._ask("/decide", fields | _scope(filter, include_vectors)))

    def within(
        self,
        query: Any = None,
        radius: float | None = None,
        *,
        id: Id | None = None,
        delta: float | None = None,
        limit: int | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        include_vectors: Inclusion = False,
    ) -> Answer:
        """The points within `radius`, nearest first. `truncated` is also set if the server's own limit cut them."""
        fields = _promise(delta=delta) | self._radius(radius, field, query) | self._centre(query, id, field)
        fields["limit"] = None if limit is None else integer("limit", limit)
        return Answer.from_dict(self._ask("/within", fields | _scope(filter, include_vectors)))

    def near_duplicates(
        self,
        radius: float,
        *,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Pair]:
        """Each pair of points within `radius` of each other, once. The server finds them all before the first comes."""
        pairs = self._duplicates("pairs", radius, delta, filter, field, progress)
        return (Pair(pair["first"], pair["second"], pair["distance"]) for pair in pairs)

    def duplicate_groups(
        self,
        radius: float,
        *,
        delta: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        order_by: str | None = None,
        progress: Progress | None = None,
    ) -> list[Group]:
        """Near duplicates as groups: a point to keep, the first by `order_by`, and those within `radius` of it."""
        groups = self._duplicates("groups", radius, delta, filter, field, progress, **_order(order_by))
        return [Group(group["keeper"], group["duplicates"]) for group in groups]

    def audit(
        self,
        queries: Any = None,
        *,
        sample: int = 100,
        k: int = 10,
        epsilon: float | None = None,
        delta: float | None = None,
        recall: float | None = None,
        filter: Filter | None = None,
        field: str | None = None,
        progress: Progress | None = None,
    ) -> Audit:
        """Measures the promise against exact search: on `queries`, or on a `sample` of the points themselves."""
        fields = _promise(k=k, epsilon=epsilon, delta=delta, recall=recall) | _scope(filter)
        fields["sample"] = integer("sample", sample)
        fields["field"] = field
        if queries is not None:
            fields["vectors"] = encoded_matrix(
                self._fitted(lambda it: it.dense(field, first_of(queries)).queries(queries))
            )
        return Audit.from_dict(self._run("/audit", fields, progress, job=True))

    def get(
        self, ids: Iterable[Id], *, select: Sequence[str] | None = None, include_vectors: Inclusion = True
    ) -> list[Point]:
        """The points in the order asked for, without unknown ids."""
        wanted, fields = plain_ids(ids), _select(select)
        if (included := checked_inclusion("include_vectors", include_vectors)) is not True:
            fields["include_vectors"] = included
        longest = max((len(encoded(id)) for id in wanted if isinstance(id, str)), default=0)
        rows = self._most_rows(max(longest, len(str(-(2**63)))) + 1, beside=len(encoded(fields)))
        step = min(rows, self._most_hits(included))
        return [
            Point.from_dict(point)
            for part in _parts(len(wanted), step)
            for point in self._ask("/points/get", fields | {"ids": wanted[part]})["points"]
        ]

    def count(self, *, filter: Filter | None = None) -> int:
        return int(self._ask("/points/count", _scope(filter))["count"])

    def facet(self, path: str, *, filter: Filter | None = None, limit: int = 10) -> list[tuple[Scalar, int]]:
        """The values at a path, each with the number of points that have it, the commonest first."""
        fields = {"path": checked_path("path", path), "limit": integer("limit", limit)} | _scope(filter)
        return [(each["value"], each["count"]) for each in self._ask("/points/facet", fields)["values"]]

    def list_points(
        self,
        *,
        filter: Filter | None = None,
        order_by: str | None = None,
        start: Any = None,
        limit: int = 100,
        cursor: str | None = None,
        select: Sequence[str] | None = None,
        include_vectors: Inclusion = False,
    ) -> Listing:
        """One page. A point that exists from the first page to the last comes exactly once, whatever is written."""
        if not isinstance(cursor, str | None):
            raise InputError(f"cursor must be the text that the last page gave; got {shown(cursor)}")
        fields = (
            {"limit": integer("limit", limit), "cursor": cursor} | _select(select) | _scope(filter, include_vectors)
        )
        return Listing.from_dict(self._ask("/points/list", fields | _order(order_by, start)))

    def sample(self, size: int, *, filter: Filter | None = None, seed: int = 0) -> list[Point]:
        """Up to `size` points, drawn evenly by a hash of their ids: the same points and seed, the same sample."""
        seeded = {"seed": seed} if (seed := integer("seed", seed, least=0, most=2**63 - 1)) else {}
        found = self._ask("/points/sample", {"size": integer("size", size)} | seeded | _scope(filter))
        return [Point.from_dict(point) for point in found["points"]]

    def export(
        self, file: str | os.PathLike[str], *, filter: Filter | None = None, progress: Progress | None = None
    ) -> int:
        """Downloads the points in the format that the file's suffix names, and says how many."""
        body = json_body({"format": export_format(Path(file))} | _scope(filter))
        with ended_aside(export_stream(Path(file))) as stream:
            headers = self._connection.download("POST", self._path("/export"), body, stream.write, progress)
        return int(headers["x-point-count"])

    def _search(self, asked: Search | Batch) -> list[Answer]:
        fields = asked.to_dict(self._vector)
        if isinstance(asked, Search):
            return [Answer.from_dict(self._ask("/query", fields))]
        bodies = self._split(asked, fields) if asked.searches is None else [fields]  # one request sees one state
        return [Answer.from_dict(answer) for body in bodies for answer in self._ask("/query/batch", body)["answers"]]

    def _split(self, batch: Batch, fields: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """The rows of a matrix, in as many requests as the server's limits call for."""
        given = replayable(fields.pop("vectors"))

        def check(schema: Schema) -> tuple[Field, Values]:
            field = schema.searched(batch.field, first_of(given))
            return field, field.queries(given) if field.has_distance else _sent_queries(field, given)

        field, queries = self._fitted(check)
        rows = None if field.has_distance else list(map(encoded, queries))
        row_bytes = vector_bytes(field.width) if rows is None else 4 * max(map(len, rows), default=1)
        step = min(
            self._most_rows(row_bytes, beside=len(encoded(fields))),
            self._connection.limits["max_batch_values"] // max(1, field.width),
            self._most_hits(batch.include_vectors) // sum(each.retrieved(ALL) for each in batch.walk()),
        )
        for part in _parts(len(queries), step):
            yield fields | {"vectors": encoded_matrix(queries[part]) if rows is None else json_list(rows[part])}

    def _learn(self, description: dict[str, Any]) -> Info:
        """Keeps what it takes to check vectors. A server of version 0.1 names no fields."""
        dense = {name: description[name] for name in ("dimension", "metric", "method", "head", "rotation", "epsilon")}
        known = self._known = Info.from_dict({"fields": {"": {"kind": "dense", **dense}}} | description)
        shapes = {name: {key: own.get(key) for key in _SHAPE} for name, own in known.fields.items()}
        self._schema = Schema.checked(None, {"seed": 0}, shapes)
        return known

    def _path(self, route: str = "") -> str:
        if self._closed:
            raise ClosedError("the index is closed: open it again")
        return f"indexes/{quoted(self.name)}{route}"

    def _ask(self, route: str, fields: dict[str, Any]) -> dict[str, Any]:
        return self._connection.read("POST", self._path(route), json_body(fields))

    def _run(self, route: str, fields: dict[str, Any], progress: Progress | None, **query: Any) -> dict[str, Any]:
        """The result of a job that leaves the points as they are."""
        started = self._connection.read("POST", self._path(route), json_body(fields), **query)
        return completed(Job(self._connection, started), progress)

    def _fitted(self, check: Callable[[Schema], T]) -> T:
        """A check against the fields. Since they were read, a restore or an alias's switch may have changed them."""
        known = self._schema
        try:
            return check(known)
        except InputError:
            self.info()
            if self._schema.describe() == known.describe():
                raise
        return check(self._schema)

    def _centre(self, query: Any, id: Id | None, field: str | None) -> dict[str, Any]:
        require_one_centre(query, id)
        return {"vector": self._vector(query, field)} if id is None else {"id": plain_ids([id])[0]}

    def _vector(self, query: Any, name: str | None) -> Any:
        def check(schema: Schema) -> Any:
            if (field := schema.searched(name, query)).derived and not isinstance(query, str):
                field = schema.searched(None, query)  # the name is that of the text beside this vector
            return sent_form(field.query(query)[0]) if field.has_distance else _sent_queries(field, [query])[0]

        return self._fitted(check)

    def _radius(self, radius: object, field: str | None, query: object = None) -> dict[str, Any]:
        checked = self._fitted(lambda schema: checked_radius(radius, schema.dense(field, query).config.metric))
        return {"radius": checked, "field": field}

    def _duplicates(
        self,
        kind: str,
        radius: float,
        delta: float | None,
        filter: Filter | None,
        field: str | None,
        progress: Progress | None,
        **more: Any,
    ) -> list[dict[str, Any]]:
        fields = _promise(delta=delta) | self._radius(radius, field) | _scope(filter) | {"groups": kind == "groups"}
        warn_of_radius(fields["radius"], self._schema.dense(field).config.metric, 3)
        result = self._run("/duplicates", fields | more, progress)
        if result["truncated"]:
            raise LimitError(
                f"there are more than {len(result[kind])} {kind}, the most that the server returns: "
                "use a smaller radius or a filter, or raise NEARENOUGH_MAX_HITS on the server"
            )
        return list(result[kind])

    def _most_rows(self, row_bytes: int, *, beside: int = 0) -> int:
        limits = self._connection.limits
        return min(limits["max_batch"], (min(limits["max_body_bytes"], _READ_BYTES) - beside - _ROOM) // row_bytes)

    def _most_hits(self, include_vectors: Inclusion) -> int:
        limits = self._connection.limits
        by_values = limits["max_response_values"] // self._schema.width
        return min(limits["max_hits"], by_values) if include_vectors else limits["max_hits"]


def _sent_queries(field: Field, queries: Any) -> list[Any]:
    """Those of a field that is not dense, which checks them. A bare string would be taken for base64."""
    return [{"text": query} if field.derived else sent_form(query) for query in field.plain_queries(queries)]


def _promise(**options: Any) -> dict[str, Any]:
    Promise.checked(**options)
    return options


def _scope(filter: Filter | None, include_vectors: Inclusion = False) -> dict[str, Any]:
    filters.parse(filter)
    return {"filter": filter, "include_vectors": checked_inclusion("include_vectors", include_vectors) or None}


def _order(order_by: str | None, start: Any = None) -> dict[str, Any]:
    Order.checked(order_by, start)
    return {"order_by": order_by, "start": start}


def _select(paths: Sequence[str] | None) -> dict[str, Any]:
    return {} if paths is None else {"select": checked_paths("select", paths)}


def _parts(count: int, step: int) -> list[slice]:
    """At least one, so that an empty read of a missing index fails too. One row that is too large gets refused."""
    step = max(1, step)
    return [slice(start, start + step) for start in range(0, max(1, count), step)]
