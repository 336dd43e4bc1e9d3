"""Thousands of contracts on one solve, which come from a table."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.pricing import routes
from tests.books.test_book import PHYSICAL, POISSON, assert_priced, poisson_book, poisson_premium
from tests.cases import assert_within, poisson

SIZE = routes.FEWEST_IN_A_TABLE + 5
RNG = np.random.default_rng(0)
RETENTIONS = np.append([0, 0, 1e-9, 300], RNG.uniform(0, 150, SIZE - 4))
LIMITS = np.append([np.inf, 1e-3, 5, 1e9], 10 ** RNG.uniform(-3, 3, SIZE - 4))


@pytest.fixture
def by_formula(monkeypatch):
    """The number of rows in each chunk that did not come from a table."""
    calls, value = [], routes._by_formula

    def counting(solves, chunk, used, *rest):
        calls.append(int(used))
        return value(solves, chunk, used, *rest)

    monkeypatch.setattr(routes, "_by_formula", counting)
    return calls


def test_the_table_is_as_accurate_as_the_formula(by_formula):
    book = {"retention": RETENTIONS, "limit": LIMITS}
    priced = poisson_book(book)
    assert not by_formula
    top = np.minimum(RETENTIONS + LIMITS, 1e4)
    assert_priced(priced, poisson_premium(RETENTIONS) - poisson_premium(top))

    few = poisson_book({name: column[:500] for name, column in book.items()})
    assert by_formula == [500]
    np.testing.assert_allclose(priced["premium"][:500], few["premium"], rtol=0, atol=1e-12)
    assert (priced["error"][:500] / few["error"]).between(0.9, 2).all()


def test_panels_gather_where_the_law_bends(by_formula):
    """Claims of nearly one size put a ripple in the curve at each multiple of it."""
    retentions = np.append([1e-6, 1e9], RETENTIONS[2:])
    priced = poisson_book({"retention": retentions, "severity.shape": 50, "severity.rate": 5})
    n = np.arange(1, 50)[:, None]
    above = [stats.gamma.sf(retentions, 50 * n + k, scale=0.2) for k in (0, 1)]
    truth = (stats.poisson.pmf(n, 5) * (10 * n * above[1] - retentions * above[0])).sum(0)
    assert_priced(priced, truth)
    assert sum(by_formula) < SIZE / 100


@pytest.mark.slow
def test_rows_near_a_step_take_the_formula(by_formula):
    triggers = np.append([10, 20, 0], RETENTIONS[3:])
    priced = cd.price_book(poisson(5, cd.Constant(10)), PHYSICAL, {"trigger": triggers})
    assert_priced(priced, stats.poisson.sf(triggers // 10, 5))
    assert 2 <= sum(by_formula) < SIZE


@pytest.mark.slow
def test_greeks_from_the_table(by_formula):
    priced = poisson_book({"retention": RETENTIONS}, greeks=["maturity", "retention"])
    assert not by_formula
    n = np.arange(1, 80)[:, None]
    above = [stats.gamma.sf(RETENTIONS, 3 * n + k, scale=2.5) for k in (0, 1)]
    excess = 7.5 * n * above[1] - RETENTIONS * above[0]
    truths = {
        "retention": -(stats.poisson.pmf(n, 5) * above[0]).sum(0),
        "maturity": (stats.poisson.pmf(n, 5) * (n - 5) * excess).sum(0),
    }
    for name, truth in truths.items():
        gap, error = np.abs(priced[f"d_{name}"] - truth), priced[f"d_{name}_error"]
        assert (gap <= error + 1e-13).all() and (error < 1e-7).all()


@pytest.mark.slow
def test_price_takes_the_table_too_in_reverse_mode():
    def total(retentions):
        premiums = cd.price(POISSON, PHYSICAL, cd.StopLoss(retentions))
        return premiums.value.sum(), premiums

    slopes, premiums = jax.grad(total, has_aux=True)(RETENTIONS)
    assert_within(premiums, poisson_premium(RETENTIONS), slack=1e-12)
    np.testing.assert_allclose(slopes, -poisson_premium(RETENTIONS, is_binary=True), atol=1e-10)
