"""Suffixes and currencies."""

import pandas as pd
import pytest

from jaxcdcp.files.losses import read_losses


def read(*cells, header="Loss", **others):
    return read_losses(
        pd.DataFrame({"Year": range(2001, 2001 + len(cells)), header: cells} | others)
    )


AMOUNTS = {
    "25.00K": 25e3,
    "8.2M": 8.2e6,
    "£3m": 3e6,
    "4 mn": 4e6,
    "$5MM": 5e6,
    "US$ 1.2bn": 1.2e9,
    "$1.5 billion": 1.5e9,
    "2 million dollars": 2e6,
    "1,2 Mio. €": 1.2e6,
    "3,5 Mrd. EUR": 3.5e9,
    "7 M€": 7e6,
    "12 kEUR": 12e3,
    "1,250.5 Million": 1250.5e6,
    "5 kr": 5,
}


@pytest.mark.parametrize("cell", AMOUNTS)
def test_suffixes(cell):
    history = read(cell)
    assert history.amounts.tolist() == [AMOUNTS[cell]]
    assert bool(history.notes) == (cell != "5 kr")


def test_amounts_in_full_may_stand_among_suffixes():
    assert read("$950,000.00", "$1.2 million", "0").amounts.tolist() == [950e3, 1.2e6]
    assert read("$1.2 billion", "$3 million", "$75,000").amounts.tolist() == [1.2e9, 3e6, 75e3]
    assert read("750", "25K", "1.5M", "0.00K").amounts.tolist() == [750, 25e3, 1.5e6]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["350", "1.2bn"], {}, "350 in row 1 has none"),
        (["1500", "2bn"], {}, "1500 in row 1 has none"),
        (["12.5", "75K"], {}, "12.5 in row 1 has none"),
        (["1.2bn"], {"header": "Loss (USD m)"}, "header states a scale"),
        (["500M", "2MM"], {}, "beside 'mm' it is unclear what 'm' means"),
        (["1,250M"], {}, "--decimal"),
        (["1M", "5 mil"], {}, "'5 mil' is not a number"),
        (["1M", "1-2M"], {}, "'1-2M' is not a number"),
        (["1M", "-2M"], {}, "not a positive"),
        (["USD 10", "JPY 5000", "EUR 3"], {}, "'USD' .row 1., 'JPY' .row 2., 'EUR' .row 3."),
        (["$1m", "€2m"], {}, "mixes currencies"),
        (["$1", "€2m", "3m"], {}, "mixes currencies"),
        (["$1", "A$2"], {}, "mixes currencies"),
        (["1", "€2"], {"header": "Loss (USD)"}, "'USD' .the header., '€'"),
        (["1", "2"], {"Currency": ["USD", "VND"]}, "Currency mixes currencies"),
        (["1", "2"], {"Currency code": ["USD", "EUR"]}, "mixes currencies"),
        (["1", "2"], {"Währung": ["Euro", "Franken"]}, "mixes currencies"),
        (["1", "2"], {"x": ["GBP", "€"]}, "x mixes currencies"),
        (["1", "2"], {"Unit": ["USD m", "EUR m"]}, "mixes currencies"),
        (["1", "2"], {"Unit": ["K", "M"]}, "several units"),
        (["1", "2", "3"], {"PROPDMGEXP": ["K", "", "K"]}, "'K' .row 1., '' .row 2."),
        (["1", "2"], {"Unit": [None, "million"]}, "several units"),
    ],
)
def test_a_unit_in_doubt_is_refused(cells, options, message):
    with pytest.raises(ValueError, match=message):
        read(*cells, **options)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["$1", "USD 2"], {}),
        (["1 €", "2"], {}),
        (["1 kr", "DKK 2"], {}),
        (["$1", "2"], {"header": "Loss (AUD)"}),
        (["1", "2"], {"Currency": ["usd", "US$"]}),
        (["1", "2", ""], {"Currency": ["USD", "USD", "EUR"]}),
        (["1", "2"], {"header": "Loss (USD)", "Original currency": ["JPY", "EUR"]}),
        (["1", "2"], {"header": "Loss in reporting currency", "Currency": ["JPY", "EUR"]}),
        (["1", "2"], {"Unit": ["USD m", ""]}),
        (["1", "2", "0"], {"PROPDMGEXP": ["K", "K", ""]}),
        (["1", "2"], {"Unit": ["Europe", "France"], "Business unit": ["M", "B"]}),
        (["1", "2"], {"Premium currency": ["JPY", "EUR"]}),
        (["1", "2"], {"Country": ["FR", "KR"], "Sex": ["M", "F"]}),
    ],
)
def test_one_currency_is_read(cells, options):
    assert read(*cells, **options).amounts.tolist() == [1, 2]
