import asyncio
import json

import numpy as np
import pytest

import nearenough as ne
from nearenough_client import AsyncClient, Client
from tests.serving import server_thread

VECTORS = np.random.default_rng(0).normal(size=(20, 4)).astype(np.float32)


def contents(client):
    def points(name):
        listed = client.open(name).list_points(include_vectors=True).points
        return [(point.id, point.vector.tolist(), point.metadata) for point in listed]

    return {name: (info.metric, points(name)) for name, info in client.list().items()}, client.aliases()


def at(stage, action):
    """A progress callback that acts once."""
    pending = [action]
    return lambda now, *_: now == stage and pending and pending.pop()()


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "backup"


@pytest.fixture
def before(client):
    client.build("Oak", VECTORS, metadata=[{"row": row} for row in range(20)])
    client.build("oak", VECTORS[:3], ids=["a", "b", 7], metric="cosine")
    client.create("void", 9)
    client.set_alias("live", "oak")
    return contents(client)


def empty(client):
    for name in client.list():
        client.drop(name)


def test_a_server_comes_back_whole_on_another(client, before, folder, tmp_path):
    client.create(long := "雪 100%? " * 30, 2, long_names=True, settings={"model": "minilm"})
    client.change_aliases([{"alias": "my notes", "index": long}], long_names=True)
    before, made = contents(client), client.backup(folder)
    assert len({file.name.lower() for file in folder.iterdir()}) == 5
    assert folder.stat().st_mode & 0o077 == 0
    with server_thread(tmp_path / "other") as url, Client(url) as other:
        assert asyncio.run(AsyncClient(url).recover(folder)) == made
        assert (contents(other), other.open("my notes").settings()) == (before, {"model": "minilm"})


def test_nothing_is_overwritten_unasked(client, before, folder):
    client.backup(folder)
    with pytest.raises(ne.ConflictError, match="not empty"):
        client.backup(folder)
    client.drop("Oak")
    client.open("oak").clear()
    client.set_alias("live", "void")
    changed = contents(client)
    with pytest.raises(ne.ConflictError, match="'live', 'oak', 'void' already"):
        client.recover(folder)
    assert contents(client) == changed
    client.create("later", 2)
    client.recover(folder, replace=True)
    assert contents(client) == (before[0] | {"later": ("l2", [])}, before[1])


def test_an_archive_never_goes_through_an_alias_into_another_index(client, before, folder):
    client.backup(folder)
    client.drop("void")
    client.set_alias("void", "Oak")
    with pytest.raises(ne.ConflictError, match="drop 'void'"):
        client.recover(folder, replace=True)
    assert len(client.open("Oak")) == 20


@pytest.mark.parametrize("existed", [False, True])
def test_an_interrupted_backup_leaves_the_folder_as_it_was(client, before, folder, existed):
    if existed:
        folder.mkdir()
    with pytest.raises(KeyboardInterrupt):
        client.backup(folder, progress=at("void: downloading", interrupt))
    assert (folder.exists(), list(folder.glob("*"))) == (existed, [])


def test_an_interrupted_recovery_leaves_the_server_as_it_was(client, before, folder):
    client.backup(folder)
    empty(client)
    with pytest.raises(KeyboardInterrupt):
        client.recover(folder, progress=at("void: uploading", interrupt))
    assert contents(client) == ({}, {})


def test_a_switch_of_an_alias_during_a_backup_loses_nothing(client, before, folder):
    def switch():
        client.build("oak-2", VECTORS)
        client.set_alias("live", "oak-2")
        client.drop("oak")

    made = client.backup(folder, progress=at("Oak: downloading", switch))
    assert (sorted(made.indexes), made.aliases) == (["Oak", "oak-2", "void"], {"live": "oak-2"})


def edited(change):
    def edit(folder):
        manifest = json.loads((folder / "backup.json").read_text())
        change(manifest)
        (folder / "backup.json").write_text(json.dumps(manifest))

    return edit


def flip_a_bit(folder):
    data = bytearray((folder / "3-void.tar").read_bytes())
    data[-1] ^= 1
    (folder / "3-void.tar").write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (flip_a_bit, ne.DamagedError, "3-void.tar differs"),
        (lambda folder: (folder / "3-void.tar").unlink(), ne.DamagedError, "3-void.tar is missing"),
        (lambda folder: (folder / "backup.json").unlink(), ne.NotFoundError, "never finished"),
        (lambda folder: (folder / "backup.json").write_text("{"), ne.FormatError, "not the manifest"),
        (edited(lambda it: it.update(version=2, indexes=[])), ne.VersionError, "newer release"),
        (edited(lambda it: it["indexes"]["oak"].update(file="../2-oak.tar")), ne.FormatError, "file"),
        (edited(lambda it: it["indexes"].pop("oak")), ne.FormatError, "aliases of 'oak'"),
    ],
)
def test_a_spoilt_backup_is_refused_before_anything_is_replaced(client, before, folder, spoil, error, message):
    client.backup(folder)
    client.open("Oak").clear()
    spoil(folder)
    with pytest.raises(error, match=message):
        client.recover(folder, replace=True)
    assert len(client.open("Oak")) == 0


def test_a_damaged_index_is_skipped_only_if_asked_and_is_mended_by_a_recovery(tmp_path, folder):
    with server_thread(tmp_path / "data") as url, Client(url) as client:
        client.build("oak", VECTORS)
        client.set_alias("live", "oak")
        client.backup(tmp_path / "sound")
    for file in (tmp_path / "data").rglob("*.npy"):
        file.unlink()
    with server_thread(tmp_path / "data") as url, Client(url) as client:
        with pytest.raises(ne.DamagedError, match="would lack 'oak'"):
            client.backup(folder)
        made = client.backup(folder, skip_damaged=True)
        assert (made.indexes, made.aliases, list(made.skipped)) == ({}, {}, ["oak"])
        client.recover(tmp_path / "sound", replace=True)
        assert len(client.open("live")) == 20


def test_an_index_that_is_made_during_a_recovery_is_not_overwritten(client, before, folder):
    client.backup(folder)
    empty(client)
    with pytest.raises(ne.ConflictError, match="'void' is taken"):
        client.recover(folder, progress=at("void: uploading", lambda: client.create("void", 3)))
    assert {name: info.dimension for name, info in client.list().items()} == {"void": 3}
