"""`price_book` beside single prices and beside the engine's own batches."""

import functools
import tracemalloc

import jax
import numpy as np
import pandas as pd

import jaxcdcp as cd

from .base_case import BASE, inputs
from .timing import Figure, best_time, first_time

_CONTRACTS, _SCENARIOS, _LAYERS = 100_000, 10_000, 20_000
_COLUMNS = {
    "alpha": "external_jumps.rate",
    "beta": "self_jumps.rate",
    "eta": "severity.shape",
    "gamma": "severity.rate",
}


def _contracts(rows: int) -> pd.DataFrame:
    """Stop-losses that all differ. Half have no limit."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"T{i:07}" for i in range(rows)],
            "kind": "stop-loss",
            "retention": rng.uniform(0, 200, rows),
            "limit": np.where(rng.random(rows) < 0.5, np.inf, rng.uniform(5, 100, rows)),
            "maturity": 1.0,
        }
    )


def _scenarios(rows: int) -> dict[str, np.ndarray]:
    """Every parameter within 10% of the base case."""
    rng = np.random.default_rng(0)
    return {name: x * rng.uniform(0.9, 1.1, rows) for name, x in BASE.items()}


def _price(book: pd.DataFrame, greeks: bool = False) -> pd.DataFrame:
    return cd.price_book(*inputs()[:2], book, greeks=greeks)


def _seconds(book: pd.DataFrame, repeats: int, greeks: bool = False) -> float:
    return best_time(functools.partial(_price, book, greeks), repeats)


def _memory(book: pd.DataFrame) -> float:
    """The most that NumPy and Python hold during a call, over the size of the table it returns.

    JAX's own buffers are left out. They hold one chunk, whatever the book's size.
    """
    tracemalloc.start()
    priced = _price(book)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / priced.memory_usage(deep=True).sum()


def _on_one_solve() -> list[Figure]:
    arguments, book, large = inputs(), _contracts(_CONTRACTS), _contracts(10 * _CONTRACTS)
    compiling = first_time(lambda: _price(book))
    singles = best_time(lambda: [cd.price(*arguments) for _ in range(1000)], 3)
    seconds = _seconds(book, 7)
    array = cd.StopLoss(book["retention"].to_numpy(), limit=book["limit"].to_numpy())
    as_array = best_time(lambda: cd.price(*arguments[:2], array))

    checked = [cd.StopLoss(row.retention, limit=row.limit) for _, row in book[:200].iterrows()]
    alone = np.array([cd.price(*arguments[:2], contract).value for contract in checked])
    gap = np.abs(_price(book)["premium"][:200] / alone - 1).max()
    return [
        Figure("largest relative gap to single prices", gap, at_most=1e-10),
        Figure("1,000 single prices", singles, "s"),
        Figure("100,000 contracts on one solve", seconds, "s"),
        Figure("100,000 contracts / 1,000 single prices", seconds / singles, "x", at_most=1),
        Figure("the same as arrays in price", as_array / singles, "x", at_most=1),
        Figure("1,000,000 contracts / 100,000", _seconds(large, 3) / seconds, "x", at_most=11),
        Figure("peak memory / the priced table, 1,000,000 rows", _memory(large), "x", at_most=1),
        Figure("100,000 contracts with all Greeks", _seconds(book, 1, greeks=True), "s"),
        Figure("first book", compiling, "s"),
    ]


def _layers() -> list[Figure]:
    book = _contracts(_LAYERS).assign(kind="xl", reinstatements=1)
    book["retention"], book["limit"] = book["retention"] / 10, np.linspace(5, 20, _LAYERS)
    _price(book[:100])
    row = first_time(lambda: _price(book)) / _LAYERS
    some = book[:: _LAYERS // 20].itertuples()
    layers = [cd.ExcessOfLoss(x.retention, x.limit, reinstatements=1) for x in some]
    arguments = inputs()[:2]
    single = np.mean([best_time(functools.partial(cd.price, *arguments, x)) for x in layers])
    return [
        Figure("a row of 20,000 layers with a reinstatement", 1e3 * row, "ms"),
        Figure("one such price", 1e3 * single, "ms"),
        Figure("a row / one such price", row / single, "x", at_most=0.1),
    ]


def _on_many_solves() -> list[Figure]:
    scenarios = _scenarios(_SCENARIOS)
    book = pd.DataFrame(scenarios).rename(columns=_COLUMNS)
    batch = jax.jit(jax.vmap(lambda p: cd.price(*inputs(p)).value))

    def in_batches_of(size: int) -> float:
        starts = range(0, _SCENARIOS, size)
        parts = [{name: x[i : i + size] for name, x in scenarios.items()} for i in starts]
        return best_time(
            functools.partial(lambda p: [batch(x) for x in p], jax.device_put(parts)), 2
        )

    # The engine is given whichever batch size suits it better.
    engine, seconds = min(map(in_batches_of, (100, _SCENARIOS))), _seconds(book, 2)
    growth = seconds / _seconds(book[: _SCENARIOS // 10], 5)
    return [
        Figure("10,000 rows with distinct parameters", seconds, "s"),
        Figure("their rate / the engine's batch rate", engine / seconds, "x", at_least=0.8),
        Figure("10,000 such rows / 1,000", growth, "x", at_most=11),
    ]


def _on_shared_lattices() -> list[Figure]:
    model = cd.CDCP(3.0, 3.0, 1.0, severity=cd.Capped(cd.Pareto(1.2, 1e6), 1e8))
    retentions = np.geomspace(1e5, 3e8, 4096)

    def seconds(retention: float | np.ndarray) -> float:
        return best_time(lambda: cd.price(model, cd.Physical(), cd.StopLoss(retention)), 5)

    # A single retention costs far more where it needs a finer lattice, so take them all along.
    curve, singles = seconds(retentions), list(map(seconds, retentions[16::32]))
    return [
        Figure("4,096 retentions on a capped tail", 1e3 * curve, "ms"),
        Figure("that / the mean single retention", curve / np.mean(singles), "x", at_most=20),
        Figure("that / the median one", curve / np.median(singles), "x"),
    ]


def run() -> list[Figure]:
    return _on_one_solve() + _layers() + _on_many_solves() + _on_shared_lattices()
