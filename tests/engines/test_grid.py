"""Each check at four standard errors fails by chance about once in 15,000 seeds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.devices import in_threads
from jaxcdcp.engines.grid import engine as grid_engine
from jaxcdcp.engines.grid.random import threefry
from tests.cases import MEASURES, REFERENCE, assert_within, paper

KEY = jax.random.key(0)
MILLION = {"engine": cd.GridMC(paths=1_000_000), "key": KEY}
CASES = [("base", 3), ("delta=7", 7)]


def reference_premium(measure, delta):
    if delta == 3:
        return REFERENCE["by_retention"]["dcp"][measure]["25"]
    return REFERENCE["sweeps"]["delta"][str(delta)][measure]["25"]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("case", "delta"), CASES)
def test_reference_premium(case, delta, measure):
    estimate = cd.price(*paper(measure, delta=delta), **MILLION)
    assert_within(estimate, reference_premium(measure, delta), 4)
    assert estimate.error < 0.01


@pytest.mark.parametrize(
    "measure", ["esscher", pytest.param("published-esscher", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("case", "delta"), [CASES[0], pytest.param(*CASES[1], marks=pytest.mark.slow)]
)
def test_reference_greeks(case, delta, measure):
    greeks = cd.greeks(*paper(measure, delta=delta), **MILLION)
    for name, truth in REFERENCE["greeks"][case][measure].items():
        assert_within(greeks[name], truth, 4)
        assert not greeks[name].from_transform, name  # which would prove nothing
        assert 1e-5 < greeks[name].error / abs(truth) < 0.1, name


def test_the_slope_in_rho_at_zero_is_right_although_no_path_has_a_shock():
    with pytest.warns(RuntimeWarning, match="The Greek in rho comes .* from Transform"):
        sampled, exact = cd.greeks(*paper(rho=0), **MILLION), cd.greeks(*paper(rho=0))
    assert [name for name, greek in sampled.items() if greek.from_transform] == ["rho"]
    assert jax.tree.structure(sampled) == jax.tree.structure(exact)
    assert exact["rho"].value > 2
    for name in exact:
        assert_within(sampled[name], exact[name].value, 4, slack=exact[name].error)


@pytest.mark.slow
def test_grad_and_jacfwd_are_the_pathwise_greeks():
    model, measure, contract = paper()
    greeks = cd.greeks(model, measure, contract, **MILLION)
    for mode in (jax.grad, jax.jacfwd):
        slopes = mode(lambda measure: cd.price(model, measure, contract, **MILLION).value)(measure)
        for name in ("theta", "psi", "nu", "b"):
            assert getattr(slopes, name) == pytest.approx(float(greeks[name].value), rel=1e-9)


def test_second_derivatives_are_refused():
    def premium(theta):
        return cd.price(*paper(theta=theta), **MILLION).value

    with pytest.raises(ValueError, match="first derivatives only"):
        jax.eval_shape(jax.hessian(premium), 1.25)


def test_one_key_gives_one_answer_whatever_the_chunk():
    odd = cd.price(*paper(), engine=cd.GridMC(paths=1_000_000, chunk=333), key=KEY)
    assert abs(odd.value - cd.price(*paper(), **MILLION).value) < 1e-11
    other = cd.price(*paper(), **MILLION | {"key": jax.random.key(1)})
    assert abs(other.value - odd.value) > 1e-6


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.slow
def test_one_key_gives_one_answer_whatever_the_cores(monkeypatch, cores):
    def answers(cores):
        monkeypatch.setattr(grid_engine, "cores", lambda: cores)
        assert len(MILLION["engine"].parts(512, True)) == cores
        return cd.price(*paper(), **MILLION), cd.greeks(*paper(), **MILLION)

    (premium, greeks), (expected, its_greeks) = answers(cores), answers(2)
    assert (premium.value, premium.error) == (expected.value, expected.error)
    for name, greek in its_greeks.items():
        assert greeks[name].value == pytest.approx(float(greek.value), rel=1e-11)
        assert greeks[name].error == pytest.approx(float(greek.error), rel=1e-9)


def test_threads_keep_the_callers_settings():
    def setting(_):
        return jax.threefry_partitionable.value, jax.enable_x64.value

    with jax.threefry_partitionable(False), jax.enable_x64(False):
        assert in_threads(setting, [0, 1, 2]) == [(False, False)] * 3


def test_threads_report_every_path_once(monkeypatch):
    monkeypatch.setattr(grid_engine, "cores", lambda: 3)
    reports = []
    engine = cd.GridMC(400_001, cells=2, progress=reports.append)
    cd.price(*paper("physical"), engine=engine, key=KEY)
    jax.effects_barrier()
    assert sum(reports) == 400_001 and len(reports) > 3


@pytest.mark.slow
def test_a_sample_of_claims_has_a_reverse_derivative():
    """It is the one derivative that JAX transposes through the engine."""

    def premium(sample):
        model = cd.CDCP(1.0, 1.0, 3.0, severity=cd.Empirical(sample))
        contract = cd.StopLoss(np.linspace(2, 5, 64))
        options = {"engine": cd.GridMC(1000), "key": KEY}
        return cd.price(model, cd.Esscher(nu=-0.01), contract, **options).value.sum()

    assert jax.eval_shape(jax.grad(premium), jnp.arange(1.0, 6.0)).shape == (5,)


def test_the_hash_is_jaxs_own():
    key, counts = jnp.array([7, 11], jnp.uint32), jnp.arange(64, dtype=jnp.uint32) * 99991
    ours = jnp.concatenate(jax.jit(threefry)(key, counts[:32], counts[32:]))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counts))


def test_an_explosive_model_is_refused():
    with pytest.raises(ValueError, match="explodes"):
        cd.price(*paper(delta=0.1, maturity=20), **MILLION)


def test_a_layer_that_no_path_reaches_has_an_error_that_covers_it():
    inputs = paper(retention=1200)
    with pytest.warns(RuntimeWarning, match="smaller than its error"):
        estimate = cd.price(*inputs, **MILLION)
    assert estimate.error > 0
    assert_within(estimate, cd.price(*inputs).value, 4)


@pytest.mark.slow
def test_float32():
    with jax.enable_x64(False):
        estimate, greeks = cd.price(*paper(), **MILLION), cd.greeks(*paper(), **MILLION)
    assert estimate.value.dtype == np.float32
    assert_within(estimate, reference_premium("esscher", 3), 4)
    for name, truth in REFERENCE["greeks"]["base"]["esscher"].items():
        assert_within(greeks[name], truth, 4)


@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_100():
    engine, keys = cd.GridMC(paths=10_000), jax.random.split(KEY, 400)
    truth = REFERENCE["greeks"]["base"]["esscher"] | {"premium": reference_premium("esscher", 3)}
    covered = dict.fromkeys(truth, 0)
    for key in keys:
        found = cd.greeks(*paper(), engine=engine, key=key)
        found["premium"] = cd.price(*paper(), engine=engine, key=key)
        for name in truth:
            covered[name] += bool(abs(found[name].value - truth[name]) < 1.96 * found[name].error)
    print({name: hits / len(keys) for name, hits in covered.items()})
    low, high = stats.binom.interval(1 - 1e-4, len(keys), 0.95)
    assert all(low <= hits <= high for hits in covered.values()), covered


@pytest.mark.slow
def test_grid_bias_falls_at_second_order():
    cells, truth = np.array([4, 8, 16]), reference_premium("esscher", 7)
    found = [
        cd.price(*paper(delta=7), engine=cd.GridMC(paths=2_000_000, cells=n), key=KEY)
        for n in cells.tolist()
    ]
    biases = np.array([abs(estimate.value - truth) for estimate in found])
    order = -np.polyfit(np.log(cells), np.log(biases), 1)[0]
    print(biases, order)
    assert order == pytest.approx(2, abs=0.3)
    for estimate in found:
        assert_within(estimate, truth, 2)  # the error owns up to the bias


@pytest.mark.slow
def test_a_vmap_gives_each_scenario_its_own_grid():
    def premium(delta):
        return cd.price(*paper(delta=delta), engine=cd.GridMC(20_000), key=KEY)

    found = jax.jit(jax.vmap(premium))(jnp.array([3.0, 7.0]))
    assert_within(found, np.array([reference_premium("esscher", x) for x in (3, 7)]), 4)
