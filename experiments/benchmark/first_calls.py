"""First calls in new processes, beside those of a released copy of the package.

    JAXCDCP_RELEASED=FOLDER python -m experiments.benchmark first_calls

The folder is one that holds the released `jaxcdcp/`. Without it there are seconds but no ratios.
Times are by the clock. They count importing JAX and the package, except for the calibrations.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .timing import Figure

_HERE = Path(__file__).parents[2]

# These run on either copy, so they use only what the first release has.
_SET_UP = """
import time
start = time.perf_counter()
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxcdcp as cd

def with_claims(law):
    jumps = {"external_jumps": cd.Exponential(2), "self_jumps": cd.Exponential(1)}
    return cd.CDCP(lambda0=1, a=1, delta=3, rho=4, severity=law, **jumps)

gamma, loaded = with_claims(cd.Gamma(3, 0.4)), cd.Esscher(1.25, 1.25, -0.05, 0.01)
stop_loss = cd.StopLoss(25)
"""
_NINE_CALLS = """
lognormal, on_counts = with_claims(cd.Lognormal(1.5, 1.0)), cd.Esscher(1.25, 1.25, 0.0, 0.01)
layer = cd.ExcessOfLoss(retention=10, limit=10, reinstatements=1)
for verb, *arguments in [
    (cd.price, gamma, loaded, stop_loss),
    (cd.price, gamma, cd.Physical(), stop_loss),
    (cd.price, gamma, loaded, cd.StopLoss(jax.numpy.linspace(0, 100, 5))),
    (cd.greeks, gamma, loaded, stop_loss),
    (cd.price, gamma, loaded, layer),
    (cd.greeks, gamma, loaded, layer),
    (cd.price, gamma, loaded, cd.StopLoss(100, maturity=3)),
    (cd.price, lognormal, on_counts, stop_loss),
    (cd.price, lognormal, on_counts, layer),
]:
    jax.block_until_ready(verb(*arguments))
"""
_GRID_GREEKS = """
greeks = cd.greeks(gamma, loaded, stop_loss, engine=cd.GridMC(), key=jax.random.key(0))
jax.block_until_ready(greeks)
"""
_QUOTED = """
model, truth = {}
contracts = cd.StopLoss(np.array([0.0, 25, 50, 75, 100, 150]))
"""
_GAMMA = _QUOTED.format("gamma, loaded")
_CAPPED = _QUOTED.format(
    "with_claims(cd.Capped(cd.Lomax(2.5, 10), 200)), cd.Esscher(1.25, 1.25, -0.005, 0.01)"
)
_QUOTES = "print(cd.price(model, truth, contracts).value.tolist()); raise SystemExit"
_CALIBRATE = """
start = time.perf_counter()
jax.block_until_ready(cd.calibrate(model, cd.Esscher(b=0.01), contracts, np.array({})).measure)
"""


def _printed(script: str, package: str | Path = _HERE, cache: str = "off") -> str:
    """What a new process prints: by default, the seconds that the script takes."""
    variables = os.environ | {"PYTHONPATH": os.path.abspath(package), "JAXCDCP_CACHE": cache}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-c", f"{_SET_UP}{script}\nprint(time.perf_counter() - start)"]
    return subprocess.check_output(command, cwd=package, env=variables, text=True)


def _calibration(case: str) -> str:
    """Another process makes the quotes, so that `calibrate` finds nothing compiled."""
    return case + _CALIBRATE.format(_printed(case + _QUOTES).strip())


def _first(script: str) -> float:
    """Seconds with an empty cache, which the run has to fill."""
    with tempfile.TemporaryDirectory() as cache:
        return float(_printed(script, cache=cache))


def run() -> list[Figure]:
    released = os.environ.get("JAXCDCP_RELEASED")
    if released and not Path(released, "jaxcdcp").is_dir():
        sys.exit(f"JAXCDCP_RELEASED = {released} holds no jaxcdcp folder.")
    with tempfile.TemporaryDirectory() as cache:
        first, second = (float(_printed(_NINE_CALLS, cache=cache)) for _ in range(2))
    gamma, capped = _calibration(_GAMMA), _calibration(_CAPPED)
    on_gamma, on_capped = _first(gamma), _first(capped)
    rows = [
        ("nine first calls, empty cache", _NINE_CALLS, first, 0.5),
        ("nine first calls, second process", _NINE_CALLS, second, 0.12),
        ("first greeks with GridMC", _GRID_GREEKS, _first(_GRID_GREEKS), 0.5),
        ("first calibrate, gamma claims", gamma, on_gamma, 0.5),
        ("first calibrate, capped heavy tail", capped, on_capped, None),
    ]
    figures = [Figure(name, seconds, "s") for name, _, seconds, _ in rows]
    figures.append(Figure("first calibrate, capped / gamma", on_capped / on_gamma, "×", at_most=2))
    if released:
        # The release keeps nothing between processes, so one run serves for the first and second.
        before = {script: float(_printed(script, released)) for script in {row[1] for row in rows}}
        for name, script, seconds, target in rows:
            ratio = seconds / before[script]
            figures.append(Figure(f"{name} / released", ratio, "×", at_most=target))
    return figures
