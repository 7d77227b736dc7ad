"""Random tables, as pandas, polars and pyarrow write them: each comes back the same, or is refused with an option
that then works. Set NEARENOUGH_ROUND_TRIPS for a longer run."""

import csv
import os
import random
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet
import pytest

from nearenough import FormatError
from tests.formats.loading import load

ROUNDS = int(os.environ.get("NEARENOUGH_ROUND_TRIPS", 12))
WORDS = [
    "oak",
    "red fir",
    "Besançon",
    "雪",
    'the "best"',
    "a,b",
    "c;d",
    "e\tf",
    "two\nlines",
    "007x",
    "#1",
    "{x",
    "a|b",
]
ORIENTS = ("columns", "records", "index", "split", "table")


class Table(NamedTuple):
    columns: dict
    points: tuple  # the ids, the vectors and the metadata that should come back
    answers: dict  # to any question that the reader may ask


def random_table(draw, *, lists):
    rows, dimension = draw.choice([1, 2, 5, 40]), draw.choice([2, 3, 9])
    numbers = draw.sample(range(draw.choice([50, 10**6, 2**62])), rows)
    ids = numbers if draw.random() < 0.5 else [f"{draw.choice(WORDS)} {number}" for number in numbers]
    scale = draw.choice([1, 64])  # eighths and the like survive every writer's rounding
    vectors = [[draw.randint(-999, 999) / scale for _ in range(dimension)] for _ in ids]
    makers = {
        "title": lambda: draw.choice(WORDS),
        "kind": lambda: draw.choice(["tree", "bush"]),
        "year": lambda: draw.randint(1900, 2100),
        "score": lambda: draw.randint(0, 99) + 0.25,
        "sold": lambda: draw.random() < 0.5,
    }
    metadata = {name: [makers[name]() for _ in ids] for name in draw.sample(list(makers), draw.randrange(4))}
    if lists and draw.random() < 0.5:
        coordinates = {draw.choice(["vector", "embedding", "features", "e"]): vectors}
    else:
        prefix = draw.choice(["", "v", "dim_"])
        coordinates = {f"{prefix}{i}": [vector[i] for vector in vectors] for i in range(dimension)}
    groups = [{"id": ids}, coordinates, metadata]
    draw.shuffle(groups)
    documents = [{name: values[row] for name, values in metadata.items()} for row in range(rows)]
    answers = {"id_column": "id", "vector_column": ",".join(coordinates), "header": True}
    return Table(groups[0] | groups[1] | groups[2], (ids, vectors, documents), answers)


def by_pandas(method, *, indexed=False, **settings):
    def write(columns, path):
        frame = pd.DataFrame(columns)
        getattr(frame.set_index("id") if indexed else frame, method)(path, **settings)

    return write


def by_polars(method, **settings):
    def write(columns, path):
        frame = pl.DataFrame(columns).with_columns(pl.col("^kind$").cast(pl.Categorical))
        getattr(frame, method)(path, **settings)

    return write


def by_pyarrow(write, **settings):
    return lambda columns, path: write(pa.table(columns), path, **settings)


WRITERS = {
    "pandas.csv": by_pandas("to_csv"),
    "pandas without an index.csv": by_pandas("to_csv", index=False),
    "pandas by id.csv.gz": by_pandas("to_csv", indexed=True),
    "pandas quoted.csv": by_pandas("to_csv", quoting=csv.QUOTE_ALL),
    "pandas in German.csv": by_pandas("to_csv", sep=";", decimal=",", encoding="utf-8-sig"),
    "pandas.tsv": by_pandas("to_csv", sep="\t", encoding="utf-16"),
    **{f"pandas {orient}.json": by_pandas("to_json", orient=orient) for orient in ORIENTS},
    "pandas.jsonl": by_pandas("to_json", orient="records", lines=True),
    "pandas.parquet": by_pandas("to_parquet"),
    "pandas by id.parquet": by_pandas("to_parquet", indexed=True),
    "pandas.feather": by_pandas("to_feather"),
    "polars, flat.csv": by_polars("write_csv"),
    "polars, flat.tsv": by_polars("write_csv", separator="\t", float_scientific=True),
    "polars.json": by_polars("write_json"),
    "polars.ndjson": by_polars("write_ndjson"),
    "polars.parquet": by_polars("write_parquet"),
    "polars.arrow": by_polars("write_ipc", compression="zstd"),
    "polars.arrows": by_polars("write_ipc_stream"),
    "pyarrow, flat.csv": by_pyarrow(pyarrow.csv.write_csv),
    "pyarrow.parquet": by_pyarrow(pyarrow.parquet.write_table, row_group_size=7),
    "pyarrow.feather": by_pyarrow(pyarrow.feather.write_feather),
}
KEPT_INDEX = {"pandas index.json": "key", "pandas table.json": "index"}  # these forms give the row numbers a name


def answered(path, answers):
    options = {"max_bytes": 1 << 24, "isolated": False}
    while True:
        try:
            return load(path, **options)
        except FormatError as error:
            if not (helpful := [option for option in error.options if option in answers.keys() - options.keys()]):
                raise
            options[helpful[0]] = answers[helpful[0]]


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_comes_back_as_it_was(tmp_path, name):
    draw, path = random.Random(name), tmp_path / name
    for _ in range(ROUNDS):
        table = random_table(draw, lists="flat" not in name)
        WRITERS[name](table.columns, path)
        ids, vectors, metadata = answered(path, table.answers | {"decimal": "," if "German" in name else "."})
        metadata = [{key: value for key, value in row.items() if key != KEPT_INDEX.get(name)} for row in metadata]
        assert (ids, np.float32(vectors).tolist(), metadata) == table.points, path.read_bytes()[:300]
