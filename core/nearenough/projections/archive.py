"""The file of a saved projection: an uncompressed zip, whose checksums cover every member.

projection.json   {"format": "nearenough-projection", "version": 1,
                   "stages": [{"kind", "input_dim", "output_dim", "norm", "arrays": [names]}, ...]}
N/NAME.npy        an array of stage N, counted from 0; never an array of objects
"""

import json
import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from nearenough.checks import choice, integer, user_path
from nearenough.errors import FormatError, InputError, NotFoundError, StorageError, VersionError
from nearenough.projections.inputs import Matrix
from nearenough.projections.kinds import MOST_DIMENSIONS, NORMS, Norm
from nearenough.storage.outputs import replacing
from nearenough.types import Array, Floats

FORMAT = "nearenough-projection"
VERSION = 1
HEADER = "projection.json"


@dataclass(frozen=True)
class Stage:
    """One stored map. Its getters check what they return: SciPy's sparse products trust their indices."""

    kind: str
    input_dim: int
    output_dim: int
    norm: Norm
    arrays: dict[str, Array]

    def require(self, condition: object, name: str) -> None:
        if not condition:
            raise InputError(f"its array {name} is missing, or does not fit the {self.kind} projection")

    def floats(self, name: str, shape: tuple[int | None, ...]) -> Floats:
        array = self._shaped(name, shape)
        self.require(array.dtype == np.float32 and np.isfinite(array).all(), name)
        return array

    def integers(self, name: str, shape: tuple[int | None, ...], *, below: int) -> Array:
        array = self._shaped(name, shape)
        self.require(array.dtype.kind in "iu" and array.min(initial=0) >= 0 and array.max(initial=0) < below, name)
        return array

    def sparse(self, shape: tuple[int, int]) -> Matrix:
        from scipy.sparse import csr_array

        data = self.floats("data", (None,))
        indices = self.integers("indices", data.shape, below=shape[1])
        starts = self.integers("indptr", (shape[0] + 1,), below=len(data) + 1)
        self.require(starts[0] == 0 and starts[-1] == len(data) and (starts[:-1] <= starts[1:]).all(), "indptr")
        return csr_array((data, indices, starts), shape)

    def _shaped(self, name: str, shape: tuple[int | None, ...]) -> Array:
        self.require(name in self.arrays and self.arrays[name].ndim == len(shape), name)
        array = self.arrays[name]
        self.require(all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), name)
        return array.astype(array.dtype.newbyteorder("="), copy=False)


def sparse_arrays(matrix: Matrix) -> dict[str, Array]:
    """What `Stage.sparse` reads back."""
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def write(path: str | os.PathLike[str], stages: Sequence[Stage]) -> None:
    with replacing(path) as file:
        _write_members(file, stages)


def _write_members(file: BinaryIO, stages: Sequence[Stage]) -> None:
    described = [vars(stage) | {"arrays": list(stage.arrays)} for stage in stages]
    with zipfile.ZipFile(file, "w") as members:
        # A bare ZipInfo has a fixed date, so one projection always gives the same bytes.
        members.writestr(
            zipfile.ZipInfo(HEADER), json.dumps({"format": FORMAT, "version": VERSION, "stages": described})
        )
        for number, stage in enumerate(stages):
            for name, array in stage.arrays.items():
                with members.open(zipfile.ZipInfo(f"{number}/{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> list[Stage]:
    try:
        file = user_path(path).open("rb")
    except OSError as error:
        kind = NotFoundError if isinstance(error, FileNotFoundError) else StorageError
        raise kind(f"{os.fspath(path)} cannot be read: {error.strerror or error}") from error
    with file:
        try:
            with zipfile.ZipFile(file) as members:
                return _read_members(members, os.fspath(path))
        except (zipfile.BadZipFile, ValueError, LookupError, TypeError, EOFError, OSError, RuntimeError) as error:
            raise FormatError(f"{os.fspath(path)} is not a whole saved projection: {error}") from error


def _read_members(members: zipfile.ZipFile, path: str) -> list[Stage]:
    if any(member.compress_type != zipfile.ZIP_STORED for member in members.infolist()):
        raise ValueError("it is compressed")
    if damaged := members.testzip():
        raise ValueError(f"its part {damaged} is damaged")
    header = json.loads(members.read(HEADER))
    if header["format"] != FORMAT or (header["version"] == VERSION and not header["stages"]):
        raise ValueError(f"{HEADER} describes no projection")
    if integer("its version", header["version"]) > VERSION:
        raise VersionError(f"{path} has format version {header['version']}, this release reads {VERSION}; upgrade it")
    return [_read_stage(members, number, entry) for number, entry in enumerate(header["stages"])]


def _read_stage(members: zipfile.ZipFile, number: int, entry: dict[str, Any]) -> Stage:
    arrays = {}
    for name in entry["arrays"]:
        with members.open(f"{number}/{name}.npy") as member:
            arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    input_dim, output_dim = (integer(name, entry[name], most=MOST_DIMENSIONS) for name in ("input_dim", "output_dim"))
    return Stage(str(entry["kind"]), input_dim, output_dim, choice("norm", entry["norm"], NORMS), arrays)
