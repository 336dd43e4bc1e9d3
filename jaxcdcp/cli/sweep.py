"""`jaxcdcp sweep`."""

import math
from collections.abc import Sequence
from decimal import Decimal

from .. import plots
from ..books import MAX_ROWS, sweep
from ..contracts import AbstractContract
from . import pictures
from .book import book_options, check_destination, deliver
from .options import Output
from .run import Run


def price_grid(run: Run, vary: Sequence[str], which: str | None, output: Output) -> None:
    """Price the contract named `which` on the grid that the `--vary` options span."""
    contract, grid = _choose_contract(run, which), {}
    for text in vary:
        name, values = parse_axis(text)
        if name in grid:
            raise ValueError(f"--vary names {name} twice: list all its values in one.")
        grid[name] = values
    rows = math.prod(map(len, grid.values()))
    check_destination(run, output, rows)
    if run.machines.is_main:
        pictures.check(output.plot, [run.path])
    run.start()
    with book_options(run, rows) as options:
        priced = sweep(run.file.model, run.measure, contract, grid, **options)
    if output.plot and run.machines.is_main:
        pictures.save(plots.sweep(priced, ax=pictures.panels()[0, 0]), output.plot)
    deliver(run, priced, len(grid), output)


def parse_axis(text: str) -> tuple[str, list[float]]:
    """The name and values in NAME=A,B,C or NAME=FIRST:LAST:STEP."""
    name, _, values = text.partition("=")
    try:
        if ":" not in values:
            return name.strip(), [float(value) for value in values.split(",")]
        # In decimals, so that steps of 0.1 land on 0.3.
        first, last, step = map(Decimal, values.split(":"))
        steps = (last - first) / step
        if 0 <= steps < MAX_ROWS:
            return name.strip(), [float(first + i * step) for i in range(int(steps) + 1)]
    except (ArithmeticError, ValueError):
        pass
    raise ValueError(
        f"--vary {text!r} is not allowed: write theta=1,1.25,1.5, or retention=0:100:25 for 0 to"
        f" 100 in steps of 25, with at most {MAX_ROWS:,} values."
    )


def _choose_contract(run: Run, which: str | None) -> AbstractContract:
    contracts = run.contracts()
    found = [contract for name, contract in contracts if which in (None, name)]
    found = found or [x for i, (_, x) in enumerate(contracts, start=1) if which == str(i)]
    if len(found) != 1:
        names = ", ".join(repr(name) for name, _ in contracts)
        raise ValueError(f"Choose one of the contracts in {run.path} with --contract: {names}.")
    return found[0]
