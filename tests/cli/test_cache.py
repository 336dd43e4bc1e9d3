import dataclasses
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxcdcp as cd
from jaxcdcp.cli import cache, programs
from jaxcdcp.cli.store import Store
from jaxcdcp.pricing.valuation import Problem, Sizes
from tests.cases import REFERENCE, paper


@pytest.fixture(autouse=True)
def _give_jax_its_cache_back():
    yield
    compilation_cache.reset_cache()


def test_stored_programs_serve_new_numbers_without_tracing(cli, model, monkeypatch):
    def assert_priced(case, *changes):
        report = cli("price", model(*changes), "--greeks", "--json", "--cache", "kept").json
        found = {name: x["value"] for name, x in report["contracts"][0]["greeks"].items()}
        expected = REFERENCE["greeks"][case]["esscher"]
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6)

    monkeypatch.setattr(programs, "STARTED", np.inf)  # the checkout may be edited meanwhile
    assert_priced("base")
    (stored,) = Path("kept/traced").iterdir()
    whole = stored.read_bytes()
    stored.write_bytes(whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:])
    assert_priced("base")
    assert Store(stored.parent).get(stored.stem) is not None

    monkeypatch.setattr(programs, "compiled_estimates", None)
    assert_priced("base", ("delta = 3.0", "delta = 3"))
    out = cli("price", model(("25.0", "0.0")), "--greek", "retention", "--cache", "kept").out
    assert f"{REFERENCE['by_retention']['dcp']['esscher']['0']:.6f}" in out
    assert re.search(r"retention +-0\.\d+", out) and not re.search(r"\n theta", out)


def test_whatever_shapes_a_program_changes_its_name(monkeypatch):
    model, measure, contract = paper()

    def name(engine=None, sizes=(64, 512), greeks=False, **changes):
        own = {key: changes.pop(key) for key in ("measure", "contract") if key in changes}
        problem = Problem(dataclasses.replace(model, **changes), measure, contract, np.float64(0))
        return programs.fingerprint(
            problem._replace(**own), engine or cd.Transform(), Sizes(*sizes), greeks
        )

    assert name() == name(delta=7, contract=cd.StopLoss(1, 2, 3), measure=cd.Esscher())
    names = [
        name(),
        name(greeks=True),
        name(sizes=(256, 512)),
        name(sizes=(64, 4096)),
        name(measure=cd.PublishedEsscher()),
        name(severity=cd.Lomax(3, 1)),
        name(severity=cd.Pareto(3, 1)),
        name(severity=cd.Capped(cd.Pareto(3, 1), 5)),
        name(severity=cd.Truncated(cd.Pareto(3, 1), 5)),
        name(severity=cd.Empirical([1, 2])),
        name(severity=cd.Empirical([1, 2, 3])),
        name(self_jumps=None),
        name(external_jumps=None),
        name(a=cd.Table([0, 1], [1, 2])),
        name(a=cd.Table([0, 1 + 1e-15], [1, 2])),
        name(contract=cd.Binary(1)),
        name(contract=cd.Binary(1, per_claim=True)),
        name(cd.GridMC(1000)),
        name(cd.GridMC(1001)),
        name(cd.GridMC(1000, cells=8)),
        name(cd.Thinning(1000)),
    ]
    with jax.enable_x64(False):
        names.append(name())
    with jax.default_prng_impl("rbg"):
        names.append(name())
    assert len(set(names)) == len(names)


def test_an_edit_to_the_source_changes_the_name(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_SOURCE", tmp_path)
    names = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "module.py").write_text(source)
        names.add(programs._code.__wrapped__())
    assert len(names) == 2


def test_a_cache_that_cannot_be_made_is_only_a_note(cli, model):
    Path("file").touch()
    status, out, err = cli("price", model(), "--cache", "file/below")
    assert status == 0 and "22.705443" in out and "Cannot keep compiled code" in err


@pytest.mark.parametrize("folder", ["kept", "kept/traced", "theirs"])
def test_a_folder_open_to_others_is_not_used(folder, capsys):
    Path(folder).mkdir(parents=True)
    Path(folder).chmod(0o777)
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", "theirs")
    try:
        assert cache.open_cache("kept") is None
        jax.jit(lambda x: x + 1)(1)
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
    assert f"other users may write to {Path(folder).resolve()}." in capsys.readouterr().err
    assert not list(Path(folder).iterdir())


@pytest.mark.slow
def test_real_runs_fill_the_users_cache_and_mend_it(spawn, model, tmp_path, monkeypatch):
    monkeypatch.delenv("JAXCDCP_CACHE")
    home = {name: str(tmp_path) for name in ("HOME", "XDG_CACHE_HOME")}

    def run():
        status, out, err = spawn("price", model(), **home)()
        assert (status, err) == (0, "") and "22.705443" in out
        return {path: path.read_bytes() for path in tmp_path.glob("**/jaxcdcp/*/*")}

    first = run()
    assert {path.parent.name for path in first} == {"compiled", "traced"}
    assert run() == first
    for path in first:
        path.write_bytes(b"damaged")
    assert b"damaged" not in run().values()
