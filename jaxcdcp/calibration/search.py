"""Finding the best fit, on grids that are large enough where it ends."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optimistix as optx
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..estimate import Status
from ..numerics.precision import by_precision
from ..pricing.sizing import next_sizes
from ..pricing.verdict import Wishes
from .market import Market, Priced, linearised
from .solver import BoxedLevenbergMarquardt, is_pressed
from .space import Point

MAX_STEPS = 600


class Optimum(NamedTuple):
    """Where a search ended.

    Attributes:
        slopes: The derivatives of the premiums in the coordinates.
        misfit: The weighted root mean square of log(fitted / quoted).
        held: The coordinates that only a bound keeps from moving on.
    """

    y: Point
    slopes: Float[Array, "quotes parameters"]
    priced: Priced
    misfit: Float[Array, ""]
    held: Bool[Array, " parameters"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def best_fit(market: Market) -> tuple[Market, Optimum]:
    """Search, and search again on larger grids until the premiums at the end ask for none."""
    while True:
        optimum = _search(market)
        sizes = next_sizes(market.sizes, optimum.priced.wishes, market.engine)
        if sizes == market.sizes:
            return market, optimum
        market = dataclasses.replace(market, sizes=sizes)


@jax.jit
def _search(market: Market) -> Optimum:
    """Descend from the user's start and, unless that fits exactly, from no loadings too."""
    starts = market.space.starts
    descend = functools.partial(_descend, market)

    def is_open(state: tuple[Array, Optimum]) -> Array:
        tried, best = state
        # A start with no measure is the user's to hear about.
        is_final = (_least_misfit(best) < _exact()) | jnp.isnan(best.misfit)
        return (tried == 0) | ((tried == 1) & ~is_final & jnp.any(starts[0] != starts[1]))

    def try_next(state: tuple[Array, Optimum]) -> tuple[Array, Optimum]:
        tried, best = state
        new = descend(starts[tried])
        # The user's start wins a tie, unless only the other converged.
        margin = jnp.where(new.converged & ~best.converged, 1, -1) * (_exact() + 1e-4 * best.misfit)
        is_better = (tried == 0) | (_least_misfit(new) < _least_misfit(best) + margin)
        chosen = jax.tree.map(functools.partial(jnp.where, is_better), new, best)
        return tried + 1, chosen._replace(steps=best.steps + new.steps)

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(descend, starts[0]))
    _, best = lax.while_loop(is_open, try_next, (jnp.int32(0), nothing))
    return best._replace(priced=best.priced._replace(wishes=_lenient(best)))


def _least_misfit(optimum: Optimum) -> Array:
    """A search that ran off the count grid might have reached any misfit on a larger one."""
    is_cut_short = jnp.any(optimum.priced.status == Status.COUNT_GRID)
    return jnp.where(is_cut_short, 2 * _exact(), optimum.misfit)


def _lenient(optimum: Optimum) -> Wishes:
    """Larger grids mean compiling again: ask for none where the misfit dwarfs their errors."""
    premiums, errors, status, wishes = optimum.priced
    matters = (status != Status.OK) | (errors > 1e-3 * optimum.misfit * premiums)
    return wishes._replace(counts=wishes.counts & matters, lattice=wishes.lattice & matters)


def _exact() -> float:
    """The misfit that numerical error alone can leave."""
    return by_precision(1e-9, 1e-5)


def _weighted(market: Market, slopes: Array, priced: Priced) -> tuple[Array, Array]:
    """The residuals whose squares are summed, and their Jacobian."""
    quotes = market.quotes
    # Rough premiums from a small grid still show the way, so a distant start compiles no more.
    rough = jnp.array([Status.OK, Status.COUNT_GRID, Status.LATTICE])
    usable = jnp.isin(priced.status, rough)
    factor = jnp.where(usable, jnp.sqrt(quotes.relative_weights), jnp.nan)
    jacobian = (factor * quotes.gap_slopes(priced.premiums))[:, None] * slopes
    return factor * quotes.gaps(priced.premiums), jacobian


def _residuals(y: Point, market: Market) -> tuple[Array, tuple[Array, Priced]]:
    """The residuals as a linear function that touches them at y: all that the solver uses."""
    fixed = lax.stop_gradient(y)
    slopes, priced = linearised(market, fixed)
    residuals, jacobian = _weighted(market, slopes, priced)
    return residuals + jacobian @ (y - fixed), (slopes, priced)


@jax.jit
@jax.default_matmul_precision("highest")
def _descend(market: Market, start: Point) -> Optimum:
    box = market.space.box
    solver = BoxedLevenbergMarquardt(box)
    solution = optx.least_squares(
        _residuals, solver, start, market, has_aux=True, max_steps=MAX_STEPS, throw=False
    )
    # `solution.aux` lags a step behind `solution.value`.
    y, (slopes, priced) = solution.value, solution.state.aux
    residuals, jacobian = _weighted(market, slopes, priced)

    # Short steps prove nothing, as they also come where the measure ceases to exist. At a true
    # minimum the residuals are at right angles to every free column of the Jacobian.
    downhill = -residuals @ jacobian
    held = is_pressed(y, downhill, box)
    length = jnp.linalg.norm(residuals)
    allowed = (by_precision(1e-6, 1e-2) * length + _exact()) * jnp.linalg.norm(jacobian, axis=0)
    converged = jnp.all(held | (jnp.abs(downhill) <= allowed))
    converged &= ~market.quotes.is_out_of_sight(priced.premiums)
    misfit = length / jnp.sqrt(jnp.sum(market.quotes.weights > 0))
    return Optimum(y, slopes, priced, misfit, held, converged, solution.stats["num_steps"])
