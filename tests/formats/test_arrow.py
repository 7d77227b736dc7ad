import datetime
import decimal
import json
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearenough import formats
from nearenough.errors import LimitError
from tests.formats.loading import load, refusal

VECTORS = [[0.5, 1.0], [2.0, -3.0], [4.0, 5.0]]


def writer(new, compression):
    def write(table, path):
        with new(str(path), table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as sink:
            sink.write_table(table, max_chunksize=max(2, len(table) // 2))

    return write


WRITERS = {
    "parquet": lambda table, path: pq.write_table(table, path, row_group_size=max(2, len(table) // 2)),
    "file": writer(pa.ipc.new_file, None),
    "packed file": writer(pa.ipc.new_file, "lz4"),
    "packed stream": writer(pa.ipc.new_stream, "zstd"),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(table):
        WRITERS[request.param](pa.table(table), tmp_path / "upload")
        return tmp_path / "upload"

    return save


@pytest.mark.parametrize(
    "columns",
    [
        {"embedding": VECTORS},
        {"e": pa.array(VECTORS, pa.list_(pa.float32(), 2))},
        {"e": pa.array(VECTORS, pa.large_list(pa.float32())).cast(pa.large_list(pa.float16()))},
        {"e": pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(VECTORS))},
        {"e": [str(vector) for vector in VECTORS]},
        {"embedding": [[vector] for vector in VECTORS]},
        {"features": [{"type": 1, "size": None, "indices": None, "values": vector} for vector in VECTORS]},
        {"features": [{"type": 0, "size": 2, "indices": [1, 0], "values": vector[::-1]} for vector in VECTORS]},
        {"reply": [{"data": [{"embedding": vector}]} for vector in VECTORS]},
        {"v1": [1, -3, 5], "v0": [0.5, 2, 4]},
    ],
)
def test_vectors_in_any_column_type(saved, columns):
    path = saved({"ID": [7, 8, 2**53 + 1], **columns, "year": [2020, None, 2022]})
    assert load(path, max_bytes=10**6, isolated=False) == (
        [7, 8, 2**53 + 1],
        VECTORS,
        [{"year": 2020}, {}, {"year": 2022}],
    )


def test_metadata_becomes_json(saved):
    columns = {
        "id": pa.array([uuid.UUID(int=5).bytes], pa.uuid()),
        "vector": [[1.0]],
        "when": pa.array([1_700_000_000_000_000_001], pa.timestamp("ns", "Europe/Paris")),
        "day": [datetime.date(2024, 2, 29)],
        "price": [decimal.Decimal("1.50")],
        "score": pa.array([0.1], pa.float32()),
        "gap": [float("nan")],
        "raw": [b"\xff\x00"],
        "kind": pa.array(["oak"]).dictionary_encode(),
        "nested": [{"a": [1.0, float("inf")]}],
        "map": pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())),
    }
    right = {"when": "2023-11-14T22:13:20+00:00", "day": "2024-02-29", "price": 1.5, "score": 0.1, "raw": "/wA="}
    right |= {"kind": "oak", "nested": {"a": [1.0, None]}, "map": {"k": 1}}
    assert load(saved(columns)) == ([str(uuid.UUID(int=5))], [[1.0]], [right])


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(10, 16, 2, name="id"), [10, 12, 14]),
        (pd.Index([5, 9, 6], name="id"), [5, 9, 6]),
        (pd.Index(["a", "b", "c"]), ["a", "b", "c"]),
        (pd.Index([5, 9, 6]), None),
        (pd.Index([5, 9, 6], name="sample"), None),
        (pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]]), None),
        (pd.MultiIndex.from_arrays([["a", "a", "b"], [5, 9, 6]], names=["group", "id"]), [5, 9, 6]),
    ],
)
def test_the_index_of_a_data_frame_is_never_a_coordinate(saved, index, ids):
    assert load(saved(pd.DataFrame(VECTORS, index, ["width", "height"])))[:2] == (ids, VECTORS)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"vector": [[1, 2], [3, 4], None]}, "row 2 must have a list"),
        ({"vector": [[1, 2], [3, 4], [5, None]]}, "row 2: coordinate 2"),
        ({"vector": [[1, 2], [3, 4], [5], [6, 7, 8]]}, "row 2 has 1 numbers"),
        ({"x": [1, 2, None]}, "row 2 has no value in the column 'x'"),
        ({"id": [1, 2, None], "x": [1, 2, 3]}, "row 2: an id"),
        ({"id": [1.0, 2.0, 2.5], "x": [1, 2, 3]}, "row 2: an id"),
        ({"vector": pa.array([], pa.list_(pa.float32()))}, "no vectors"),
    ],
)
def test_refusals(saved, columns, said):
    assert said in refusal(saved(columns))


def test_the_limit_applies_before_anything_is_unpacked(saved):
    path = saved({"vector": pa.FixedSizeListArray.from_arrays(np.zeros(400_000, np.float32), 100)})
    assert sum(len(block.vectors) for block in formats.read(path, max_bytes=2_000_000, isolated=False)) == 4000
    with pytest.raises(LimitError):
        formats.read(path, max_bytes=300_000, isolated=False)


def test_a_parquet_footer_may_not_point_to_another_file(tmp_path):
    pq.write_table(pa.table({"vector": VECTORS}), tmp_path / "other.parquet")
    footer = pq.read_metadata(tmp_path / "other.parquet")
    footer.set_file_path("other.parquet")
    footer.write_metadata_file(tmp_path / "a.parquet")
    assert "cannot be read" in refusal(tmp_path / "a.parquet")


@pytest.mark.parametrize("index", [[1001, 1007, 2500], range(10, 16, 2), [0, 1, 5]])
def test_an_index_of_numbers_is_kept_in_the_metadata(saved, index):
    frame = pd.DataFrame({"vector": VECTORS}, index)
    assert load(saved(frame)) == (None, VECTORS, [{"index": label} for label in index])


def test_an_index_that_only_numbers_the_rows_is_left_out(saved):
    assert (
        load(saved(pa.Table.from_pandas(pd.DataFrame({"vector": VECTORS}), preserve_index=True))).metadata == [{}] * 3
    )


def test_options_take_paths(saved):
    path = saved({"doc": [{"sku": "a", "a": [1.0, 2.0], "b": [3.0]}]})
    assert load(path, id_column="doc.sku", vector_column="doc.a") == (["a"], [[1, 2]], [{"doc": {"b": [3]}}])


def test_times_are_right_without_pandas(tmp_path):
    nanoseconds = pa.timestamp("ns", "UTC")
    columns = {
        "vector": [[1.0]],
        "took": pa.array([1_500_000_001], pa.duration("ns")),
        "clock": pa.array([1_000_000_001], pa.time64("ns")),
        "log": pa.array([{"at": [1]}], pa.struct({"at": pa.list_(nanoseconds)})),
        "map": pa.array([[("k", 1)]], pa.map_(pa.string(), nanoseconds)),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    never = pa.table({"vector": [[1.0]], "until": [datetime.datetime(9999, 12, 31)]})
    pq.write_table(never, tmp_path / "b.parquet", use_deprecated_int96_timestamps=True)
    script = """
import json, sys
class NoPandas:
    def find_spec(name, path, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoPandas)
from nearenough import formats
print(json.dumps([next(iter(formats.read(name))).metadata[0] for name in ("a.parquet", "b.parquet")]))
"""
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True).stdout
    epoch = "1970-01-01T00:00:00+00:00"
    first = {"took": 1.5, "clock": "00:00:01", "log": {"at": [epoch]}, "map": {"k": epoch}}
    assert json.loads(printed) == [first, {"until": "9999-12-31T00:00:00"}]


def test_a_value_that_python_cannot_hold_is_not_blamed_on_a_short_file(saved):
    message = refusal(saved({"vector": [[1.0]], "day": pa.array([10**8], pa.date32())}))
    assert ("'day'" in message, "cut short" in message) == (True, False)


def test_blocks_are_bounded_in_bytes(saved):
    texts = pa.DictionaryArray.from_arrays([0] * 20 + [1] * 400, ["a", "b" * 50_000])
    blocks = list(formats.read(saved({"vector": [[1.0]] * 420, "text": texts})))
    assert sum(len(block.vectors) for block in blocks) == 420
    assert max(sum(len(row["text"]) for row in block.metadata) for block in blocks) < 9e6
