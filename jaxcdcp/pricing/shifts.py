"""A Greek is the slope in a shift, at zero, of one named parameter."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..dynamics import Scalar
from ..numerics.autodiff import Linearised
from ..parameters import Leaf, named_leaves, with_parameters

T = TypeVar("T")
Greeks = tuple[str, ...]
Shifts = dict[str, Scalar]


def labels(leaf: Leaf) -> list[str]:
    """A leaf's shifts. A vector with Greeks has one for each element, as in `rho.values[0]`."""
    if leaf.is_vector and leaf.has_greek:
        return [f"{leaf.name}[{i}]" for i in range(jnp.shape(leaf.value)[-1])]
    return [leaf.name]


def greek_names(module: PyTree) -> list[str]:
    """The shifts of a module that users are given as Greeks."""
    return [label for leaf in named_leaves(module) if leaf.has_greek for label in labels(leaf)]


def shifted(module: T, shifts: Shifts) -> T:
    """Only the leaves named are touched, so that engines differentiate in no others.

    Contracts do not affect each other, so one shift of a whole field serves them all.
    """
    values = {}
    for leaf in named_leaves(module):
        if leaf.name in shifts:
            values[leaf.name] = leaf.value + shifts[leaf.name]
        elif any(label in shifts for label in labels(leaf)):
            values[leaf.name] = leaf.value + jnp.array([shifts.get(x, 0.0) for x in labels(leaf)])
    return with_parameters(module, values)


def chain(fn: Callable[[Any, Shifts], Any], x: Linearised, greeks: Greeks) -> Linearised:
    """`fn(x, shifts)` at zero shifts, with its total derivative in each, by the chain rule.

    Only floats have slopes. With no `greeks` there are none at all.
    """
    if not greeks:
        return Linearised(fn(x.value, {}), None)
    floats, rest = eqx.partition(x.value, eqx.is_inexact_array if x.slopes is not None else False)

    def of_floats(floats: PyTree, shifts: Float[Array, " greeks"]) -> tuple[PyTree, PyTree]:
        result = fn(eqx.combine(floats, rest), dict(zip(greeks, shifts, strict=True)))
        return eqx.partition(result, eqx.is_inexact_array)

    def along(slopes: PyTree, direction: Float[Array, " greeks"]) -> tuple:
        return jax.jvp(of_floats, (floats, origin), (slopes, direction), has_aux=True)

    origin = jnp.zeros(len(greeks))
    slopes = floats if x.slopes is None else x.slopes
    value, slopes, rest_of_value = jax.vmap(along, out_axes=(None, 0, None))(
        slopes, jnp.eye(len(greeks))
    )
    return Linearised(eqx.combine(value, rest_of_value), slopes)
