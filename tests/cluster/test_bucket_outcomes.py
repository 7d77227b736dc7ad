"""What each layer says when a bucket leaves a write in doubt, throttles, or refuses deletes; and what it is sent."""

import math
import os
import pickle
import subprocess
import sys

import pytest

import nearenough as ne
from nearenough.storage import store
from nearenough_client import Client
from tests.cluster import store_proxy as faults
from tests.cluster.object_store import ACCESS_KEY, SECRET_KEY
from tests.cluster.store_proxy import forward, once, puts_a_commit
from tests.compatibility.conftest import released  # noqa: F401
from tests.server.calling import Caller
from tests.serving import server_thread

AWAY = faults.refuse(503, "ServiceUnavailable")


def store_then_fail(request):
    request.ask()
    AWAY(request)


def only_commits(fault):
    return lambda request: (fault if ".commit" in request.path else forward)(request)


@pytest.fixture
def index(place):
    with ne.Index.create(1, path=place.store(s3_seconds=1)) as index:
        yield index


@pytest.fixture
def url(place, monkeypatch):
    """Of a server with the index "line". It never looks at the store by itself, so it withdraws nothing."""
    for name, value in place.environment().items():
        monkeypatch.setenv(name, value)
    with server_thread(place.url, refresh_seconds=1e6, stale_seconds=0, verify_seconds=0) as url, Client(url) as client:
        client.create("line", 1)
        yield url


@pytest.mark.parametrize(
    ("first", "then", "unknown", "stored"),
    [
        (store_then_fail, AWAY, True, True),
        (store_then_fail, faults.refuse(403, "AccessDenied"), True, True),
        (forward, AWAY, True, True),  # the listing after the put fails
        (faults.hang_up, faults.hang_up, True, False),
        (faults.refuse(400, "Throttling"), faults.refuse(429, "TooManyRequests"), False, False),
        (faults.refuse(507, "StorageFull"), AWAY, False, False),
        (faults.refuse(403, "AccessDenied"), AWAY, False, False),
    ],
)
def test_an_error_says_whether_the_write_may_be_stored(place, index, first, then, unknown, stored):
    place.proxy.rule = once(puts_a_commit, first, then=then)
    with pytest.raises(ne.NearEnoughError) as raised:
        index.upsert([[1]], ids=[1])
    assert (raised.value.outcome_unknown, "in full or not at all" in str(raised.value)) == (unknown, unknown)
    assert (1 in ne.Index.open(place.direct(), read_only=True)) == stored


def test_a_write_on_which_the_next_writer_has_built_is_not_called_undone(place, index):
    def store_then_take_over(request):
        reply = request.ask()
        ne.Index.open(place.direct()).close()
        request.reply(*reply)

    place.proxy.rule = once(puts_a_commit, store_then_take_over)
    with pytest.raises(ne.ConflictError, match="taken over") as raised:
        index.upsert([[1]], ids=[1])
    assert raised.value.outcome_unknown
    assert 1 in ne.Index.open(place.direct(), read_only=True)
    with pytest.raises(ne.ConflictError) as raised:
        index.upsert([[2]], ids=[2])
    assert not raised.value.outcome_unknown


def requests_for_points(url):
    with Caller(url) as http:
        lines = http.get("/metrics").text.splitlines()
    return [line for line in lines if line.startswith("nearenough_requests_total") and '/points"' in line]


def test_the_client_hears_of_the_doubt_and_does_not_repeat(place, url):
    place.proxy.rule = once(puts_a_commit, store_then_fail, then=AWAY)
    with Client(url) as client, pytest.raises(ne.UnavailableError, match="in full or not at all") as raised:
        client.open("line").upsert([[1]], ids=[1])
    assert raised.value.outcome_unknown
    [counted] = requests_for_points(url)
    assert counted.endswith('status="500"} 1.0')


def test_nor_does_the_released_client(place, url, released):  # noqa: F811
    place.proxy.rule = once(puts_a_commit, store_then_fail, then=AWAY)
    program = f"import nearenough_client as c; c.Client({url!r}).open('line').upsert([[1]], ids=[1])"
    ran = subprocess.run([sys.executable, "-c", program], env=os.environ | released, capture_output=True, text=True)
    assert "UnavailableError: could not write" in ran.stderr
    assert "in full or not at all" in ran.stderr
    [counted] = requests_for_points(url)
    assert counted.endswith('status="500"} 1.0')


def test_a_job_and_the_command_pass_the_doubt_on(place, url, tmp_path):
    (file := tmp_path / "points.jsonl").write_text('{"id": 1, "vector": [1]}')
    place.proxy.rule = once(puts_a_commit, store_then_fail, then=only_commits(AWAY))
    command = [sys.executable, "-m", "nearenough_cli", "import", file, f"{url}/v1/indexes/line"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, "in full or not at all" in ran.stderr) == (1, True), ran.stderr
    with Client(url) as client:
        assert [job.error.outcome_unknown for job in client.jobs()] == [True]


@pytest.mark.parametrize("throttle", [faults.refuse(503, "SlowDown"), faults.refuse(400, "ThrottlingException")])
def test_a_store_that_asks_to_slow_down_is_waited_for(place, throttle):
    with ne.Index.create(1, path=place.store()) as index:
        place.proxy.seen.clear()
        place.proxy.rule = lambda request: (throttle if len(place.proxy.seen) <= 5 else forward)(request)
        assert index.upsert([[1]], ids=[1]) == 1


def refuse_each_key(request):
    """As S3 answers a batch of deletes that the keys may not make."""
    key = request.body.partition(b"<Key>")[2].partition(b"</Key>")[0]
    error = b"<Error><Key>%s</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>" % key
    request.reply(200, {}, b"<DeleteResult>%s</DeleteResult>" % error)


@pytest.mark.parametrize("refusal", [faults.refuse(403, "AccessDenied"), refuse_each_key])
def test_refused_deletes_are_found_at_the_start_logged_and_counted(place, monkeypatch, caplog, request, refusal):
    monkeypatch.setattr(store.failed_deletes, "_warned", -math.inf)
    place.proxy.rule = lambda it: (refusal if it.command == "DELETE" or "?delete" in it.path else forward)(it)
    with Caller(request.getfixturevalue("url")) as http:
        [warning] = [record.message for record in caplog.records if record.levelname == "WARNING"]
        assert f"could not delete {place.url}/.probe-" in warning
        assert "AccessDenied" in warning
        before = http.metric("nearenough_failed_deletes_total")
        assert http.delete("/v1/indexes/line").is_success
        assert http.metric("nearenough_failed_deletes_total") > before
        place.proxy.rule = forward
        http.create("other", dimension=1)
    assert len({name.split("/")[1] for name in place.names() if name.startswith("indexes/")}) == 1


@pytest.mark.parametrize(
    ("key_in_environment", "options", "sent"),
    [
        ("another-key", {}, None),
        (None, {}, None),
        ("another-key", {"session_token": "own"}, "own"),
        (ACCESS_KEY, {}, "token"),
        (ACCESS_KEY, {"access_key": None, "secret_key": None}, "token"),
    ],
)
def test_a_session_token_goes_only_with_its_own_key(place, monkeypatch, key_in_environment, options, sent):
    def note_the_token(request):
        tokens.append(request.headers.get("x-amz-security-token"))
        request.reply(200, {}, b"<ListBucketResult></ListBucketResult>")

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", key_in_environment or "")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    monkeypatch.setenv("AWS_SESSION_TOKEN", "token")
    tokens, place.proxy.rule, bucket = [], note_the_token, place.store(**options)
    assert bucket.list() == pickle.loads(pickle.dumps(bucket)).list() == []
    assert tokens == [sent, sent]
