"""One table of contracts on which the engines must agree.

Comparisons allow 4.5 standard errors, so about one seed in 500 would fail any of them.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.parameters import named_leaves, with_parameters
from tests.cases import assert_within

SEASONAL = cd.CDCP(
    lambda0=1.0,
    a=cd.Trend(1.0, growth=0.1),
    delta=3.0,
    rho=cd.Seasonal(4.0, concentration=2.0, peak=0.7),
    external_jumps=cd.Exponential(2.0),
    self_jumps=cd.Constant(0.8),
    severity=cd.Lomax(1.5, 10.0),
)


class Case(NamedTuple):
    model: cd.CDCP
    measure: object
    contract: object
    interest_rate: float = 0.0


def model(severity, **changes):
    jumps = dict(external_jumps=cd.Exponential(2.0), self_jumps=cd.Exponential(1.0))
    return cd.CDCP(**dict(lambda0=1, a=1, delta=3, rho=4, severity=severity) | jumps | changes)


CASES = {
    "paid reinstatements in a season": Case(
        SEASONAL,
        cd.Physical(),
        cd.ExcessOfLoss(5, 20, 0.8, 1, reinstatement_rate=1, aggregate_deductible=3, share=0.6),
        interest_rate=0.04,
    ),
    "aggregate binary on gamma jumps": Case(
        model(cd.Gamma(3, 0.4), external_jumps=cd.Gamma(2, 4), self_jumps=cd.Gamma(0.7, 0.9)),
        cd.Esscher(1.25, 1.25, -0.05, 0.01),
        cd.Binary(40, payout=10),
    ),
    "per-claim binary on capped claims": Case(
        model(cd.Capped(cd.Lognormal(1.5, 1), 60), external_jumps=cd.Constant(0.5)),
        cd.PublishedEsscher(1.2, 1.1, -0.01, 0.05),
        cd.Binary(25, maturity=0.9, per_claim=True),
        interest_rate=-0.01,
    ),
    "limited stop-loss on a sample, with jumps from a table": Case(
        model(
            cd.Empirical(np.random.default_rng(0).lognormal(1.5, 1, 40)),
            self_jumps=cd.Exponential(cd.Table([0, 0.5, 1], [2.0, 0.8, 1.5])),
        ),
        cd.Esscher(1.1, 1.2, -0.01, 0.05),
        cd.StopLoss(20, limit=50),
    ),
}
each_case = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (i > 0)) for i, name in enumerate(CASES)]
)


def run(verb, case, engine):
    *inputs, rate = case
    return jax.device_get(verb(*inputs, engine=engine, key=jax.random.key(0), interest_rate=rate))


EXACT = cd.Transform(counts=128, lattice=1024)
# Terms that stay at zero and at infinity, where they do nothing.
UNUSED = ("franchise", "aggregate_limit")


@functools.cache
def exact_greeks(name):
    return run(cd.greeks, CASES[name], EXACT)


@each_case
@pytest.mark.parametrize("simulation", [cd.GridMC, cd.Thinning])
def test_simulated_prices_match_the_transform(name, simulation):
    exact = run(cd.price, CASES[name], EXACT)
    estimate = run(cd.price, CASES[name], simulation(paths=40_000, counts=128, lattice=1024))
    assert_within(estimate, exact.value, errors=4.5)
    assert estimate.error < 0.01 * exact.value


@each_case
@pytest.mark.slow
def test_exact_greeks_match_differences_of_prices(name):
    case, greeks = CASES[name], exact_greeks(name)

    def moved(part, leaf, step):
        module = with_parameters(case[part], {leaf.name: leaf.value + step})
        return run(cd.price, Case(*case[:part], module, *case[part + 1 :]), EXACT).value

    for part in range(3):
        for leaf in (leaf for leaf in named_leaves(case[part]) if leaf.has_greek):
            step = 1e-4 * leaf.value
            if leaf.name in UNUSED:
                continue
            if leaf.name == "share" and leaf.value == 1:
                continue  # a larger share is refused
            difference = (moved(part, leaf, step) - moved(part, leaf, -step)) / 2
            slope, error = (
                np.sum(x * step) for x in (greeks[leaf.name].value, greeks[leaf.name].error)
            )
            assert abs(slope - difference) <= abs(error) + 1e-4 * abs(slope), leaf.name
    up, down = (case._replace(interest_rate=case.interest_rate + h) for h in (1e-4, -1e-4))
    difference = (run(cd.price, up, EXACT).value - run(cd.price, down, EXACT).value) / 2e-4
    assert_within(greeks["interest_rate"], difference, slack=1e-6 * abs(difference))


@each_case
@pytest.mark.slow
def test_pathwise_greeks_match_the_transform(name):
    simulated = run(cd.greeks, CASES[name], cd.GridMC(paths=40_000, counts=128, lattice=1024))
    for parameter, exact in exact_greeks(name).items():
        assert_within(simulated[parameter], exact.value, errors=4.5, slack=exact.error)
        is_sharp = np.all(simulated[parameter].error < 0.2 * np.abs(exact.value))
        assert is_sharp or parameter in UNUSED, parameter
