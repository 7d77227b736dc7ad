"""Damage to any one file is named, and never gives a smaller index."""

import io
import os
import re
import shutil
import struct

import numpy as np
import pytest
import xxhash

import nearenough as ne
from tests.indexer.disk import contents, files

VECTORS = np.random.default_rng(1).normal(size=(400, 40)).astype(np.float32)


def flip(file, share):
    with file.open("r+b") as stream:
        stream.seek(at := int(share * (file.stat().st_size - 1)))
        byte = stream.read(1)[0]
        stream.seek(at)
        stream.write(bytes([byte ^ 1]))


HARMS = {
    "halved": lambda file: os.truncate(file, file.stat().st_size // 2),
    "emptied": lambda file: os.truncate(file, 0),
    "lengthened": lambda file: os.truncate(file, file.stat().st_size + 1),
    "removed": lambda file: file.unlink(),
    "first byte": lambda file: flip(file, 0),
    "middle byte": lambda file: flip(file, 0.5),
    "last byte": lambda file: flip(file, 1),
}


def fill(index):
    index.delete(["p3"])
    index.upsert(VECTORS[300:303], ids=[1, 2, "p5"])
    return index


@pytest.fixture
def folder(tmp_path):
    labels = {"ids": [f"p{n}" for n in range(300)], "metadata": [{"n": n} for n in range(300)]}
    fill(ne.Index.build(VECTORS[:300], path=tmp_path / "index", seed=0, **labels)).close()
    return tmp_path / "index"


@pytest.mark.parametrize("harm", HARMS)
def test_damage_to_any_file_is_named(folder, harm):
    names = [name for name in files(folder) if not name.endswith(".witness")]
    assert sum(name.endswith(".commit") for name in names) == 3
    for name in names:
        whole = (folder / name).read_bytes()
        HARMS[harm](folder / name)
        if name.endswith(".vectors.npy") and harm in ("middle byte", "last byte"):  # opening does not read these
            with ne.Index.open(folder) as index, pytest.raises(ne.DamagedError, match=re.escape(name)):
                index.check()
        else:
            with pytest.raises(ne.DamagedError, match=re.escape(name)):
                ne.Index.open(folder)
        (folder / name).write_bytes(whole)
    with ne.Index.open(folder) as index:
        index.check()
        assert len(index) == 301


def test_check_reads_the_disk_and_names_every_damaged_file(folder):
    with ne.Index.open(folder) as index:
        harmed = [next(folder.glob(f"segments/*.{array}.npy")) for array in ("keys", "vectors", "metadata")]
        for file, harm in zip(harmed, ["last byte", "halved", "removed"], strict=True):
            HARMS[harm](file)
        with pytest.raises(ne.DamagedError) as raised:
            index.check()
    assert all(file.name in str(raised.value) for file in harmed)


def test_check_notices_that_the_last_commit_went_with_its_witness(folder):
    with ne.Index.open(folder) as index:
        for file in folder.glob("commits/*3.*"):
            file.unlink()
        with pytest.raises(ne.DamagedError, match=r"3\.commit is missing"):
            index.check()


def test_a_lost_witness_costs_nothing_and_is_made_again(folder):
    next(folder.glob("commits/*.witness")).unlink()
    assert len(ne.Index.open(folder)) == 301
    max(folder.glob("commits/*.commit")).unlink()
    with pytest.raises(ne.DamagedError, match=r"3\.commit is missing"):
        ne.Index.open(folder)


def test_lost_commits_are_not_an_empty_folder(folder):
    shutil.rmtree(folder / "commits")
    with pytest.raises(ne.DamagedError, match="commits"):
        ne.Index.open(folder)


@pytest.mark.parametrize(("harm", "mapped"), [("middle byte", True), ("halved", True), ("middle byte", False)])
@pytest.mark.parametrize("action", ["compact", "snapshot", "save", "export"])
def test_damaged_vectors_never_get_a_fresh_checksum(folder, tmp_path, monkeypatch, action, harm, mapped):
    file = next(folder.glob("segments/*.vectors.npy"))
    if mapped:
        monkeypatch.setattr("nearenough.storage.arrays.MAPPED_BYTES", 1000)
    else:  # a small file is read when the index is opened, so only earlier damage can reach it
        HARMS[harm](file)
    with ne.Index.open(folder) as index:
        if mapped:
            HARMS[harm](file)
        with pytest.raises(ne.DamagedError, match=r"vectors\.npy"):
            index.compact() if action == "compact" else getattr(index, action)(tmp_path / "copy.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["index"]


def as_format(data, version):
    body = data[:8] + struct.pack("<I", version) + data[12:-8]
    return body + struct.pack("<Q", xxhash.xxh3_64_intdigest(body))


def test_a_newer_format_is_refused_by_its_version(folder):
    archive = io.BytesIO()
    ne.Index.open(folder).snapshot(archive)
    last, before = max(folder.glob("commits/*.commit")), files(folder)
    last.write_bytes(as_format(last.read_bytes(), 3))
    with pytest.raises(ne.VersionError, match=r"format 3.*up to 2"):
        ne.Index.open(folder)
    assert files(folder) == before

    data = archive.getvalue()
    end = 512 + int(data[124:135], 8)
    with pytest.raises(ne.VersionError, match="format 3"):
        ne.Index.restore(io.BytesIO(data[:512] + as_format(data[512:end], 3) + data[end:]))


@pytest.mark.parametrize("harm", ["halved", "emptied", "removed", "last byte"])
def test_damage_in_a_data_folder_costs_at_most_one_index(tmp_path, harm, caplog):
    with ne.Catalog(tmp_path / "data") as catalog:
        expected = {name: contents(fill(catalog.build(name, VECTORS[:5]))) for name in ("a", "b")}
        catalog.set_alias("live", "a")
        catalog.put_record("jobs", "1", {"state": "done"})
    harmed = [name for name in files(tmp_path / "data") if (tmp_path / "data" / name).stat().st_size]
    for number, name in enumerate(harmed):
        folder = shutil.copytree(tmp_path / "data", tmp_path / str(number))
        HARMS[harm](folder / name)
        with ne.Catalog(folder) as catalog:
            for index in catalog.names():
                try:
                    catalog.get(index).check()
                except ne.DamagedError:
                    with pytest.raises(ne.DamagedError, match=re.escape(name)):
                        catalog.get(index)
                else:
                    assert contents(catalog.get(index)) == expected[index]
            assert (catalog.names(), catalog.aliases()) == (["a", "b"], {"live": "a"})
            assert [name in text for text in catalog.damaged().values()] == [True] * name.startswith("indexes")
            assert catalog.records("jobs") == ({} if name.startswith("records") else {"1": {"state": "done"}})
        if re.match(r"catalog/.*commit", name) or (name.startswith("records") and harm != "removed"):
            assert f"{folder / name}" in caplog.text


def test_lost_names_delete_no_index(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        catalog.build("a", VECTORS[:5])
    shutil.rmtree(tmp_path / "catalog")
    with pytest.raises(ne.DamagedError, match="names of the indexes are lost"):
        ne.Catalog(tmp_path)
    assert len(ne.Index.open(next(tmp_path.glob("indexes/*")))) == 5
