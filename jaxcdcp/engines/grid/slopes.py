"""The derivatives of one path, carried through its steps with a column for each parameter.

They are taken at fixed times, with the random numbers held still. Writing the recursion out lets a
path work out its few coefficients once for all columns, which halves the cost of `jax.jvp`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .cells import Cell, Grid
from .step import ClockedPath, Step, decayed_time

Slopes = Float[Array, " columns"]


class GridSlopes(NamedTuple):
    """The derivatives of a `Grid`, with the columns on the last axis."""

    table: Cell
    lambda0: Slopes
    decay: Slopes

    @classmethod
    def of(cls, jacobian: Grid) -> "GridSlopes":
        """From a Jacobian whose columns are on the first axis."""
        return cls(jax.tree.map(jnp.transpose, jacobian.table), jacobian.lambda0, jacobian.decay)


class PathSlopes(NamedTuple):
    """The derivatives of a `ClockedPath`. Its compensator's is minus that of its claim clock."""

    intensity: Slopes
    claim_clock: Slopes
    shock_clock: Slopes

    @classmethod
    def at_start(cls, grid: GridSlopes) -> "PathSlopes":
        return cls(grid.lambda0, jnp.zeros_like(grid.lambda0), jnp.zeros_like(grid.lambda0))


def carry(
    grid: Grid, d_grid: GridSlopes, path: ClockedPath, step: Step, d: PathSlopes
) -> PathSlopes:
    """The derivatives after `step`, from those of `path` before it."""
    cell, d_cell, length = step.cell, d_grid.table.row(path.cell, grid.cells), step.length
    factor, decay, excess = cell.claim_factor, grid.decay, path.intensity - cell.level
    decayed, by_decay = jax.jvp(lambda x: decayed_time(x, length), (decay,), (1 + 0 * decay,))
    kept = 1 - decay * decayed

    # Up to the end of the step, held at its present time.
    intensity = (
        kept * d.intensity + (1 - kept) * d_cell.level - excess * length * kept * d_grid.decay
    )
    claim_clock = d.claim_clock - (
        factor * decayed * d.intensity
        + factor * (length - decayed) * d_cell.level
        + factor * excess * by_decay * d_grid.decay
        + (cell.level * length + excess * decayed) * d_cell.claim_factor
    )
    shock_clock = d.shock_clock - length * d_cell.shock_rate

    # More on a clock delays its event, by that amount over the rate at which the clock runs.
    rate = jnp.where(step.is_claim, factor * (cell.level + excess * kept), cell.shock_rate)
    pace = jnp.where(rate > 0, 1.0, 0.0) / jnp.where(rate > 0, rate, 1.0)
    delay = (
        jnp.where(step.is_claim, pace, 0.0) * claim_clock
        + jnp.where(step.is_shock, pace, 0.0) * shock_clock
    )

    # The jump moves with its law. A later one has decayed less from then on, but adds less to the
    # compensator, and its law has moved on.
    jump, by = jax.value_and_grad(lambda step: step.jump, allow_int=True)(step)
    by_law = jax.tree.map(jnp.multiply, by.cell.first_jumps, d_cell.jumps_at(step.end))
    intensity = sum(jax.tree.leaves(by_law), intensity) + (jump * decay + by.end) * delay
    return PathSlopes(intensity, claim_clock + jump * factor * delay, shock_clock)
