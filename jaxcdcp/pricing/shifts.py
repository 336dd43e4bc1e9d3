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


def greek_names(*modules: PyTree) -> list[str]:
    """The shifts of some modules that users are given as Greeks."""
    leaves = (leaf for module in modules for leaf in named_leaves(module))
    return [label for leaf in leaves if leaf.has_greek for label in labels(leaf)]


def is_nu(greek: str) -> bool:
    """Whether it is the tilt of the claims, of one peril or of all."""
    return greek.rpartition(".")[2] == "nu"


def moves_claims(greek: str) -> bool:
    """Whether a Greek can change the law of the claims."""
    return greek == "nu" or greek.startswith("severity.")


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

    Only floats have slopes, and None stands for any that are zero. Those of `x` may be in the
    first few Greeks only.
    """
    if not greeks:
        return Linearised(fn(x.value, {}), None)
    moves = jax.tree.map(lambda slope: slope is not None, x.slopes, is_leaf=lambda s: s is None)
    moving, rest = eqx.partition(x.value, moves)
    floats, tree = jax.tree.flatten(moving)

    def of_floats(floats: PyTree, shifts: Float[Array, " greeks"]) -> tuple[PyTree, PyTree]:
        whole = eqx.combine(tree.unflatten(floats), rest)
        result = fn(whole, dict(zip(greeks, shifts, strict=True)))
        return eqx.partition(result, eqx.is_inexact_array)

    def in_all_greeks(slopes: Array) -> Array:
        return jnp.pad(slopes, [(0, len(greeks) - len(slopes))] + [(0, 0)] * (slopes.ndim - 1))

    def along(slopes: PyTree, direction: Float[Array, " greeks"]) -> tuple:
        return jax.jvp(of_floats, (floats, origin), (slopes, direction), has_aux=True)

    origin = jnp.zeros(len(greeks))
    slopes = [in_all_greeks(leaf) for leaf in jax.tree.leaves(x.slopes)]
    value, slopes, rest_of_value = jax.vmap(along, out_axes=(None, 0, None))(
        slopes, jnp.eye(len(greeks))
    )
    return Linearised(eqx.combine(value, rest_of_value), slopes)
