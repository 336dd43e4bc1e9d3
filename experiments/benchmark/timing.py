"""How the benchmarks time things and report them."""

import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax

_WITH_GREEKS = """
import jax, jaxcdcp as cd
from experiments.benchmark import base_case, payoffs, timing
jax.config.update("jax_enable_x64", True)
cd.greeks(*{arguments}, engine=cd.GridMC({paths}), key=jax.random.key(0))
print((jax.devices()[0].memory_stats() or {{}}).get("peak_bytes_in_use", timing.peak_memory()))
"""


class Figure(NamedTuple):
    """One measured number, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None


def first_time(fn: Callable[[], object]) -> float:
    """Seconds for one call. On a first call, that is nearly all tracing and compiling."""
    start = time.perf_counter()
    jax.block_until_ready(fn())
    return time.perf_counter() - start


def best_time(fn: Callable[[], object], repeats: int = 7) -> float:
    """The shortest of several warm calls, in seconds."""
    first_time(fn)
    return min(first_time(fn) for _ in range(repeats))


def best_times(*fns: Callable[[], object], rounds: int, repeats: int = 1) -> list[float]:
    """`best_time` of each, taken in turns so that a slow spell of the machine favours none."""
    times = [[min(first_time(fn) for _ in range(repeats)) for fn in fns] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def peak_memory() -> int:
    """The most bytes that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `ru_maxrss` starts from the parent's peak
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory_growth(arguments: str) -> float:
    """The peak of a fresh process that takes every Greek on 10⁷ paths, over that on 10⁶.

    `arguments` is the code of the model, measure and contract. Call this before the device is used.
    """
    scripts = [_WITH_GREEKS.format(arguments=arguments, paths=n) for n in (10**6, 10**7)]
    # The first two runs fill the cache of compiled programs, so that no peak is the compiler's.
    *_, few, many = (int(subprocess.check_output([sys.executable, "-c", x])) for x in 2 * scripts)
    return many / few
