"""All points of a view, written to a user's file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nearenough.columns.strings import blocks
from nearenough.columns.vectors import BLOCK_VALUES
from nearenough.formats import Block
from nearenough.formats.export import WITH_FIELDS, export_format, write
from nearenough.segments.view import Places, View
from nearenough.types import Progress


def export(view: View, file: str | os.PathLike[str], progress: Progress | None) -> int:
    """The file declares the fields, unless a build of bare vectors would make just those, or its format cannot."""
    schema, dense = view.schema, view.schema.primary
    bare = dense is not None and schema.valued == (dense,) and view.having(dense).count == view.count
    if export_format(Path(file)) in WITH_FIELDS and [field.name for field in schema.fields] != [""]:
        bare = False
    for leaf in view.leaves:
        view.host.verify(schema, leaf.segment, vectors=True)
    fields = None if bare else schema.describe()
    return write(file, _Blocks(view, bare, progress), dimension=schema.config.dimension, fields=fields)


@dataclass(frozen=True)
class _Blocks:
    view: View
    bare: bool
    progress: Progress | None

    def __iter__(self) -> Iterator[Block]:
        view = self.view
        if not view.count:
            return
        chosen = [leaf.rows() for leaf in view.leaves]
        keys = np.concatenate([leaf.segment.ids.keys[rows] for leaf, rows in zip(view.leaves, chosen, strict=True)])
        owners, rows = np.repeat(np.arange(len(chosen)), [len(rows) for rows in chosen]), np.concatenate(chosen)
        order = np.argsort(keys, kind="stable")
        described = any(leaf.metadata for leaf in view.leaves)
        step = min(4096 if self.bare else 256, max(1, BLOCK_VALUES // view.schema.width))
        lengths = np.concatenate([leaf.metadata.lengths(own) for leaf, own in zip(view.leaves, chosen, strict=True)])
        for span in blocks(lengths[order], step):
            block = order[span]
            points = view.points(Places(owners[block], rows[block]), include_vectors=True)
            metadata = [point.metadata for point in points] if described else None
            ids = [point.id for point in points]
            if self.bare:
                yield Block(np.array([point.vector for point in points]), ids, metadata)
            else:
                values = {it.name: [point.vectors.get(it.name) for point in points] for it in view.schema.valued}
                yield Block.of_fields(values, ids, metadata)
            if self.progress:
                self.progress("exporting", span.stop, view.count)
