"""From the sums over paths to a premium and Greeks, each with an error and a status."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...compiling import stage
from ...contracts.base import up_front
from ...dynamics import Scalar
from ...engines.sampling import SIGNIFICANT, average, is_even
from ...engines.walks import Known
from ...estimate import Estimate, Status, first_failure, guarded, status_if
from ...loss import Uncertain
from ...numerics.autodiff import Linearised
from ...numerics.precision import by_precision, epsilon
from ...numerics.step_control import tolerance
from ..shifts import Greeks, Shifts, chain, moves_claims
from ..solving import combine
from .amounts import Quantiles, QuantileSlopes
from .controls import Controls
from .differences import Changes, Steps
from .sums import Sums
from .trials import Trial

# With fewer paths that reach a payoff, their spread is no guide to the error.
FEWEST_REACHED = 10
# With fewer paths changed by a step, a corner would not stand out from the noise.
_FEWEST_CHANGED = 100
# If one step changes this many times more paths than another, there is a corner between them.
_LOPSIDED = 8
# The standard errors beyond which a bend counts as error. Chance then adds little to a smooth one.
LIKELY = 2
# An error is at least what this many paths would add, if each paid a typical amount and no control
# followed it. Sampling cannot rule that out, even where the controls leave nothing over.
_UNSEEN_PATHS = 2
# Likewise it is at least what so many of a sample's largest claims are expected to add. One sample
# in seven has none so large, and on a heavy tail its spread then says too little.
_UNSEEN_CLAIMS = 2
# The share of a slope by which its step, or the grid's cells, may bend it before it is refused.
_LARGEST_BEND = 0.05
# The share of a claims' Greek that is lost by giving all of a cell one score. It is the squared
# width of a cell over twelve times the variance of the log odds, doubled.
_WITHIN_CELLS = 1e-4


class Noisy(NamedTuple):
    """Means over paths, with the deviations of the groups on the last axis."""

    value: Float[Array, "*shape"]
    deviations: Float[Array, "*shape groups"]

    @classmethod
    def of(cls, sums: Float[Array, "groups *shape"], paths: int) -> "Noisy":
        value, deviations = average(sums.reshape(len(sums), -1), paths)
        return cls(value.reshape(sums.shape[1:]), deviations.T.reshape(*sums.shape[1:], len(sums)))

    @property
    def error(self) -> Float[Array, "*shape"]:
        return Uncertain(self.value, self.deviations, jnp.zeros(3)).deviation

    def excess(self, errors: float = SIGNIFICANT) -> Float[Array, "*shape"]:
        """How far the mean is from zero, beyond so many standard errors."""
        return jnp.maximum(jnp.abs(self.value) - errors * self.error, 0.0)

    def at(self, *index: int | slice) -> "Noisy":
        return Noisy(self.value[index], self.deviations[index])


@dataclasses.dataclass(frozen=True)
class Names:
    """The Greeks wanted. `own` are the model's and the measure's, and `terms` got differences."""

    greeks: Greeks
    own: Greeks
    terms: Greeks


class Exact(NamedTuple):
    """The controls, the count law with its slopes in the own Greeks, and dE[N]/dT if wanted."""

    controls: Controls
    law: Linearised
    final_rate: Scalar | None


class Findings(NamedTuple):
    """All that a run has found, as it concerns one peril.

    Attributes:
        trial: Without its contract. The sums leave out its `unpaid`.
        directions: The slope of each of the scores' columns in each own Greek.
    """

    sums: Sums
    trial: Trial
    known: Known
    table: Quantiles
    exact: Exact
    directions: Sequence[Float[Array | np.ndarray, " own"]]
    claims: QuantileSlopes | None
    steps: Steps | None

    def of_result(self, index: Int[Array, ""], results: int) -> "Findings":
        """What concerns one of several results."""
        some = jnp.arange(len(self.trial.unpaid)).reshape(results, -1)[index]
        controls = self.exact.controls._replace(mix=self.exact.controls.mix[..., some])
        return self._replace(
            sums=self.sums.of_flows(some),
            trial=jax.tree.map(lambda x: x[..., some], self.trial),
            exact=self.exact._replace(controls=controls),
            steps=self.steps and self.steps._replace(matters=self.steps.matters[:, index, None]),
        )

    @property
    def typical(self) -> list[Array]:
        """The sizes of the cash flows, and of the scores: means in which each weighs its size."""
        sizes, squares = self.sums.totals.powers
        return jnp.split(jnp.where(sizes > 0, squares / sizes, 0.0), [len(self.trial.unpaid)])

    def of_largest_claims(
        self, chances: Float[Array, "*rows cells+2"], paths: Scalar | int
    ) -> Array:
        """What the claims that a sample may lack add to the cash flows, if cells have such odds."""
        table, mean = self.table, self.known.mean
        shares = (_UNSEEN_CLAIMS / (paths * mean) - table.above) / table.chances
        shares = jnp.where(table.chances > 0, jnp.clip(shares, 0.0, 1.0), 0.0)
        return mean * jnp.abs(jnp.matmul(chances * shares, self.trial.rises, precision="highest"))


class _Part(NamedTuple):
    """A simulated part of the cash flows, or of their slopes. Its error is at least `floor`."""

    mean: Noisy
    bias: Float[Array, "*greeks flows"]
    floor: Float[Array, "*greeks flows"]
    status: Int[Array, "*greeks"]

    def plus(self, exact: Uncertain) -> Uncertain:
        mean, floor, error = self.mean, self.floor, self.mean.error
        lacking = jnp.where(floor > error, floor * jnp.sqrt(1 - (error / floor) ** 2), 0.0)
        rounding = by_precision(1e-12, 1e-5) * (jnp.abs(mean.value) + jnp.abs(exact.value))
        # Each cash flow has rows of its own for these, so that they cannot cancel in the premium.
        apart = [x[..., None] * np.eye(x.shape[-1]) for x in (self.bias, lacking, rounding)]
        deviations = jnp.concatenate([mean.deviations, exact.deviations, *apart], axis=-1)
        return Uncertain(mean.value + exact.value, deviations, exact.bounds)


@stage("names", "paths", "results", is_hasty=True)
def estimated(
    perils: list[Findings],
    statuses: list[Int[Array, ""]],
    maturity: Scalar,
    rate: Scalar,
    names: tuple[Names, ...],
    paths: int,
    results: int | None,
) -> tuple[Estimate, Int[Array, "*shape"], Float[Array, "*results"]]:
    """`_estimated` and E[N], with any several results along a first axis."""

    def one(perils: list[Findings]) -> tuple:
        found = _estimated(perils, first_failure(*statuses), maturity, rate, names, paths)
        return *found, sum(x.known.mean for x in perils)

    if results is None:
        return one(perils)
    return jax.vmap(lambda i: one([x.of_result(i, results) for x in perils]))(jnp.arange(results))


def _estimated(
    perils: list[Findings],
    of_run: Int[Array, ""],
    maturity: Scalar,
    rate: Scalar,
    names: tuple[Names, ...],
    paths: int,
) -> tuple[Estimate, Int[Array, ""]]:
    """The premium, then any Greeks along a leading axis; and the paths that reached the payoff.

    Those are the paths whose recoveries differ from the most usual of three amounts: the lowest,
    the highest, and that with no claims.
    """
    (totals, extremes, _), wanted = perils[0].sums, names[0].greeks
    reached = paths - jnp.maximum(totals.unreached[0], extremes.paths[:, 0].max())
    status = first_failure(
        status_if(~jnp.isfinite(rate), Status.INVALID_PARAMETER),
        *(x.known.status for x in perils),
        *(x.trial.status.max() for x in perils),
        *(x.exact.law.value.status for x in perils),
        of_run,
        status_if(~jnp.isfinite(totals.residuals).all(), Status.PAYOFF_NOT_FINITE),
        status_if(reached < FEWEST_REACHED, Status.FEW_PATHS),
    )
    unseen = _UNSEEN_PATHS * perils[0].typical[0] / paths
    floor = jnp.maximum(unseen, sum(x.of_largest_claims(x.table.chances, paths) for x in perils))
    residual = Noisy.of(totals.residuals, paths)
    # No function of the count can follow the residual by more than their deviations allow.
    leans = (jnp.abs(x.known.bias) * (paths / x.known.variance) ** 0.5 for x in perils)
    base = _Part(residual, residual.error * sum(map(jnp.nan_to_num, leans)), floor, status)
    each = list(zip(perils, names, strict=True))
    exact, d_exact = (
        _side_by_side(x) for x in zip(*(_controls_value(*x) for x in each), strict=True)
    )
    flows, slopes, statuses = (
        base.plus(exact) + perils[0].trial.unpaid,
        None,
        jnp.zeros(0, jnp.int32),
    )
    if wanted:
        parts = [
            (np.array([own.greeks.index(name) for name in greeks]), part)
            for found, own in each
            for greeks, part in _slopes(found, own, unseen, floor, paths)
        ]
        of_claims = np.logical_or.reduce([list(map(moves_claims, x.greeks)) for x in names])
        slopes, statuses = _summed(parts, d_exact, of_claims, base, exact)

    def premium(flows: Uncertain, shifts: Shifts) -> Uncertain:
        years = maturity + shifts.get("maturity", 0.0)
        factor = jnp.exp(-(rate + shifts.get("interest_rate", 0.0)) * years)
        if len(flows.value) == 1:
            return flows.row(0) * factor
        return up_front(flows.row(0), flows.row(1), factor)

    result, greeks = chain(premium, Linearised(flows, slopes), wanted)
    if greeks is None:
        return guarded(result.value, result.error, status), reached
    stack = jax.tree.map(lambda x, rows: jnp.concatenate([x[None], rows]), result, greeks)
    statuses = first_failure(status, jnp.append(status, statuses))
    return guarded(stack.value, stack.error, statuses), jnp.full(len(statuses), reached)


def _side_by_side(each: Sequence[Any]) -> Any:
    """The sum of the perils' `Uncertain` values, whose deviations are independent; or None."""
    if each[0] is None:
        return None
    deviations = jnp.concatenate([x.deviations for x in each], axis=-1)
    return Uncertain(sum(x.value for x in each), deviations, sum(x.bounds for x in each))  # pyright: ignore[reportArgumentType]


def _summed(
    parts: list[tuple[Int[np.ndarray, " some"], _Part]],
    d_exact: Uncertain | None,
    of_claims: Bool[np.ndarray, " greeks"],
    base: _Part,
    exact: Uncertain,
) -> tuple[Uncertain, Int[Array, " greeks"]]:
    """The slopes of the cash flows in every Greek, from parts that each cover some Greeks."""
    total, known = jax.tree.map(
        lambda x: jnp.zeros((len(of_claims), *x.shape), x.dtype), (base, exact)
    )
    for rows, part in parts:
        status = total.status.at[rows].max(part.status)
        total = jax.tree.map(lambda x, y, at=rows: x.at[at].add(y), total, part)
        total = total._replace(status=status)
    if d_exact is not None:
        known = jax.tree.map(lambda x, y: x.at[: len(y)].set(y), known, d_exact)
    bias = total.bias + jnp.where(of_claims[:, None], _WITHIN_CELLS * jnp.abs(known.value), 0.0)
    return total._replace(bias=bias).plus(known), total.status


def _controls_value(found: Findings, names: Names) -> tuple[Uncertain, Uncertain | None]:
    """The exact value of the controls, and its slopes in the own Greeks.

    Rare clusters may hold many claims that no path has met. Nothing shows what those pay, so each
    counts as an error of the largest payment, spread over the claims of the longest path.
    """
    exact, table, (_, extremes, _) = found.exact, found.table, found.sums
    per_claim = extremes.values.sum(0) / jnp.maximum(extremes.claims, 1)
    d_chances = None
    if found.claims is not None:
        rows = np.flatnonzero(list(map(moves_claims, names.own)))
        d_chances = jnp.zeros((len(names.own), len(table.chances))).at[rows].set(found.claims.flows)
    laws = Linearised((exact.law.value, table.chances), (exact.law.slopes, d_chances))
    value = functools.partial(exact.controls.value, seen=extremes.claims, per_claim=per_claim)
    return chain(lambda x, _: value(*x), laws, names.own)


def _slopes(
    found: Findings, names: Names, unseen: Array, floor: Array, paths: int
) -> list[tuple[Greeks, _Part]]:
    """The simulated parts, each with the names of its Greeks.

    `unseen` is the least error that unseen paths leave in the cash flows, and `floor` counts unseen
    claims too.
    """
    of_claims, changes = tuple(filter(moves_claims, names.own)), found.sums.changes
    parts = _by_scores(found, names.own, of_claims, paths, floor)
    if found.steps and (stepped := (*of_claims, *names.terms)):
        # A term's step is a guess at its scale, so only changed paths show that it was wide enough.
        is_guess = jnp.array([x in names.terms and x != "maturity" for x in stepped])
        each = jax.vmap(functools.partial(_by_differences, paths, unseen))
        matters = found.steps.matters[:, 0]
        stencils = found.steps.stencils * matters[:, None, None]
        changed = changes.changed.max(-1)
        parts.append((stepped, each(changes.stepped, changed, stencils, is_guess & matters)))
    if found.exact.final_rate is not None:
        # Only one claim is added to each path, so a rare amount is met less often.
        rare = found.of_largest_claims(found.table.chances, paths / found.known.mean)
        least = jnp.maximum(unseen, rare / found.known.mean)
        later = _by_one_more_claim(changes, found.exact.final_rate, paths, least)
        parts.append((("maturity",), jax.tree.map(lambda x: x[None], later)))
    return parts


def _by_scores(
    found: Findings, own: Greeks, of_claims: Greeks, paths: int, unseen: Array
) -> list[tuple[Greeks, _Part]]:
    """The mean of the residual times each score.

    A score has mean zero, and an arrival's has the slope of E[N] for its covariance with N. A
    sample that misses either, or owes its spread to a few paths, has not seen what the Greek needs.
    """
    if not (found.directions or of_claims):
        return []
    weighted, slopes = Noisy.of(found.sums.totals.weighted, paths), found.known.mean_slopes
    columns = 0 if slopes is None else len(slopes)
    scores, means = weighted.at(slice(None), -2), weighted.at(slice(None), slice(-2))
    is_sound = (scores.excess() == 0) & jax.vmap(is_even, (0, None))(scores.deviations, 0.0)
    floors, parts = found.typical[1][:, None] * unseen, []

    def part(mean: Noisy, floor: Array, is_lost: Array) -> _Part:
        # A Greek that has overflowed gets the status for that.
        is_lost &= jnp.isfinite(mean.value).all(1)
        return _Part(mean, jnp.zeros_like(floor), floor, status_if(is_lost, Status.NO_SLOPE))

    if found.directions and slopes is not None:
        seen, directions = weighted.at(slice(columns), -1), jnp.stack(found.directions, axis=1)
        gaps = seen._replace(value=seen.value - slopes).excess()
        is_bad = ~(is_sound[:columns] & (gaps <= _LARGEST_BEND * jnp.abs(slopes)))
        # A number that does nothing, as δ in a Poisson process, leaves only rounding in both.
        is_bad &= ~(
            found.typical[1][:columns] + jnp.abs(slopes) < 64 * epsilon() * found.known.mean
        )
        mean = Noisy(*(combine(directions, x[:columns]) for x in means))
        floor = combine(jnp.abs(directions), floors[:columns])
        parts.append((own, part(mean, floor, ((directions != 0) & is_bad).any(1))))
    if found.claims is not None:
        is_lost = found.claims.is_lost | ~is_sound[columns:]
        floor = jnp.maximum(floors[columns:], found.of_largest_claims(found.claims.flows, paths))
        parts.append((of_claims, part(means.at(slice(columns, None)), floor, is_lost)))
    return parts


def _by_differences(
    paths: int,
    unseen: Array,
    stepped: Float[Array, "4 groups flows"],
    changed: Int[Array, " 4"],
    stencils: Float[Array, "3 4"],
    is_guess: Bool[Array, ""],
) -> _Part:
    sums = jnp.einsum("sm,mgf->gsf", stencils, stepped, precision="highest")
    found = Noisy.of(sums, paths)
    slope, bends = found.at(0), found.at(slice(1, None))
    floor, are_many = unseen * jnp.abs(stencils[0]).max(), changed.sum() >= _FEWEST_CHANGED
    # A step may be so short that one jump within it would outweigh all that the paths show.
    is_shown = are_many & (floor < SIGNIFICANT * (jnp.abs(slope.value) + slope.error)).any()
    allowed = _LARGEST_BEND * jnp.abs(slope.value) + slope.error
    is_rough = ~(bends.excess().sum(0) <= allowed).all()
    is_rough |= are_many & (changed.min() < changed.max() // _LOPSIDED)
    status = first_failure(
        status_if(is_guess & ~is_shown, Status.FEW_PATHS), status_if(is_rough, Status.NO_SLOPE)
    )
    return _Part(slope, bends.excess(LIKELY).sum(0), floor, status)


def _by_one_more_claim(changes: Changes, rate: Scalar, paths: int, unseen: Array) -> _Part:
    """The mean change, weighted by the intensity, times the exact mean rate of claims."""
    later, weight = Noisy.of(changes.later, paths), Noisy.of(changes.intensities, paths)
    ratio, scale = later.value / weight.value, rate / weight.value
    mean = Noisy(rate * ratio, scale * (later.deviations - ratio[:, None] * weight.deviations))
    is_sound = (weight.value > 0) & is_even(weight.deviations, tolerance() * weight.value)
    typical = 1 + paths * (weight.error / weight.value) ** 2  # a weight, in mean weights
    return _Part(mean, 0 * unseen, rate * typical * unseen, status_if(~is_sound, Status.NO_SLOPE))
