import contextlib
import datetime as dt
import gzip
import io
import random
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from jaxcdcp.files import limits
from jaxcdcp.files.losses import read_losses
from jaxcdcp.files.read import read_table
from jaxcdcp.files.write import write_table

CLEAN = "id,retention,θ\n007,1250.5,1.25\nNA,30,\n"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def assert_is_the_book(table, rows):
    assert table.text("ID").tolist() == ["007", "NA"]
    assert table.numbers("retention").values.tolist() == [1250.5, 30]
    assert_array_equal(table.numbers("theta").values, [1.25, np.nan])
    assert table.rows.tolist() == rows
    assert len(table.headers) == 3


@pytest.mark.parametrize("known", [(), ("retention", "theta")])
@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (CLEAN, [2, 3]),
        (CLEAN.replace("\n", "\r\n"), [2, 3]),
        (CLEAN.replace("\n", "\r"), [2, 3]),
        (CLEAN.replace(",", "\t"), [2, 3]),
        (CLEAN.replace(",", "|"), [2, 3]),
        (CLEAN.replace(",", " , "), [2, 3]),
        (CLEAN.replace("\n", ",,\n"), [2, 3]),
        (CLEAN.replace("\n", "\n\n,,\n"), [4, 7]),
        ("Renewals, 2026; draft\n\n" + CLEAN, [4, 5]),
        ("Client:,Acme,\nValued,2026-01-01,\n" + CLEAN, [4, 5]),
        ("sep=;\r\nid;retention;θ\r\n007;1.250,5;1,25\r\nNA;30", [3, 4]),
        ("id;retention;θ\n007;1250,5;1,25;\nNA;30;;\n", [2, 3]),
        ('id, retention, θ\n"007" , "1,250.5", 125%\nNA, $30\n', [2, 3]),
    ],
)
def test_layouts(save, text, rows, known):
    assert_is_the_book(read_table(save(text), known=known), rows)


def test_headers_and_cells_are_kept(save):
    table = read_table(save(' Id ,Note,\n007," two\nlines, ""q""",x\n1e3,null,\n'))
    assert table.headers == [" Id ", "Note", "column 3"]
    assert table.frame.to_numpy().tolist() == [
        ["007", ' two\nlines, "q"', "x"],
        ["1e3", "null", ""],
    ]
    assert table.rows.tolist() == [2, 3]


@pytest.mark.parametrize("row", ["B,1,000,5", "B,1,000,", "words,in,every,cell"])
def test_a_row_with_shifted_cells_is_bad_in_every_column(save, row):
    table = read_table(save(f"id,retention,limit\nA,1,2\n\n{row}\nC,3,4\n"))
    retention = table.numbers("retention")
    assert_array_equal(retention.values, [1, np.nan, 3])
    assert "4 cells" in retention.problems[1]
    assert table.rows[1] == 4


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("A,1,2\nB,3,4\n", "no header"),
        ("x,y,x\n1,2,3\n", "2 columns named 'x'"),
        ("theta,θ\n1,2\n", "both mean theta"),
        ("id,thetta\n1,2\n", "Is 'thetta' meant"),
        ('id,theta\n"A,1\nB,2\n', "line 2.*never closed"),
        ('id,theta\n"A,1\nB,2\n"C",3\n', "line 2.*never closed"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1\x15broken", "damaged"),
        (b"\xd0\xcf\x11\xe0", "unprotected .xlsx"),
        ("<html><table><tr><td>theta</td></tr>\n<tr><td>1</td></tr>", "web page or XML"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip file that is cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-8] + bytes(8), "gzip file that is damaged"),
    ],
)
def test_refusals(save, contents, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(contents)).numbers("theta")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_too_many_rows(tmp_path, monkeypatch, suffix):
    write_table(pd.DataFrame({"x": range(20)}), tmp_path / f"t.{suffix}")
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="rows and the limit is 10"):
        read_table(tmp_path / f"t.{suffix}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_gzipped_text(save, encoding):
    data = CLEAN.encode(encoding)
    assert_is_the_book(read_table(save(gzip.compress(data), "t.csv.gz")), [2, 3])
    in_two_parts = gzip.compress(data[:20]) + gzip.compress(data[20:])
    assert_is_the_book(read_table(save(in_two_parts, "t.csv.gz")), [2, 3])


def test_the_size_limit_is_on_the_unzipped_text_and_takes_no_memory(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**7)
    path = save(gzip.compress(b"x" * (10**7 + 1)), "t.csv.gz")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="unzips to over the limit"):
            read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**6
    finally:
        tracemalloc.stop()


def test_a_long_line_with_text_after_a_quote_keeps_its_last_cell(save):
    table = read_table(save(f'id,note,limit\n"A" 1,{"x" * 110_000},10\n'), known=["id", "limit"])
    assert table.numbers("limit").values.tolist() == [10]


def test_a_workbook_with_a_title_and_text_numbers(tmp_path):
    rows = [[], [None, "Renewals"], [None, "id", "Retention", "θ"], [None, "007", "1.250,5", 1.25]]
    path = workbook(tmp_path / "b.xlsx", Notes=[["Draft"]], Book=[*rows, [], [None, "NA", 30]])
    assert_is_the_book(read_table(path), [4, 6])


def test_sheets(tmp_path):
    path = workbook(tmp_path / "b.xlsx", Old=[["x"], [1]], New=[["y"], [2]])
    with pytest.raises(ValueError, match="'Old', 'New'.*--sheet"):
        read_table(path)
    with pytest.raises(ValueError, match="no sheet 'Newer'"):
        read_table(path, sheet="Newer")
    assert read_table(path, sheet="new").headers == read_table(path, known=["y"]).headers == ["y"]


def test_errors_in_a_workbook_are_not_blanks(tmp_path):
    limit = ["#REF!", dt.date(2026, 5, 1), True, None, 5, "=1+1"]
    path = workbook(tmp_path / "b.xlsx", S=[["id", "limit"], *enumerate(limit)])
    numbers = read_table(path).numbers("limit")
    assert list(numbers.problems) == [0, 1, 2, 5]
    assert "#REF!" in numbers.problems[0]
    assert np.flatnonzero(numbers.blank).tolist() == [3]


def test_formulas_and_merged_cells(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["limit", "maturity"])
        sheet.write_formula(1, 0, "=1+1", None, 2)
        sheet.write_formula(2, 0, "=2+2")
        sheet.merge_range(1, 1, 2, 1, 3)
    table = read_table(tmp_path / "b.xlsx")
    assert_array_equal(table.numbers("limit").values, [2, np.nan])
    assert table.numbers("maturity").values.tolist() == [3, 3]


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("XFD1048576", "oops")
    with pytest.raises(ValueError, match="outside the table"):
        read_table(tmp_path / "b.xlsx")


@pytest.mark.parametrize("dtype", [object, "Float64", "float32", "category", "double[pyarrow]"])
def test_frames_of_any_type(dtype):
    frame = pd.DataFrame({"X": pd.Series([1.5, None], index=[7, 7], dtype=dtype), 0: 1})
    numbers = read_table(frame).numbers("x")
    assert_array_equal(numbers.values, [1.5, np.nan])
    assert numbers.blank.tolist() == [False, True]


PIECES = [
    *',,;;\t\n\n\r""\'.-%()€ \u00a0\0θé0123456789',
    *("1e999", "date", "loss", "1980-04-10", "10/04/80", "1,234", "Feb", "12:30", "sep=", "²", "٣"),
]


def damage(data, rng, pieces):
    data = bytearray(data)
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 4])] = rng.choice(pieces)
    return bytes(data)


@contextlib.contextmanager
def only_our_errors():
    try:
        yield
    except ValueError as error:
        *_, last = pytest.ExceptionInfo.from_exception(error).traceback
        assert type(error) is ValueError
        assert "jaxcdcp/files/" in Path(last.path).as_posix()
        assert str(last.statement).lstrip().startswith("raise")


@pytest.mark.parametrize(("suffix", "rounds"), [("csv", 100), ("xlsx", 40), ("parquet", 40)])
def test_fuzz(save, tmp_path, suffix, rounds):
    rng = random.Random(0)
    frame = pd.DataFrame({"date": ["1980-04-10", "13/04/1981", "1982.5"], "loss": [1.5, 2, 3e3]})
    write_table(frame, tmp_path / f"clean.{suffix}")
    clean = (tmp_path / f"clean.{suffix}").read_bytes()
    pieces = [piece.encode() for piece in PIECES] + [b"\xff", b"\xe8", b"\x81"]
    for _ in range(rounds):
        data = damage(clean, rng, pieces)
        if suffix == "xlsx" and rng.random() < 0.8:
            zipped, source = io.BytesIO(), zipfile.ZipFile(io.BytesIO(clean))
            with zipfile.ZipFile(zipped, "w") as archive:
                for name in source.namelist():
                    part = source.read(name)
                    archive.writestr(name, damage(part, rng, pieces) if "sheet1" in name else part)
            data = zipped.getvalue()
        path = save(data, f"damaged.{suffix}")
        with only_our_errors():
            read_losses(path)
        with only_our_errors():
            table = read_table(path)
            for header in table.headers:
                for read in (table.numbers, table.dates):
                    with only_our_errors():
                        column = read(header)
                        missing = column.blank.sum() + len(column.problems)
                        assert np.isnan(column.values).sum() == missing
