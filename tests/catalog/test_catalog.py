"""Named indexes, aliases, kept snapshots and records."""

import io
import os
import pickle
import threading

import pytest

import nearenough as ne
from tests.indexer.disk import files


@pytest.fixture
def catalog(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        catalog.build("a", [[0, 0], [1, 1]], ids=["x", "y"])
        yield catalog


def ids(catalog, name):
    return catalog.get(name).search([0, 0]).ids


@pytest.mark.parametrize(
    "name", ["", ".", "..", "../a", "a/b", "a\\b", "a b", "-a", "a\n", "a\0", "雪", "a" * 65, 5, None]
)
def test_a_wrong_name_is_refused_everywhere(catalog, name):
    for call in (catalog.get, catalog.drop, catalog.snapshots, catalog.drop_alias, lambda n: catalog.create(n, 2)):
        with pytest.raises(ne.InputError, match="a name must"):
            call(name)
    with pytest.raises(ne.InputError, match="a name must"):
        catalog.set_alias(name, "a")


def test_names_that_a_file_system_would_confuse_stay_apart(catalog, tmp_path):
    names = ["A", "CON", "a.", "a..b", "catalog"]
    for dimension, name in enumerate(names, 1):
        catalog.create(name, dimension)
    catalog.close()
    with ne.Catalog(tmp_path) as again:
        assert [again.get(name).dimension for name in names] == [1, 2, 3, 4, 5]


def test_names_and_aliases_share_one_space(catalog):
    catalog.set_alias("live", "a")
    for taken in (
        lambda: catalog.create("a", 2),
        lambda: catalog.build("live", [[1]]),
        lambda: catalog.set_alias("a", "a"),
    ):
        with pytest.raises(ne.ConflictError):
            taken()
    with pytest.raises(ne.ConflictError, match="alias of 'a'"):
        catalog.drop("live")
    for missing in (lambda: catalog.set_alias("b", "nope"), lambda: catalog.drop_alias("a"), lambda: catalog.drop("b")):
        with pytest.raises(ne.NotFoundError):
            missing()
    assert (catalog.names(), catalog.aliases()) == (["a"], {"live": "a"})


def test_an_alias_switches_and_goes_with_its_index(catalog, tmp_path):
    catalog.build("b", [[0, 0]], ids=["z"])
    catalog.set_alias("live", "a")
    catalog.set_alias("old", "live")
    catalog.set_alias("live", "b")
    assert (ids(catalog, "live"), catalog.resolve("old")) == (["z"], "a")
    catalog.drop("a")
    catalog.close()
    with ne.Catalog(tmp_path) as again:
        assert again.aliases() == {"live": "b"}
        again.drop_alias("live")
        assert (again.aliases(), again.names()) == ({}, ["b"])


def test_a_name_is_held_but_not_shown_during_its_build(catalog, tmp_path):
    def progress(stage, done, total):
        assert catalog.names() == ["a"]
        with pytest.raises(ne.ConflictError, match="being built"):
            catalog.create("b", 2)
        raise ne.CancelledError

    before = files(tmp_path)
    with pytest.raises(ne.CancelledError):
        catalog.build("b", [[1, 1]], progress=progress)
    assert files(tmp_path) == before
    assert len(catalog.create("b", 2)) == 0


def test_a_kept_snapshot_restores_in_place_or_under_a_new_name(catalog, tmp_path):
    info, old = catalog.take_snapshot("a"), catalog.get("a")
    old.delete(["x"])
    catalog.set_alias("live", "a")
    for name in ("live", "copy"):
        with catalog.open_snapshot("a", info.id) as archive:
            assert os.fstat(archive.fileno()).st_size == info.bytes
            catalog.restore(name, archive)
    assert (ids(catalog, "a"), ids(catalog, "copy"), info.count) == (["x", "y"], ["x", "y"], 2)
    assert old.search([0, 0]).ids == ["y"]  # a request that was under way finishes
    with pytest.raises(ne.ClosedError, match="replaced"):
        old.delete(["y"])
    assert (catalog.snapshots("a"), catalog.snapshots("copy")) == ([info], [])
    for id in (info.id, "../../catalog/reserve"):
        with pytest.raises(ne.NotFoundError, match="no snapshot"):
            catalog.open_snapshot("copy", id)
    catalog.drop_snapshot("a", info.id)
    assert (catalog.snapshots("a"), files(tmp_path / "snapshots")) == ([], [])


def test_a_refused_archive_replaces_nothing(catalog, tmp_path):
    before = files(tmp_path)
    with pytest.raises(ne.FormatError):
        catalog.restore("a", io.BytesIO(b"no archive" * 100))
    assert (ids(catalog, "a"), files(tmp_path)) == (["x", "y"], before)


def test_a_damaged_index_can_be_restored_from_its_own_snapshot(catalog, tmp_path):
    info = catalog.take_snapshot("a")
    catalog.close()
    next(tmp_path.glob("indexes/*/commits/*.commit")).write_bytes(b"")
    with ne.Catalog(tmp_path) as again:
        assert list(again.damaged()) == ["a"]
        with again.open_snapshot("a", info.id) as archive:
            again.restore("a", archive)
        assert (again.damaged(), ids(again, "a")) == ({}, ["x", "y"])


def test_a_name_always_answers_while_it_is_restored_over(catalog):
    archive = io.BytesIO()
    catalog.get("a").snapshot(archive)
    restorer = threading.Thread(
        target=lambda: [catalog.restore("a", io.BytesIO(archive.getvalue())) for _ in range(10)]
    )
    restorer.start()
    while restorer.is_alive():
        assert ids(catalog, "a") == ["x", "y"]
        restorer.join(0.0005)


def test_a_read_only_catalog_follows_the_writer(catalog, tmp_path):
    with ne.Catalog(tmp_path, read_only=True) as follower:
        catalog.get("a").delete(["x"])
        catalog.create("b", 2)
        assert (follower.names(), ids(follower, "a")) == (["a"], ["x", "y"])
        follower.refresh()
        assert (follower.names(), ids(follower, "a")) == (["a", "b"], ["y"])
        catalog.drop("a")
        follower.refresh()
        assert (follower.names(), follower.damaged()) == (["b"], {})
        for write in (follower.scratch, lambda: follower.take_snapshot("b"), lambda: follower.put_record("k", "1", {})):
            with pytest.raises(ne.ReadOnlyError):
                write()


def test_records_last_and_scratch_files_do_not(catalog, tmp_path):
    (catalog.scratch() / "upload").write_text("half")
    (tmp_path / "indexes" / "notes.txt").write_text("the user's own")
    for key, state in [("../1", "running"), ("2", "running"), ("../1", "done"), ("3", "done")]:
        catalog.put_record("jobs", key, {"state": state})
    catalog.put_record("other", "2", {})
    catalog.drop_record("jobs", "3")
    catalog.close()
    with pytest.raises(ne.ClosedError):
        catalog.get("a")
    with ne.Catalog(tmp_path) as again:
        assert again.records("jobs") == {"../1": {"state": "done"}, "2": {"state": "running"}}
        assert (list(again.scratch().iterdir()), len(files(tmp_path / "records"))) == ([], 3)
    assert (tmp_path / "indexes" / "notes.txt").exists()


def test_a_data_folder_and_an_index_folder_are_told_apart(catalog, tmp_path):
    with pytest.raises(ne.NotFoundError, match="data folder"):
        ne.Index.open(tmp_path)
    with pytest.raises(ne.InputError, match="folder of one index"):
        ne.Catalog(next(tmp_path.glob("indexes/*")))


def test_only_the_catalog_closes_its_indexes(catalog):
    with catalog.get("a") as index, catalog.create("b", 2):
        copy = pickle.loads(pickle.dumps(index))
    for name in "ab":
        catalog.get(name).upsert([[0, -0.5]], ids=["z"])
    assert (ids(catalog, "a"), ids(catalog, "b")) == (["x", "z", "y"], ["z"])
    copy.close()
    catalog.close()
    for closed in (index, copy):
        with pytest.raises(ne.ClosedError):
            closed.count()
