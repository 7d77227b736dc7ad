"""Keys that the server makes: their life, and the indexes and jobs that they reach."""

import io
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from nearenough import AccessError, Index, InputError, NotFoundError
from nearenough.catalog import keys
from nearenough_client import Client
from tests.server.calling import Caller, refusal
from tests.serving import server_thread, wait_for

ADMIN = "the-write-key"
ANN = {"tenant": "ann"}


@pytest.fixture
def connect(tmp_path):
    """Gives a client with a key, of one server that has the indexes "a" and "b"."""
    with server_thread(tmp_path, api_key=ADMIN, read_key="r") as url, ExitStack() as stack:
        admin = stack.enter_context(Client(url, ADMIN))
        for name in "ab":
            admin.build(name, [[0], [1]], ids=[f"{name}1", f"{name}2"], metadata=[ANN, {}])
        yield lambda key: stack.enter_context(Client(url, key))


@pytest.fixture
def admin(connect):
    return connect(ADMIN)


def works(client):
    try:
        return bool(client.server())
    except AccessError:
        return False


def test_a_key_is_shown_once_stored_as_a_hash_and_outlives_a_restart(tmp_path, caplog):
    caplog.set_level("INFO")
    with server_thread(tmp_path, api_key=ADMIN) as url, Client(url, ADMIN) as admin:
        kept = admin.create_key("write", indexes=["a"], filter=ANN, expires="2999-01-01T09:00+09:00", name="Ann")
        gone = admin.create_key("read")
        assert (listed := admin.keys(), [key.key for key in listed]) == ([kept, gone], [None, None])
        admin.revoke_key(gone.id)
        with pytest.raises(NotFoundError):
            admin.revoke_key(gone.id)
    assert (kept.expires, kept.key in repr(kept)) == ("2999-01-01T00:00:00+00:00", False)
    with server_thread(tmp_path, api_key="another") as url, Client(url, kept.key) as ann, Client(url, gone.key) as bob:
        assert (ann.server()["key"]["filter"], ann.server()["admin"], works(bob)) == (ANN, False, False)
    stored = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert kept.id.encode() in stored
    assert kept.key[-32:].encode() not in stored + caplog.text.encode()


def test_only_the_servers_own_write_key_manages_keys(admin, connect, tmp_path_factory):
    made = admin.create_key("write")
    with server_thread(tmp_path_factory.mktemp("open")) as url, Client(url) as anyone:
        for other in (connect("r"), connect(made.key), anyone):
            for call in (other.keys, lambda it=other: it.create_key("read"), lambda it=other: it.revoke_key(made.id)):
                with pytest.raises(AccessError, match="own write key"):
                    call()
    assert admin.keys() == [made]


def test_a_read_key_cannot_write(admin, connect):
    index = connect(admin.create_key("read", filter=ANN).key).open("a")
    with pytest.raises(AccessError, match="only read"):
        index.clear()
    assert len(index) == 1


def test_a_key_expires_and_is_later_forgotten(admin, connect, monkeypatch):
    end = datetime.now(UTC) + timedelta(hours=1)
    client = connect(admin.create_key("read", expires=end).key)
    assert works(client)
    monkeypatch.setattr(keys, "time", lambda: end.timestamp() + 1)
    with pytest.raises(AccessError, match="expired"):
        client.list()
    assert admin.create_key("read", expires=end.timestamp() + 5 * 86400).expires > admin.keys()[0].expires
    monkeypatch.setattr(keys, "time", lambda: end.timestamp() + 8 * 86400)
    assert [admin.create_key("read")] == admin.keys()[1:]


def test_bad_terms_make_no_key(admin):
    bad = {
        "access": ["admin", None, 1],
        "indexes": [[], "a", ["a/b"], [None], {"a": 1}, 1],
        "filter": [{}, {"$or": [{}]}, {"a": {"$nope": 1}}, [], "a"],
        "expires": ["soon", "", 3600, True, 1e300, [], "9999-12-31T23:59-05:00"],
        "name": ["a\nb", "x" * 256, 1],
    }
    with Caller(admin.url, ADMIN) as http:
        for term, value in ((term, value) for term, values in bad.items() for value in values):
            refusal(http.post("/v1/keys", json={"access": "read", term: value}))
            with pytest.raises(InputError):
                admin.create_key(**{"access": "read", term: value})
        assert "indexes" in refusal(http.post("/v1/keys", json={"access": "read", "index": "a"}))
    assert admin.keys() == []


@pytest.mark.parametrize("own", [{"read_key": "r"}, {}], ids=["keyed", "open"])
def test_a_follower_honours_keys_and_their_revocation(admin, tmp_path, own):
    with server_thread(tmp_path, read_only=True, refresh_seconds=0.02, **own) as url:
        made = admin.create_key("read", indexes=["a"], filter=ANN)
        with Client(url, made.key) as ann:
            wait_for(lambda: works(ann))
            assert (list(ann.list()), ann.open("a").search([1]).ids) == (["a"], ["a1"])
            admin.open("a").set_metadata(["a2"], [ANN])
            wait_for(lambda: len(ann.open("a")) == 2)
            admin.revoke_key(made.id)
            wait_for(lambda: not works(ann))


def test_a_key_for_an_alias_follows_it_and_cannot_move_it(admin, connect):
    admin.set_alias("live", "a")
    admin.set_alias("other", "b")
    client = connect(admin.create_key("write", indexes=["live"]).key)
    assert (list(client.list()), client.aliases(), len(client.open("a"))) == (["a"], {"live": "a"}, 2)
    for change in (lambda: client.set_alias("other", "a"), lambda: client.drop_alias("live")):
        with pytest.raises(AccessError, match="aliases"):
            change()
    admin.set_alias("live", "b")
    assert client.open("live").search([0]).ids == ["b1", "b2"]
    with pytest.raises(AccessError, match="other indexes"):
        client.open("a")


def test_a_key_makes_and_drops_its_own_indexes_alone(admin, connect):
    client, snapshot = connect(admin.create_key("write", indexes=["mine"]).key), admin.take_snapshot("a")
    with pytest.raises(NotFoundError):
        client.open("mine")
    client.build("mine", [[5]]).snapshot(archive := io.BytesIO())
    assert len(client.restore("mine", io.BytesIO(archive.getvalue()), replace=True)) == 1
    client.drop("mine")
    for call in (lambda: client.create("new", 1), lambda: client.restore_snapshot("a", snapshot.id, to="mine")):
        with pytest.raises(AccessError, match="other indexes"):
            call()
    assert list(admin.list()) == ["a", "b"]


def test_a_key_with_a_filter_may_ask_for_an_index_that_exists(admin, connect):
    client = connect(admin.create_key("write", filter=ANN).key)
    assert len(client.create("a", 1, exist_ok=True)) == 1
    with pytest.raises(AccessError, match="has a filter"):
        client.create("new", 1, exist_ok=True)


def test_jobs_belong_to_their_key_also_after_a_restart(tmp_path):
    with server_thread(tmp_path, api_key=ADMIN) as url, Client(url, ADMIN) as admin:
        admin.build("a", [[0]]).compact()
        first, second = (admin.create_key("write") for _ in range(2))
        with Client(url, first.key) as client:
            client.open("a").duplicate_groups(1)
    with server_thread(tmp_path, api_key=ADMIN) as url, ExitStack() as stack:
        admin, owner, other = (stack.enter_context(Client(url, key)) for key in (ADMIN, first.key, second.key))
        [job] = owner.jobs()
        assert (job.kind, len(admin.jobs()), other.jobs()) == ("duplicates", 2, [])
        with pytest.raises(NotFoundError):
            other.job(job.id)


def test_the_manuals_example_runs(admin, capsys):
    manual = (Path(__file__).parents[3] / "docs" / "keys.md").read_text()
    [code] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(code.replace("http://127.0.0.1:8000", admin.url), {})
    assert f"# {capsys.readouterr().out}" in code


def test_queries_of_two_tenants_that_wait_together_are_not_answered_together(admin, connect):
    own = {"a1": ANN, "a2": {"tenant": {"$ne": "ann"}}}
    indexes = [connect(admin.create_key("read", filter=filter).key).open("a") for filter in own.values()]
    with ThreadPoolExecutor(12) as pool:
        answers = pool.map(lambda index: index.search([0]).ids, [*indexes, admin.open("a")] * 40)
    assert list(answers) == [["a1"], ["a2"], ["a1", "a2"]] * 40


def test_revoking_a_key_cancels_its_jobs(admin, connect, monkeypatch, tmp_path_factory):
    monkeypatch.setattr(Index, "import_file", lambda *_, progress: wait_for(lambda: progress("reading", 0, 1)))
    (file := tmp_path_factory.mktemp("in") / "points.jsonl").write_text('{"id": 1, "vector": [1]}')
    made = admin.create_key("write")
    job = connect(made.key).start_import("a", file)
    admin.revoke_key(made.id)
    wait_for(lambda: admin.job(job.id).state == "cancelled")
