"""The compiled steps of a book: solving scenarios, then valuing rows on those solves.

Each takes a chunk of fixed capacity. Derivatives pass from one step to the next beside the values,
so that a solve's Greeks are found once however many rows use it.
"""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from ..contracts import AbstractContract, Uncertain
from ..devices import Layout, map_rows
from ..dynamics import Scalar
from ..engines.base import AbstractEngine
from ..estimate import Estimate, guarded
from ..measures import AbstractMeasure
from ..model import CDCP
from ..numerics.autodiff import Linearised
from ..parameters import Parameter, named_leaves, with_parameters
from ..pricing.inputs import checked_process
from ..pricing.interpolation import Interpolant, tabulate
from ..pricing.shifts import Greeks, Shifts, chain, greek_names, shifted
from ..pricing.valuation import Solved, solve, value_contract, value_crowd
from ..pricing.verdict import Verdict, judge_greeks

T = TypeVar("T")
Count = Int[ArrayLike, ""]


class Scenario(NamedTuple):
    """What one solve depends on. `parameters` holds each scalar of the model and the measure."""

    parameters: dict[str, Parameter]
    maturity: Parameter
    needs_mean: Parameter


class Row(NamedTuple):
    """One contract, and the position of its solve among those at hand."""

    contract: AbstractContract
    interest_rate: Parameter
    solve_of: Count


class Priced(NamedTuple):
    """One row's results. The status in `verdict` is the premium's."""

    premium: Estimate
    greeks: Estimate | None
    verdict: Verdict
    from_transform: Bool[Array, " greeks"] | None = None


def overridden(module: T, parameters: dict[str, Any]) -> T:
    """A model or measure with those of the parameters that are its own."""
    own = {leaf.name for leaf in named_leaves(module)}
    return with_parameters(module, {name: x for name, x in parameters.items() if name in own})


@functools.partial(jax.jit, static_argnums=(5, 6, 7, 8))
def solve_scenarios(
    model: CDCP,
    measure: AbstractMeasure,
    key: PRNGKeyArray | None,
    scenarios: Scenario,
    used: Count,
    engine: AbstractEngine,
    counts: int,
    greeks: Greeks,
    layout: Layout,
) -> Linearised:
    """A `Solved` for each scenario."""
    # A contract's other terms and the interest rate do not move a solve.
    own = {*greek_names(model), *greek_names(measure), "maturity"}
    moving = tuple(name for name in greeks if name in own)

    def solve_one(shared: tuple, scenario: Scenario) -> Linearised:
        *modules, key = shared

        def shifted_solve(_: None, shifts: Shifts) -> Solved:
            model, measure = (shifted(overridden(m, scenario.parameters), shifts) for m in modules)
            process = checked_process(model, measure, scenario.maturity, scenario.needs_mean)
            maturity = scenario.maturity + shifts.get("maturity", 0.0)
            return solve(process, maturity, engine, counts, key)

        solved, slopes = chain(shifted_solve, Linearised(None, None), moving)
        if not moving:
            return Linearised(solved, None)
        places = jnp.array([greeks.index(name) for name in moving])

        def among_all(slope: Array) -> Array:
            return jnp.zeros((len(greeks), *slope.shape[1:])).at[places].set(slope)

        return Linearised(solved, jax.tree.map(among_all, slopes))

    return map_rows(solve_one, (model, measure, key), scenarios, used, layout)


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def value_rows(
    solves: Linearised, rows: Row, used: Count, cells: int, greeks: Greeks, layout: Layout
) -> Priced:
    """Each row's results, by its contract's own formula."""

    def value_one(solves: Linearised, row: Row) -> Priced:
        def shifted_value(solved: Solved, shifts: Shifts) -> tuple[Uncertain, Verdict]:
            return value_contract(*_shifted_terms(row, shifts), solved, solved.loss(cells))

        return _priced(chain(shifted_value, _pick(solves, row.solve_of), greeks), greeks)

    return map_rows(value_one, solves, rows, used, layout)


@functools.partial(jax.jit, static_argnums=(2, 3))
def value_together(solves: Linearised, rows: Row, cells: int, greeks: Greeks) -> Priced:
    """The results of rows that are all on one solve, from lattices that they share."""

    def shifted_values(solved: Solved, shifts: Shifts) -> tuple[Uncertain, Verdict]:
        contracts, rates = _shifted_terms(rows, shifts)
        return value_crowd(contracts, rates, jnp.ones(len(rates), bool), solved, cells)  # pyright: ignore[reportArgumentType]

    valued = chain(shifted_values, _pick(solves, jnp.asarray(rows.solve_of)[0]), greeks)
    return jax.vmap(functools.partial(_priced, greeks=greeks), (Linearised(0, 1),))(valued)


@functools.partial(jax.jit, static_argnums=(3, 4))
def tabulate_solve(
    solves: Linearised, index: Count, span: Float[ArrayLike, " 2"], is_binary: bool, greeks: Greeks
) -> Linearised:
    """One of the solves, and an `Interpolant` for it over a span of amounts."""

    def with_table(solved: Solved, _: Shifts) -> tuple[Solved, Interpolant]:
        return solved, tabulate(solved.loss(cells=0), jnp.asarray(span), is_binary)

    solved = _pick(solves, index)
    return chain(with_table, solved, () if solved.slopes is None else greeks)


@functools.partial(jax.jit, static_argnums=(3, 4))
def look_up_rows(
    tabulated: Linearised, rows: Row, used: Count, greeks: Greeks, layout: Layout
) -> tuple[Priced, Bool[Array, " rows"]]:
    """Each row's results from a table, and whether the table serves that row."""

    def look_up(tabulated: Linearised, row: Row) -> tuple[Priced, Bool[Array, ""]]:
        def shifted_value(both: tuple, shifts: Shifts) -> tuple[Uncertain, Verdict]:
            return value_contract(*_shifted_terms(row, shifts), *both)

        _, table = tabulated.value
        return _priced(chain(shifted_value, tabulated, greeks), greeks), table.serves(row.contract)

    return map_rows(look_up, tabulated, rows, used, layout)


def _shifted_terms(row: Row, shifts: Shifts) -> tuple[AbstractContract, Scalar]:
    return shifted(row.contract, shifts), row.interest_rate + shifts.get("interest_rate", 0.0)


def _pick(solves: Linearised, index: Count) -> Linearised:
    # A lone solve is shared by the whole batch, instead of being copied for each row.
    return jax.tree.map(lambda leaf: leaf[0 if len(leaf) == 1 else index], solves)


def _priced(valued: Linearised, greeks: Greeks) -> Priced:
    result, verdict = valued.value
    premium = guarded(result.value, result.error, verdict.status)
    verdict = verdict._replace(status=premium.status)
    if valued.slopes is None:
        return Priced(premium, None, verdict)
    slopes, moved = valued.slopes
    each, verdict = judge_greeks(result, verdict, slopes, jnp.array([x == "nu" for x in greeks]))
    return Priced(premium, each, verdict, moved.borrowed != 0)
