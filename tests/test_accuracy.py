"""A seeded slice of `python -m experiments.accuracy`, and checks of its reference."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

from experiments.accuracy import store
from experiments.accuracy.comparison import Comparison, compare, meets_targets, report
from experiments.accuracy.draws import STRUCTURES, Case, draw
from experiments.accuracy.reference import Truth, reference
from tests import oracle
from tests.cases import REFERENCE
from tests.contracts import compound

WHOLE = {"limit": math.inf, "share": 1.0, "interest_rate": 0.0}
PAPER_NAMES = {
    "alpha": "external_jumps.rate",
    "beta": "self_jumps.rate",
    "eta": "severity.shape",
    "gamma": "severity.rate",
}


def paper(**changes):
    values = {PAPER_NAMES.get(k, k): x for k, x in (REFERENCE["base"] | changes).items()}
    return Case(STRUCTURES["paper"], WHOLE | values)


def poisson(rate, severity, contract, values):
    structure = STRUCTURES["lognormal"]._replace(severity=severity, contract=contract)
    arrivals = {"lambda0": rate, "a": rate, "delta": 1.0, "rho": 0.0, "maturity": 1.0}
    return Case(structure, WHOLE | arrivals | values)


@functools.cache
def drawn(structure):
    """One structure's numbered cases among the first thousand."""
    return [(i, case) for i in range(1000) if (case := draw(i)).structure.name == structure]


@pytest.mark.parametrize(("name", "changes"), [("base", {}), ("delta=7", {"delta": 7.0})])
def test_reference_has_the_recorded_greeks(name, changes):
    truths = reference(paper(**changes))
    for greek, value in REFERENCE["greeks"][name]["esscher"].items():
        assert truths[greek].value == pytest.approx(value, rel=1e-6), greek


@pytest.mark.parametrize("changes", [{}, {"b": -0.3}, {"rho": 0.0, "retention": 100.0}])
def test_reference_agrees_with_the_density_of_the_paper(changes):
    value, error = reference(paper(**changes))["price"]
    other, bound = oracle.damped_stop_loss(**changes)
    assert abs(value - other) <= error + bound
    assert error < 1e-9 * value


def test_reference_sees_shocks_that_never_come():
    at_rest = {"theta": 1.0, "psi": 1.0, "nu": 0.0, "b": 0.0}
    case = paper(lambda0=20, a=20, rho=0, alpha=0.01, eta=0.2, gamma=0.02, retention=700, **at_rest)
    case = case._replace(structure=case.structure._replace(self_jumps=None))
    assert reference(case)["rho"].value == pytest.approx(44.008528, abs=1e-6)


def test_reference_lets_one_greek_overflow_alone():
    rates = {"lambda0": 0.2, "a": 0.2, "rho": 0.2, "alpha": 2 / 365, "beta": 1 / 109.5}
    truths = reference(paper(delta=365, maturity=3, nu=-0.02, b=0, **rates))
    assert truths["theta"].value == pytest.approx(20.347159, abs=1e-6)
    assert np.isfinite([truth for name, truth in truths.items() if name != "b"]).all()
    assert reference(paper(delta=365, maturity=30, nu=-0.02, b=0, **rates))["b"].value == math.inf


@pytest.mark.parametrize(
    ("severity", "values", "survival", "cap"),
    [
        ("Lomax", {"shape": 1.5, "scale": 4.0}, stats.lomax(1.5, scale=4).sf, math.inf),
        ("Lognormal", {"mu": 1.0, "sigma": 1.2}, stats.lognorm(1.2, scale=math.e).sf, math.inf),
        ("Capped", {"law.shape": 1.2, "law.scale": 1.0, "cap": 9.0}, stats.pareto(1.2).sf, 9.0),
    ],
)
def test_reference_agrees_with_a_fine_lattice(severity, values, survival, cap):
    values = {f"severity.{name}": value for name, value in values.items()}
    case = poisson(3.0, severity, "StopLoss", values | {"retention": 10.0, "limit": 15.0})
    total = compound.rounded(3.0, survival, 25.0, limit=cap)
    layer = total.limited_mean(25.0) - total.limited_mean(10.0)
    assert reference(case)["price"].value == pytest.approx(layer, rel=1e-7)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_reference_slopes_are_those_of_its_premium(structure):
    """Every equation written by hand, against a difference along a random direction."""
    for number, case in drawn(structure)[:3]:
        truths, rng = reference(case), np.random.default_rng(number)
        # Each value moves in proportion, so edges stay put, as does a deductible of one limit.
        moving = [name for name in truths if 0 < abs(case.values.get(name, 0)) < math.inf]
        moves = {name: 1e-6 * case.values[name] * rng.uniform(0.5, 1) for name in moving}
        if case.values.get("aggregate_deductible", -1) == case.values.get("limit"):
            moves["aggregate_deductible"] = moves["limit"]
        up, down = (
            reference(
                case._replace(
                    values={k: x + sign * moves.get(k, 0) for k, x in case.values.items()}
                )
            )["price"]
            for sign in (1, -1)
        )
        terms = np.array([np.multiply(truths[name], move) for name, move in moves.items()])
        allowed = 1e-6 * np.abs(terms[:, 0]).sum() + up.error + down.error
        assert abs((up.value - down.value) / 2 - terms[:, 0].sum()) <= allowed, number


def test_references_are_stored_by_case(tmp_path, monkeypatch):
    first = list(store.stored_references([paper()], tmp_path))
    monkeypatch.setattr(store, "reference", lambda case: {"price": Truth(-math.inf, 0.0)})
    again, other = store.stored_references([paper(), paper(retention=26.0)], tmp_path)
    assert [again] == first
    assert other == {"price": Truth(-math.inf, 0.0)}


@pytest.mark.parametrize(
    ("value", "truth", "refusal", "passes"),
    [
        (1.049, Truth(1.0, 0.01), "", True),
        (1.051, Truth(1.0, 0.01), "", False),
        (math.nan, Truth(1.0, 0.01), "", False),
        (1.0, Truth(math.inf, math.inf), "", False),
        (math.nan, Truth(math.inf, 0.0), "status NOT_FINITE", True),
        (math.nan, Truth(1.0, 0.01), "status NOT_FINITE", False),
    ],
)
def test_the_study_can_fail(value, truth, refusal, passes):
    comparisons = [Comparison(7, "paper", "greeks", "b", value, 0.01, truth, refusal)]
    assert meets_targets(comparisons) == passes
    assert ("case 7" in "".join(report(comparisons))) == (not passes and not refusal)


def assert_accurate(cases, grad):
    rows = [row for i, case in cases for row in compare(i, case, reference(case), grad)]
    assert meets_targets(rows), "\n".join(report(rows))


def test_quick_slice():
    def needs_few_counts(values):
        """Each larger grid of counts would compile afresh."""
        top = values["retention"] + (values["limit"] if values["limit"] < math.inf else 0)
        shape = values["severity.shape"]
        return shape > 1 and top * (values["severity.rate"] + values["nu"]) < 8 * shape

    cases = [(i, case) for i, case in drawn("paper") if needs_few_counts(case.values)]
    assert_accurate(cases[:25], grad=False)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["binary", "seasonal", "lomax"])
def test_larger_slice(structure):
    """Each structure and grid compiles, so the whole study is left to `experiments`."""
    assert_accurate(drawn(structure)[:12], grad=False)


@pytest.mark.slow
def test_slopes_in_time_that_cancel():
    """Terms of a day, and claims that have died out long before maturity."""
    assert_accurate([(i, draw(i)) for i in (237, 2168, 2897, 3105, 3140)], grad=False)


@pytest.mark.parametrize(("number", "name"), [(369, "b"), (7806, "delta")])
def test_reference_counts_what_cancels_in_it(number, name):
    """One claim in billions passes the trigger. The slopes follow from those of the mean count."""
    value, error = reference(draw(number))[name]
    assert abs(value - {"b": 9.659259e-9, "delta": -2.052782e-4}[name]) <= error
