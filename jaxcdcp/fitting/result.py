"""What `fit` returns. Apart from the models it is all plain Python data, ready for JSON."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ..draws import Draws
from ..model import CDCP


@dataclass(frozen=True)
class FittedParameter:
    """An estimate with its 95% interval, given that the chosen model is the right one.

    The bounds are None where the data set none. `pinned` is False then, and also where the
    interval is too wide to say much.
    """

    name: str
    value: float
    low: float | None
    high: float | None
    pinned: bool


@dataclass(frozen=True)
class ProcessFit:
    """One row of the comparison of arrival processes. A lower AIC is better."""

    process: str
    trend: bool
    season: bool
    parameters: int
    log_likelihood: float
    aic: float
    branching_ratio: float
    converged: bool
    chosen: bool


@dataclass(frozen=True)
class ClaimLawFit:
    """One row of the comparison of claim laws, each conditioned on passing the threshold.

    `mean` is None where it is infinite. `distance` is the largest gap between the fitted and
    the observed distribution functions.
    """

    law: str
    parameters: int
    log_likelihood: float
    aic: float
    mean: float | None
    distance: float
    converged: bool
    chosen: bool


@dataclass(frozen=True)
class Residuals:
    """The waits between claims, rescaled by the filtered intensity.

    Under the right model the `values`, one for each of the `times`, are independent unit
    exponentials. `statistic` is Kolmogorov and Smirnov's; its `p_value` errs on the high side,
    as the model was fitted to the same data. `autocorrelation` is between neighbours.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    statistic: float
    p_value: float
    autocorrelation: float


@dataclass(frozen=True)
class Totals:
    """Claims and losses from `start` to `end`, against the model's unconditional means.

    `fitted_loss` is None where the mean claim is infinite.
    """

    start: float
    end: float
    observed_count: float
    fitted_count: float
    observed_loss: float
    fitted_loss: float | None


@dataclass(frozen=True)
class Fit:
    """A model estimated from a loss history, with the evidence for it.

    Attributes:
        model: Ready to price. Its time 0 is `end`, and `lambda0` is the filtered mean intensity.
        events: The number of losses used.
        start, end: The record, in decimal years.
        resolution: The typical rounding of the dates, in years.
        threshold: The least loss reported; the model counts and sizes only such losses.
        processes, claim_laws: The comparisons, in order of AIC.
        parameters: Those of the chosen process and claim law, by name.
        branching_ratio: The claims that one claim causes directly, on average.
        residuals: A check of the chosen process.
        annual: Averages per year over the whole record.
        by_year: Totals for each calendar year, or the part of it on record.
        next_year_count: The expected claims in the year after `end`.
        warnings: Sentences to show to the user.
        draws: A thousand plausible models, for `premium_interval`.
    """

    model: CDCP
    events: int
    start: float
    end: float
    resolution: float
    threshold: float
    processes: tuple[ProcessFit, ...]
    claim_laws: tuple[ClaimLawFit, ...]
    parameters: dict[str, FittedParameter]
    branching_ratio: float
    residuals: Residuals = dataclasses.field(repr=False)
    annual: Totals
    by_year: tuple[Totals, ...] = dataclasses.field(repr=False)
    next_year_count: float
    warnings: tuple[str, ...]
    draws: Draws = dataclasses.field(default=None, repr=False, compare=False)  # pyright: ignore[reportAssignmentType]

    @property
    def process(self) -> ProcessFit:
        """The chosen row of `processes`."""
        return next(row for row in self.processes if row.chosen)

    @property
    def claim_law(self) -> ClaimLawFit:
        """The chosen row of `claim_laws`."""
        return next(row for row in self.claim_laws if row.chosen)

    @property
    def unpinned(self) -> tuple[str, ...]:
        """The names of the parameters that the data do not pin down."""
        return tuple(name for name, found in self.parameters.items() if not found.pinned)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the models, as strict JSON would hold it: no NaN or infinity."""
        plain = dataclasses.asdict(dataclasses.replace(self, draws=None))
        del plain["model"], plain["draws"]
        return plain | {"unpinned": self.unpinned}
