"""Every released format still opens, answers, and takes writes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import nearenough as ne
from nearenough.storage.commits import FORMAT
from tests import oracle
from tests.fixtures import fields, make
from tests.indexer.disk import contents

FIXTURES = Path(make.__file__).parent


@pytest.mark.parametrize("format", range(1, FORMAT + 1))
@pytest.mark.parametrize("source", ["index", "snapshot.tar"])
def test_a_stored_format_still_works(tmp_path, format, source):
    stored, expected = FIXTURES / f"format-{format}" / source, make.expected()
    path = tmp_path / "index"
    with (
        ne.Index.open(shutil.copytree(stored, path))
        if stored.is_dir()
        else ne.Index.restore(stored, path=path) as index
    ):
        index.check()
        assert index.info().format == format
        assert contents(index) == expected
        assert index.count(filter={"tags": "even"}) == 123
        for number in range(400, 420):
            true = oracle.distances([vector for vector, _ in expected.values()], make.vector(number))
            answer = index.search(make.vector(number), epsilon=0, delta=1e-9)
            np.testing.assert_allclose(answer.distances, np.sort(true)[:10], rtol=1e-5)
            assert answer.stats.sketched > 0
        index.delete([12])
        index.compact()
        assert len(index) == len(expected) - 1


@pytest.mark.parametrize(("format", "name"), [(format, name) for name, (format, _, _) in make.LAYOUTS.items()])
def test_each_layout_of_a_segment_still_answers(format, name):
    index, vectors = ne.Index.restore(FIXTURES / f"format-{format}" / f"{name}.tar"), make.layout_vectors(name)
    methods = set()
    for row, query in enumerate(vectors):
        true = np.sort(oracle.distances(vectors, query, index.metric))
        np.testing.assert_allclose(index.search(query, k=3, epsilon=0, delta=1e-9).distances, true[:3], rtol=1e-9)
        decision = index.decide(query, true[0] + 1e-3, epsilon=1, delta=1e-6)
        assert decision.found, row
        methods.add(decision.stats.method)
    assert make.LAYOUTS[name][2].get("method", "grid").replace("graph", "grid") in methods


@pytest.mark.parametrize("source", ["fields", "fields.tar"])
def test_every_kind_of_field_still_opens_and_answers(tmp_path, source):
    stored, path = FIXTURES / "format-2" / source, tmp_path / "index"
    with ne.Index.open(shutil.copytree(stored, path)) if stored.is_dir() else ne.Index.restore(stored) as index:
        index.check()
        assert (list(index.fields), index.settings()) == (
            ["title", "image", "terms", "patches", "body"],
            fields.SETTINGS,
        )
        for _ in ("as stored", "compacted"):
            points = [point.to_dict() for point in index.list_points(limit=200, include_vectors=True)]
            assert [(point["id"], point["vectors"], point["metadata"]) for point in points] == [
                (number, fields.values(number), fields.metadata(number)) for number in fields.NUMBERS
            ]
            for number in (4, 60, 104):
                assert index.search(fields.values(number)["image"], k=1).ids == [number]
                assert index.search({"indices": [2**32 - 1 - number], "values": [1]}).ids == [number]
            assert index.search(fields.values(60)["title"], k=1, recall=1).ids == [60]
            assert index.search([[1, 1]], k=2).ids == [109, 107]
            assert index.search(text="birches").ids == [50]
            for remainder, words in {0: "oak", 1: "runs", 3: "雪国", 4: "STRASSE"}.items():
                expected = {number for number in fields.NUMBERS if number % 5 == remainder} - {50}
                assert set(index.search(text=words, k=50).ids) == expected
            index.compact()
