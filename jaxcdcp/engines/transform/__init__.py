"""The exact engine: the count's generating function, inverted by FFT."""

from .engine import Transform

__all__ = ["Transform"]
