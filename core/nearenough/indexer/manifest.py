"""The two kinds of commit of an index.

A *manifest* is a whole view: the options, the segments with their masks, and the recent points themselves. Nothing
before it is needed. A *batch* holds the changes that lead from its parent's view to its own.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from nearenough.checks import integer
from nearenough.columns.ids import Ids
from nearenough.columns.strings import is_column
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from nearenough.segments import files as segments
from nearenough.segments.files import under
from nearenough.segments.segment import Identity, Live, Run, stored_labels
from nearenough.segments.view import MAX_SHARDS, Change, View
from nearenough.storage.arrays import Entry
from nearenough.storage.commits import Content, decoding
from nearenough.storage.store import TOKEN
from nearenough.types import Array

FOLDER = "commits"
INDEX_FOLDERS = (FOLDER, segments.FOLDER)  # commits first: when they are deleted, what is left is no index


def is_manifest(content: Content) -> bool:
    return content.header.get("kind") == "manifest"


def from_view(view: View, identities: Sequence[Identity] | None = None) -> Content:
    """`identities` are those of the view's segments, where they are not stored yet."""
    arrays: dict[str, Array] = {}
    listed = []
    for number, live in enumerate(view.segments):
        name, shard, files = identities[number] if identities else segments.identity(live.run)
        listed.append(
            {"name": name, "shard": shard, "files": {array: entry._asdict() for array, entry in files.items()}}
        )
        if live.mask is not None:
            arrays[f"masks.{name}"] = live.mask
    if view.recent:
        arrays |= _run_arrays("recent.", view.recent, view.config)
    return Content(
        {"kind": "manifest", "config": asdict(view.config), "shards": view.shards, "segments": listed}, arrays
    )


def outline(content: Content, file: str) -> tuple[View, list[Identity]]:
    """A manifest's view without its points, and the segments that it names."""
    with decoding(file):
        shards = integer("shards", content.header["shards"], most=MAX_SHARDS)
        identities = [_identity(listed, shards) for listed in content.header["segments"]]
        integer("seed", content.header["config"]["seed"], least=0)
        return View(Config.checked(**content.header["config"]), shards), identities


def to_view(content: Content, file: str, load: Callable[[Config, Identity], Run]) -> View:
    view, identities = outline(content, file)
    runs = [load(view.config, segment) for segment in identities]
    with decoding(file):
        masks = [content.arrays.get(f"masks.{segment.name}") for segment in identities]
        lives = [_masked(run, mask) for run, mask in zip(runs, masks, strict=True)]
        if recent := under("recent.", content.arrays):
            lives.append(Live.whole(_run(view.config, recent)))
        return view.of(lives)


def from_changes(changes: Sequence[Change], config: Config) -> Content:
    arrays: dict[str, Array] = {}
    for number, change in enumerate(changes):
        for part, ids in enumerate(change.removed):
            arrays |= {f"{number}.removed.{part}.{name}": array for name, array in ids.to_arrays().items()}
        if change.added:
            arrays |= _run_arrays(f"{number}.added.", [Live.whole(run) for run in change.added], config)
    return Content({"kind": "batch", "changes": [{"removed": len(change.removed)} for change in changes]}, arrays)


def to_changes(content: Content, file: str, config: Config) -> list[Change]:
    changes = []
    with decoding(file):
        for number, listed in enumerate(content.header["changes"]):
            arrays = under(f"{number}.", content.arrays)
            removed = [Ids.from_arrays(under(f"removed.{part}.", arrays)) for part in range(listed["removed"])]
            added = under("added.", arrays)
            changes.append(Change(removed, [_run(config, added)] if added else []))
    return changes


def _run_arrays(prefix: str, lives: Sequence[Live], config: Config) -> dict[str, Array]:
    clean = len(lives) == 1 and lives[0].mask is None
    run = lives[0].run if clean else Run.recent(config, [live.selection() for live in lives])
    arrays = run.label_arrays() | run.space.arrays
    return {prefix + name: array for name, array in arrays.items()}


def _run(config: Config, arrays: Mapping[str, Array]) -> Run:
    return Run(Space(config, {"vectors": arrays["vectors"]}), *stored_labels(arrays))


def _identity(listed: Mapping[str, Any], shards: int) -> Identity:
    files = {array: Entry.checked(**entry) for array, entry in listed["files"].items()}
    if not re.fullmatch(TOKEN, listed["name"]) or not all(re.fullmatch(segments.ARRAY_NAME, array) for array in files):
        raise ValueError("a segment's file has a name that is not allowed")
    return Identity(listed["name"], integer("shard", listed["shard"], least=0, most=shards - 1), files)


def _masked(run: Run, mask: Array | None) -> Live:
    if mask is None:
        return Live.whole(run)
    if not is_column(mask, np.uint8, (len(run) + 7) // 8) or int(mask[-1]) > 255 >> -len(run) % 8:
        raise ValueError("a mask does not fit its segment")
    return Live.masked(run, mask.copy())
