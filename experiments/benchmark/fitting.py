"""`fit` at its defaults on a history like the 2,167 Danish fire losses, and how its time grows."""

import functools
from typing import Any

import jax
import numpy as np

import jaxcdcp as cd
from jaxcdcp.fitting.history import prepare_history
from jaxcdcp.fitting.space import FULL, Variant, search_box
from jaxcdcp.fitting.surface import LADDER, Surface

from ..histories import DAY, END, Truth, fit_simulated
from .timing import Figure, best_time, best_times, first_time

FEW, DANISH, MANY = 722, 2167, 17_336


def record(events: int) -> dict[str, Any]:
    """Daily dates from the process fitted to the Danish losses, with the same growth in all."""
    length = events / DANISH
    truth = Truth(15 * length, a=192, delta=72, jump=14, growth=0.037 / length)
    rng = np.random.default_rng(0)
    times = END + truth.simulate(rng)[-events:]
    losses = 1 + 1.5 * rng.pareto(1.6, times.size)
    return {"times": np.floor(times / DAY) * DAY, "losses": losses, "resolution": DAY}


def likelihood_time(events: int) -> float:
    """Seconds for one log-likelihood with its gradient."""
    history = prepare_history(**record(events))
    box = search_box(Variant(FULL, trend=True, season=True), history)
    objective = Surface(history).objective(LADDER[0])
    return best_time(lambda: objective((box.lower + box.upper) / 2))


def _beside_a_price() -> list[Figure]:
    """The public likelihood, an update and an interval, on the full process."""
    truth = Truth(40, a=3, delta=12, rho=0.75, shock=48, jump=3)
    fit = fit_simulated(truth, 0, DAY, processes="full", trend=False, season=False)
    model, layer = fit.model, cd.ExcessOfLoss(3.0, 5.0, reinstatements=1)
    price, update, interval = best_times(
        lambda: cd.price(model, cd.Physical(), layer),
        lambda: cd.update(model, np.linspace(0, 0.5, 10), 0.5),
        lambda: cd.premium_interval(model, cd.Physical(), layer, fit.draws),
        rounds=5,
    )

    def times(claims: int) -> list[float]:
        history = truth._replace(years=claims / 7).simulate(np.random.default_rng(0))[-claims:]
        history -= history[0]
        value = functools.partial(cd.log_likelihood, times=history, end=history[-1])
        functions = jax.jit(value), jax.jit(jax.grad(value))
        return best_times(*(functools.partial(x, model) for x in functions), rounds=2)

    (few, slopes), (many, more_slopes) = times(10_000), times(100_000)
    return [
        Figure("log_likelihood of 100,000 claims", many, "s"),
        Figure("its time a claim, at 100,000 / at 10,000", many / few / 10, "×", at_most=1.5),
        Figure("its gradient / its value", max(slopes / few, more_slopes / many), "×", at_most=5),
        Figure("an update for ten claims / a price", update / price, "×", at_most=10),
        Figure("an interval from 1,000 draws / a price", interval / price, "×", at_most=300),
    ]


def run() -> list[Figure]:
    danish = functools.partial(cd.fit, **record(DANISH))
    # Compiling every claim law again for this size would take longer than the fit.
    few = functools.partial(cd.fit, **record(FEW), claim_laws="lomax")
    cold, warm = first_time(danish), first_time(danish)
    fit_growth = (warm / DANISH) / (best_time(few, 1) / FEW)
    likelihood_growth = (likelihood_time(MANY) / MANY) / (likelihood_time(DANISH) / DANISH)
    return [
        Figure(f"fit: {DANISH:,} losses, compiling included", cold, "s", at_most=60.0),
        Figure(f"fit: {DANISH:,} losses, warm", warm, "s"),
        Figure(f"fit: time a loss, at {DANISH:,} / at {FEW:,}", fit_growth, "×", at_most=1.5),
        Figure(
            f"likelihood: time a loss, at {MANY:,} / at {DANISH:,}",
            likelihood_growth,
            "×",
            at_most=1.5,
        ),
        *_beside_a_price(),
    ]
