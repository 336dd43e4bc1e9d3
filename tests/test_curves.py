import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import i0

import jaxcdcp as cd
from tests import oracle
from tests.cases import assert_within, paper

TIMES, VALUES = (0.0, 0.3, 0.35, 0.9), np.array([1.0, 3.0, 0.0, 2.0])


def season(t, concentration=3.0, peak=0.7, growth=0.1):
    wave = np.cos(2 * np.pi * (t - peak))
    return 4 * np.exp(growth * t + concentration * wave) / i0(concentration)


def inputs(values=VALUES, maturity=1.0):
    rho = cd.Seasonal(cd.Trend(4.0, growth=0.1), concentration=3.0, peak=0.7)
    return paper(rho=rho, a=cd.Table(TIMES, values), maturity=maturity)


def exact(values=VALUES, maturity=1.0, **shape):
    return oracle.stop_loss(
        256,
        rho=lambda t: season(t, **shape),
        a=lambda t: np.interp(t, TIMES, values),
        maturity=maturity,
    )


@pytest.mark.parametrize("maturity", [0.3, 1.0])
def test_a_season_a_trend_and_a_table(maturity):
    assert_within(cd.price(*inputs(maturity=maturity)), exact(maturity=maturity), slack=1e-9)


@pytest.mark.slow
def test_their_parameters_have_greeks():
    # SciPy steps over the table's kinks, which can cost it 1e-8. A shorter step would show that.
    greeks, h = cd.greeks(*inputs()), 3e-4
    for name, key, x in [
        ("rho.concentration", "concentration", 3.0),
        ("rho.peak", "peak", 0.7),
        ("rho.level.growth", "growth", 0.1),
        ("maturity", "maturity", 1.0),
    ]:
        slope = (exact(**{key: x + h}) - exact(**{key: x - h})) / (2 * h)
        assert greeks[name].value == pytest.approx(slope, rel=1e-5)
    slopes = [(exact(VALUES + step) - exact(VALUES - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    np.testing.assert_allclose(greeks["a.values"].value, slopes, rtol=1e-5)


def test_a_function_may_step_in_time():
    def switch(t, when):
        return jnp.where(t < when, 1.0, 5.0)

    for when in (0.37, 0.5, 0.996):
        level = cd.Function(switch, {"when": when})
        model = cd.CDCP(lambda0=1, a=level, delta=2, severity=cd.Exponential(1))
        left = 1 - when
        count = 1 + 4 * left + 2 * np.expm1(-2 * left)
        assert cd.moments(model, cd.Physical(), 1.0).count.value == pytest.approx(count, rel=1e-7)


def test_a_jump_law_that_varies_moves_the_mean_as_it_should():
    jumps = cd.Constant(cd.Trend(0.5, growth=1.0))
    model = cd.CDCP(lambda0=0, a=0, delta=2, rho=3, external_jumps=jumps, severity=cd.Constant(1))
    intensity = 1.5 * (np.e - np.e**-2) / 3
    assert_within(cd.moments(model, cd.Physical(), 1.0).intensity, intensity)


def test_a_curve_that_turns_negative_is_named_with_the_time():
    model = cd.CDCP(lambda0=1, a=lambda t: 1 - 2 * t, delta=2, severity=cd.Exponential(1))
    with pytest.raises(ValueError, match="a = .* at t = 0.501 is not allowed"):
        cd.moments(model, cd.Physical(), 1.0)
