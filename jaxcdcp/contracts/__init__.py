"""Payoffs, and their expectations given the law of the claim count."""

from ..loss.aggregate import AggregateLoss
from ..loss.uncertain import Uncertain
from .base import AbstractContract, AbstractLayer
from .binary import Binary
from .excess_of_loss import ExcessOfLoss
from .stop_loss import StopLoss

__all__ = [
    "AbstractContract",
    "AbstractLayer",
    "AggregateLoss",
    "Binary",
    "ExcessOfLoss",
    "StopLoss",
    "Uncertain",
]
