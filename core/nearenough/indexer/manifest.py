"""The two kinds of commit of an index.

A *manifest* is a whole view: the schema, the segments with their masks and patches, and the recent points themselves.
Nothing before it is needed. A *batch* holds the changes that lead from its parent's view to its own.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nearenough.checks import integer
from nearenough.columns import batch
from nearenough.columns.strings import Strings, is_column
from nearenough.fields.schema import Schema
from nearenough.segments import files
from nearenough.segments.files import prefixed, under
from nearenough.segments.host import Host
from nearenough.segments.patches import Patch
from nearenough.segments.segment import Identity, Leaf, Segment
from nearenough.segments.view import Change, View
from nearenough.storage.arrays import Entry
from nearenough.storage.commits import Content, decoding
from nearenough.storage.store import TOKEN
from nearenough.types import Array

FOLDER = "commits"
INDEX_FOLDERS = (FOLDER, files.FOLDER)  # commits first: when they are deleted, what is left is no index


def is_manifest(content: Content) -> bool:
    return content.header.get("kind") == "manifest"


def format_of(view: View, identities: Sequence[Identity] = ()) -> int:
    """The lowest format that holds a view."""
    schema = view.schema
    revised = any(leaf.metadata.patches or files.has_graphs(schema, leaf.segment) for leaf in view.indexed)
    plain = _is_plain(schema, [leaf.segment for leaf in view.leaves]) and schema.config.method != "graph"
    return 2 if revised or not plain or any(it.tokens for it in identities) else 1


def _is_plain(schema: Schema, segments: Sequence[Segment]) -> bool:
    """Whether each point has one vector and nothing else, as in format 1."""
    return schema.is_plain and all(segment.fields and not segment.mapped for segment in segments)


def from_view(view: View, identities: Sequence[Identity] | None = None) -> Content:
    """`identities` are those of the view's segments, where they are not stored yet."""
    identities = identities or [files.identity_of(view.schema, leaf.segment) for leaf in view.indexed]
    arrays: dict[str, Array] = {}
    for identity, (_, mask, _, metadata) in zip(identities, view.indexed, strict=True):
        if mask is not None:
            arrays[f"masks.{identity.name}"] = mask
        for layer, patch in enumerate(metadata.patches):
            own = {"rows": patch.rows} | patch.documents.to_arrays("metadata")
            arrays |= prefixed(f"patches.{identity.name}.{layer}.", own)
    if view.recent:
        arrays |= prefixed("recent.", _recent_arrays(view.schema, view.recent))
    header = {"kind": "manifest", **view.schema.to_header(), "segments": list(map(_listed, identities))}
    return Content(header, arrays, format_of(view, identities))


def outline(content: Content, file: str) -> tuple[Schema, list[Identity]]:
    """A manifest's schema, and the segments that it names."""
    with decoding(file):
        schema = Schema.from_header(content.header)
        return schema, [_identity(listed, schema.shards) for listed in content.header["segments"]]


def to_view(content: Content, file: str, host: Host, load: Callable[[Schema, Identity], Segment]) -> View:
    schema, identities = outline(content, file)
    segments = [load(schema, identity) for identity in identities]
    with decoding(file):
        leaves = [
            _leaf(segment, identity.name, content.arrays)
            for segment, identity in zip(segments, identities, strict=True)
        ]
        if recent := under("recent.", content.arrays):
            leaves.append(Leaf.of(_recent(schema, recent)))
        return View(schema, host, leaves)


def from_changes(changes: Sequence[Change], schema: Schema) -> Content:
    """For changes that clear nothing, and add only recent points. Others take a manifest."""
    arrays: dict[str, Array] = {}
    listed = []
    for number, change in enumerate(changes):
        for part, ids in enumerate(change.removed):
            arrays |= prefixed(f"{number}.removed.{part}.", ids.to_arrays())
        if change.added:
            arrays |= prefixed(f"{number}.added.", _recent_arrays(schema, list(map(Leaf.of, change.added))))
        for part, patched in enumerate(change.patched):
            arrays |= prefixed(f"{number}.patched.{part}.", batch.to_arrays(*patched))
        listed.append({"removed": len(change.removed)} | ({"patched": len(change.patched)} if change.patched else {}))
    plain = all(_is_plain(schema, change.added) and not change.patched for change in changes)
    return Content({"kind": "batch", "changes": listed}, arrays, 1 if plain else 2)


def to_changes(content: Content, file: str, schema: Schema) -> list[Change]:
    def change(listed: Mapping[str, int], arrays: Mapping[str, Array]) -> Change:
        added = under("added.", arrays)
        return Change(
            removed=[batch.from_arrays(under(f"removed.{part}.", arrays))[0] for part in range(listed["removed"])],
            added=[_recent(schema, added)] if added else [],
            patched=[batch.from_arrays(under(f"patched.{part}.", arrays)) for part in range(listed.get("patched", 0))],
        )

    with decoding(file):
        return [change(it, under(f"{number}.", content.arrays)) for number, it in enumerate(content.header["changes"])]


def _recent_arrays(schema: Schema, leaves: Sequence[Leaf]) -> dict[str, Array]:
    """The live points of several leaves as one segment, with their patches folded in."""
    segment, mask, _, metadata = leaves[0]
    if len(leaves) > 1 or mask is not None or metadata.patches:
        segment = Segment.recent(schema, [leaf.selection() for leaf in leaves])
    fields = {name.removeprefix("space."): array for name, array in files.field_arrays(schema, segment).items()}
    row_maps = files.row_map_arrays(files.row_maps_of(schema, segment))
    return batch.to_arrays(segment.ids, segment.metadata.stored) | fields | row_maps


def _recent(schema: Schema, arrays: Mapping[str, Array]) -> Segment:
    """The vectors of the first field have no prefix, as in format 1."""
    named = {"space.vectors" if name == "vectors" else name: array for name, array in arrays.items()}
    return Segment(files.opened(schema.valued, named), *batch.from_arrays(arrays), None, files.row_maps_in(arrays))


def _listed(identity: Identity) -> dict[str, Any]:
    entries = {array: entry._asdict() for array, entry in identity.files.items()}
    listed = {"name": identity.name, "shard": identity.shard, "files": entries}
    return listed | {"tokens": identity.tokens} if identity.tokens else listed


def _identity(listed: Mapping[str, Any], shards: int) -> Identity:
    entries = {array: Entry.checked(**entry) for array, entry in listed["files"].items()}
    tokens = listed.get("tokens", {})
    named = all(re.fullmatch(TOKEN, token) for token in (listed["name"], *tokens.values()))
    if not named or not all(re.fullmatch(files.ARRAY_NAME, array) for array in entries):
        raise ValueError("a segment's file has a name that is not allowed")
    return Identity(listed["name"], integer("shard", listed["shard"], least=0, most=shards - 1), entries, tokens)


def _leaf(segment: Segment, name: str, arrays: Mapping[str, Array]) -> Leaf:
    patches: list[Patch] = []
    while stored := under(f"patches.{name}.{len(patches)}.", arrays):
        patches.append(_patch(stored, len(segment)))
    leaf = Leaf(segment, None, len(segment), segment.metadata.under(tuple(patches)))
    if (mask := arrays.get(f"masks.{name}")) is None:
        return leaf
    if not is_column(mask, np.uint8, (len(segment) + 7) // 8) or int(mask[-1]) > 255 >> -len(segment) % 8:
        raise ValueError("a mask does not fit its segment")
    return leaf.masked(mask.copy())


def _patch(arrays: Mapping[str, Array], count: int) -> Patch:
    rows = arrays["rows"]
    if not (
        is_column(rows, np.int64, rows.size) and rows[0] >= 0 and rows[-1] < count and (rows[1:] > rows[:-1]).all()
    ):
        raise ValueError("a patch does not fit its segment")
    return Patch(rows, Strings.from_arrays(arrays, "metadata", len(rows)))
