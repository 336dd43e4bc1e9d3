"""Fits of θ, ψ and ν to six stop-loss quotes. One structure serves all, so it compiles once."""

import json

import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import jaxcdcp as cd
from jaxcdcp.calibration import search
from jaxcdcp.calibration.market import Market
from tests.cases import paper

MODEL, TRUTH, _ = paper()
LOADINGS = np.array([1.25, 1.25, -0.05])
START = cd.Esscher(b=0.01)
CONTRACTS = cd.StopLoss(
    retention=np.array([0.0, 10, 25, 0, 25, 60]), maturity=np.array([0.25, 0.25, 0.25, 1, 1, 1])
)
NOISE = np.exp(0.02 * np.random.default_rng(1).standard_normal(6))


def premiums(theta=1.25, psi=1.25, nu=-0.05, rate=0.0):
    measure = cd.Esscher(theta, psi, nu, 0.01)
    return np.asarray(cd.price(MODEL, measure, CONTRACTS, interest_rate=rate).value)


def loadings(fit):
    return np.array([fit.measure.theta, fit.measure.psi, fit.measure.nu])


def calibrate(quotes, start=START, **options):
    return cd.calibrate(MODEL, start, CONTRACTS, quotes, **options)


@pytest.mark.parametrize(
    "start", [(1, 1, 0), (0.1, 0.05, 0.5), (3, 10, -0.1), (0.2, 10, -0.25), (50, 0.01, 1.0)]
)
def test_exact_quotes_give_back_their_measure_from_distant_starts(start):
    fit = calibrate(premiums(), cd.Esscher(*start, b=0.01))
    assert fit.converged and fit.status == cd.Status.OK
    np.testing.assert_allclose(loadings(fit), LOADINGS, rtol=1e-7)
    assert np.abs(fit.residuals).max() < 1e-8
    assert fit.measure.b == 0.01 and fit.model.delta == MODEL.delta
    assert not fit.arbitrage and not fit.at_bound


def test_noisy_weighted_quotes_give_the_same_fit_and_errors_as_scipy():
    quotes, weights = premiums(rate=0.04) * NOISE, np.array([1.0, 4, 0.5, 2, 0, 3])
    fit = calibrate(quotes, weights=weights, interest_rate=0.04)
    best = least_squares(
        lambda x: np.sqrt(weights) * np.log(premiums(*x, rate=0.04) / quotes),
        LOADINGS,
        jac="3-point",
        x_scale=[1, 1, 0.1],
        ftol=1e-14,
        xtol=1e-14,
        gtol=1e-14,
    )
    np.testing.assert_allclose(loadings(fit), best.x, rtol=1e-4)
    np.testing.assert_allclose(fit.fitted, premiums(*loadings(fit), rate=0.04), rtol=1e-9)
    variance = 2 * best.cost / (5 - 3)
    covariance = variance * np.linalg.inv(best.jac.T @ best.jac)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(fit.quote_error, np.sqrt(variance), rtol=1e-4)
    np.testing.assert_allclose([x.error for x in fit.parameters.values()], errors, rtol=1e-3)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(errors, errors), atol=1e-3)


@pytest.mark.slow
def test_standard_errors_match_the_scatter_of_repeated_fits():
    repeats, exact = 60, premiums()
    noise = np.exp(0.005 * np.random.default_rng(2).standard_normal((repeats, 6)))
    found = np.array([loadings(calibrate(exact * factors)) for factors in noise])
    errors = [x.error for x in calibrate(exact, quote_error=0.005).parameters.values()]
    ratios = np.sqrt(np.mean((found - LOADINGS) ** 2, axis=0)) / np.array(errors)
    assert np.all(np.abs(ratios - 1) < 4 / np.sqrt(2 * repeats))


def test_new_values_compile_nothing():
    calibrate(premiums())
    quotes, compiles = premiums(1.4, 1.1, -0.02), []

    def count(event, *_, **__):
        compiles.append(event)

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        calibrate(list(quotes), cd.Esscher(2, 2, 0, 0.02), weights=NOISE, bounds={"psi": (1, 9)})
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert not compiles


def test_a_fit_runs_the_programs_of_price_and_compiles_nothing_outside_stages(programs):
    quotes, compiles = premiums() * NOISE, []
    programs.clear()

    def count(event, *_, fun_name="", **__):
        if event.endswith("backend_compile_duration"):
            compiles.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        fit = calibrate(quotes)
        assert repr(fit) and fit.parameters and fit.to_dict()
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert programs == ["build_space", "_advance", "_report"]
    assert set(compiles) <= {f"jit({name})" for name in programs}


@pytest.mark.parametrize(
    ("noise", "bounds"),
    [
        (NOISE, None),
        (np.array([1.1, 1.1, 1.1, 0.9, 0.9, 0.9]), None),  # ψ ends beside zero
        (NOISE, {"psi": (1.6, 1.601), "theta": (None, 1.1)}),  # no room for the usual spacing
    ],
)
@pytest.mark.slow
def test_differences_give_the_fit_and_the_errors_of_exact_slopes(noise, bounds, monkeypatch):
    def numbers():
        fit = calibrate(premiums(psi=0.3) * noise, bounds=bounds)
        return *loadings(fit), *(x.error for x in fit.parameters.values()), *fit.correlation[0]

    with monkeypatch.context() as patch:
        patch.delattr(Market, "linearised")
        differenced = numbers()
    monkeypatch.setattr(search, "_MOST_DIFFERENCED", 0)
    np.testing.assert_allclose(differenced, numbers(), rtol=1e-7)


@pytest.mark.slow
def test_differences_are_not_trusted_where_rounding_blurs_them(monkeypatch):
    """The last premium is so remote that it has few digits to difference."""
    contracts = cd.StopLoss(np.array([0.0, 10, 25, 0, 25, 450]), CONTRACTS.maturity)
    quotes = cd.price(MODEL, TRUTH, contracts).value * NOISE
    fit = cd.calibrate(MODEL, START, contracts, quotes)
    monkeypatch.setattr(search, "_MOST_DIFFERENCED", 0)
    assert fit.to_dict() == cd.calibrate(MODEL, START, contracts, quotes).to_dict()


def test_a_bound_holds_and_the_rest_are_best_given_it():
    quotes = premiums(psi=0.8)
    fit = calibrate(quotes, bounds={"psi": (1, None)})
    best = least_squares(
        lambda x: np.log(premiums(x[0], 1.0, x[1]) / quotes), [1.25, -0.05], x_scale=[1, 0.1]
    )
    assert fit.converged and fit.at_bound == ("psi",) and fit.measure.psi >= 1
    np.testing.assert_allclose(loadings(fit), [best.x[0], 1, best.x[1]], rtol=1e-4)
    assert any(text.startswith("psi stopped") for text in fit.warnings)


def test_quotes_that_want_a_negative_psi_leave_it_positive():
    quotes = premiums(psi=1e-3) * np.array([1.1, 1.1, 1.1, 0.9, 0.9, 0.9])
    fit = calibrate(quotes)
    assert fit.converged and fit.at_bound == ("psi",) and 0 < fit.measure.psi < 1e-5


def test_too_few_quotes_cannot_tell_the_parameters_apart():
    fit = calibrate(premiums(), weights=[0, 0, 0, 1, 1, 0])
    assert fit.converged and np.abs(fit.residuals[3:5]).max() < 1e-8
    assert fit.unpinned == ("theta", "psi", "nu")
    assert all(np.isinf(found.error) for found in fit.parameters.values())
    assert "cannot tell theta, psi and nu apart" in fit.warnings[0]
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["quote_error"] is None


def test_close_substitutes_are_named_unless_the_quotes_are_sharp_enough():
    one_maturity = {"weights": [0, 0, 0, 1, 1, 1]}
    rough = calibrate(premiums(), quote_error=0.02, **one_maturity)
    assert "theta" in rough.unpinned and "hardly tell theta" in repr(rough)
    assert not calibrate(premiums(), quote_error=1e-5, **one_maturity).warnings
    assert "give quote_error" in calibrate(premiums(), **one_maturity).warnings[-1]


def test_arbitrage_and_the_misfit_that_it_causes_are_reported():
    quotes = premiums() * np.array([1, 1, 1, 1, 2, 1])
    fit = calibrate(quotes)
    assert 4 in fit.arbitrage[0].quotes
    first, second, *_ = fit.warnings_for(list("ABCDEF"))
    assert "E" in first and "arbitrage" in first and "misses quote E" in second


def test_a_search_that_fails_says_so():
    nothing_ceded = cd.StopLoss(CONTRACTS.retention, CONTRACTS.maturity, share=0)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fit = cd.calibrate(MODEL, START, nothing_ceded, premiums())
    assert not fit.converged and np.isnan(fit.parameters["theta"].error)


def test_iterates_stay_where_the_measure_exists():
    # With so large a b, B(t) leaves its domain within the year unless θ ĵ(ν) holds it back.
    truth, start = cd.Esscher(1.2, 1.1, -0.01, 0.5), cd.Esscher(2.0, 1.0, 0.0, 0.5)
    quotes = cd.price(MODEL, truth, CONTRACTS).value
    np.testing.assert_allclose(loadings(calibrate(quotes, start)), [1.2, 1.1, -0.01], rtol=1e-6)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (cd.Esscher(nu=-0.5), "start. nu = -0.5 has no"),
        (cd.Esscher(b=1.5), "start. b = 1.5 has no"),
    ],
)
def test_a_start_with_no_measure_is_refused(start, message):
    with pytest.raises(ValueError, match=message):
        calibrate(premiums(), start)


def test_a_list_is_the_same_as_a_contract_with_array_fields():
    listed = [cd.StopLoss([[0, 10, 25]], 0.25), *(cd.StopLoss(x) for x in (0, 25, 60))]
    quotes = premiums() * NOISE
    np.testing.assert_array_equal(
        loadings(cd.calibrate(MODEL, START, listed, quotes)), loadings(calibrate(quotes))
    )


def test_the_currency_unit_does_not_matter():
    model = paper(gamma=0.4e-6)[0]
    contracts = cd.StopLoss(1e6 * CONTRACTS.retention, CONTRACTS.maturity)
    quotes = premiums() * NOISE
    fit = cd.calibrate(model, START, contracts, 1e6 * quotes)
    np.testing.assert_allclose(loadings(fit) * [1, 1, 1e6], loadings(calibrate(quotes)), rtol=1e-6)


def fitted_numbers(quotes, **options):
    fit = calibrate(quotes, **options)
    return jax.numpy.array([fit.measure.theta, fit.measure.psi, fit.measure.nu, fit.fitted[4]])


def differences(function, x, step=1e-5):
    shifts = step * np.diag(x)
    columns = [(function(x + shift) - function(x - shift)) / (2 * shift.sum()) for shift in shifts]
    return np.transpose(columns)


@pytest.mark.parametrize(
    ("noise", "bounds"), [(1.0, None), (NOISE**3, None), (NOISE, {"psi": (1.6, None)})]
)
@pytest.mark.slow
def test_derivatives_in_the_quotes_match_finite_differences(noise, bounds):
    def function(quotes):
        return fitted_numbers(quotes, bounds=bounds)

    quotes = premiums() * noise
    expected = differences(function, quotes)
    np.testing.assert_allclose(jax.jacrev(function)(quotes), expected, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
def test_an_undetermined_fit_has_no_derivative():
    slopes = jax.jacrev(lambda quotes: fitted_numbers(quotes, weights=[0, 0, 0, 1, 1, 0]))
    assert np.isnan(slopes(premiums())[:3, 3:5]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"premiums": [1, 2]}, r"premiums has shape \(2,\) for 6 contracts"),
        ({"premiums": 1.0}, r"premiums has shape \(\) for 6"),
        ({"premiums": [1, 1, 0, 1, 1, 1]}, r"premiums\[2\] = 0 is not allowed"),
        ({"premiums": [np.nan] * 6}, r"premiums\[0\] = nan"),
        ({"weights": -1}, "weights = -1"),
        ({"weights": np.zeros(6)}, "all zero"),
        ({"contracts": []}, "contracts is empty"),
        ({"contracts": [25.0]}, "contracts is 25.0"),
        ({"parameters": ["thetta"]}, "did you mean theta"),
        ({"parameters": "retention"}, "retention is not a parameter"),
        ({"parameters": []}, "parameters is empty"),
        ({"bounds": {"b": (0, 1)}}, "bounds names b"),
        ({"bounds": {"psi": (2, 1)}}, r"bounds\['psi'\]"),
        ({"bounds": {"psi": (None, -1)}}, r"bounds\['psi'\]"),
        ({"bounds": {"psi": 1}}, r"bounds\['psi'\]"),
        ({"quote_error": 0}, "quote_error = 0"),
        ({"measure": cd.Physical()}, "no loadings to fit"),
        ({"engine": cd.GridMC(paths=1000)}, "Transform"),
        ({"model": paper(severity=cd.Lomax(3, 10))[0], "parameters": "nu"}, "Capped"),
    ],
)
def test_bad_input_is_named(options, message):
    arguments = {"model": MODEL, "measure": START, "contracts": CONTRACTS, "premiums": np.ones(6)}
    with pytest.raises(ValueError, match=message):
        cd.calibrate(**arguments | options)
