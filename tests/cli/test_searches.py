import json

import pytest

import nearenough as ne
from nearenough_client import Client
from tests.behaviour.combining import forest


@pytest.fixture
def trees(place, url):
    if place == "index":
        ne.Index.build(**forest(), path=place).close()
    else:
        with Client(url) as client:
            client.build(place.rpartition("/")[2], **forest())
    return place


def test_words_are_searched_alone_and_fused(run, trees):
    header, first, _, sentence = run(f"query {trees} --text grey --select family").rows
    assert (header, first[:2], sentence[0]) == (["rank", "id", "score", "metadata"], ["1", "elm"], "Exact:")
    header, *rows, _ = run(f"query {trees} --text grey --vector 0,0 -k 3 --fusion", '{"k": 0}', "--select", "").rows
    assert header == ["rank", "id", "score", "in", "lists"]
    assert (rows[0], ["oak", "1", "1", "-"] in [row[1:] for row in rows]) == (["1", "elm", "1.33333", "3", "1"], True)

    fuse = json.dumps([{"id": "fir", "k": 1, "weight": 2}, {"text": "bark"}])
    [answer] = run(f"query {trees} --json --fusion dbsf --fuse", fuse).documents
    assert [(hit["id"], hit["score"]) for hit in answer["hits"]] == [("pine", 1), ("beech", 0.5)]


def test_examples_groups_and_diversity(run, trees, tmp_path):
    def ids(words, *more):
        return [
            [hit["id"] for hit in answer["hits"]] for answer in run(f"query {trees} --json {words}", *more).documents
        ]

    assert ids("--like oak --like pine --unlike [1,0.5] --strategy best") == [["fir", "beech", "elm"]]
    assert ids("--vector 0,0 --diversity 0.9 --candidates 4 --squared -k 2") == [["oak", "fir"]]
    (tmp_path / "queries.csv").write_text("0,0\n8,0\n")
    assert ids("queries.csv -k 1 --among", '{"text": "wood"}') == [["oak"], ["fir"]]
    header, *rows, _ = run(f"query {trees} --vector 8,0 --group-by family --group-size 2 -k 2 --select", "").rows
    assert header == ["rank", "group", "id", "distance"]
    assert [row[:3] for row in rows] == [["1", '"pine"', "fir"], ["1", '"pine"', "pine"], ["2", '"elm"', "elm"]]


def test_misuse_names_the_flag(run, trees):
    for words, flag in [
        ("queries.csv --text oak", "--text"),
        ("--like [1,", "--like"),
        ("--fuse {}", "--fuse"),
        ("--id oak --radius 1 --group-by family", "--group-by"),
    ]:
        ran = run(f"query {trees} {words}")
        assert (ran.code, flag in ran.err) == (2, True)
    assert "unlike needs like" in run(f"query {trees} --unlike oak").error
