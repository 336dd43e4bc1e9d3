"""Totals, currencies and suffixes in tables of quotes and in books."""

import pytest

import jaxcdcp as cd
from jaxcdcp.books import read_contracts
from jaxcdcp.books.columns import unused_columns
from jaxcdcp.books.quotes import read_quotes
from jaxcdcp.files.read import load_table

QUOTES = "id,retention,premium\nL1,10,33.5\nL2,25,22.7\nL3,50,11.0\nL4,75,5.2\n"


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return load_table(tmp_path / "t.csv")

    return table


@pytest.mark.parametrize(
    "row",
    ["Total,160,72.4", "Total,,72.4", ",Total,72.4", "Grand total,,", ",,72.4", ",160,72.4"]
    + ["Programme,160,72.4", "Total programme,10,72.4", "Average,40,18.1"],
)
def test_a_total_is_no_quote(table, row):
    quotes = read_quotes(table(QUOTES + row), 0.0)
    assert quotes.premiums.tolist() == [33.5, 22.7, 11, 5.2]
    assert quotes.labels == ["L1", "L2", "L3", "L4"]
    (note,) = quotes.notes
    assert "Left out row 6 as a total" in note


def test_a_cover_of_two_layers_is_a_quote(table):
    text = "retention,limit,premium\n10,15,11\n25,25,9\n10,40,20"
    assert read_quotes(table(text), 0.0).premiums.tolist() == [11, 9, 20]


def test_a_total_in_a_book_is_a_bad_row(table):
    contracts = read_contracts(table("cedent,retention\nA,10\nB,25\nTotal,35"))
    assert list(contracts.problems) == [2] and "total of other rows" in contracts.problems[2]
    assert not read_contracts(table("cedent,retention\nA,10\nB,25\nTotal,50")).problems
    assert list(read_contracts(table("id,retention\nA,10\nB,25\nGrand total,17")).problems) == [2]


def test_a_suffix_is_a_bad_cell(table):
    assert "'5M' is not a number" in read_contracts(table("retention\n10\n5M")).problems[1]
    with pytest.raises(ValueError, match="row 6: premium: '2K' is not a number"):
        read_quotes(table(QUOTES + "L5,90,2K"), 0.0)


@pytest.mark.parametrize(
    "text",
    ["retention,premium\n$10,3\n€20,2", "retention,limit,premium\n$10,€5,3"],
)
def test_mixed_currencies_are_refused(table, text):
    with pytest.raises(ValueError, match="mixes currencies"):
        read_contracts(table(text))
    with pytest.raises(ValueError, match="mixes currencies"):
        read_quotes(table(text), 0.0)


def test_a_premium_is_in_the_currency_of_its_terms(table):
    with pytest.raises(ValueError, match="'€' .premium, row 2., '.' .retention, row 2."):
        read_quotes(table("retention,premium\n$10,€3"), 0.0)


def test_a_column_of_currencies_stops_a_calibration_and_is_pointed_out_in_a_book(table):
    mixed = table("retention,ccy,premium\n10,USD,3\n20,EUR,2")
    with pytest.raises(ValueError, match="ccy mixes currencies"):
        read_quotes(mixed, 0.0)
    assert not read_contracts(mixed).problems
    model = cd.CDCP(1.0, 1.0, 3.0, severity=cd.Exponential(1.0))
    (note,) = unused_columns(mixed, model, cd.Physical())
    assert "'ccy' is not used: it mixes currencies: 'USD' (row 2), 'EUR' (row 3)" in note


def test_rows_with_their_own_claim_sizes_may_have_their_own_currencies(table):
    book = table("retention,severity.rate\n$10,0.4\n€20,0.5")
    assert read_contracts(book).by_position() == {0: cd.StopLoss(10), 1: cd.StopLoss(20)}
    assert book.with_numbers(["retention"])["retention"].tolist() == [10, 20]


@pytest.mark.parametrize(
    "rows",
    [f"Wind,10,\n{name},20,\nQuake,35," for name in ("Annual total", "All events", "Total 2025")]
    + ["Axa,10,\nTotal,10,\nBP,30,", "L1,10,10\nL2,20,20\nProgramme total,10,30"],
)
def test_a_contract_named_like_a_total_is_priced(table, rows):
    assert not read_contracts(table(f"id,retention,limit\n{rows}")).problems


@pytest.mark.parametrize(
    "rows",
    ["Low,10,,4\nAverage,20,,3\nHigh,35,,2", "L1,10,10,4\nL2,20,20,3\nAll layers,10,30,6.5"],
)
def test_a_quote_named_like_a_total_is_kept(table, rows):
    assert len(read_quotes(table(f"id,retention,limit,premium\n{rows}"), 0.0).premiums) == 3


def test_a_quote_with_an_id_is_no_nameless_sum(table):
    text = "id,broker,retention,premium\nA,X,30,2\nB,Y,20,3\nC,,10,5"
    assert read_quotes(table(text), 0.0).premiums.tolist() == [2, 3, 5]


def test_an_empty_column_of_ids_hides_no_total(table):
    text = "id,retention,premium\n,10,33.5\n,25,22.7\n,50,11\n,85,67.2"
    assert read_quotes(table(text), 0.0).premiums.tolist() == [33.5, 22.7, 11]


def test_a_bad_cell_is_blamed_and_not_the_total_that_it_spoils(table):
    with pytest.raises(ValueError, match="row 6: premium: 'tbc'"):
        read_quotes(table(QUOTES + "L5,90,tbc\nTotal,250,75"), 0.0)
