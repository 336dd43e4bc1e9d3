"""Questions about the loss distribution, put as contracts so that `price` can answer them."""

from typing import Any

import equinox as eqx

from ..contracts.base import AbstractContract, AbstractLayer, Discount
from ..loss import Loss, Uncertain
from ..loss.aggregate import AggregateLoss
from ..loss.quantile import quantile, quantile_of_largest, tail_mean
from ..numerics.precision import epsilon
from ..parameters import POSITIVE, Domain, Parameter, parameter

COUNT = Domain("a whole number, zero or more", low=0.0, includes_low=True, whole=True)
PROBABILITY = Domain("a probability strictly between 0 and 1", 0.0, 1.0)
PERIODS = Domain("a finite number above 1", low=1.0)


class CountProbability(AbstractContract):
    """P(N = count)."""

    count: Parameter = parameter(COUNT)
    maturity: Parameter = parameter(POSITIVE)

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        return loss._ask(AggregateLoss.count_probability, self.count).at_least_zero()


class LayerProbability(AbstractContract):
    """The probability that a layer pays anything, or that it pays in full."""

    contract: AbstractLayer
    maturity: Parameter = parameter(POSITIVE)
    in_full: bool = eqx.field(static=True, default=False)

    @property
    def _is_consistent(self) -> Any:
        return self.contract._is_consistent

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        total, start, stop = self.contract._layer(loss)
        # Reaching the top exactly counts: a whole number of total losses often does.
        amount = stop * (1 - 64 * epsilon()) if self.in_full else start
        return total.survival(amount).at_least_zero()


class Quantile(AbstractContract):
    """The least amount that the total, or the largest claim, exceeds with at most `chance`."""

    chance: Parameter = parameter(PROBABILITY)
    maturity: Parameter = parameter(POSITIVE)
    per_claim: bool = eqx.field(static=True, default=False)

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        return loss._ask(quantile_of_largest if self.per_claim else quantile, self.chance)


class TailMean(AbstractContract):
    """The average of the worst `chance` of totals."""

    chance: Parameter = parameter(PROBABILITY)
    maturity: Parameter = parameter(POSITIVE)

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        return loss._ask(tail_mean, self.chance)
