"""What a reader tells of a file: its report, and its warnings."""

import warnings

import h5py
import numpy as np
import pytest

from nearenough import FormatError, FormatWarning, Index, formats


def test_every_column_that_was_taken_can_be_seen(tmp_path):
    names = ["Acid", "Sugar", "Salt", "Postcode", *"ABCDEF", "Quality"]
    (tmp_path / "wine.csv").write_text(",".join(names) + "\n" + ",".join(["1.5"] * 11))
    source = formats.read(tmp_path / "wine.csv")
    assert source.columns == [{"name": name, "role": "coordinate", "coordinate": i} for i, name in enumerate(names)]
    assert "'Postcode'" in source.description


def test_rows_that_replace_others_are_counted_and_warned_of(tmp_path):
    (tmp_path / "a.jsonl").write_text("".join(f'{{"id": {id}, "vector": [0.1]}}\n' for id in (7, 8, 7)))
    source = formats.read(tmp_path / "a.jsonl")
    report = source.inspect()
    assert (source.rows, report["rows"]) == (3, {"read": 3, "kept": 2, "replaced": 1})
    assert report["first_rows"][1] == {"id": 8, "vector": [0.1], "metadata": {}}
    with pytest.warns(FormatWarning, match="1 of the file's 3 rows replaced"):
        assert len(Index.build(source)) == 2


def test_a_build_warns_if_the_default_metric_is_not_the_file_s(tmp_path):
    with h5py.File(tmp_path / "x-angular.hdf5", "w") as file:
        file["train"], file.attrs["distance"] = np.eye(2), "angular"
        with pytest.warns(FormatWarning, match="names the metric cosine"):
            assert Index.build(file.filename).metric == "l2"
        with warnings.catch_warnings(action="error", category=FormatWarning):
            assert Index.build(file.filename, metric="l2").metric == "l2"


def test_a_refusal_can_be_put_in_other_words(tmp_path):
    (tmp_path / "a.csv").write_text("id,x,y\na,1,2\nb,3\nc,5,6\n")
    with pytest.raises(FormatError) as caught:
        formats.read(tmp_path / "a.csv").inspect()
    assert caught.value.options == ["delimiter", "skip_lines"]
    assert caught.value.worded(str.upper).endswith("with DELIMITER, or pass over a title with SKIP_LINES")
