"""Distributions of claims and of jumps in the intensity."""

from .base import AbstractJumpLaw, AbstractLaw
from .empirical import Empirical
from .heavy_tailed import BetaPrime, Lognormal, Lomax, Pareto
from .light_tailed import Constant, Exponential, Gamma
from .restricted import Capped, Truncated
from .tabulated import Tabulated

__all__ = [
    "AbstractJumpLaw",
    "AbstractLaw",
    "BetaPrime",
    "Capped",
    "Constant",
    "Empirical",
    "Exponential",
    "Gamma",
    "Lognormal",
    "Lomax",
    "Pareto",
    "Tabulated",
    "Truncated",
]
