"""The dynamics on a fixed grid, and the choice of that grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from ...dynamics import AbstractDynamics, Coefficients, CountMoments, Scalar, driver_strictness
from ...estimate import MAX_EXPECTED_CLAIMS, Status, first_failure, status_if
from ...numerics import ode

MOST_DEFAULT_CELLS = 1024


class Cell(NamedTuple):
    """The coefficients at the start of a cell and their change across it, in cell widths of time.

    Rates are frozen at their averages. The jump laws' parameters run in straight lines between
    the nodes: frozen, they would leave prices right and bias the Greeks, because moving an event
    in time must move the size of its jump.
    """

    start: Coefficients
    jump_changes: tuple

    def row(self, cell: Array, cells: Array) -> "Cell":
        """One cell of a table. A path that has ended reads the last one."""
        index = jnp.minimum(cell, cells - 1)
        return jax.tree.map(lambda rows: jnp.take(rows, index, axis=0, mode="clip"), self)

    def at(self, position: Array) -> Coefficients:
        """The coefficients a fraction `position` of the way through the cell."""
        starts = (self.start.external_jumps, self.start.self_jumps)
        external, internal = jax.tree.map(
            lambda x, dx: x + position * dx, starts, self.jump_changes
        )
        return self.start._replace(external_jumps=external, self_jumps=internal)


class Grid(NamedTuple):
    """The process that is simulated.

    Attributes:
        table: A `Cell` with a leading axis, of which the first `cells` entries are in use.
        cells: Their number. It is not static, so it follows the parameters even under `jit`.
        decay: δ times the cell width.
        mean: E[N_T] of this tabulated process, the control variate's mean.
        variance: Its Var[N_T].
        bias: Its mean less the true process's.
        shocks: E[M_T].
    """

    table: Cell
    cells: Int[Array, ""]
    lambda0: Scalar
    decay: Scalar
    mean: Scalar
    variance: Scalar
    bias: Scalar
    shocks: Scalar
    status: Int[Array, ""]


def tabulate(dynamics: AbstractDynamics, maturity: Scalar, cells: Array, capacity: int) -> Grid:
    """Tabulate the dynamics on `cells` equal cells. Differentiable in forward mode."""
    width, zero = maturity / cells, jnp.zeros(())
    decay = dynamics.delta * width

    def true_field(t: Scalar, y: tuple, dynamics: AbstractDynamics) -> tuple:
        driver, moments, _ = y
        now = dynamics.coefficients(t, driver)
        return dynamics.driver_slope(t, driver), moments.slope(now, dynamics.delta), now[:3]

    def tabulated_field(s: Scalar, moments: CountMoments, args: tuple) -> CountMoments:
        cell, decay = args
        return moments.slope(cell.at(s), decay)

    def cross(i: Array, driver: Scalar, true: CountMoments, tabulated: CountMoments) -> tuple:
        solved = ode.solve(
            true_field,
            dynamics,
            (driver, true, (zero, zero, zero)),
            i * width,
            (i + 1) * width,
            dynamics.knots,
            (driver_strictness(), 1.0, 1.0),
            first_step=1.0,
        )
        end_driver, true, (claim_factor, level, shock_rate) = solved.y
        start = dynamics.coefficients(i * width, driver)
        end = dynamics.coefficients((i + 1) * width, end_driver)
        level = level / jnp.where(width > 0, width, 1.0)
        cell = Cell(
            start._replace(claim_factor=claim_factor, level=level, shock_rate=shock_rate),
            jax.tree.map(jnp.subtract, end[3:], start[3:]),
        )
        crossed = ode.solve(
            tabulated_field, (cell, decay), tabulated, 0.0, 1.0, None, first_step=1.0
        )
        return cell, end_driver, true, crossed.y, solved.failed | crossed.failed

    def add_cell(state: tuple) -> tuple:
        i, table, driver, true, tabulated, _ = state
        cell, *rest = cross(i, driver, true, tabulated)
        return i + 1, jax.tree.map(lambda rows, row: rows.at[i].set(row), table, cell), *rest

    def goes_on(state: tuple) -> Array:
        i, *_, true, _, failed = state
        return (i < cells) & ~failed & (true.claims <= MAX_EXPECTED_CLAIMS)

    first = dynamics.coefficients(zero, zero)
    blank = jax.tree.map(lambda _: jnp.zeros(capacity), Cell(first, first[3:]))
    start = CountMoments.at_start(dynamics.lambda0)
    done, table, driver, true, tabulated, failed = lax.while_loop(
        goes_on, add_cell, (jnp.int32(0), blank, zero, start, start, jnp.array(False))
    )
    shocks = table.start.shock_rate.sum()
    status = first_failure(
        status_if(~dynamics.lasts_until(done * width, driver), Status.TILT_LEFT_DOMAIN),
        status_if(jnp.maximum(true.claims, shocks) > MAX_EXPECTED_CLAIMS, Status.EXPLOSIVE),
        status_if(failed, Status.ODE_STEPS),
    )
    bias = tabulated.claims - true.claims
    mean, variance = tabulated.claims, tabulated.count_variance
    return Grid(table, cells, dynamics.lambda0, decay, mean, variance, bias, shocks, status)


def fitted_grid(
    dynamics: AbstractDynamics, maturity: Scalar, paths: int, multiple_of: int = 1
) -> Grid:
    """A grid whose bias is well below the standard error of `paths` paths.

    Bias falls as the square of the cell width, so cells grow as the fourth root of the paths. The
    first guess resolves the decay time, which the Greeks need even where the price does not, and
    any curves. It is refined until the mean count, known on and off the grid, is close enough.
    """
    capacity = multiple_of * max(1, MOST_DEFAULT_CELLS // multiple_of)

    def rounded(cells: Array) -> Array:
        whole = multiple_of * jnp.ceil(lax.stop_gradient(jnp.nan_to_num(cells)) / multiple_of)
        return jnp.clip(whole, multiple_of, capacity).astype(jnp.int32)

    def refine(state: tuple) -> tuple:
        cells, _ = state
        grid = tabulate(dynamics, maturity, cells, capacity)
        excess = jnp.abs(grid.bias) / (0.2 * jnp.sqrt(grid.mean / paths))
        is_coarse = (excess > 1) & (grid.status == Status.OK) & (not dynamics.is_constant)
        return jnp.where(is_coarse, rounded(1.1 * cells * jnp.sqrt(excess)), cells), grid

    rate = dynamics.delta if dynamics.knots is None else jnp.maximum(dynamics.delta, 24.0)
    guess = 0 if dynamics.is_constant else jnp.maximum(rate * maturity, 2.0) * paths**0.25 / 12
    first = rounded(jnp.asarray(guess, float))
    shapes = jax.eval_shape(refine, (first, None))[1]
    nothing = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return lax.while_loop(lambda state: state[0] > state[1].cells, refine, (first, nothing))[1]
