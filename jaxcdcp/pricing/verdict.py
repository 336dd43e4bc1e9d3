"""Judging a premium or a Greek by its errors: whether it stands, and which grids should grow."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..contracts import Uncertain
from ..engines.base import CountLaw
from ..estimate import Estimate, Status, first_failure, guarded, status_if
from ..numerics.step_control import tolerance


class _Accuracy(NamedTuple):
    """Relative errors at which a grid is enlarged if it can be, and the result is withheld."""

    counts_aim: float
    counts_limit: float
    lattice_aim: float
    lattice_limit: float


# A larger count grid gains digits fast, and a finer lattice slowly, so more is asked of the first.
_PREMIUM = _Accuracy(1e-10, 1e-7, 1e-6, 1e-3)
# Differentiating costs a digit or two. To ask for them back would enlarge grids that are good.
_GREEK = _Accuracy(1e-8, 1e-5, 1e-4, 1e-2)


class Verdict(NamedTuple):
    """For each contract: its status, and whether larger grids would improve its results.

    `expected_claims` and `borrowed` are the count law's. Once a premium has been differentiated,
    `borrowed` becomes a flag for each derivative.
    """

    status: Int[Array, "*shape"]
    wants_counts: Bool[Array, "*shape"]
    wants_lattice: Bool[Array, "*shape"]
    expected_claims: Float[Array, "*shape"]
    borrowed: Float[Array, "*shape"]


def judge_premium(result: Uncertain, law: CountLaw, status: Int[Array, ""]) -> Verdict:
    """The verdict on a premium, given any failure that came before it."""
    result, expected = lax.stop_gradient((result, law.expected))
    borrowed = jnp.asarray(law.borrowed, float)
    return Verdict(*_judge(result, result.value, _PREMIUM, status), expected, borrowed)


def judge_greeks(
    premium: Uncertain, verdict: Verdict, slopes: Uncertain, in_nu: Bool[Array, " greeks"]
) -> tuple[Estimate, Verdict]:
    """Each Greek, and the premium's verdict with the grids that any of them asks for.

    A Greek that fails does so alone.

    Args:
        slopes: The derivatives of `premium`, along a leading axis.
        in_nu: Which are taken in ν. Only those can be infinite for want of a moment.
    """
    premium, fixed = lax.stop_gradient((premium, slopes))
    # A Greek may be small only because its terms cancel. The bound on rounding grows with the
    # terms themselves, so its rate of change shows how large a change this direction can make.
    rounding, its_slopes = premium.bounds[..., -1], jnp.abs(fixed.bounds[..., -1])
    rate = jnp.nan_to_num(its_slopes / rounding, posinf=0.0)
    size = jnp.abs(fixed.value) + premium.value * rate
    # Once the lattice serves the premium to rounding, a slope that is lost in the lattice's error
    # is rounding too, which finer cells would only amplify.
    lattice, its_error = premium.bounds[..., 1], jnp.abs(fixed.bounds[..., 1])
    is_noise = (lattice <= rounding) & (jnp.abs(fixed.value) <= its_error)
    size += jnp.where(is_noise, its_error / _GREEK.lattice_aim, 0.0)
    is_infinite = in_nu.reshape(-1, *[1] * premium.value.ndim) & jnp.isnan(fixed.value)
    status = first_failure(verdict.status, status_if(is_infinite, Status.INFINITE_MOMENT))
    status, wants_counts, wants_lattice = _judge(fixed, size, _GREEK, status)
    error = fixed.error + tolerance() * jnp.abs(fixed.value)
    return guarded(slopes.value, error, status), verdict._replace(
        wants_counts=verdict.wants_counts | wants_counts.any(0),
        wants_lattice=verdict.wants_lattice | wants_lattice.any(0),
    )


def _judge(
    result: Uncertain, size: Array, accuracy: _Accuracy, status: Int[Array, "..."]
) -> tuple[Array, Array, Array]:
    truncation, lattice, rounding = jnp.moveaxis(jnp.abs(result.bounds), -1, 0)
    # No grid can do better than sampling, the solver and rounding allow.
    noise = result.deviation + rounding

    def exceeds(error: Array, relative: float, allowance: Array) -> Bool[Array, "..."]:
        return (status == Status.OK) & (error > relative * size + allowance)

    is_short = exceeds(truncation, accuracy.counts_limit, 4 * noise + lattice)
    final = first_failure(
        status,
        status_if(is_short, Status.COUNT_GRID),
        status_if(exceeds(lattice, accuracy.lattice_limit, 4 * noise), Status.LATTICE),
    )
    wants_counts = exceeds(truncation, accuracy.counts_aim, 4 * noise)
    wants_lattice = exceeds(lattice, accuracy.lattice_aim, noise / 4)
    return final, wants_counts | (status == Status.COUNT_GRID), wants_lattice
