"""A failure at every file operation of a write, a merge, a build and a restore."""

import io
import itertools
import os
import shutil

import numpy as np
import pytest

import nearenough as ne
from nearenough.indexer import merge_policy
from nearenough.storage import arrays
from tests.indexer.disk import Fault, PowerCuts, assert_tidy, contents, files, lay_out, watched

VECTORS = np.random.default_rng(0).normal(size=(80, 3)).astype(np.float32)
KINDS = ["error", "full", "dead", "interrupt"]
RAISED = {
    "error": ne.StorageError,
    "full": ne.StorageFullError,
    "dead": ne.StorageError,
    "interrupt": KeyboardInterrupt,
}

OPERATIONS = {
    "upsert": lambda index: index.upsert(VECTORS[20:22], ids=[1, "new"], metadata=[{"a": 1}, None], replace={"n": 2}),
    "large upsert": lambda index: index.upsert(VECTORS[40:], ids=range(20, 60)),
    "delete": lambda index: index.delete([3, "recent"]),
    "delete a segment": lambda index: index.delete(range(24)),
    "merge": lambda index: index.compact(),
    "increment": lambda index: index.update_metadata([1, "recent"], increment={"n": 1}),
    "clear": lambda index: index.clear(),
}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # PowerCuts models it
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 10)
    monkeypatch.setattr(arrays, "MAPPED_BYTES", 128)  # so that the vectors are built in a mapped file


@pytest.fixture
def start(tmp_path):
    """A segment with a deleted point, and a batch."""
    with ne.Index.build(VECTORS[:24], metadata=[{"n": n} for n in range(24)], path=tmp_path / "start", seed=0) as index:
        index.delete([0])
        index.upsert(VECTORS[30:31], ids=["recent"])
    return tmp_path / "start"


def outcomes(start, operation):
    with ne.Index.open(shutil.copytree(start, start.with_name("trial"))) as index:
        before = contents(index)
        operation(index)
        return before, contents(index)


def assert_no_strays(folder, index):
    names = files(folder)
    assert all(name.startswith(("commits/", "segments/")) for name in names)
    assert len({name.split(".")[0] for name in names if name.startswith("segments/")}) == index.info().segments


def attempt(fault, action):
    """Whether the action was acknowledged."""
    with watched(fault):
        try:
            action()
        except RAISED[fault.kind]:
            assert fault.struck
            return False
    return True


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_failure_at_any_step_loses_nothing(start, tmp_path, name, kind):
    before, after = outcomes(start, OPERATIONS[name])
    refused = 0
    for step in itertools.count():
        folder = shutil.copytree(start, tmp_path / str(step))
        index, fault = ne.Index.open(folder), Fault(kind, step)
        acknowledged = attempt(fault, lambda: OPERATIONS[name](index))  # noqa: B023
        refused += not acknowledged
        held = contents(index)
        assert held in ([after] if acknowledged else [before, after] if kind == "interrupt" else [before])
        if kind == "full" and not acknowledged:
            assert files(folder) == files(start)
        with ne.Index.open(folder, read_only=True) as restarted:  # a refused write may have landed, but only whole
            assert contents(restarted) in ([held] if acknowledged or kind in ("error", "full") else [before, after])

        index.upsert([[7, 7, 7]], ids=["later"])
        index.close()
        with ne.Index.open(folder) as index:
            assert contents(index) == held | {"later": ([7, 7, 7], {})}
            index.check()
            assert_no_strays(folder, index)
        if not fault.struck:
            break
    assert refused >= 4


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_power_cut_at_any_step_leaves_the_old_state_or_the_new(start, tmp_path, name):
    before, after = outcomes(start, OPERATIONS[name])
    with ne.Index.open(start) as index:
        cuts = PowerCuts(start)
        with watched(cuts):
            OPERATIONS[name](index)
        acknowledged = cuts.cut()
        cuts.close()
    assert len(cuts.images) >= 3
    for number, image in enumerate(cuts.images):
        folder = lay_out(image, tmp_path / str(number))
        with ne.Index.open(folder) as index:
            assert contents(index) in ([after] if image in acknowledged else [before, after])
            index.check()
            assert_no_strays(folder, index)


@pytest.mark.parametrize("kind", ["error", "dead", "power cut"])
def test_a_failure_while_patches_are_folded_loses_none(start, tmp_path, kind):
    with ne.Index.open(start) as index:
        index.compact()
        index.update_metadata([1, 2], increment={"n": 1})
        expected = contents(index)
    folders = []
    if kind == "power cut":
        with ne.Index.open(start) as index, watched(cuts := PowerCuts(start)):
            index.compact()
        cuts.close()
        folders = [lay_out(image, tmp_path / str(number)) for number, image in enumerate(cuts.images)]
    else:
        for step in itertools.count():
            folders.append(shutil.copytree(start, tmp_path / str(step)))
            with ne.Index.open(folders[-1]) as index:
                attempt(fault := Fault(kind, step), index.compact)
            if not fault.struck:
                break
    assert len(folders) > 4
    for folder in folders:
        with ne.Index.open(folder) as index:
            assert contents(index) == expected
            index.check()
            assert_tidy(folder, index)


def snapshot_of(index):
    archive = io.BytesIO()
    index.snapshot(archive)
    return archive.getvalue()


@pytest.mark.parametrize("kind", ["error", "full", "interrupt"])
@pytest.mark.parametrize("making", ["build", "restore"])
def test_a_failed_build_or_restore_leaves_nothing(tmp_path, making, kind):
    source = ne.Index.build(VECTORS[:12])
    archive = snapshot_of(source)
    for step in itertools.count():
        path, fault = tmp_path / str(step) / "index", Fault(kind, step)
        make = {
            "build": lambda: ne.Index.build(VECTORS[:12], path=path).close(),  # noqa: B023
            "restore": lambda: ne.Index.restore(io.BytesIO(archive), path=path).close(),  # noqa: B023
        }[making]
        if attempt(fault, make):
            assert contents(ne.Index.open(path)) == contents(source)
        else:
            assert not path.parent.exists()
        if not fault.struck:
            break
    assert step > 20


@pytest.fixture
def data(tmp_path):
    with ne.Catalog(tmp_path / "data") as catalog:
        catalog.build("old", VECTORS[:3])
        catalog.set_alias("live", "old")
    return tmp_path / "data"


def everything(catalog):
    return {
        name: (contents(catalog.get(name)), len(catalog.snapshots(name))) for name in catalog.names()
    }, catalog.aliases()


def catalog_operation(name):
    archive = snapshot_of(ne.Index.build(VECTORS[5:9]))
    return {
        "restore": lambda catalog: catalog.restore("old", io.BytesIO(archive)),
        "drop": lambda catalog: catalog.drop("old"),
        "snapshot": lambda catalog: catalog.take_snapshot("old"),
    }[name]


def catalog_outcomes(data, operation):
    with ne.Catalog(shutil.copytree(data, data.with_name("trial"))) as catalog:
        before = everything(catalog)
        operation(catalog)
        return before, everything(catalog)


def assert_no_orphans(folder, catalog):
    assert len(list(folder.glob("indexes/*"))) == len(catalog.names())
    assert len(list(folder.glob("snapshots/*"))) == sum(len(catalog.snapshots(name)) for name in catalog.names())


@pytest.mark.parametrize("kind", ["error", "full", "dead"])
@pytest.mark.parametrize("name", ["restore", "drop", "snapshot"])
def test_a_failure_at_any_step_leaves_a_catalog_whole(data, tmp_path, name, kind):
    operation = catalog_operation(name)
    before, after = catalog_outcomes(data, operation)
    for step in itertools.count():
        folder, fault = shutil.copytree(data, tmp_path / str(step)), Fault(kind, step)
        with ne.Catalog(folder) as catalog:
            acknowledged = attempt(fault, lambda: operation(catalog))
            held = everything(catalog)
        assert held == (after if acknowledged else before)
        with ne.Catalog(folder) as catalog:
            assert everything(catalog) in ([before, after] if kind == "dead" and not acknowledged else [held])
            assert_no_orphans(folder, catalog)
        if not fault.struck:
            break
    assert step > 10


@pytest.mark.parametrize("name", ["restore", "drop", "snapshot"])
def test_a_power_cut_at_any_step_leaves_a_catalog_whole(data, tmp_path, name):
    operation = catalog_operation(name)
    before, after = catalog_outcomes(data, operation)
    with ne.Catalog(data) as catalog:
        cuts = PowerCuts(data)
        with watched(cuts):
            operation(catalog)
        acknowledged = cuts.cut()
        cuts.close()
    for number, image in enumerate(cuts.images):
        folder = lay_out(image, tmp_path / str(number))
        with ne.Catalog(folder) as catalog:
            assert everything(catalog) in ([after] if image in acknowledged else [before, after])
            assert_no_orphans(folder, catalog)
            for info in catalog.snapshots("old") if catalog.names() else []:
                with catalog.open_snapshot("old", info.id) as archive:
                    assert len(ne.Index.restore(archive)) == 3


def test_a_full_disk_still_opens_and_searches(start):
    with watched(Fault("full", 0)), ne.Index.open(start) as index:
        assert index.search(VECTORS[30], k=1).ids == ["recent"]
        with pytest.raises(ne.StorageFullError, match="free some space"):
            index.upsert([[1, 2, 3]], ids=["x"])


def test_a_full_disk_can_be_freed_by_a_drop(data):
    full = Fault("full", 0)

    def until_the_reserve_goes(name, arguments):
        if (
            (data / "catalog" / "reserve").exists()
            and (data / "indexes").exists()
            and any((data / "indexes").iterdir())
        ):
            full(name, arguments)

    with watched(until_the_reserve_goes), ne.Catalog(data) as catalog:
        with pytest.raises(ne.StorageFullError):
            catalog.create("new", 3)
        catalog.drop("old")
        assert catalog.names() == []
    assert (data / "catalog" / "reserve").exists()


def test_a_failed_background_merge_is_reported_and_tried_again(start, caplog):
    def no_room_for_segments(name, arguments):
        if name == "rename":
            Fault("full", 0)(name, arguments)

    with ne.Index.open(start) as index:
        with watched(no_room_for_segments):
            for first in range(100, 220, 20):  # past the backlog at which writers wait for a merge
                index.upsert(VECTORS[:20], ids=range(first, first + 20))
            with pytest.raises(ne.StorageFullError):
                index.wait_for_merges()
        assert "No space left" in caplog.text
        assert (len(index), index.info().recent) == (144, 121)
        index.wait_for_merges()
        assert (len(index), index.info().recent) == (144, 0)
        assert_tidy(start, index)
