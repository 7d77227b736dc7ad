"""Writes beyond those of `Index`, for code in the index's own process.

Each is one step: no other write comes between its look at the points and its change. A `filter` may pass every point,
and an id that no point has is passed over.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from nearenough import filters
from nearenough.columns.batch import Batch, Selection
from nearenough.errors import ConflictError
from nearenough.fields.schema import FieldOptions
from nearenough.index import Documents, Index
from nearenough.indexer import intake, merge_policy, patching
from nearenough.indexer.writer import Writer
from nearenough.segments.segment import Segment
from nearenough.segments.view import Change, View
from nearenough.types import Filter, Id, Metadata


def upsert(
    index: Index, vectors: Any, ids: Iterable[Id], metadata: Documents | None, filter: Filter, *, inserts: bool = True
) -> None:
    """Replaces only the points that pass the filter, and adds new ones only if it `inserts`."""
    writer, condition = index._writer(), filters.parse(filter)
    new, rows = intake.from_memory(index._view().schema, vectors, ids, metadata).points

    def decide(view: View) -> Change:
        allowed = view.matching(condition).find(new.ids).owners >= 0
        if inserts:
            allowed |= view.find(new.ids).owners < 0
        chosen = rows[allowed[rows]]
        return Change(added=[Segment.recent(view.schema, [Selection(new, chosen)])] if len(chosen) else [])

    writer.write(decide)


def delete(index: Index, filter: Filter) -> None:
    writer, condition = index._writer(), filters.parse(filter)
    writer.write(lambda view: Change(removed=view.matching(condition).ids()))


def update_vectors(index: Index, changes: Mapping[Id, Mapping[str, Any]], filter: Filter) -> int:
    """Each point names its own fields. Says how many points passed the filter."""
    writer, schema, condition = index._writer(), index._view().schema, filters.parse(filter)
    alike: dict[tuple[str, ...], list[Id]] = {}
    for id, values in changes.items():
        alike.setdefault(tuple(sorted(values)), []).append(id)
    batches = [
        intake.from_memory(schema, {name: [changes[id][name] for id in ids] for name in names}, ids, None).points.batch
        for names, ids in alike.items()
    ]
    return _rewrite(writer, condition, lambda passing: batches)


def remove_vectors(index: Index, fields: Sequence[str], filter: Filter) -> int:
    """Says how many points passed the filter."""

    def emptied(passing: View) -> list[Batch]:
        ids = [id for column in passing.ids() for id in column.read(np.arange(len(column)))]
        return [intake.from_memory(passing.schema, dict.fromkeys(fields, [None] * len(ids)), ids, None).points.batch]

    return _rewrite(index._writer(), filters.parse(filter), emptied)


def edit_metadata(
    index: Index,
    edit: Callable[[Metadata], None],
    filter: Filter,
    *,
    max_bytes: int | None = None,
    max_point_bytes: int | None = None,
) -> int:
    """`edit` changes one point's metadata in place. Says how many points passed; the limits are `update_metadata`'s."""
    writer, condition, counts = index._writer(), filters.parse(filter), []

    def decide(view: View) -> Change:
        counts.append(view.matching(condition).count)
        return patching.update(view, condition, lambda document, *_: edit(document), max_bytes, max_point_bytes)

    writer.write(decide)
    return counts[0]


def ensure_field(index: Index, name: str, options: FieldOptions) -> None:
    """For a field that the program needs to store a point at all. So it is added under a key with a filter too."""
    merger = Index._writer(index).merger
    with suppress(ConflictError):  # it is there
        merger.force(lambda view: merge_policy.extension(view, view.schema.with_field(name, options)), None)


def set_idf(index: Index, name: str, idf: bool) -> None:
    """For a sparse field. Only queries are weighed, so no file changes."""
    index._writer().merger.change_options(lambda schema: schema.with_options(name, {"idf": idf}))


def _rewrite(writer: Writer, condition: filters.Condition, batches: Callable[[View], list[Batch]]) -> int:
    """The points of `batches` that pass get its columns in place of their own."""
    added: list[Segment] = []

    def decide(view: View) -> Change:
        passing = view.matching(condition)
        for batch in batches(passing):
            known = np.flatnonzero(passing.find(batch.ids).owners >= 0)
            added.extend(patching.with_vectors(passing, Selection(batch, known)).added)
        return Change(added=added)

    writer.write(decide)
    return sum(map(len, added))
