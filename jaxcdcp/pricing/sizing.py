"""Choosing the static sizes: start small, and enlarge whichever grid the result asks for."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from ..engines.base import MAX_COUNTS, AbstractEngine
from .valuation import Problem, Sizes
from .verdict import Verdict

T = TypeVar("T")

_FIRST_LATTICE = 512
# The work on a lattice is its cells times the counts. These bounds keep it to seconds.
_LARGEST_LATTICE = 2**18
_LARGEST_WORK = 2**34


def first_sizes(problem: Problem, engine: AbstractEngine) -> Sizes:
    """The sizes to try first, and the only ones under `jit` or `vmap`."""
    counts = engine.counts or engine.first_counts(problem.is_closed_form)
    return Sizes(int(counts), int(engine.lattice or _FIRST_LATTICE))


def next_sizes(sizes: Sizes, verdict: Verdict, engine: AbstractEngine) -> Sizes:
    """Larger sizes where the verdict asks for them and the user has not fixed them.

    Sizes grow by large factors, since each new pair is compiled.
    """
    counts, lattice = sizes.counts, sizes.lattice
    wants_counts, wants_lattice = _read(verdict.wants_counts), _read(verdict.wants_lattice)
    if engine.counts is None and wants_counts.any():
        expected = _read(verdict.expected_claims)[wants_counts].max()
        counts *= 4
        while counts < min(expected, MAX_COUNTS):
            counts *= 4
    if engine.lattice is None and wants_lattice.any():
        lattice *= 8
    counts = min(counts, MAX_COUNTS)
    affordable = lattice <= _LARGEST_LATTICE and counts * lattice <= _LARGEST_WORK
    return Sizes(counts, lattice if affordable else sizes.lattice)


def run_sized(
    run: Callable[[Problem, AbstractEngine, Sizes], tuple[T, Verdict]],
    problem: Problem,
    engine: AbstractEngine,
) -> tuple[T, Verdict, Sizes]:
    """Repeat `run` until its grids are large enough, or can grow no further."""
    sizes = first_sizes(problem, engine)
    result, verdict = run(problem, engine, sizes)
    while (larger := next_sizes(sizes, verdict, engine)) != sizes:
        sizes = larger
        if problem.shares_lattices:
            # Only the lattices that serve those who ask are built again.
            asking = _read(verdict.wants_counts) | _read(verdict.wants_lattice)
            again = run(problem._replace(is_wanted=asking), engine, sizes)
            result, verdict = _merged(asking, again, (result, verdict))
        else:
            result, verdict = run(problem, engine, sizes)
    return result, verdict, sizes


@jax.jit
def _merged(is_new: np.ndarray, new: T, old: T) -> T:
    return jax.tree.map(functools.partial(jnp.where, is_new), new, old)


def _read(x: Any) -> np.ndarray:
    """The value, which `jax.grad` alone leaves readable. Under `jit` or `vmap`, zeros."""
    value = x.to_concrete_value() if isinstance(x, Tracer) else x
    return np.zeros(x.shape, x.dtype) if value is None else np.asarray(value)
