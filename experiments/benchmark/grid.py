"""`GridMC`, on JAX's default devices, beside an exact simulator in Numba on every core."""

import os

import jax

import jaxcdcp as cd

from . import numba_baseline
from .base_case import BASE, inputs
from .timing import Figure, best_times, first_time, memory_growth

_CORES = os.cpu_count() or 1
_PATHS = 1_000_000


def run() -> list[Figure]:
    memory = memory_growth("base_case.inputs()")
    arguments, options = inputs(), {"engine": cd.GridMC(_PATHS), "key": jax.random.key(0)}

    def price() -> cd.Estimate:
        return cd.price(*arguments, **options)

    def greeks() -> dict[str, cd.Estimate]:
        return cd.greeks(*arguments, **options)

    def rival() -> tuple[float, float]:
        return numba_baseline.premium(numba_baseline.stop_loss, BASE, _PATHS, _CORES)

    compiling = first_time(price), first_time(greeks)
    ours, theirs, with_greeks = best_times(price, rival, greeks, rounds=15)
    estimate, (rival_value, rival_error) = price(), rival()
    exact = float(cd.price(*arguments).value)
    our_gap = float(abs(estimate.value - exact) / estimate.error)
    to_equal_error = float(theirs * rival_error**2 / (ours * estimate.error**2))
    return [
        Figure("GridMC's gap to the exact price", our_gap, "errors", at_most=4),
        Figure("Numba's gap", abs(rival_value - exact) / rival_error, "errors", at_most=4),
        Figure("GridMC", _PATHS / ours / 1e6, "million paths/s"),
        Figure("Numba", _PATHS / theirs / 1e6, "million paths/s"),
        Figure("paths per second, GridMC / Numba", theirs / ours, "x", at_least=1),
        Figure("time to an equal error, Numba / GridMC", to_equal_error, "x", at_least=30),
        Figure("all Greeks / price", with_greeks / ours, "x", at_most=6),
        Figure("peak memory with Greeks, 1e7 / 1e6 paths", memory, "x", at_most=1.5),
        Figure("compiling price", compiling[0] - ours, "s"),
        Figure("compiling greeks", compiling[1] - with_greeks, "s"),
    ]
