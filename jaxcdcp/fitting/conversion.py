"""From a point of the search to the model and the parameters that users know."""

import jax
import numpy as np

from ..curves import Seasonal, Trend
from ..laws import AbstractLaw, Exponential
from ..model import CDCP
from ..parameters import Parameter
from .history import History
from .intervals import LOG, LOGIT, Scale, linear
from .likelihood import Arrivals
from .space import Variant, arrivals_at


def plain_arrivals(point: np.ndarray, history: History) -> Arrivals:
    """`arrivals_at`, in NumPy numbers."""
    return jax.tree.map(lambda x: np.asarray(x)[()], arrivals_at(point, history.years))


def build_model(
    variant: Variant, arrivals: Arrivals, intensity: float, severity: AbstractLaw
) -> CDCP:
    """The model whose likelihood was maximised, from the end of the history on."""
    concentration, peak = _season(arrivals)

    def curve(level: float) -> Parameter:
        shaped = Trend(level, float(arrivals.profile.growth)) if variant.trend else level
        shaped = Seasonal(shaped, concentration, peak % 1) if variant.season else shaped
        return shaped if level else 0.0

    def jumps(claims_caused: float) -> Exponential | None:
        return Exponential(1 / (claims_caused * float(arrivals.delta))) if claims_caused else None

    return CDCP(
        lambda0=intensity,
        a=curve(float(arrivals.a)),
        delta=float(arrivals.delta),
        rho=curve(float(arrivals.rho)),
        external_jumps=jumps(float(arrivals.claims_per_shock) * variant.process.shocks),
        self_jumps=jumps(float(arrivals.branching)),
        severity=severity,
    )


def quantities(
    variant: Variant, history: History, centre: np.ndarray, point: np.ndarray
) -> dict[str, tuple[float, Scale]]:
    """The parameters to report at `point`, which is near the estimate `centre`."""
    process, trend, season = variant
    arrivals = plain_arrivals(point, history)
    delta, branching = arrivals.delta, arrivals.branching
    concentration, peak = _season(arrivals)
    # Follow the peak across New Year, so that it is smooth around the estimate.
    central = (_season(plain_arrivals(centre, history))[1] + history.end) % 1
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


def _season(arrivals: Arrivals) -> tuple[float, float]:
    cosine, sine = np.asarray(arrivals.profile.season)
    return float(np.hypot(cosine, sine)), float(np.arctan2(sine, cosine) / (2 * np.pi))
