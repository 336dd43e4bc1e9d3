import dataclasses
import random
import re
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.files import schema
from tests.cases import paper

PINNED = Path(__file__).with_name("format-1.toml")
EXAMPLE = Path(schema.__file__).with_name("example.toml")
MODEL, MEASURE, CONTRACT = paper()
LOMAX = cd.Lomax(1.2, 100)


def assert_same(found, expected):
    for field in dataclasses.fields(cd.ModelFile):
        a, b = getattr(found, field.name), getattr(expected, field.name)
        assert eqx.tree_equal(a, b), (field.name, a, b)


def test_the_example_is_the_base_case():
    assert_same(cd.read_model(EXAMPLE), cd.ModelFile(MODEL, MEASURE, (CONTRACT,)))


def test_format_1_is_pinned(tmp_path):
    expected = cd.ModelFile(
        cd.CDCP(
            lambda0=1.5,
            a=cd.Seasonal(cd.Trend(1, 0.02), concentration=3, peak=0.7),
            delta=3,
            rho=cd.Table([0, 0.5, 1], [4, 6, 4.5]),
            external_jumps=cd.Gamma(2, 4),
            self_jumps=cd.Constant(0.5),
            severity=cd.Capped(cd.Truncated(LOMAX, 1), 5000),
        ),
        cd.PublishedEsscher(1.25, 1.5, -1e-5, 0.01),
        (
            cd.StopLoss(25, share=0.5),
            cd.ExcessOfLoss(50, 100, 0.75, 2, reinstatement_rate=1, aggregate_deductible=10),
            cd.Binary(500, payout=10, per_claim=True),
        ),
        ids=(None, "100 xs 50", None),
        interest_rate=0.03,
        engine=cd.GridMC(250_000, counts=1024, lattice=4096, cells=64, chunk=256),
        seed=7,
        unit="€ millions",
        start=2024.5,
    )
    assert_same(cd.read_model(PINNED), expected)
    text = PINNED.read_text(encoding="utf-8")
    cd.write_model(expected, tmp_path / "m.toml", comment=text.splitlines()[0][2:])
    assert (tmp_path / "m.toml").read_text(encoding="utf-8") == text


SEVERITIES = [
    cd.Exponential(1 / 3),
    cd.Constant(5e-324),
    cd.Lognormal(-0.1, 1e22),
    cd.Pareto(2.5, 0.1 + 0.2),
    cd.BetaPrime(3, 2, 1.7976931348623157e308),
    cd.Empirical([2.5]),
    cd.Capped(cd.Empirical(np.random.default_rng(0).lognormal(-12, 9, 500)), 9),
    cd.Truncated(LOMAX, 0),
    cd.Truncated(cd.Capped(LOMAX, 500), 5),
    cd.Capped(cd.Capped(cd.Truncated(LOMAX, 5), 500), 400),
]


@pytest.mark.parametrize(
    "contents",
    [
        *(cd.ModelFile(dataclasses.replace(MODEL, severity=law)) for law in SEVERITIES),
        cd.ModelFile(dataclasses.replace(MODEL, self_jumps=cd.Exponential(cd.Trend(1, -0.1)))),
        cd.ModelFile(MODEL, cd.Physical(), (cd.ExcessOfLoss(1),), engine=cd.Transform()),
        cd.ModelFile(MODEL, engine=cd.Thinning(1000), seed=2**63 - 1),
        cd.ModelFile(MODEL, None, (CONTRACT,), ids=('"θ"\\\n\x1b[0m\x7f',), unit="'''"),
    ],
)
def test_round_trips_are_exact(contents, tmp_path):
    cd.write_model(contents, tmp_path / "m.toml", comment="two\r\nlines\x1b\x00")
    assert_same(cd.read_model(tmp_path / "m.toml"), contents)


def test_every_public_class_has_a_name_in_files():
    tables = (schema.LAWS, schema.CURVES, schema.MEASURES, schema.CONTRACTS, schema.ENGINES)
    named = {cls.__name__ for table in tables for cls in table.values()}
    bases = (cd.AbstractLaw, *(next(iter(table.values())).__mro__[1] for table in tables))
    bases += (cd.Physical.__mro__[1], cd.Binary.__mro__[1])
    classes = [x for x in map(cd.__getattr__, cd.__all__) if isinstance(x, type)]
    public = {x.__name__ for x in classes if issubclass(x, bases) and "Abstract" not in x.__name__}
    assert public - named == {"Capped", "Truncated", "Function", "Payoff", "Programme"}


def test_jax_arrays_are_written_as_numbers(tmp_path):
    cd.write_model(cd.ModelFile(MODEL, cd.Esscher(jnp.asarray(1.1))), tmp_path / "m.toml")
    assert cd.read_model(tmp_path / "m.toml").measure.theta == 1.1


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (cd.ModelFile(dataclasses.replace(MODEL, a=jnp.exp)), "model.a is a Function"),
        (cd.ModelFile(MODEL, None, [cd.StopLoss([1, 2])]), "retention .* give one number"),
        (cd.ModelFile(eqx.tree_at(lambda m: m.delta, MODEL, np.nan)), "model.delta = nan"),
        (cd.ModelFile(MODEL, seed=1), "give an engine"),
        (cd.ModelFile(MODEL, ids=["a"]), "one for each contract"),
    ],
)
def test_what_cannot_be_read_back_is_not_written(contents, message, save):
    path = save("earlier", "m.toml")
    with pytest.raises(ValueError, match=message):
        cd.write_model(contents, path)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\r\r\n"])
def test_files_as_editors_save_them(encoding, newline, save):
    text = PINNED.read_text(encoding="utf-8").replace("\n", newline)
    assert_same(cd.read_model(save(text, "m.toml", encoding)), cd.read_model(PINNED))


def test_an_unclear_code_page_matters_only_outside_comments(save):
    text = f"# Нода\n{EXAMPLE.read_text()}"
    assert_same(cd.read_model(save(text, "m.toml", "cp1251")), cd.read_model(EXAMPLE))
    with pytest.raises(ValueError, match="m.toml: .* save it as UTF-8"):
        cd.read_model(save(text + 'id = "Руверу"', "m.toml", "cp1251"))


def test_names_of_kinds_and_single_brackets_are_forgiven(save):
    text = EXAMPLE.read_text().replace('"stop-loss"', '"Stop loss"').replace("25.0", "25")
    text = text.replace("\n[[contract]]", "\n[contract]").replace('"gamma"', '"Gamma"')
    assert_same(cd.read_model(save(text, "m.toml")), cd.read_model(EXAMPLE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delta =", "detla =", "model has an unknown key 'detla': did you mean delta?"),
        ("theta =", '"θ" =', "did you mean theta?"),
        ("theta =", "θ =", "Spell Greek letters out"),
        ("[measure]", "[mesure]", "did you mean measure?"),
        ("\n[[contract]]", "\n[[contracts]]", "did you mean contract?"),
        ('kind = "esscher"', 'knid = "esscher"', "did you mean kind?"),
        ('kind = "stop-loss"', "", "contract has no kind"),
        ('"gamma"', '"gama"', "model.severity.law = 'gama' is not allowed: did you mean gamma?"),
        ('"gamma"', '"capped"', "add cap or threshold"),
        ('"exponential", rate = 1.0', '"lomax"', "choose from exponential, gamma, constant"),
        ("shape = 3.0, ", "", "model.severity has no shape"),
        ("rate = 0.4", "rate = -0.4", "model.severity.rate = -0.4 is not allowed"),
        ("rate = 0.4", 'rate = { curve = "trend", level = 1, growth = 0 }', "varies in time"),
        ("delta = 3.0", 'delta = { curve = "trend", level = 1, growth = 0 }', "not a number"),
        ("rho = 4.0", "rho = nan", "model.rho = nan is not allowed"),
        ("rho = 4.0", "rho = true", "model.rho is true, not a number"),
        ("rho = 4.0", 'rho = "4"', "without quotes"),
        ("rho = 4.0", "rho = 1" + "0" * 400, "too large"),
        ("rho = 4.0", "rho = " + "[" * 5000, "nests too deeply"),
        ("rho = 4.0", "rho = 4,5", "line 9, 'rho = 4,5 "),
        ("rho = 4.0", "rho = 4,5", "decimal point"),
        ("rho = 4.0", "rho\u00a0= 4.0", "not a plain space"),
        ("rho = 4.0", "rho = 4.0\nrho = 5.0", "Give each key once"),
        ("-0.05", "−0.05", "plain hyphen"),
        ('"stop-loss"', "“stop-loss”", "straight quotes"),
        ('"stop-loss"', "stop-loss", "Put text in quotes"),
        ("b = 0.01", "b = 0.01\ninterest_rate = 0.03", "move it to the top"),
        ("format = 1", "format = 2\nnew = 1", "upgrade jaxcdcp"),
        ("format = 1", "format = true", "write format = 1"),
        ("format = 1", "", "make format = 1 the first line"),
        ("format = 1", 'format = 1\nunits.time = "months"', "units.time = 'months'"),
        ("format = 1", 'format = 1\nengine = { kind = "grid", paths = 5 }', "engine: paths = 5"),
        ("format = 1", 'format = 1\nengine = { kind = "grid", seed = -1 }', "engine.seed = -1"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_mistakes_are_named(old, new, message, save):
    path = save(EXAMPLE.read_text().replace(old, new, 1), "m.toml")
    with pytest.raises(ValueError, match=f"m.toml: .*{re.escape(message)}"):
        cd.read_model(path)


def test_damaged_files_raise_only_our_own_errors(save):
    rng, refused = random.Random(0), 0
    pieces = re.findall(r'"[^"]*"|[\w.+-]+|[\s\S]', PINNED.read_text(encoding="utf-8"))
    values = [i for i in range(4, len(pieces)) if pieces[i - 2] == "="]
    strange = ["nan", "-inf", "0", "-1", "1e999", "9" * 30, "true", '""', '"\\u001b"', "2024-01-01"]
    strange += ["[]", "[[]]", '[1, "a"]', "[[1], [1, 2]]", "{}", "{ law = {} }", "{ curve = 1 }"]
    for _ in range(1500):
        damaged = pieces.copy()
        if rng.random() < 0.7:
            damaged[rng.choice(values)] = rng.choice(strange)
        else:
            damaged[rng.randrange(len(pieces))] = rng.choice(["", "\x00", *pieces])
        path = save("".join(damaged), "m.toml")
        try:
            contents = cd.read_model(path)
        except ValueError as error:
            assert type(error) is ValueError and str(error).startswith(str(path))
            assert re.search(r"(?s)[:.] .*[.?]$", str(error)) and str(error).isprintable()
            refused += 1
        else:
            cd.write_model(contents, path)
            assert_same(cd.read_model(path), contents)
    assert 1000 < refused < 1500
