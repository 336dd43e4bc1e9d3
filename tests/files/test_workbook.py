"""In every kind of workbook, a cell that holds something is never read as a blank.

The files workbooks/cells.* hold one invented sheet, and a hidden one. SheetJS saved the XLSB, and
LibreOffice the rest. xlwt, which cannot calculate, wrote uncalculated.xls.
"""

import io
import random
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from jaxcdcp.files.losses import read_losses
from jaxcdcp.files.read import read_table

WORKBOOKS = Path(__file__).with_name("workbooks")
FORMATS = ["xlsx", "xlsb", "xls", "ods"]
BAD, BLANK = "bad", "blank"


def limits(path, **options):
    """Each row's limit, or else whether it is bad or blank."""
    column = read_table(path, known=["id", "retention", "limit"], **options).numbers("limit")
    return [
        BAD if i in column.problems else BLANK if column.blank[i] else value
        for i, value in enumerate(column.values)
    ]


@pytest.fixture
def edited(save):
    """One of the zipped workbooks, with some of its parts replaced."""

    def edited(suffix, parts):
        zipped = io.BytesIO()
        with (
            zipfile.ZipFile(WORKBOOKS / f"cells.{suffix}") as old,
            zipfile.ZipFile(zipped, "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, parts.get(name, lambda part: part)(old.read(name)))
        return save(zipped.getvalue(), f"edited.{suffix}")

    return edited


@pytest.mark.parametrize("suffix", FORMATS)
def test_one_sheet_in_each_format(suffix):
    path = WORKBOOKS / f"cells.{suffix}"
    assert dict(zip(read_table(path).text("id"), limits(path), strict=True)) == {
        "ok": 10,
        "div": BAD,  # =1/0
        "na": BAD,  # =NA()
        "empty": BLANK,  # =IF(1,"",2)
        "calc": 10,  # =5*2
        "zero": 0,  # =1-1
        "const": BAD,  # #REF!
        "across": BAD,  # merged with the retention
        "down": 10,
        "down2": 10,  # merged with the row above
        "blank": BLANK,
        "text": 10,  # ="1"&"0"
        "last": BAD,  # =SQRT(-1)
    }
    assert "#DIV/0!" in read_table(path).numbers("limit").problems[1]
    assert read_table(path, sheet="hid").numbers("retention").values.tolist() == [1]


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_losses(suffix):
    history = read_losses(WORKBOOKS / f"losses.{suffix}")
    assert history.amounts.tolist() == [12.5, 40, 7.25]
    assert history.times == pytest.approx([2011.197, 2013.553, 2016.760], abs=1e-3)


def test_xls_from_a_program_that_cannot_calculate():
    assert limits(WORKBOOKS / "uncalculated.xls") == [BAD, 10, BLANK]


def xlsx_sheet(cell, addresses=True, prefix=""):
    """A sheet with `cell` in B2, and nothing in B3."""

    def at(address):
        return f' r="{address}"' * addresses

    xml = (
        f"<worksheet xmlns{':' * bool(prefix)}{prefix}="
        '"http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        f'<dimension ref="A1:B3"/><sheetData><row{at(1)}>'
        f'<c{at("A1")} t="inlineStr"><is><t>id</t></is></c>'
        f'<c{at("B1")} t="inlineStr"><is><t>limit</t></is></c></row>'
        f"<row{at(2)}><c{at('A2')}><v>1</v></c>{cell.replace('<c', '<c' + at('B2'), 1)}</row>"
        f"<row{at(3)}><c{at('A3')}><v>2</v></c></row></sheetData></worksheet>"
    )
    if prefix:
        xml = xml.replace("<", f"<{prefix}:").replace(f"<{prefix}:/", f"</{prefix}:")
    return {"xl/worksheets/sheet1.xml": lambda _: xml}


@pytest.mark.parametrize("spelling", [{}, {"addresses": False}, {"prefix": "x"}])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ('<c t="e"><v>#REF!</v></c>', [BAD, BLANK]),
        ("<c t = 'e'><v>#SPILL!</v></c>", [BAD, BLANK]),
        ('<c t="e"/>', [BAD, BLANK]),
        *(
            (f'<c t="{kind}"><f>5*2</f></c>', [BAD, BLANK])
            for kind in ("n", "str", "s", "b", "d", "inlineStr")
        ),
        ("<c><f>5*2</f><v/></c>", [BAD, BLANK]),
        ('<c><f t="shared" si="0"/></c>', [BAD, BLANK]),
        ('<c><f t="array" ref="B2:B3">A2:A3</f></c>', [BAD, BAD]),
        ('<c><f t="array" ref="B2:B3">A2:A3</f><v>1</v></c>', [1, BAD]),
        ("<c><v>NaN</v></c>", [BAD, BLANK]),
        ('<c t="inlineStr"><v>5</v></c>', [BAD, BLANK]),
        ("<c><f>1-1</f><v>0</v></c>", [0, BLANK]),
        ('<c t="str"><f>""</f><v></v></c>', [BLANK, BLANK]),
        ('<c s="0"/>', [BLANK, BLANK]),
    ],
)
def test_xlsx_cells(edited, cell, expected, spelling):
    assert limits(edited("xlsx", xlsx_sheet(cell, **spelling))) == expected


def test_a_cell_beyond_the_stated_size_is_not_lost(edited):
    cell = "<c/>" * 16_384 + "<c><v>5</v></c>"
    with pytest.raises(ValueError, match="16,386 columns"):
        read_table(edited("xlsx", xlsx_sheet(cell, addresses=False)))


def written(path, rows, merges=()):
    """An XLSX from XlsxWriter, which stores 0 as the result of every formula."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for merge in merges:
            sheet.merge_range(merge, "")
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        if path.stem == "array":
            sheet.write_array_formula("B2:B3", "{=A2:A3}")
    return path


def test_the_zeros_of_an_uncalculated_array_are_bad(tmp_path):
    path = written(tmp_path / "array.xlsx", [["id", "limit"], [1], [2], [3, 0]])
    assert limits(path) == [BAD, BAD, 0]


@pytest.mark.parametrize(
    ("rows", "merges", "expected"),
    [
        ([["id", "retention", "limit"], ["a", 25], ["b"], ["c"]], ["B2:C3"], [BAD, BAD, BLANK]),
        ([["id", "retention", "limit"], ["a"]], ["B2:C2"], [BLANK]),
        ([["id", "limit"], ["a", "=1+1"], ["b"]], ["B2:B3"], [BAD, BAD]),
        ([["id", "limit"], ["a", 5], ["b", None, 6]], ["B1:C1", "B2:C2"], [5, BAD]),
        ([["limit", "Layer"], [None, "id", "retention"], [5, "a", 1]], ["A1:A2", "B1:C1"], [5]),
        ([["id", "limit"], [], ["a", 5]], ["A1:A2", "B1:B2"], [5]),
        ([["Renewals"], ["id", "limit"], ["a", 5], ["b"]], ["A1:B1"], [5, BLANK]),
    ],
)
def test_merges(tmp_path, rows, merges, expected):
    assert limits(written(tmp_path / "b.xlsx", rows, merges)) == expected


def test_merged_headings_and_totals_are_no_losses(tmp_path):
    rows = [["Event", "Date", "Loss"], ["Europe"], ["a", "2011-03-14", 12.5], ["Asia"]]
    rows += [["b", "2013-07-22", 40], ["Total", None, 52.5]]
    path = written(tmp_path / "b.xlsx", rows, ["A2:C2", "A4:C4", "A6:B6"])
    assert read_losses(path).amounts.tolist() == [12.5, 40]


def test_a_header_that_cannot_be_read_is_refused(tmp_path):
    path = written(tmp_path / "b.xlsx", [["id", "retention", '="limit"'], ["a", 25, 10]])
    with pytest.raises(ValueError, match="header of column 3 is #UNCALCULATED"):
        limits(path)


def record(kind, body=b""):
    head = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
    return bytes([*head, len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


FORMULA = bytes(2) + struct.pack("<IBHI", 3, 0x1E, 1, 0)  # no flags, then =1


@pytest.mark.parametrize(
    ("kind", "value", "fresh", "stale"),
    [
        (3, b"\x17", BAD, BAD),
        (11, b"\x07" + FORMULA, BAD, BAD),
        (9, struct.pack("<d", 10) + FORMULA, 10, 10),
        (9, struct.pack("<d", 0) + FORMULA, 0, BAD),
        (8, wide("") + FORMULA, BLANK, BAD),
        (5, struct.pack("<d", np.nan), BAD, BAD),
        (1, b"", BLANK, BLANK),
    ],
)
def test_xlsb_cells(edited, kind, value, fresh, stale):
    def row(number, *cells):
        placed = (record(k, struct.pack("<2I", j, 0) + v) for j, (k, v) in enumerate(cells))
        return record(0, struct.pack("<I", number) + bytes(21)) + b"".join(placed)

    rows = row(0, (6, wide("id")), (6, wide("limit"))) + row(1, (6, wide("a")), (kind, value))
    sheet = record(129) + record(148, bytes(16)) + record(145) + rows + record(146) + record(130)
    parts = {"xl/worksheets/sheet1.bin": lambda _: sheet}
    assert limits(edited("xlsb", parts)) == [fresh]
    calculate_on_load = record(157, bytes(24) + b"\1\0")
    parts["xl/workbook.bin"] = lambda old: old[:-3] + calculate_on_load + old[-3:]
    assert limits(edited("xlsb", parts)) == [stale]


def ods_sheet(attributes, shown=None, before="", row=""):
    """A sheet with such a cell in B2, and nothing in the limit of its last row."""

    def text(word):
        return f'<table:table-cell office:value-type="string"><text:p>{word}</text:p>{end}'

    end = "</table:table-cell>"
    paragraph = "" if shown is None else f"<text:p>{shown}</text:p>"
    xml = (
        '<office:body><office:spreadsheet><table:table table:name="Book">'
        f"<table:table-row>{text('id')}{text('limit')}</table:table-row>"
        f"<table:table-row {row}>{text('a')}{before}<table:table-cell {attributes}>{paragraph}{end}"
        f"</table:table-row><table:table-row>{text('b')}</table:table-row>"
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    return {"content.xml": lambda old: old[: old.index(b"<office:body>")] + xml.encode()}


ZERO = 'table:formula="of:=A1" office:value-type="float" office:value="0"'


@pytest.mark.parametrize(
    ("attributes", "shown", "expected"),
    [
        ('table:formula="of:=5*2"', None, [BAD, BLANK]),
        ('table:formula="of:=5*2" office:value-type="string"', None, [BAD, BLANK]),
        ('table:formula="of:=A2:A3" table:number-matrix-rows-spanned="2"', None, [BAD, BAD]),
        (ZERO, None, [BAD, BLANK]),
        (ZERO, "#DIV/0!", [BAD, BLANK]),
        (ZERO, "Err:502", [BAD, BLANK]),
        (ZERO, "0", [0, BLANK]),
        ('office:value-type="float"', None, [BAD, BLANK]),
        ("", "10", [BAD, BLANK]),
        ('office:value-type="string"', "", [BLANK, BLANK]),
    ],
)
def test_ods_cells(edited, attributes, shown, expected):
    assert limits(edited("ods", ods_sheet(attributes, shown))) == expected


def test_ods_repeats(edited):
    twice = ods_sheet(ZERO, "#N/A", row='table:number-rows-repeated="2"')
    assert limits(edited("ods", twice)) == [BAD, BAD, BLANK]
    gap = '<table:table-cell table:number-columns-repeated="16384"/>'
    with pytest.raises(ValueError, match="16,386 columns"):
        read_table(edited("ods", ods_sheet(ZERO, "0", before=gap)))


def test_a_password_is_named(edited, save):
    locked = {"META-INF/manifest.xml": lambda _: "<manifest:encryption-data/>"}
    plain = (WORKBOOKS / "cells.xls").read_bytes()
    code_page, file_pass = b"\x42\0\2\0\xb0\4", b"\x2f\0\2\0\0\0"
    for path in (edited("ods", locked), save(plain.replace(code_page, file_pass), "locked.xls")):
        with pytest.raises(ValueError, match="has a password"):
            read_table(path)


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_workbook_that_is_cut_short_is_refused(save, suffix):
    whole = (WORKBOOKS / f"cells.{suffix}").read_bytes()
    for size in random.Random(0).sample(range(8, len(whole) - 512), 10):
        with pytest.raises(ValueError, match="is damaged"):
            read_table(save(whole[:size], f"cut.{suffix}"))
