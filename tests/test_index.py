"""The life of an index, and its reads and writes. The promise itself is tested with the search."""

import copy
import gc
import os
import pickle
import sys
import types

import numpy as np
import pytest
import scipy.sparse

import nearenough as ne
from nearenough.columns import ids as ids_module
from nearenough.indexer import merge_policy
from tests import oracle
from tests.indexer.disk import contents, files

VECTORS = np.random.default_rng(4).normal(size=(300, 40)).astype(np.float32)
LABELS = {"ids": [f"p{n}" for n in range(300)], "metadata": [{"n": n} for n in range(300)]}
EXACT = {"epsilon": 0, "delta": 0}


@pytest.fixture
def index():
    """A segment with a deleted point, and a recent one."""
    index = ne.Index.build(VECTORS, seed=0, **LABELS)
    index.delete(["p1"])
    index.upsert(VECTORS[:1] + 0.01, ids=[7], metadata=[{"twin": True}])
    return index


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot", "l1", "hamming"])
def test_every_metric_survives_writes_a_restart_and_a_merge(tmp_path, metric):
    vectors = (VECTORS > 0).astype(np.float32) if metric == "hamming" else VECTORS
    with ne.Index.build(vectors[:200], metric=metric, path=tmp_path, seed=0) as index:
        index.upsert(vectors[200:], ids=range(200, 300))
    with ne.Index.open(tmp_path) as index:
        for _ in range(2):
            true = np.sort(oracle.distances(vectors, vectors[250], metric))[:10]
            np.testing.assert_allclose(index.search(vectors[250], **EXACT).distances, true, rtol=1e-5, atol=1e-6)
            assert np.array_equal([point.vector for point in index.get(range(300))], vectors)
            index.compact()


def test_a_query_by_id_leaves_that_point_out(index):
    assert index.search(id="p0", k=1).ids == [7]
    assert index.search(id="7", k=1, filter={"n": {"$exists": True}}).ids == ["p0"]
    assert len(index.search(id="p0", k=1000)) == 299
    assert index.within(id=7, radius=1).ids == ["p0"]
    assert (index.decide(id=7, radius=1).id, index.decide(id="p5", radius=1).found) == ("p0", False)
    with pytest.raises(ne.NotFoundError, match="'p1'"):
        index.search(id="p1")
    for arguments in ({}, {"query": VECTORS[0], "id": 7}):
        with pytest.raises(ne.InputError, match="either"):
            index.search(**arguments)


def test_duplicates_and_audits_see_one_filtered_view(index):
    assert [{first, second} for first, second, _ in index.near_duplicates(1, delta=0)] == [{"p0", 7}]
    assert [{keeper, *rest} for keeper, rest in index.duplicate_groups(1, delta=0)] == [{"p0", 7}]
    assert list(index.near_duplicates(1, filter={"twin": {"$ne": True}})) == []
    assert index.audit(VECTORS[:5], filter={"n": {"$lt": 50}}, **EXACT).recalls == [1] * 5
    assert index.search_many([]) == []


def test_nothing_that_goes_in_or_comes_out_is_shared():
    vectors, metadata = np.ones((2, 3), np.float32), [{"tags": ["a"]}, {}]
    index = ne.Index.build(vectors, metadata=metadata)
    index.upsert(vectors, ids=(ids := np.array([2, 3])), metadata=metadata)
    before = copy.deepcopy(contents(index))
    vectors[:], ids[:] = 9, 9
    metadata[0]["tags"].append("b")
    for point in [*index.get(range(4)), *index.search([0, 0, 0], include_vectors=True)]:
        point.vector[:] = 5
        point.metadata["x"] = 1
    assert contents(index) == before


def test_replace_removes_and_adds_in_one_step(index):
    assert index.upsert(VECTORS[:2], ids=["p2", "q"], metadata=[{"n": 2}, None], replace={"n": {"$lt": 5}}) == 2
    assert [point.id for point in index.get(["p0", "p2", "p3", "q", "p5"])] == ["p2", "q", "p5"]
    assert index.upsert([], ids=[], replace={"twin": True}) == 0
    assert 7 not in index


def test_metadata_is_replaced_for_all_or_none(index, monkeypatch):
    with pytest.raises(ne.NotFoundError, match="'p1'"):
        index.set_metadata(["p0", "p1"], [{}, {}])
    assert index.get(["p0"])[0].metadata == {"n": 0}
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 10)  # so many that they become a segment
    before = contents(index)
    assert index.set_metadata(list(before), [{"id": id} for id in before]) == 300
    assert contents(index) == {id: (vector, {"id": id}) for id, (vector, _) in before.items()}


def deep(levels):
    return {"a": deep(levels - 1)} if levels else 1


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ("text", "must be an object"),
        ({"text": "oak " * 99, "a": [{"b": -float("inf")}]}, "at 'a.b' has -inf"),
        ({"a": np.array([np.inf], np.float32)}, "inf"),
        ({1: "a"}, "strings as keys"),
        ({"text": "oak " * 99, "a": 2**64}, "at 'a' .*64 bits"),
        ({"a": "\ud800"}, "surrogate"),
        ({"a": {1, 2}}, "no set"),
        ({"a": np.complex64(1j)}, "no complex64"),
        (deep(65), "64 levels"),
        (deep(400), "64 levels"),
    ],
)
def test_metadata_that_is_not_json_is_refused_by_its_row(index, document, message):
    with pytest.raises(ne.InputError, match=f"row 1 .*{message}"):
        index.upsert(VECTORS[:2], ids=["x", "y"], metadata=[{}, document])
    assert len(index) == 300


def test_metadata_reads_back_as_json_would(index):
    given = {"i": np.int8(3), "f": np.float32(0.5), "a": np.arange(2), "t": (1, None), "s": "null\0", "d": deep(63)}
    index.upsert(VECTORS[:1], ids=["x"], metadata=[given])
    assert index.get(["x"])[0].metadata == {"i": 3, "f": 0.5, "a": [0, 1], "t": [1, None], "s": "null\0", "d": deep(63)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ids": None}, "must be given"),
        ({"ids": ["x"]}, "each of the 2 vectors; got 1"),
        ({"ids": "xy"}, "flat list"),
        ({"ids": {"x", "y"}}, "a set"),
        ({"ids": np.zeros((2, 1), int)}, "flat list"),
        ({"ids": np.array([1, 2**63], np.uint64)}, "row 1"),
        ({"ids": np.array([1, 2], "datetime64[ns]")}, "row 0"),
        ({"ids": [1, 2], "metadata": [{}]}, "each of the 2 points; got 1"),
        ({"ids": [1, 2], "metadata": {"a": 1, "b": 2}}, "must be a list"),
    ],
)
def test_labels_that_do_not_fit_the_vectors_are_refused(index, arguments, message):
    with pytest.raises(ne.InputError, match=message):
        index.upsert(VECTORS[:2], **arguments)


def test_ids_that_share_a_key_stay_apart(monkeypatch):
    monkeypatch.setattr(ids_module.xxhash, "xxh3_64_intdigest", lambda text: 2**63 + len(text))
    ids = [1, "a", "b", 2, "cc", "dd", "c"]  # with the keys 1, 1, 1, 2, 2, 2, 1
    index = ne.Index.build(VECTORS[:5], ids=ids[:5])
    index.upsert(VECTORS[5:8], ids=[*ids[5:], "a"])
    assert index.delete(["b", "z"]) == 1
    for _ in range(2):
        assert [point.vector[0] for point in index.get(ids)] == VECTORS[[0, 7, 3, 4, 5, 6], 0].tolist()
        pages = [index.list_points(limit=1)]
        while pages[-1].cursor:
            pages.append(index.list_points(limit=1, cursor=pages[-1].cursor))
        assert [point.id for page in pages for point in page] == [1, "a", "c", 2, "cc", "dd"]
        index.compact()


def test_a_listing_gives_lasting_points_once_whatever_happens_between_pages(index):
    lasting, seen, cursor = set(LABELS["ids"][100:]), [], None
    for turn in range(100):
        page = index.list_points(limit=23, cursor=cursor)
        seen += [point.id for point in page]
        if (cursor := page.cursor) is None:
            break
        index.delete([id for id in seen[-5:] if id not in lasting])
        index.upsert(VECTORS[:11], ids=[f"new{turn}", *LABELS["ids"][100 + 10 * turn :][:10]])
        if turn % 4 == 0:
            index.compact()
    assert len(seen) == len(set(seen))
    assert lasting <= set(seen)
    assert len(index.list_points(limit=10**30)) == len(index)


@pytest.mark.parametrize("cursor", ["", "abc", "cDEwMTAx", "雪", 5])
def test_a_cursor_that_no_listing_gave_is_refused(index, cursor):
    with pytest.raises(ne.InputError, match="cursor"):
        index.list_points(cursor=cursor)


def test_results_read_back_from_their_dicts(index):
    listing, info = index.list_points(limit=2, include_vectors=True), index.info()
    assert (ne.Listing.from_dict(listing.to_dict()), ne.Info.from_dict(info.to_dict())) == (listing, info)
    assert (info.count, info.segments, info.recent, info.deleted, info.disk_bytes) == (300, 1, 1, 1, 0)
    assert "seed" not in info.to_dict()
    assert index.list_points().points[0].vector is None


def test_a_saved_copy_gives_the_same_answers(index, tmp_path):
    index.save(tmp_path / "a")
    with ne.Index.open(tmp_path / "a") as saved:
        saved.save(tmp_path / "a")  # it is there already
        saved.save(tmp_path / "b")
    for other in (ne.Index.open(tmp_path / "b"), pickle.loads(pickle.dumps(index)), copy.deepcopy(index)):
        assert contents(other) == contents(index)
        assert other.search(VECTORS[9] * 2, epsilon=1).to_dict() == index.search(VECTORS[9] * 2, epsilon=1).to_dict()


def test_nothing_is_overwritten_unasked(index, tmp_path):
    ne.Index.build([[1, 2]], path=tmp_path / "old").close()
    follower = ne.Index.open(tmp_path / "old", read_only=True)
    (tmp_path / "mine" / "segments").mkdir(parents=True)
    (tmp_path / "mine" / "segments" / "notes.txt").write_text("mine")
    before = files(tmp_path)
    for make in (index.save, lambda path: ne.Index.create(2, path=path), lambda path: ne.Index.build([[1]], path=path)):
        for name in ("old", "mine"):
            with pytest.raises(ne.ConflictError, match=name):
                make(tmp_path / name)
        with pytest.raises(ne.InputError, match="is a file"):
            make(tmp_path / "mine" / "segments" / "notes.txt")
    assert files(tmp_path) == before
    index.save(tmp_path / "old", overwrite=True)
    follower.refresh()
    assert contents(follower) == contents(index)
    assert not set(files(tmp_path / "old")) & {name.removeprefix("old/") for name in before}


@pytest.mark.parametrize("path", ["", "a\0b", "ftp://host/index", 5])
def test_a_location_that_is_no_folder_is_refused(path):
    with pytest.raises(ne.InputError, match="location"):
        ne.Index.create(2, path=path)


def test_opening_what_is_not_there_makes_nothing(tmp_path):
    for path in (tmp_path, tmp_path / "missing"):
        with pytest.raises(ne.NotFoundError, match="no index"):
            ne.Index.open(path)
    assert list(tmp_path.iterdir()) == []


def test_a_stopped_build_leaves_nothing(tmp_path):
    stages = []
    ne.Index.build(VECTORS, path=tmp_path / "whole", shards=2, progress=lambda *report: stages.append(report))
    assert len(stages) >= 2
    for allowed in range(len(stages)):
        calls = iter(range(allowed))

        def progress(stage, done, total, calls=calls):
            if next(calls, None) is None:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            ne.Index.build(VECTORS, path=tmp_path / "a" / "b", shards=2, progress=progress)
        assert not (tmp_path / "a").exists()


def test_a_closed_index_says_so_and_frees_its_folder(tmp_path):
    index = ne.Index.build(VECTORS, path=tmp_path)
    with pytest.raises(ne.LockedError, match="read-only"):
        ne.Index.open(tmp_path)
    answer = index.search(VECTORS[3], include_vectors=True)
    index.close()
    index.close()
    for call in (len, ne.Index.info, ne.Index.compact, lambda i: i.search(VECTORS[0]), lambda i: i.delete([1])):
        with pytest.raises(ne.ClosedError):
            call(index)
    assert np.array_equal(answer[0].vector, VECTORS[3])
    ne.Index.open(tmp_path).delete([0])  # nobody holds this one, so it closes by itself
    assert len(ne.Index.open(tmp_path)) == 299


def test_a_reader_stays_on_its_view_until_it_refreshes(tmp_path):
    with ne.Index.build(VECTORS, path=tmp_path) as writer, ne.Index.open(tmp_path, read_only=True) as reader:
        writer.delete([0])
        writer.compact()  # deletes the files that the reader has mapped
        assert reader.search(VECTORS[0], k=1).ids == [0]
        reader.check()
        reader.refresh()
        assert contents(reader) == contents(writer)
        with pytest.raises(ne.ReadOnlyError):
            reader.delete([1])


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="needs Linux's list of mappings")
def test_deleted_files_do_not_stay_mapped(tmp_path, monkeypatch):
    def mapped():
        with open("/proc/self/maps") as maps:
            return [line for line in maps if str(tmp_path) in line]

    monkeypatch.setattr("nearenough.storage.arrays.MAPPED_BYTES", 1000)
    gc.disable()
    try:
        with ne.Catalog(tmp_path) as catalog:
            catalog.build("a", VECTORS, **LABELS).delete(filter={"n": 1})
            catalog.get("a").compact()
            assert sum("vectors" in line for line in mapped()) == 1
            catalog.drop("a")
            assert mapped() == []
    finally:
        gc.enable()


def test_a_build_works_while_another_thread_is_importing_the_formats(monkeypatch):
    for name in ("nearenough.formats", "nearenough.formats.source"):
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))  # as an import leaves them until it ends
    assert len(ne.Index.build(VECTORS[:3])) == 3


def test_a_small_index_of_a_catalog_holds_no_descriptor_and_is_locked_still(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        gc.collect()
        before = len(os.listdir("/dev/fd"))
        indexes = [catalog.build(name, VECTORS, **LABELS) for name in "abcd"]
        assert [len(index.search(VECTORS[0], filter={"n": 1}, k=1)) for index in indexes] == [1] * 4
        assert len(os.listdir("/dev/fd")) <= before
        folder = next((tmp_path / "indexes").iterdir())
        with pytest.raises(ne.LockedError):
            ne.Index.open(folder)
    with ne.Index.open(folder), pytest.raises(ne.LockedError):
        ne.Catalog(tmp_path)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_reads_but_leaves_the_folder_alone(index, tmp_path):
    with ne.Index.build(VECTORS, path=tmp_path) as stored:
        if (child := os.fork()) == 0:
            status = 1
            try:
                with pytest.raises(ne.ReadOnlyError):
                    stored.delete([0])
                status = int(stored.search(VECTORS[0], k=1).ids != [0] or index.delete([7]) != 1)
                stored.close()
                gc.collect()
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0
        with pytest.raises(ne.LockedError):
            ne.Index.open(tmp_path)


def test_a_sparse_matrix_is_taken():
    dense = np.where(VECTORS > 1, VECTORS, 0)
    assert contents(ne.Index.build(scipy.sparse.csr_array(dense))) == contents(ne.Index.build(dense))


@pytest.mark.parametrize("stored", [False, True])
def test_an_export_builds_or_imports_the_same_points(index, tmp_path, stored):
    index.delete([7])
    assert index.export(tmp_path / "all.jsonl") == 299
    assert index.export(tmp_path / "few.jsonl", filter={"n": {"$lt": 3}}) == 2
    built = ne.Index.build(tmp_path / "all.jsonl", path=tmp_path / "a" if stored else None)
    assert contents(built) == contents(index)
    imported = ne.Index.create(40, path=tmp_path / "b" if stored else None)
    assert imported.import_file(ne.formats.read(tmp_path / "few.jsonl")) == 2
    assert sorted(contents(imported)) == ["p0", "p2"]
    assert not any(".scratch" in name for name in files(tmp_path))


def test_only_an_empty_index_takes_a_file_without_ids(tmp_path):
    ne.Index.build(VECTORS).export(tmp_path / "rows.npy")
    assert np.array_equal(np.load(tmp_path / "rows.npy"), VECTORS)
    index = ne.Index.create(40)
    assert index.import_file(tmp_path / "rows.npy") == 300
    with pytest.raises(ne.InputError, match="no ids"):
        index.import_file(tmp_path / "rows.npy")
    assert ne.Index.build(tmp_path / "rows.npy", **LABELS).search(VECTORS[8], k=1)[0].metadata == {"n": 8}


def test_an_import_is_all_or_nothing(tmp_path):
    def blocks():
        yield ne.formats.Block(np.ones((5000, 2)), list(range(5000)))
        yield ne.formats.Block(np.array([[1, 1], [0, 0]]), ["x", "y"])

    with ne.Index.create(2, metric="cosine", path=tmp_path) as index:
        before = files(tmp_path)
        with pytest.raises(ne.InputError, match="row 5001 is all zeros"):
            index.import_file(ne.formats.Source(format="test", description="", dimension=2, blocks=blocks))
        assert (len(index), files(tmp_path)) == (0, before)


def test_a_sample_depends_on_the_points_and_not_on_where_they_lie():
    whole, parted = ne.Index.build(VECTORS, **LABELS), ne.Index.build(VECTORS[:100], ids=LABELS["ids"][:100], shards=3)
    parted.upsert(VECTORS[50:], ids=LABELS["ids"][50:], metadata=LABELS["metadata"][50:])
    parted.set_metadata(LABELS["ids"][:20], LABELS["metadata"][:20])
    drawn = whole.sample(30)
    assert drawn == whole.get([point.id for point in parted.sample(30)])
    assert len({point.id for point in drawn}) == 30
    whole.delete([drawn[0].id])
    assert whole.sample(29) == drawn[1:]
    assert sorted(point.metadata["n"] for point in parted.sample(10**30, filter={"n": {"$lt": 25}})) == [*range(20)]
    assert ne.Index.create(2).sample(5) == []
