"""Numbers, counts, ids and filters that have broken other vector stores, over HTTP."""

import threading

import pytest

from tests.server.calling import EXACT, Caller, packed, refusal, serving


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999", "1e39", "1" + "0" * 400])
def test_a_number_that_float32_cannot_hold_is_refused_by_its_row(http, number):
    http.create("a", [[0, 0]])
    rows = f"[[1, 1], [2, {number}]]"
    assert "row 1" in refusal(http.send_json("", f'{{"name": "b", "vectors": {rows}}}'))
    assert "row 1" in refusal(http.send_json("a/points", f'{{"vectors": {rows}, "ids": [5, 6]}}'))
    assert "row 1" in refusal(http.send_json("a/query/batch", f'{{"vectors": {rows}}}'))
    for route, more in (("query", ""), ("within", ', "radius": 1'), ("decide", ', "radius": 1'), ("map", "")):
        assert "float32" in refusal(http.send_json(f"a/{route}", f'{{"vector": [0, {number}]{more}}}'))
    assert [(index["name"], index["count"]) for index in http.get("/v1/indexes").json()["indexes"]] == [("a", 1)]


def test_nan_hidden_in_base64_or_a_sparse_vector_is_refused(http):
    http.create("a", [[0, 0]])
    for vector in (packed([0, float("nan")]), {"indices": [1], "values": [1e39]}):
        assert "position 1" in refusal(http.send_json("a/query", {"vector": vector}))


def test_the_zero_vector_has_no_cosine(http):
    assert "row 1" in refusal(http.send_json("", {"name": "a", "metric": "cosine", "vectors": [[1, 0, 0], [0, 0, 0]]}))
    http.create("a", [[1, 0, 0]], metric="cosine")
    assert "zeros" in refusal(http.send_json("a/query", {"vector": [0, 0, 0]}))
    http.create("b", [[0, 0, 0]])
    assert http.distances("b/query", vector=[0, 0, 0]) == [0]


@pytest.mark.parametrize(
    ("metric", "vectors", "query", "distances"),
    [
        ("cosine", [[3e-30, 4e-30], [1, 0], [-3e25, -4e25]], [3, 4], [0, 0.4, 2]),
        ("cosine", [[2, 3]], [2, 3], [0]),
        ("cosine", [[2, 3]], [-2, -3], [2]),
        ("l2", [[5000.25, 1], [5000.5, 1]], [5000, 1], [0.25, 0.5]),
        ("l2", [[1e6, 1e6], [1000003, 1000004], [1000006, 1000008]], [1000006, 1000008], [0, 5, 10]),
        ("l2", [[7e24, 0], [9e24, 0]], [7.1e24, 0], [1e23, 1.9e24]),
        ("l2", [[300, 400]], [0, 0], [500]),
        ("dot", [[127, 127], [-128, -128]], [127, 127], [-32258, 32512]),
        ("l1", [[1, 2], [-3, 4]], [0, 0], [3, 7]),
        ("hamming", [[1, 0, 1], [0, 1, 0]], [1, 0, 0], [1, 2]),
    ],
)
def test_distances_are_true_alone_and_in_a_batch(http, metric, vectors, query, distances):
    http.create("a", vectors, metric=metric)
    answers = [http.ask("a/query", vector=query), *http.ask("a/query/batch", vectors=[query] * 64)["answers"]]
    for answer in answers:
        found = [hit["distance"] for hit in answer["hits"]]
        assert found == pytest.approx(distances, rel=1e-5, abs=1e-6)
        assert metric != "cosine" or 0 <= found[0] <= found[-1] <= 2


@pytest.mark.parametrize("options", [{"epsilon": 1e-5}, {"epsilon": 1e-300}, {"delta": 1e-300}, {"recall": 1}])
def test_tiny_tolerances_give_a_right_answer(http, options):
    http.line("a")
    assert http.ids("a/query", vector=[7.1, 0], k=3, **options) == [7, 8, 6]


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": -1},
        {"delta": 1},
        {"k": 0},
        {"k": True},
        {"k": "3"},
        {"recall": 0.9, "epsilon": 0.1},
        {"budget": [1]},
    ],
)
def test_options_out_of_range_are_refused_by_name(http, options):
    http.create("a", [[0, 0]])
    for route, target in (("query", {"vector": [0, 0]}), ("query", {"id": 0}), ("query/batch", {"vectors": [[0, 0]]})):
        assert next(iter(options)) in refusal(http.send_json(f"a/{route}", target | options))


def test_a_row_of_another_length_is_refused_with_both_lengths(http):
    http.create("a", dimension=2)
    detail = refusal(http.send_json("a/points", {"vectors": [[1, 1], [1, 1, 1], []], "ids": [1, 2, 3]}))
    assert "row 1 has 3 numbers, but the index has 2" in detail
    assert http.count("a") == 0


def test_an_answer_is_never_padded(http):
    http.create("a", dimension=2)
    assert http.ids("a/query", vector=[0, 0], k=7) == []
    http.ask("a/points", vectors=[[0, 0], [1, 1]], ids=["x", "y"])
    assert http.ids("a/query", vector=[0, 0], k=7) == ["x", "y"]


def test_a_filter_finds_the_few_far_points_that_pass(http):
    http.line("a")
    assert http.ids("a/query", vector=[0, 0], k=5, filter={"i": {"$gte": 1997}}) == [1997, 1998, 1999]


def test_deleted_points_stay_deleted_after_a_restart(tmp_path):
    with serving(tmp_path) as http:
        http.line("a")
        assert http.ask("a/points/delete", ids=list(range(1500))) == {"deleted": 1500}
        assert http.ids("a/query", vector=[0, 0], k=3, **EXACT) == [1500, 1501, 1502]
    with serving(tmp_path) as http:
        assert http.ids("a/query", vector=[0, 0], k=3, **EXACT) == [1500, 1501, 1502]


def test_identical_vectors_are_all_returned(http):
    http.create("a", [[2, 2]] * 500 + [[2, 3]])
    ids = http.ids("a/query", vector=[2, 3], k=501)
    assert (ids[0], sorted(ids[1:])) == (500, list(range(500)))


def test_within_gives_all_or_says_that_it_did_not(http):
    http.line("a")
    whole, cut = (http.ask("a/within", vector=[0, 0], radius=1500.5, limit=limit) for limit in (None, 9))
    assert ([hit["id"] for hit in whole["hits"]], whole["truncated"]) == (list(range(1501)), False)
    assert ([hit["id"] for hit in cut["hits"]], cut["truncated"]) == (list(range(9)), True)


def test_pages_list_each_point_once(http):
    http.line("a", 12)
    pages = [http.ask("a/points/list", limit=4)]
    while pages[-1]["cursor"] is not None:
        pages.append(http.ask("a/points/list", limit=4, cursor=pages[-1]["cursor"]))
    assert len(pages) == 3
    assert sorted(point["id"] for page in pages for point in page["points"]) == list(range(12))


def test_large_integer_ids_stay_exact(http):
    ids = [3, 4000000000, 9007199254740992, 9007199254740993, 2**63 - 1, -(2**63)]
    assert http.create("a", [[i] for i in range(6)], ids=ids)["disk_bytes"] < 100_000
    assert http.ids("a/query", vector=[0]) == ids
    assert http.ids("a/query", id="9007199254740993", k=2) in ([ids[2], ids[4]], [ids[4], ids[2]])


@pytest.mark.parametrize("bad", [12.5, True, "", "\ud800", None, 2**63, [1]])
def test_what_is_no_id_is_refused_by_its_row(http, bad):
    http.create("a", dimension=1)
    assert "row 1" in refusal(http.send_json("a/points", {"vectors": [[0], [1]], "ids": ["good", bad]}))
    assert http.count("a") == 0


def test_odd_ids_survive_a_restart_and_can_be_deleted(tmp_path):
    ids = ["p q", "x/y?z", "雪", "\u00e9", "e\u0301", "t\u0000", "t"]
    with serving(tmp_path) as http:
        http.create("a", [[i] for i in range(7)], ids=ids)
    with serving(tmp_path) as http:
        for number, gone in enumerate(ids):
            assert http.ids("a/query", vector=[0]) == ids[number:]
            assert http.ask("a/points/delete", ids=[gone]) == {"deleted": 1}


def test_deletes_count_what_went_and_never_take_an_empty_filter_for_all(http):
    http.create("a", [[0], [1]], ids=["a", "b"])
    assert http.ask("a/points/delete", ids=[]) == {"deleted": 0}
    assert http.ask("a/points/delete", ids=["a", "nope", "a"]) == {"deleted": 1}
    for body in ({"filter": {}}, {}, {"filter": None}, {"ids": ["b"], "filter": {"x": 1}}):
        refusal(http.send_json("a/points/delete", body))
    assert http.count("a") == 1


def test_nothing_of_a_dropped_index_comes_back(tmp_path):
    with serving(tmp_path) as http:
        http.create("a", [[0, 0]], ids=["old-point"])
        http.ask("a/snapshots")
        assert http.delete("/v1/indexes/a").json()["count"] == 1
        http.create("a", [[5, 5]], ids=["new"])
    with serving(tmp_path) as http:
        assert http.ids("a/query", vector=[0, 0]) == ["new"]
        assert http.get("/v1/indexes/a/snapshots").json() == {"snapshots": []}
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"old-point" in file.read_bytes()]


@pytest.mark.parametrize(
    ("condition", "matches"),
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
def test_filters_keep_the_types_apart(http, condition, matches):
    metadata = [{"v": 1}, {"v": 1.0}, {"v": True}, {"v": "1"}, {"v": None}, {}, {"v": [1, 7]}, {"v": 1.5}]
    http.create("a", [[i] for i in range(8)], ids=list("abcdefgh"), metadata=metadata)
    assert "".join(http.ids("a/query", vector=[0], filter={"v": condition})) == matches
    assert "".join(http.ids("a/within", vector=[0], radius=9, filter={"v": condition})) == matches
    assert http.ask("a/points/count", filter={"v": condition}) == {"count": len(matches)}


def test_a_query_never_sees_half_a_write(http):
    http.create("a", [[0, 0]], ids=["x"], metadata=[{"s": 0}])

    def flip():
        with Caller(http.base_url) as writer:
            for vector, s in [([3, 4], 5), ([0, 0], 0)] * 30:
                writer.ask("a/points", vectors=[vector], ids=["x"], metadata=[{"s": s}])

    (writing := threading.Thread(target=flip)).start()
    seen = []
    while writing.is_alive():
        seen.append([(hit["distance"], hit["metadata"]["s"]) for hit in http.ask("a/query", vector=[0, 0])["hits"]])
    assert seen
    assert all(hits in ([(0, 0)], [(5, 5)]) for hits in seen)
