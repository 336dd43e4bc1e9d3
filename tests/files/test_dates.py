import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxcdcp.files.read import read_table

APRIL_13 = 1980 + (31 + 29 + 31 + 12) / 366


def column(*cells, **options):
    return read_table(pd.DataFrame({"when": list(cells)}), **options).dates("when")


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "cell",
    ["19800413", 19800413, 19800413.0, "1980-04-13", "1980/4/13", "13/04/1980", "4/13/1980"]
    + ["13.04.80", "13-Apr-80", "13APR1980", "Sunday, April 13th, 1980", "Apr 13, 1980", 29324]
    + ["1980-04-13T00:00:00+02:00", "4/13/1980 12:00 AM", dt.date(1980, 4, 13)]
    + [pd.Timestamp("1980-04-13"), np.datetime64("1980-04-13")],
)
def test_one_day_in_many_forms(cell):
    dates = column(cell)
    close([dates.values[0], dates.widths[0]], [APRIL_13, 1 / 366])


@pytest.mark.parametrize(
    "cell", ["31/02/1980", "1980-13-01", "19801301", "Apr 13", "13/04", "12.5", "1980-04-13 25:00"]
)
def test_what_is_no_date(cell):
    dates = column("1980-04-13", cell, "")
    assert list(dates.problems) == [1]
    assert dates.blank.tolist() == [False, False, True]


def test_day_and_month_are_never_guessed():
    with pytest.raises(ValueError, match="row 2.*10 April 1980 or 04 October 1980.*--dates"):
        column("01/01/1980", "10/04/1980")
    with pytest.raises(ValueError, match="row 2.*month-first, but.*row 1.*day-first"):
        column("13/04/1980", "04/13/1980")
    with pytest.raises(ValueError, match="year-first"):
        column("22-02-13")
    close(column("10/04/1980", "13/04/1980").values[0], APRIL_13 - 3 / 366)
    close(column("04/10/1980", "04/13/1980").values[0], APRIL_13 - 3 / 366)
    close(column("04/10/1980", dates="month-first").values[0], APRIL_13 - 3 / 366)
    close(column("80/04/13", dates="year-first").values[0], APRIL_13)


def test_dates_half_converted_by_a_spreadsheet_are_refused():
    swapped = [dt.date(1980, month, day) for month, day in [(1, 2), (5, 2), (3, 4), (9, 4), (2, 7)]]
    with pytest.raises(ValueError, match="swapped"):
        column(*swapped, "13/04/1980")


def test_a_two_digit_year_is_never_in_the_future():
    today = dt.date.today()
    soon = today + dt.timedelta(days=3)
    soon += dt.timedelta(days=(soon.month, soon.day) == (2, 29))
    years = column(f"{today:%d-%b-%y}", f"{soon:%d-%b-%y}").values.astype(int)
    assert years.tolist() == [today.year, soon.year - 100]


@pytest.mark.parametrize(
    ("cells", "start", "width"),
    [
        (["1980-04"], 1980 + 91 / 366, 30 / 366),
        (["Apr-80"], 1980 + 91 / 366, 30 / 366),
        ([198004], 1980 + 91 / 366, 30 / 366),
        (["1980-04-01", "1981-02-01", "1981-07-01", "1983-01-01"], 1980 + 91 / 366, 30 / 366),
        (["1980-04-30", "1981-02-28", "1981-07-31", "1983-01-31"], 1980 + 91 / 366, 30 / 366),
        (["1980-12-31", "1981-12-31", "1984-12-31", "1985-12-31"], 1980, 1),
        ([1980, 1983], 1980, 1),
        (["1980,27", "1981,3"], 1980.27, 0.01),
        (["1980-04-13 06:00", "1980-04-13 19:00"], APRIL_13 + 0.25 / 366, 1 / 24 / 366),
        (["1980-04-13T08:00+02:00", "1980-04-13T19:01Z"], APRIL_13 + 0.25 / 366, 1 / 1440 / 366),
    ],
)
def test_resolution(cells, start, width):
    dates = column(*cells)
    close([dates.values[0], dates.widths[0]], [start, width])


def test_decimal_years_show_the_grid_that_they_came_from():
    rng = np.random.default_rng(0)
    years = rng.integers(1980, 2020, 50)
    days = rng.integers(0, 365, 50) / np.where(years % 4, 365, 366)
    months = (rng.integers(0, 12, 50) + 0.5) / 12
    close(column(*(years + days)).widths, 1 / 365.25)
    close(column(*(years + days).round(4)).widths, 1 / 365.25)
    close(column(*(years + months).round(3)).widths, 1 / 12)
    close(column(*(years + rng.random(50)).round(5)).widths, 1e-5)


def headed(header, *cells):
    return read_table(pd.DataFrame({header: list(cells)})).dates(header)


@pytest.mark.parametrize(
    "cell",
    ["13. April 1980", "13 avril 1980", "13 de abril de 1980", "13th of April 1980"]
    + ["April 13–17, 1980", "13-17 April 1980", "13 Apr to 2 May 1980"],
)
def test_a_day_in_words_or_the_first_of_several(cell):
    close(column(cell).values, [APRIL_13])


@pytest.mark.parametrize(
    "cell",
    ["2019Q3", "2019-q3", "2019 Q3", "Q3 2019", "Q3/2019", "Q3'19", "3Q19", "19Q3", "T3 2019"]
    + ["3rd quarter of 2019", "3. Quartal 2019", "Qtr 3, 2019", "2019-3", "2019.3", "20193"],
)
def test_quarters(cell):
    dates = headed("Quarter", cell, "2020Q1", "2021Q2", "2021Q4")
    close([dates.values[0], dates.widths[0]], [2019 + 181 / 365, 92 / 365])


@pytest.mark.parametrize(
    ("header", "cells", "starts"),
    [
        ("Treaty year", ["2003/04", "2005-06"], [2003, 2005]),
        ("Zeichnungsjahr", ["2003/04"], [2003]),
        ("x", ["1999/00", "2003/04", "2017–18"], [1999, 2003, 2017]),
        ("x", ["2003/2004", "FY2005/06", "2008"], [2003, 2005, 2008]),
        ("Year", ["2003/04", "2005/07", "2008/09"], [2003, np.nan, 2008]),
        ("Month", ["2000-01", "2001-02"], [2000, 2001 + 31 / 365]),
        ("Year", ["2000-01", "2001-01", "2002-02"], [2000, 2001, 2002 + 31 / 365]),
        ("Date", ["2001-02"], [2001 + 31 / 365]),
    ],
)
def test_treaty_years_are_told_from_months(header, cells, starts):
    close(headed(header, *cells).values, starts)


def test_treaty_years_that_could_all_be_months_are_refused():
    with pytest.raises(ValueError, match="'2003/04' could be a month or the treaty year"):
        headed("Period", "2003/04", "2005/06")
