"""The arrays of a new segment, by the names under which they are stored."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nearenough.columns.batch import Joined, Selection, column_of, ids_and_metadata
from nearenough.columns.mapped import is_identity
from nearenough.columns.strings import Strings, in_memory
from nearenough.fields.base import Field
from nearenough.fields.schema import Schema
from nearenough.segments import files
from nearenough.types import Allocate, Array, Ints, Progress


def all_arrays(
    schema: Schema, sources: Sequence[Selection], allocate: Allocate | None, progress: Progress | None, strict: bool
) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    dense = {}
    for field in schema.dense_fields:
        column, places = column_of(sources, field.number)
        if len(places):
            index, order = field.build(column, allocate, progress, strict)
            arrays |= files.prefixed(field.prefix, index.arrays)
            dense[field.number] = places[order]
    return arrays | other_arrays(schema, sources, dense, allocate, progress)


def other_arrays(
    schema: Schema,
    sources: Sequence[Selection],
    dense: Mapping[int, Ints],
    allocate: Allocate | None,
    progress: Progress | None,
) -> dict[str, Array]:
    """All but the indexes of the dense fields, for each of which `dense` tells the points in their order.

    The first of those that every point has gives the segment its order. The other kinds follow that.
    """
    count = sum(len(rows) for _, rows in sources)
    order = next((points for points in dense.values() if len(points) == count), np.arange(count))
    rows = np.empty(count, np.int64)
    rows[order] = np.arange(count)
    arrays: dict[str, Array] = {}
    row_maps = {number: rows[points] for number, points in dense.items()}
    for field in schema.valued:
        if field.has_distance:
            continue
        column, places = column_of(sources, field.number)
        if len(places):
            rising = np.argsort(rows[places])
            index, _ = field.build(Joined([(column, rising)]), allocate, progress, False)
            arrays |= files.prefixed(field.prefix, index.arrays)
            row_maps[field.number] = rows[places[rising]]
    ids, metadata = ids_and_metadata(sources, order, allocate or in_memory)
    row_maps = {number: own for number, own in row_maps.items() if not is_identity(own, count)}
    arrays |= derived_arrays(schema.fields, metadata, allocate, progress)
    return arrays | files.point_arrays(ids, metadata, row_maps)


def derived_arrays(
    fields: Iterable[Field], metadata: Strings, allocate: Allocate | None, progress: Progress | None
) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for field in fields:
        if field.derived:
            arrays |= files.prefixed(field.prefix, field.build(metadata, allocate, progress, False)[0].arrays)
    return arrays
