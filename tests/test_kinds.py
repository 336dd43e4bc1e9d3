"""A user's own contracts, laws and curves, in books and model files."""

import dataclasses
import re

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcdcp as cd
from jaxcdcp import parameters
from jaxcdcp.books import columns, read_contracts
from jaxcdcp.books.quotes import read_quotes
from jaxcdcp.contracts import AbstractContract
from jaxcdcp.files import schema
from tests.cases import paper, poisson

MODEL, MEASURE, _ = paper()


@pytest.fixture(autouse=True)
def forget_new_kinds(monkeypatch):
    monkeypatch.setattr(parameters, "_KINDS", dict(parameters._KINDS))


def corridor(kind="corridor"):
    class Corridor(AbstractContract, kind=kind):
        lower: float = cd.parameter(cd.NON_NEGATIVE, is_money=True)
        upper: float = cd.parameter(cd.POSITIVE, default=100.0, is_money=True)
        maturity: float = cd.parameter(cd.POSITIVE, default=1.0)
        halved: bool = eqx.field(static=True, default=False)

        def __check_init__(self):
            if self.lower >= self.upper:
                raise ValueError("lower must be below upper.")

        def value(self, loss, discount):
            share = 0.5 if self.halved else 1.0
            layer = cd.StopLoss(self.lower, self.maturity, self.upper - self.lower, share)
            return layer.value(loss, discount)

    return Corridor


def with_field(name, base=cd.StopLoss, field=None, annotation=float):
    field = cd.parameter(cd.REAL, default=1.0) if field is None else field
    body = {"__annotations__": {name: annotation}, name: field, "__module__": __name__}
    return type(base)("Odd", (base,), body, kind="odd")


def table(**given):
    return cd.read_table(pd.DataFrame(given))


def round_trip(tmp_path, model=MODEL, contracts=()):
    cd.write_model(cd.ModelFile(model, None, contracts), tmp_path / "m.toml")
    found = cd.read_model(tmp_path / "m.toml")
    assert eqx.tree_equal((found.model, found.contracts), (model, contracts))


def test_kinds_keep_their_order_with_a_users_last():
    corridor()
    built_in = "stop-loss", "excess-of-loss", "binary", "cat-bond", "quota-share"
    assert list(schema.CONTRACTS) == [*built_in, "corridor"]
    assert list(schema.MEASURES) == ["esscher", "published-esscher", "physical"]
    laws = "exponential gamma constant lognormal lomax pareto beta-prime empirical tabulated"
    assert list(schema.LAWS) == laws.split()


@pytest.mark.parametrize("kind", ["binary", "Stop Loss", "excess_of_loss", "XL", "I-L-W"])
def test_a_built_in_name_cannot_be_taken(kind):
    with pytest.raises(ValueError, match="already means"):
        corridor(kind)
    assert len(schema.CONTRACTS) == 5


@pytest.mark.parametrize("kind", ["", "-", 3, True, "a\nb", "padded ", "2nd"])
def test_a_bad_kind_is_refused(kind):
    with pytest.raises(ValueError, match="Corridor kind = .* is not allowed"):
        corridor(kind)


def test_a_class_defined_again_replaces_the_old_one(tmp_path):
    old, new = corridor("Corridor"), corridor()
    assert schema.CONTRACTS["corridor"] is new and "Corridor" not in schema.CONTRACTS
    with pytest.raises(ValueError, match="build the object again"):
        round_trip(tmp_path, contracts=(old(1),))
    book = table(kind=["corridor"], lower=[2])
    assert read_contracts(book, old(1, 7)).by_position() == {0: old(2, 7)}


def test_a_law_and_a_contract_may_share_a_name():
    law, contract = with_field("x", cd.Gamma), with_field("x")
    assert (schema.LAWS["odd"], schema.CONTRACTS["odd"]) == (law, contract)


def test_a_subclass_is_never_written_as_its_parent(tmp_path):
    class Special(cd.StopLoss):
        pass

    with pytest.raises(ValueError, match="Special, which a model file cannot hold.*kind="):
        round_trip(tmp_path, contracts=(Special(1),))


def test_a_contract_in_a_model_file(tmp_path):
    round_trip(tmp_path, contracts=(corridor()(5, halved=True), cd.StopLoss(1)))
    path = tmp_path / "m.toml"
    text = path.read_text()
    for old, new, message in [
        ("true", '"no"', "halved = 'no' is not allowed: use true or false"),
        ('"corridor"', '"bond"', "import its class first"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(ValueError, match=message):
            cd.read_model(path)


@pytest.mark.parametrize("name", ["threshold", "cap", "times", "severity", "devices"])
def test_a_laws_fields_are_its_own_whatever_their_names(name, tmp_path):
    law = with_field(name, cd.Exponential)(2.0, 3.0)
    for severity in (law, cd.Truncated(law, 4), cd.Capped(cd.Truncated(law, 4), 9)):
        round_trip(tmp_path, dataclasses.replace(MODEL, severity=severity, self_jumps=law))


def test_a_curve_in_a_model_file(tmp_path):
    class Steps(cd.AbstractCurve, kind="steps"):
        edges: tuple = eqx.field(static=True)
        levels: list = cd.parameter(cd.POSITIVE, is_vector=True)

        def __call__(self, t):
            return self.levels[jnp.searchsorted(jnp.array(self.edges), t)]

    round_trip(tmp_path, dataclasses.replace(MODEL, a=Steps((0.5,), [1, 2])))


@pytest.mark.parametrize("name", ["id", "kind"])
def test_a_field_that_a_model_file_needs_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match=f"Odd has a field {name}"):
        round_trip(tmp_path, contracts=(with_field(name)(1),))


def test_rows_of_a_users_kind():
    kind = corridor()
    contracts = read_contracts(
        table(
            kind=["Corridor", "corridor", "sl", "corridor", "sl", "corridor", "bond"],
            lower=[1, 2, None, 200, 3, -1, None],
            retention=[None, None, 5, None, 5, None, None],
            halved=["yes", "", "", "", "", "", ""],
        )
    )
    assert contracts.by_position() == {0: kind(1, halved=True), 1: kind(2), 2: cd.StopLoss(5)}
    reasons = ["below upper", "set kind to corridor", "lower = -1", "import its class first"]
    assert all(reason in contracts.problems[i] for i, reason in enumerate(reasons, 3))
    with pytest.raises(ValueError, match="mixes currencies"):
        read_contracts(table(kind=["corridor"], lower=["$1"], upper=["€5"]))


@pytest.mark.parametrize("name", ["premium", "id", "theta", "brokerage"])
def test_defining_a_contract_leaves_other_books_alone(name):
    with_field(name)
    book = table(kind=["sl"], retention=[5], brokerag=[1], **{name: [2]})
    assert read_contracts(book).by_position() == {0: cd.StopLoss(5)}
    assert columns.unused_columns(book, MODEL, MEASURE) == []


@pytest.mark.parametrize("name", ["a", "theta", "interest_rate", "severity_rate", "kind", "Limit"])
def test_a_field_that_clashes_with_a_column_is_refused(name):
    odd = with_field(name)
    with pytest.raises(ValueError, match=f"Odd has a field {name}"):
        cd.price_book(MODEL, MEASURE, {"kind": ["odd"], "retention": [1]})
    with pytest.raises(ValueError, match=f"Odd has a field {name}"):
        cd.sweep(MODEL, MEASURE, odd(1), {"retention": [1]})


def test_a_field_that_no_cell_can_hold_is_refused():
    odd = with_field("basis", field=eqx.field(static=True, default="net"), annotation=str)
    with pytest.raises(ValueError, match="whose basis is neither"):
        cd.sweep(MODEL, MEASURE, odd(1), {"retention": [1]})


def test_quotes_of_a_users_kind():
    kind = corridor()
    quotes = read_quotes(table(kind=["corridor"] * 2, lower=[1, 2], premium=[9, 8]), 0.0)
    assert quotes.contracts == [kind(1), kind(2)]
    with_field("weight")
    with pytest.raises(ValueError, match=re.escape("Odd has a field weight")):
        read_quotes(table(kind=["odd"], retention=[1], premium=[9]), 0.0)


def test_premiums_and_greeks_are_those_of_the_same_layer():
    model, measure, kind = poisson(2, cd.Exponential(0.2)), cd.Physical(), corridor()
    book = {"kind": ["corridor", "sl"], "lower": [5, None], "upper": [20, None]}
    book |= {"retention": [None, 5], "limit": [None, 15]}
    own, layer = cd.price_book(model, measure, book, greeks=["upper", "limit"]).itertuples()
    assert own.premium == pytest.approx(layer.premium, rel=1e-9)
    assert own.d_upper == pytest.approx(layer.d_limit, rel=1e-9) and own.d_upper > 0.1
    assert own.d_limit == layer.d_upper == 0

    class Unnamed(kind):
        pass

    swept = cd.sweep(model, measure, Unnamed(5, halved=True), {"upper": [20, 2]})
    np.testing.assert_allclose(swept["premium"], [layer.premium / 2, np.nan])
