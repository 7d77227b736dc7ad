"""Text fields, against BM25 over a dictionary."""

import io
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import Stemmer

import nearenough as ne
from nearenough.errors import InputError
from nearenough.fields.text import analyser
from nearenough.fields.text.stop_words import STOP_WORDS
from tests.fields.ranking import assert_best, bm25
from tests.fixtures import make

WORDS = [f"w{number}" for number in range(80)]
CHANCES = 1 / np.arange(1, 81) / (1 / np.arange(1, 81)).sum()


def words(rng, most):
    return rng.choice(WORDS, rng.integers(most + 1), p=CHANCES).tolist()


def texts_index(texts, **options):
    metadata = [{"body": text} for text in texts]
    return ne.Index.build({}, ids=range(len(texts)), metadata=metadata, fields={"body": {"kind": "text", **options}})


def found(index, text):
    return sorted(index.search(text=text).ids)


class Model:
    """Does each write to an index and to a dictionary."""

    def __init__(self, index, **options):
        self.index, self.options, self.texts, self.rng = index, options, {}, np.random.default_rng(0)

    def new_metadata(self, ids):
        self.texts |= {id: words(self.rng, 20) for id in ids}
        return [{"odd": id % 2} | ({"body": " ".join(self.texts[id])} if self.texts[id] else {}) for id in ids]

    def upsert(self, ids):
        self.index.upsert(self.rng.normal(size=(len(ids), 4)), ids=ids, metadata=self.new_metadata(ids))

    def patch(self, ids):
        ids = [id for id in ids if id in self.texts]
        self.index.set_metadata(ids, self.new_metadata(ids))

    def delete(self, ids):
        self.index.delete(ids)
        self.texts = {id: own for id, own in self.texts.items() if id not in ids}

    def check(self, index=None):
        index = self.index if index is None else index
        for k in (1, 7, 1000):
            query = [*words(self.rng, 6), "w30", "absent"]
            scores = bm25(query, self.texts, **self.options)
            assert_best(index.search(text=" ".join(query), k=k), scores, k)
            odd = {id: score for id, score in scores.items() if id % 2}  # a filter does not move the statistics
            assert_best(index.search(text=" ".join(query), k=k, filter={"odd": 1}), odd, k)
        assert index.count(filter={"$has": "body"}) == sum(map(bool, self.texts.values()))


@pytest.mark.parametrize(("shards", "options"), [(1, {}), (3, {"k1": 2, "b": 1}), (1, {"k1": 0, "b": 0})])
def test_scores_are_those_of_the_live_points_wherever_they_lie(tmp_path, shards, options):
    with ne.Index.create(
        4, path=tmp_path / "index", fields={"body": {"kind": "text", **options}}, shards=shards
    ) as index:
        model = Model(index, **options)
        model.check()
        steps = [
            lambda: model.upsert(range(300)),
            lambda: model.patch(range(0, 300, 7)),
            index.compact,
            lambda: model.delete(range(0, 300, 5)),
            lambda: model.patch(range(0, 300, 3)),
            lambda: model.patch([3, 4]),
            lambda: model.delete([3, 6]),
            lambda: model.upsert(range(280, 330)),
            lambda: model.upsert([9]),
            lambda: model.patch(range(320, 325)),
        ]
        for step in steps:
            step()
            model.check()
        index.snapshot(archive := io.BytesIO())
        model.check(ne.Index.restore(io.BytesIO(archive.getvalue())))
        model.check(pickle.loads(pickle.dumps(index)))
    with ne.Index.open(tmp_path / "index") as model.index:
        model.check()
        before = model.index.search(text="w0 w1 w5 w20", k=50)
        model.index.compact()
        assert model.index.search(text="w0 w1 w5 w20", k=50).hits == before.hits
        model.patch(range(100))
        model.index.compact()  # only folds the patches in
        model.check()
        model.index.check()


def test_background_merges_keep_the_scores(tmp_path):
    with ne.Index.create(4, path=tmp_path / "index", fields={"body": {"kind": "text"}}) as index:
        model = Model(index)
        for start in range(0, 3000, 600):
            model.upsert(range(start, start + 700))
            model.patch(range(start % 7, start, 2))
            model.delete(range(1, start, 11))
        model.check()
        index.wait_for_merges()
        assert index.info().segments
        model.check()


def test_a_segment_of_several_slabs_and_more_terms_than_fit_16_bits():
    texts = {id: [f"only{id}", WORDS[id % 7], WORDS[7 + id % 71], *["rare"] * (id % 9973 == 0)] for id in range(70_000)}
    index = texts_index([" ".join(own) for own in texts.values()])
    index.delete([9973])
    del texts[9973]
    assert_best(index.search(text="rare w3 w40 only5", k=200), bm25(["rare", "w3", "w40", "only5"], texts), 200)


def test_a_released_index_gains_a_text_field_and_keeps_its_files(tmp_path):
    path = shutil.copytree(Path(make.__file__).parent / "format-1" / "index", tmp_path / "index")
    files = {file: file.read_bytes() for file in path.glob("segments/*")}
    tags = {id: metadata.get("tags", []) for id, (_, metadata) in make.expected().items()}
    with ne.Index.open(path) as index:
        index.add_field("tags", {"kind": "text"})
    with ne.Index.open(path) as index:
        answer = index.search(text="even", k=1000)
        assert {hit.id: hit.score for hit in answer} == pytest.approx(bm25(["even"], tags))
        assert len(answer) == 123
        assert list(path.glob("segments/*.postings.npy"))
        assert all(file.read_bytes() == content for file, content in files.items())
        index.drop_field("tags")
        assert set(path.glob("segments/*")) == set(files)


def test_terms_of_another_stemmer_are_made_again(tmp_path, monkeypatch):
    class Unstemming:
        def __init__(self, *arguments):
            self.stemWord = str

    with monkeypatch.context() as other:
        other.setattr(Stemmer, "Stemmer", Unstemming)
        other.setattr(Stemmer, "version", lambda: "0.1")
        other.setattr("nearenough.fields.text.field.analyser", analyser.Analyser)
        texts_index(["running dogs", "a cat"], language="english").save(tmp_path / "index")
    [stored] = tmp_path.rglob("*.analyser.npy")
    assert np.load(stored).tobytes().endswith(b"0.1")
    with ne.Index.open(tmp_path / "index", read_only=True) as index:
        assert found(index, "runs") == [0]
    with ne.Index.open(tmp_path / "index") as index:
        index.compact()
        assert found(index, "runs") == [0]
    [stored] = tmp_path.rglob("*.analyser.npy")
    assert np.load(stored).tobytes().endswith(Stemmer.version().encode())


def test_stored_terms_are_those_of_this_version_of_the_analyser():
    """If this fails, raise `VERSION`, so that stored fields are indexed again."""
    text = "The Straße, café's ΟΔΟΣ x_1 東京都 " + " ".join(STOP_WORDS.values())
    assert (analyser.VERSION, sum(analyser.analyser(None).query(text).terms) % 2**64) == (1, 10152567386784680354)


@pytest.mark.parametrize(
    ("language", "texts", "query", "ids"),
    [
        (None, ["Running", "run", "the"], "RUNNING the", [0, 2]),
        ("english", ["Running", "run", "the"], "runs the", [0, 1]),
        ("english", ["to be or not to be"], "to be", []),
        ("german", ["die Häuser", "die Straße", "die"], "die Haus STRASSE", [0, 1]),
        ("french", ["l'école", "l'arbre"], "l'écoles", [0]),
        ("russian", ["Книги", "стол"], "книга", [0]),
        (None, ["我爱北京天安门", "京都", "南京"], "北京", [0]),
        ("japanese", ["東京都に住む", "大阪"], "東京", [0]),
        (None, ["cafe\u0301", "cafe"], "café", [0]),
        ("english", ["a" * 100_000, "b"], "a" * 100_000, [0]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_languages(language, texts, query, ids):
    assert found(texts_index(texts, language=language), query) == ids


def test_every_language_finds_a_word_and_drops_its_stop_words():
    assert STOP_WORDS.keys() <= set(analyser.LANGUAGES)
    for language in analyser.LANGUAGES:
        index = texts_index(["kilimanjaro", STOP_WORDS.get(language, "")], language=language)
        assert found(index, f"Kilimanjaro {STOP_WORDS.get(language, '')}") == [0]


def test_texts_are_cut_into_words_as_queries_are():
    """Indexing cuts at ASCII punctuation first, and analyses the pieces."""
    rng, characters = np.random.default_rng(0), list("aIJ1 ._=\0\n\u0307\u0338\u030c\u00ad\u00a0\u2019\uffffßΣ½ﬁ東京กि")
    texts = ["".join(characters[at] for at in rng.integers(len(characters), size=12)) for _ in range(300)]
    index, cut = texts_index(texts), dict(enumerate(map(analyser.words, texts)))
    for text in texts[:40]:
        assert_best(index.search(text=text, k=300), bm25(analyser.words(text), cut), 300)


def test_a_query_is_words_and_never_syntax():
    index = texts_index(["red oak", "white oak", "body and not", "pine"])
    for query in ['"red oak"', "+red -oak", "red^9 (oak*", "red\0oak\ud800", "/red/ [oak] ~", "$red.oak"]:
        assert index.search(text=query).hits == index.search(text="red oak").hits
    assert found(index, "body:pine AND NOT") == [2, 3]
    assert found(index, "") == found(index, "?! *") == []


def test_all_strings_at_the_path_are_one_text():
    fields = {"a.b": {"kind": "text"}}
    metadata = [
        {"a": {"b": ["x y", 7, "x"]}},
        {"a": [{"b": "x"}, {"b": "z"}]},
        {"a": {"b": {"c": "x"}}},
        {"a.b": "y"},
        {},
    ]
    index = ne.Index.build({}, ids=range(5), metadata=metadata, fields=fields)
    assert_best(index.search(text="x y 7"), bm25(["x", "y"], {0: ["x", "y", "x"], 1: ["x", "z"], 3: ["y"]}), 10)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("body", {"language": "klingon"}, "language must be one of arabic, .*english.*; got 'klingon'"),
        ("body", {"k1": -1}, "k1 must be"),
        ("body", {"b": 1.5}, "b must be from 0 to 1"),
        ("body", {"dimension": 3}, "'dimension' is unknown"),
        ("", {}, "needs a name"),
        ("$.a[", {}, "path"),
    ],
)
def test_wrong_options_are_refused_and_nothing_is_stored(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        ne.Index.create(path=tmp_path / "index", fields={name: {"kind": "text", **options}})
    assert not (tmp_path / "index").exists()
    index = ne.Index.create(fields={})
    with pytest.raises(InputError, match=message):
        index.add_field(name, {"kind": "text", **options})
    assert index.fields == {}


def test_a_text_field_takes_no_values_and_no_vector_as_a_query():
    index = texts_index(["oak"])
    with pytest.raises(InputError, match="made from the metadata"):
        index.upsert({"body": ["pine"]}, ids=[1])
    with pytest.raises(InputError, match="'body' is searched by text"):
        index.search([1, 2], field="body")
    assert len(index) == 1
    assert index.search(text="oak", k=1, field="body").ids == [0]
    for options in {"k": True}, {"k": 0}, {"field": 7}, {"field": "title"}:
        with pytest.raises(InputError, match=next(iter(options))):
            index.search(text="oak", **{"k": 1, "field": "body", **options})
