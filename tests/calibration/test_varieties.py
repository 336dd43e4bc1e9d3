"""Other contracts, laws, parameters and transformations. Each compiles afresh, so most are slow."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.calibration.space import choose
from jaxcdcp.parameters import with_parameters
from tests.cases import paper, poisson


def test_loadings_that_cannot_be_fitted_are_left_out_by_default():
    def chosen(model):
        choice, notes = choose(model, cd.Esscher(), None)
        return choice.names, [note.split()[0] for note in notes]

    heavy = cd.Lomax(3, 10)
    assert chosen(paper()[0]) == (("theta", "psi", "nu"), [])
    assert chosen(paper(severity=heavy)[0]) == (("theta", "psi"), ["nu"])
    assert chosen(paper(rho=0)[0]) == (("theta", "nu"), ["psi"])
    assert chosen(poisson(2, cd.Capped(heavy, 100))) == (("theta", "nu"), ["psi"])


@pytest.mark.slow
def test_mixed_kinds_and_a_model_parameter_under_the_published_measure():
    model, truth, _ = paper("published-esscher")
    contracts = [
        cd.StopLoss(25),
        cd.Binary(np.array([20.0, 60.0]), payout=10, maturity=0.5),
        cd.ExcessOfLoss(10, 10, reinstatements=1, reinstatement_rate=1),
        cd.StopLoss(10, limit=30),
        cd.ExcessOfLoss(20, 10, maturity=1, reinstatements=0),
    ]
    quotes = np.hstack([cd.price(model, truth, c, interest_rate=0.03).value for c in contracts])
    fit = cd.calibrate(
        with_parameters(model, {"self_jumps.rate": 2.0}),
        cd.PublishedEsscher(psi=1.25, b=0.01),
        contracts,
        quotes,
        parameters=["theta", "nu", "self_jumps.rate"],
        interest_rate=0.03,
    )
    assert fit.converged and isinstance(fit.measure, cd.PublishedEsscher) and not fit.arbitrage
    found = [fit.measure.theta, fit.measure.nu, fit.model.self_jumps.rate]
    np.testing.assert_allclose(found, [1.25, -0.05, 1.0], rtol=1e-5)


class Instalments(cd.AbstractContract):
    """Pays the total so far, up to each of `limits` in turn, at evenly spaced dates."""

    limits: float = cd.parameter(cd.POSITIVE, is_vector=True)
    maturity: float = cd.parameter(cd.POSITIVE, default=1.0)

    def value(self, loss, discount):
        dates = [self.maturity * (i + 1) / len(self.limits) for i in range(len(self.limits))]
        pairs = zip(dates, self.limits, strict=True)
        first, *rest = (loss.at(t).limited_means(x)[0] * discount(t) for t, x in pairs)
        return sum(rest, first)


@pytest.mark.slow
def test_contracts_of_ones_own_with_dates_and_vectors_among_others():
    model, truth, _ = paper()

    def listed(maturity):
        pairs = Instalments([[5.0, 40], [20, 10]], np.array([1, 0.5]))
        return [Instalments([9, 9], maturity), cd.StopLoss(25), pairs, Instalments([30])]

    rates = np.linspace(0.01, 0.05, 5)
    each = zip(listed(2.0), [rates[0], rates[1], rates[2:4], rates[4]], strict=True)
    quotes = np.hstack([cd.price(model, truth, x, interest_rate=r).value for x, r in each])

    def fitted(maturity):
        fit = cd.calibrate(model, cd.Esscher(b=0.01), listed(maturity), quotes, interest_rate=rates)
        return fit.measure.theta, fit

    theta, fit = fitted(2.0)
    assert fit.converged and not fit.arbitrage
    np.testing.assert_allclose([theta, fit.measure.psi, fit.measure.nu], [1.25, 1.25, -0.05], 1e-7)
    expected = (fitted(2.0001)[0] - fitted(1.9999)[0]) / 2e-4
    np.testing.assert_allclose(jax.grad(fitted, has_aux=True)(2.0)[0], expected, rtol=1e-4)


@pytest.mark.slow
def test_a_small_grid_is_enlarged_or_else_flagged():
    model, truth = poisson(150, cd.Gamma(3, 0.4)), cd.Esscher(1.2, 1.0, -0.01)
    contracts = cd.StopLoss(np.array([1000.0, 1400, 1600]))
    quotes = cd.price(model, truth, contracts).value

    def calibrate(quotes):
        return cd.calibrate(model, cd.Esscher(), contracts, quotes)

    fit = calibrate(quotes)
    np.testing.assert_allclose([fit.measure.theta, fit.measure.nu], [1.2, -0.01], rtol=1e-6)
    theta, slopes = jax.value_and_grad(lambda x: calibrate(x).measure.theta)(quotes)
    assert theta == pytest.approx(1.2, rel=1e-6) and np.isfinite(slopes).all()
    traced = jax.jit(calibrate)(quotes)
    assert traced.status == cd.Status.COUNT_GRID and not traced.converged
    assert np.isnan(traced.measure.theta) and np.isnan(traced.fitted).all()


@pytest.mark.slow
def test_derivatives_in_what_is_not_fitted_and_batches_with_a_bad_member():
    model, truth, _ = paper()
    contracts = cd.StopLoss(np.array([0.0, 25, 50, 75]))
    quotes = cd.price(model, truth, contracts).value * np.array([1.03, 0.98, 1.0, 1.04])

    def fitted(x):
        changed = with_parameters(model, {"delta": x[0], "severity.shape": x[1]})
        weights = jnp.ones(4).at[0].set(x[2])
        fit = cd.calibrate(
            changed, truth, contracts, quotes, parameters=["theta", "psi"], weights=weights
        )
        return jnp.array([fit.measure.theta, fit.measure.psi, fit.fitted[1]])

    x, shifts = np.array([3.0, 3.0, 2.0]), 1e-4 * np.eye(3)
    batch = jax.vmap(fitted)(np.vstack([x + shifts, x - shifts, [-1, 3, 2], [3, 3, -1]]))
    assert np.isnan(batch[6:]).all()
    np.testing.assert_allclose(jax.jacrev(fitted)(x).T, (batch[:3] - batch[3:6]) / 2e-4, rtol=1e-4)


@pytest.mark.slow
def test_the_values_of_a_table_in_float32():
    def model(values):
        rate = cd.Table([0, 1], values)
        return cd.CDCP(lambda0=1, a=rate, delta=3, severity=cd.Exponential(0.1))

    with jax.enable_x64(False):
        contracts = cd.StopLoss(5.0, np.array([0.3, 0.6, 1.0]))
        quotes = cd.price(model([2, 5]), cd.Physical(), contracts).value
        fit = cd.calibrate(model([1, 1]), cd.Physical(), contracts, quotes, parameters="a.values")
        assert fit.converged and fit.names == ("a.values[0]", "a.values[1]")
        np.testing.assert_allclose(fit.model.a.values, [2, 5], rtol=1e-3)
