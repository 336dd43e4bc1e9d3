"""Simulators own up to what their paths have not seen."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxcdcp as cd
from experiments.accuracy.coverage import LEAST_COVERAGE, coverages, engines
from jaxcdcp.engines.sampling import Sample, sampled_count_law
from tests.cases import assert_within

slow = pytest.mark.slow
P, CLAIMS = cd.Physical(), cd.Gamma(3.0, 0.4)
N = np.arange(513)


@pytest.mark.parametrize("clusters", [0.0, 0.1, 3.0, 100.0])
def test_intervals_cover_however_few_paths_hold_a_cluster(clusters):
    """Samples of a known law: Poisson, and in a few paths a geometric cluster of mean 30."""
    paths, groups, samples = 10_240, 64, 1000
    law = stats.poisson.pmf(N[:-1], 5)
    law += clusters / paths * (stats.geom.pmf(N[:-1], 1 / 30) - law)
    law /= law.sum()
    mean, variance = law @ N[:-1], law @ N[:-1] ** 2 - (law @ N[:-1]) ** 2
    # Stop-losses and binaries, from the bulk to counts that no sample is likely to reach.
    starts = np.array([3, 8, 12, 16, 25, 60, 150])
    payoffs = np.hstack([np.maximum(N[:, None] - starts, 0), special.expit(N[:, None] - starts)])
    with_slopes = np.vstack([payoffs, np.repeat([1, 0], len(starts))])

    def interval(tallies):
        found = sampled_count_law(Sample(tallies, mean, variance), paths, 0)
        return found.weights @ with_slopes, jax.numpy.linalg.norm(found[1] @ with_slopes, axis=0)

    tallies = np.random.default_rng(0).multinomial(paths // groups, law, (samples, groups))
    values, errors = jax.lax.map(interval, tallies.astype(float))
    covered = np.sum(np.abs(values - law @ payoffs[:-1]) <= 1.96 * errors, axis=0)
    assert covered.min() >= stats.binom.ppf(1e-4, samples, LEAST_COVERAGE)
    assert np.median(errors[:, 0]) < 2 * np.std(values[:, 0])  # nor are they merely wide


@slow
@pytest.mark.parametrize("engine", [cd.GridMC(), cd.Thinning()], ids=["grid", "thinning"])
def test_a_missed_cluster_widens_the_error_and_warns(engine):
    model = cd.CDCP(0.02, 0.02, 365.0, self_jumps=cd.Exponential(1 / 300), severity=CLAIMS)
    with pytest.warns(RuntimeWarning, match="Use Transform, or more `paths`"):
        estimates = [
            cd.price(model, P, cd.StopLoss(100.0, 1 / 52), engine=engine, key=jax.random.key(seed))
            for seed in range(20)
        ]
    gaps = [abs(x.value - 1.139e-3) / x.error for x in estimates]  # the truth is SciPy's
    assert max(gaps) < 4 and sum(gap < 1.96 for gap in gaps) >= 18


@slow
def test_a_slope_that_rare_claims_in_a_lull_carry_comes_from_the_transform():
    jumps = cd.Exponential(0.005), cd.Exponential(0.02)
    model = cd.CDCP(0.01, 0.01, 100.0, 2.0, *jumps, severity=CLAIMS)
    with pytest.warns(RuntimeWarning, match=r"The Greek in .*\ba\b.* from Transform"):
        greeks = cd.greeks(model, P, cd.StopLoss(50.0), engine=cd.GridMC(), key=jax.random.key(0))
    assert greeks["a"].from_transform and not greeks["retention"].from_transform
    assert_within(greeks["a"], 7.6044, slack=5e-5)


@slow
@pytest.mark.parametrize(
    "regime", ["a layer that a few paths reach", "one day", "a huge shock in a few paths"]
)
def test_a_slice_of_the_coverage_study(regime):
    found = [x for engine in engines(10_000) for x in coverages(regime, engine, keys=60)]
    assert sum(x.tried for x in found) > 300
    assert [x for x in found if x.is_short] == []
