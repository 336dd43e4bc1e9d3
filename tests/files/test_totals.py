"""Rows that sum other rows."""

import numpy as np
import pandas as pd
import pytest

from jaxcdcp.files.losses import read_losses
from jaxcdcp.files.read import read_table

FIRST, SECOND = "2011,Storm A,10\n2011,Flood B,5\n", "2012,Hail C,7\n2012,Storm D,1\n"


@pytest.fixture
def read(save):
    return lambda rows, header="Year,Event,Loss": read_losses(save(f"{header}\n{rows}"))


@pytest.mark.parametrize(
    "label",
    ["{},Total", "{},TOTAL:", "{},Subtotal", "{},Sub-total", "{},Sum", "{0},{0} total", "{} Total,"]
    + ["Total {},", "{},Total losses", "{},Storms total", "{},Total (2 events)", "{},"]
    + ["{},Zwischensumme", "{},Sous-total", "{},Ergebnis", "{},合計"],
)
@pytest.mark.parametrize("is_above", [False, True])
def test_subtotals_are_left_out(read, label, is_above):
    blocks = [[FIRST, f"{label.format(2011)},15\n"], [SECOND, f"{label.format(2012)},8\n"]]
    history = read("".join("".join(b[::-1] if is_above else b) for b in blocks) + "Grand total,,23")
    assert history.amounts.tolist() == [10, 5, 7, 1]
    assert f"rows {'2, 5' if is_above else '4, 7'}, 8 as totals" in history.notes[0]


@pytest.mark.parametrize("row", ["2012,Total,23", "2012,,23", "2012,Total,23.1", "2012,Average,6"])
def test_a_dated_last_row(read, row):
    assert read(FIRST + SECOND + row).amounts.tolist() == [10, 5, 7, 1]


def test_a_year_of_one_loss_has_a_total_too(read):
    rows = "2010,Fire,3\n2010,Total,3\n" + FIRST + "2011,Total,15\n2011,Total,18"
    assert read(rows).amounts.tolist() == [3, 10, 5]


def test_a_year_without_its_month_may_be_the_total(read):
    history = read("2011,3,10\n2011,4,5\n2011,,15\n2012,1,7\n2012,5,1\n2012,,8", "Year,Month,Loss")
    assert history.amounts.tolist() == [10, 5, 7, 1]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Year,Event,Loss", "2011,Total refinery fire,40"),
        ("Year,Event,Loss", "2011,Summer hail,15"),
        ("Year,Event,Loss", "2011,,16"),
        ("Year,Event,Loss", "2011,Total,3"),
        ("Year,Insured,Loss", "2011,Total,40"),
        ("Date,Event,Loss", "2011-12-14,Total,40"),
        ("Date,Event,Loss", "2011-12-14,Total refinery fire,15"),
    ],
)
def test_what_only_resembles_a_total_is_data(read, header, row):
    assert len(read(FIRST + row, header).amounts) == 3


def test_total_losses_among_partial_ones_are_data():
    rng = np.random.default_rng(0)
    extent = rng.choice(["Total", "Partial", "Total loss", ""], 500)
    years, losses = np.sort(rng.integers(1990, 2020, 500)), rng.integers(1, 9, 500)
    history = read_losses(pd.DataFrame({"Year": years, "Extent": extent, "Loss": losses}))
    assert history.amounts.tolist() == losses.tolist()


@pytest.mark.parametrize("row", ["2011,Total,19", "2011,Total Florida,15"])
def test_a_row_that_could_be_either_is_refused(read, row):
    with pytest.raises(ValueError, match="row 4: .*Delete the row if it is a total"):
        read(FIRST + row)


def test_a_sum_with_no_mark_at_all_is_pointed_out(read):
    history = read("2011,10\n2012,5\n2013,7\n2013,22", "Year,Loss")
    assert len(history.amounts) == 4 and "Kept row 5" in history.notes[0]


@pytest.mark.parametrize("label", ["All", "Annual total", "Total", "Average"])
def test_a_label_on_every_row_marks_none(read, label):
    rows = "".join(f"{2000 + i},{label},{loss}\n" for i, loss in enumerate([10, 12, 17]))
    assert read(rows).amounts.tolist() == [10, 12, 17]


def test_sums_dated_to_the_day(read):
    rows = "2004-01-03,A,10\n2004-01-15,B,2\n2004-12-31,{0},12\n"
    rows += "2005-01-05,C,3\n2005-01-16,D,4\n2005-12-31,{0},7"
    for label in ("Total", ""):
        assert read(rows.format(label), "Date,Event,Loss").amounts.tolist() == [10, 2, 3, 4]


def test_names_that_contain_a_label_hide_no_total(read):
    rows = "2011,Summer hail,10\n2011,Sumatra quake,5\n2011,Total,15"
    assert read(rows).amounts.tolist() == [10, 5]


def test_a_last_total_is_noted_once_by_either_reader(save):
    path = save(f"Year,Event,Loss\n{FIRST}Total,,15")
    (kept,), (left_out,) = read_table(path).notes, read_losses(path).notes[:1]
    assert kept.endswith("row 4 is labelled 'Total': delete it if it is a sum.")
    assert left_out.startswith("Left out row 4") and kept not in read_losses(path).notes
