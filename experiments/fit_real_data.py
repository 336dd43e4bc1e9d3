"""Take files of dated losses from `fit` to a priced layer.

    python -m experiments.fit_real_data danishClaims.csv
    python -m experiments.fit_real_data events-US-1980-2024.csv --date "Begin Date" \\
        --loss "CPI-Adjusted Cost"

The layers lie between each file's median and its 90th, 99th and 100th percentile losses, for one
year, with unlimited free reinstatements. Each one's price and 90% interval are set beside its
burning cost: what it paid in an average year, and that scaled to next year's expected claims.
"""

import argparse
import itertools
import time
from math import inf

import jax
import numpy as np

import jaxcdcp as cd
from jaxcdcp.files.losses import read_losses
from jaxcdcp.fitting import Fit


def show(result: Fit) -> None:
    print(f"{result.events:,} losses from {result.start:.3f} to {result.end:.3f}")
    for row in result.processes:
        name = "*" * row.chosen + row.process + " + trend" * row.trend + " + season" * row.season
        print(f"  {name:26} AIC {row.aic:10.2f}  branching {row.branching_ratio:.2f}")
    for law in result.claim_laws:
        print(f"  {'*' * law.chosen + law.law:26} AIC {law.aic:10.2f}  mean {law.mean or inf:.5g}")
    for found in result.parameters.values():
        bounds = "no bounds" if found.low is None else f"{found.low:.4g} to {found.high:.4g}"
        print(f"  {found.name:26} {found.value:14.4g}  ({bounds})")
    year = result.annual
    print(f"  residuals: p = {result.residuals.p_value:.2g}")
    print(f"  claims a year: {year.fitted_count:.5g} fitted, {year.observed_count:.5g} observed")
    print(f"  loss a year: {year.fitted_loss or inf:.5g} fitted, {year.observed_loss:.5g} observed")
    print(f"  claims next year: {result.next_year_count:.4g}")
    for warning in result.warnings:
        print(f"  ! {warning}")


def price_layer(result: Fit, losses: np.ndarray, retention: float, top: float) -> None:
    limit = top - retention
    layer = cd.ExcessOfLoss(retention=retention, limit=limit, maturity=1.0, reinstatements=inf)
    premium = cd.price(result.model, cd.Physical(), layer).value
    burn = np.clip(losses - retention, 0, limit).sum() / (result.end - result.start)
    scaled = burn * result.next_year_count / result.annual.observed_count
    found = cd.premium_interval(result.model, cd.Physical(), layer, result.draws)
    print(f"  {limit:.5g} xs {retention:.5g}: net premium {premium:.5g}", *found.notes)
    print(f"  {found.low:.4g} to {found.high:.4g}, {found.from_claims:.0%} from the claim law")
    print(f"  burning cost: {burn:.5g}, or {scaled:.5g} at next year's claim count")


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit files of dated losses and price a layer.")
    parser.add_argument("files", nargs="+")
    parser.add_argument("--date", help="the column of dates")
    parser.add_argument("--loss", help="the column of losses")
    parser.add_argument("--threshold", type=float)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for path in options.files:
        history = read_losses(path, options.date, options.loss)
        wall, cpu = time.perf_counter(), time.process_time()
        result = cd.fit(
            history.times, history.amounts, resolution=history.widths, threshold=options.threshold
        )
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{path}: fitted in {wall:.0f} s ({cpu:.0f} s of CPU), compilation included")
        show(result)
        for ends in itertools.pairwise(np.quantile(history.amounts, [0.5, 0.9, 0.99, 1])):
            price_layer(result, history.amounts, *ends)


if __name__ == "__main__":
    main()
