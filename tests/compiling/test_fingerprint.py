import dataclasses
import functools
import importlib
import inspect
import pkgutil
from unittest import mock

import jax
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp import curves, parameters
from jaxcdcp.compiling import fingerprint, stage
from jaxcdcp.parameters import made_valid
from tests.cases import paper


@pytest.fixture(autouse=True)
def _as_if_just_imported(monkeypatch):
    monkeypatch.setattr(fingerprint, "_IMPORTED_AT", np.inf)  # the checkout may be edited meanwhile
    monkeypatch.setattr(fingerprint, "_states_seen", {})


def name(*fixed, function=made_valid, **changes):
    model, measure, contract = paper()
    measure, contract = changes.pop("measure", measure), changes.pop("contract", contract)
    problem = dataclasses.replace(model, **changes), measure, contract
    arrays = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), float), problem)
    return fingerprint.name_of(function, fixed, arrays)


def test_whatever_shapes_a_program_changes_its_name(monkeypatch):
    assert name() == name(delta=7, contract=cd.StopLoss(1, 2, 3), measure=cd.Esscher())
    names = [
        name(),
        name(function=parameters.check_leaves),
        *map(name, (1, 1.0, True, "1", (1,), cd.Status.OK, cd.Gamma, cd.Lomax)),
        name(measure=cd.PublishedEsscher()),
        name(severity=cd.Lomax(3, 1)),
        name(severity=cd.Pareto(3, 1)),
        name(severity=cd.Capped(cd.Pareto(3, 1), 5)),
        name(severity=cd.Truncated(cd.Pareto(3, 1), 5)),
        name(severity=cd.Empirical([1, 2])),
        name(severity=cd.Empirical(np.arange(1.0, 1000))),
        name(self_jumps=None),
        name(external_jumps=None),
        name(a=cd.Table([0, 1], [1, 2])),
        name(a=cd.Table([0, 1 + 1e-15], [1, 2])),
        name(contract=cd.Binary(1)),
        name(contract=cd.Binary(1, per_claim=True)),
        name(cd.Gamma(1, 2)),
        name(cd.Gamma(1, 3)),
        name(cd.GridMC(1000)),
        name(cd.GridMC(1001)),
        name(cd.GridMC(1000, cells=8)),
        name(cd.Thinning(1000)),
    ]
    with jax.enable_x64(False):
        names.append(name())
    with jax.default_prng_impl("rbg"):
        names.append(name())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    names.append(name())
    monkeypatch.setattr(fingerprint, "_processor", lambda: ["another"])
    names.append(name())
    assert len(set(names)) == len(names)
    fingerprint.check_unchanged()


class Steady(curves.AbstractCurve):
    def __call__(self, t):
        return t


@functools.wraps(made_valid)
def disguised(tree):
    return tree


@pytest.mark.parametrize(
    "call",
    [
        lambda: name(a=Steady()),
        lambda: name(a=lambda t: t),
        lambda: name(cd.GridMC(1000, progress=print)),
        lambda: name(function=disguised),
        lambda: name(function=jax.vmap(made_valid)),
        lambda: name(object()),
        lambda: name(type("Gamma", (), {"__module__": cd.Gamma.__module__})),
    ],
)
def test_a_users_own_code_gets_no_name(call):
    with pytest.raises(ValueError, match="not part of the package"):
        call()


@pytest.mark.parametrize(
    ("owner", "attribute", "value"),
    [
        (cd.Gamma, "mean", property(lambda self: 1.0)),
        (cd.Gamma, "mgf", lambda self, s: s),
        (curves, "at_time", disguised),
        (parameters, "with_value", functools.partial(disguised)),
        (parameters, "with_value", mock.Mock()),
    ],
)
def test_a_package_patched_with_code_gets_no_name(owner, attribute, value):
    before = name()
    with mock.patch.object(owner, attribute, value), pytest.raises(ValueError, match="holds code"):
        name()
    assert name() == before
    with pytest.raises(ValueError, match="patched"):  # JAX may have kept traces of the patch
        fingerprint.check_unchanged()


def test_a_users_kind_counts_only_where_a_call_names_it(monkeypatch):
    before = name("trend")
    monkeypatch.setitem(parameters._KINDS, "steady", Steady)
    assert name("trend") == before
    with pytest.raises(ValueError, match="Steady is not part"):
        name("steady")


def test_a_patched_constant_changes_the_name(monkeypatch):
    before = name()
    monkeypatch.setattr(curves, "REAL", dataclasses.replace(curves.REAL, low=0.0))
    assert name() != before


def test_an_edit_to_the_source_changes_the_name(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_SOURCE", tmp_path)
    names = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "module.py").write_text(source)
        names.add(fingerprint._installation.__wrapped__())
    assert len(names) == 2


def test_every_stage_of_the_package_has_a_name():
    """One that had none would be compiled in every process, and nothing else would show it."""
    found = [x.name for x in pkgutil.walk_packages(cd.__path__, "jaxcdcp.") if "__" not in x.name]
    members = [x for module in found for x in vars(importlib.import_module(module)).values()]
    code = stage()(made_valid).__code__
    stages = {x.__wrapped__ for x in members if inspect.isfunction(x) and x.__code__ is code}
    assert len(set(map(fingerprint.name_of, stages))) == len(stages) > 0
