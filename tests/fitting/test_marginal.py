"""The public likelihood and the update, against the transform and closed forms."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxcdcp as cd
from tests.cases import paper

BASE = paper()[0]
CURVED = dataclasses.replace(
    BASE,
    a=cd.Table([-0.2, 0.3, 0.6], [2.0, 0.2, 1.5]),
    rho=cd.Seasonal(cd.Trend(4.0, -3.0), concentration=2.0, peak=0.2, period=0.5),
    external_jumps=cd.Gamma(2.5, 3.0),
    self_jumps=cd.Constant(0.8),
)
HAWKES = cd.CDCP(3.0, 1.0, 2.0, self_jumps=cd.Constant(1.5), severity=cd.Exponential(1.0))
TIMES = np.array([0.7, 0.0, 0.7, 2.1, 0.4, 2.5])


def chance(model, count, maturity):
    return cd.LossDistribution(model, cd.Physical(), maturity).count_probability(count).value


@pytest.mark.parametrize("model", [BASE, pytest.param(CURVED, marks=pytest.mark.slow)])
def test_no_claim_one_claim_and_a_quiet_spell_are_the_transforms(model):
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.array([0, 0.3, 0.6, 0.9])  # the table's corners
    times = (edges[:-1, None] + 0.15 * (1 + nodes)).ravel()
    one = 0.15 * np.tile(weights, 3) @ np.exp([cd.log_likelihood(model, [t], 0.9) for t in times])
    found = np.exp(cd.log_likelihood(model, [], 0.9)), one
    np.testing.assert_allclose(found, chance(model, np.array([0, 1]), 0.9), rtol=1e-8)

    before, after = (np.log(chance(model, np.array([0, 1]), 0.9 + x)[0]) for x in (-1e-4, 1e-4))
    assert cd.update(model, [], 0.9).lambda0 == pytest.approx(
        float(before - after) / 2e-4, rel=1e-6
    )


def hawkes(a, times=TIMES, end=2.5):
    """The log-likelihood, and the intensity at the end. Tied claims excite each other in turn."""
    times = np.sort(times)

    def intensity(t, earlier):
        return a + (3 - a) * np.exp(-2 * t) + 1.5 * np.exp(-2 * (t - earlier)).sum()

    final = intensity(end, times)
    integral = a * end + (3 + 1.5 * len(times) - final) / 2
    return sum(np.log(intensity(t, times[:i])) for i, t in enumerate(times)) - integral, final


def test_the_hawkes_closed_forms_hold_for_unsorted_and_tied_times():
    found = cd.log_likelihood(HAWKES, TIMES, 2.5), cd.update(HAWKES, TIMES, 2.5).lambda0
    np.testing.assert_allclose(found, hawkes(1.0), rtol=1e-9)


def test_a_burst_raises_the_cut_off():
    times = np.linspace(0, 0.1, 60)
    assert cd.log_likelihood(HAWKES, times, 2.5) == pytest.approx(hawkes(1.0, times)[0], rel=1e-9)
    with pytest.raises(ValueError, match="stops at 32 claims"):
        cd.log_likelihood(HAWKES, times, 2.5, pending=32)


@pytest.mark.slow
def test_jit_vmap_and_grad_apply_and_a_bad_element_fails_alone():
    def value(a, times):
        return cd.log_likelihood(dataclasses.replace(HAWKES, a=a), times, 2.5, pending=32)

    levels, times = np.array([1.0, 2.0, -1.0, 1.0]), np.stack([TIMES, TIMES, TIMES, TIMES + 1])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(levels, times)
    np.testing.assert_allclose(values, [hawkes(1.0)[0], hawkes(2.0)[0], np.nan, np.nan], rtol=1e-9)
    assert slopes[1] == pytest.approx((hawkes(2 + 1e-5)[0] - hawkes(2 - 1e-5)[0]) / 2e-5, rel=1e-7)


@pytest.mark.slow
def test_an_update_moves_the_curves_on():
    moved, t = cd.update(CURVED, [0.1], 0.37), np.linspace(0, 2, 9)
    np.testing.assert_allclose(
        [moved.a(t), moved.rho(t)], [CURVED.a(t + 0.37), CURVED.rho(t + 0.37)]
    )


def test_perils_have_a_history_each():
    both = cd.Perils({"wind": HAWKES, "hail": HAWKES})
    found = cd.log_likelihood(both, {"wind": TIMES, "hail": []}, 2.5)
    assert found == pytest.approx(hawkes(1.0)[0] + hawkes(1.0, np.zeros(0))[0])


@pytest.mark.parametrize(
    ("changes", "times", "message"),
    [
        ({}, [0.5, 3.0], r"times\[1\] = 3 is not allowed"),
        ({}, [-0.1], r"times\[0\] = -0.1"),
        ({}, [0.5, np.nan], r"times\[1\] = nan"),
        ({"a": lambda t: 1 + t}, [], "a holds a Function"),
        ({"rho": cd.Seasonal(1.0, 11.0, 0.0)}, [], "rho has a season too sharp"),
        ({"self_jumps": cd.Exponential(cd.Trend(1.0, 0.1))}, [], "self_jumps .* varies in time"),
    ],
)
def test_what_it_cannot_take_is_named(changes, times, message):
    with pytest.raises(ValueError, match=message):
        cd.log_likelihood(dataclasses.replace(HAWKES, **changes), times, 2.5)
