"""Many retentions or triggers on lattices that they share, against NumPy and Panjer's recursion."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.pricing import routes
from tests.cases import assert_within, poisson
from tests.contracts.compound import panjer, rounded

slow = pytest.mark.slow
P = cd.Physical()
CAPPED = poisson(3, cd.Capped(cd.Pareto(1.2, 1e6), 1e8))
MEAN_CLAIM = 1e6 * (1 + (1 - 100**-0.2) / 0.2)
AMOUNTS = np.random.default_rng(0).permutation(np.append(np.geomspace(1e5, 3e8, 4094), [0, 1e8]))


def capped_total(expected=3.0, size=2**19):
    return rounded(expected, stats.pareto(1.2, scale=1e6).sf, 4e8, limit=1e8, size=size)


def stop_losses(retentions, expected=3.0):
    return expected * MEAN_CLAIM - capped_total(expected).limited_mean(retentions)


@slow
def test_a_curve_of_premiums_on_a_capped_tail():
    premiums = cd.price(CAPPED, P, cd.StopLoss(AMOUNTS))
    # NumPy's rounded claims miss the mean by about one part in 10⁸.
    assert_within(premiums, stop_losses(AMOUNTS), slack=0.5)
    assert np.all(premiums.error < 2e-6 * premiums.value + 1e-3)


@slow
def test_a_curve_of_triggers_at_two_maturities_with_one_bad_trigger():
    triggers, maturities = np.append(AMOUNTS[:200], [0, -1.0]), np.array([[1.0], [0.5]])
    engine = cd.Transform(counts=64, lattice=2048)
    found = jax.jit(lambda x: cd.price(CAPPED, P, cd.Binary(x, 1, maturities), engine=engine))(
        triggers
    )
    assert np.all(found.status[:, -1] == cd.Status.INVALID_PARAMETER)
    for i, expected in enumerate((3.0, 1.5)):
        good = jax.tree.map(lambda x, i=i: x[i, :-1], found)
        truth = np.append(capped_total(expected).smooth_survival(triggers[:-2]), 0)
        truth[-1] = -np.expm1(-expected)
        assert_within(good, truth, slack=1e-7)


@slow
def test_a_book_shares_lattices_and_has_their_greeks(monkeypatch):
    monkeypatch.setattr(routes, "_by_formula", None)
    retentions, limit, total = AMOUNTS[AMOUNTS < 9e7][:300], 5e6, capped_total()
    priced = cd.price_book(
        CAPPED,
        P,
        {"retention": retentions, "limit": limit},
        engine=cd.Transform(counts=64, lattice=2048),
        greeks=["retention", "maturity"],
    )

    def layers(expected):
        return -np.diff(stop_losses([retentions, retentions + limit], expected), axis=0)[0]

    truths = {
        "premium": (layers(3.0), priced["error"] + 0.5),
        "d_maturity": ((layers(3.003) - layers(2.997)) / 0.002, priced["d_maturity_error"] + 2),
        "d_retention": (
            total.smooth_survival(retentions + limit) - total.smooth_survival(retentions),
            priced["d_retention_error"] + 1e-6,
        ),
    }
    for name, (truth, allowed) in truths.items():
        assert np.all(np.abs(priced[name] - truth) <= allowed), name


@slow
def test_greeks_of_triggers_at_two_maturities_do_not_feel_a_cap_above_them():
    triggers, engine = np.linspace(2.5, 60.5, 64), cd.Transform(counts=32, lattice=512)
    model = poisson(3, cd.Capped(cd.Pareto(1.2, 1.0), 20.0))
    greeks = cd.greeks(model, P, cd.Binary(triggers, 1, np.array([[1.0], [0.5]])), engine=engine)
    below = jax.tree.map(lambda x: x[:, triggers < 20], greeks["severity.cap"])
    assert_within(below, 0.0)
    assert below.error.max() < 1e-4
    sf = stats.pareto(1.2).sf
    up, down = (rounded(3 + h, sf, 62, limit=20).smooth_survival(triggers) for h in (1e-3, -1e-3))
    assert_within(jax.tree.map(lambda x: x[0], greeks["maturity"]), (up - down) * 1500, slack=1e-6)


@slow
def test_triggers_between_the_totals_of_a_sample():
    losses, triggers = np.array([3, 3, 8, 12, 47]), np.arange(100) + 0.5
    engine = cd.Transform(counts=32, lattice=4096)
    found = cd.price(poisson(3, cd.Empirical(losses)), P, cd.Binary(triggers), engine=engine)
    assert_within(found, panjer(3, losses, 200).survival(triggers))
