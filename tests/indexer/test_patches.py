"""Changes of metadata: what they write, how they pass through merges, and which format they need."""

import io
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearenough as ne
from nearenough.indexer import merge_policy
from nearenough.segments.host import Host
from tests.indexer.disk import assert_tidy, contents, files, watched

VECTORS = np.random.default_rng(0).normal(size=(200, 4)).astype(np.float32)


def built(path=None, **options):
    return ne.Index.build(VECTORS, metadata=[{"n": n} for n in range(200)], path=path, seed=0, **options)


def formats(folder):
    return [struct.unpack("<I", file.read_bytes()[8:12])[0] for file in sorted(folder.glob("commits/*.commit"))]


def stored_bytes(folder):
    return b"".join((folder / name).read_bytes() for name in files(folder))


@pytest.mark.parametrize("dimension", [4, 1024])
def test_a_small_point_costs_under_500_bytes_and_stays_in_the_grid(tmp_path, dimension):
    vectors, written = np.random.default_rng(0).normal(size=(4900, dimension)).astype(np.float32), []
    metadata = [{"title": f"point {n}", "views": 0} for n in range(4900)]
    with ne.Index.build(vectors[:4000], metadata=metadata[:4000], path=tmp_path) as index:
        index.upsert(vectors[4000:], ids=range(4000, 4900), metadata=metadata[4000:])  # each manifest repeats these
        grid = [name for name in files(tmp_path) if ".space." in name]
        with watched(lambda name, arguments: written.append(len(arguments[1]) if name == "write" else 0)):
            for call in range(12):
                index.update_metadata(range(call % 4 * 1000, call % 4 * 1000 + 1000), increment={"views": 1})
                index.wait_for_merges()
        assert 30 < sum(written) / 12_000 < 500
        assert grid == [name for name in files(tmp_path) if ".space." in name]
        assert (index.count(filter={"views": 3}), index.info().recent, index.info().deleted) == (4000, 900, 0)
        assert_tidy(tmp_path, index)


@pytest.mark.parametrize("stored", [False, True])
def test_large_patches_are_folded_into_the_column(tmp_path, monkeypatch, stored):
    monkeypatch.setattr(merge_policy, "FOLD_BYTES", 0)
    with built(tmp_path if stored else None) as index:
        index.update_metadata([3], set={"n": -3})
        index.wait_for_merges()
        assert index._view().leaves[0].metadata.patches
        index.set_metadata(range(4, 200), [None] * 196)
        index.wait_for_merges()
        assert not index._view().leaves[0].metadata.patches
        assert [point.metadata for point in index.get([2, 3, 4])] == [{"n": 2}, {"n": -3}, {}]
        index.set_metadata(range(4), [None] * 4)
        index.compact()  # which leaves no metadata at all
        assert index.count(filter={"n": {"$exists": True}}) == 0
        index.check()


def test_patches_that_manifests_keep_repeating_are_folded(tmp_path, monkeypatch):
    monkeypatch.setattr(merge_policy, "FOLD_BYTES", 0)
    monkeypatch.setattr("nearenough.indexer.writer._MAX_BATCHES", 0)
    with built(tmp_path) as index:
        index.update_metadata(range(10), set={"a": 1})
        for id in range(190, 200):
            index.delete([id])
        index.wait_for_merges()
        assert not index._view().leaves[0].metadata.patches
        assert index.count(filter={"a": 1}) == 10


@pytest.mark.parametrize("work", ["_build", "refreshed"])
def test_changes_during_a_merge_are_carried_over(tmp_path, monkeypatch, work):
    begun, gate, real = threading.Event(), threading.Event(), getattr(Host, work)
    with built(tmp_path) as index, ThreadPoolExecutor(1) as pool:
        index.update_metadata(range(5), increment={"views": 1})
        if work == "_build":  # the id 0 is then dead in a patched row of one source, and live in the other
            index.upsert(VECTORS[:1], ids=[0], metadata=[{"views": 10}])
        monkeypatch.setattr(Host, work, lambda *arguments: begun.set() or (gate.wait() and real(*arguments)))
        merge = pool.submit(index.compact)
        begun.wait()
        index.update_metadata(range(1, 8), increment={"views": 1})
        index.delete([2])
        index.upsert(VECTORS[:1], ids=[3])
        expected = contents(index)
        gate.set()
        merge.result()
        assert contents(index) == contents(ne.Index.open(tmp_path, read_only=True)) == expected
        assert sorted(point.id for point in index.list_points(filter={"views": 2})) == [1, 4]
        assert_tidy(tmp_path, index)


def test_clearing_during_a_merge_brings_nothing_back(tmp_path):
    with built(tmp_path) as index:
        index.delete([0])
        index.compact(progress=lambda stage, done, total: stage == "storing" and index.clear())
        assert (len(index), files(tmp_path / "segments")) == (0, [])


def test_only_commits_with_patches_are_closed_to_the_first_release(tmp_path):
    with built(tmp_path) as index:
        index.upsert(VECTORS[:1], ids=["new"])
        index.delete([1])
        assert (formats(tmp_path), index.info().format) == ([1, 1, 1], 1)
        index.set_metadata([2], [{}])
        index.delete([3])
        assert (formats(tmp_path), index.info().format) == ([1, 1, 1, 2, 1], 2)
        assert ne.Index.open(tmp_path, read_only=True).info().format == 2
        index.compact()
        assert (formats(tmp_path), index.info().format) == ([1], 1)
        index.set_metadata([4], [{}])
        index.compact()  # only the metadata is written again, under a name of its own
        assert (formats(tmp_path), index.info().format) == ([2], 2)
        index.snapshot(archive := io.BytesIO())
        assert ne.Index.restore(io.BytesIO(archive.getvalue()), path=tmp_path / "copy").info().format == 1


@pytest.mark.parametrize("recent", [False, True])
@pytest.mark.parametrize(
    "erase",
    [
        lambda index: index.delete(["x"]),
        lambda index: index.delete(filter={"n": {"$ne": "none"}}),
        lambda index: index.upsert(VECTORS[:1], ids=["x"]),
        lambda index: index.set_metadata(["x"], [{}]),
        lambda index: index.update_metadata(["x"], unset=["note"]),
        lambda index: index.clear(),
    ],
)
def test_compact_leaves_no_byte_of_what_was_deleted(tmp_path, erase, recent):
    with built(tmp_path) as index:
        index.upsert(VECTORS[:1], ids=["x"], metadata=[{"note": "a secret"}])
        if not recent:
            index.compact()
        assert b"a secret" in stored_bytes(tmp_path)
        erase(index)
        index.compact()
        assert b"a secret" not in stored_bytes(tmp_path)
        assert_tidy(tmp_path, index)


@pytest.mark.parametrize("array", ["space.vectors", "points.metadata"])
def test_a_change_of_metadata_hides_no_damage(tmp_path, monkeypatch, array):
    monkeypatch.setattr("nearenough.storage.arrays.MAPPED_BYTES", 0)
    with built(tmp_path) as index:
        [file] = tmp_path.glob(f"segments/*.{array}.npy")
        with file.open("r+b") as stream:
            stream.seek(-2, 2)
            digit = stream.read(1)[0]
            stream.seek(-2, 2)
            stream.write(bytes([digit ^ 1]))
        index.update_metadata(range(200), set={"a": 1})
        if array == "points.metadata":
            with pytest.raises(ne.DamagedError, match=array):
                index.compact()
        else:
            index.compact()
        with pytest.raises(ne.DamagedError, match=array):
            index.check()


def test_a_dot_may_belong_to_a_name_as_in_filters():
    index = ne.Index.build(VECTORS[:1], metadata=[{"a.b": 1, "c": {"d.e": {"f": 1}}, "g": None}])
    index.update_metadata([0], increment={"a.b": 1, "c.d.e.f": 1, "g.h": 1})
    assert index.get([0])[0].metadata == {"a.b": 2, "c": {"d.e": {"f": 2}}, "g": {"h": 1}}


def test_limits_are_met_before_anything_is_stored():
    index = built()
    with pytest.raises(ne.LimitError, match="fewer points"):
        index.update_metadata(filter={}, set={"text": "x" * 100}, max_bytes=10_000)
    with pytest.raises(ne.LimitError, match="would grow"):
        index.update_metadata([1], set={"text": "x" * 100}, max_point_bytes=100)
    assert index.update_metadata([1], increment={"n": 1}, max_point_bytes=1) == 1  # it has not grown
    assert index.count(filter={"text": {"$exists": True}}) == 0
