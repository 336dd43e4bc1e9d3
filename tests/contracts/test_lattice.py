"""On seeded random layers, the lattice's stated error covers its distance from NumPy's answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.loss import lattice
from jaxcdcp.loss.aggregate import AggregateLoss
from jaxcdcp.loss.claim import Claim
from tests.contracts.compound import by_fft, poisson_count_law, rounded

slow = pytest.mark.slow
CONTINUOUS = {
    "lomax": lambda u: (cd.Lomax(0.5 + 4 * u, 10), stats.lomax(0.5 + 4 * u, scale=10)),
    "pareto": lambda u: (cd.Pareto(0.5 + 4 * u, 5), stats.pareto(0.5 + 4 * u, scale=5)),
    "lognormal": lambda u: (cd.Lognormal(2, 0.1 + 2 * u), stats.lognorm(0.1 + 2 * u, 0, np.e**2)),
}


@jax.jit
def on_lattice(count_law, severity, retention, limit, x):
    loss = AggregateLoss.of(count_law, severity, 512).per_claim_layer(retention, limit)
    return [(part.value, part.error) for part in (*loss.limited_means(x), loss.survival(x))]


def ours(bits, rate, severity, *terms):
    with jax.enable_x64(bits == 64):
        results = on_lattice(poisson_count_law(rate, 128), severity, *np.array(terms, float))
    return np.array(results, float).T


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


@pytest.mark.parametrize(
    ("name", "bits"),
    [("lomax", 64), ("lomax", 32), *(pytest.param(k, 64, marks=slow) for k in [*CONTINUOUS][1:])],
)
def test_errors_cover_continuous_claims(name, bits):
    rng, relative_errors = np.random.default_rng(0), []
    for case in range(24):
        severity, reference = CONTINUOUS[name](rng.uniform())
        rate, retention = log_uniform(rng, 0.01, 50), rng.choice([0, log_uniform(rng, 1, 12)])
        limit = log_uniform(rng, 1, 100) if case % 3 else np.inf
        x = min(limit, 10) * (1 + rate * reference.sf(retention)) * log_uniform(rng, 0.3, 4)
        if case % 3 == 1:  # on a point mass
            x = limit * np.ceil(x / limit)
        totals = [rounded(rate, reference.sf, x, retention, limit, 2**k) for k in (14, 15)]
        coarse, fine = np.array([[t.limited_mean(x), t.smooth_survival(x)] for t in totals])
        values, errors = ours(bits, rate, severity, retention, limit, x)
        slack = 2 * np.abs(fine - coarse) + 1e-10 * np.array([x, 1])
        assert np.all(np.abs(values - fine) <= errors + slack), case
        relative_errors.append(errors[0] / values[0])
    assert np.median(relative_errors) < {64: 1e-7, 32: 2e-4}[bits]


@pytest.mark.parametrize(
    ("size", "bits"),
    [(5, 64), *(pytest.param(*case, marks=slow) for case in [(1, 64), (200, 64), (5, 32)])],
)
def test_errors_cover_whole_numbered_claims_on_and_between_their_totals(size, bits):
    rng = np.random.default_rng(0)
    for case in range(150):
        unit, rate = rng.choice([2, 10, 200]), log_uniform(rng, 0.01, 50)
        losses = np.ceil(unit * rng.pareto(2, size)).clip(0, 2000)
        retention = rng.choice([0, np.floor(unit * rng.uniform(0, 0.4))])
        limit = rng.choice([np.inf, np.ceil(unit * log_uniform(rng, 0.1, 10))])
        ceded = np.clip(losses - retention, 0, limit).astype(int)
        x = np.ceil((1 + ceded.mean() * (1 + rate)) * log_uniform(rng, 0.3, 4)) + case % 2 * 0.3
        total = by_fft(rate, np.bincount(ceded, minlength=int(x) + 2)[: int(x) + 2] / size)
        severity = cd.Constant(losses[0]) if size == 1 else cd.Empirical(losses)
        values, errors = ours(bits, rate, severity, retention, limit, x)
        expected = [total.limited_mean(x), total.survival(x)]
        assert np.all(np.abs(values - expected) <= errors + 1e-9 * np.array([x, 1])), case


def test_amounts_asked_together_keep_their_places_and_share_only_with_their_like():
    claim = Claim(cd.Lomax(1.5, 10), 2.0, 30.0)
    asked = np.array([[0, 30, 60], [45, 0.01, 90], [60, 30, np.inf], [7, 50, 50], [20, 25, 0]])
    at = jax.jit(jax.vmap(lambda amounts: lattice.limited_means(claim, amounts, 20, 512)))
    together = at(asked)
    for i in range(3):
        alone = at(np.where(np.arange(3) == 2, asked[:, i, None], 0.0))
        is_inside = (asked[:, i] > 0) & (asked[:, i] < np.inf)
        value, error, rounding = (np.array(part)[is_inside, i] for part in together)
        expected, its_error, _ = (np.array(part)[is_inside, 2] for part in alone)
        assert np.all(np.abs(value - expected) <= error + its_error + rounding)
        assert np.all((error + rounding).max(1) <= 20 * (its_error + rounding).max(1))


@pytest.mark.parametrize("cells", [512, pytest.param(2048, marks=slow)])
def test_slopes_of_shared_amounts_match_gamma_sums_in_reverse_mode(cells):
    weights = poisson_count_law(6, 40).weights[:-1]

    def on_lattice(p):
        given = lattice.limited_means(Claim(cd.Gamma(p[0], p[1])), p[2:], 40, cells)
        return jnp.array([1.0, -2.0]) @ given.values @ weights

    def exact(p):
        shape, x = p[0] * np.arange(1, 41), p[2:, None]
        below = shape / p[1] * stats.gamma.cdf(p[1] * x, shape + 1)
        return np.array([1, -2]) @ (below + x * stats.gamma.sf(p[1] * x, shape)) @ weights[1:]

    point = np.array([3.0, 0.4, 35.0, 60.0])
    expected = [(exact(point + h) - exact(point - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(on_lattice))(point), expected, 1e-6)
