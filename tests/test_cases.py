"""Inputs that have broken other vector stores. Those about failing disks and damage are under storage/."""

import os
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import nearenough as ne
from nearenough.indexer import merge_policy
from tests.indexer.disk import contents, files

EXACT = {"epsilon": 0, "delta": 0}
LINE = np.stack([np.arange(2000), np.zeros(2000)], axis=1)


@pytest.fixture(params=["built", "written", "reopened", "sharded"])
def make(request, tmp_path):
    """Each case runs on a segment, on recent writes, after a restart, and across shards."""

    def make(vectors, ids=None, metadata=None, metric="l2"):
        if request.param in ("built", "sharded"):
            shards = 3 if request.param == "sharded" else 1
            return ne.Index.build(vectors, ids=ids, metadata=metadata, metric=metric, shards=shards, seed=0)
        path = tmp_path / str(len(list(tmp_path.iterdir()))) if request.param == "reopened" else None
        index = ne.Index.create(len(vectors[0]), metric=metric, path=path, seed=0)
        index.upsert(vectors, ids=range(len(vectors)) if ids is None else ids, metadata=metadata)
        if path is None:
            return index
        index.close()
        return ne.Index.open(path)

    return make


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e39, -1e39, 10**400])
def test_numbers_that_float32_cannot_hold_are_refused(make, value):
    with pytest.raises(ne.InputError, match="row 1"):
        make([[1, 1], [value, 1]])
    index = make([[1, 1]])
    with pytest.raises(ne.InputError, match="row 1"):
        index.upsert([[2, 2], [1, value]], ids=[0, 1])
    for ask in (
        index.search,
        lambda q: index.search_many([q]),
        lambda q: index.within(q, 1),
        lambda q: index.decide(q, 1),
    ):
        with pytest.raises(ne.InputError, match="float32"):
            ask([value, 0])
    assert contents(index) == {0: ([1, 1], {})}


def test_the_zero_vector_is_refused_only_by_cosine(make):
    with pytest.raises(ne.InputError, match="row 1 is all zeros"):
        make([[1, 0, 0], [0, 0, 0]], metric="cosine")
    with pytest.raises(ne.InputError, match="all zeros"):
        make([[1, 0, 0]], metric="cosine").search([0, 0, 0])
    assert make([[0, 0, 0]]).search([0, 0, 0]).distances.tolist() == [0]


@pytest.mark.parametrize(
    ("metric", "vectors", "query", "distances"),
    [
        ("cosine", [[3e-30, 4e-30], [1, 0], [-3e25, -4e25]], [3, 4], [0, 0.4, 2]),
        ("cosine", [[2, 3]], [2, 3], [0]),
        ("cosine", [[2, 3]], [-2, -3], [2]),
        ("l2", [[5000.25, 1], [5000.5, 1]], [5000, 1], [0.25, 0.5]),
        ("l2", [[1000006, 1000008], [1000003, 1000004], [1e6, 1e6]], [1000006, 1000008], [0, 5, 10]),
        ("l2", [[7e24, 0], [9e24, 0]], [7.1e24, 0], [1e23, 1.9e24]),
        ("l2", [[3e38, 0], [-3e38, 0]], [3e38, 0], [0, 6e38]),
        ("l2", np.array([[300, 400]], np.float16), np.zeros(2, np.float16), [500]),
        ("l2", np.array([[0]], np.uint8), np.array([255], np.uint8), [255]),
        ("dot", np.array([[127, 127], [-128, -128]], np.int8), np.array([127, 127], np.int8), [-32258, 32512]),
    ],
)
def test_distances_survive_awkward_numbers(make, metric, vectors, query, distances):
    index = make(vectors, metric=metric)
    for answer in [index.search(query), *index.search_many([query] * 64)]:
        assert answer.ids == list(range(len(distances)))
        np.testing.assert_allclose(answer.distances, distances, rtol=1e-5, atol=1e-7)
        assert metric != "cosine" or 0 <= answer.distances[0] <= answer.distances[-1] <= 2
    assert np.array_equal([point.vector for point in index.get(answer.ids)], np.asarray(vectors, np.float32))


@pytest.mark.parametrize("options", [{"epsilon": 1e-5}, {"epsilon": 1e-300}, {"epsilon": 0, "delta": 1e-300}])
def test_tiny_epsilon_and_delta_cost_no_memory(options):
    index = ne.Index.build(LINE, seed=0)
    index.search([0, 0], **options)  # loads what is imported on first use
    tracemalloc.start()
    assert index.search([10.2, 0], k=3, **options).ids == [10, 11, 9]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(
    "options", [{"epsilon": -1}, {"delta": 1}, {"k": 0}, {"k": 1.5}, {"recall": 0.9, "epsilon": 0}]
)
def test_impossible_options_are_refused(options):
    with pytest.raises(ne.InputError, match=next(iter(options))):
        ne.Index.create(2).search([0, 0], **options)


@pytest.mark.parametrize(
    "disguise",
    [
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(">f4"),
        lambda a: a[::-1].copy()[::-1],
    ],
)
def test_the_layout_of_an_array_does_not_matter(make, disguise):
    vectors = np.random.default_rng(3).normal(size=(30, 5)).astype(np.float32)
    plain, disguised = make(vectors), make(disguise(vectors))
    assert contents(disguised) == contents(plain)
    assert disguised.search(disguise(vectors)[4], **EXACT).hits == plain.search(vectors[4], **EXACT).hits


def test_a_ragged_batch_is_refused_with_both_lengths(make):
    index = make([[0, 0]])
    with pytest.raises(ne.InputError, match="row 1 has 3 numbers, but the index has 2"):
        index.upsert([[1, 1], [1, 1, 1], []], ids=[1, 2, 3])
    assert len(index) == 1


def test_answers_are_not_padded():
    index = ne.Index.create(2)
    assert index.search([0, 0], k=7).ids == []
    index.upsert([[1, 0], [2, 0]], ids=["a", "b"])
    assert index.search([0, 0], k=7).ids == ["a", "b"]


def test_a_filter_that_passes_only_far_points(make):
    index = make(LINE, metadata=[{"last": row >= 1997} for row in range(2000)])
    assert index.search([0, 0], k=5, filter={"last": True}).ids == [1997, 1998, 1999]


def test_deleted_points_hide_no_others(tmp_path):
    with ne.Index.build(LINE, path=tmp_path) as index:
        assert index.delete(range(1500)) == 1500
        assert index.search([0, 0], k=3, **EXACT).ids == [1500, 1501, 1502]
    assert ne.Index.open(tmp_path).search([0, 0], k=3, **EXACT).ids == [1500, 1501, 1502]


def test_many_points_in_one_place(make):
    answer = make([[2, 2]] * 500 + [[2, 3]]).search([2, 3], k=501)
    assert answer.ids == [500, *range(500)]


def test_within_gives_all_or_says_so(make):
    index = make(LINE)
    whole, cut = index.within([0, 0], 1500.5), index.within([0, 0], 1500.5, limit=100)
    assert (whole.ids, whole.truncated) == (list(range(1501)), False)
    assert (cut.ids, cut.truncated) == (list(range(100)), True)


def test_pages_give_each_point_once(make):
    index, cursor, pages = make(LINE[:12]), None, []
    for _ in range(3):
        page = index.list_points(limit=4, cursor=cursor)
        cursor = page.cursor
        pages.append([point.id for point in page])
    assert (pages, cursor) == ([[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11]], None)


@pytest.mark.parametrize("ids", [[2**53, 2**53 + 1], [-(2**63), 2**63 - 1], ["012", 12], ["-0", 0], [str(2**63), "+1"]])
def test_ids_come_back_exactly(make, ids):
    assert make(LINE[:2], ids=ids).search([0, 0]).ids == ids


def test_a_number_and_its_decimal_string_name_one_point(make):
    index = make(LINE[:3], ids=[12, "12", "-5"])
    assert contents(index) == {"12": ([1, 0], {}), "-5": ([2, 0], {})}
    assert [point.id for point in index.get([12, -5])] == ["12", "-5"]
    index.upsert([[9, 9]], ids=[12])
    assert contents(index) == {12: ([9, 9], {}), "-5": ([2, 0], {})}


def test_far_apart_ids_take_the_room_of_two_points(tmp_path):
    index = ne.Index.build(LINE[:2], ids=[3, 4_000_000_000], path=tmp_path)
    assert index.info().disk_bytes < 10_000
    assert index.search([0, 0]).ids == [3, 4_000_000_000]


@pytest.mark.parametrize(
    "id", [12.5, 12.0, True, np.True_, "", "\ud800", None, b"a", 2**63, -(2**63) - 1, [1], "x" * 5000]
)
def test_wrong_ids_are_refused(id):
    index = ne.Index.create(2)
    for call in (lambda ids: index.upsert(LINE[:2], ids=ids), index.get, index.delete):
        with pytest.raises(ne.InputError, match="row 1") as raised:
            call([5, id])
        assert str(raised.value).encode()
    assert len(index) == 0


def test_awkward_ids_survive_a_restart_and_can_be_deleted(make):
    ids = ["p q", "x/y?z", "雪", "\u00e9", "e\u0301", "t\u0000", "t"]
    index = make(LINE[:7], ids=ids)
    assert index.search([0, 0]).ids == ids
    assert [index.delete([id]) for id in ids] == [1] * 7


def test_deletes_count_the_points_that_went(make):
    index = make(LINE[:2], ids=["a", "b"])
    assert (index.delete([]), index.delete(["a", "nope", "a"])) == (0, 1)
    with pytest.raises(ne.InputError, match="every point"):
        index.delete(filter={})
    assert list(contents(index)) == ["b"]


def test_a_dropped_index_leaves_nothing(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        catalog.build("trees", LINE[:5], ids=[f"old-oak-{n}" for n in range(5)]).upsert([[1, 1]], ids=["old-oak"])
        catalog.take_snapshot("trees")
        catalog.drop("trees")
        catalog.build("trees", [[1, 2, 3]], ids=["elm"])
        assert not any(b"old-oak" in (tmp_path / name).read_bytes() for name in files(tmp_path))
    with ne.Catalog(tmp_path) as catalog:
        assert (catalog.get("trees").search([0, 0, 0]).ids, catalog.snapshots("trees")) == (["elm"], [])


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (1, "abg"),
        (True, "c"),
        ("1", "d"),
        (None, "e"),
        ({"$gte": 1.5}, "gh"),
        ({"$lt": 1.5}, "abg"),
        ({"$ne": "1"}, "abcefgh"),
        ({"$exists": False}, "f"),
        ({"$in": []}, ""),
        ({"$nin": []}, "abcdefgh"),
    ],
)
def test_filters_keep_types_apart(make, condition, expected):
    metadata = [{"v": 1}, {"v": 1.0}, {"v": True}, {"v": "1"}, {"v": None}, {}, {"v": [1, 7]}, {"v": 1.5}]
    index = make(LINE[:8], ids=list("abcdefgh"), metadata=metadata)
    assert "".join(index.search([0, 0], filter={"v": condition}).ids) == expected


def test_a_search_never_sees_half_a_write(tmp_path, monkeypatch):
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 20)
    index = ne.Index.build([[0, 0]], ids=["x"], metadata=[{"s": 0}], path=tmp_path)

    def flip():
        for turn in range(300):
            s = turn % 2
            index.upsert([[3 * s, 4 * s], [50, turn]], ids=["x", turn], metadata=[{"s": 5 * s}, {}])

    writer = threading.Thread(target=flip)
    writer.start()
    seen = set()
    while writer.is_alive():
        (hit,) = [hit for hit in index.search([0, 0], k=3) if hit.id == "x"]
        assert hit.distance == hit.metadata["s"]
        seen.add(hit.distance)
        writer.join(0.001)
    assert (seen, len(index)) == ({0, 5}, 301)


@pytest.mark.parametrize("opener", ["Catalog", "Index.open"])
def test_a_second_writer_is_refused(tmp_path, opener):
    with ne.Catalog(tmp_path) if opener == "Catalog" else ne.Index.create(2, path=tmp_path):
        script = f"import sys, nearenough; nearenough.{opener}(sys.argv[1])"
        second = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert f"LockedError: {tmp_path} is already open for writing" in second.stderr


READ_ONLY_USER = """
import os, sys, nearenough as ne
ne.Index.build([[0, 0]]).search([0, 0])  # imports all that is needed, while the interpreter's own files can be read
if os.getuid() == 0:  # whom permissions do not bind
    os.setuid(54321)
with ne.Catalog(sys.argv[1]) as catalog:
    index = catalog.get("line")
    print(catalog.read_only, index.info().read_only, index.search([0, 0], k=2, filter={"$not": {"v": 1}}).ids)
    for write in (lambda: index.delete([1]), index.compact, lambda: catalog.create("n", 2), catalog.scratch):
        try:
            write()
        except ne.ReadOnlyError:
            print("refused")
print(ne.Index.open(sys.argv[2]).info().read_only)
"""


def test_a_read_only_folder_serves_any_user():
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        with ne.Catalog(name) as catalog:
            catalog.build("line", LINE).delete([0])
        for path in [Path(name), *Path(name).rglob("*")]:
            path.chmod(0o555 if path.is_dir() else 0o444)
        command = [sys.executable, "-c", READ_ONLY_USER, name, next(Path(name).glob("indexes/*"))]
        run = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"HOME": "/nonexistent"})
    assert run.stdout.splitlines() == ["True True [1, 2]", *["refused"] * 4, "True"], run.stderr
