"""The error from ending the count grid, in an expectation and in its derivatives."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..dynamics import Scalar
from ..engines.base import CountLaw
from ..numerics.autodiff import least, magnitude, with_value


def beyond_grid(law: CountLaw, gap: Scalar, step: Scalar) -> Float[Array, " 2"]:
    """What is lost by taking a payoff to be a straight line beyond the grid's m counts.

    It may stray from that line by `gap` in all, and by `step` with each further claim. So both
    P(N ≥ m) · gap and E[(N − m)⁺] · step bound the loss. The same holds for a derivative of the
    law, whose tail can be far heavier: at ρ = 0 only the slope in ρ has any shocks in it.

    Returns:
        The bound for the law's tail as it was found, and for as much tail as its errors may hide.
    """
    tails = magnitude(jnp.concatenate([law.weights[None, -2:], law.deviations[:, -2:]]))
    strays = magnitude(jnp.stack([gap, step]))

    def bound(tail: Float[Array, " 2"]) -> Scalar:
        # If the payoff itself moves, either of its strays may be still at the end of the grid and
        # move only further out, so both count.
        as_payoff_moves = jnp.sum(lax.stop_gradient(tail) * strays)
        return least(tail * lax.stop_gradient(strays)) + with_value(as_payoff_moves, 0.0)

    return jax.vmap(bound)(jnp.stack([tails[0], tails[1:].sum(0)]))
