"""The model's premiums for the quoted contracts, at any point of the search."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
from jaxtyping import Array, Float, Int

from ..engines.base import AbstractEngine
from ..estimate import Status, first_failure, status_if
from ..measures import AbstractMeasure
from ..model import CDCP
from ..pricing.derivatives import estimates
from ..pricing.problem import Sizes
from ..pricing.rows import Task
from ..pricing.shifts import labels
from ..pricing.valuation import solve_problem, value_problem
from ..pricing.verdict import Wishes, judge
from .quotes import Quotes
from .space import Point, Space


class Priced(NamedTuple):
    """Premiums with their numerical errors. A failure is only reported: it makes nothing NaN."""

    premiums: Float[Array, " quotes"]
    errors: Float[Array, " quotes"]
    status: Int[Array, " quotes"]
    wishes: Wishes


class Market(eqx.Module):
    """Everything that a fit depends on."""

    model: CDCP
    measure: AbstractMeasure
    quotes: Quotes
    space: Space
    engine: AbstractEngine = eqx.field(static=True)
    sizes: Sizes = eqx.field(static=True)

    def at(self, y: Point) -> tuple[CDCP, AbstractMeasure]:
        return self.space.choice.insert(self.space.values(y), self.model, self.measure)

    def premiums(self, y: Point) -> Float[Array, " quotes"]:
        """The premiums as `price` gives them, so that a derivative that fails is NaN."""
        engine = dataclasses.replace(self.engine, **dataclasses.asdict(self.sizes))
        return estimates(self.quotes.problem(*self.at(y)), engine, ()).estimate.value


@jax.jit
def linearised(market: Market, y: Point) -> tuple[Float[Array, "quotes parameters"], Priced]:
    """The premiums' slopes in the coordinates, and the premiums, with a verdict on both.

    The `jit` is there so that the engine is traced once, however often Optimistix traces this.
    """
    problem, choice = market.quotes.problem(*market.at(y)), market.space.choice
    known = [label for leaf in problem.leaves for label in labels(leaf)]
    greeks = tuple(name for name in known if name in choice.labels)
    solves = solve_problem(problem, market.engine, market.sizes.counts, greeks)
    valued = value_problem(
        problem, solves, Task(market.sizes.lattice, greeks, False), market.engine
    )
    estimate, _, wishes = jax.vmap(lambda row: judge(row, (greeks,)))(valued)
    premiums, errors = valued.result.value[:, 0], valued.result.error[:, 0]
    status = first_failure(
        estimate.status[:, 0],
        *(status_if((estimate.status == x).any(1), x) for x in (Status.COUNT_GRID, Status.LATTICE)),
    )
    slopes = valued.result.value[:, [1 + greeks.index(name) for name in choice.labels]]
    return slopes * market.space.stretch(y), Priced(premiums, errors, status, wishes)
