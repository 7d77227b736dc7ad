import errno
import io
import json
import zipfile

import numpy as np
import pytest
from scipy import sparse

from nearenough.errors import FormatError, NotFoundError, StorageFullError, VersionError
from nearenough.projections import KINDS, compose, load, make, with_signs

ROWS = np.random.default_rng(0).standard_normal((5, 12))
EXAMPLES = {kind: make(kind, 12, 6, seed=3) for kind in KINDS} | {
    "l1": make("fjlt", 12, 6, norm="l1"),
    "signed": with_signs(ROWS),
    "signed sparse": with_signs(sparse.csr_matrix(ROWS)),
    "chain": compose(make("sparse", 12, 8), make("srht", 8, 4), make("fjlt", 4, 2, norm="l1")),
}


def write(path, stages, arrays, version=1):
    """The format as its documentation states it."""
    with zipfile.ZipFile(path, "w") as members:
        header = {"format": "nearenough-projection", "version": version, "stages": stages}
        members.writestr("projection.json", json.dumps(header))
        for name, array in arrays.items():
            np.save(buffer := io.BytesIO(), array)
            members.writestr(f"{name}.npy", buffer.getvalue())
    return path


def stage(kind, input_dim, output_dim, *arrays):
    return {"kind": kind, "input_dim": input_dim, "output_dim": output_dim, "norm": "l2", "arrays": arrays}


STAGES = [
    stage("sparse", 3, 4, "slots"),
    stage("srht", 4, 2, "signs", "kept"),
    stage("fjlt", 2, 1, "signs", "data", "indices", "indptr"),
    stage("gaussian", 1, 2, "weights"),
]
ARRAYS = {
    "0/slots": np.array([[0], [5], [3]], np.uint16),
    "1/signs": np.array([1, 1, 1, -1], ">f4"),
    "1/kept": np.array([0, 1]),
    "2/signs": np.array([1, -1], np.float32),
    "2/data": np.array([3], np.float32),
    "2/indices": np.array([1], np.int32),
    "2/indptr": np.array([0, 1], np.int32),
    "3/weights": np.array([[1, -2]], np.float32),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_what_is_loaded_is_the_same_map(name, tmp_path, monkeypatch):
    saved = EXAMPLES[name]
    saved.save(str(tmp_path / "map"))
    monkeypatch.delattr(np.random, "default_rng")  # nothing may be redrawn
    loaded = load(tmp_path / "map")
    assert repr(loaded) == repr(saved)
    assert np.array_equal(loaded.apply(ROWS), saved.apply(ROWS))
    assert [file.name for file in tmp_path.iterdir()] == ["map"]


def test_version_1_keeps_its_meaning(tmp_path):
    # [1, 2, 4] -> [1, -2, 0, 4] -> [-5, 7] / sqrt(2) -> 3 * (-5 + 7) / 2 -> [3, -6]
    np.testing.assert_allclose(load(write(tmp_path / "map", STAGES, ARRAYS)).apply([1, 2, 4]), [3, -6], rtol=1e-5)


def test_a_newer_version_is_named(tmp_path):
    with pytest.raises(VersionError, match="version 2"):
        load(write(tmp_path / "map", STAGES, ARRAYS, version=2))


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("0/slots", np.array([[0], [8], [3]])),
        ("0/slots", np.zeros((3, 0), int)),
        ("1/kept", np.array([0, -1])),
        ("1/signs", np.ones(3, np.float32)),
        ("2/indices", np.array([2])),
        ("2/indptr", np.array([1, 0])),
        ("3/weights", np.array([[1, np.nan]], np.float32)),
        ("3/weights", np.array([[1, {}]], object)),
    ],
)
def test_arrays_that_do_not_fit_are_refused(name, array, tmp_path):
    with pytest.raises(FormatError, match="not a whole saved projection"):
        load(write(tmp_path / "map", STAGES, ARRAYS | {name: array}))


@pytest.mark.parametrize("stages", [[], None, [stage("other", 1, 1)], [stage("srht", 1, 1)], [{}], STAGES[::-1]])
def test_headers_that_do_not_fit_are_refused(stages, tmp_path):
    with pytest.raises(FormatError, match="not a whole saved projection"):
        load(write(tmp_path / "map", stages, ARRAYS))


def test_damage_is_noticed_or_harmless(tmp_path):
    path, saved = tmp_path / "map", EXAMPLES["srht"]
    saved.save(path)
    whole, noticed = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert np.array_equal(load(path).apply(ROWS), saved.apply(ROWS))
        except FormatError:
            noticed += 1
    assert noticed > len(whole) / 2  # the rest are dates and the like
    for cut in (0, len(whole) // 2):
        path.write_bytes(whole[:cut])
        with pytest.raises(FormatError):
            load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    EXAMPLES["srht"].save(tmp_path / "map")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(StorageFullError, match="map: No space"):
        EXAMPLES["fjlt"].save(tmp_path / "map")
    assert load(tmp_path / "map").kind == "srht"
    assert len(list(tmp_path.iterdir())) == 1


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NotFoundError, match="absent cannot be read"):
        load(tmp_path / "absent")


def test_a_file_in_the_home_folder_keeps_its_mode(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "private.zip").touch(0o600)
    EXAMPLES["fjlt"].save("~/private.zip")
    assert (tmp_path / "private.zip").stat().st_mode & 0o777 == 0o600
    assert np.array_equal(load("~/private.zip").apply(ROWS), EXAMPLES["fjlt"].apply(ROWS))
