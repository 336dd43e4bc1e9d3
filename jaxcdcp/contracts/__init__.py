"""Contracts: what each pays on a path's events, and its exact value where it has one."""

from .base import AbstractContract, AbstractCover, AbstractLayer, CashFlows
from .binary import Binary
from .cat_bond import CatBond
from .excess_of_loss import ExcessOfLoss
from .payoff import Payoff
from .programme import Programme
from .quota_share import QuotaShare
from .stop_loss import StopLoss

__all__ = [
    "AbstractContract",
    "AbstractCover",
    "AbstractLayer",
    "Binary",
    "CashFlows",
    "CatBond",
    "ExcessOfLoss",
    "Payoff",
    "Programme",
    "QuotaShare",
    "StopLoss",
]
