"""A contract's premium and Greeks on a table's own years."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ...control import arrays_for, is_known_true, on_host
from ...estimate import Estimate, Status
from ...numerics.precision import epsilon
from ...parameters import Parameter, is_traced
from ...tables import YearTable
from ..by_events.differences import Steps, relative_step, steps_of
from ..problem import Problem
from ..queries import Quantile, TailMean
from ..shifts import Greeks, shifted
from .flows import Flows, Run
from .means import Mean
from .ranks import Ranking

# The step in the interest rate, on which a premium depends smoothly.
_RATE_STEP = Steps(np.array([1e-3]), np.zeros(1, bool), np.ones((1, 1), bool))  # pyright: ignore[reportArgumentType]
# The standard errors beyond which a bend within a step counts as error.
_LIKELY = 2


def ranked(problem: Problem) -> Estimate | None:
    """The answer to a question about ranks, or None for any other contract."""
    table, query = problem.model, problem.contract
    if not (isinstance(table, YearTable) and isinstance(query, Quantile | TailMean)):
        return None
    ranking = Ranking.of(table, query.maturity, getattr(query, "per_claim", False))
    return ranking.quantile(query.chance, with_tail=isinstance(query, TailMean))


def on_own_years(problem: Problem, greeks: Greeks) -> tuple[Estimate, Int[Array, "..."]]:
    """One contract's estimates as `by_events` gives them, and the years that reached its payoff."""
    table, rate = problem.model, problem.interest_rate
    assert isinstance(table, YearTable)
    maturity = problem.contract.maturity
    run, contract, is_valid = Run.of(table, problem.contract._at_rate(rate))
    flows, results = run.flows(contract), run.code.results or 1
    xp, is_valid = arrays_for((flows, rate)), on_host(is_valid)

    def premiums(flows: Flows, unpaid: Any, rate: Parameter) -> Mean:
        mean = Mean.of(flows, run.years)
        return _up_front(
            mean._replace(value=mean.value + unpaid), results, xp.exp(-rate * maturity)
        )

    def at(name: str, step: Parameter) -> Mean:
        moved = shifted(contract, {name: step})
        own, own_rate = run.on_other_terms(moved), rate + step * (name == "interest_rate")
        return premiums(own.flows(moved), on_host(own.unpaid), own_rate)

    unpaid = on_host(run.unpaid)
    base, recoveries = premiums(flows, unpaid, rate), flows[:, :: run.code.flows // results]
    reached = _reached(recoveries, run.years.size * table.samples)
    status = run.failures(contract, flows).reshape(results, -1).max(1)
    if is_traced(maturity):
        status = xp.where(maturity > 1, np.int32(Status.NO_DATES), status)
    status = xp.where(is_valid & xp.isfinite(rate), status, np.int32(Status.INVALID_PARAMETER))
    # Where every year pays the same, the error is what one year that did not would change.
    probes = run.probes(contract)[:, :: run.code.flows // results]
    gaps = xp.nan_to_num(xp.abs(probes - Mean.of(recoveries, run.years).value), posinf=0.0)
    first = (gaps > 1024 * epsilon() * xp.abs(probes)).argmax(0)
    unseen = xp.take_along_axis(gaps, first[None], 0)[0] / run.years.size
    rows = [(base.value, xp.where(reached > 0, base.error, unseen), status)]

    terms = tuple(x for x in greeks if x not in ("maturity", "interest_rate"))
    fraction = relative_step(run.years.size * table.samples)
    steps = steps_of(contract, None, terms, fraction, results) if terms else None
    for name in greeks:
        if name == "maturity":  # the table cannot show what a longer term would add
            slope = 0 * base.value, 0 * base.value, Status.NO_SLOPE
        elif name == "interest_rate":
            slope = _slope(at, name, base, _RATE_STEP, 0)[:2] + (Status.OK,)
        else:
            slope = _slope(at, name, base, steps, terms.index(name))
        rows.append((slope[0], slope[1], xp.where(status, status, slope[2])))

    value, error, status = (xp.stack(column, -1) for column in zip(*rows, strict=True))
    status = xp.where((status == 0) & ~xp.isfinite(value), Status.NOT_FINITE, status)
    value, error = (xp.where(status == Status.OK, x, np.nan) for x in (value, error))
    found = Estimate(value, error, status.astype(np.int32)), 0 * status + reached[:, None]
    index = (slice(None) if run.code.results else 0, slice(None) if greeks else 0)
    return jax.device_put(jax.tree.map(lambda x: x[index], found))


def _up_front(mean: Mean, results: int, factor: Parameter) -> Mean:
    """The premiums that balance the mean cash flows, as in `contracts.base.up_front`."""
    if len(mean.value) == results:
        return Mean(factor * mean.value, factor * mean.deviations)
    (paid, further), (d_paid, d_further) = ((x[..., ::2], x[..., 1::2]) for x in mean)
    scale = factor / (1 + factor * further)
    return Mean(scale * paid, scale * (d_paid - scale * paid * d_further))


def _reached(recoveries: Float[Any, "years results"], count: int) -> Int[Any, " results"]:
    """The years that pay something else than the most usual of nothing, the least and the most."""
    xp, sizes = arrays_for(recoveries), abs(recoveries).max(0)

    def paying(amount: Any) -> Any:
        return (abs(recoveries - amount) <= 1024 * epsilon() * sizes).sum(0)

    usual = (
        paying(0) + count - len(recoveries),
        paying(recoveries.min(0)),
        paying(recoveries.max(0)),
    )
    return count - xp.stack(usual).max(0)


def _slope(at: Callable[[str, Any], Mean], name: str, base: Mean, steps: Any, row: int) -> tuple:
    """A Greek by differences on the same years, its error and its status."""
    multiples, stencils, matters = (x[row] for x in _spelt_out(steps))
    if is_known_true(multiples == 0):
        return 0 * base.value, 0 * base.value, Status.OK
    xp, sums, is_shown = arrays_for((base, steps)), Mean(0.0, 0.0), False
    for step, weights in zip(multiples, stencils.T, strict=True):
        changes = [x - y for x, y in zip(at(name, step), base, strict=True)]
        is_shown |= abs(changes[0]) > 64 * epsilon() * abs(base.value)
        added = (weights[:, None] * x[..., None, :] for x in changes)
        sums = Mean(*(x + y for x, y in zip(sums, added, strict=True)))
    bend = xp.maximum(abs(sums.value[1:]) - _LIKELY * sums.error[1:], 0).sum(0)
    status = xp.where(matters & ~is_shown, Status.FEW_YEARS, Status.OK)
    return sums.value[0] * matters, (sums.error[0] + bend) * matters, status


def _spelt_out(steps: Steps) -> tuple:
    return on_host((steps.multiples, steps.stencils, steps.matters))
