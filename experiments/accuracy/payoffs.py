"""How often the 95% intervals of payoffs on events hold the truth, for premiums and all Greeks.

    python -m experiments.accuracy.payoffs [--keys 200] [--paths 20000]

Each payoff has an exact twin, which `Transform` values with no events and no simulation. The exit
status is 1 if any number is covered less than 93 times in 100, beyond what chance explains.
"""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcdcp as cd
from jaxcdcp.parameters import named_leaves

from .coverage import Coverage

Numbers = dict[str, float]
INTEREST_RATE = 0.03
# Terms that no twin uses. Their Greeks are zero with no error, which gives no score.
_IDLE = ("franchise", "aggregate_limit")


def _regime(delta: float, is_capped: bool) -> tuple[cd.CDCP, cd.Esscher]:
    """The paper's base case. At δ = 100 the jumps grow with δ, and b = 0 keeps B(t) bounded."""
    scale, b = (delta / 3, 0.0) if delta > 10 else (1.0, 0.01)
    severity = cd.Capped(cd.Lomax(1.5, 5.0), 60.0) if is_capped else cd.Gamma(3.0, 0.4)
    jumps = {"external_jumps": cd.Exponential(2 / scale), "self_jumps": cd.Exponential(1 / scale)}
    model = cd.CDCP(lambda0=1.0, a=1.0, delta=delta, rho=4.0, severity=severity, **jumps)
    return model, cd.Esscher(1.25, 1.25, -0.01 if is_capped else -0.05, b)


REGIMES = {
    f"δ = {delta}, {'capped Lomax' if is_capped else 'gamma'}": _regime(delta, is_capped)
    for is_capped in (False, True)
    for delta in (3, 7, 100)
}


def second_event(events: cd.Events, trigger: Any, payout: Any) -> Any:
    return payout * ((events.amounts > trigger).sum() >= 2)


def early_stop_loss(events: cd.Events, retention: Any, end: Any) -> Any:
    return jnp.maximum(events.until(end).amounts.sum() - retention, 0.0)


def late_layer(events: cd.Events, retention: Any, start: Any) -> Any:
    return (jnp.clip(events.amounts - retention, 0.0, 20.0) * (events.times > start)).sum()


class EarlyStopLoss(cd.AbstractContract):
    retention: float = cd.parameter(cd.REAL)
    end: float = cd.parameter(cd.REAL)
    maturity: float = cd.parameter(cd.POSITIVE, default=1.0)

    def value(self, loss: cd.Loss, discount: Callable[..., Any]) -> Any:
        kept, whole = loss.at(self.end).limited_means(self.retention, jnp.inf)
        return (whole - kept) * discount(self.maturity)


class LateLayer(cd.AbstractContract):
    retention: float = cd.parameter(cd.REAL)
    start: float = cd.parameter(cd.REAL)
    maturity: float = cd.parameter(cd.POSITIVE, default=1.0)

    def value(self, loss: cd.Loss, discount: Callable[..., Any]) -> Any:
        layer = loss.per_claim_layer(self.retention, 20.0)
        return (layer.mean() - layer.at(self.start).mean()) * discount(self.maturity)


def _by_transform(twin: cd.AbstractContract) -> Callable[[cd.CDCP, cd.Esscher], Numbers]:
    def exact(model: cd.CDCP, measure: cd.Esscher) -> Numbers:
        found = results(model, measure, twin, engine=cd.Transform(counts=512))
        return {name: float(x.value) for name, x in found.items() if name not in _IDLE}

    return exact


@jax.jit
@jax.jacfwd
def _second_event_slopes(inputs: tuple) -> Any:
    """Given n claims, the number above the trigger is binomial. The premium is a slope too."""
    measure, model, terms = inputs
    dynamics, severity, _ = measure.apply(model)
    chances = cd.Transform().count_law(dynamics, terms["maturity"], 256, None).weights[:256]
    large, n = severity.survival(terms["trigger"]), np.arange(256)
    fewer = (1 - large) ** n + n * large * (1 - large) ** (n - 1.0)
    factor = jnp.exp(-terms["interest_rate"] * terms["maturity"])
    return terms["premium"] * terms["payout"] * factor * (1 - chances @ fewer)


def _exact_second_event(model: cd.CDCP, measure: cd.Esscher) -> Numbers:
    terms = {"trigger": 12.0, "payout": 100.0, "maturity": 1.0, "interest_rate": INTEREST_RATE}
    slopes = _second_event_slopes((measure, model, terms | {"premium": 1.0}))
    return {leaf.name: float(leaf.value) for part in slopes for leaf in named_leaves(part)}


class Pair(NamedTuple):
    """A contract that is priced by events, and its exact premium and Greeks."""

    contract: cd.AbstractContract
    exact: Callable[[cd.CDCP, cd.Esscher], Numbers]


def _built_in(contract: cd.AbstractContract) -> Pair:
    """A subclass that states its cash flows again has no exact value, so it is simulated."""
    kind = type(contract)
    again = type(kind)(kind.__name__, (kind,), {"cash_flows": kind.cash_flows})
    terms = {field.name: getattr(contract, field.name) for field in dataclasses.fields(contract)}
    return Pair(again(**terms), _by_transform(contract))


def _own(function: Callable[..., Any], twin: type, **terms: float) -> Pair:
    return Pair(cd.Payoff(function, terms), _by_transform(twin(**terms)))


PAYOFFS = {
    "second event": Pair(
        cd.Payoff(second_event, {"trigger": 12.0, "payout": 100.0}), _exact_second_event
    ),
    "stop-loss on a window": _own(early_stop_loss, EarlyStopLoss, retention=15.0, end=0.63),
    "layer on a late window": _own(late_layer, LateLayer, retention=5.0, start=0.9),
    "StopLoss": _built_in(cd.StopLoss(25.0, limit=50.0, share=0.5)),
    "ExcessOfLoss": _built_in(cd.ExcessOfLoss(5.0, 10.0, 1.0, 1, 0.8, 3.0, 0.5)),
    "Binary": _built_in(cd.Binary(40.0, 10.0)),
    "Binary on any claim": _built_in(cd.Binary(15.0, 10.0, per_claim=True)),
}


def results(*inputs: Any, **options: Any) -> dict[str, cd.Estimate]:
    """The premium and every Greek."""
    options["interest_rate"] = INTEREST_RATE
    return {"premium": cd.price(*inputs, **options)} | cd.greeks(*inputs, **options)


def scores(regime: str, payoff: str, keys: int, paths: int) -> dict[str, np.ndarray]:
    """Each number's gaps from the truth in its own errors, one a key. NaN where it was flagged."""
    pair, inputs = PAYOFFS[payoff], REGIMES[regime]
    truth, engine = pair.exact(*inputs), cd.GridMC(paths)
    runs = [
        results(*inputs, pair.contract, engine=engine, key=jax.random.key(i)) for i in range(keys)
    ]
    return {
        name: np.array([(float(run[name].value) - x) / float(run[name].error) for run in runs])
        for name, x in truth.items()
    }


def coverages(gaps: dict[str, np.ndarray]) -> Iterator[Coverage]:
    for name, z in gaps.items():
        yield Coverage(name, int((np.abs(z) <= 1.96).sum()), int(np.isfinite(z).sum()))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.accuracy.payoffs")
    parser.add_argument("--keys", type=int, default=200)
    parser.add_argument("--paths", type=int, default=20_000)
    parser.add_argument("--only", default="", help="keep the rows whose names hold this text")
    options, is_short = parser.parse_args(), False
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", RuntimeWarning)
    print("| Model | Payoff | Premium | Greeks | The least covered | Furthest | Flagged |")
    for regime in REGIMES:
        for payoff in (x for x in PAYOFFS if options.only in f"{regime}, {x}"):
            gaps = scores(regime, payoff, options.keys, options.paths)
            each = [x for x in coverages(gaps) if x.tried]
            premium, greeks = (np.abs(x) for x in (gaps.pop("premium"), np.stack([*gaps.values()])))
            least = min(each, key=lambda x: x.covered / x.tried)
            flagged = [
                f"`{k}` {np.isnan(z).mean():.0%}" for k, z in gaps.items() if np.isnan(z).any()
            ]
            print(
                f"| {regime} | {payoff} | {(premium <= 1.96).mean():.1%}"
                f" | {(greeks <= 1.96).sum() / np.isfinite(greeks).sum():.1%}"
                f" | `{least.name}`, {least.covered / least.tried:.1%}"
                f" | {max(premium.max(), np.nanmax(greeks)):.1f} | {', '.join(flagged)} |",
                flush=True,
            )
            is_short |= any(x.is_short for x in each)
    return int(is_short)


if __name__ == "__main__":
    sys.exit(main())
