"""The binary cover, such as an industry loss warranty."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from ..events import Events
from ..loss import Loss, Uncertain
from ..parameters import NON_NEGATIVE, POSITIVE, Parameter, parameter
from .base import AbstractContract, CashFlows, Discount


class Binary(AbstractContract, kind="binary"):
    """Pays a fixed sum if the total of the claims, or any single claim, exceeds a trigger.

    The payoff jumps, but its expectation given the number of claims is smooth, so every engine's
    Greeks hold.

    Attributes:
        trigger: The amount that must be exceeded.
        payout: The sum paid.
        maturity: The length of the cover, in years.
        per_claim: Whether the trigger applies to each claim rather than to the total.
    """

    trigger: Parameter = parameter(NON_NEGATIVE, is_money=True)
    payout: Parameter = parameter(NON_NEGATIVE, default=1.0, is_money=True)
    maturity: Parameter = parameter(POSITIVE, default=1.0)
    per_claim: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if not isinstance(self.per_claim, bool):
            raise ValueError(f"per_claim = {self.per_claim!r} is not allowed: use true or false.")

    def cash_flows(self, events: Events) -> CashFlows:
        claims = events.until(self.maturity).amounts
        so_far = lax.cummax(claims) if self.per_claim else jnp.cumsum(claims)
        return CashFlows(jnp.diff(self.payout * (so_far > self.trigger), prepend=0.0))

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        chance = loss.survival_of_largest if self.per_claim else loss.survival
        return chance(self.trigger).at_least_zero() * (self.payout * discount(self.maturity))
