import re
from pathlib import Path

import pytest

from tests.cases import REFERENCE


def test_one_program_serves_new_numbers(cli, model, programs):
    report = cli("price", model(), "--greeks", "--json").json
    found = {name: x["value"] for name, x in report["contracts"][0]["greeks"].items()}
    expected = REFERENCE["greeks"]["base"]["esscher"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6)

    first = list(programs)
    changed = model(("25.0", "0.0"), ("delta = 3.0", "delta = 3"))
    out = cli("price", changed, "--greek", "retention").out
    assert f"{REFERENCE['by_retention']['dcp']['esscher']['0']:.6f}" in out
    assert re.search(r"retention +-0\.\d+", out) and not re.search(r"\n theta", out)
    assert first and programs == first


def test_a_cache_that_cannot_be_made_is_only_a_note(cli, model):
    Path("file").touch()
    status, out, err = cli("price", model(), "--cache", "file/below")
    assert status == 0 and "22.705443" in out and "Cannot keep compiled code" in err


@pytest.mark.parametrize("folder", ["kept", "kept/compiled"])
def test_a_folder_open_to_others_is_not_used(cli, model, folder):
    Path(folder).mkdir(parents=True)
    Path(folder).chmod(0o777)
    status, _, err = cli("price", model(), "--cache", "kept")
    assert status == 0 and f"other users may write to {Path(folder).resolve()}." in err
    assert not list(Path(folder).iterdir())


@pytest.mark.slow
def test_real_runs_fill_the_users_cache_and_mend_it(spawn, model, tmp_path, monkeypatch):
    monkeypatch.delenv("JAXCDCP_CACHE")
    home = {name: str(tmp_path) for name in ("HOME", "XDG_CACHE_HOME")}

    def run(*options):
        status, out, err = spawn("price", model(), *options, **home)()
        assert (status, err) == (0, "") and "22.705443" in out
        return {path: path.read_bytes() for path in tmp_path.glob("**/jaxcdcp/*/*")}

    assert not run("--cache", "off")
    first = run()
    assert first and run() == first
    for path in first:
        path.write_bytes(b"damaged")
    assert b"damaged" not in run().values()
