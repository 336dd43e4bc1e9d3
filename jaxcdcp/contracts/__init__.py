"""Contracts: what each pays on a path's events, and its exact value where it has one."""

from .base import AbstractContract, AbstractLayer, CashFlows
from .binary import Binary
from .excess_of_loss import ExcessOfLoss
from .payoff import Payoff
from .stop_loss import StopLoss

__all__ = [
    "AbstractContract",
    "AbstractLayer",
    "Binary",
    "CashFlows",
    "ExcessOfLoss",
    "Payoff",
    "StopLoss",
]
