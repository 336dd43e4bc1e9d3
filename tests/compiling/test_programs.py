"""Stored programs, as later processes find them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.compiling import fingerprint, stage, store
from jaxcdcp.parameters import made_valid

PRELUDE = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
settings = dict(jax.config.values)
from jaxcdcp import trial
def listen(event, **details):
    if event.startswith("/jaxcdcp"):
        print(event.rpartition("/")[2])
jax.monitoring.register_event_listener(listen)
"""
CODA = "\nassert settings.items() <= jax.config.values.items()"


@pytest.fixture
def run(tmp_path):
    """Run a script in a new process, on a copy of the package. Returns the words it prints."""
    shutil.copytree(Path(cd.__file__).parent, tmp_path / "jaxcdcp")
    shutil.copy(Path(__file__).with_name("trial.py"), tmp_path / "jaxcdcp")

    def start(script, **variables):
        variables = os.environ | {"JAXCDCP_CACHE": "kept", "PYTHONPATH": ""} | variables
        command = [sys.executable, "-c", PRELUDE + script + CODA]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    return start


def test_a_second_process_neither_traces_nor_compiles(run, tmp_path):
    script = """
import os
assert os.path.exists("kept") == {}
print(trial.product({}), trial.host(4.0))
total, keys = trial.algebra(np.arange(1.0, 5), jax.random.key(0))
print(total.sum(), jax.random.uniform(keys[0]))
"""
    first, second = run(script.format(False, 7.0)), run(script.format(True, 2.0))
    assert first[:6] == ["traced", "compiled", "compiled", "42.0", "2.0", "compiled"]
    assert second == ["loaded", "compiled", "12.0", "2.0", "loaded", *first[6:]]
    assert len(list(tmp_path.glob("kept/*/*"))) == 2  # not the one that calls the host


def test_edits_and_patches_never_give_a_stale_number(run, tmp_path):
    call = "print(trial.product(7.0)); jax.clear_caches()\n"
    edit = "open(trial.__file__, 'a').write('FACTOR = 3.0')\n"
    assert run(f"{call}trial.FACTOR = 2.0\n{call}{edit}") == [
        *("traced", "compiled", "42.0", "traced", "compiled", "14.0")
    ]
    assert len(list(tmp_path.glob("kept/*/*"))) == 1
    # Source that is edited while a process runs is not the source that it traces.
    edit = "open(trial.__file__, 'a').write('1')\n"
    assert run(edit + call) == ["traced", "compiled", "21.0"]
    assert len(list(tmp_path.glob("kept/*/*"))) == 1


def test_a_patch_that_was_traced_under_jit_stops_programs_being_stored(run, tmp_path):
    script = """
trial.FACTOR = 2.0
jax.jit(trial.product)(1.0)
trial.FACTOR = 6.0
print(trial.product(7.0))
"""
    assert run(script)[-1] == "42.0"
    assert not list(tmp_path.glob("kept/*/*"))


def test_a_kind_of_the_users_own_leaves_other_programs_stored(run, tmp_path):
    script = """
import jaxcdcp as cd
from jaxcdcp.pricing.solving import prepare
class Mine(cd.Exponential, kind="mine"): pass
prepare(cd.CDCP(lambda0=1, a=1, delta=1, severity=cd.Exponential(1)), cd.Physical(), 1.0, ())
"""
    assert run(script) == ["compiled"]
    assert len(list(tmp_path.glob("kept/*/*"))) == 1


def test_what_jaxs_own_cache_loads_is_not_stored(run):
    script = """
import shutil
for _ in range(3):
    print(trial.product(np.arange(8.0))[7])
    jax.clear_caches()
    if _ == 0:
        shutil.rmtree("kept")
"""
    theirs = {"JAX_COMPILATION_CACHE_DIR": "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert run(script, **theirs) == ["traced", "compiled", "42.0"] * 3


def test_programs_keep_their_devices(run):
    script = """
devices = jax.devices()
def show(x):
    print(x.sum(), x.committed, *sorted(device.id for device in x.devices()))
show(trial.product(1.0))
with jax.default_device(devices[1]):
    show(trial.product(1.0))
show(trial.product(jax.device_put(1.0, devices[2])))
for order in (0, 1, 2), (2, 1):
    x = trial.gathered(np.arange(6.0), order)
    print(*x)
    show(trial.product(x))
rows = jax.NamedSharding(jax.sharding.Mesh(devices[::-1], "rows"), jax.P("rows"))
print(*trial.product(jax.device_put(np.arange(3.0), rows)))
"""
    first, second = (" ".join(run(script, JAX_NUM_CPU_DEVICES="3")) for _ in range(2))
    assert second == first.replace("traced ", "").replace("compiled", "loaded")
    assert second.split("loaded ")[1:] == [
        *("6.0 False 0 ", "6.0 False 1 ", "6.0 True 2 "),
        *("0.0 1.0 3.0 4.0 6.0 7.0 ", "126.0 True 0 1 2 "),
        *("0.0 1.0 2.0 4.0 5.0 6.0 ", "108.0 True 1 2 ", "0.0 6.0 12.0"),
    ]


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Run one of the package's functions as a stage, from an empty memory. Returns its origin."""
    monkeypatch.setenv("JAXCDCP_CACHE", str(tmp_path / "kept"))
    monkeypatch.setattr(fingerprint, "_IMPORTED_AT", np.inf)  # the checkout may be edited meanwhile
    monkeypatch.setattr(fingerprint, "_states_seen", {})
    events = []

    def listen(event, **_):
        events.append(event)

    def start(curve):
        jax.clear_caches()
        result, is_valid = stage()(made_valid)(curve)
        assert is_valid and result(0.5) == curve(0.5)
        return [event for event in events if "jaxcdcp" in event][-1].rpartition("/")[2]

    name = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[name]
    jax.config.update(name, np.inf)
    jax.monitoring.register_event_listener(listen)
    yield start
    jax.monitoring.unregister_event_listener(listen)
    jax.config.update(name, before)


TABLE = cd.Table([0, 1], [1, 2])


def test_a_damaged_entry_is_mended(check, tmp_path):
    assert [check(TABLE), check(TABLE)] == ["compiled", "loaded"]
    (entry,) = tmp_path.glob("kept/*/*")
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [check(TABLE), check(TABLE)] == ["compiled", "loaded"]
    store.open_store().put(entry.stem, b"sealed, but no program")
    assert [check(TABLE), check(TABLE)] == ["compiled", "loaded"]


@pytest.mark.parametrize("fault", ["off", "open", "file", "full"])
def test_without_a_store_only_time_is_lost(check, fault, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.chdir(tmp_path)
    if fault == "off":
        monkeypatch.setenv("JAXCDCP_CACHE", "off")
    elif fault == "open":
        Path("kept").mkdir()
        Path("kept").chmod(0o777)
    elif fault == "file":
        Path("kept").touch()
    else:
        monkeypatch.setattr(os, "replace", full)
    assert [check(TABLE), check(TABLE)] == ["compiled", "compiled"]
    assert not list(tmp_path.glob("**/*.program"))


def test_a_users_function_is_not_stored(check, tmp_path):
    assert check(cd.Function(lambda t: 1 + t)) == "compiled"
    assert not list(tmp_path.glob("**/*.program"))
