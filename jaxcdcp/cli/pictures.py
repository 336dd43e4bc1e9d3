"""`--plot FILE`."""

import dataclasses
import importlib.util
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import plots
from ..contracts import AbstractContract, CatBond
from ..estimate import Estimate, Status
from ..files.atomic import atomic_write, check_output
from ..parameters import with_parameters
from ..pricing.derivatives import estimates
from ..pricing.premium import pose
from . import terminal
from .risk import distributions
from .run import Run

_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_CONTRACTS = 6
_POINTS = 40


def check(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse now, rather than after the work, a picture that could not be saved."""
    if path is None:
        return
    check_output(path, inputs=filter(None, inputs), suffixes=_SUFFIXES)
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib: run `pip install matplotlib`.")


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.4)) -> Any:
    """A grid of axes on a figure that needs no display."""
    from matplotlib.figure import Figure

    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure.subplots(rows, columns, squeeze=False)


def save(ax: Any, path: Path) -> None:
    """Write the whole figure to which `ax` belongs."""
    with atomic_write(path) as file:
        ax.figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def draw_prices(run: Run, reports: Sequence[dict[str, Any]], path: Path) -> None:
    """For each contract: premium against retention, then its Greeks and risk if it has them."""
    if len(reports) > _MOST_CONTRACTS:
        run.note(f"{path} shows only the first {_MOST_CONTRACTS} contracts.")
    reports = reports[:_MOST_CONTRACTS]
    grid = panels(len(reports), 1 + bool(run.greeks) + ("risk" in reports[0]))
    for row, report, contract in zip(grid, reports, run.file.contracts, strict=False):
        _draw_premiums(run.routed(contract), contract, report["premium"], row[0])
        row[0].set_title(terminal.plain(f"Contract {report['id']}").plain, parse_math=False)
        if report.get("greeks"):
            ok: Any = Status.OK
            greeks = {k: Estimate(x["value"], x["error"], ok) for k, x in report["greeks"].items()}
            plots.greeks(greeks, ax=row[1])
        if "risk" in report:
            _draw_exceedance(run, contract, report["risk"], row[-1])
    if run.machines.is_main:
        save(grid[0, 0], path)


def _draw_premiums(run: Run, contract: AbstractContract, premium: float, ax: Any) -> None:
    term = dataclasses.fields(contract)[0].name  # the amount at which the cover starts
    own = getattr(contract, term)
    amounts = np.linspace(0.0, 3 * (own or premium or 1.0), _POINTS)
    terms = {term: amounts}
    if isinstance(contract, CatBond):
        terms["exhaustion"] = amounts + contract._width
    shifted = with_parameters(contract, terms)  # unchecked, as a share cannot pass one
    problem = pose(run.file.model, run.measure, shifted, **run.options)
    # Unlike `price`, this leaves a gap where one point fails.
    premiums = estimates(problem, run.engine, ()).estimate
    plots.premiums(amounts, premiums, ax=ax)
    ax.plot(own, premium, "o", color="black")
    ax.set_xlabel(term.capitalize())


def _draw_exceedance(run: Run, contract: AbstractContract, risk: dict[str, Any], ax: Any) -> None:
    found = [x["value"] for under in risk.values() for x in under["value_at_risk"].values()]
    losses = np.linspace(0.0, np.nanmax([0.0, *found]) or 1.0, _POINTS)
    laws = distributions(run, contract)
    curves = {name.capitalize(): law.survival(losses) for name, law in laws.items()}
    plots.exceedance(losses, curves, ax=ax)
