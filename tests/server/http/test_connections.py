"""Connections that send too much before a request, or stop sending or reading, are counted and closed."""

import json
import socket
import time
from contextlib import suppress

import pytest

from tests.server.calling import connected, refusal, serving, status_on, unfinished_request
from tests.serving import wait_for

HEAD = b"GET /v1/limits HTTP/1.1\r\nHost: localhost\r\n"


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data"), body_seconds=0.5, keep_alive_seconds=2) as http:
        http.headers["Connection"] = "close"
        yield http


def dropped(http, reason):
    return http.metric(f'nearenough_dropped_connections_total{{reason="{reason}"}}')


def wait_for_close(connection):
    with suppress(ConnectionError):
        while connection.recv(1 << 20):
            pass


@pytest.mark.parametrize(
    "endless",
    [HEAD + b"X: " + b"a" * 70_000, HEAD + b"X: a\r\n" * 20_000, b"GET /" + b"a" * 1_000_000],
    ids=["value", "lines", "url"],
)
def test_endless_headers_get_431_before_they_end(http, endless):
    with connected(http) as connection:
        connection.sendall(endless)
        assert status_on(connection) == 431


def test_the_limit_on_headers_leaves_the_body_out(http):
    assert "65536 bytes" in refusal(http.get("/v1/limits", headers={"X": "a" * 66_000}), 431, "LimitError")
    body = b'{"name": "a", "dimension": 1}'.ljust(200_000)
    with connected(http) as connection:
        head = b"POST /v1/indexes HTTP/1.1\r\nX: %b\r\nContent-Length: %d\r\n\r\n" % (b"a" * 60_000, len(body))
        connection.sendall(head + body)
        assert status_on(connection) == 201


@pytest.mark.parametrize(
    ("reason", "flood"),
    [
        ("headers", b"POST /v1/indexes HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX: " + b"a" * 600_000),
        ("pipeline", (HEAD + b"\r\n") * 5000),
    ],
    ids=["trailers", "pipeline"],
)
def test_other_floods_are_cut_off(http, reason, flood):
    before = dropped(http, reason)
    with connected(http) as connection, suppress(ConnectionError):
        connection.sendall(flood)
        wait_for_close(connection)
    assert dropped(http, reason) == before + 1


@pytest.mark.parametrize("sent", [b"", HEAD, HEAD + b"\r\n"], ids=["nothing", "half", "second"])
def test_a_connection_that_never_finishes_its_headers_is_closed(impatient, sent):
    before = dropped(impatient, "silent")
    with connected(impatient) as connection, suppress(ConnectionError):
        connection.sendall(sent)
        if sent.endswith(b"\r\n\r\n"):
            assert status_on(connection) == 200
            connection.sendall(HEAD)
        while dropped(impatient, "silent") == before:
            connection.sendall(b"X: a trickle does not help\r\n" if sent else b"")
            time.sleep(0.05)
        wait_for_close(connection)
    assert dropped(impatient, "silent") == before + 1


def test_a_connection_between_requests_stays_for_the_keep_alive_time(impatient):
    before = dropped(impatient, "silent")
    with connected(impatient) as connection:
        connection.sendall(HEAD + b"\r\n")
        wait_for_close(connection)
    assert dropped(impatient, "silent") == before


@pytest.mark.parametrize(("route", "body"), [("points/get", {"ids": list(range(20))}), ("export", {})])
def test_a_caller_that_does_not_read_counts_until_it_is_cut_off(impatient, route, body):
    http = impatient
    http.create(name := route[:6], [[0]] * 20, metadata=[{"text": "a" * 900_000}] * 20)
    before, sent = dropped(http, "not_reading"), json.dumps(body).encode()
    with unfinished_request(http, f"/v1/indexes/{name}/{route}", len(sent), sent) as connection:
        connection.recv(1, socket.MSG_PEEK)
        assert http.metric("nearenough_requests_in_flight") == 2 or dropped(http, "not_reading") > before
        wait_for(lambda: dropped(http, "not_reading") == before + 1)
        wait_for(lambda: http.metric("nearenough_requests_in_flight") == http.metric("nearenough_connections") == 1)
        assert http.metric("nearenough_buffered_bytes") == 0
