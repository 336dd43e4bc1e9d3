"""A `Payoff` by `GridMC`, beside an exact simulator in Numba that applies it to the same events.

The payoff is a stop-loss behind two layers with limited reinstatements and a quota share.
"""

import os
from typing import Any

import jax
import jax.numpy as jnp

import jaxcdcp as cd

from . import numba_baseline
from .base_case import BASE, inputs
from .timing import Figure, best_times, first_time, memory_growth

_CORES = os.cpu_count() or 1
_PATHS = 2_000_000


def behind_layers(events: cd.Events, retention: Any, limit: Any) -> Any:
    first = jnp.minimum(jnp.clip(events.amounts - 10, 0, 10).sum(), 20)
    second = jnp.minimum(jnp.clip(events.amounts - 20, 0, 30).sum(), 30)
    return jnp.clip(0.7 * (events.amounts.sum() - first - second) - retention, 0, limit)


ARGUMENTS = (*inputs()[:2], cd.Payoff(behind_layers, {"retention": 25.0, "limit": 50.0}))


def run() -> list[Figure]:
    memory = memory_growth("payoffs.ARGUMENTS")
    options = {"engine": cd.GridMC(_PATHS), "key": jax.random.key(0)}

    def price() -> cd.Estimate:
        return cd.price(*ARGUMENTS, **options)

    def greeks() -> dict[str, cd.Estimate]:
        return cd.greeks(*ARGUMENTS, **options)

    def rival() -> tuple[float, float]:
        return numba_baseline.premium(numba_baseline.behind_layers, BASE, _PATHS, _CORES)

    compiling = first_time(price), first_time(greeks)
    ours, theirs, with_greeks = best_times(price, rival, greeks, rounds=7)
    another = cd.Payoff(lambda events: behind_layers(events, 20.0, 40.0))
    for_another = first_time(lambda: cd.price(*ARGUMENTS[:2], another, **options))
    estimate, (rival_value, rival_error) = price(), rival()
    gap = float(abs(estimate.value - rival_value)) / rival_error
    to_equal_error = float(theirs * rival_error**2 / (ours * estimate.error**2))
    return [
        Figure("the gap between GridMC and Numba", gap, "errors", at_most=4),
        Figure("GridMC", _PATHS / ours / 1e6, "million paths/s"),
        Figure("Numba", _PATHS / theirs / 1e6, "million paths/s"),
        Figure("paths per second, GridMC / Numba", theirs / ours, "x", at_least=0.7),
        Figure("time to an equal error, Numba / GridMC", to_equal_error, "x", at_least=100),
        Figure("all Greeks / price", with_greeks / ours, "x", at_most=5),
        Figure("peak memory with Greeks, 1e7 / 1e6 paths", memory, "x", at_most=1.2),
        Figure("compiling price", compiling[0] - ours, "s"),
        Figure("compiling greeks", compiling[1] - with_greeks, "s"),
        Figure("compiling price for another payoff", for_another - ours, "s"),
    ]
