"""The stages before the contract: from a model and a measure to count laws and their slopes.

The engine sees only the dynamics, and is differentiated in their own numbers. The claim law is one
of those, the loading. So the engine's program serves every claim law and every contract, and a last
small stage turns its slopes into those of the Greeks.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ..compiling import stage
from ..devices import in_threads
from ..dynamics import AbstractDynamics, Scalar
from ..engines.base import AbstractEngine, CountLaw
from ..engines.transform import Transform
from ..estimate import Status, first_failure, status_if
from ..laws import AbstractLaw
from ..loss.aggregate import AggregateLoss
from ..measures import AbstractMeasure
from ..model import CDCP
from ..numerics.autodiff import Linearised, with_value
from ..parameters import NON_NEGATIVE, is_traced, named_leaves
from .inputs import checked_process
from .shifts import Greeks, Shifts, chain, labels, moves_claims, shifted

# The shift that moves a law's date.
_TIME = "date"
# The rows of deviations that `GridMC` puts after those of its groups. No engine has more.
_MOST_BESIDES_SAMPLING = 21


class Dated(NamedTuple):
    """The count law at a date, and its slope in that date if a Greek may move it."""

    date: Scalar
    law: CountLaw
    per_year: CountLaw | None

    def near(self, date: Scalar) -> CountLaw:
        """The law, with the derivatives that it has if its own date is `date`."""
        if self.per_year is None:
            return self.law

        def moved(slope: Any, x: Any) -> Any:
            return x if slope is None else x + slope * (date - self.date)

        return CountLaw(*map(moved, self.per_year, self.law))

    def apart(self, index: int, dates: int) -> "Dated":
        """With its last deviations repeated in rows of its own, as number `index` of some dates.

        Sampling errors at two dates go together, and rightly cancel in a difference. Those that
        come after them, such as for paths that were not seen, may strike one date alone.
        """

        def widened(law: CountLaw) -> CountLaw:
            last = law.deviations[-_MOST_BESIDES_SAMPLING:]
            own = jnp.pad(last, ((index * len(last), (dates - 1 - index) * len(last)), (0, 0)))
            return law._replace(deviations=jnp.concatenate([law.deviations, own]))

        return Dated(self.date, widened(self.law), self.per_year and widened(self.per_year))


class Solved(NamedTuple):
    """All that contracts with the same dates need to know of a model under a measure."""

    laws: tuple[Dated, ...]
    severity: AbstractLaw
    status: Int[Array, ""]

    def total(self, date: Scalar, cells: int) -> AggregateLoss:
        """The total of whole claims at one of the dates, on `cells` cells if it needs a lattice."""
        dated = self.laws[0]
        if len(self.laws) > 1:
            each = (x.apart(i, len(self.laws)) for i, x in enumerate(self.laws))
            stack = jax.tree.map(lambda *parts: jnp.stack(parts), *each)
            nearest = jnp.argmin(jnp.abs(stack.date - date))
            dated = jax.tree.map(lambda rows: rows[nearest], stack)
        return AggregateLoss.of(dated.near(date), self.severity, cells)


class Prepared(NamedTuple):
    """A model under a measure, with slopes in those Greeks that are theirs.

    Attributes:
        directions: For each number of the dynamics that those Greeks move, its slope in each.
    """

    dynamics: AbstractDynamics
    directions: dict[str, Float[Array, " greeks"]]
    severity: Linearised
    status: Int[Array, ""]


@stage("greeks", is_hasty=True)
def prepare(model: CDCP, measure: AbstractMeasure, horizon: Scalar, greeks: Greeks) -> Prepared:
    """Check the parameters up to `horizon`, and apply the measure."""

    def process(_: None, shifts: Shifts) -> Any:
        return checked_process(shifted(model, shifts), shifted(measure, shifts), horizon)

    (dynamics, severity, status), slopes = chain(process, Linearised(None, None), greeks)
    if slopes is None:
        return Prepared(dynamics, {}, Linearised(severity, None), status)

    # A number that is one of the parameters moves only with itself. Any other may move with any.
    parameters = {x for m in (model, measure) for leaf in named_leaves(m) for x in labels(leaf)}
    rows = {
        label: row[:, i] if leaf.is_vector else row
        for leaf, row in zip(named_leaves(dynamics), jax.tree.leaves(slopes.dynamics), strict=True)
        for i, label in enumerate(labels(leaf))
    }
    names = {label: label.removeprefix("physical.") for label in rows}
    others = set(greeks) - set(names.values())
    directions = {
        label: rows[label]
        for label, name in names.items()
        if name in greeks or (others and name not in parameters)
    }
    severity = Linearised(severity, slopes.severity if any(map(moves_claims, greeks)) else None)
    return Prepared(dynamics, directions, severity, status)


def solve(
    prepared: Prepared,
    dates: Float[Array, " dates"],
    key: PRNGKeyArray | None,
    engine: AbstractEngine,
    counts: int,
    in_time: bool,
) -> Linearised:
    """A `Solved` and its slopes. `in_time` says whether a Greek may move the dates."""
    each = [_law_at(prepared, dates[i], key, engine, counts, in_time) for i in range(len(dates))]
    laws, slopes = zip(*each, strict=True)
    severity = prepared.severity
    return Linearised(
        Solved(laws, severity.value, prepared.status),
        Solved(slopes, severity.slopes, None),  # pyright: ignore[reportArgumentType]
    )


def _law_at(
    prepared: Prepared,
    date: Scalar,
    key: PRNGKeyArray | None,
    engine: AbstractEngine,
    counts: int,
    in_time: bool,
) -> Linearised:
    if engine.counts or engine.lattice:  # the sizes are ours to pass, and would split the program
        engine = _unsized(engine)
    dynamics, directions, _, status = prepared
    moving = (*directions, *[_TIME] * in_time)
    watched = (status, date, dynamics, key) if engine.is_random else (status, date)
    # Called through the class, as Equinox takes 30 µs to bind a method: a tenth of a price.
    parts = type(engine).parts(engine, counts, is_shared=not is_traced(watched))

    def run(part: PyTree) -> Linearised:
        return _run_engine(dynamics, status, date, part, key, engine, moving)

    solutions = in_threads(run, parts) if engine.is_random else [run(part) for part in parts]
    law, is_borrowing = _count_law(solutions, directions, date, engine, counts, moving)
    if is_borrowing is None:
        return law

    def borrow() -> Linearised:
        return _borrow(law, _law_at(prepared, date, None, Transform(), counts, in_time))

    if is_traced(is_borrowing):
        return lax.cond(is_borrowing, borrow, lambda: law)
    return borrow() if is_borrowing else law


@functools.lru_cache(maxsize=16)
def _unsized(engine: AbstractEngine) -> AbstractEngine:
    return dataclasses.replace(engine, counts=None, lattice=None)


@stage("engine", "moving")
def _run_engine(
    dynamics: AbstractDynamics,
    status: Int[Array, ""],
    date: Scalar,
    part: PyTree,
    key: PRNGKeyArray | None,
    engine: AbstractEngine,
    moving: Greeks,
) -> Linearised:
    # A model that is already refused is not run, as it may be one that never ends.
    date = with_value(date, jnp.where((status == Status.OK) & NON_NEGATIVE.holds(date), date, 0.0))

    def run(_: None, shifts: Shifts) -> PyTree:
        return engine.solve(shifted(dynamics, shifts), date + shifts.get(_TIME, 0.0), part, key)

    return chain(run, Linearised(None, None), moving)


@stage("engine", "counts", "moving", is_hasty=True)
def _count_law(
    solutions: list[Linearised],
    directions: dict[str, Array],
    date: Scalar,
    engine: AbstractEngine,
    counts: int,
    moving: Greeks,
) -> tuple[Linearised, Array | None]:
    """A `Dated` law with its slopes in the Greeks, and whether a simulation lacks any of them."""
    together = Linearised(*map(list, zip(*solutions, strict=True)))
    law, slopes = chain(lambda x, _: engine.finish(x, counts), together, moving)
    is_bad = status_if(~NON_NEGATIVE.holds(date), Status.INVALID_PARAMETER)
    law = law._replace(status=first_failure(is_bad, law.status))
    per_year = jax.tree.map(lambda rows: rows[-1], slopes) if _TIME in moving else None
    in_greeks = None
    if directions:
        matrix = jnp.stack([directions[name] for name in moving if name != _TIME], axis=1)
        in_greeks = jax.tree.map(lambda rows: combine(matrix, rows[: len(directions)]), slopes)
    is_borrowing = jnp.any(slopes.borrowed != 0) if engine.is_random and moving else None
    return Linearised(Dated(date, law, per_year), Dated(None, in_greeks, None)), is_borrowing  # pyright: ignore[reportArgumentType]


def combine(matrix: Float[Array, "greeks own"], rows: Float[Array, "own ..."]) -> Array:
    """matrix @ rows, where a row that has overflowed spoils only the Greeks that use it."""
    is_finite = jnp.isfinite(rows)
    is_lost = jnp.any((matrix != 0) & ~is_finite.reshape(len(rows), -1).all(1), axis=1)
    product = jnp.tensordot(matrix, jnp.where(is_finite, rows, 0.0), 1, precision="highest")
    return product + jnp.where(is_lost, jnp.nan, 0.0).reshape(-1, *[1] * (rows.ndim - 1))


@stage(is_hasty=True)
def _borrow(simulated: Linearised, exact: Linearised) -> Linearised:
    """The simulated law, with the transform's slopes in place of those that no paths show."""
    spare = len(simulated.value.law.deviations) - len(exact.value.law.deviations)

    def either(own: CountLaw, other: CountLaw) -> CountLaw:
        weights = jnp.where(exact.value.law.status == Status.OK, other.weights, jnp.nan)
        deviations = jnp.pad(other.deviations, ((0, spare), (0, 0)))
        return own._replace(
            weights=jnp.where(own.borrowed != 0, weights, own.weights),
            deviations=jnp.where(own.borrowed != 0, deviations, own.deviations),
        )

    dated, slopes = simulated
    per_year = dated.per_year and either(dated.per_year, exact.value.per_year)
    in_greeks = slopes.law and jax.vmap(either)(slopes.law, exact.slopes.law)
    return Linearised(dated._replace(per_year=per_year), slopes._replace(law=in_greeks))
