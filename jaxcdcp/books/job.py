"""A book that has been read and checked, and the room for its results."""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from ..engines.base import AbstractEngine
from ..measures import AbstractMeasure
from ..model import CDCP
from ..pricing.shifts import Greeks
from ..pricing.valuation import Problem
from .columns import scalar_parameters
from .kernels import Priced, Scenario
from .terms import Group, Positions


class Job(NamedTuple):
    """All that is needed to price a book.

    Attributes:
        columns: By name, a number or an array along all the table's rows, for `maturity`,
            `interest_rate`, `needs_mean` and each parameter that rows override.
        rows: The number of rows in the table, bad ones included.
    """

    model: CDCP
    measure: AbstractMeasure
    engine: AbstractEngine
    key: PRNGKeyArray | None
    groups: list[Group]
    columns: dict[str, Any]
    greeks: Greeks
    devices: int
    rows: int

    def problem(self, group: Group) -> Problem:
        """A group as `price` would see it, but for the columns."""
        return Problem(self.model, self.measure, group.contract, 0.0)

    def cells(self, name: str, positions: Positions, default: Any = None) -> np.ndarray:
        """One of the `columns` at some rows."""
        column = self.columns.get(name, default)
        return column[positions] if np.ndim(column) else np.full(len(positions), column)

    def scenarios_at(self, positions: Positions) -> Scenario:
        """The scenarios of some rows. Every parameter is there, so any columns compile alike."""
        parameters = {
            leaf.name: self.cells(leaf.name, positions, leaf.value)
            for leaf in scalar_parameters(self.model, self.measure)
        }
        maturity = self.cells("maturity", positions)
        return Scenario(parameters, maturity, self.cells("needs_mean", positions))

    def number_scenarios(self) -> tuple[Positions, Positions]:
        """Each row's number among the distinct scenarios, and a row of each scenario."""
        codes = np.zeros(self.rows, np.int32)
        for name, column in self.columns.items():
            if name != "interest_rate" and np.ndim(column) and (column != column[:1]).any():
                own, distinct = pd.factorize(column, use_na_sentinel=False)
                codes = pd.factorize(codes * np.int64(len(distinct)) + own)[0].astype(np.int32)
        examples = np.zeros(codes.max(initial=-1) + 1, np.int32)
        examples[codes] = np.arange(self.rows, dtype=np.int32)
        return codes, examples


class Results(NamedTuple):
    """Along the first axis, the premium and then each Greek. Along the last, the table's rows."""

    values: Float[np.ndarray, "1+greeks rows"]
    errors: Float[np.ndarray, "1+greeks rows"]
    statuses: Int[np.ndarray, "1+greeks rows"]
    from_transform: Bool[np.ndarray, "1+greeks rows"]

    @classmethod
    def empty(cls, job: Job) -> Self:
        """NaN everywhere, which is what a row that cannot be read keeps."""
        shape = (1 + len(job.greeks), job.rows)
        nothing = (np.full(shape, np.nan), np.full(shape, np.nan))
        return cls(*nothing, np.zeros(shape, np.int8), np.zeros(shape, bool))

    def record(self, positions: Positions, priced: Priced) -> None:
        """Store some rows' results, over any from smaller grids."""
        for stored, field in zip(self, ("value", "error", "status"), strict=False):
            stored[0, positions] = getattr(priced.premium, field)
            if priced.greeks is not None:
                stored[1:, positions] = getattr(priced.greeks, field).T
        if priced.from_transform is not None:
            self.from_transform[1:, positions] = priced.from_transform.T


def select(rows: Any, index: Positions | slice) -> Any:
    """Some rows of every array in a tree, on the host."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], rows)
