"""The model's premiums for the quoted contracts, at any point of the search."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..contracts import Uncertain
from ..engines.base import AbstractEngine
from ..estimate import Status, first_failure, status_if
from ..measures import AbstractMeasure
from ..model import CDCP
from ..pricing.derivatives import estimates
from ..pricing.valuation import Sizes, valuation
from ..pricing.verdict import Verdict, judge_greeks
from .quotes import Quotes
from .space import Point, Space


class Priced(NamedTuple):
    """Premiums with their numerical errors. A failure is only reported: it makes nothing NaN."""

    premiums: Float[Array, " quotes"]
    errors: Float[Array, " quotes"]
    verdict: Verdict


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

    def value(y: Point) -> tuple[Uncertain, tuple[Uncertain, Verdict]]:
        problem = market.quotes.problem(*market.at(y))
        result, verdict = valuation(problem, market.engine, market.sizes)
        return result, (result, verdict)

    slopes, (result, verdict) = jax.jacfwd(value, has_aux=True)(y)
    columns = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), slopes)
    greeks, verdict = judge_greeks(result, verdict, columns, jnp.zeros(len(y), bool))
    status = first_failure(
        verdict.status,
        status_if(~jnp.isfinite(result.value), Status.NOT_FINITE),
        *(status_if((greeks.status == x).any(0), x) for x in (Status.COUNT_GRID, Status.LATTICE)),
    )
    return slopes.value, Priced(result.value, result.error, verdict._replace(status=status))
