"""The examples as a user runs them, with the real model. `make test-examples` runs these."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from examples.minilm import Encoder, nouns
from tests import oracle
from tests.serving import server_thread

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | {"HF_HUB_DISABLE_TELEMETRY": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def hits(output):
    """The word and the category of each."""
    return [tuple(line.split()[1:3]) for line in output.splitlines()[:5]]


@pytest.fixture(scope="module")
def encoder():
    return Encoder()


def test_a_description_finds_its_noun():
    output = run("search_text.py")
    assert ("owl", "animal") in hits(output)[:3]
    assert "Among 2,000 nouns" in output


def test_a_filter_changes_the_answer_and_a_server_keeps_the_index(tmp_path):
    with server_thread(tmp_path) as url:
        for category in ("animal", "artifact"):
            output = run("search_text.py", "something that flies", "--category", category, "--server", url)
            assert [found for _, found in hits(output)] == [category] * 5
            assert f"Among {sum(noun['category'] == category for noun in nouns())} nouns" in output
    assert {word for word, _ in hits(output)} & {"airplane", "aircraft", "jet", "glider", "helicopter"}


def test_padding_does_not_change_a_vector(encoder):
    alone, in_a_batch = encoder.encode(["an owl"])[0], encoder.encode(["a long sentence " * 9, "an owl"])[1]
    np.testing.assert_allclose(in_a_batch, alone, atol=1e-4)


def test_deduplication_agrees_with_brute_force(tmp_path, encoder):
    run("deduplicate.py", "--out", tmp_path / "kept.txt")
    kept = (tmp_path / "kept.txt").read_text().splitlines()
    dropped = list(Counter(noun["definition"] for noun in nouns()) - Counter(kept))
    assert dropped
    stayed = encoder.encode(kept)
    assert all(oracle.distances(stayed, gone, "cosine").min() <= 0.1001 for gone in encoder.encode(dropped))
    units = stayed / np.linalg.norm(stayed, axis=1, keepdims=True)
    assert 1 - np.triu(units @ units.T, 1).max() > 0.0999


def test_a_users_own_file_is_deduplicated(tmp_path):
    lines = [
        "How do I reset my password?",
        "Where is my order?",
        "",
        "how can I reset my password",
        "Where is my order?",
    ]
    (tmp_path / "in.txt").write_text("\r\n".join(lines), "utf-8-sig")
    assert "Dropped 2 of 4 texts, in 2 groups." in run("deduplicate.py", tmp_path / "in.txt", "--out", tmp_path / "out")
    assert sorted(line.split()[-1][:5] for line in (tmp_path / "out").read_text().splitlines()) == ["order", "passw"]


def test_documents_are_found_by_meaning_and_by_words_and_follow_their_folder(tmp_path):
    (folder := tmp_path / "notes").mkdir()
    (folder / "birds.md").write_text("Owls hunt mice after dark. " * 60)
    (folder / "parts.txt").write_text("The spare gasket is listed under ZX4471.")
    (folder / "soup.md").write_text("Simmer the lentils with an onion.")
    (folder / "empty.md").touch()

    def search(question):
        lines = run("search_documents.py", question, "--folder", folder, "--index", tmp_path / "index").splitlines()
        return lines[0], [line for line in lines[1:] if line and not line.startswith(" ")], lines[3].split()[:4]

    summary, documents, ranks = search("a nocturnal bird of prey")
    assert summary == "Documents embedded: 3. Chunks in the index: 6."
    assert (documents[0], len(documents), ranks) == ("birds.md", 3, ["meaning", "1", "words", "-"])

    (folder / "birds.md").write_text("Owls hunt mice after dark.")
    (folder / "soup.md").unlink()
    summary, documents, ranks = search("zx4471")
    assert summary == "Documents embedded: 1. Chunks in the index: 2."
    assert (documents, ranks[2:]) == (["parts.txt", "birds.md"], ["words", "1"])


def test_recommendations_serve_each_taste_and_leave_out_what_was_seen():
    def recommended(*arguments):
        return {line[7:21].strip(): line[21:32].strip() for line in run("recommend.py", *arguments).splitlines()}

    first = recommended("violin", "owl")
    assert {"animal", "artifact"} <= set(first.values())
    assert "cello" in first
    assert not {"violin", "owl"} & set(first)
    assert not set(first) & set(recommended("violin", "owl", "--seen", *first))
    assert "guitar" in recommended("violin")
    assert not {"guitar", "banjo"} & set(recommended("violin", "--dislike", "banjo"))
    assert recommended("violin", "owl", "--diversity", 0.7).keys() != first.keys()
    assert sorted(recommended("violin", "--one-of-each", "category").values()) == sorted(
        {n["category"] for n in nouns()}
    )
