"""Premiums on compound Poisson claims, against published values, NumPy and brute force."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxcdcp as cd
from tests.cases import assert_within, poisson
from tests.contracts.compound import panjer, rounded

P = cd.Physical()
LOMAX = stats.lomax(1.2, scale=100)
# Expected claims, retention, limit, aggregate deductible, reinstatements and their rate.
LAYERS = [
    (0.5, 0, 100, 100, 2, 1.0),
    (0.01, 0, 100, 0, 0, 1.0),
    (3, 250, 500, 0, 1, 1.0),
    (3, 50, 50, 35, 3, 0.5),
    (12, 1000, 4000, 0, 1, 0.0),
    (5, 20, 300, 450, np.inf, 1.25),
]


def layer(retention, limit, deductible, reinstatements, rate, unit=1.0, share=1.0):
    return cd.ExcessOfLoss(
        retention * unit, limit * unit, 1.0, reinstatements, rate, deductible * unit, share
    )


def lomax_claims(expected, unit=1.0):
    return poisson(expected, cd.Lomax(1.2, 100 * unit))


def premium_by_numpy(expected, retention, limit, deductible, reinstatements, rate, sf=LOMAX.sf):
    ends = deductible + limit * np.minimum([0, reinstatements, reinstatements + 1], 40)
    total = rounded(expected, sf, ends[-1], retention, limit, 2**17)
    retained, reinstated, covered = total.limited_mean(ends)
    return (covered - retained) / (1 + rate * (reinstated - retained) / limit)


def test_the_gemact_layer():
    contract = layer(*LAYERS[0][1:])
    premium = cd.price(lomax_claims(0.5), P, contract)
    assert premium.value == pytest.approx(4.319350, abs=5e-7)
    assert contract.rate_on_line(premium.value) == pytest.approx(0.04319350, abs=5e-9)


@pytest.mark.parametrize("terms", LAYERS)
def test_default_settings_reach_six_digits_in_any_currency_unit(terms):
    premium = cd.price(lomax_claims(terms[0]), P, layer(*terms[1:]))
    assert_within(premium, premium_by_numpy(*terms), slack=1e-7 * premium.value)
    assert premium.error < 2e-6 * premium.value
    for unit in (1e6, 1e-3):
        restated = cd.price(lomax_claims(terms[0], unit), P, layer(*terms[1:], unit=unit))
        np.testing.assert_allclose(restated.value / unit, premium.value, 1e-9)


def test_the_up_front_premium_balances_the_cash_flows_claim_by_claim():
    """Follows the treaty's wording on simulated years, with a share and interest."""
    retention, limit, deductible, reinstatements, rate = terms = 50, 200, 80, 2, 0.8
    contract = layer(*terms, share=0.4)
    premium = float(cd.price(lomax_claims(4), P, contract, interest_rate=0.1).value)

    rng, years = np.random.default_rng(0), 400_000
    counts, net = rng.poisson(4, years), np.zeros(years)
    to_keep, cover, to_reinstate = (
        np.full(years, float(x)) for x in (deductible, limit, reinstatements * limit)
    )
    for claim in range(counts.max()):
        loss = np.clip(100 * rng.pareto(1.2, years) - retention, 0, limit) * (claim < counts)
        kept = np.minimum(loss, to_keep)
        paid = np.minimum(loss - kept, cover)
        restored = np.minimum(paid, to_reinstate)
        to_keep, to_reinstate = to_keep - kept, to_reinstate - restored
        cover += restored - paid
        net += np.exp(-0.1) * (0.4 * paid - premium * rate * restored / limit)
    assert abs(net.mean() - premium) < 4 * net.std() / years**0.5
    assert contract.rate_on_line(premium) == pytest.approx(premium / 80)


def test_an_unlimited_layer_pays_the_mean_excess_unless_that_is_infinite():
    premium = cd.price(lomax_claims(2), P, cd.ExcessOfLoss(300, reinstatements=None))
    assert_within(premium, 2 * 100 / 0.2 * 4**-0.2)
    with pytest.raises(ValueError, match=r"Lomax\(shape=0.9.* finite limit"):
        cd.price(poisson(2, cd.Lomax(0.9, 100)), P, cd.ExcessOfLoss(300))
    limited = cd.price(poisson(2, cd.Lomax(0.9, 100)), P, cd.ExcessOfLoss(300, 400))
    assert_within(limited, 2 * 100 / 0.1 * (8**0.1 - 4**0.1))


def test_a_remote_layer_is_within_its_error():
    premium = cd.price(lomax_claims(2), P, cd.ExcessOfLoss(1e9, 1e9))
    assert_within(premium, 2 * 100 / 0.2 * ((1 + 1e7) ** -0.2 - (1 + 2e7) ** -0.2))
    assert premium.error < 1e-8 * premium.value


@pytest.mark.parametrize("verb", [cd.price, cd.greeks])
@pytest.mark.parametrize(
    ("severity", "nu", "message"),
    [
        (cd.Lognormal(1, 1), -1e-9, r"nu = -1e-09 .* Lognormal.* cap the claims .* nu = 0"),
        (cd.Truncated(cd.Pareto(3, 1), 2), -0.05, "tail is heavy"),
        (cd.Gamma(3, 0.4), -0.4, "use a nu above -0.4"),
    ],
)
def test_a_missing_esscher_measure_is_refused_before_compiling(
    verb, severity, nu, message, monkeypatch
):
    monkeypatch.delattr("jaxcdcp.pricing.premium.estimates")
    with pytest.raises(ValueError, match=message):
        verb(poisson(1, severity), cd.Esscher(nu=nu), cd.ExcessOfLoss(10, 10))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cd.ExcessOfLoss(10, 0), "ExcessOfLoss limit = 0"),
        (lambda: cd.ExcessOfLoss(10, 10, reinstatements=1.5), "reinstatements = 1.5 .* whole"),
        (lambda: cd.ExcessOfLoss(10, aggregate_deductible=-1), "aggregate_deductible = -1"),
        (lambda: cd.ExcessOfLoss(10, reinstatement_rate=np.nan), "reinstatement_rate = nan"),
        (lambda: cd.StopLoss(10, share=40), "share = 40 .* from 0 to 1"),
        (lambda: cd.Binary([1, -1]), r"trigger\[1\] = -1"),
        (lambda: cd.Binary(1, per_claim="no"), "per_claim = 'no'"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
def test_greeks_of_a_layer_match_differences_of_numpy():
    point = dict(
        retention=50.0,
        limit=200.0,
        aggregate_deductible=80.0,
        reinstatement_rate=0.8,
        maturity=1.0,
        **{"severity.shape": 1.2, "severity.scale": 100.0},
    )

    def by_numpy(retention, limit, deductible, rate, maturity, shape, scale):
        sf = stats.lomax(shape, scale=scale).sf
        return premium_by_numpy(4 * maturity, retention, limit, deductible, 2, rate, sf)

    greeks = cd.greeks(lomax_claims(4), P, layer(50, 200, 80, 2, 0.8))
    values = np.array([*point.values()])
    for name, step in zip(point, np.diag(1e-3 * values), strict=True):
        slope = (by_numpy(*values + step) - by_numpy(*values - step)) / (2 * step.sum())
        assert_within(greeks[name], slope, slack=2e-5 * abs(slope))


@pytest.mark.slow
def test_a_tilted_capped_law_matches_numpy_in_dollars_and_in_millions():
    nu, cap, edges = -0.002, 1000.0, np.linspace(0, 1000, 2**20 + 1)
    masses = np.append(-np.diff(LOMAX.sf(edges)), LOMAX.sf(cap))
    masses *= np.exp(-nu * np.append((edges[1:] + edges[:-1]) / 2, cap))
    tail = np.cumsum(masses[::-1])[::-1] / masses.sum()
    terms = (600, 500, 100, 1, 1.0)  # the cap falls inside the layer
    ends = 100 + 500 * np.arange(3)
    total = rounded(1.2 * 2 * masses.sum(), lambda x: np.interp(x, edges, tail), 1100, 600, 400)
    retained, reinstated, covered = total.limited_mean(ends)
    for unit in (1.0, 1e6):
        model = poisson(2, cd.Capped(cd.Lomax(1.2, 100 * unit), cap * unit))
        premium = cd.price(model, cd.Esscher(1.2, nu=nu / unit), layer(*terms, unit=unit))
        expected = (covered - retained) / (1 + (reinstated - retained) / 500)
        assert_within(premium, expected * unit, slack=1e-8 * premium.value)
    with pytest.raises(ValueError, match="nu = -0.002 .* inverse currency units"):
        cd.price(model, cd.Esscher(1.2, nu=nu), layer(*terms, unit=1e6))


@pytest.mark.slow
def test_a_sample_matches_panjer_and_a_trigger_on_one_of_its_totals_is_refused():
    losses = np.array([3, 3, 8, 12, 47])
    model, total = poisson(3, cd.Empirical(losses)), panjer(3, losses, 200)
    premium = cd.price(model, P, cd.StopLoss(50, limit=100))
    assert_within(premium, total.limited_mean(150) - total.limited_mean(50))
    engine = cd.Transform(lattice=4096)
    assert_within(cd.price(model, P, cd.Binary(50.5), engine=engine), total.survival(50.5))
    with pytest.raises(ValueError, match="move a trigger off an exact total"):
        cd.price(model, P, cd.Binary(50), engine=engine)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [64, 32])
@pytest.mark.parametrize("expected", [0.01, 10_000])
def test_errors_hold_from_rare_to_frequent_claims_and_far_into_the_tail(expected, bits):
    retentions = 7.5 * expected + np.array([0, 2, 6, 12]) * (75 * (1 + expected)) ** 0.5
    n = np.arange(1, 12_000)[:, None]
    shape, y = 3 * n, 0.4 * retentions
    given = shape / 0.4 * special.gammaincc(shape + 1, y) - retentions * special.gammaincc(shape, y)
    exact = np.sum(stats.poisson(expected).pmf(n) * given, axis=0)
    model = poisson(expected, cd.Gamma(3, 0.4))
    # A whole-claim layer with an aggregate deductible is a stop-loss, taken on the lattice.
    contracts = cd.StopLoss(retentions), cd.ExcessOfLoss(0, aggregate_deductible=retentions)
    many = cd.Transform(counts=2**14, lattice=2**18)  # where the default ends, in one compile
    engine = many if expected > 1 else cd.Transform()
    for contract in contracts:
        with jax.enable_x64(bits == 64):
            premium = jax.device_get(cd.price(model, P, contract, engine=engine))
        assert_within(premium, exact, slack=1e-10 * exact)
        assert bits == 32 or premium.error[0] < 1e-4 * exact[0]
