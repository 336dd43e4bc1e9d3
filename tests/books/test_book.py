import logging

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcdcp as cd
from jaxcdcp.books import BookWarning, schedule
from tests.cases import REFERENCE, paper, poisson

MODEL, MEASURE, CONTRACT = paper()
COLUMNS = {
    "alpha": "external_jumps.rate",
    "beta": "self_jumps.rate",
    "eta": "severity.shape",
    "gamma": "severity.rate",
}
POISSON, PHYSICAL = poisson(5.0, cd.Gamma(3.0, 0.4)), cd.Physical()


def poisson_book(columns, **options):
    return cd.price_book(POISSON, PHYSICAL, columns, **options)


def poisson_premium(retention, expected=5.0, is_binary=False):
    """The stop-loss or binary premium of `POISSON`, by SciPy."""
    n = np.arange(1, int(1.5 * np.max(expected)) + 80)[:, None]
    above = stats.gamma.sf(retention, 3 * n, scale=2.5)
    excess = 7.5 * n * stats.gamma.sf(retention, 3 * n + 1, scale=2.5) - retention * above
    return (stats.poisson.pmf(n, expected) * (above if is_binary else excess)).sum(0)


def assert_priced(frame, truth, errors=1.0, slack=1e-12):
    assert (frame["status"] == "ok").all(), frame["status"]
    gap = np.abs(frame["premium"] - truth)
    assert (gap <= errors * frame["error"] + slack).all(), gap.max()


def test_a_named_index_is_a_term_and_stays_the_index():
    book = pd.DataFrame({"retention": 25.0}, index=pd.RangeIndex(10, 40, 10, name="limit"))
    priced = poisson_book(book)
    assert_priced(priced, poisson_premium(25.0) - poisson_premium(25.0 + book.index.to_numpy()))
    assert list(priced.reset_index()) == ["limit", "retention", "premium", "error", "status"]


@pytest.fixture
def solves(monkeypatch):
    """The count grid and number of scenarios in each call of the engine."""
    calls, solve = [], schedule.solve_scenarios

    def counting(model, measure, key, scenarios, used, engine, counts, *rest):
        calls.append((counts, int(used)))
        return solve(model, measure, key, scenarios, used, engine, counts, *rest)

    monkeypatch.setattr(schedule, "solve_scenarios", counting)
    return calls


def test_the_reference_sweeps_as_one_book():
    rows = [
        {COLUMNS.get(name, name): float(value), "retention": float(retention), "truth": premium}
        for name, sweep in REFERENCE["sweeps"].items()
        for value, measures in sweep.items()
        for retention, premium in measures["esscher"].items()
    ]
    book = pd.DataFrame(rows).sample(frac=1, random_state=0)
    priced = cd.price_book(MODEL, MEASURE, book)
    pd.testing.assert_frame_equal(priced[book.columns], book)
    assert list(priced.columns[-3:]) == ["premium", "error", "status"]
    np.testing.assert_allclose(priced["premium"], book["truth"], rtol=1e-8)


def test_mixed_kinds_maturities_and_rates(solves):
    book = {
        "kind": ["sl", "binary", "xl", "binary", "sl", "sl"],
        "retention": [25, None, 10, None, 25, 40],
        "limit": [None, None, None, None, 15, None],
        "trigger": [None, 50, None, 20, None, None],
        "per_claim": [None, False, None, True, None, None],
        "maturity": [1, 2, 1, 2, 2, 1],
        "interest_rate": [None, None, 0, 0, 0.1, None],
    }
    claim = stats.gamma(3, scale=2.5)
    truth = [
        poisson_premium(25)[0] * np.exp(-0.05),
        poisson_premium(50, 10, is_binary=True)[0] * np.exp(-0.1),
        5 * claim.expect(lambda x: x - 10, lb=10),
        -np.expm1(-10 * claim.sf(20)),
        (poisson_premium(25, 10) - poisson_premium(40, 10))[0] * np.exp(-0.2),
        poisson_premium(40)[0] * np.exp(-0.05),
    ]
    engine = cd.Transform(counts=64, lattice=64)
    assert_priced(poisson_book(book, interest_rate=0.05, engine=engine), truth, slack=1e-9)
    assert solves == [(64, 2)]


def test_only_rows_that_need_a_larger_grid_are_run_again(solves):
    rates = np.array([5, 150, 6, 150.0])
    retentions = np.array([25, 1200, 25, 10.0])
    finished = []
    book = {"retention": retentions, "a": rates, "lambda0": rates}
    assert_priced(poisson_book(book, progress=finished.append), poisson_premium(retentions, rates))
    assert solves == [(64, 3), (256, 1)]
    assert sum(finished) == 4


def test_a_row_that_outgrows_a_fixed_grid_is_withheld():
    book = {"retention": [25, 1200], "a": [5, 150], "lambda0": [5, 150]}
    priced = poisson_book(book, engine=cd.Transform(counts=64, lattice=64))
    assert_priced(priced[:1], poisson_premium(25))
    assert np.isnan(priced["premium"][1]) and "more `counts`" in priced["status"][1]


def test_bad_rows_carry_their_number_in_the_file(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text(
        "Renewals\n\nid;retention;θ;ν\n007;25;;\n\n008;tbc;;\n009;25;-1;\n010;25;;-0,5\n011;25;1,5;\n",
        encoding="utf-16",
    )
    finished = []
    priced = cd.price_book(MODEL, MEASURE, path, progress=finished.append)
    assert priced["id"].tolist() == ["007", "008", "009", "010", "011"]
    expected = [22.705443411, np.nan, np.nan, np.nan, 35.835145403]
    np.testing.assert_allclose(priced["premium"], expected, rtol=1e-8)
    starts = ["ok", "row 6: retention: 'tbc'", "row 7: theta = -1", "row 8: nu = -0.5 has no", "ok"]
    assert all(map(str.startswith, priced["status"], starts)), priced["status"].tolist()
    assert sum(finished) == 5


def test_sizes_and_columns_do_not_recompile(caplog):
    poisson_book({"retention": [25.0]})
    rng = np.random.default_rng(0)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for size, column in ((2, "limit"), (37, "severity.rate"), (1031, "delta")):
            priced = poisson_book({"retention": 9, column: rng.uniform(0.3, 0.5, size)})
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records
    # With a = lambda0 and no jumps delta has no effect, so every chunk must agree.
    assert_priced(priced, poisson_premium(9))


def test_pricing_an_output_again_keeps_the_old_results():
    book = pd.DataFrame({"retention": [10, 20, 30]}, index=["x", "x", "y"])
    first = poisson_book(book, progress=True)
    with pytest.warns(BookWarning, match="'premium' as 'input_premium'") as caught:
        second = poisson_book(first.assign(retention=[40, 50, 60]))
    assert caught[0].filename == __file__
    assert second.index.tolist() == ["x", "x", "y"] and list(book.columns) == ["retention"]
    assert second["input_premium"].tolist() == first["premium"].tolist()
    assert_priced(second, poisson_premium(np.array([40, 50, 60])))


def test_a_misspelt_parameter_is_pointed_out():
    notes = []
    assert_priced(
        poisson_book({"retention": [9], "detla": 1}, notify=notes.append), poisson_premium(9)
    )
    assert notes == ["the data frame: column 'detla' is not used: did you mean delta?"]


@pytest.mark.parametrize("retentions", [[], [-1.0]])
def test_a_book_with_nothing_to_price(retentions):
    priced = poisson_book({"retention": retentions}, greeks=["a", "retention"])
    assert len(priced) == len(retentions) and priced["d_retention"].isna().all()


@pytest.mark.slow
def test_chosen_greeks_with_a_tabled_level():
    model = cd.CDCP(5, cd.Table([0, 2], [5, 5]), 1, severity=POISSON.severity)
    retentions, maturities = np.array([25, 60]), np.array([1, 2])
    names = ["a.values", "maturity", "retention", "trigger", "interest_rate"]
    book = {"retention": retentions, "maturity": maturities}
    priced = cd.price_book(model, PHYSICAL, book, greeks=names)

    up, down = (poisson_premium(retentions, 5 * maturities + h) for h in (1e-4, -1e-4))
    per_claim = (up - down) / 2e-4
    # Each value of the table adds to the mean count through the intensity's relaxation.
    in_level = maturities + np.expm1(-maturities)
    in_last = (maturities**2 / 2 - in_level) / 2
    truths = {
        "a.values[0]": per_claim * (in_level - in_last),
        "a.values[1]": per_claim * in_last,
        "retention": -poisson_premium(retentions, 5 * maturities, is_binary=True),
        "maturity": 5 * per_claim,
        "trigger": 0,
        "interest_rate": -maturities * priced["premium"],
    }
    assert list(priced.columns[5::2]) == [f"d_{name}" for name in truths]
    for name, truth in truths.items():
        np.testing.assert_allclose(priced[f"d_{name}"], truth, rtol=1e-7, err_msg=name)
        assert (priced[f"d_{name}_error"] <= 1e-6 * np.abs(truth)).all()


@pytest.mark.slow
def test_all_greeks_against_the_reference():
    priced = cd.sweep(MODEL, MEASURE, CONTRACT, {"delta": [3, 7]}, greeks=True)
    for position, case in enumerate(["base", "delta=7"]):
        for name, truth in REFERENCE["greeks"][case]["esscher"].items():
            assert priced[f"d_{name}"][position] == pytest.approx(truth, rel=1e-6)


@pytest.mark.slow
def test_an_infinite_greek_is_blank_only_in_its_own_row():
    book = {"retention": 10, "limit": [20, np.inf]}
    with pytest.warns(BookWarning, match="The Greek in nu is blank in row 2"):
        priced = cd.price_book(poisson(2, cd.Lomax(1.5, 10)), cd.Esscher(), book, greeks=["nu"])
    assert (priced["status"] == "ok").all()
    assert priced["d_nu"][0] < 0 and np.isnan(priced["d_nu"][1])


@pytest.mark.parametrize(
    "engine",
    [cd.GridMC(paths=4000, cells=4), pytest.param(cd.Thinning(paths=4000), marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_simulations(engine, solves):
    retentions, maturities = np.array([25, 50, 25]), np.array([1, 1, 2])
    book = {"retention": retentions, "maturity": maturities}
    priced = poisson_book(book, engine=engine, key=jax.random.key(0))
    assert_priced(priced, poisson_premium(retentions, 5 * maturities), errors=4)
    assert (priced["error"] < 0.1 * priced["premium"]).all() and len(solves) == 2


def test_sweep():
    grid = {"maturity": [0.5, 1, -1], "retention": np.array([0, 25])}
    priced = cd.sweep(POISSON, PHYSICAL, cd.StopLoss(7, share=0.5), grid)
    assert priced["maturity"].tolist() == [0.5, 0.5, 1, 1, -1, -1]
    good = priced[:4]
    truth = poisson_premium(good["retention"].to_numpy(), 5 * good["maturity"].to_numpy())
    assert_priced(good, truth / 2)
    assert priced["status"][5].startswith("row 6: maturity = -1 is not allowed")


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "names no parameter"),
        ({"thetta": [1]}, "did you mean theta"),
        ({"theta": []}, "list one or more numbers"),
        ({"theta": [1, np.nan]}, "list one or more numbers"),
        ({"theta": [[1], [2, 3]]}, "list one or more numbers"),
        ({"theta": "high"}, "list one or more numbers"),
        (dict.fromkeys(["theta", "psi", "a"], np.ones(1000)), "1,000,000,000 combinations"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        cd.sweep(MODEL, MEASURE, CONTRACT, grid)


@pytest.mark.parametrize(
    ("book", "options", "message"),
    [
        ([CONTRACT], {}, "book is a list"),
        ({"retention": [1, 2], "limit": [1]}, {}, "columns of one length"),
        ({"id": [1]}, {}, "no column 'retention'"),
        ({"retention": [1]}, {"engine": cd.GridMC()}, "pass key="),
        ({"retention": [1]}, {"devices": 10**6}, "devices = 1000000"),
        ({"retention": [1]}, {"interest_rate": [0.1, 0.2]}, "pass one number"),
        ({"retention": [1]}, {"contract": cd.StopLoss([1, 2])}, "pass one number"),
        ({"retention": [1]}, {"contract": 0}, "contract is 0"),
        (
            {"retention": 1, "theta": np.linspace(1, 2, 1001)},
            {"engine": cd.GridMC(paths=10**9), "key": jax.random.key(0)},
            "1,001 scenarios passes the limit",
        ),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(book, options, message, solves):
    with pytest.raises(ValueError, match=message):
        cd.price_book(MODEL, MEASURE, book, **options)
    assert not solves


def test_too_many_results_are_refused(monkeypatch):
    monkeypatch.setattr("jaxcdcp.books.book.MAX_RESULTS", 100)
    with pytest.raises(ValueError, match="name fewer Greeks"):
        cd.price_book(MODEL, MEASURE, {"retention": [1, 2, 3]}, greeks=True)


def test_a_trace_is_refused():
    with pytest.raises(ValueError, match="under jit, vmap or grad"):
        jax.grad(lambda q: cd.price_book(MODEL, q, {"retention": [1]}))(MEASURE)
