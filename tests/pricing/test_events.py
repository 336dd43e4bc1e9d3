"""Simulated events, and the cash flows of the built-in contracts on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.pricing.by_events.amounts import quantiles_of
from tests.cases import paper, poisson

slow = pytest.mark.slow
MODEL, MEASURE, _ = paper()
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def events():
    return cd.simulate_events(MODEL, MEASURE, paths=200_000, key=KEY)


def assert_mean(sample, truth):
    assert abs(sample.mean() - truth) < 4 * sample.std() / len(sample) ** 0.5


def test_rows_are_in_time_order_and_padded(events):
    times, amounts = np.asarray(events.times), np.asarray(events.amounts)
    assert (times[:, 1:] >= times[:, :-1]).all() and times.min() > 0
    assert ((times <= 1) == (amounts > 0)).all() and ((times == np.inf) == (amounts == 0)).all()
    assert events.count.max() == times.shape[1] - 1 and not events.status.any()


@pytest.mark.parametrize("date", [0.03, 0.5, 0.97, 1.0])
def test_the_count_by_any_date_has_its_exact_mean(events, date):
    total = cd.price(MODEL, MEASURE, cd.StopLoss(0.0, maturity=date)).value
    assert_mean(np.asarray(events.until(date).count), total / (3 / 0.35))


def test_amounts_follow_the_tilted_law(events):
    amounts = np.asarray(events.amounts)
    assert stats.kstest(amounts[amounts > 0], stats.gamma(3, scale=1 / 0.35).cdf).pvalue > 1e-3
    pairs = amounts[amounts[:, 1] > 0, :2]
    assert abs(np.corrcoef(pairs.T)[0, 1]) < 4 / len(pairs) ** 0.5


@pytest.mark.parametrize(
    "contract",
    [
        cd.StopLoss(25.0, 0.8, 50.0, 0.5),
        cd.ExcessOfLoss(5.0, 10.0, 0.8, 1, 0.8, 3.0, 0.5),
        cd.ExcessOfLoss(5.0),
        cd.Binary(40.0, 10.0, 0.8),
        cd.Binary(15.0, 10.0, 0.8, per_claim=True),
    ],
    ids=["stop-loss", "reinstated", "unlimited", "total", "any claim"],
)
def test_cash_flows_balance_at_the_exact_premium(events, contract):
    premium = cd.price(MODEL, MEASURE, contract).value
    recoveries, further = jax.jit(jax.vmap(contract.cash_flows))(events)
    assert (recoveries >= 0).all() and not recoveries[events.times > contract.maturity].any()
    assert_mean(recoveries.sum(1) - (0 if further is None else premium * further.sum(1)), premium)


def test_a_layer_erodes_in_time_order():
    path = cd.Events(jnp.array([0.1, 0.2, 0.3, 0.4, jnp.inf]), jnp.array([14.0, 30, 18, 25, 0]))
    layer = cd.ExcessOfLoss(10, 10, reinstatements=1, reinstatement_rate=1, aggregate_deductible=5)
    recoveries, further = layer.cash_flows(path)
    np.testing.assert_allclose(recoveries, [0, 9, 8, 3, 0])
    np.testing.assert_allclose(further, [0, 0.9, 0.1, 0, 0])


def test_a_year_loss_table_keeps_every_claim_and_the_number_of_years(tmp_path):
    events = cd.simulate_events(MODEL, MEASURE, paths=50, key=KEY)
    cd.write_table(events.to_frame(), tmp_path / "years.csv")
    table = cd.read_table(tmp_path / "years.csv")
    period, weight, loss = (table.numbers(x).values for x in ("period", "period_weight", "loss"))
    totals = np.bincount(period.astype(int) - 1, loss, minlength=round(1 / weight[0]))
    np.testing.assert_allclose(totals, events.amounts.sum(1), rtol=1e-14)


def test_too_few_slots_are_refused_and_so_are_derivatives():
    with pytest.raises(ValueError, match="slots = 8 is too few"):
        cd.simulate_events(MODEL, MEASURE, paths=1000, key=KEY, slots=8)
    with pytest.raises(ValueError, match="price a Payoff instead"):
        jax.grad(lambda t: cd.simulate_events(MODEL, MEASURE, t, paths=9, key=KEY).times[0, 0])(1.0)


@slow
def test_under_a_trace_an_overflow_is_a_status():
    def simulate(maturity):
        return cd.simulate_events(MODEL, MEASURE, maturity, paths=300, key=KEY, slots=50)

    both, alone = jax.jit(jax.vmap(simulate))(jnp.array([1.0, 6.0])), simulate(1.0)
    assert both.status[:, 0].tolist() == [cd.Status.OK, cd.Status.COUNT_GRID]
    np.testing.assert_allclose(both.times[0], alone.times, rtol=1e-5)
    np.testing.assert_allclose(both.amounts[0], alone.amounts, rtol=1e-5)
    assert np.isnan(both.amounts[1]).all()


@slow
def test_slots_grow_past_the_first_guess():
    events = cd.simulate_events(poisson(700.0, cd.Constant(2.0)), cd.Physical(), paths=500, key=KEY)
    assert_mean(np.asarray(events.amounts.sum(1)), 1400.0)


@slow
@pytest.mark.parametrize(
    "law",
    [
        cd.Gamma(0.05, 1e-6),
        cd.Lognormal(15.0, 3.0),
        cd.Pareto(0.7, 4.0),
        cd.Truncated(cd.Capped(cd.Lomax(1.5, 5.0), 60.0), 2.0),
        cd.Capped(cd.Lomax(3.0, 5.0), 200.0).tilt(0.05),
        cd.Empirical([1.0, 2.0, 2.0, 9.0]).tilt(0.1),
    ],
    ids=lambda law: type(law).__name__,
)
def test_drawn_amounts_have_their_laws_survival_function(law):
    table, draws = quantiles_of(law, 1024), 2**20 if not law.is_discrete else 2**14
    numbers = jnp.arange(draws, dtype=jnp.uint32)
    amounts, cells = jax.jit(table.draw)(jnp.array([1, 2], jnp.uint32), numbers, 0 * numbers)
    for x in np.quantile(amounts, [0.01, 0.3, 0.6, 0.9, 0.999], method="lower") * (1 - 1e-9):
        chance = float(law.survival(x))
        assert (
            abs((amounts > x).mean() - chance) < 4 * (chance * (1 - chance) / draws) ** 0.5 + 1e-9
        )
    assert_mean(np.asarray(cells), table.chances @ np.arange(1026))
    assert table.misfit < 1e-3
