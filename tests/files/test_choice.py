"""Which columns `read_losses` takes for the date and the loss."""

import pandas as pd
import pytest

from jaxcdcp.files.losses import read_losses

DAYS = ["2011-03-14", "2013-07-22", "2016-10-05"]
LATER = ["2023-05-17", "2023-05-18", "2024-01-22"]
YEARS = ["2011", "2013", "2016"]
LOSSES = ["12.5", "40", "7.25"]
COUNTS = ["4", "12", "1"]
LIKE_SERIALS = ["4200", "15000", "36000"]
NAMES = ["Storm 1", "2013 Flood", "Hail"]

OTHER_NUMBERS = (
    *("Deaths", "Injured", "Homes damaged", "Claims count", "Number of losses", "Wind (mph)"),
    *("Magnitude", "Claim no.", "Policies", "Premium amount", "Loss ratio", "Loss of life"),
    *("Sum insured", "Crop loss (ha)", "Rainfall amount", "Total Affected", "NumClaims"),
    *("Loss (% of GDP)", "Schadenanzahl", "Todesopfer", "Nombre de sinistres", "Muertos"),
)
LOSS_HEADERS = (
    *("Damage", "Insured loss", "Paid to date", "Total incurred", "Wind damage", "100% loss"),
    *("Total Damage ('000 US$)", "Loss net of deductible", "Occurrence loss", "Loss $MM"),
    *("Loss in year", "Incurred at valuation date", "DAMAGE_PROPERTY", "Value (USD)"),
    *("Schadenhöhe", "Coût assuré", "Daños", "Importo", "Schadebedrag", "損害額"),
)
OTHER_DATES = (
    *("Last updated", "Date reported", "Paid date", "End date", "As at", "Inception date"),
    *("NotificationDate", "Meldedatum", "Date de déclaration", "Fecha de pago"),
)


def read(columns, **options):
    return read_losses(pd.DataFrame(columns), **options)


@pytest.mark.parametrize("other", OTHER_NUMBERS)
def test_another_number_never_stands_in_for_the_loss(other):
    table = {"Date": DAYS, other: COUNTS}
    assert read(table | {"Insured loss": ["1.2B", "unknown", "75K"]}).amounts.tolist() == [
        1.2e9,
        75e3,
    ]
    with pytest.raises(ValueError, match="Insured loss: '>5'"):
        read(table | {"Insured loss": [">5", "10-20", "about 3"]})
    with pytest.raises(ValueError, match="no row with both.*'Insured loss'"):
        read(table | {"Insured loss": ["unknown", "", "n/a"]})
    with pytest.raises(ValueError, match="loss column"):
        read(table | {"Event": NAMES})


@pytest.mark.parametrize("header", LOSS_HEADERS)
@pytest.mark.parametrize("cells", [COUNTS, LIKE_SERIALS, ["$1.2m", "$3m", "$4bn"]])
def test_a_header_names_the_loss(header, cells):
    table = {"Year": YEARS, "Deaths": COUNTS, header: cells}
    if header.endswith(("MM", "US$)")) and "$" in cells[0]:
        with pytest.raises(ValueError, match="the header states a scale too"):
            read(table)
    else:
        history = read(table)
        assert (history.date_column, history.loss_column) == ("Year", header)


@pytest.mark.parametrize("other", OTHER_DATES)
def test_another_date_gives_way_to_that_of_the_event(other):
    table = {other: LATER, "Loss": LOSSES}
    for header, cells in (("Year", YEARS), ("Treaty year", YEARS), ("Landfall", DAYS), ("x", DAYS)):
        history = read(table | {header: cells})
        assert history.date_column == header and repr(other) in history.notes[0]
    with pytest.raises(ValueError, match=f"any of '{other}', 'Event date'"):
        read(table | {"Event date": ["unknown"] * 3})
    assert "not the date of the event" in read(table).notes[0]


@pytest.mark.parametrize(
    ("table", "date"),
    [
        ({"column 1": DAYS, "Policies": LIKE_SERIALS}, "column 1"),
        ({"Pressure": ["1002", "1005", "1001"], "t": YEARS}, "t"),
        ({"Quarter": ["2011Q1", "2013Q3", "2016Q4"], "When": DAYS}, "When"),
        ({"Year": YEARS, "Time": ["1430", "0915", "2200"]}, "Year"),
        ({"Year": YEARS, "Year built": ["1950", "1960", "1970"]}, "Year"),
        ({"UW year": ["2009", "2011", "2014"], "Occurred": DAYS}, "Occurred"),
        ({"Year": ["1", "2", "3"], "Date": DAYS}, "Date"),
        ({"Schadentag": DAYS, "Zahlungsdatum": LATER}, "Schadentag"),
        ({"Year": YEARS, "Lag month": COUNTS}, "Year"),
        ({"Year": YEARS, "Month": COUNTS, "Duration day": COUNTS}, "Year + Month"),
        ({"Year": YEARS, "Event month": COUNTS}, "Year + Event month"),
        ({"FY": ["FY2011", "FY 2013", "FY2016"]}, "FY"),
        ({"Year": YEARS, "Month": COUNTS, "Day of week": ["1", "2", "5"]}, "Year + Month"),
        (
            {"BEGIN_YEARMONTH": ["201104", "201312", "201601"], "BEGIN_DAY": ["14", "22", "5"]}
            | {"YEAR": YEARS, "MONTH_NAME": ["April", "December", "January"]},
            "BEGIN_YEARMONTH + BEGIN_DAY",
        ),
    ],
)
def test_the_date_is_found(table, date):
    assert read(table | {"Loss": LOSSES}).date_column == date


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"Year": YEARS, "x": LATER, "Loss": LOSSES}, "any of 'Year', 'x'"),
        ({"Year": ["11", "13", "16"], "x": LATER, "Loss": LOSSES}, "any of 'Year', 'x'"),
        ({"Year": ["1920"], "Start": ["28-Apr-20"], "Loss": ["1"]}, "any of 'Year', 'Start'"),
        ({"Policies": LIKE_SERIALS, "Loss": LOSSES}, "date column was not found"),
        ({"x": ["1002", "1005", "1001"], "Loss": LOSSES}, "date column was not found"),
        ({"Return period": ["1500", "2000", "1800"], "Loss": LOSSES}, "date column was not found"),
        ({"Occurred": ["mid 2011"] * 3, "x": LATER, "Loss": LOSSES}, "any of 'Occurred', 'x'"),
        ({"Date": DAYS, "x": COUNTS, "Gross": ["tbc", "n/a", ""]}, "any of 'x', 'Gross'"),
        ({"Date": DAYS, "x": COUNTS, "Gross": ["", "", ""]}, "any of 'x', 'Gross'"),
        ({"Date": DAYS, "x": COUNTS, "Size (USD)": [None] * 3}, "any of 'x', 'Size"),
        ({"Date": DAYS, "x": COUNTS, "y": ["c. $5m", "up to $9m", "$1m"]}, "y: 'c. .5m' is not"),
        ({"Date": DAYS, "x": COUNTS, "y": ["noin 3 milj.", "~4 milj.", ""]}, "any of 'x', 'y'"),
        ({"Date": DAYS, "x": LOSSES, "Cumulative loss": COUNTS}, "any of 'x', 'Cumulative"),
        ({"Storm date": ["spring 2011"] * 3, "x": LATER, "Loss": LOSSES}, "'Storm date', 'x'"),
        ({"Date": DAYS, "x": ["1.2B", "3M", "4K"], "y": COUNTS}, "any of 'x', 'y'"),
        ({"Date": DAYS, "x": ["1.2 milyar", "10-20", "4 milyon"], "y": COUNTS}, "any of 'x', 'y'"),
        ({"Date": DAYS, "x": ["?", "3", "?"], "y": COUNTS}, "any of 'x', 'y'"),
        ({"Date": DAYS, "Damage": ["Minor"] * 3, "x": COUNTS}, "any of 'Damage', 'x'"),
        ({"Date": DAYS, "x": LOSSES, "Deaths": COUNTS}, "could be 'x', although.*--loss"),
        ({"Date": DAYS, "Paid": LOSSES, "Reserve": COUNTS}, "any of 'Paid', 'Reserve'"),
        ({"Date": DAYS, "Cost": ["1B", "2M", "3K"], "Insured loss": LOSSES}, "any of 'Cost', 'Ins"),
    ],
)
def test_doubt_names_the_candidates(table, message):
    with pytest.raises(ValueError, match=message):
        read(table)


def test_a_plain_table_needs_no_options():
    plain = {"id": COUNTS, "Event": NAMES, "Loss location": NAMES, "a": DAYS, "b": LOSSES}
    assert (read(plain).loss_column, read(plain).notes) == ("b", ())
    assert "something else" in read({"Date": DAYS, "Deaths": COUNTS}).notes[0]


def test_the_options_overrule_the_headers():
    table = {"Date": DAYS, "Updated": LATER, "Loss": LOSSES, "Deaths": COUNTS}
    history = read(table, date="updated", loss="deaths")
    assert (history.amounts.tolist(), int(history.times[0])) == ([4, 12, 1], 2023)
