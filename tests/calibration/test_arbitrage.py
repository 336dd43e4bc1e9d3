"""The model-free checks, against quotes priced by hand on simulated claims."""

import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.calibration.arbitrage import find_arbitrage
from jaxcdcp.calibration.quotes import gather_quotes

SL, XL = cd.StopLoss, cd.ExcessOfLoss


def culprits(contracts, premiums, weights=None, rate=0.0):
    quotes = gather_quotes(contracts, premiums, weights, rate)
    return [found.quotes for found in find_arbitrage(quotes)]


@pytest.mark.parametrize(
    ("contracts", "premiums", "expected"),
    [
        ([SL(10), SL(20)], [5, 6], [(0, 1)]),  # rises with the retention
        ([SL(10), SL(20)], [16, 5], [(0, 1)]),  # falls faster than the retention rises
        ([SL(10), SL(20), SL(30), SL(90)], [10, 9, 5, 1], [(0, 1, 2)]),  # concave
        ([SL(10), SL(20), SL(30)], [10, 7, 5], []),
        ([SL(10, 1), SL(10, 2)], [5, 4], [(0, 1)]),  # a longer cover for less
        ([SL(10), SL(10, share=0.5)], [5, 3], [(0, 1)]),
        ([SL(10), SL(10, share=0.5)], [5, 2.5], []),
        ([SL(10), SL(20), SL(10, limit=10)], [10, 7, 4], [(0, 1, 2)]),  # layers must add up
        ([SL(10, limit=5), SL(50)], [6, 1], [(0,)]),
        ([cd.Binary(10, payout=2)], [2.1], [(0,)]),
        ([cd.Binary(10), SL(10, limit=10)], [0.2, 3], [(0, 1)]),
        ([cd.Binary(x, per_claim=True) for x in (10, 20)], [0.2, 0.3], [(0, 1)]),
        ([XL(10, 10, reinstatements=k) for k in (0, 1, 2)], [3, 4, 5.5], [(0, 1, 2)]),
        ([XL(10, 10, reinstatements=1), XL(20, 20, reinstatements=1)], [2, 5], [(0, 1)]),
        ([XL(10, 10, reinstatements=1), XL(20, 20, reinstatements=1)], [2, 3], []),
        ([XL(10, 10), XL(20, 10), XL(10, 20)], [30, 20, 55], [(0, 1, 2)]),
        ([XL(10, 10), SL(10)], [3, 50], []),
    ],
)
def test_textbook_cases(contracts, premiums, expected):
    assert culprits(contracts, premiums) == expected


def test_interest_and_weights_are_allowed_for():
    calendar = [SL(10, 1), SL(10, 2)]
    assert culprits(calendar, [5, 4.9]) == [(0, 1)]
    assert culprits(calendar, [5, 4.9], rate=0.05) == []
    assert culprits(calendar, [5, 4.9], weights=[1, 0]) == []


def test_separate_contradictions_are_each_reported():
    contracts = [SL(10), SL(20), cd.Binary(5, per_claim=True)]
    assert culprits(contracts, [5, 6, 1.5]) == [(0, 1), (2,)]


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_averages_over_any_scenarios_are_free_of_arbitrage(seed, unit):
    random, rate = np.random.default_rng(seed), 0.05
    sizes = unit * 10 * random.pareto(1.5, (300, 8))
    times = random.uniform(0, 4, sizes.shape)
    contracts, premiums = [], []
    for _ in range(40):
        maturity, k, charge = (
            random.choice([1, 2]),
            random.choice([0, 1, np.inf]),
            random.integers(2),
        )
        start, width = unit * random.choice([0, 5, 10, 20]), unit * random.choice([5, 10, 40])
        claims, discount = sizes * (times < maturity), np.exp(-rate * maturity)
        layer = np.clip(claims - start, 0, width).sum(1)
        paid, restored = (np.minimum(layer, n * width).mean() for n in (k + 1, k))
        contracts += [
            SL(start, maturity, width),
            SL(start, maturity),
            cd.Binary(start, unit, maturity),
            XL(start, width, maturity, k, charge),
        ]
        premiums += [
            discount * np.clip(claims.sum(1) - start, 0, width).mean(),
            discount * np.maximum(claims.sum(1) - start, 0).mean(),
            discount * unit * (claims.sum(1) > start).mean(),
            discount * paid / (1 + discount * charge * restored / width),
        ]
    assert culprits(contracts, premiums, rate=rate) == []
    premiums[1] *= 3
    assert any(1 in rows for rows in culprits(contracts, premiums, rate=rate))
