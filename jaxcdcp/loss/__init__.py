"""What a contract may ask about the claims, and the grids and lattices that answer."""

from .boundary import Loss
from .uncertain import Uncertain

__all__ = ["Loss", "Uncertain"]
