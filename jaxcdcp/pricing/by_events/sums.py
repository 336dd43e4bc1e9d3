"""Running the paths, on all the cores or devices, and adding up what the estimates need.

Path i belongs to group i mod `groups`, and the spread between the groups gives every error.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, ArrayLike, Float, Int

from ...compiling import stage
from ...devices import in_threads
from ...dynamics import Scalar
from ...engines.sampling import MAX_PATHS, AbstractSimulation
from ...estimate import first_failure
from ...parameters import is_traced
from ..shifts import Greeks
from . import controls as covers
from .amounts import QuantileSlopes, entries
from .batches import Batch, Plan, Source, fold
from .controls import Controls
from .differences import Changes, Steps, with_changes
from .flows import Code, paid
from .trials import Trial

# The pilot is this share of the paths, within these bounds. At the lower it has ten paths for each
# control, and past the upper the mix no longer improves.
_PILOT_SHARE, _PILOT = 1 / 8, (1024, 16384)
# Threads meet after about a second, so that an interrupt or a failure stops them all.
_PATHS_IN_A_TURN = 2**21


class Job(NamedTuple):
    """The numbers of a run. The last three are for Greeks, as in `with_changes`."""

    source: Source
    trial: Trial
    controls: Controls | None
    claims: QuantileSlopes | None
    steps: Steps | None
    date: Scalar | None


@dataclasses.dataclass(frozen=True)
class Form:
    """The static part of a run. `terms` are those of the contract's that get differences."""

    plan: Plan
    code: Code
    terms: Greeks
    groups: int


class Extremes(NamedTuple):
    """The furthest that any path has gone.

    Attributes:
        values: The lowest of each cash flow, negated, and the highest.
        paths: The number of paths at each of those.
        claims: The most on one path.
    """

    values: Float[Array, "2 flows"]
    paths: Int[Array, "2 flows"]
    claims: Int[Array, ""]

    def joined(self, other: "Extremes") -> "Extremes":
        values = jnp.maximum(self.values, other.values)
        mine, theirs = (jnp.where(x.values == values, x.paths, 0) for x in (self, other))
        return Extremes(values, mine + theirs, jnp.maximum(self.claims, other.claims))


class Totals(NamedTuple):
    """Sums by group. The scores are those of the arrivals, then those of the amounts.

    Attributes:
        residuals: The cash flows less the controls.
        weighted: Each score times each residual, then times one, then times the centred count.
        unreached: The number of paths, in all, on which each is that of a path with no claims.
        powers: The sums, in all, of sizes and of their squares: the cash flows', then the scores'.
    """

    residuals: Float[Array, "groups flows"]
    weighted: Float[Array, "groups scores flows+2"]
    unreached: Int[Array, " flows"]
    powers: Float[Array, "2 flows+scores"]


class Sums(NamedTuple):
    totals: Totals
    extremes: Extremes
    changes: Changes

    def of_flows(self, some: Int[Array, " some"]) -> "Sums":
        """The sums that concern some of the cash flows."""
        (residuals, weighted, unreached, powers), extremes, changes = self

        def with_the_rest(x: Array) -> Array:
            return jnp.concatenate([x[..., some], x[..., len(unreached) :]], axis=-1)

        totals = residuals[:, some], with_the_rest(weighted), unreached[some], with_the_rest(powers)
        return Sums(
            Totals(*totals),
            Extremes(extremes.values[:, some], extremes.paths[:, some], extremes.claims),
            Changes._make([*(x[..., some] for x in changes[:3]), changes.intensities]),
        )


def fitted(job: Job, moments: covers.Moments, form: Form, paths: int) -> tuple[Controls, ArrayLike]:
    """The job's controls, fitted to a pilot, and the pilot's status."""
    source, (contract, unpaid, *_), controls = job[:3]
    assert controls is not None

    def add(moments: covers.Moments, batch: Batch) -> covers.Moments:
        flows = paid(contract, batch.events, unpaid, form.code)
        bare = batch._replace(next_amounts=None, marks=None)  # so that Greeks share the program
        return covers.with_pilot(moments, controls, bare, flows)

    # No run has so many paths that it would meet these numbers.
    numbers = np.int32(MAX_PATHS), np.int32(MAX_PATHS + np.clip(paths * _PILOT_SHARE, *_PILOT))
    silent = dataclasses.replace(form.plan, progress=None)
    moments, status = fold(add, moments, source, numbers, silent, job)
    return covers.mixed(controls, moments), status


def run(job: Job, form: Form, engine: AbstractSimulation) -> tuple[Sums, ArrayLike]:
    """The sums over all the paths, and the status."""
    paths, devices = int(engine.paths), engine.device_count()
    if devices > 1:
        return _on_devices(job, _shares(0, paths, devices), form)
    if is_traced(job):
        return _run(job, form, _shares(0, paths, 1)[0])
    threads, so_far = engine.threads(), []
    for first in range(0, paths, threads * _PATHS_IN_A_TURN):
        shares = _shares(first, min(first + threads * _PATHS_IN_A_TURN, paths), threads)
        for result in in_threads(functools.partial(_run, job, form), list(shares)):
            so_far = [_joined(*so_far, result) if so_far else result]
        if so_far[0][1]:
            break
    return so_far[0]


def _shares(first: int, stop: int, number: int) -> Int[np.ndarray, "number 2"]:
    bounds = np.linspace(first, stop, number + 1).round().astype(np.int32)
    return np.column_stack([bounds[:-1], bounds[1:]])


@stage("form")
def _on_devices(job: Job, shares: Int[Any, "devices 2"], form: Form) -> tuple[Sums, ArrayLike]:
    def on_one(job: Job, share: Array) -> tuple[Sums, ArrayLike]:
        found = lax.all_gather(_run(job, form, share[0]), "paths")
        first, rest = (jax.tree.map(lambda x, at=at: x[at], found) for at in (0, slice(1, None)))
        return lax.scan(lambda x, y: (_joined(x, y), None), first, rest)[0]

    return jax.shard_map(
        on_one,
        mesh=Mesh(np.array(jax.devices()[: len(shares)]), ("paths",)),
        in_specs=(PartitionSpec(), PartitionSpec("paths")),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(job, shares)


@stage(is_hasty=True)
def _joined(first: tuple[Sums, ArrayLike], second: tuple[Sums, ArrayLike]) -> tuple[Sums, Array]:
    (one, status), (other, its_status) = first, second
    added = jax.tree.map(jnp.add, one, other)
    joined = added._replace(extremes=one.extremes.joined(other.extremes))
    return joined, first_failure(status, its_status)  # pyright: ignore[reportArgumentType]


def _run(job: Job, form: Form, share: Int[ArrayLike, " 2"]) -> tuple[Sums, ArrayLike]:
    (walk, table, _), (contract, unpaid, *_), controls, claims, steps, date = job
    code, scores, speeds = form.code, claims and claims.scores, claims and claims.speeds

    def add(sums: Sums, batch: Batch) -> Sums:
        flows, changes = paid(contract, batch.events, unpaid, code), sums.changes
        if steps is not None:
            moves = (table, speeds, steps, date)
            changes = with_changes(
                changes, contract, *moves, batch, flows, unpaid, form.terms, code
            )
        added = _with_batch(*sums[:2], controls, scores, walk.known.mean, batch, flows)
        return Sums(*added, changes)

    width = sum(len(x) for x in (walk.known.mean_slopes, scores) if x is not None)
    groups, flows = form.groups, code.flows
    totals = np.zeros((groups, flows)), np.zeros((groups, width, flows + 2))
    nothing = Sums(
        Totals(*totals, np.zeros(flows, np.int32), np.zeros((2, flows + width))),  # pyright: ignore[reportArgumentType]
        Extremes(np.full((2, flows), -np.inf), np.zeros((2, flows), np.int32), np.int32(0)),  # pyright: ignore[reportArgumentType]
        Changes.none(len(steps.sizes) if steps else 0, groups, flows),
    )
    return fold(add, jax.device_put(nothing), job.source, tuple(share), form.plan, job)  # pyright: ignore[reportArgumentType]


@stage()
def _with_batch(
    totals: Totals,
    extremes: Extremes,
    controls: Controls | None,
    claim_scores: Float[Array, "claims cells+2"] | None,
    mean_count: Scalar,
    batch: Batch,
    flows: Float[Array, "paths flows"],
) -> tuple[Totals, Extremes]:
    groups, is_path = len(totals.residuals), batch.is_path
    by_group = functools.partial(
        jax.ops.segment_sum,
        segment_ids=jnp.where(is_path, batch.numbers % groups, groups),
        num_segments=groups,
    )
    residuals = flows if controls is None else flows - controls.paid(batch)
    scores = [jnp.zeros((len(flows), 0)), *([] if batch.marks is None else [batch.marks.scores])]
    if claim_scores is not None:
        scores.append(jnp.stack([entries(row, batch.cells).sum(0) for row in claim_scores], axis=1))
    factors = jnp.column_stack([residuals, jnp.ones(len(flows)), batch.counts - mean_count])
    weighted = by_group(jnp.hstack(scores)[:, :, None] * factors[:, None])
    unreached = (is_path & (flows.T == 0)).sum(1, dtype=jnp.int32)
    sizes = jnp.where(is_path, jnp.abs(jnp.hstack([flows, *scores]).T), 0.0)
    added = Totals(by_group(residuals), weighted, unreached, jnp.stack([sizes, sizes**2]).sum(-1))

    signed = jnp.where(is_path, jnp.stack([-flows.T, flows.T]), -jnp.inf)
    furthest = signed.max(-1)
    at_furthest = (signed == furthest[..., None]).sum(-1, dtype=jnp.int32)
    found = Extremes(furthest, at_furthest, batch.counts.max())
    return jax.tree.map(jnp.add, totals, added), extremes.joined(found)
