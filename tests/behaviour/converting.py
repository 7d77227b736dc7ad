"""Vectors, ids and metadata in the types of the libraries that people hold them in."""

import datetime
import decimal
import uuid

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearenough as ne
from tests.behaviour.samples import contents

ROWS = [[0.5, 2.0], [3.0, -4.0], [6.0, 8.0]]


class Tensor:
    """Stands in for PyTorch's, which is too large to install: NumPy can take neither bfloat16 nor a GPU's memory."""

    def __init__(self, values, dtype="torch.bfloat16", device="cpu"):
        self.values, self.dtype, self.device = values, dtype, device

    def float(self):
        return Tensor(self.values, "torch.float32", self.device)

    def __array__(self, dtype=None, copy=None):
        if self.device != "cpu":
            raise TypeError(f"can't convert {self.device} device type tensor to numpy. Use Tensor.cpu() first")
        if self.dtype != "torch.float32":
            raise TypeError("Got unsupported ScalarType BFloat16")
        return np.array(self.values, np.float32)


MATRICES = {
    "arrow": pa.array(ROWS),
    "arrow in chunks": pa.chunked_array([ROWS[:1], ROWS[1:]], pa.large_list(pa.float32())),
    "arrow, fixed and sliced": pa.array([[9, 9], *ROWS], pa.list_(pa.float32(), 2))[1:],
    "polars list": pl.Series(ROWS),
    "polars array": pl.Series(ROWS, dtype=pl.Array(pl.Float32, 2)),
    "pandas on arrow": pd.Series(ROWS, dtype=pd.ArrowDtype(pa.list_(pa.float64()))),
    "bfloat16": np.array(ROWS, ml_dtypes.bfloat16),
}


class Converting:
    @pytest.mark.parametrize("kind", MATRICES)
    def test_a_column_of_lists_or_of_short_floats_is_vectors(self, backend, kind):
        index = backend.build(MATRICES[kind])
        assert [point.vector.tolist() for point in index.get([0, 1, 2])] == ROWS
        assert [answer.ids for answer in index.search_many(MATRICES[kind], k=1)] == [[0], [1], [2]]
        assert index.search(MATRICES[kind][1], k=1).ids == [1]

    def test_a_tensor_is_read_or_says_why_not(self, backend):
        index = backend.build(Tensor(ROWS))
        assert index.search(Tensor(ROWS[1]), k=1).ids == [1]
        with pytest.raises(ne.InputError, match=r"cuda:0.*Use Tensor\.cpu"):
            index.upsert(Tensor(ROWS, device="cuda:0"), ids=[1, 2, 3])

    @pytest.mark.parametrize("column", [pa.array, pl.Series])
    def test_a_gap_in_a_column_is_refused_by_its_row(self, backend, column):
        for row in (None, [1.0], [1.0, None]):
            with pytest.raises(ne.InputError, match="row 1"):
                backend.build(column([ROWS[0], row]))

    def test_the_records_of_a_frame_are_stored_as_its_file_is(self, backend, tmp_path):
        frame = pd.DataFrame(
            {
                "height": [1.5, np.nan, 3.0],
                "name": ["oak", None, "fir"],
                "seen": pd.to_datetime(["2020-05-01 12:30:00.25", None, "2021-01-01 00:00:00.0"], utc=True),
                "born": [datetime.date(1900, 1, day) for day in (1, 2, 3)],
                "took": pd.to_timedelta([1.5, None, 60], unit="s"),
                "price": [decimal.Decimal(text) for text in ("1.50", "2", "3")],
                "rings": [[1.0, np.nan], [], [2.0]],
            }
        )
        frame.assign(vector=ROWS).to_parquet(tmp_path / "a.parquet")
        index = backend.build(ROWS, metadata=frame.to_dict("records"))
        assert contents(index) == contents(backend.build(tmp_path / "a.parquet"))
        assert index.get([1])[0].metadata == {"born": "1900-01-02", "price": 2, "rings": []}

    def test_null_stays_and_numpy_times_are_never_bare_integers(self, backend):
        times = np.array(["2020-05-01T12:30", "NaT", "2020-05-01T00:00:00.000000001"], "M8[ns]")
        given = {"null": None, "na": pd.NA, "nan": np.float32("nan"), "at": times, "for": np.timedelta64(5, "ms")}
        assert backend.build(ROWS[:1], metadata=[given]).get([0])[0].metadata == {
            "null": None,
            "at": ["2020-05-01T12:30:00", None, "2020-05-01T00:00:00.000000001"],
            "for": 0.005,
        }

    def test_an_update_to_nan_does_not_keep_the_old_value(self, backend):
        index = backend.build(ROWS[:1], metadata=[{"height": 1}])
        index.update_metadata([0], set={"height": np.nan, "born": datetime.date(1900, 1, 1)})
        assert index.get([0])[0].metadata == {"height": None, "born": "1900-01-01"}

    def test_a_uuid_is_its_text(self, backend):
        ids = [uuid.UUID(int=number) for number in range(3)]
        index = backend.build(ROWS, ids=ids, metadata=[{"owner": id} for id in ids])
        assert [point.id for point in index.get(ids)] == list(map(str, ids))
        assert index.search(id=ids[0], filter={"owner": {"$in": ids[2:]}}).ids == [str(ids[2])]
        assert index.delete(filter={"owner": ids[1]}) == index.delete(ids[2:]) == 1
        assert [id in index for id in ids] == [True, False, False]
