"""A limit marks a file as a stranger's, and the formats that native libraries parse are then read by a child."""

import h5py
import numpy as np
import pytest

from nearenough import formats
from nearenough.errors import LimitError
from nearenough.formats import isolation
from tests.formats.loading import load, refusal


def test_a_child_reads_what_the_parent_would(tmp_path):
    vectors = np.random.default_rng(0).standard_normal((20_000, 3)).astype(np.float32)
    ids, metadata = [7, *(f"é\n{row}" for row in range(19_999))], [{"a": [1, None]}] * 20_000
    formats.write(tmp_path / "a.parquet", [formats.Block(vectors, ids, metadata)], dimension=3)
    assert load(tmp_path / "a.parquet", max_bytes=10**7) == (ids, vectors.tolist(), metadata)


@pytest.fixture
def path(tmp_path):
    with h5py.File(tmp_path / "spool", "w") as file:
        file.attrs["distance"] = "angular"
        file.update(train=np.eye(2, dtype=">f8"), test=np.ones((1, 2), ">f8"))
    return tmp_path / "spool"


def test_options_facts_and_refusals_pass_through(path):
    source = formats.read(path, queries=True, isolated=True)
    assert (source.metric, [block.vectors.tolist() for block in source]) == ("cosine", [[[1, 1]]])
    with pytest.raises(LimitError, match=r"^mine\.h5: it unpacks"):
        formats.read(path, name="mine.h5", max_bytes=10)


def test_a_child_that_takes_too_long_ends_and_the_file_is_refused(path, monkeypatch):
    monkeypatch.setattr(isolation, "PATIENCE", 1e-6)
    assert refusal(path, name="mine.h5").startswith("mine.h5: its reader crashed, hung")  # HDF5 needs no limit for it
