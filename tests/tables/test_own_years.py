"""A year table on its own years, beside loops over those years."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcdcp as cd
from jaxcdcp.tables import YearTable

PUBLIC = Path(os.environ.get("JAXCDCP_TABLES", Path(__file__).parents[3] / "shared/tables"))
PHYSICAL = cd.Physical()
LAYER = cd.ExcessOfLoss(3.0, 4.0, reinstatements=1, reinstatement_rate=1.0)


def made(periods=600, is_dated=True, **options):
    """A table whose rows are in no order, and each year's times and losses. One year is long."""
    rng = np.random.default_rng(periods)
    period = np.append(rng.integers(periods, size=2 * periods), np.full(20, 5))
    times, losses = rng.uniform(size=len(period)), rng.lognormal(0.5, 1, len(period))
    table = YearTable(periods, period, losses, times if is_dated else None, **options)
    order = np.argsort(times) if is_dated else np.arange(len(times))
    rows = (order[period[order] == year] for year in range(periods))
    return table, [(times[own], losses[own]) for own in rows]


def in_layer(losses, retention=3.0):
    return np.clip(losses - retention, 0, 4).sum()


def balanced(years, retention=3.0, weights=None):
    totals = np.array([in_layer(losses, retention) for _, losses in years])
    paid, restored = (np.average(np.minimum(totals, x), weights=weights) for x in (8, 4))
    return paid / (1 + restored / 4)


def test_a_premium_and_its_error_and_no_other_length_compiles(programs):
    table, years = made()
    found = cd.price(table, PHYSICAL, LAYER)
    assert found.value == pytest.approx(balanced(years), rel=1e-12)
    left_out = [balanced(years[:i] + years[i + 1 :]) for i in range(len(years))]
    assert found.error == pytest.approx(np.std(left_out) * 599**0.5, rel=0.01)  # the jackknife

    programs.clear()
    weights = np.random.default_rng(0).dirichlet(np.ones(901))
    table, years = made(901, weights=weights)
    found = cd.price(table, PHYSICAL, LAYER).value
    assert found == pytest.approx(balanced(years, weights=weights), rel=1e-12)
    assert programs == []


def test_greeks_are_those_of_the_years_and_none_is_a_false_zero():
    table, years = made()
    found = cd.greeks(table, PHYSICAL, LAYER)
    slope = (balanced(years, 3.1) - balanced(years, 2.9)) / 0.2
    assert abs(found["retention"].value - slope) < found["retention"].error < 0.1 * abs(slope)
    assert found["share"].value == pytest.approx(balanced(years), rel=1e-10)
    assert found["maturity"].status == cd.Status.NO_SLOPE


def test_samples_of_one_period_are_not_independent_years():
    period, losses = np.arange(0, 100, 2), np.arange(1.0, 51)
    sample = np.repeat(np.arange(4), 50)
    copies = YearTable(100, np.tile(period, 4), np.tile(losses, 4), samples=4, sample=sample)
    totals = np.minimum(np.append(losses, np.zeros(50)), 40)
    found = cd.price(copies, PHYSICAL, cd.ExcessOfLoss(0.0, 40.0))
    assert [found.value, found.error] == pytest.approx([totals.mean(), totals.std(ddof=1) / 10])


def test_a_layer_that_no_year_reaches_is_not_zero_give_or_take_zero():
    with pytest.warns(RuntimeWarning, match="Only 0 of the table's years"):
        found = cd.price(made()[0], PHYSICAL, cd.ExcessOfLoss(1e4, 4.0))
    assert (found.value, found.error) == (0, pytest.approx(8 / 600))


def test_years_are_ranked_as_oasis_ranks_them():
    table = YearTable(10, np.array([0, 3, 3, 7]), np.array([50.0, 20.0, 10.0, 8.0]))
    loss = cd.LossDistribution(table, PHYSICAL)
    periods = np.array([10, 7.5, 5, 2])
    assert loss.return_period_loss(periods).value.tolist() == pytest.approx([50, 40, 30, 0])
    assert loss.return_period_loss(5, per_claim=True).value == pytest.approx(20)
    tails = loss.tail_value_at_risk(1 - 1 / periods).value
    assert tails.tolist() == pytest.approx([50, 45, 40, 88 / 5])
    assert loss.variance().value == pytest.approx(np.var([50, 30, 8, *[0] * 7], ddof=1))
    assert table.dispersion().table == pytest.approx(np.var([1, 2, 1, *[0] * 7], ddof=1) / 0.4)
    with pytest.raises(ValueError, match="longer than the table"):
        loss.return_period_loss(11)


def test_terms_that_need_dates_are_refused_without_them():
    table, years = made(is_dated=False)
    assert cd.price(table, PHYSICAL, LAYER).value == pytest.approx(balanced(years), rel=1e-12)
    with pytest.raises(ValueError, match="has no dates"):
        cd.price(table, PHYSICAL, cd.ExcessOfLoss(3.0, 4.0, maturity=0.5))
    autumn = cd.Payoff(lambda x: (x.amounts * (x.times > 0.7) * (x.times < 0.8)).sum())
    with pytest.raises(ValueError, match="has no dates"):
        cd.price(YearTable(3, np.array([1]), np.ones(1)), PHYSICAL, autumn)
    with pytest.warns(RuntimeWarning, match="all one date"):
        one_date = YearTable(40, np.arange(20), np.full(20, 5.0), np.full(20, 0.001))
        cd.price(one_date, PHYSICAL, cd.ExcessOfLoss(3.0, 4.0, maturity=0.5))


def test_own_years_take_no_loading():
    loaded = cd.LossDistribution(made()[0], cd.Esscher(1.2))
    for law in (loaded, loaded.net_of(cd.Programme([{"layer": LAYER}]))):
        with pytest.raises(ValueError, match="no other measure"):
            law.value_at_risk(0.9)


def test_a_heavy_year_counts_in_a_tail_only_as_far_as_it_is_needed():
    table = YearTable(3, np.arange(2), np.array([100.0, 10.0]), weights=np.array([0.01, 0.5, 0.49]))
    found = cd.LossDistribution(table, PHYSICAL).tail_value_at_risk(0.98)
    assert found.value == pytest.approx(55)


@pytest.mark.slow
def test_a_bond_runs_over_consecutive_years():
    (table, years), bond = made(), cd.CatBond(8.0, 12.0, maturity=3, spread=0.08)
    ends, values = np.arange(1, 13) / 4, []
    for first in range(0, 600, 3):
        run = [(times + i, x) for i, (times, x) in enumerate(years[first : first + 3])]
        times, losses = map(np.concatenate, zip(*run, strict=True))
        left = np.array([1 - min(in_layer(losses[times <= t], 8.0) / 4, 1) for t in ends])
        values.append(0.02 * left.sum() + left[-1])
    assert cd.price(table, PHYSICAL, bond).value == pytest.approx(np.mean(values), rel=1e-12)
    with pytest.raises(ValueError, match="has no dates"):
        cd.price(made(is_dated=False)[0], PHYSICAL, bond)


@pytest.mark.slow
def test_a_quote_sheet_takes_undated_events_in_the_order_of_the_file():
    table, years = made(is_dated=False)
    covers = [
        {"first": cd.ExcessOfLoss(3.0, 4.0, reinstatements=0)},
        {"next": cd.ExcessOfLoss(4.0)},
    ]
    paid, kept = [], []
    for _, losses in years:
        first = np.diff(np.minimum(np.cumsum(np.clip(losses - 3, 0, 4)), 4), prepend=0)
        paid.append([first.sum(), np.maximum(losses - first - 4, 0).sum()])
        kept.append(losses.sum() - sum(paid[-1]))
    sheet = cd.quote_sheet(table, PHYSICAL, cd.Programme(covers))
    assert sheet.covers.premium.tolist() == pytest.approx(np.mean(paid, 0), rel=1e-12)
    assert sheet.losses.net["1 in 100"] == pytest.approx(np.sort(kept)[-6])


@pytest.mark.slow
def test_jit_and_grad_see_the_same_years():
    table = made()[0]

    def premium(retention):
        return cd.price(table, PHYSICAL, cd.ExcessOfLoss(retention, 4.0, 1, 1, 1)).value

    found = jax.jit(jax.value_and_grad(premium))(3.0)
    slope = cd.greeks(table, PHYSICAL, LAYER)["retention"].value
    np.testing.assert_allclose(found, [premium(3.0), slope], rtol=1e-10)


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public tables are absent")
@pytest.mark.parametrize(
    ("run", "analytical"), [("gul10", False), ("gul10", True), ("gul1", False)]
)
def test_public_years_give_the_curves_that_oasis_gives(run, analytical):
    table = cd.read_events(PUBLIC / f"piwind/{run}_splt.csv", analytical=analytical)
    known, loss = (
        pd.read_csv(PUBLIC / f"piwind/{run}_ept.csv"),
        cd.LossDistribution(table, PHYSICAL),
    )
    known = known[(known.EPCalc == 2 - analytical) & (known.ReturnPeriod > 1)]
    curves = {
        1: lambda x: loss.return_period_loss(x, per_claim=True),
        3: loss.return_period_loss,
        4: lambda x: loss.tail_value_at_risk(1 - 1 / x),
    }
    for kind, curve in curves.items():
        rows = known[known.EPType == kind]
        assert curve(rows.ReturnPeriod.to_numpy()).value == pytest.approx(
            rows.Loss.to_numpy(), abs=0.5
        )
