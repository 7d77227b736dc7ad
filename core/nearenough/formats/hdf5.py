"""HDF5, as ann-benchmarks and h5py write it. Only data that lies in the file itself is read."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, get_args

from nearenough.checks import shown
from nearenough.errors import FormatError, NearEnoughError
from nearenough.formats.bundles import Member, read_bundle
from nearenough.formats.options import Options
from nearenough.formats.source import Source, extra_module, listed
from nearenough.formats.streams import File
from nearenough.types import Array, Metric

_METRICS: dict[str, Metric] = {"euclidean": "l2", "angular": "cosine", "ip": "dot", "manhattan": "l1"}
_METRICS |= {metric: metric for metric in get_args(Metric)}


def read_hdf5(file: File, options: Options, *, queries: bool) -> Source:
    with _opened(file) as root:
        datasets = _datasets(root)
        members = {
            name: Member(array.shape, array.dtype, partial(_slices, file, name)) for name, array in datasets.items()
        }
        if _attribute(root, "type") == "sparse":
            raise FormatError("it holds sets for Jaccard distance, which are not vectors")
        if not members:
            raise FormatError("it holds no arrays of its own; links to other files are never followed")
        source = read_bundle("hdf5", "HDF5", members, options, queries=queries)
        roles = {column["name"]: column["role"] for column in source.columns if column["role"] != "ignored"}
        if holes := [name for name in roles if not _is_written(datasets[name])]:
            if name := next((name for name in holes if roles[name] != "metadata"), None):
                raise FormatError(f"{shown(name)} has the shape {datasets[name].shape}, but not all of it was written")
            members = {name: member for name, member in members.items() if name not in holes}
            source = read_bundle("hdf5", "HDF5", members, options, queries=queries)
            source.warnings.append(f"the metadata leaves out what was not all written: {listed(holes)}")
        file.allow(sum(_unpacked_bytes(datasets[name]) for name in roles if name not in holes))
        distance = _attribute(root, "distance")
    if distance is None:
        return source
    description = f"{source.description} The file names the distance {shown(distance)}."
    return replace(source, description=description, metric=_METRICS.get(distance))


def open_here(file: File) -> Any:
    """The id under which this program has the file open in h5py, or None. Only that shows what is not flushed yet."""
    h5f = extra_module("h5py", "hdf5", "reading HDF5").h5f
    for id in h5f.get_obj_ids(types=h5f.OBJ_FILE):
        with suppress(OSError, ValueError):
            if os.path.samefile(id.name, file.path):
                return id
    return None


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    id, h5py = open_here(file), extra_module("h5py", "hdf5", "reading HDF5")
    try:
        with h5py.File(id.reopen()) if id else h5py.File(file.path, "r", locking=False, rdcc_nbytes=1 << 25) as root:
            yield root
    except NearEnoughError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        cause = str(error).replace(str(file.path), "")
        raise FormatError(f"it cannot be read as HDF5, and may be cut short: {cause}") from error


def _datasets(root: Any) -> dict[str, Any]:
    """The visit follows hard links alone, and those cannot leave the file."""
    found = {}

    def visit(name: str | bytes, item: Any) -> None:
        if not hasattr(item, "is_virtual"):
            return
        if item.is_virtual or item.external:  # asked first: even the shape of a virtual array may open other files
            raise FormatError(
                f"the array {shown(name)} keeps its data in other files, which are never read; copy it in"
            )
        if isinstance(name, str) and item.shape is not None:
            found[name] = item

    root.visititems(visit)
    return found


def _unpacked_bytes(dataset: Any) -> int:
    sides = zip(dataset.shape, dataset.chunks or (1,) * dataset.ndim, strict=True)
    return int(math.prod(-(-length // side) * side for length, side in sides) * dataset.dtype.itemsize)


def _is_written(dataset: Any) -> bool:
    """HDF5 makes up zeros for the parts of an array that were never written, however many its shape claims."""
    if dataset.chunks:
        room = dataset.id.get_num_chunks() * math.prod(dataset.chunks) * dataset.dtype.itemsize
    else:
        room = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    return bool(_unpacked_bytes(dataset) <= room)


def _attribute(root: Any, name: str) -> str | None:
    value = root.attrs.get(name)
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return value.lower() if isinstance(value, str) else None


def _slices(file: File, name: str, step: int) -> Iterator[Array]:
    with _opened(file) as root:
        dataset = root[name]
        for start in range(0, len(dataset), step):
            yield dataset[start : start + step]
