"""Arithmetic on expectations that carries their errors along."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..dynamics import Scalar
from ..numerics.autodiff import magnitude


class Uncertain(eqx.Module):
    """A number and the sources of its error, to first order.

    Attributes:
        value: The number.
        deviations: Its signed response to each deviation of the count law. Two expectations from
            one simulation err together, so these cancel in a difference.
        bounds: The errors from the end of the count grid, from the lattice and from rounding, in
            that order. These only ever add up.

    The forward derivative of an `Uncertain` is the `Uncertain` of the derivative, provided that
    its bounds are built with `magnitude` in place of `abs`.
    """

    value: Scalar
    deviations: Float[Array, " sources"]
    bounds: Float[Array, " 3"]

    @property
    def error(self) -> Scalar:
        """All the sources together."""
        return self.deviation + jnp.abs(self.bounds).sum(-1)

    @property
    def deviation(self) -> Scalar:
        """The deviations together. They are scaled first, as a huge Greek's squares overflow."""
        largest = jnp.abs(self.deviations).max(-1, keepdims=True)
        scaled = self.deviations / jnp.where(largest > 0, largest, 1.0)
        return largest[..., 0] * jnp.linalg.norm(scaled, axis=-1)

    def __mul__(self, factor: Float[ArrayLike, ""]) -> "Uncertain":
        return Uncertain(
            self.value * factor, self.deviations * factor, self.bounds * magnitude(factor)
        )

    def __add__(self, other: "Uncertain | Float[ArrayLike, '']") -> "Uncertain":
        if not isinstance(other, Uncertain):
            return Uncertain(self.value + other, self.deviations, self.bounds)
        return Uncertain(
            self.value + other.value, self.deviations + other.deviations, self.bounds + other.bounds
        )

    def __sub__(self, other: "Uncertain") -> "Uncertain":
        return self + other * -1.0

    def __truediv__(self, other: "Uncertain") -> "Uncertain":
        ratio = self.value / other.value
        return ((self - other * ratio) * (1 / other.value)).replacing(ratio)

    def replacing(self, value: Scalar) -> "Uncertain":
        """Another value with the same errors."""
        return Uncertain(value, self.deviations, self.bounds)
