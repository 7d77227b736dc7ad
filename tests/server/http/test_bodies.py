"""Bodies are read whole and right, or refused before they cost memory."""

import gzip
import json
import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearenough_server import Settings
from nearenough_server.http import json_outline, json_reader
from nearenough_server.http.budget import Budget, Load
from nearenough_server.http.problems import Refusal
from tests.server.calling import packed, refusal, serving, status_on, unfinished_request
from tests.serving import wait_for

GZIP = {"Content-Encoding": "gzip"}
PADDING = " " * json_outline.WINDOW_BYTES  # makes a body large, so that it is read in pieces
LIMITS = Settings()

awkward_text = st.text('"\\[]{},: \né雪a')
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | awkward_text,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(awkward_text, inner, max_size=4),
    max_leaves=12,
)
bodies = st.dictionaries(st.sampled_from(["vectors", "ids", "metadata", "filter"]), documents | st.lists(documents))


class Everything:
    def __contains__(self, name):
        return True


def in_pieces(text, window):
    with mock.patch.object(json_outline, "WINDOW_BYTES", window), mock.patch.object(json_reader, "SMALL_BYTES", 0):
        budget = Budget(Load(LIMITS), bool, math.inf)
        fields = json_reader.load(bytearray(text.encode()), budget, Everything(), {"vectors", "metadata"})
    lists = {name: rows for name, rows in fields.items() if isinstance(rows, json_reader.LongList)}
    assert all(len(rows) == len(list(rows)) for rows in lists.values())
    return fields | {name: list(rows) for name, rows in lists.items()}


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    bodies,
    st.sampled_from([None, 1]),
    st.integers(0, 400),
    st.sampled_from(["", *'"\\[]{},:x']),
    st.booleans(),
    st.sampled_from([1, 2, 7, 30, 1000]),
)
def test_reading_in_pieces_agrees_with_the_standard_parser(body, indent, at, insert, drop, window):
    text = json.dumps(body, indent=indent, ensure_ascii=False)
    assert in_pieces(text, window) == body
    at = 1 + at % len(text)
    damaged = text[:at] + insert + text[at + drop :]
    try:
        expected = json.loads(damaged)
    except ValueError:
        with pytest.raises(Refusal, match="not valid JSON"):
            in_pieces(damaged, window)
    else:
        assert in_pieces(damaged, window) == expected


def test_a_large_body_is_stored_whole_and_a_fault_deep_in_it_is_named(http):
    vectors = np.random.default_rng(0).standard_normal((4000, 8), np.float32).tolist()
    body = {
        "vectors": [packed(row) if number % 3 else row for number, row in enumerate(vectors)],
        "ids": [f'id "{number}"]' for number in range(4000)],
        "metadata": [{"text": "}\\" * 20, "number": [number]} for number in range(4000)],
        "name": "a",
    }
    http.ask("", **body)
    stored = http.ask("a/points/get", ids=body["ids"])["points"]
    assert [point["vector"] for point in stored] == vectors
    assert [point["metadata"] for point in stored] == body["metadata"]
    for row, cause in (([float("nan")] * 8, "row 3999 has nan"), ([1], "row 3999 has 1 numbers")):
        assert cause in refusal(http.send_json("", body | {"name": "b", "vectors": [*body["vectors"][:-1], row]}))


@pytest.mark.parametrize("padding", ["", PADDING], ids=["small", "large"])
@pytest.mark.parametrize("text", [b"{", b'{"id": 1,}', b'{"id": 1} x', b'{"id": "\xff"}', b"[" * 9000, b'{"a":' * 9000])
def test_what_is_not_json_is_a_400(http, padding, text):
    assert "JSON" in refusal(http.send_json("a/query", padding.encode() + text), 400)


def test_a_lone_surrogate_does_not_lift_the_bound_on_nesting(http):
    for depth in range(900, 1000, 3):
        refusal(http.send_json("", '{"name": "\\ud800", "metadata": ' + "[" * depth + "]" * depth + "}"), 400)


def test_gzip_is_undone_and_checked(http):
    http.create("a", [[0, 0]])
    text = b'{"vector": [3, 4]' + b" " * 600_000 + b"}"
    whole = gzip.compress(text)
    for content in (whole, gzip.compress(text[:9]) + gzip.compress(text[9:]), iter([whole[:30], whole[30:]])):
        assert http.post("/v1/indexes/a/query", content=content, headers=GZIP).json()["hits"][0]["distance"] == 5
    for content in (whole[:-4], text, whole + b"junk"):
        assert "gzip" in refusal(http.post("/v1/indexes/a/query", content=content, headers=GZIP), 400)
    refusal(http.post("/v1/indexes/a/query", content=text, headers={"Content-Encoding": "br"}), 415)


def test_the_default_limits_are_above_what_users_bring(http):
    limits = http.get("/v1/limits").json()
    assert limits["max_body_bytes"] >= 256_000_000
    http.ask("", name="a", vectors=[packed(np.ones(16_384))])
    assert http.distances("a/query", vector=packed(np.zeros(16_384)), k=10_000) == [128]


def test_a_body_above_the_limit_is_refused_however_it_comes(tmp_path):
    with serving(tmp_path, max_body_bytes=100_000, max_upload_bytes=200_000) as http:
        assert http.get("/v1/limits").json()["max_body_bytes"] == 100_000
        bomb = gzip.compress(bytes(40_000_000))
        for path, limit in (("", "BODY"), ("/a/import", "UPLOAD"), ("/a/restore", "UPLOAD")):
            with unfinished_request(http, f"/v1/indexes{path}", 10**12) as connection:
                assert status_on(connection) == 413
            chunked = http.post(f"/v1/indexes{path}", content=(bytes(1000) for _ in range(300)))
            assert f"NEARENOUGH_MAX_{limit}_BYTES" in refusal(chunked, 413, "LimitError")
            tracemalloc.start()
            inflated = http.post(f"/v1/indexes{path}", content=bomb, headers=GZIP)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            refusal(inflated, 413, "LimitError")
            assert peak < 5_000_000
    assert not list(tmp_path.rglob("upload"))


@pytest.mark.parametrize(
    ("limit", "route", "fitting", "beyond"),
    [
        ({"max_parsed_bytes": 700_000}, "a/points/delete", {"ids": [10] * 21_000}, {"ids": [10] * 22_000}),
        ({"max_k": 3}, "a/query", {"id": 0, "k": 3}, {"k": 4}),
        ({"max_k": 3}, "a/query", {"id": 0, "k": 1, "offset": 2}, {"offset": 3}),
        ({"max_k": 3}, "a/query/batch", {"searches": [{"id": 0, "k": 3}]}, {"searches": [{"id": 0, "k": 4}]}),
        ({"max_k": 3}, "a/query/batch", {"searches": [{"id": 0, "offset": 2}], "k": 1}, {"k": 2}),
        ({"max_hits": 6}, "a/query/batch", {"searches": [{"id": 0, "offset": 1}] * 2, "k": 2}, {"k": 3}),
        ({"max_batch_values": 40}, "a/query/batch", {"searches": [{"id": 0}] * 20}, {"searches": [{"id": 0}] * 21}),
        (
            {"max_filter_depth": 2},
            "a/query/batch",
            {"searches": [{"id": 0, "filter": {"$not": {}}}]},
            {"searches": [{"id": 0, "filter": {"$not": {"$not": {}}}}]},
        ),
        ({"max_batch": 9}, "a/points/delete", {"ids": [0] * 9}, {"ids": [0] * 10}),
        ({"max_batch": 9}, "a/query/batch", {"vectors": [[0, 0]] * 9}, {"vectors": [[0, 0]] * 50_000}),
        ({"max_dimension": 2}, "", {"name": "b", "dimension": 2}, {"dimension": None, "vectors": [[1, 2, 3]]}),
        (
            {"max_batch_values": 18},
            "",
            {"name": "b", "dimension": 9, "vectors": [{"indices": [], "values": []}] * 2},
            {"dimension": 10},
        ),
        ({"max_hits": 6}, "a/query/batch", {"vectors": [[0, 0]] * 2, "k": 3}, {"k": 4}),
        ({"max_hits": 6}, "a/points/list", {"limit": 6}, {"limit": 7}),
        ({"max_response_values": 6}, "a/query", {"id": 0, "k": 3, "include_vectors": True}, {"k": 4}),
        (
            {"max_metadata_bytes": 9},
            "a/points/metadata",
            {"ids": [0], "metadata": [{"a": "b"}]},
            {"metadata": [{"a": "bb"}]},
        ),
        (
            {"max_filter_depth": 2},
            "a/points/count",
            {"filter": {"$or": [{"a": 1}]}},
            {"filter": {"$not": {"$not": {}}}},
        ),
        (
            {"max_filter_terms": 4},
            "a/points/count",
            {"filter": {"a": {"$in": [1, 2]}}},
            {"filter": {"a": {"$in": [1, 2, 3]}}},
        ),
    ],
)
def test_each_limit_is_exact_and_named(tmp_path, limit, route, fitting, beyond):
    with serving(tmp_path, **limit) as http:
        http.line("a", 9)
        assert next(iter(limit)).upper() in refusal(http.send_json(route, fitting | beyond), 413, "LimitError")
        http.ask(route, **fitting)


def test_one_endless_row_is_refused_unparsed(http):
    endless = '{"vectors": [[' + "0.0000," * 3_000_000 + "0]]}"
    assert "a row of 'vectors'" in refusal(http.send_json("", endless), 413, "LimitError")


@pytest.mark.parametrize(
    ("route", "start", "end", "status"),
    [
        ("a/query", '{"unknown": [', "[]]}", 422),
        ("a/query", '{"vector": [', "[]]}", 413),
        ("a/query", '{"filter": {"a": {"$in": [', "[]]}}}", 413),
        ("a/points", '{"metadata": [{"a": [', "[]]}]}", 413),
        ("a/points/get", '{"ids": [', "[]]}", 413),
    ],
)
def test_a_body_of_empty_lists_is_refused_before_it_is_parsed(http, monkeypatch, route, start, end, status):
    parsed, parse = [], json_reader.from_json
    monkeypatch.setattr(json_reader, "from_json", lambda text: parsed.append(len(text)) or parse(text))
    assert http.send_json(route, start + "[[],[]]," * 400_000 + end).status_code == status
    assert max(parsed) < 20


def test_a_filter_may_list_100_000_values(http):
    http.line("a", 50)
    assert http.ask("a/points/count", filter={"i": {"$in": list(range(40, 100_040))}}) == {"count": 10}


def test_too_many_requests_get_503_while_probes_pass(tmp_path):
    with serving(tmp_path, max_requests=1) as http:
        with unfinished_request(http, "/v1/indexes", 10):
            busy = wait_for(lambda: (response := http.get("/v1/indexes")).is_error and response)
            refusal(busy, 503, "UnavailableError")
            assert int(busy.headers["retry-after"]) > 0
            for path in ("/healthz", "/readyz", "/metrics"):
                assert http.get(path).status_code == http.head(path).status_code == 200
        wait_for(lambda: http.get("/v1/indexes").is_success)


def test_large_bodies_share_a_budget_that_small_ones_do_not_need(tmp_path):
    with serving(tmp_path, max_buffered_bytes=250_000) as http:
        http.create("a", [[0]])
        large = '{"vector": [0]}' + PADDING
        with unfinished_request(http, "/v1/indexes", 300_000, bytes(200_000)):
            wait_for(lambda: http.metric("nearenough_buffered_bytes") == 200_000)
            refusal(http.send_json("a/query", large), 503, "UnavailableError")
            assert http.ids("a/query", vector=[0]) == [0]
        wait_for(lambda: http.metric("nearenough_buffered_bytes") == 0)
        assert http.send_json("a/query", large).is_success


def test_a_body_that_stops_arriving_gives_up_its_place(tmp_path):
    with serving(tmp_path, body_seconds=0.05) as http, unfinished_request(http, "/v1/indexes", 10, b"{") as connection:
        assert status_on(connection) == 408
