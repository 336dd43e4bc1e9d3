"""One contract through the stages: a walk, a table of amounts, a pilot, the run, an estimate."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ...compiling import stage
from ...contracts import AbstractContract
from ...control import on_host
from ...dynamics import Scalar
from ...engines.base import MAX_LATTICE
from ...engines.sampling import AbstractSimulation
from ...engines.transform import Transform
from ...engines.walks import Room
from ...estimate import Estimate, Status, first_failure, status_if
from ...numerics.autodiff import Columns, Linearised
from ...parameters import POSITIVE, is_traced, named_leaves
from ..problem import Problem, flat, in_rows
from ..shifts import Greeks, labels, moves_claims
from ..solving import Prepared, prepare, solve
from .amounts import quantile_slopes, quantiles_of
from .batches import Plan, Source
from .controls import unmixed
from .differences import steps_of
from .estimates import Exact, Findings, Names, estimated
from .flows import code_of
from .sums import Form, Job, fitted, run
from .trials import tried

# The cells in the table of amounts. They grow eightfold while a cubic is off by more than the first
# of these numbers of standard errors. Past the second, the result is withheld.
_FIRST_CELLS, _MORE_CELLS, _MISFITS = 1024, 8, (0.05, 0.3)

Reached = Int[Array, "*shape"]


def by_events(
    problem: Problem, engine: AbstractSimulation, slots: int, greeks: Greeks
) -> tuple[Estimate, Reached, Float[Array, "*shape"]]:
    """The estimates, the paths that reached the payoff, and E[N], with any rows on the first axis.

    Every row sees the same random numbers.
    """
    shape = problem.shape
    if not shape:
        return _one(problem, engine, slots, greeks)

    def one(row: tuple) -> Any:
        return _one(problem._replace(contract=row[0], interest_rate=row[1]), engine, slots, greeks)

    rows = in_rows(problem.contract, shape), flat(problem.interest_rate, shape)
    if is_traced(problem) or 0 in shape:
        return lax.map(one, rows)
    each = [one(jax.tree.map(lambda x, i=i: x[i], rows)) for i in range(len(rows[1]))]
    stack = jnp.stack if is_traced(each) else np.stack
    return jax.tree.map(lambda *parts: stack(parts), *each)


def source_of(
    prepared: Prepared,
    maturity: Scalar,
    key: PRNGKeyArray,
    engine: AbstractSimulation,
    columns: Columns | None = None,
) -> tuple[Source, Scalar]:
    """The events' source, whose walk has the status of all of it, and the date that it runs to."""
    date, status = _checked(maturity, prepared.status)
    walk, cells = engine.walk(prepared.dynamics, date, key, columns), engine.lattice or _FIRST_CELLS
    while True:
        table = quantiles_of(prepared.severity.value, int(cells))
        known, misfit = _judged(walk.known, table.misfit, status, float(engine.paths))
        is_fixed = engine.lattice or is_traced(misfit) or cells * _MORE_CELLS > MAX_LATTICE // 8
        if is_fixed or not on_host(misfit) > _MISFITS[0]:
            return Source(dataclasses.replace(walk, known=known), table, key), date
        cells *= _MORE_CELLS


@stage(is_hasty=True)
def _checked(maturity: Scalar, status: Int[Array, ""]) -> tuple[Scalar, Int[Array, ""]]:
    """A model that is already refused is run for no time, as it may be one that never ends."""
    status = first_failure(status_if(~POSITIVE.holds(maturity), Status.INVALID_PARAMETER), status)
    return jnp.where(status == Status.OK, maturity, 0.0), status


@stage(is_hasty=True)
def _judged(known: Any, misfit: Scalar, status: Int[Array, ""], paths: float) -> tuple[Any, Scalar]:
    status = first_failure(status, known.status)
    misfit = jnp.where(status == Status.OK, misfit * jnp.sqrt(paths * known.mean), 0.0)
    is_coarse = status_if(~(misfit <= _MISFITS[1]), Status.LATTICE)
    return known._replace(status=first_failure(status, is_coarse)), misfit


def _one(
    problem: Problem, engine: AbstractSimulation, slots: int, greeks: Greeks
) -> tuple[Estimate, Reached, Scalar]:
    model, measure, contract, rate, key, *_ = problem
    assert key is not None
    contract = contract._at_rate(rate)
    code, names, paths = code_of(contract, slots), _names(contract, greeks), int(engine.paths)
    in_time = "maturity" in greeks
    horizon = contract.maturity if is_traced(contract) else np.nan_to_num(contract.maturity)
    prepared = prepare(model, measure, horizon, names.own)
    columns, moving = _columns(prepared, in_time)
    source, date = source_of(prepared, contract.maturity, key, engine, columns)
    table, known = source.table, source.walk.known

    trial, claims = tried(contract, table, date, code), None
    if any(map(moves_claims, names.own)):
        claims = quantile_slopes(prepared.severity, table, names.own)
    steps = None
    if claims or names.terms or in_time:
        steps = steps_of(trial.contract, claims, names.terms, paths, code.results or 1)
    job = Job(source, trial, None, claims, steps, date if in_time else None)  # pyright: ignore[reportArgumentType]
    plan = Plan(Room.of(slots, engine.lanes(columns is not None)), code.widths, engine.progress)
    form = Form(plan, code, names.terms, engine.groups(1))
    solved = solve(prepared, [date], None, Transform(), slots, in_time)  # pyright: ignore[reportArgumentType]
    dated, d_dated = (x.at_maturity for x in solved)
    # An engine with no controls holds none of them. The exact law still shows what it has missed.
    controls, moments = unmixed(dated.law, table, code.flows)
    statuses = [known.status, dated.law.status]
    if engine.is_controlled:
        controls, status = fitted(job._replace(controls=controls), moments, form, paths)
        job, statuses = job._replace(controls=controls), [*statuses, status]
    sums, status = run(job, form, engine)

    final_rate = dated.per_year and dated.per_year.expected
    exact = Exact(controls, Linearised(dated.law, d_dated.law), final_rate)
    directions = [prepared.directions.get(x, np.zeros(len(names.own))) for x in moving]
    rest = (exact, directions if names.own else [], claims, steps, [*statuses, status])
    bare = trial._replace(contract=None)  # so that all contracts share the last program
    found = Findings(sums, bare, known, table._replace(discrete=None), *rest)
    return estimated(found, date, rate, names, paths, code.results)


def _names(contract: AbstractContract, greeks: Greeks) -> Names:
    of_contract = {label for leaf in named_leaves(contract) for label in labels(leaf)}
    own = tuple(x for x in greeks if x not in (*of_contract, "interest_rate"))
    unread = set() if contract._flows_read_maturity else {"maturity"}
    return Names(greeks, own, tuple(x for x in greeks if x in of_contract - unread))


def _columns(prepared: Prepared, in_time: bool) -> tuple[Columns | None, list[str]]:
    """The leaves of the dynamics that the Greeks move, and the names of the numbers in them.

    A Greek in the maturity needs the paths' marks too, so it asks for the first leaf if no other.
    """
    leaves = [labels(leaf) for leaf in named_leaves(prepared.dynamics)]
    moving = [i for i, own in enumerate(leaves) if any(x in prepared.directions for x in own)]
    if in_time and not moving:
        moving = [0]
    return Columns(tuple(moving)) if moving else None, [x for i in moving for x in leaves[i]]
