"""Compiling the stages of a computation, each once."""

from .stages import stage

__all__ = ["stage"]
