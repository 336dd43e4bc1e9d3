"""The pure computation behind every price: inputs in, values with their errors out."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from ..contracts import AbstractContract, AggregateLoss, Binary, StopLoss, Uncertain
from ..dynamics import Scalar
from ..engines.base import AbstractEngine, CountLaw
from ..estimate import Status, first_failure, status_if
from ..laws import AbstractLaw
from ..loss.aggregate import has_closed_sums
from ..measures import AbstractMeasure
from ..measures.base import Process
from ..model import CDCP
from ..numerics.autodiff import with_value
from ..parameters import Leaf, Parameter, made_valid, named_leaves
from .batches import in_batches, numbers_per_contract
from .crowds import FEWEST_SHARING, Answers, amounts, can_crowd, on_shared_lattices
from .inputs import checked_process
from .interpolation import EXTRA_SOURCES, FEWEST_CONTRACTS, Interpolant, span, tabulate
from .shifts import Greeks, labels
from .verdict import Verdict, judge_premium


class Problem(NamedTuple):
    """What is to be priced.

    Attributes:
        solves: Positions in the flattened `contract.maturity`, one for each solve.
        solve_of: For each maturity, the solve that serves it. Both are None for one maturity.
        is_wanted: The contracts of a crowd whose results will be used. None for all of them.
    """

    model: CDCP
    measure: AbstractMeasure
    contract: AbstractContract
    interest_rate: Parameter
    key: PRNGKeyArray | None = None
    solves: Int[Array, " solves"] | None = None
    solve_of: Int[Array, "*maturities"] | None = None
    is_wanted: Bool[Array, "*shape"] | None = None

    @property
    def is_closed_form(self) -> bool:
        return self.contract.sums_whole_claims and has_closed_sums(self.model.severity)

    @property
    def shares_lattices(self) -> bool:
        """Whether the contracts are a crowd on each solve, and need lattices."""
        solves = 1 if self.solves is None else len(self.solves)
        is_crowd = can_crowd(self.contract) and math.prod(self.shape) >= FEWEST_SHARING * solves
        return is_crowd and not self.is_closed_form

    @property
    def leaves(self) -> list[Leaf]:
        """Every parameter, in the order in which Greeks are reported."""
        modules = (self.measure, self.model, self.contract)
        leaves = [leaf for module in modules for leaf in named_leaves(module)]
        return [*leaves, Leaf("interest_rate", self.interest_rate)]

    @property
    def greeks(self) -> Greeks:
        return tuple(label for leaf in self.leaves if leaf.has_greek for label in labels(leaf))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the contract's fields and the interest rate broadcast."""
        shapes = {leaf.name: np.shape(leaf.value) for leaf in named_leaves(self.contract)}
        shapes["interest_rate"] = np.shape(self.interest_rate)
        try:
            return np.broadcast_shapes(*shapes.values())
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise ValueError(f"The shapes of {listed} differ: make them broadcast.") from None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Sizes:
    """The static sizes of the count grid and of the lattice of claim sizes."""

    counts: int
    lattice: int


class Solved(NamedTuple):
    """All that contracts of one maturity need to know of a model under a measure."""

    law: CountLaw
    severity: AbstractLaw
    status: Int[Array, ""]

    def loss(self, cells: int) -> AggregateLoss:
        """The total of the claims, on a lattice of `cells` cells where it needs one."""
        return AggregateLoss.of(self.law, self.severity, cells)


def solve(
    process: Process,
    maturity: Scalar,
    engine: AbstractEngine,
    counts: int,
    key: PRNGKeyArray | None,
) -> Solved:
    """Run the engine once."""
    # A model that is already refused is not run, as it may be one that never ends.
    maturity = with_value(maturity, jnp.where(process.status == Status.OK, maturity, 0.0))
    law = engine.count_law(process.dynamics, maturity, counts, key)
    return Solved(law, process.severity, process.status)


def value_contract(
    contract: AbstractContract,
    rate: Scalar,
    solved: Solved,
    loss: AggregateLoss | Interpolant | Answers,
) -> tuple[Uncertain, Verdict]:
    """Value one contract on a solve's total loss, or on what stands in for it in a crowd."""
    contract, is_valid = made_valid(contract)
    discount = jnp.exp(-jnp.where(jnp.isfinite(rate), rate, 0.0) * contract.maturity)
    result = contract.value(cast(AggregateLoss, loss), discount)
    status = first_failure(
        status_if(~(is_valid & jnp.isfinite(rate)), Status.INVALID_PARAMETER),
        solved.status,
        status_if(contract.is_unlimited & jnp.isinf(solved.severity.mean), Status.INFINITE_MOMENT),
        solved.law.status,
    )
    # Rounding can leave a worthless contract just below zero.
    result = result.replacing(with_value(result.value, jnp.maximum(result.value, 0.0)))
    return result, judge_premium(result, solved.law, status)


def valuation(problem: Problem, engine: AbstractEngine, sizes: Sizes) -> tuple[Uncertain, Verdict]:
    """Value every contract. Failures are only reported: the values are not yet made NaN."""
    shape, size = problem.shape, math.prod(problem.shape)
    contract = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), problem.contract)
    maturities = made_valid(contract)[0].maturity
    process = checked_process(
        problem.model,
        problem.measure,
        lax.stop_gradient(jnp.max(maturities, initial=0.0)),
        jnp.any(contract.is_unlimited),
    )

    def law_at(maturity: Scalar) -> CountLaw:
        return solve(process, maturity, engine, sizes.counts, problem.key).law

    if problem.solves is None:
        laws = law_at(maturities)
    else:
        laws = lax.map(law_at, maturities.ravel()[problem.solves])

    def solved_at(index: Array | int | None) -> Solved:
        law = laws if problem.solves is None else jax.tree.map(lambda rows: rows[index], laws)
        return Solved(law, process.severity, process.status)

    def value_one(terms: tuple) -> tuple[Uncertain, Verdict]:
        contract, rate, solve_of = terms
        solved = solved_at(solve_of)
        return value_contract(contract, rate, solved, solved.loss(sizes.lattice))

    terms = (contract, jnp.asarray(problem.interest_rate, float), problem.solve_of)
    if not shape:
        return value_one(terms)
    flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), terms)
    numbers = numbers_per_contract(sizes.counts, sizes.lattice, problem.is_closed_form)
    one_by_one = functools.partial(in_batches, value_one, flat, numbers)
    solves = 1 if problem.solves is None else len(problem.solves)
    if problem.shares_lattices:
        is_wanted = jnp.ones(size, bool) if problem.is_wanted is None else problem.is_wanted.ravel()
        solve_of = jnp.zeros(size, int) if flat[2] is None else flat[2]

        def crowd_on(index: Array) -> tuple[Uncertain, Verdict]:
            own = is_wanted & (solve_of == index)
            return value_crowd(flat[0], flat[1], own, solved_at(index), sizes.lattice)

        each = lax.map(crowd_on, jnp.arange(solves))
        results = jax.tree.map(lambda leaf: leaf[solve_of, jnp.arange(size)], each)
    elif can_crowd(contract) and size >= FEWEST_CONTRACTS and solves == 1:
        results = _by_table(flat[0], flat[1], solved_at(0), one_by_one)
    else:
        results = one_by_one()
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


def value_crowd(
    contracts: StopLoss | Binary, rates: Array, is_wanted: Array, solved: Solved, cells: int
) -> tuple[Uncertain, Verdict]:
    """Value the wanted rows of contracts, on lattices that they share."""
    valid = jax.vmap(made_valid)(contracts)[0]
    answers = on_shared_lattices(solved.loss(cells), valid, is_wanted)
    return jax.vmap(value_contract, (0, 0, None, 0))(contracts, rates, solved, answers)


def _by_table(
    contracts: StopLoss | Binary,
    rates: Array,
    solved: Solved,
    one_by_one: Callable[[], tuple[Uncertain, Verdict]],
) -> tuple[Uncertain, Verdict]:
    """Look every contract up in a table, unless there is one that the table does not serve."""
    valid = made_valid(contracts)[0]
    table = tabulate(solved.loss(cells=0), span(amounts(valid)), isinstance(contracts, Binary))

    def look_up(terms: tuple) -> tuple[Uncertain, Verdict]:
        return value_contract(terms[0], terms[1], solved, table)

    def with_as_many_sources() -> tuple[Uncertain, Verdict]:
        result, verdict = one_by_one()
        deviations = jnp.pad(result.deviations, ((0, 0), (0, EXTRA_SOURCES)))
        return Uncertain(result.value, deviations, result.bounds), verdict

    return lax.cond(
        table.serves(valid).all(),
        lambda: in_batches(look_up, (contracts, rates), table.coefficients[0].size),
        with_as_many_sources,
    )
