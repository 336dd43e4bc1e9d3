"""The per-claim excess-of-loss treaty, with reinstatements."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..dynamics import Scalar
from ..events import Events
from ..loss import Loss, Uncertain
from ..parameters import (
    LIMIT,
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Domain,
    Parameter,
    as_float,
    parameter,
)
from .base import AbstractLayer, CashFlows, Discount, each_adds, up_front

_REINSTATEMENTS = Domain(
    "a whole number, zero or more, or inf for unlimited",
    low=0.0,
    includes_low=True,
    includes_high=True,
    whole=True,
)


def _none_as_unlimited(value: Any) -> Parameter:
    return as_float(math.inf if value is None else value)


class ExcessOfLoss(AbstractLayer, kind="excess-of-loss"):
    """Pays each claim's loss to the layer `limit` xs `retention`, up to an aggregate limit.

    With R the layer's total above the aggregate deductible, and k reinstatements, the reinsurer
    pays min(R, (k + 1) · limit). Besides the up-front premium P it receives
    P · reinstatement_rate · min(R, k · limit) / limit. The value is the P that balances the two.

    Attributes:
        retention: The part of each claim that the insurer keeps.
        limit: The most paid on one claim.
        maturity: The length of the cover, in years.
        reinstatements: How many times the limit is restored. `inf` or None for unlimited.
        reinstatement_rate: The price of restoring the whole limit, as a fraction of the up-front
            premium: 0 for free, 1 for "at 100%". It is charged pro rata to amount.
        aggregate_deductible: The part of the layer's total that the insurer keeps.
        share: The fraction of the layer that is ceded.
    """

    retention: Parameter = parameter(NON_NEGATIVE, is_money=True)
    limit: Parameter = parameter(LIMIT, default=math.inf, is_money=True)
    maturity: Parameter = parameter(POSITIVE, default=1.0)
    reinstatements: Parameter = parameter(
        _REINSTATEMENTS, default=math.inf, converter=_none_as_unlimited, has_greek=False
    )
    reinstatement_rate: Parameter = parameter(NON_NEGATIVE, default=0.0)
    aggregate_deductible: Parameter = parameter(NON_NEGATIVE, default=0.0, is_money=True)
    share: Parameter = parameter(SHARE, default=1.0)

    def rate_on_line(self, premium: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        """The up-front premium as a fraction of the ceded limit."""
        return jnp.asarray(premium) / (self.share * self.limit)

    def _after_limits(self, number: Scalar) -> Scalar:
        """The layer's total at which `number` limits have been paid."""
        endless = jnp.isinf(number) | jnp.isinf(self.limit)
        paid = jnp.where(endless, 0.0, number) * jnp.where(endless, 0.0, self.limit)
        return jnp.where(endless, jnp.inf, self.aggregate_deductible + paid)

    def _layer(self, loss: Loss) -> tuple[Loss, Scalar, Scalar]:
        total = loss.per_claim_layer(self.retention, self.limit)
        return total, self.aggregate_deductible, self._after_limits(self.reinstatements + 1)

    def cash_flows(self, events: Events) -> CashFlows:
        in_layer = jnp.clip(events.until(self.maturity).amounts - self.retention, 0.0, self.limit)
        paid, restored = (
            each_adds(in_layer, self.aggregate_deductible, self._after_limits(limits))
            for limits in (self.reinstatements + 1, self.reinstatements)
        )
        return CashFlows(self.share * paid, self.reinstatement_rate * restored / self.limit)

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        total, start, stop = self._layer(loss)
        retained, reinstated, covered = total.limited_means(
            start, self._after_limits(self.reinstatements), stop
        )
        further_premiums = (reinstated - retained) * (self.reinstatement_rate / self.limit)
        recoveries = (covered - retained).at_least_zero() * self.share
        return up_front(recoveries, further_premiums, discount(self.maturity))
