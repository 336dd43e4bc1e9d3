from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxcdcp.files.losses import read_losses
from jaxcdcp.files.read import read_table


@pytest.fixture(params=["frame", "parquet"])
def read(request, tmp_path):
    def read(frame):
        if request.param == "frame":
            return read_table(frame)
        frame.to_parquet(tmp_path / "t.parquet")
        return read_table(tmp_path / "t.parquet")

    return read


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 40, 10, name="limit"),
        pd.Index([10.0, 20.0, 30.0], name="limit"),
        pd.CategoricalIndex(["10", "20", "30"], name="limit"),
        pd.MultiIndex.from_arrays([[7, 7, 8], [10, 20, 30]], names=[None, "limit"]),
    ],
)
def test_a_named_index_is_a_column(read, index):
    frame = pd.DataFrame({"retention": 25}, index=index)
    table = read(frame)
    assert table.headers == ["retention", "limit"]
    assert table.numbers("limit").values.tolist() == [10, 20, 30]
    assert list(frame.columns) == ["retention"]


@pytest.mark.parametrize("index", [pd.RangeIndex(5, 7), pd.Index([9, 2])])
def test_an_unnamed_index_is_not(read, index):
    assert read(pd.DataFrame({"retention": 25}, index=index)).headers == ["retention"]


@pytest.mark.parametrize("limits", [[10, 20, 30], [10, 20, 35]])
def test_an_index_may_copy_a_column_but_not_contradict_it(read, limits):
    frame = pd.DataFrame({"limit": limits}).set_index("limit", drop=False)
    assert read(frame).numbers("limit").values.tolist() == limits
    with pytest.raises(ValueError, match="2 columns named 'limit'"):
        read(frame.assign(limit=5))


def test_a_range_that_no_longer_fits_its_rows_is_refused(tmp_path):
    frame = pd.DataFrame({"retention": 25}, index=pd.RangeIndex(10, 40, 10, name="limit"))
    pq.write_table(pa.Table.from_pandas(frame).slice(1), tmp_path / "t.parquet")
    with pytest.raises(ValueError, match="index 'limit' does not have a value for each row"):
        read_table(tmp_path / "t.parquet")


@pytest.mark.parametrize(
    "cell", [[10.0], [], {"amount": 10}, b"10", b"", True, pd.Timedelta(days=10)], ids=repr
)
def test_a_cell_of_another_type_is_bad(read, cell):
    limit = read(pd.DataFrame({"limit": [cell, None]})).numbers("limit")
    assert list(limit.problems) == [0] and limit.blank.tolist() == [False, True]


def test_an_object_that_resembles_a_number_or_a_blank_is_bad():
    frame = pd.DataFrame({"limit": [np.timedelta64(10, "ns"), ValueError(), 10]}, dtype=object)
    assert list(read_table(frame).numbers("limit").problems) == [0, 1]


def test_in_parquet_only_null_is_blank(tmp_path):
    pq.write_table(pa.table({"limit": [np.nan, None, 10]}), tmp_path / "t.parquet")
    limit = read_table(tmp_path / "t.parquet").numbers("limit")
    assert list(limit.problems) == [0] and limit.blank.tolist() == [False, True, False]
    assert limit.values[2] == 10


@pytest.mark.parametrize("cell", [10**400, Decimal("1e400")], ids=["int", "Decimal"])
def test_a_number_beyond_any_float_is_bad(cell):
    limit = read_table(pd.DataFrame({"limit": [cell, np.inf]}, dtype=object)).numbers("limit")
    assert list(limit.problems) == [0] and limit.values[1] == np.inf


def test_the_nan_of_pandas_is_blank(read):
    assert read(pd.DataFrame({"limit": [np.nan, 10]})).numbers("limit").blank[0]


@pytest.mark.parametrize("index", [pd.RangeIndex(2, name="k"), pd.Index([9, 4], name="rank")])
def test_an_index_is_no_rival_to_the_loss(index, tmp_path):
    frame = pd.DataFrame({"year": [2011, 2013], "x": [12.5, 40]}, index=index)
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet"):
        assert read_losses(source).amounts.tolist() == [12.5, 40]
