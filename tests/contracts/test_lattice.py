"""On seeded random layers, the lattice's stated error covers its distance from NumPy's answer."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.loss.aggregate import AggregateLoss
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
