"""Turns a change of some points' metadata or vectors into a `Change`, against the view at the writer's turn."""

from collections.abc import Callable, Iterator

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.checks import shown
from nearenough.columns.batch import Batch, Selection, column_of, ids_and_metadata
from nearenough.columns.ids import Ids
from nearenough.columns.mapped import placed
from nearenough.columns.metadata import encoded_metadata, read_metadata
from nearenough.columns.strings import Strings, blocks
from nearenough.errors import LimitError
from nearenough.filters import Condition
from nearenough.segments.segment import Leaf, Segment
from nearenough.segments.view import Change, View
from nearenough.types import Id, Ints, Metadata


def replacement(view: View, ids: Ids, documents: Strings) -> Change:
    """Where an id comes twice, its last document counts."""
    view.find_all(ids)
    last = ids.last_rows()
    return Change(patched=[(ids.take(last), documents.take(last))] if len(last) else [])


def update(
    view: View,
    chosen: Ids | Condition,
    edit: Callable[[Metadata, int, Id], None],
    max_bytes: int | None,
    max_point_bytes: int | None,
) -> Change:
    """`edit` is as `Update.apply`. The limits are on the new metadata: of all points, and of one that has grown."""
    texts: list[bytes] = []
    patched, total = [], 0
    for leaf, rows, numbers in _chosen_rows(view, chosen):
        ids = leaf.segment.ids.take(rows)
        for block in blocks(leaf.metadata.lengths(rows), 4096):
            names, before = leaf.segment.ids.read(rows[block]), leaf.metadata.lengths(rows[block]).tolist()
            documents = read_metadata(leaf.metadata, rows[block])
            for id, number, size, document in zip(names, numbers[block].tolist(), before, documents, strict=True):
                checkpoint()
                edit(document, number, id)
                texts.append(text := encoded_metadata(document, number))
                total += len(text)
                if max_point_bytes is not None and len(text) > max(size, max_point_bytes):
                    raise LimitError(
                        f"the metadata of {shown(id)} would grow to {len(text)} bytes, above {max_point_bytes}"
                    )
                if max_bytes is not None and total > max_bytes:
                    raise LimitError(
                        f"the new metadata would take more than {max_bytes} bytes: update fewer points at a time"
                    )
        patched.append((ids, Strings.of(texts)))
        texts.clear()
    return Change(patched=patched)


def with_vectors(view: View, points: Selection) -> Change:
    """The points are written again: with their new columns, and all else as it was."""
    new, own = points
    if not (chosen := list(_chosen_rows(view, new.ids.take(own)))):
        return Change()
    for leaf, _, _ in chosen:
        if len(new.columns) < len(view.schema.valued) and not leaf.segment.verified:  # other vectors are copied
            view.host.verify(view.schema, leaf.segment, vectors=True)
    old = [Selection(leaf.points, rows) for leaf, rows, _ in chosen]
    given = [Selection(new, own[np.concatenate([numbers for _, _, numbers in chosen])])]
    ids, metadata = ids_and_metadata(old)
    columns = {
        field.number: placed(*column_of(given if field.number in new.columns else old, field.number), len(ids))
        for field in view.schema.valued
    }
    return Change(added=[Segment.recent(view.schema, [Selection(Batch(columns, ids, metadata), np.arange(len(ids)))])])


def _chosen_rows(view: View, chosen: Ids | Condition) -> Iterator[tuple[Leaf, Ints, Ints]]:
    """For each leaf that has any: the rows, and their places among the ids that were given."""
    if not isinstance(chosen, Ids):
        for leaf in view.matching(chosen).leaves:
            yield leaf, leaf.rows(), np.zeros(leaf.size, np.int64)
        return
    (owners, rows), last = view.find_all(chosen), chosen.last_rows()
    for owner, leaf in enumerate(view.leaves):
        if len(numbers := last[owners[last] == owner]):
            yield leaf, rows[numbers], numbers
