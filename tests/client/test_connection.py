import base64
import json
import multiprocessing
import pickle
import socket
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace

import numpy as np
import pytest

import nearenough as ne
from nearenough_client import Client, connection
from tests.client.relay import answer, cut_the_answer, lose_the_answer, relay_to, stay_silent
from tests.serving import server_thread

BUSY = json.dumps({"status": 503, "error": "UnavailableError", "detail": "busy"}).encode()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """What the client would have slept between attempts."""
    recorded = []
    monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=recorded.append))
    return recorded


@pytest.fixture
def relay(url):
    with relay_to(url) as relay:
        yield relay


@pytest.fixture
def index(client, relay):
    client.build("trees", [[0, 0], [3, 4]], ids=["oak", "elm"])
    with Client(relay.url + "/") as relayed:
        index = relayed.open("trees")
        relayed.limits()
        relay.seen.clear()
        yield index


def test_vectors_travel_as_base64_of_little_endian_float32(index, relay):
    index.search(np.array([1.5, -2], ">f8"), k=1)
    index.upsert([[1.5, -2]], ids=["ash"])
    text = base64.b64encode(b"\x00\x00\xc0\x3f\x00\x00\x00\xc0").decode()
    assert [json.loads(body) for _, _, body in relay.seen] == [
        {"k": 1, "vector": text},
        {"vectors": [text], "ids": ["ash"]},
    ]


@pytest.mark.parametrize("fault", [lose_the_answer, cut_the_answer, answer(502), answer(503), answer(504)])
def test_a_read_is_repeated_and_a_write_in_doubt_is_not(index, relay, fault):
    relay.faults += [fault, fault]
    assert index.search([3, 3]).ids == ["elm", "oak"]
    assert len(relay.seen) == 3
    relay.faults.append(fault)
    with pytest.raises(ne.UnavailableError, match="in full or not at all") as raised:
        index.delete(["oak"])
    assert (len(relay.seen), raised.value.outcome_unknown) == (4, True)


@pytest.mark.parametrize(
    ("problem", "unknown"),
    [
        ({"error": "UnavailableError", "outcome": "unknown"}, True),
        ({"error": "NearEnoughError"}, True),  # a fault that the server did not foresee
        ({"error": "StorageError"}, False),
    ],
)
def test_a_server_s_failure_says_whether_the_write_may_be_stored(index, relay, problem, unknown):
    relay.faults.append(answer(500, json.dumps(problem | {"detail": "failed"}).encode()))
    with pytest.raises(getattr(ne, problem["error"])) as raised:
        index.delete(["oak"])
    assert (len(relay.seen), pickle.loads(pickle.dumps(raised.value)).outcome_unknown) == (1, unknown)


def test_a_job_that_is_lost_from_sight_has_an_unknown_outcome(index, relay, tmp_path):
    def started(handler):
        status, headers, body = handler.forward()
        handler.reply(status, headers, json.dumps(json.loads(body) | {"state": "queued", "finished": None}).encode())

    (file := tmp_path / "more.csv").write_text("id,x,y\nash,1,1\n")
    relay.faults += [lambda handler: handler.reply(*handler.forward()), started, *[answer(502)] * 10]
    with pytest.raises(ne.UnavailableError) as raised:
        index.import_file(file)
    assert raised.value.outcome_unknown


@pytest.mark.parametrize("fault", [answer(503, BUSY, retry_after="7"), answer(429, retry_after="7")])
def test_a_write_that_was_not_run_is_repeated_after_retry_after(index, relay, pauses, fault):
    relay.faults += [fault, fault]
    assert index.delete(["oak"]) == 1
    assert len(pauses) == 2
    assert all(7 <= pause < 8 for pause in pauses)


def test_an_upload_is_sent_again_from_its_start(index, relay, tmp_path):
    (file := tmp_path / "more.csv").write_text("id,x,y\nash,1,1\n")
    relay.faults += [lambda handler: handler.reply(*handler.forward()), answer(429)]
    assert index.import_file(file) == 1
    assert [body for _, path, body in relay.seen if "/import" in path] == [file.read_bytes()] * 2


def test_retry_after_may_be_a_date_or_nonsense(index, relay, pauses):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=55), usegmt=True)
    relay.faults += [answer(429, retry_after=date), answer(429, retry_after="soon")]
    assert len(index) == 2
    assert 5 < pauses[0] < 56
    assert pauses[1] < 1


def test_a_very_long_retry_after_is_not_waited_for(index, relay, pauses):
    relay.faults.append(answer(503, BUSY, retry_after="3600"))
    with pytest.raises(ne.UnavailableError, match="busy"):
        len(index)
    assert pauses == []


def test_retries_end_and_their_pauses_grow(index, relay, pauses):
    relay.faults += [answer(503, BUSY)] * 9
    with pytest.raises(ne.UnavailableError, match="busy"):
        len(index)
    assert (len(relay.seen), len(pauses), pauses) == (5, 4, sorted(pauses))


def test_a_refusal_is_not_repeated(index, relay):
    with pytest.raises(ne.NotFoundError):
        index.search(id="yew")
    assert len(relay.seen) == 1


def test_a_timeout_is_not_repeated(relay, pauses):
    relay.faults.append(stay_silent)
    with Client(relay.url, timeout=0.2) as client, pytest.raises(ne.UnavailableError, match="timeout"):
        client.list()
    assert pauses == []


def test_a_server_that_is_down_is_tried_again_also_for_a_write(pauses):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        with Client(address, retries=2) as client, pytest.raises(ne.UnavailableError, match=f"cannot reach {address}"):
            client.drop("trees")
    assert len(pauses) == 2


def test_a_download_that_breaks_off_leaves_the_old_file(index, relay, tmp_path):
    (file := tmp_path / "a.tar").write_text("old")
    for fault, message in [(cut_the_answer, "broke off"), (answer(200), "not in nearenough's form")]:
        relay.faults.append(fault)
        with pytest.raises(ne.NearEnoughError, match=message):
            index.snapshot(file)
        assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (answer(200), ne.NearEnoughError, "answered 200 OK, not in nearenough's form"),
        (answer(404, b'{"detail": "Not Found"}'), ne.NearEnoughError, "answered 404"),
        (answer(403), ne.AccessError, "answered 403"),
        (answer(413), ne.LimitError, "answered 413"),
        (answer(308, location="/elsewhere"), ne.NearEnoughError, "points to /elsewhere"),
        (answer(500, b'{"error": "FutureError", "detail": "new"}'), ne.NearEnoughError, "new"),
        (answer(507, b'{"error": "StorageFullError", "detail": "full"}'), ne.StorageFullError, "full"),
    ],
)
def test_any_answer_becomes_one_of_the_librarys_errors(index, relay, fault, kind, message):
    relay.faults.append(fault)
    with pytest.raises(kind, match=message) as raised:
        index.info()
    assert (raised.type, len(relay.seen)) == (kind, 1)


@pytest.mark.parametrize(
    "address",
    ["", None, "localhost:8000", "ftp://localhost", "http://", "http://localhost:99999", "http://localhost:x",
     "http://me:hunter2@localhost", "http://localhost?key=hunter2", "http://localhost/v1/indexes/trees"],
)  # fmt: skip
def test_a_bad_url_is_refused_without_being_quoted(address):
    with pytest.raises(ne.InputError, match="such as http://") as raised:
        Client(address)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("key", ["", "hunter2\n", "hunter2 é", 5])
def test_a_key_that_no_header_can_carry_is_refused_without_being_quoted(url, key):
    with pytest.raises(ne.InputError, match="printable ASCII") as raised:
        Client(url, key)
    assert "hunter2" not in str(raised.value)


def test_keys_decide_what_a_client_may_do(tmp_path):
    with server_thread(tmp_path, api_key="write", read_key="read") as url:
        with Client(url, "write") as writer:
            writer.build("trees", [[0, 0], [0, 0]])
        with Client(url, "read") as reader:
            assert reader.server()["access"] == "read"
            assert len(list(reader.open("trees").near_duplicates(0))) == 1
            with pytest.raises(ne.AccessError, match="only read"):
                reader.drop("trees")
            with pytest.raises(ne.AccessError, match="only read"):
                reader.build("large", np.ones((20_000, 100)))
        with Client(url) as stranger, pytest.raises(ne.AccessError):
            stranger.list()


def test_loopback_is_not_sent_to_the_proxy_of_the_environment(url, relay, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY"):
        monkeypatch.setenv(name, relay.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    relay.faults.append(answer(403))
    with Client(url) as client:
        assert client.list() == {}
    assert relay.seen == []


def test_a_closed_client_says_so(url):
    with Client(url) as client:
        pass
    with pytest.raises(ne.ClosedError):
        client.list()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_each_get_their_own_answers(client):
    def work(id):
        assert all(index.search([id], k=1).ids == [id] for _ in range(20))
        client.close()

    index = client.build("line", [[0], [1], [2], [3]])  # which leaves a connection open
    workers = [multiprocessing.get_context("fork").Process(target=work, args=[id], daemon=True) for id in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join(60)
    assert ([worker.exitcode for worker in workers], len(index)) == ([0] * 4, 4)


def test_a_client_and_its_handles_can_be_pickled(tmp_path):
    with server_thread(tmp_path, api_key="secret") as url:
        with Client(url, "secret") as client:
            index = client.build("line", [[0], [1]])
            client.take_snapshot("line")
            pickled = pickle.dumps((client, index, *client.jobs()))
        client, index, job = pickle.loads(pickled)
        with client:
            assert ([*client.list()], index.search([1]).ids, job.wait()["count"]) == (["line"], [1, 0], 2)
    with pytest.raises(ne.InputError, match="SSL_CERT_FILE"):
        pickle.dumps(Client(url, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)))


@pytest.mark.parametrize(("scheme", "kind"), [("socks5", ne.MissingExtraError), ("socks", ne.InputError)])
def test_a_proxy_variable_that_cannot_be_used_is_named(monkeypatch, scheme, kind):
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.setenv("all_proxy", f"{scheme}://me:hunter2@127.0.0.1:1080")
    monkeypatch.setenv("no_proxy", "")
    with pytest.raises(kind, match="ALL_PROXY") as raised:
        Client("http://127.0.0.2:8000")  # making a client sends nothing
    assert "hunter2" not in str(raised.value)


def test_the_client_works_without_what_windows_lacks(client):
    program = f"""
import os, sys
sys.modules.update(fcntl=None, resource=None)
del os.fork, os.register_at_fork
from nearenough_client import Client
assert Client({client.url!r}).build("line", [[0], [1]]).search([1]).ids == [1, 0]
"""
    subprocess.run([sys.executable, "-c", program], check=True)
