"""Do premium intervals hold the true premium, and what does the mean intensity cost?

    python -m experiments.premium_coverage [--runs 200] [--only PROCESS|mean]

Each history is fitted with the right process and claim law. The true premium is that of the true
parameters, updated for the same history.
"""

import argparse

import jax
import numpy as np

import jaxcdcp as cd
from jaxcdcp.draws import Draws

from .fit_coverage import COVERAGE
from .histories import DAY, END, Truth, simulated_record

# Of claims from 1 up, 44% reach the first and 1% the second.
LAYERS = {"working": cd.ExcessOfLoss(3.0, 5.0), "remote": cd.ExcessOfLoss(37.0, 40.0)}
SEVERITY = cd.Truncated(cd.Lomax(2.0, 3.0), 1.0)
_PARTICLES = 20_000
# Of each fit's thousand. More would take most of the time, and hardly change a coverage.
_DRAWS = 250


def true_model(truth: Truth) -> cd.CDCP:
    """As at the start of the record, whose own start is forgotten long before its end."""

    def curve(level: float) -> object:
        if not truth.concentration:
            return level
        grown = cd.Trend(level * np.exp(-truth.growth * truth.years), truth.growth)
        return cd.Seasonal(grown, truth.concentration, truth.peak)

    jumps = (cd.Exponential(1 / x) if x else None for x in (truth.shock, truth.jump))
    rate = truth.parameters()["long_run_rate"]
    return cd.CDCP(rate, curve(truth.a), truth.delta, truth.rho, *jumps, severity=SEVERITY)


def coverage(process: str, runs: int) -> None:
    truth, case = COVERAGE[process], list(COVERAGE).index(process)
    shape = {"trend": bool(truth.growth), "season": bool(truth.concentration)}
    sides, shares = np.zeros((runs, len(LAYERS))), np.zeros((runs, len(LAYERS)))
    for run in range(runs):
        record = simulated_record(truth, (1, case, run), DAY)
        fit = cd.fit(**record, processes=process, claim_laws="lomax", **shape)
        exact = simulated_record(truth, (1, case, run))["times"] - END + truth.years
        model = cd.update(true_model(truth), exact, truth.years)
        draws = Draws.of(fit.draws[:_DRAWS], fit.model)
        for i, layer in enumerate(LAYERS.values()):
            found = cd.premium_interval(fit.model, cd.Physical(), layer, draws)
            premium = cd.price(model, cd.Physical(), layer).value
            sides[run, i] = (
                0 if found.low <= premium <= found.high else np.sign(premium - found.low)
            )
            shares[run, i] = found.from_claims
    for name, side, share in zip(LAYERS, sides.T, shares.T, strict=True):
        held, below, above = (np.mean(side == x) for x in (0, -1, 1))
        print(
            f"{process}, {name}: {held:.1%} hold the truth, which is below {below:.1%} and above"
            f" {above:.1%}; the claim law makes {np.nanmedian(share):.0%} of the variance",
            flush=True,
        )


def filtered_law(truth: Truth, times: np.ndarray, now: float) -> np.ndarray:
    """Draws of the intensity at `now`, by a particle filter that is not the package's."""
    rng, delta = np.random.default_rng(0), truth.delta
    rates = np.full(_PARTICLES, truth.parameters()["long_run_rate"])
    for start, stop in zip([0, *times], [*times, now], strict=True):
        owners = np.repeat(
            np.arange(_PARTICLES), rng.poisson(truth.rho * (stop - start), _PARTICLES)
        )
        sizes, ages = (
            rng.exponential(truth.shock, len(owners)),
            rng.uniform(0, stop - start, len(owners)),
        )
        after = truth.a + (rates - truth.a) * np.exp(-delta * (stop - start))
        after += np.bincount(owners, sizes * np.exp(-delta * ages), _PARTICLES)
        weights = np.exp(-(rates + np.bincount(owners, sizes, _PARTICLES) - after) / delta)
        weights *= after if stop < now else 1.0
        rates = rng.choice(after, _PARTICLES, p=weights / weights.sum())
        rates += rng.exponential(truth.jump, _PARTICLES) * (stop < now)
    return rates


def cost_of_the_mean() -> None:
    """Premiums at the mean intensity over those under its whole law, for half a year."""
    truth = COVERAGE["full"]
    start = cd.CDCP(**vars(true_model(truth)) | {"severity": cd.Gamma(3.0, 0.4)})
    covers = {"a layer on each claim": cd.ExcessOfLoss(20.0, 20.0, 0.5, reinstatements=1)}
    for label, times in (("a quiet spell", []), ("a burst", [0.95, 0.97, 0.98, 0.99, 0.999])):
        model, rates = cd.update(start, times, 1.0), filtered_law(truth, np.array(times), 1.0)
        print(f"After {label}: λ = {model.lambda0:.3f}")
        print(f"  by particles: {rates.mean():.3f}, with a deviation of {rates.std():.3f}")
        loss = cd.LossDistribution(model, cd.Physical(), 0.5)
        for period in (10, 100, 1000):
            retention = float(loss.return_period_loss(period).value)
            covers[f"a stop-loss at 1 in {period:,}"] = cd.StopLoss(retention, 0.5, retention)
        # Scaled to the exact mean, so that the particles' own error drops out.
        nodes = np.linspace(0, 1.1 * rates.max(), 40)
        for name, cover in covers.items():
            curve = cd.sweep(
                model, cd.Physical(), cover, {"lambda0": [*nodes, model.lambda0]}
            ).premium
            fitted = np.polynomial.Chebyshev.fit(nodes, curve[:-1], 12)
            whole = fitted(rates * model.lambda0 / rates.mean()).mean()
            print(f"  {name}: {curve.iloc[-1] / whole:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.premium_coverage")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", choices=[*COVERAGE, "mean"])
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for part in [options.only] if options.only else [*COVERAGE, "mean"]:
        cost_of_the_mean() if part == "mean" else coverage(part, options.runs)


if __name__ == "__main__":
    main()
