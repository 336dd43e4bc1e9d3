"""The part of each claim that a contract counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..dynamics import Scalar
from ..laws import AbstractLaw
from ..numerics.autodiff import magnitude, nan_derivative
from ..numerics.precision import epsilon
from ..parameters import Parameter

# The rounding errors allowed for a short formula, beside those that its law declares.
_ROUNDINGS = 8


class Claim(NamedTuple):
    """Z = min((X − retention)⁺, limit), where X has the given law."""

    law: AbstractLaw
    retention: Parameter = 0.0
    limit: Parameter = jnp.inf

    @property
    def top(self) -> Scalar:
        """The largest value of Z, where it has a point mass if this is finite."""
        room = self.law.maximum - self.retention
        return jnp.where(self.limit < room, self.limit, jnp.where(room > 0, room, 0.0))

    def limited_mean(self, z: Float[Array, "*shape"]) -> tuple[Array, Array]:
        """E[min(Z, z)], and its rounding error: it is a difference of two larger numbers."""
        ends = self.retention + jnp.append(jnp.where(z < self.top, z, self.top), 0.0)
        means = self.law.limited_mean(ends)
        larger = means[:-1].reshape(jnp.shape(z))
        size = jnp.where(jnp.isinf(larger), 0.0, larger)
        roundings = _ROUNDINGS + self.law.conditioning
        return larger - means[-1], epsilon() * magnitude(roundings * size)

    def survival(self, z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """P(Z > z). A z within rounding of the top counts as the top, in any currency unit."""
        x, last = self.retention + z, self.law.maximum * (1 - epsilon())
        if self.law.is_discrete:
            x = x * (1 + 4 * epsilon())  # nor may 0.8 − 0.7 pass 0.1
        below_top = z < self.top * (1 - _ROUNDINGS * epsilon())
        return jnp.where(below_top, self.law.survival(jnp.where(x < last, x, last)), 0.0)

    def with_steep_zero(self, z: Scalar) -> Scalar:
        """z, with no derivative at zero if the density is infinite there."""
        return nan_derivative(z, (z == 0) & _is_steep_at_zero(lax.stop_gradient(self)))


@jax.jit
def _is_steep_at_zero(claim: Claim) -> Bool[Array, ""]:
    """Whether the density still rises between two amounts that are tiny in any currency unit."""
    tiny = jnp.array([1e-12, 1e-18])
    falls = jax.jvp(claim.survival, (tiny,), (jnp.ones(2),))[1]
    return falls[1] < 1.001 * falls[0]
