"""From a point of the search to the model and the parameters that users know."""

import numpy as np

from ..curves import Seasonal, Trend
from ..laws import AbstractLaw, Exponential
from ..model import CDCP
from ..parameters import Parameter
from .history import History
from .intervals import LOG, LOGIT, Scale, linear
from .likelihood import Arrivals
from .space import Variant, arrivals_at


def build_model(
    variant: Variant, arrivals: Arrivals, intensity: Parameter, severity: AbstractLaw
) -> CDCP:
    """The model of some arrivals, from the end of the history on. They may be arrays of draws."""
    concentration, peak = _season(arrivals)

    def curve(level: Parameter) -> Parameter:
        shaped = Trend(level, arrivals.profile.growth) if variant.trend else level
        shaped = Seasonal(shaped, concentration, peak % 1) if variant.season else shaped
        return shaped if np.any(level) else 0.0

    def jumps(claims_caused: Parameter) -> Exponential | None:
        return Exponential(1 / (claims_caused * arrivals.delta)) if np.all(claims_caused) else None

    return CDCP(
        lambda0=intensity,
        a=curve(arrivals.a),
        delta=arrivals.delta,
        rho=curve(arrivals.rho),
        external_jumps=jumps(arrivals.claims_per_shock * variant.process.shocks),
        self_jumps=jumps(arrivals.branching),
        severity=severity,
    )


def quantities(
    variant: Variant, history: History, centre: np.ndarray, point: np.ndarray
) -> dict[str, tuple[float, Scale]]:
    """The parameters to report at `point`, which is near the estimate `centre`."""
    process, trend, season = variant
    arrivals = arrivals_at(point, history.years)
    delta, branching = arrivals.delta, arrivals.branching
    concentration, peak = _season(arrivals)
    # Follow the peak across New Year, so that it is smooth around the estimate.
    central = (_season(arrivals_at(centre, history.years))[1] + history.end) % 1
    peak = central + (peak + history.end - central + 0.5) % 1 - 0.5
    rows = [
        (True, "long_run_rate", arrivals.long_run_rate, LOG),
        (process.level, "a", arrivals.a, LOG),
        (process.clusters, "delta", delta, LOG),
        (process.shocks, "rho", arrivals.rho, LOG),
        (process.shocks, "external_jumps.rate", 1 / (arrivals.claims_per_shock * delta), LOG),
        (process.contagion, "self_jumps.rate", 1 / max(branching * delta, 1e-300), LOG),
        (process.contagion, "branching_ratio", branching, LOGIT),
        (trend, "growth", arrivals.profile.growth, linear()),
        (season, "concentration", concentration, LOG),
        (season, "peak_in_year", peak, linear(0.2)),
    ]
    return {name: (float(value), scale) for wanted, name, value, scale in rows if wanted}


def _season(arrivals: Arrivals) -> tuple[Parameter, Parameter]:
    cosine, sine = np.asarray(arrivals.profile.season)
    return np.hypot(cosine, sine), np.arctan2(sine, cosine) / (2 * np.pi)
