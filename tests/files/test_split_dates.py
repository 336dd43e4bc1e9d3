"""Dates in several columns."""

import pytest

from jaxcdcp.files.losses import read_losses

MARCH_14, MARCH, YEAR = (2004 + 73 / 366, 1 / 366), (2004 + 60 / 366, 31 / 366), (2004, 1)


def spans(history):
    return [
        pytest.approx(pair, abs=1e-9) for pair in zip(history.times, history.widths, strict=True)
    ]


@pytest.mark.parametrize(
    ("header", "row", "span"),
    [
        ("Year,Month,Day", "2004,3,14", MARCH_14),
        ("Day,Month,Year", "14.0,3.0,2004.0", MARCH_14),
        ("yyyy,mm,dd", "2004,03,14", MARCH_14),
        ("Year,Month,Date", "2004,March,14th", MARCH_14),
        ("Jahr,Monat,Tag", "2004,März,14", MARCH_14),
        ("Año,Mes,Día", "2004,marzo,14", MARCH_14),
        ("Loss year,Loss month,Loss day", "2004,3,14", MARCH_14),
        ("End Year,End Month,Start Year,Start Month,Start Day", "2005,1,2004,3,14", MARCH_14),
        ("BEGIN_YEARMONTH,BEGIN_DAY,BEGIN_TIME,END_DAY", "200403,14,1430,15", MARCH_14),
        ("Year,Day of year", "2004,74", MARCH_14),
        ("Year,Date", "2004,Mar-14", MARCH_14),
        ("Year,Date", "2004,14-Mar", MARCH_14),
        ("Year,Date", "2004,14.03.", MARCH_14),
        ("Year,Day", "2004,3/14", MARCH_14),
        ("Season,Dates active", "2004,March 14 – April 2", MARCH_14),
        ("Year,Landfall", "2004,14–20 March", MARCH_14),
        ("Year,Date", "2004,Mar-04", MARCH),
        ("Year,Date", "2004,March", MARCH),
        ("Year,Month", "2004,Mar", MARCH),
        ("Year,Month,Weekday", "2004,3,7", MARCH),
        ("Year,Quarter,Month", "2004,Q1,3", MARCH),
        ("Year,Quarter", "2004,2", (2004 + 91 / 366, 91 / 366)),
        ("Year,Day", "2004,14", YEAR),
        ("Year,Report month", "2004,3", YEAR),
        ("Treaty year,Month", "2004/05,3", YEAR),
    ],
)
def test_parts_are_joined(save, header, row, span):
    assert spans(read_losses(save(f"{header},Loss\n{row},5"))) == [span]


def test_a_missing_part_makes_the_date_coarser(save):
    history = read_losses(save("Year,Month,Day,Loss\n2004,3,14,1\n2004,3,,2\n2004,,,4\n,3,14,8"))
    assert spans(history) == [YEAR, MARCH, MARCH_14]
    assert (history.date_column, history.rows_without_date) == ("Year + Month + Day", (5,))


def test_initials_are_joined_with_a_note_only_where_they_fit(save):
    history = read_losses(save("Y,M,D,Loss\n2004,3,14,5"))
    assert spans(history) == [MARCH_14] and "'Y + M + D'" in history.notes[0]
    for text in ("Y,M,D,Loss\n2004,6.5,14,5", "Y,M,D,Loss\n2004,7,70,5", "Y,M,Loss\n2004,3,5"):
        history = read_losses(save(text))
        assert spans(history) == [YEAR] and "'M'" in history.notes[0]
    assert read_losses(save("Y,M\n2004,3")).amounts.tolist() == [3]


def test_the_user_names_the_parts(save):
    path = save("y,m,d,Year,Month,Date,Loss\n2004,3,14,2004,3,14,5")
    assert spans(read_losses(path, "y + m + d")) == [MARCH_14]
    assert spans(read_losses(path, "Date")) == [MARCH_14]
    alone = read_losses(path, "Year")
    assert spans(alone) == [YEAR] and "'Year + Month + Date'" in alone.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Year,Month,Day,Loss\n2004,2,30,1", "row 2.*'2004-2-30' is not a date"),
        ("Year,Month,Day,Loss\n04,3,14,1", "two-digit year"),
        ("Year,Loss\n88,1\n92,2", "'88' has a two-digit year"),
        ("Year,Date,Loss\n2004,03/04,1", "03 April 2004 or 04 March 2004"),
        ("Year,Date,Loss\n2004,Dec 28 - Jan 3,1\n2004,Mar 14,2", "row 2.*is not a date"),
        ("Treaty year,Date,Loss\n2003/04,Mar-14,1", "no year, and 'Treaty year' need not be"),
        ("Date,Loss\nMar-14,1\nNov-30,2", "'Nov-30' could be a month of 1930 or a day"),
    ],
)
def test_refusals(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_losses(save(text))
