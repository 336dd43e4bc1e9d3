"""Questions about the loss distribution, put as contracts so that `price` can answer them."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from ..dynamics import Scalar
from ..loss.aggregate import AggregateLoss
from ..loss.lattice import GivenCount
from ..loss.quantile import quantile
from ..loss.uncertain import Uncertain
from ..numerics.precision import epsilon
from ..parameters import POSITIVE, Domain, Parameter, parameter
from .base import AbstractContract, AbstractLayer

COUNT = Domain("a whole number, zero or more", low=0.0, includes_low=True, whole=True)
PROBABILITY = Domain("a probability strictly between 0 and 1", 0.0, 1.0)


class CountProbability(AbstractContract):
    """P(N = count)."""

    count: Parameter = parameter(COUNT)
    maturity: Parameter = parameter(POSITIVE)

    def value(self, loss: AggregateLoss, discount: Scalar) -> Uncertain:
        n = jnp.arange(loss.counts + 1)
        is_beyond = self.count >= loss.counts
        payoff, zeros = jnp.where((n == self.count) & ~is_beyond, 1.0, 0.0), jnp.zeros(len(n))
        unknown = jnp.where(is_beyond, 1.0, 0.0)
        return loss.expect(GivenCount(payoff, zeros, zeros), unknown, unknown / epsilon())


class LayerProbability(AbstractContract):
    """The probability that a layer pays anything, or that it pays in full."""

    contract: AbstractLayer
    maturity: Parameter = parameter(POSITIVE)
    in_full: bool = eqx.field(static=True, default=False)

    @property
    def sums_whole_claims(self) -> bool:
        return self.contract.sums_whole_claims

    def value(self, loss: AggregateLoss, discount: Scalar) -> Uncertain:
        total, start, stop = self.contract.layer(loss)
        # Reaching the top exactly counts: a whole number of total losses often does.
        return total.survival(stop * (1 - 64 * epsilon()) if self.in_full else start)


class Quantile(AbstractContract):
    """The least amount that the total, or the largest claim, exceeds with at most `chance`."""

    chance: Parameter = parameter(PROBABILITY)
    maturity: Parameter = parameter(POSITIVE)
    per_claim: bool = eqx.field(static=True, default=False)

    @property
    def sums_whole_claims(self) -> bool:
        return not self.per_claim

    def value(self, loss: AggregateLoss, discount: Scalar) -> Uncertain:
        return quantile(loss, self.chance, self.per_claim)[0]


class TailMean(AbstractContract):
    """The average of the worst `chance` of totals."""

    chance: Parameter = parameter(PROBABILITY)
    maturity: Parameter = parameter(POSITIVE)

    @property
    def is_unlimited(self) -> bool:
        return True

    def value(self, loss: AggregateLoss, discount: Scalar) -> Uncertain:
        start, miss = quantile(loss, self.chance, per_claim=False)
        retained, whole = loss.limited_means(start.value, jnp.inf)
        result = (whole - retained) * (1 / self.chance) + start.value
        # The sum is least at the true quantile, so that one's error counts only to second order.
        sampling = jnp.array([0.0, 0.0, 1.0]) * lax.stop_gradient(start).deviation
        inherited = (start.bounds + sampling) * jnp.minimum(miss / self.chance, 1.0) / 2
        return Uncertain(result.value, result.deviations, result.bounds + inherited)
