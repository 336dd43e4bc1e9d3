"""Totals, currencies and suffixes in tables of quotes and in books."""

import pytest

from jaxcdcp.books import read_contracts
from jaxcdcp.books.quotes import read_quotes
from jaxcdcp.files.read import read_table

QUOTES = "id,retention,premium\nL1,10,33.5\nL2,25,22.7\nL3,50,11.0\nL4,75,5.2\n"


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv")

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


def test_a_suffix_is_a_bad_cell(table):
    assert "'5M' is not a number" in read_contracts(table("retention\n10\n5M")).problems[1]
    with pytest.raises(ValueError, match="row 6: premium: '2K' is not a number"):
        read_quotes(table(QUOTES + "L5,90,2K"), 0.0)


@pytest.mark.parametrize(
    "text",
    ["retention,premium\n$10,3\n€20,2", "retention,limit,premium\n$10,€5,3"]
    + ["retention,ccy,premium\n10,USD,3\n20,EUR,2"],
)
def test_mixed_currencies_are_refused(table, text):
    with pytest.raises(ValueError, match="mixes currencies"):
        read_contracts(table(text))
    with pytest.raises(ValueError, match="mixes currencies"):
        read_quotes(table(text), 0.0)


def test_a_premium_is_in_the_currency_of_its_terms(table):
    with pytest.raises(ValueError, match="'€' .premium, row 2., '.' .retention, row 2."):
        read_quotes(table("retention,premium\n$10,€3"), 0.0)
