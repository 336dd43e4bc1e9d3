"""A table's model beside its events, each taken by itself in SciPy."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.tables import EventTable
from tests.cases import assert_within

PUBLIC = Path(os.environ.get("JAXCDCP_TABLES", Path(__file__).parents[3] / "shared/tables"))
PHYSICAL = cd.Physical()
STEP, NODES = 2.0**-9, 2**17
GRID = STEP * np.arange(NODES + 1)


def columns(events=40, seed=0):
    """Rates, means, deviations and exposures. Every fourth loss is fixed, and lies on the grid."""
    rng = np.random.default_rng(seed)
    means = np.ceil(rng.lognormal(0.5, 1, events).clip(max=12) / STEP) * STEP
    deviations = means * rng.uniform(0.05, 1.2, events) * (np.arange(events) % 4 > 0)
    return rng.exponential(3 / events, events), means, deviations, means * rng.uniform(3, 5, events)


def tails(rates, means, deviations, exposures, x):
    """The rate of losses above each x, and the rate times their excess over it."""
    is_fixed, x = deviations == 0, np.asarray(x)[:, None]
    total = means * (exposures - means) / np.where(is_fixed, means / 9, deviations) ** 2 - 1
    a, b = total * means / exposures, total * (1 - means / exposures)
    above, weighted = (stats.beta.cdf(1 - x / exposures, b, a + i) for i in (0, 1))
    above, weighted = (np.where(is_fixed, means > x, y) for y in (above, weighted))
    return above @ rates, (means * weighted - x * above) @ rates


@pytest.fixture(scope="module")
def rates_on_grid():
    excess = np.pad(tails(*columns(), GRID[: NODES // 4])[1], (0, 3 * NODES // 4 + 2))
    return np.append(0.0, np.diff(excess, 2)) / STEP


def total(rates, retention=0.0, limit=np.inf):
    """The masses of a compound Poisson total of one layer, by one long FFT."""
    places = np.rint(np.clip(GRID - retention, 0, limit) / STEP).astype(int)
    masses = np.bincount(places, rates, 2 * NODES)
    return np.fft.irfft(np.exp(np.fft.rfft(masses) - masses.sum()))[: NODES + 1]


def layer(rates, retention, limit):
    """With one free reinstatement."""
    return total(rates, retention, limit) @ np.minimum(GRID, 2 * limit)


@pytest.mark.parametrize("events", [1, 40, 3000])
def test_the_law_is_within_its_misfit_of_the_events(events):
    table = EventTable(*(own := columns(events, seed=events)))
    law, x = table.model().severity, np.geomspace(0.01, 40, 50)
    (above, excess), misfit = np.array(tails(*own, x)) / table.rate, law._misfit(x)
    assert table.rate * law.mean == pytest.approx(own[0] @ own[1], rel=1e-12)
    assert np.all(np.abs(law.survival(x) - above) <= 2 * misfit.chance + 1e-12)
    assert np.all(np.abs(law.mean - law.limited_mean(x) - excess) <= 2 * misfit.mean + 1e-12)
    assert np.all(misfit.chance <= 1e-3 * above + 1e-9)


def test_fixed_losses_past_the_room_for_them_keep_the_mean_and_the_largest():
    rng, x = np.random.default_rng(0), np.geomspace(0.01, 40, 50)
    rates, losses = rng.exponential(1e-4, 50_000), rng.lognormal(0, 1.5, 50_000)
    law = EventTable(rates, losses).model().severity
    gaps = np.abs(law.survival(x) - (losses > x[:, None]) @ rates / rates.sum())
    assert rates.sum() * law.mean == pytest.approx(rates @ losses, rel=1e-12)
    assert np.all(gaps <= law._misfit(x).chance + 1e-12)
    assert gaps[0] > 1e-9 > gaps[-1]


@pytest.mark.parametrize(
    ("mean", "deviation", "exposure", "note", "square"),
    [
        (2.0, 5.0, 10.0, "all or nothing", 20.0),
        (12.0, 1.0, 10.0, "fixed loss", 144.0),
        (10.0, 0.1, 10.0, "fixed loss", 100.0),
        (2.0, 3.0, np.inf, "gamma", 13.0),
    ],
)
def test_a_beta_that_cannot_exist_is_replaced_and_counted(mean, deviation, exposure, note, square):
    table = EventTable(*np.array([[0.1], [mean], [deviation], [exposure]]))
    law = table.model().severity
    assert table.notes[0].startswith("1 of 1 events") and note in table.notes[0]
    assert [law.mean, law.moment(2)] == pytest.approx([mean, square], rel=1e-5)
    assert law.mean == pytest.approx(mean, rel=1e-12)


def test_layers_agree_with_the_unmixed_events_in_any_unit(rates_on_grid, programs):
    retentions, (rates, *amounts) = np.array([1.0, 5.0, 20.0]), columns()
    truth = [layer(rates_on_grid, x, 4.0) for x in retentions]
    for unit in (1.0, 1e6):
        model = EventTable(rates, *(unit * x for x in amounts)).model()
        cover = cd.ExcessOfLoss(unit * retentions, unit * 4.0, reinstatements=1)
        found = cd.price(model, PHYSICAL, cover)
        assert_within(found, unit * np.array(truth), errors=2, slack=1e-8 * unit)
        assert np.all(found.error < 1e-4 * found.value)

    programs.clear()
    cd.price(EventTable(*columns(7)).model(), PHYSICAL, cd.ExcessOfLoss(1.0, 4.0, reinstatements=1))
    assert programs == []


def test_contagion_keeps_the_mean_and_has_the_stated_dispersion():
    table, settings = EventTable(*columns()), (0.3, 0.2, 1.5, 12.0)
    found = cd.moments(table.model(*settings), PHYSICAL, np.array([0.25, 1.0]))
    assert_within(found.loss, table.average_annual_loss * np.array([0.25, 1.0]), errors=4)
    assert_within(found.intensity, table.rate, errors=4)
    ratio = found.count_variance.value[1] / found.count.value[1]
    assert table.dispersion(*settings) == (pytest.approx(float(ratio), rel=1e-8), None)
    assert table.dispersion().model == 1


@pytest.mark.slow
def test_the_slope_in_a_setting_holds_at_zero():
    table = EventTable(*columns())

    def variance(settings):
        return cd.moments(table.model(*settings), PHYSICAL, 1.0).count_variance.value

    slopes = [(table.dispersion(*x).model - 1) / 1e-6 for x in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(variance)(np.zeros(2)), table.rate * np.array(slopes), 1e-4)


@pytest.mark.parametrize("bad", [{"branching": 1.0}, {"shock_share": -0.1}, {"delta": 0.0}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        EventTable(*columns()).model(**bad)


def test_a_table_itself_is_sent_to_its_model():
    with pytest.raises(ValueError, match=r"table\.model\(\)"):
        cd.price(EventTable(*columns()), PHYSICAL, cd.StopLoss(1.0))


def test_a_model_file_holds_the_whole_law(tmp_path):
    model = EventTable(*columns()).model(0.3)
    perils = cd.Perils({"wind": model, "flood": EventTable(*columns(3)[:2]).model()})
    measures = {"wind": cd.Esscher(1.2), "flood": PHYSICAL}
    for contents in (cd.ModelFile(model), cd.ModelFile(perils, measures)):
        cd.write_model(contents, path := tmp_path / "model.toml")
        found = cd.read_model(path)
        assert jax.tree.all(jax.tree.map(np.array_equal, found.model, contents.model))
        assert found.measure == contents.measure
    path.write_text(path.read_text().partition("[[tabulated]]")[0])
    with pytest.raises(ValueError, match="no such"):
        cd.read_model(path)


@pytest.mark.slow
def test_a_loaded_binary_and_its_greeks_match_the_unmixed_events(rates_on_grid):
    """The total has a density and point masses both. No point mass is near this trigger."""

    def chance(theta=1.2, nu=-0.05, trigger=21.25):
        masses = total(theta * rates_on_grid * np.exp(-nu * GRID))
        return np.interp(trigger, GRID + STEP / 2, 1 - np.cumsum(masses))

    inputs = EventTable(*columns()).model(), cd.Esscher(1.2, nu=-0.05), cd.Binary(21.25)
    found = cd.greeks(*inputs, engine=cd.Transform(lattice=4096))
    assert_within(found["payout"], chance(), errors=2)
    for name, at, step in (("theta", 1.2, 1e-5), ("nu", -0.05, 1e-6), ("trigger", 21.25, 0.05)):
        slope = (chance(**{name: at + step}) - chance(**{name: at - step})) / (2 * step)
        assert_within(found[name], slope, errors=2)
        assert found[name].error < 0.05 * abs(slope)


@pytest.mark.slow
@pytest.mark.skipif(not PUBLIC.exists(), reason="the public tables are absent")
def test_public_event_tables_have_their_known_answers():
    model = cd.read_events(PUBLIC / "hurricane/ushurricane.csv").model()
    layers = cd.ExcessOfLoss(5e6, 5e6, 1, np.array([np.inf, 0, 1, 1]), np.array([0, 0, 0, 1]))
    known = [564_595.34, 536_357.85, 563_688.59, 509_078.90]
    assert cd.price(model, PHYSICAL, layers).value == pytest.approx(np.array(known), abs=0.05)
    loss, periods = cd.LossDistribution(model, PHYSICAL), np.array([10, 100, 250])
    largest = loss.return_period_loss(periods, per_claim=True).value
    assert largest == pytest.approx(np.array([7_335_000, 16_144_279, 16_200_000]), abs=0.01)
    totals = loss.return_period_loss(periods).value
    assert totals == pytest.approx(np.array([13_165_200, 23_762_200, 27_541_400]), abs=300)

    loss = cd.LossDistribution(
        cd.read_events(PUBLIC / "plttools/five_events.csv").model(), PHYSICAL
    )
    known = [0.09516258196404048, 0.051289727305568245, 0.025307395866947635]
    assert_within(loss.survival(np.array([0, 5e6, 1e7]), per_claim=True), known, slack=1e-12)
