"""Premiums and their derivatives, each on grids that are good enough for it.

`jax.grad` of a price is built from the same Greeks that `greeks` reports. So it enlarges the same
grids, and a derivative that cannot be trusted is NaN there too.
"""

import functools
import itertools
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import zero_from_primal
from jaxtyping import Array, Bool

from ..engines.base import AbstractEngine
from ..estimate import FROM_TRANSFORM, Estimate, guarded
from ..numerics.autodiff import Linearised, moves, times
from ..parameters import is_traced, with_parameters
from .shifts import Greeks, Shifts, chain, labels, shifted
from .sizing import run_sized
from .valuation import Problem, Sizes, valuation
from .verdict import Verdict, judge_greeks

# For each order of differentiation, the shifts in which it is taken.
Orders = tuple[Greeks, ...]


@functools.partial(jax.jit, static_argnames=("engine", "sizes", "orders"))
def compiled_estimates(
    problem: Problem, engine: AbstractEngine, sizes: Sizes, orders: Orders
) -> tuple[Estimate, Verdict]:
    """The premium and its derivatives, on grids of fixed sizes. It never raises on a value.

    Each order adds a leading axis, which holds what is differentiated and then its slopes. In
    the verdict only `borrowed` has those axes, and says which entries came from `Transform`.
    """
    result, verdict = _stacked(problem, engine, sizes, orders)
    verdict = verdict._replace(borrowed=verdict.borrowed != 0)
    if not orders:
        return guarded(result.value, result.error, verdict.status), verdict

    axes, first = result.value.shape[: len(orders)], (0,) * len(orders)
    premium = jax.tree.map(lambda leaf: leaf[first], result)
    estimate = guarded(premium.value, premium.error, verdict.status)
    verdict = verdict._replace(
        status=estimate.status, expected_claims=verdict.expected_claims[first]
    )
    slopes = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[len(axes) :])[1:], result)
    names = list(itertools.product(*(("", *order) for order in orders)))[1:]
    greeks, verdict = judge_greeks(premium, verdict, slopes, jnp.array(["nu" in x for x in names]))

    def joined(one: Array, rest: Array) -> Array:
        return jnp.concatenate([one[None], rest]).reshape(axes + one.shape)

    return jax.tree.map(joined, estimate, greeks), verdict


def _stacked(problem: Problem, engine: AbstractEngine, sizes: Sizes, orders: Orders) -> Any:
    """`valuation`, with an axis for each order in front of its floats."""
    if not orders:
        return valuation(problem, engine, sizes)

    def at(_: None, shifts: Shifts) -> Any:
        moved = problem._replace(
            model=shifted(problem.model, shifts),
            measure=shifted(problem.measure, shifts),
            contract=shifted(problem.contract, shifts),
            interest_rate=problem.interest_rate + shifts.get("interest_rate", 0.0),
        )
        return _stacked(moved, engine, sizes, orders[1:])

    value, slopes = chain(at, Linearised(None, None), orders[0])
    floats, rest = eqx.partition(value, eqx.is_inexact_array)
    stacks = jax.tree.map(lambda one, more: jnp.concatenate([one[None], more]), floats, slopes)
    return eqx.combine(stacks, rest)


class Sized(NamedTuple):
    """Estimates, which of them a simulation took from `Transform`, and the grids that they took."""

    estimate: Estimate
    from_transform: Bool[Array, "*shape"]
    sizes: Sizes


def estimates(problem: Problem, engine: AbstractEngine, orders: Orders) -> Sized:
    """`compiled_estimates`, on grids that grow wherever the values can be read."""
    return (_differentiable if is_traced(problem) else _sized)(problem, engine, orders)


def _sized(problem: Problem, engine: AbstractEngine, orders: Orders) -> Sized:
    run = functools.partial(compiled_estimates, orders=orders)
    estimate, verdict, sizes = run_sized(run, problem, engine)
    if engine.is_random and orders and not is_traced(verdict):
        flags = zip(orders[0], np.asarray(verdict.borrowed)[1:], strict=True)
        if borrowed := [name for name, is_so in flags if is_so.any()]:
            message = f"The Greek in {', '.join(borrowed)} {FROM_TRANSFORM}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
    return Sized(estimate, verdict.borrowed, sizes)


_differentiable = jax.custom_jvp(_sized, nondiff_argnums=(1, 2))


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _(engine: AbstractEngine, orders: Orders, primals: tuple, tangents: tuple) -> tuple:
    problem: Problem = primals[0]
    pairs = zip(problem.leaves, tangents[0].leaves, strict=True)
    moving = [(leaf, tangent.value) for leaf, tangent in pairs if moves(tangent.value)]
    names = tuple(label for leaf, _ in moving for label in labels(leaf))
    primal, slopes = _split(estimates(problem, engine, (names, *orders)))

    change = jnp.zeros_like(primal.estimate.value)
    for leaf, tangent in moving:
        own = [slopes[names.index(label)] for label in labels(leaf)]
        if leaf.is_vector and not leaf.has_greek:
            # A sample has too many numbers for a Greek each, so JAX differentiates it unaided.
            # The Greek that shifts them all together answers for the grids.
            at = functools.partial(_with_sample, problem, engine, primal.sizes, orders, leaf.name)
            unaided = jax.jvp(at, (leaf.value,), (tangent,))[1]
            change += times(unaided, jnp.where(jnp.isnan(own[0]), jnp.nan, 1.0))
        else:
            change = _plus(change, tangent if leaf.is_vector else [tangent], own)
    unmoved = jax.tree.map(functools.partial(zero_from_primal, symbolic_zeros=True), primal)
    return primal, eqx.tree_at(lambda x: x.estimate.value, unmoved, change)


@jax.jit
def _split(stack: Sized) -> tuple[Sized, list[Array]]:
    return jax.tree.map(lambda leaf: leaf[0], stack), list(stack.estimate.value[1:])


@jax.jit
def _plus(change: Array, tangents: Iterable[Array], slopes: list[Array]) -> Array:
    return sum(map(times, tangents, slopes), change)


def _with_sample(
    problem: Problem, engine: AbstractEngine, sizes: Sizes, orders: Orders, name: str, sample: Array
) -> Array:
    problem = problem._replace(model=with_parameters(problem.model, {name: sample}))
    return compiled_estimates(problem, engine, sizes, orders)[0].value
