import io
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse

from nearenough import FormatWarning, formats
from nearenough.errors import LimitError
from tests.formats.loading import load, refusal

MATRIX = np.arange(12).reshape(4, 3)


class Trap:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "f2", "f8", "i1", ">u2"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_and_npz_in_any_layout(tmp_path, dtype, order):
    array = np.array(MATRIX, dtype, order=order)
    np.save(tmp_path / "a.npy", array)
    np.savez_compressed(tmp_path / "a.npz", array)
    assert load(tmp_path / "a.npy")[:2] == load(tmp_path / "a.npz")[:2] == (None, MATRIX.tolist())
    assert formats.read(tmp_path / "a.npy").matrix.tolist() == MATRIX.tolist()


@pytest.mark.parametrize(("shape", "read_as"), [((12,), (1, 12)), ((4, 1, 3), (4, 3))])
def test_one_vector_and_batches_of_one(tmp_path, shape, read_as):
    np.save(tmp_path / "a.npy", MATRIX.reshape(shape))
    np.savez(tmp_path / "a.npz", MATRIX.reshape(shape))
    assert load(tmp_path / "a.npy").vectors == load(tmp_path / "a.npz").vectors == MATRIX.reshape(read_as).tolist()


@pytest.mark.parametrize(
    "array", [np.zeros((2, 2, 2)), np.zeros(0), np.zeros((3, 0)), np.ones(2, complex), np.array(["1"])]
)
def test_an_array_that_is_no_matrix_of_real_numbers(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert "a.npy: " in refusal(tmp_path / "a.npy")


def test_a_pickle_is_never_loaded(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap]))
    np.savez(tmp_path / "a.npz", vectors=MATRIX, ids=np.array([trap] * 4))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    (tmp_path / "b.pkl").write_bytes(pickle.dumps([trap], protocol=0))
    for name in ("a.npy", "a.npz", "b.npy", "b.pkl"):
        assert "never loaded" in refusal(tmp_path / name)
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.npy", npy_header((10**12, 384)) + bytes(64), "but 64 follow"),
        ("a.npy", (npy_header((1, 2)) + bytes(8)) * 2, "one array a file"),
        ("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "too long"),
        ("a.fbin", struct.pack("<II", 2**32 - 1, 128) + bytes(512), "announces 4294967295 rows"),
        ("a.u8bin", struct.pack("<II", 1, 2) + bytes(8), "the file has 16"),
        ("a.fvecs", struct.pack("<i", 2**31 - 1) + bytes(8), "2147483647"),
        ("a.fvecs", struct.pack("<i2fif", 2, 0, 0, 2, 0), "row 1 has only 8"),
        ("a.ivecs", struct.pack("<6i", 2, 0, 0, 1, 0, 0), "row 1 announces 1 numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_must_match_the_file(tmp_path, name, content, said):
    assert said in refusal(tmp_path / name, content)


@pytest.mark.parametrize(
    ("suffix", "code"), [("fvecs", "f"), ("ivecs", "i"), ("bvecs", "B"), ("fbin", "f"), ("u8bin", "B"), ("i8bin", "b")]
)
def test_benchmark_matrices(tmp_path, suffix, code):
    rows = [[1, 2, 3], [4, 5, 200 if code == "B" else -6]]
    if suffix.endswith("vecs"):
        content = b"".join(struct.pack(f"<i3{code}", 3, *row) for row in rows)
    else:
        content = struct.pack(f"<II6{code}", 2, 3, *rows[0], *rows[1])
    assert load(tmp_path / "upload", content, name=f"BASE.{suffix.upper()}")[:2] == (None, rows)


def test_npz_with_ids_and_metadata(tmp_path):
    rows = 20_000  # more than a block
    vectors, days = np.arange(2.0 * rows).reshape(rows, 2), np.datetime64("2024-01-01") + np.arange(rows)
    ids = [f"é{row}" for row in range(rows)]
    np.savez(tmp_path / "a.npz", IDs=ids, embeddings=vectors, basis=np.eye(2), day=days, p=np.full(rows, 0.1, "f4"))
    assert load(tmp_path / "a.npz") == (ids, vectors.tolist(), [{"day": str(day), "p": 0.1} for day in days])


def test_npz_that_leaves_a_choice(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, a=MATRIX, b=-MATRIX)
    assert "--key (key=)" in refusal(path)
    assert load(path, key="b").vectors == (-MATRIX).tolist()
    np.savez(path, vectors=MATRIX, ids=[1, 2, 3])
    assert "there are 4 vectors" in refusal(path)
    assert load(path, id_column="none").ids is None


def test_npz_may_not_claim_or_unpack_too_much(tmp_path):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, np.zeros((1000, 100)))
    with pytest.raises(LimitError):
        formats.read(path, max_bytes=100_000)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", npy_header((10**12, 384)))
    assert "but 0 follow" in refusal(path)


def test_a_sparse_matrix(tmp_path):
    matrix = scipy.sparse.random_array((300, 5000), density=0.01, format="csr", rng=0)
    scipy.sparse.save_npz(tmp_path / "a.npz", matrix)
    assert np.array_equal(
        np.concatenate([block.vectors for block in formats.read(tmp_path / "a.npz")]), matrix.toarray()
    )
    scipy.sparse.save_npz(tmp_path / "a.npz", matrix.tocsc())
    assert "tocsr" in refusal(tmp_path / "a.npz")


def test_ann_benchmarks(tmp_path):
    path = tmp_path / "set.hdf5"
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = "angular"
        file.update(train=MATRIX, test=-MATRIX[:2], neighbors=np.zeros((2, 4), int), distances=np.zeros((2, 4)))
    assert formats.read(path).metric == "cosine"
    assert load(path, isolated=False) == (None, MATRIX.tolist(), [{}] * 4)
    for options in ({"queries": True}, {"key": "test"}):
        assert load(path, isolated=False, **options).vectors == (-MATRIX[:2]).tolist()


def test_hdf5_with_groups_text_and_compression(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("run/vectors", data=MATRIX, chunks=(3, 2), compression="gzip")
        file["run/id"] = ["a", "é", "c", "d"]
    assert load(tmp_path / "a.h5", isolated=False)[:2] == (["a", "é", "c", "d"], MATRIX.tolist())
    with pytest.raises(LimitError):
        formats.read(tmp_path / "a.h5", max_bytes=50, isolated=False)


@pytest.mark.parametrize("way", ["link", "soft link to a link", "virtual", "external"])
def test_hdf5_never_reads_another_file(tmp_path, way):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "raw"
    with h5py.File(other, "w") as file:
        file["train"] = MATRIX
    raw.write_bytes(MATRIX.tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if way == "virtual":
            layout = h5py.VirtualLayout(MATRIX.shape, MATRIX.dtype)
            layout[:] = h5py.VirtualSource(other, "train", MATRIX.shape)
            file.create_virtual_dataset("train", layout)
        elif way == "external":
            file.create_dataset("train", MATRIX.shape, MATRIX.dtype, external=[(str(raw), 0, MATRIX.nbytes)])
        elif way == "link":
            file["train"] = h5py.ExternalLink(other, "train")
        else:
            file.update(root=h5py.ExternalLink(other, "/"), train=h5py.SoftLink("/root/train"))
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["train"][:].tolist() == MATRIX.tolist()  # h5py itself would follow it
    assert "other files" in refusal(tmp_path / "a.h5", isolated=False)
    assert "other files" in refusal(tmp_path / "a.h5", key="train")


@pytest.mark.parametrize("chunks", [None, (2, 3)])
def test_hdf5_rows_that_were_never_written_are_not_zeros(tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("train", (10**11, 3), "f4", chunks=chunks)
        if chunks:
            dataset[:4] = MATRIX
    assert "not all of it was written" in refusal(tmp_path / "a.h5", isolated=False)


def test_hdf5_metadata_that_was_never_written_is_left_out(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["train"], file["year"] = MATRIX, [7] * len(MATRIX)
        file.create_dataset("price", (len(MATRIX),), "f4")
    with pytest.warns(FormatWarning, match="not all written: 'price'"):
        assert load(tmp_path / "a.h5").metadata == [{"year": 7}] * len(MATRIX)


@pytest.mark.parametrize("libver", [None, "latest"])
def test_hdf5_that_this_program_is_still_writing(tmp_path, libver):
    with h5py.File(tmp_path / "a.h5", "w", libver=libver) as file:
        train = file.create_dataset("train", data=MATRIX)
        file.create_dataset("test", (10**6, 3), "f4")
        assert load(tmp_path / "a.h5").vectors == train[:].tolist() == MATRIX.tolist()
