"""A new contract, claim law or number of contracts does not compile the solver again."""

from collections import Counter

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcdcp as cd
from tests.cases import assert_within, paper, poisson

LIGHT, LOADED, STOP = paper()
HEAVY, BY_COUNT, _ = paper(severity=cd.Lognormal(1.5, 1.0), nu=0.0)
LAYER = cd.ExcessOfLoss(retention=10, limit=10, reinstatements=1)


@pytest.mark.slow
def test_nine_first_calls_build_one_solver_for_prices_and_one_for_greeks(programs):
    cd.price(LIGHT, LOADED, STOP)
    cd.price(LIGHT, cd.Physical(), STOP)
    cd.price(LIGHT, LOADED, cd.StopLoss(retention=jnp.linspace(0, 100, 5)))
    cd.greeks(LIGHT, LOADED, STOP)
    cd.price(LIGHT, LOADED, LAYER)
    cd.greeks(LIGHT, LOADED, LAYER)
    cd.price(LIGHT, LOADED, cd.StopLoss(retention=100, maturity=3))
    cd.price(HEAVY, BY_COUNT, STOP)
    cd.price(HEAVY, BY_COUNT, LAYER)
    built = Counter(programs)
    assert built["_run_engine"] == 2
    # Each contract on each claim law, and the Greeks of both on the first.
    assert built["by_formula"] == 6
    assert built.total() <= 18


def test_no_length_of_array_builds_more_than_one_program(programs):
    model, physical = poisson(3, cd.Exponential(0.5)), cd.Physical()
    one = cd.price(model, physical, cd.StopLoss(0.0))
    assert_within(one, 6.0)
    del programs[:]
    for size in (2, 5, 33, 700, 1500):
        maturities = np.resize([1.0, 2.0], size)
        assert_within(cd.price(model, physical, cd.StopLoss(0.0, maturities)), 6 * maturities)
    assert programs == ["_by_formula"]
