"""Payoffs, each valued by the questions that it asks of a `Loss`."""

from .base import AbstractContract, AbstractLayer
from .binary import Binary
from .excess_of_loss import ExcessOfLoss
from .stop_loss import StopLoss

__all__ = ["AbstractContract", "AbstractLayer", "Binary", "ExcessOfLoss", "StopLoss"]
