import gzip

import numpy as np
import pytest

from nearenough import FormatWarning
from tests.formats.loading import load, refusal

TREES = (["oak", "elm"], [[1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize("name", ["w.txt", "w.vec", "w"])
@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("2 3\noak 1 0 0\nelm 0 1 0\n", TREES),
        ("oak 1 0 0\nelm 0 1 0\n", TREES),
        ("\ufeff2 3\r\noak 1 0 0 \r\n\r\nelm 0 1 0 \r\n", TREES),
        ("Some of our trees\n\noak\t1 0 0\nelm\t0  1 0\n", TREES),
        ("oak 1 0\nred fir 0 1\nroute 66 2 2\n", (["oak", "red fir", "route 66"], [[1, 0], [0, 1], [2, 2]])),
        ('[ 1 2\n" 3 4\nof 5 6\n\u00a0 7 8\nnan 9 0\nto 1 1\n', (["[", '"', "of", "\u00a0", "nan", "to"], None)),
        (", 1 2\nthe 3 4\n2008 5 6\n", ([",", "the", "2008"], [[1, 2], [3, 4], [5, 6]])),
        ("2 2\n7 0.5 1\n9 2 3\n", (["7", "9"], [[0.5, 1], [2, 3]])),
        ("oak 0,5 1\nelm 2 3,25\n", (["oak", "elm"], [[0.5, 1], [2, 3.25]])),
    ],
)
def test_word_vectors(tmp_path, name, text, right):
    loaded = load(tmp_path / name, text)
    assert loaded.ids == right[0]
    assert loaded.vectors == (right[1] or [[1, 2], [3, 4], [5, 6], [7, 8], [9, 0], [1, 1]])


@pytest.mark.parametrize(
    ("text", "ids", "vectors"),
    [
        ("2 3\n4 5\n6 7\n", None, [[2, 3], [4, 5], [6, 7]]),
        ("7 0.5 1\n9 2 3\n", None, [[7, 0.5, 1], [9, 2, 3]]),
        ("word x y\noak 1 2\n", ["oak"], [[1, 2]]),
        ("a, 1, 2\nb, 3, 4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("[1, 2]\n[3, 4]\n", None, [[1, 2], [3, 4]]),
        ("[1. 2.]\n[3. 4.]\n", None, [[1, 2], [3, 4]]),
        ('{"id": 1, "vector": [1, 2]}\n', [1], [[1, 2]]),
    ],
)
def test_other_text_is_told_by_its_content(tmp_path, text, ids, vectors):
    assert load(tmp_path / "w.txt", text)[:2] == (ids, vectors)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("5 3\noak 1 0 0\nelm 0 1 0\n", "5 rows announced, 2 found"),
        ("1 3\noak 1 0 0\nelm 0 1 0\n", "1 rows announced, 2 found"),
        ("999999999999 3\noak 1 0 0\n", "999999999999 rows announced, 1 found"),
        ("1 99999999999\noak 1 0 0\n", "99999999999"),
        ("oak 1 0 0\nelm 0 1\n", "line 2 must be a word and 3 numbers"),
        ("oak 1 0\nelm 0 1 0\n", "line 1"),
        ("oak 1 0\nelm 0 1\nfir 0.5 1 0\n", "--coordinates (coordinates=)"),
        ("oak 0.5 1.5\nelm 0.5 nan\n", "line 2"),
        ("oak 1 0 0\nelm 0 1 0\nred fir 0 1\n", "line 3"),
    ],
)
def test_refusals(tmp_path, text, said):
    assert said in refusal(tmp_path / "w.txt", text)


def test_words_that_end_in_numbers_take_an_option(tmp_path):
    assert load(tmp_path / "w.txt", "web 2.0 1 0\noak 0 1\n", coordinates=2).ids == ["web 2.0", "oak"]


def binary(words, vectors, end=b"\n", rows=None):
    entries = (word.encode() + b" " + vector.tobytes() + end for word, vector in zip(words, vectors, strict=True))
    return b"%d %d\n" % (rows or len(words), vectors.shape[1]) + b"".join(entries)


@pytest.mark.parametrize(("name", "pack"), [("w.bin", bytes), ("w.bin.gz", gzip.compress), ("w.txt", bytes)])
@pytest.mark.parametrize("end", [b"\n", b""])
def test_binary_word2vec(tmp_path, name, pack, end):
    words = ["</s>", "雪", *(f"w{row}" for row in range(998))]
    vectors = np.random.default_rng(0).standard_normal((1000, 80)).astype("<f4")
    vectors[0, 0] = np.frombuffer(b" \n \n", "<f4")[0]
    assert load(tmp_path / name, pack(binary(words, vectors, end)))[:2] == (words, vectors.tolist())


def test_binary_word2vec_must_hold_what_it_announces(tmp_path):
    path, vectors = tmp_path / "w.bin", np.eye(2, dtype="<f4")
    assert "cut short" in refusal(path, binary(["oak", "elm"], vectors, rows=10**12))
    assert "3 rows announced, 2 found" in refusal(path, gzip.compress(binary(["oak", "elm"], vectors, rows=3)))
    assert "more follow" in refusal(path, binary(["oak", "elm"], vectors, rows=1))
    assert "--format" in refusal(path, vectors.tobytes())


@pytest.mark.parametrize("name", ["w.bin", "w.vec"])
def test_a_word_that_was_cut_inside_a_character_keeps_its_bytes(tmp_path, name):
    content = binary(["雪", "caf?"], np.eye(2, dtype="<f4")) if name == "w.bin" else "2 2\n雪 1 0\ncaf? 0 1\n".encode()
    with pytest.warns(FormatWarning, match="encoding="):
        assert load(tmp_path / name, content.replace(b"caf?", b"caf\xc3"))[:2] == (["雪", "caf\\xc3"], [[1, 0], [0, 1]])
