"""How often simulated 95% intervals hold the truth: `python -m experiments.accuracy.coverage`.

Each regime is simulated from many keys, and compared with the SciPy reference. The exit status is
1 if any premium or Greek is covered less than 93 times in 100, beyond what chance explains.
"""

import argparse
import functools
import sys
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy import stats

import jaxcdcp as cd

from .comparison import build
from .draws import STRUCTURES, Case
from .reference import reference

LEAST_COVERAGE = 0.93

# Without loadings: one claim a year, and neither shocks nor contagion to speak of.
_QUIET = {
    "theta": 1.0, "psi": 1.0, "nu": 0.0, "b": 0.0, "lambda0": 1.0, "a": 1.0, "delta": 3.0,
    "rho": 0.0, "external_jumps.rate": 2.0, "self_jumps.rate": 1e3, "severity.shape": 3.0,
    "severity.rate": 0.4, "retention": 25.0, "maturity": 1.0, "limit": np.inf, "share": 1.0,
    "interest_rate": 0.0,
}  # fmt: skip
_PAPER = {"theta": 1.25, "psi": 1.25, "nu": -0.05, "b": 0.01, "rho": 4.0, "self_jumps.rate": 1.0}
_CLUSTER = {"lambda0": 0.02, "a": 0.02, "delta": 365.0, "self_jumps.rate": 1 / 300}
_LULL = {"lambda0": 0.01, "a": 0.01, "delta": 100.0, "rho": 2.0, "retention": 50.0}
_LULL |= {"external_jumps.rate": 0.005, "self_jumps.rate": 0.02}
_RARE_SHOCK = {"lambda0": 5.0, "a": 5.0, "external_jumps.rate": 0.01, "retention": 150.0}

REGIMES = {
    "the paper's base case": _PAPER,
    "a steep tilt": _PAPER | {"delta": 7.0},
    "a layer that dozens of paths reach": _PAPER | {"retention": 250.0, "limit": 20.0},
    "a layer that a few paths reach": _PAPER | {"retention": 330.0, "limit": 20.0},
    "a layer that no path reaches": _PAPER | {"retention": 700.0},
    "a layer that nearly every path exhausts": {"lambda0": 15.0, "a": 15.0, "limit": 10.0},
    "one day": _PAPER | {"maturity": 1 / 365, "retention": 10.0},
    "thirty years": {"rho": 0.5, "self_jumps.rate": 1.0, "maturity": 30.0, "retention": 450.0},
    "near-critical contagion": {"self_jumps.rate": 0.34, "maturity": 3.0, "retention": 200.0},
    "a rare cluster in one week": _CLUSTER | {"maturity": 1 / 52, "retention": 100.0},
    "rare clusters in a year": _CLUSTER | {"retention": 100.0},
    "lulls between storms": _LULL,
    "no claims without a shock": _LULL | {"lambda0": 0.0, "a": 0.0},
    "a huge shock in dozens of paths": _RARE_SHOCK | {"rho": 3e-3},
    "a huge shock in a few paths": _RARE_SHOCK | {"rho": 3e-4},
    "a huge shock in hardly any path": _RARE_SHOCK | {"rho": 1e-5},
}


class Coverage(NamedTuple):
    """The intervals for one number. Flagged ones, and those from `Transform`, are not `tried`."""

    name: str
    covered: int
    tried: int

    @property
    def is_short(self) -> bool:
        """Whether so few would be covered less than once in 1,000 studies, at the least rate."""
        return stats.binom.cdf(self.covered, self.tried, LEAST_COVERAGE) < 1e-3


@functools.partial(jax.jit, static_argnums=2)
def _estimates(inputs: tuple, key: jax.Array, engine: cd.GridMC | cd.Thinning) -> dict:
    if isinstance(engine, cd.Thinning):
        return {"price": (cd.price(*inputs, engine=engine, key=key), False)}
    greeks = cd.greeks(*inputs, engine=engine, key=key)
    greeks = {name: (greek, greek.from_transform) for name, greek in greeks.items()}
    # The whole layer is ceded, so the slope in its share is the premium.
    return {"price": greeks.pop("share")} | greeks


def coverages(regime: str, engine: cd.GridMC | cd.Thinning, keys: int) -> Iterator[Coverage]:
    """The premium's coverage, and for `GridMC` each Greek's."""
    case = Case(STRUCTURES["paper"], _QUIET | REGIMES[regime])
    truths, inputs = reference(case), build(case)[:3]
    runs = [_estimates(inputs, key, engine) for key in jax.random.split(jax.random.key(0), keys)]
    for name, (x, from_transform) in jax.tree.map(lambda *parts: np.array(parts), *runs).items():
        is_tried = (x.status == cd.Status.OK) & ~from_transform
        is_covered = np.abs(x.value - truths[name].value) <= 1.96 * x.error + truths[name].error
        yield Coverage(name, int((is_covered & is_tried).sum()), int(is_tried.sum()))


def engines(paths: int) -> list[cd.GridMC | cd.Thinning]:
    return [cd.GridMC(paths), cd.Thinning(paths)]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy.coverage")
    parser.add_argument("--keys", type=int, default=400, help="runs of each regime and engine")
    parser.add_argument("--paths", type=int, default=10_000, help="in each run")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    def percent(x: Coverage) -> str:
        return f"{x.covered / x.tried:.1%}" if x.tried else "flagged"

    print("| Regime | `Thinning` | `GridMC` | Its Greeks | The least covered | Not simulated |")
    print("|---|--:|--:|--:|---|--:|")
    short = []
    for regime in REGIMES:
        grid, thinning = (list(coverages(regime, x, options.keys)) for x in engines(options.paths))
        short += [f"{regime}: {x}" for x in grid + thinning if x.is_short]
        premium = next(x for x in grid if x.name == "price")
        greeks = [x for x in grid if x is not premium]
        pooled = Coverage("", sum(x.covered for x in greeks), sum(x.tried for x in greeks))
        # A Greek that is seldom simulated has too few intervals to rank.
        often = [x for x in greeks if x.tried >= options.keys / 4]
        worst = min(often, key=lambda x: x.covered / x.tried)
        left_out = 1 - pooled.tried / (options.keys * len(greeks))
        cells = [*map(percent, (*thinning, premium, pooled)), f"`{worst.name}`, {percent(worst)}"]
        print(f"| {regime.capitalize()} | {' | '.join(cells)} | {left_out:.0%} |", flush=True)
    print("\n".join(short) or "\nNothing is covered too seldom.")
    return 1 if short else 0


if __name__ == "__main__":
    sys.exit(main())
