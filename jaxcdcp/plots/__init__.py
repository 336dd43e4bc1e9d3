"""Pictures of results, drawn by matplotlib, which the `plot` extra installs.

Each function takes results that are already computed and an optional `ax`, and returns the Axes
for further styling or for `ax.figure.savefig(...)`. Most also take a dictionary of results by
label, and draw them together.
"""

from .fits import residuals
from .prices import exceedance, premiums, return_periods
from .process import paths, paths_by_measure, tilt
from .programmes import tower
from .sensitivities import greeks, sweep

__all__ = [
    "exceedance",
    "greeks",
    "paths",
    "paths_by_measure",
    "premiums",
    "residuals",
    "return_periods",
    "sweep",
    "tilt",
    "tower",
]
