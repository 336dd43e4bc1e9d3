"""Grids and steps answer for derivatives, and a derivative that fails does so alone."""

import dataclasses
import math

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxcdcp as cd
from experiments.accuracy.draws import STRUCTURES, Case
from experiments.accuracy.reference import reference
from tests.cases import assert_within, paper, poisson

slow = pytest.mark.slow
P = cd.Physical()

# The premium needs 64 counts. A shock brings 33 claims on average, so the slope in rho needs more.
NO_SHOCKS = cd.CDCP(20.0, 20.0, 3.0, 0.0, cd.Exponential(0.01), severity=cd.Gamma(0.2, 0.02))
SLOPE_IN_RHO = 44.008528  # by SciPy
FAST_DECAY = dict(lambda0=0.2, a=0.2, delta=365, rho=0.2, alpha=2 / 365, beta=1 / 109.5)
FAST_DECAY |= dict(nu=-0.02, b=0, maturity=3)


def premium_at(rho, a=20.0):
    return cd.price(dataclasses.replace(NO_SHOCKS, rho=rho, a=a), P, cd.StopLoss(700.0)).value


@slow
def test_the_count_grid_grows_for_a_greek():
    greek = cd.greeks(NO_SHOCKS, P, cd.StopLoss(700.0))["rho"]
    assert_within(greek, SLOPE_IN_RHO, slack=5e-7)
    assert greek.error < 1e-6


def test_the_count_grid_grows_for_a_gradient():
    assert jax.grad(premium_at)(0.0) == pytest.approx(SLOPE_IN_RHO, abs=5e-7)


@slow
def test_where_the_grid_cannot_grow_that_gradient_alone_is_nan():
    value, (in_rho, in_a) = jax.jit(jax.value_and_grad(premium_at, (0, 1)))(0.0, 20.0)
    n = np.arange(1, 200)
    excess = 10 * n * special.gammaincc(0.2 * n + 1, 14) - 700 * special.gammaincc(0.2 * n, 14)
    masses = stats.poisson.pmf(n, 20)
    assert np.isnan(in_rho)
    assert value == pytest.approx(masses @ excess, rel=1e-7)
    mean_per_level = 1 + math.expm1(-3) / 3
    assert in_a == pytest.approx(masses * (n / 20 - 1) @ excess * mean_per_level, rel=1e-6)


@slow
def test_the_count_grid_grows_for_a_greek_in_a_book():
    priced = cd.price_book(NO_SHOCKS, P, {"retention": [700.0]}, greeks=["rho"])
    assert priced["d_rho"][0] == pytest.approx(SLOPE_IN_RHO, abs=5e-7)


@slow
def test_the_count_grid_grows_for_the_slope_of_a_quantile():
    """It is the slope of the survival function over the density."""
    n = np.arange(1, 200)
    masses = stats.poisson.pmf(n, 20)
    x = optimize.brentq(lambda x: masses @ special.gammaincc(0.2 * n, 0.02 * x) - 0.005, 1, 1e4)
    density = masses @ stats.gamma.pdf(x, 0.2 * n, scale=50)
    values = {"theta": 1.0, "psi": 1.0, "nu": 0.0, "b": 0.0, "lambda0": 20.0, "a": 20.0}
    values |= {"delta": 3.0, "rho": 0.0, "external_jumps.rate": 0.01, "self_jumps.value": 0.0}
    values |= {"severity.shape": 0.2, "severity.rate": 0.02, "trigger": x, "payout": 1.0}
    structure = STRUCTURES["binary"]._replace(external_jumps="Exponential")
    truths = reference(Case(structure, values | {"maturity": 1.0, "interest_rate": 0.0}))

    def value_at_risk(rho):
        law = cd.LossDistribution(dataclasses.replace(NO_SHOCKS, rho=rho), P)
        return law.value_at_risk(0.995).value

    assert jax.grad(value_at_risk)(0.0) == pytest.approx(truths["rho"].value / density, rel=1e-6)


def test_steps_follow_a_slope_that_decays_while_the_value_stands_still():
    def count(lambda0, delta):
        return cd.moments(cd.CDCP(lambda0, 5.0, delta, severity=cd.Exponential(1)), P, 1.0).count

    for delta in (0.1, 50.0, 5000.0):
        slope = jax.grad(lambda *x: count(*x).value)(5.0, delta)
        assert slope == pytest.approx(-math.expm1(-delta) / delta, rel=1e-7)


@slow
def test_steps_follow_the_slope_of_a_tilt_at_rest():
    """At B⁺ = β − θ/δ the tilt stands still, and a change in it fades at δ − θβ/(β − B⁺)²."""

    def tilt(b):
        return cd.tilt(*paper(theta=1, nu=0, delta=20, b=b)[:2], 0.02).B.value

    assert jax.grad(tilt)(0.95) == pytest.approx(math.exp((20 - 400) * 0.02), rel=1e-6)


@slow
def test_steps_follow_a_season_that_only_a_slope_has():
    def count(level):
        shocks = cd.Seasonal(level, concentration=50.0, peak=0.3)
        model = cd.CDCP(1.0, 1.0, 2.0, shocks, cd.Constant(2.0), severity=cd.Exponential(1))
        return cd.moments(model, P, 1.0).count.value

    t = (np.arange(100_000) + 0.5) / 100_000
    season = np.exp(50 * np.cos(2 * np.pi * (t - 0.3))) / special.i0(50)
    assert jax.grad(count)(0.0) == pytest.approx(np.mean(season * -np.expm1(2 * (t - 1))), rel=1e-7)


def test_a_greek_that_overflows_fails_alone():
    greeks = cd.greeks(*paper(**FAST_DECAY | {"maturity": 5}))
    assert {name: x.status for name, x in greeks.items() if x.status} == {"b": cd.Status.NOT_FINITE}
    assert np.isnan(greeks["b"].value)
    assert_within(cd.greeks(*paper(**FAST_DECAY))["theta"], 20.347159, slack=5e-7)


@slow
def test_in_float32_too_and_in_reverse_mode():
    model, measure, contract = paper(**FAST_DECAY)
    with jax.enable_x64(False):
        slopes = jax.grad(lambda x: cd.price(model, x, contract).value)(measure)
    assert slopes.theta == pytest.approx(20.347159, rel=1e-3)
    assert np.isnan(slopes.b)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            dict(delta=50, beta=0.1, alpha=1, b=1e-6, maturity=1),
            "With b = 1e-06 the model explodes",
        ),
        (dict(theta=9, nu=0, b=0, maturity=3), "With theta = 9 the model explodes"),
    ],
)
def test_the_loading_that_makes_a_model_explode_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        cd.price(*paper(**changes))


@slow
def test_slopes_of_binaries_at_a_zero_trigger_and_at_a_remote_one():
    contract = cd.Binary(np.array([0.0, 100.0]), per_claim=True)
    greeks = cd.greeks(poisson(2, cd.Gamma(1, 0.5)), P, contract)
    # The chance of a claim above x is 1 − exp(−2 exp(−x/2)).
    assert_within(greeks["trigger"], [-math.exp(-2), -math.exp(-50)], slack=1e-60)
    assert greeks["maturity"].value[1] == pytest.approx(2 * math.exp(-50), rel=1e-7, abs=0)
    steep = cd.greeks(poisson(2, cd.Gamma(0.5, 0.5)), P, contract)
    assert steep["trigger"].status.tolist() == [cd.Status.NOT_FINITE, cd.Status.OK]
    assert steep["maturity"].value[0] == pytest.approx(2 * math.exp(-2))


@slow
def test_the_gradient_in_a_samples_losses():
    """With no retention the premium is the rate times the mean loss."""
    model = poisson(3, cd.Empirical(np.array([3.0, 8.0, 12.0, 47.0])))
    slopes = jax.grad(lambda model: cd.price(model, P, cd.StopLoss(0.0)).value)(model)
    np.testing.assert_allclose(slopes.severity.losses, 3 / 4, rtol=1e-8)
    assert slopes.a + slopes.lambda0 == pytest.approx(17.5)


@slow
def test_the_slope_of_the_tail_mean_where_the_value_at_risk_is_zero():
    """The worst tenth of years then holds every claim, so it is ten times the mean loss."""

    def tail_mean(rate):
        law = cd.LossDistribution(poisson(rate, cd.Gamma(3, 0.4)), P)
        return law.tail_value_at_risk(0.9).value

    assert jax.grad(tail_mean)(0.05) == pytest.approx(75, rel=1e-8)


@slow
def test_a_worthless_layers_greeks_are_zero_and_ask_for_no_finer_lattice():
    model, engine = poisson(8, cd.Capped(cd.Pareto(1.2, 1.0), 3.0)), cd.Transform(lattice=512)
    for greek in cd.greeks(model, P, cd.StopLoss(200.0, limit=5.0), engine=engine).values():
        assert_within(greek, 0.0)
