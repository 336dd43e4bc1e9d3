"""Event tables and year tables. They are made here, unless `JAXCDCP_TABLES` has the hurricanes."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcdcp as cd

from .timing import Figure, best_times, first_time

LAYER = cd.ExcessOfLoss(5e6, 5e6, reinstatements=1, reinstatement_rate=1.0)
# Run in a process of its own, whose peak memory is then the table's. One year in it is very long.
_YEARS = """
import sys, time, jax, jaxcdcp as cd
from pathlib import Path
from experiments.benchmark.timing import peak_memory
jax.config.update("jax_enable_x64", True)
def work(path):
    table = cd.read_events(path, periods=int(path.stem))
    cd.price(table, cd.Physical(), cd.ExcessOfLoss(5e6, 5e6, reinstatements=1))
    cd.LossDistribution(table, cd.Physical()).return_period_loss(100)
work(Path(sys.argv[1]))
start = time.perf_counter()
work(Path(sys.argv[2]))
print(time.perf_counter() - start, peak_memory() / 1e6)
"""


def hurricanes() -> pd.DataFrame:
    """The 32,060 events of the R package tailloss if they are at hand, or as many like them."""
    path = Path(os.environ.get("JAXCDCP_TABLES", "")) / "hurricane/ushurricane.csv"
    if path.exists():
        return pd.read_csv(path)
    rng = np.random.default_rng(0)
    losses = np.ceil(rng.lognormal(12.5, 1.6, 32_060).clip(max=2.5e7))
    return pd.DataFrame({"Rate": rng.exponential(6.9 / len(losses), len(losses)), "Loss": losses})


def _layer() -> list[Figure]:
    model = cd.read_events(hurricanes()).model()
    smooth = cd.CDCP(lambda0=6.9, a=6.9, delta=12.0, severity=cd.Lognormal(12.5, 1.6))
    pricers = [functools.partial(cd.price, x, cd.Physical(), LAYER) for x in (model, smooth)]
    first = first_time(pricers[0])
    table, lognormal = best_times(*pricers, rounds=20, repeats=3)
    return [
        Figure("a layer on 32,060 events, compiling included", first, "s"),
        Figure("that again", 1e3 * table, "ms"),
        Figure("that / one on a lognormal law", table / lognormal, "x", at_most=2),
    ]


def _mixing(folder: Path, events: int = 100_000) -> list[Figure]:
    rng = np.random.default_rng(0)
    means, path = rng.lognormal(14, 2, events), folder / "events.csv"
    columns = {"Rate": rng.exponential(3 / events, events), "Loss": means}
    columns |= {name: means * rng.uniform(0.02, 1, events) for name in ("StdDevI", "StdDevC")}
    pd.DataFrame(columns | {"ExpValue": means * rng.uniform(6, 200, events)}).to_csv(
        path, index=False
    )
    reading, both = best_times(
        lambda: cd.read_events(path), lambda: cd.read_events(path).model(), rounds=1
    )
    return [
        Figure("reading 100,000 events with deviations", reading, "s"),
        Figure("reading and mixing them", both, "s", at_most=max(10, 5 * reading)),
    ]


def _years(folder: Path) -> list[Figure]:
    def written(rows: int) -> str:
        rng, path = np.random.default_rng(0), folder / f"{rows // 5}.csv"
        years = np.sort(np.append(rng.integers(rows // 5, size=rows - 2000), np.zeros(2000, int)))
        losses = rng.lognormal(14, 1.5, rows).round()
        frame = pd.DataFrame({"year": years + 1, "event": np.arange(rows), "loss": losses})
        frame.to_csv(path, index=False)
        return str(path)

    command = [sys.executable, "-c", _YEARS, written(5000)]
    # The first run fills the cache of compiled programs, so that no peak is the compiler's.
    _, idle, small, large = (
        np.array(subprocess.check_output([*command, written(rows)]).split(), float)
        for rows in (5000, 5000, 10**6, 10**7)
    )
    small[1], large[1] = small[1] - idle[1], large[1] - idle[1]
    return [
        Figure("reading and pricing a year table of a million rows", small[0], "s"),
        Figure("the memory that it adds", small[1], "MB"),
        Figure("ten million rows / that, in time", large[0] / small[0], "x", at_most=12),
        Figure("in memory", large[1] / small[1], "x", at_most=12),
    ]


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [*_layer(), *_mixing(Path(folder)), *_years(Path(folder))]
