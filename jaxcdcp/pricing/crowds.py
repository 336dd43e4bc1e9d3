"""Crowds: many stop-losses, or many binaries, that ask about one total at different amounts."""

import functools
import operator
from typing import NamedTuple, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..contracts import AbstractContract, AggregateLoss, Binary, StopLoss, Uncertain
from ..dynamics import Scalar
from ..loss.shared_lattice import at_amounts
from ..numerics.autodiff import nan_derivative

# Shared lattices cost about as much as this many contracts do with one each.
FEWEST_SHARING = 64


def can_crowd(contract: AbstractContract) -> TypeGuard[StopLoss | Binary]:
    """Whether the contract asks only about the total of whole claims."""
    return type(contract) in (StopLoss, Binary) and contract.sums_whole_claims


def amounts(contract: StopLoss | Binary) -> list[Float[Array, "..."]]:
    """The amounts that a contract asks about, in the order in which it asks."""
    if isinstance(contract, Binary):
        return [contract.trigger]
    return [contract.retention, contract.retention + contract.limit]


class Ends(NamedTuple):
    """The survival function or the limited mean at zero and at infinity, and its slope at zero."""

    zero: Uncertain
    infinity: Uncertain
    slope: Uncertain

    @classmethod
    def of(cls, loss: AggregateLoss, is_binary: bool) -> "Ends":
        zero = jnp.zeros(())
        if is_binary:
            any_loss, slope = jax.jvp(loss.survival_of_largest, (zero,), (zero + 1,))
            return cls(any_loss, any_loss * 0.0, slope)
        any_loss = loss.survival_of_largest(zero)
        return cls(any_loss * 0.0, loss.mean(), any_loss)

    def around(self, x: Scalar, inside: Uncertain) -> Uncertain:
        """The function at x, given what it is if x lies between the ends."""
        is_steep = ~jnp.isfinite(self.slope.value)
        slope = jax.tree.map(lambda part: jnp.where(is_steep, 0.0, part), self.slope)
        near_zero = self.zero + slope * nan_derivative(jnp.where(x > 0, 0.0, x), is_steep)
        choose = functools.partial(jnp.select, [x <= 0, x < np.inf])
        return jax.tree.map(
            lambda *parts: choose(parts[:2], parts[2]), near_zero, inside, self.infinity
        )


class Answers(NamedTuple):
    """Stands in for an `AggregateLoss`, with one contract's expectations at its `amounts`."""

    found: Uncertain

    def limited_means(self, *amounts: Scalar) -> list[Uncertain]:
        return [jax.tree.map(operator.itemgetter(i), self.found) for i in range(len(amounts))]

    def survival(self, x: Scalar) -> Uncertain:
        return self.limited_means(x)[0]


def on_shared_lattices(
    loss: AggregateLoss, contracts: StopLoss | Binary, is_wanted: Bool[Array, " rows"]
) -> Answers:
    """The answers for each row of contracts. They mean nothing in rows that are not wanted."""
    is_binary = isinstance(contracts, Binary)
    asked = jnp.where(is_wanted[:, None], jnp.stack(amounts(contracts), axis=-1), jnp.inf)
    flat = asked.ravel()
    found = jax.vmap(Ends.of(loss, is_binary).around)(flat, at_amounts(loss, flat, is_binary))
    return Answers(jax.tree.map(lambda leaf: leaf.reshape(asked.shape + leaf.shape[1:]), found))
