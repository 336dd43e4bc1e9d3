import csv
import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxcdcp.files.read import read_table
from jaxcdcp.files.write import check_table_output, write_table

TEXTS = ["007", "=1+1", "'=1", "@x", "-A1", "+1+1", "-0,05", "NA", 'a,"b";\nθ', "<r>x</r>", "{=1}"]
NUMBERS = [0.1 + 0.2, -1.234, 1e-300, 1.5e22, np.inf, -np.inf, np.nan, 25, -1 / 3, 123.456, 0]
FRAME = pd.DataFrame({"=id": TEXTS, "premium": NUMBERS})


@pytest.mark.parametrize("like", ["x,y\n1.5,2", "x;y\n1,5;2", "x;y\n1.5;2", 'x,y\n"1,5",2'])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_round_trip(save, tmp_path, suffix, like):
    write_table(FRAME, tmp_path / f"out.{suffix}", like=read_table(save(like)))
    table = read_table(tmp_path / f"out.{suffix}")
    assert table.frame["=id"].tolist() == TEXTS
    assert_array_equal(table.numbers("premium").values, NUMBERS)


def test_csv_follows_the_input_and_is_never_ambiguous(save, tmp_path):
    table = read_table(save("id;limit\nA.1;-5\n"))
    write_table(table.frame.assign(premium=1.234), tmp_path / "out.csv", like=table)
    assert (tmp_path / "out.csv").read_text() == "id;limit;premium\nA.1;-5;1,2340\n"
    assert read_table(tmp_path / "out.csv").numbers("premium").values[0] == 1.234


def test_csv_holds_no_formula(tmp_path):
    write_table(FRAME, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf'=id")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        ids, premiums = zip(*list(csv.reader(file))[1:], strict=True)
    assert ids[:7] == ("007", "'=1+1", "''=1", "'@x", "'-A1", "'+1+1", "-0,05")
    assert_array_equal([float(cell or "nan") for cell in premiums], NUMBERS)


def test_workbook_cell_types(tmp_path):
    write_table(FRAME.assign(day=dt.date(2026, 1, 5), policy=2**60 + 1), tmp_path / "out.xlsx")
    ids, premiums, days, policies = openpyxl.load_workbook(tmp_path / "out.xlsx")["Sheet1"].columns
    assert [(cell.data_type, cell.value) for cell in ids[1:]] == [("s", text) for text in TEXTS]
    assert [cell.value for cell in premiums[1:8]] == [*NUMBERS[:4], "inf", "-inf", None]
    assert days[1].value == dt.datetime(2026, 1, 5)
    assert policies[1].value == str(2**60 + 1)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_mixed_and_empty_columns(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    write_table(pd.DataFrame({"id": [1, 2, 3], "x": [-1.5, "oops", None], "y": None}), path)
    assert read_table(path).text("x").tolist() == ["-1.5", "oops", ""]
    assert read_table(path).numbers("y").blank.all()
    write_table(FRAME.head(0), path)
    assert read_table(path).numbers("premium").values.shape == (0,)


def test_refusals(save, tmp_path):
    book = save("x\n1\n")
    with pytest.raises(ValueError, match="overwrite the input"):
        write_table(FRAME, book, inputs=[book])
    with pytest.raises(ValueError, match="two columns named 'premium'"):
        write_table(FRAME.iloc[:, [1, 1]], tmp_path / "out.csv")
    with pytest.raises(ValueError, match="32,767"):
        write_table(pd.DataFrame({"note": ["x" * 40_000]}), tmp_path / "out.xlsx")
    with pytest.raises(ValueError, match="a sheet holds"):
        check_table_output(tmp_path / "out.xlsx", rows=2_000_000)
    assert list(tmp_path.iterdir()) == [book]


def test_columns_that_a_sheet_cannot_hold_are_refused(tmp_path):
    with pytest.raises(ValueError, match="16,385 columns, and a sheet holds 16,384"):
        write_table(pd.DataFrame(np.ones((1, 16_385))), tmp_path / "t.xlsx")


@pytest.mark.parametrize("name", ["t.xls", "t.xlsb", "t.ods", "t.csv.gz"])
def test_formats_that_are_only_read_are_not_written(tmp_path, name):
    with pytest.raises(ValueError, match="End it in .csv"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / name)
    assert not list(tmp_path.iterdir())
