"""Stored settings, long names, and several changes of aliases as one step: in a catalog, and through a server."""

import io
import pickle

import httpx
import pytest

import nearenough as ne
from nearenough_client import Client
from tests.indexer.disk import files
from tests.serving import server_thread

LONG = ["my notes", "雪" * 255, "-a?b#c%2F\"'<b>", ".hidden"]


@pytest.fixture(params=["catalog", "client"])
def owner(request, tmp_path):
    if request.param == "catalog":
        with ne.Catalog(tmp_path) as catalog:
            yield catalog
    else:
        with server_thread(tmp_path) as url, Client(url) as client:
            yield client


def test_settings_change_by_key_and_reach_every_copy(owner, tmp_path, tmp_path_factory):
    index = owner.create("a", 2, settings={"model": "m", "old": 1, "deep": {"kept": None, "n": 2**64 - 1}})
    expected = {"model": "n", "deep": {"kept": None, "n": 2**64 - 1}}
    with ne.Catalog(tmp_path, read_only=True) as follower:
        assert index.update_settings({"model": "n", "old": None, "never": None}) == expected
        index.upsert([[1, 2]], ids=[1])
        follower.refresh()
        assert follower.get("a").settings() == expected
    index.settings()["model"] = "changed in place"
    index.compact()
    index.snapshot(archive := io.BytesIO())
    index.save(saved := tmp_path_factory.mktemp("saved"))
    restored = owner.restore("b", io.BytesIO(archive.getvalue()), shards=2)
    for copy in (index, restored, pickle.loads(pickle.dumps(ne.Index.open(saved, read_only=True)))):
        assert (copy.settings(), len(copy)) == (expected, 1)
    assert index.info().format == 2
    assert (index.update_settings(dict.fromkeys(expected)), index.info().format) == ({}, 1)


def test_bad_settings_change_nothing(owner):
    index = owner.create("a", 2, settings={"a": "x" * 200_000})
    for bad in ([1], "text", {1: 2}, {"a": float("inf")}, {"a": object()}, {"b": "x" * 200_000}):
        with pytest.raises(ne.InputError, match=r"^settings"):
            index.update_settings(bad)
    assert list(index.settings()) == ["a"]


def test_alias_changes_are_made_in_order_all_or_none(owner):
    owner.create("a", 1), owner.create("b", 1), owner.set_alias("live", "a")
    swap = [{"alias": "live", "rename": "old"}, {"alias": "live", "index": "b"}, {"alias": "too", "index": "live"}]
    for bad, error in [
        ({"alias": "x", "index": "none"}, ne.NotFoundError),
        ({"alias": "none", "rename": "x"}, ne.NotFoundError),
        ({"alias": "old", "rename": "b"}, ne.ConflictError),
        ({"alias": "a b", "index": "a"}, ne.InputError),
        ({"alias": "old", "rename": None}, ne.InputError),
        ({"alias": "old"}, ne.InputError),
    ]:
        with pytest.raises(error):
            owner.change_aliases([*swap, bad])
        assert owner.aliases() == {"live": "a"}
    owner.change_aliases([*swap, {"alias": "none", "index": None}])
    assert owner.aliases() == {"live": "b", "old": "a", "too": "b"}
    owner.change_aliases([{"alias": "too", "index": None}, {"alias": "old", "rename": "a b"}], long_names=True)
    assert owner.aliases() == {"live": "b", "a b": "a"}


def test_a_long_name_is_made_on_request_and_then_works_everywhere(owner, tmp_path, tmp_path_factory):
    file = tmp_path_factory.mktemp("out") / "points.jsonl"
    for name in LONG:
        with pytest.raises(ne.InputError, match="a name must"):
            owner.create(name, 2)
        index = owner.create(name, 2, long_names=True)
        index.upsert([[1, 2]], ids=[1])
        assert index.export(file) == index.import_file(file) == owner.take_snapshot(name).count == 1
        index.snapshot(archive := io.BytesIO())
        owner.set_alias("live", name)
        assert owner.aliases() == {"live": name}
        owner.drop(name)
        assert owner.restore(name, io.BytesIO(archive.getvalue()), long_names=True).search([0, 0]).ids == [1]
    with ne.Catalog(tmp_path, read_only=True) as again:
        assert again.names() == sorted(LONG)
    assert not any(name[:5] in str(path) for path in files(tmp_path) for name in LONG)
    for name in ("", ".", "..", "a/b", "a\\b", "a\n", "\ud800", "a" * 256):
        with pytest.raises(ne.InputError, match="a name must"):
            owner.create(name, 2, long_names=True)


def test_a_long_name_stays_text_in_a_header(tmp_path):
    with server_thread(tmp_path) as url, Client(url) as client:
        response = httpx.get(client.create('é";x', 1, long_names=True).url + "/archive", trust_env=False)
    assert response.headers["content-disposition"] == "attachment; filename*=UTF-8''%C3%A9%22%3Bx.tar"
