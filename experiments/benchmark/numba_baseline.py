"""The rival to `GridMC`: exact simulation of the base case in Numba, with a crude payoff.

A payoff is a function of one path's times and amounts, which is compiled into the simulator.

Claims are thinned against a bound that holds until the next event, and shocks against their
largest rate. B(t) is read from a fine table. Each thread has its own xoshiro256+ generator, which
is faster than Numba's built-in one.
"""

import math
from typing import Any

import numba
import numpy as np
from scipy.integrate import solve_ivp

_TABLE = 4096
# Far more claims than any path of the base case has.
_SLOTS = 4096


@numba.njit(inline="always")
def _uniform(s: np.ndarray) -> float:
    result, t = s[0] + s[3], s[1] << np.uint64(17)
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= t
    s[3] = (s[3] << np.uint64(45)) | (s[3] >> np.uint64(19))
    return (np.int64(result >> np.uint64(11)) + 0.5) * 2.0**-53


@numba.njit(fastmath=True)
def stop_loss(times: np.ndarray, amounts: np.ndarray, count: int, retention: float) -> float:
    total = 0.0
    for i in range(count):
        total += amounts[i]
    return max(total - retention, 0.0)


@numba.njit(fastmath=True)
def behind_layers(times: np.ndarray, amounts: np.ndarray, count: int, retention: float) -> float:
    total = first = second = 0.0
    for i in range(count):
        total += amounts[i]
        first += min(max(amounts[i] - 10, 0.0), 10.0)
        second += min(max(amounts[i] - 20, 0.0), 30.0)
    net = 0.7 * (total - min(first, 20.0) - min(second, 30.0))
    return min(max(net - retention, 0.0), 50.0)


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _simulate(pays: Any, paths: int, seeds: np.ndarray, tilt: np.ndarray, p: tuple) -> np.ndarray:
    lambda0, a, delta, rho, alpha, beta, shape, rate, loading, psi, retention, maturity = p
    most_factor = loading * beta / (beta - tilt.max())
    most_shocks = psi * rho * alpha / (alpha - tilt.max())
    sums = np.zeros((len(seeds), 2))
    for thread in numba.prange(len(seeds)):
        state = seeds[thread].copy()
        total = total_square = 0.0
        times, amounts = np.empty(_SLOTS), np.empty(_SLOTS)
        for _ in range(paths // len(seeds)):
            t, intensity, count = 0.0, lambda0, 0
            while True:
                bound = most_factor * max(intensity, a) + most_shocks
                wait = -math.log(_uniform(state)) / bound
                t += wait
                if t >= maturity:
                    break
                intensity = a + (intensity - a) * math.exp(-delta * wait)
                b = tilt[int(t / maturity * _TABLE)]
                pick = _uniform(state) * bound
                if pick < most_shocks:
                    if pick * (alpha - b) < psi * rho * alpha:
                        intensity -= math.log(_uniform(state)) / (alpha - b)
                elif (pick - most_shocks) * (beta - b) < loading * beta * intensity:
                    intensity -= math.log(_uniform(state)) / (beta - b)
                    product = 1.0
                    for _ in range(int(shape)):  # a whole shape makes the gamma draw one logarithm
                        product *= _uniform(state)
                    times[count], amounts[count] = t, -math.log(product) / rate
                    count += 1
            payoff = pays(times, amounts, count, retention)
            total += payoff
            total_square += payoff * payoff
        sums[thread] = total, total_square
    return sums.sum(axis=0)


def premium(pays: Any, p: dict[str, float], paths: int, threads: int) -> tuple[float, float]:
    """The premium under `Esscher` and its standard error."""
    loading = p["theta"] * (p["gamma"] / (p["gamma"] + p["nu"])) ** p["eta"]
    tilt = solve_ivp(
        lambda _, b: p["delta"] * b - loading * b / (p["beta"] - b),
        (0.0, p["maturity"]),
        [p["b"]],
        t_eval=(np.arange(_TABLE) + 0.5) / _TABLE * p["maturity"],
        rtol=1e-8,
        atol=1e-12,
    ).y[0]
    numba.set_num_threads(threads)
    seeds = np.random.default_rng(0).integers(1, 2**63, (threads, 4), dtype=np.uint64)
    model = [p[name] for name in ("lambda0", "a", "delta", "rho", "alpha", "beta", "eta")]
    rest = [p["gamma"] + p["nu"], loading, p["psi"], p["retention"], p["maturity"]]
    mean, square = _simulate(pays, paths, seeds, tilt, tuple(map(float, model + rest))) / paths
    return mean, math.sqrt((square - mean**2) / paths)
