import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.parameters import with_parameters
from tests import oracle
from tests.cases import MEASURES, REFERENCE, assert_within, paper, poisson

RETENTIONS = np.array([0, 25, 37.64, 50, 75, 100])
ROUNDED = 5e-10  # the reference premiums have nine decimals


@pytest.mark.parametrize("measure", ["physical", *MEASURES])
@pytest.mark.parametrize("process", REFERENCE["by_retention"])
def test_reference_premiums_by_retention(process, measure):
    truth = np.array(list(REFERENCE["by_retention"][process][measure].values()))
    estimate = cd.price(*paper(measure, process, retention=RETENTIONS))
    assert np.all(np.abs(estimate.value - truth) <= 1e-8 * np.maximum(truth, 1))
    assert_within(estimate, truth, slack=ROUNDED)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("name", REFERENCE["sweeps"])
def test_reference_sweeps(name, measure):
    for value, premiums in REFERENCE["sweeps"][name].items():
        estimate = cd.price(*paper(measure, retention=RETENTIONS, **{name: float(value)}))
        np.testing.assert_allclose(estimate.value[:2], list(premiums[measure].values()), rtol=1e-8)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("case", "delta"), [("base", 3), ("delta=7", 7)])
def test_reference_greeks(case, delta, measure):
    greeks = cd.greeks(*paper(measure, delta=delta))
    for name, truth in REFERENCE["greeks"][case][measure].items():
        assert greeks[name].value == pytest.approx(truth, rel=1e-6), name
        assert_within(greeks[name], truth, slack=1e-6 * abs(truth))


@pytest.mark.parametrize(
    "changes",
    [
        {"rho": 0},
        {"a": 0},
        {"lambda0": 0},
        {"b": 0},
        {"retention": 0},
        {"theta": 1, "psi": 1, "nu": 0, "b": 0, "delta": 1},
    ],
    ids=str,
)
def test_greeks_on_a_boundary_are_the_one_sided_slopes(changes):
    greeks, h = cd.greeks(*paper(**changes)), 1e-5
    assert all(np.isfinite(greek.value) for greek in greeks.values())
    for name, x in changes.items():
        f = [oracle.stop_loss(**changes | {name: x + i * h}) for i in range(3)]
        assert greeks[name].value == pytest.approx((4 * f[1] - 3 * f[0] - f[2]) / (2 * h), rel=1e-5)


@pytest.mark.slow
def test_reverse_mode_gives_the_reference_greeks():
    model, measure, contract = jax.grad(lambda inputs: cd.price(*inputs).value)(paper())
    truth = REFERENCE["greeks"]["base"]["esscher"]
    found = {
        "nu": measure.nu,
        "delta": model.delta,
        "self_jumps.rate": model.self_jumps.rate,
        "severity.shape": model.severity.shape,
        "maturity": contract.maturity,
    }
    assert found == pytest.approx({name: truth[name] for name in found}, rel=1e-6)


@pytest.mark.slow
def test_hessian_equals_differences_of_the_greeks():
    names = ("theta", "psi", "nu", "b", "lambda0", "a", "delta", "rho")
    point = np.array([REFERENCE["base"][name] for name in names])

    def inputs(x):
        return paper(**dict(zip(names, x, strict=True)))

    def gradient(x):
        greeks = cd.greeks(*inputs(x))
        return np.array([greeks[name].value for name in names])

    hessian = jax.hessian(lambda x: cd.price(*inputs(x)).value)(point)
    for row, step in zip(hessian, np.diag(1e-4 * point), strict=True):
        differences = (gradient(point + step) - gradient(point - step)) / (2 * step.sum())
        np.testing.assert_allclose(row, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "changes", [{}, {"theta": 1.1, "psi": 1.1, "nu": -0.01, "b": 0.05}, {"delta": 5}], ids=str
)
def test_esscher_is_the_measure_with_the_papers_density(changes):
    assert oracle.weighted_transform(1.0, **changes) == pytest.approx(1, abs=1e-10)
    model, measure, _ = paper(**changes)
    weights = _count_law(model, measure)
    z = np.array([0, 0.5, 0.8, -0.7, 0.6j])
    ours = np.polyval(weights[-3::-1], z)
    np.testing.assert_allclose(ours, oracle.weighted_transform(z, **changes), rtol=0, atol=1e-10)


@jax.jit
def _count_law(model, measure):
    dynamics = measure.apply(model).dynamics
    return cd.Transform().count_law(dynamics, jax.numpy.ones(()), 128, None).weights


@pytest.mark.parametrize("rate", [0.01, 1, 100, 10_000])
def test_the_grid_sizes_itself_and_the_error_is_honest_far_into_the_tail(rate):
    retentions = 7.5 * rate + 9 * (rate + 1) ** 0.5 * np.array([0, 1, 3, 6, 10, 30])
    n = np.arange(1, 2 * rate + 400)[:, None]
    truth = (stats.poisson.pmf(n, rate) * oracle.gamma_excess(3 * n, 0.4, retentions)).sum(0)
    model = poisson(rate, cd.Gamma(3, 0.4))
    estimate = cd.price(model, cd.Physical(), cd.StopLoss(retentions))
    assert_within(estimate, truth, slack=1e-10 * truth)
    assert estimate.error[0] < 1e-5 * truth[0]


def test_under_a_trace_only_the_bad_elements_fail_and_each_says_why():
    rows = [
        ({}, cd.Status.OK),
        ({"rho": -1.0}, cd.Status.INVALID_PARAMETER),
        ({"delta": np.nan}, cd.Status.INVALID_PARAMETER),
        ({"nu": -0.4}, cd.Status.NO_CLAIM_TRANSFORM),
        ({"b": 1.5}, cd.Status.TILT_LEFT_DOMAIN),
        ({"delta": 9.0, "alpha": 0.5}, cd.Status.TILT_LEFT_DOMAIN),
        ({"delta": 0.1, "maturity": 20.0}, cd.Status.EXPLOSIVE),
        ({"a": 200.0, "retention": 2000.0}, cd.Status.COUNT_GRID),
    ]
    scenarios = {
        name: np.array([changes.get(name, value) for changes, _ in rows])
        for name, value in REFERENCE["base"].items()
    }

    def premium(theta, p):
        estimate = cd.price(*paper(**p | {"theta": theta}))
        return estimate.value, estimate

    slopes, found = jax.vmap(jax.grad(premium, has_aux=True))(scenarios["theta"], scenarios)
    assert found.status.tolist() == [status for _, status in rows]
    assert found.value[0] == pytest.approx(22.705443411, rel=1e-8)
    assert slopes[0] == pytest.approx(45.247104, rel=1e-6)
    assert np.isnan(found.value[1:]).all() and np.isnan(slopes[1:]).all()


def test_a_model_closed_over_by_jit_compiles():
    model, measure, _ = paper()
    premium = jax.jit(lambda retention: cd.price(model, measure, cd.StopLoss(retention)).value)
    assert premium(25) == pytest.approx(22.705443411, rel=1e-8)


def test_new_values_do_not_recompile(caplog):
    cd.price(*paper())
    with jax.log_compiles():
        for theta, retention in itertools.product([1, 1.3], [10, 30.0]):
            cd.price(*paper(theta=theta, retention=retention, delta=4, maturity=2))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0.0)
        assert "Compiling" in caplog.text


def test_interest_discounts_the_payment_at_maturity():
    model, measure, contract = paper(maturity=2)
    estimate = cd.price(model, measure, contract, interest_rate=0.05)
    assert_within(estimate, np.exp(-0.1) * oracle.stop_loss(maturity=2), slack=1e-10)


def test_each_maturity_of_an_array_gets_its_own_law():
    model, measure, contract = paper()
    maturities = np.array([1.0, 0.25, 1.0])
    estimate = cd.price(model, measure, with_parameters(contract, {"maturity": maturities}))
    assert_within(estimate, [oracle.stop_loss(maturity=t) for t in maturities], slack=1e-11)


def test_float32_is_close_and_says_how_close():
    with jax.enable_x64(False):
        for delta, truth in [(3, 22.705443411), (7, 65.511342343)]:
            estimate = cd.price(*paper(delta=delta))
            assert estimate.value.dtype == np.float32
            assert_within(estimate, truth)
            assert estimate.error < 2e-3 * truth


def test_a_huge_tilt_costs_no_digits():
    """With no jumps B(t) reaches 1e11 and moves nothing, so the claims stay Poisson."""
    model = cd.CDCP(lambda0=2, a=2, delta=30, severity=cd.Exponential(1))
    estimate = cd.price(model, cd.Esscher(theta=1.5, b=0.01), cd.Binary(0.0))
    assert_within(estimate, -np.expm1(-3))
    assert estimate.error < 1e-9


def test_a_model_that_settles_takes_no_steps_after_that():
    """A million decay times would be ten times the steps that a solve may take."""
    stiff = {"delta": 1e6, "alpha": 2e-6, "beta": 4e-6, "b": 0.0, "retention": 0.0}
    model, _, contract = paper(**stiff)
    level = (1 + 4 * 0.5) / (1 - 0.25)
    claims = level + (1 - level) / 0.75e6
    assert_within(cd.price(model, cd.Physical(), contract), 7.5 * claims)


def test_a_grid_in_blocks_is_as_exact_as_a_small_one():
    estimate = cd.price(*paper(retention=600.0), engine=cd.Transform(counts=256))
    assert_within(estimate, oracle.stop_loss(retention=600.0), slack=1e-10)
    assert estimate.error < 5e-9


@pytest.mark.slow
def test_a_vmap_in_several_batches_keeps_its_order():
    thetas = np.linspace(0.8, 1.4, 47)
    found = jax.vmap(lambda theta: cd.price(*paper(theta=theta)))(thetas)
    for i in (0, 20, 46):
        truth = oracle.stop_loss(theta=thetas[i])
        assert_within(jax.tree.map(lambda x, i=i: x[i], found), truth, slack=1e-11)


def test_a_jump_law_that_allows_no_tilt_is_priced_under_the_physical_measure():
    class Untiltable(cd.Exponential):
        def tilt(self, s):
            raise NotImplementedError

    def premium(law):
        model = cd.CDCP(lambda0=3, a=3, delta=1, self_jumps=law, severity=cd.Exponential(0.5))
        return cd.price(model, cd.Physical(), cd.StopLoss(5.0))

    assert_within(premium(Untiltable(4.0)), float(premium(cd.Exponential(4.0)).value), slack=1e-9)


@pytest.mark.slow
def test_a_long_circle_is_interpolated_without_loss():
    """Under `jit` every point is solved."""
    laws = {"self_jumps": cd.Exponential(0.5), "severity": cd.Exponential(1.0)}
    contagious = cd.CDCP(lambda0=2000.0, a=600.0, delta=3.0, **laws)
    cover, engine = cd.StopLoss(2000.0), cd.Transform(counts=4096)

    def premium(model):
        return cd.price(model, cd.Physical(), cover, engine=engine)

    found, solved = premium(contagious), jax.jit(premium)(contagious)
    assert abs(found.value - solved.value) <= found.error + solved.error < 1e-6 * solved.value
