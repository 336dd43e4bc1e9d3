"""How many years a table covers, which of them each row is in, and what each weighs.

A year without a loss has no row, so the rows never tell how many years there are.
"""

import math
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .. import cells, limits
from .rows import Codes, Rows, Values

# Oasis writes weights to six decimals, and works them out in single precision.
_DECIMALS, _SINGLE = 6, 1e-7
# However many weights were rounded, their sum may miss 1 by no more than this.
_MOST_ROUNDING = 1e-3
_LABEL = r"\pL.*\d"  # such as Y0001
_ASK = "Give the number of years, with the loss-free ones, as --periods (periods=)."


class Years(NamedTuple):
    """The number of years, each row's from 0, and their weights unless all are alike."""

    periods: int
    period: Codes
    weights: Float[np.ndarray, " periods"] | None


def read_years(rows: Rows, periods: int | None) -> Years:
    """The years of the rows, of which the user says that there are `periods`."""
    header = rows.roles["period"]
    if rows.first(header)[:1].isalpha() and cells.matches(rows.text(header), _LABEL).all():
        numbers = rows.labels(header)[0]
    else:
        numbers = rows.whole(header)
    seen, rank = np.unique(numbers, return_inverse=True)
    listed = None
    if weight := rows.filled("weight"):
        listed = _listed_weights(rows, weight, rank)
        if np.ptp(listed) <= _SINGLE * listed[0]:
            periods, listed = _from_weight(rows, weight, listed[0], periods), None
        elif periods is None and listed.sum() >= 1 - _slack(listed):
            periods = len(seen)
    if periods is None:
        raise ValueError(
            f"{rows.source} has rows for {len(seen):,} years, and does not say how many more had "
            f"no loss. {_ASK}"
        )
    if periods > limits.MAX_ROWS:
        raise ValueError(f"{rows.source} has {periods:,} years: the limit is {limits.MAX_ROWS:,}.")

    low, high = int(seen[0]), int(seen[-1])
    if high - low < periods:
        places = seen - (1 if low >= 1 and high <= periods else 0 if high < periods else low)
    elif len(seen) == periods or len(seen) < periods and weight and listed is None:
        places = np.arange(len(seen))
        rows.notes.append(f"Renumbered the years in order, as {low} to {high} is too long a span.")
    else:
        raise ValueError(
            f"{rows.source} has {len(seen):,} years, numbered from {low} to {high}, which "
            f"do not fit in {periods:,}. Correct the weights or --periods (periods=), or renumber "
            "the years."
        )
    weights = None if listed is None else _all_weights(rows, listed, places, periods)
    return Years(periods, places[rank], weights)


def _listed_weights(rows: Rows, header: str, rank: Codes) -> Values:
    weights = rows.numbers(header)
    listed = np.empty(rank.max() + 1)
    listed[rank[::-1]] = weights[::-1]
    rows.refuse(
        abs(weights - listed[rank]) > _SINGLE * weights,
        f"{header.strip()} differs from that of an earlier row of the same year",
        "Give each year one weight.",
    )
    return listed


def _from_weight(rows: Rows, header: str, weight: float, periods: int | None) -> int:
    """The number of years that each have this weight, which may have been rounded."""
    written = rows.first(header)
    try:
        decimals = -int(Decimal(written.replace(",", ".")).as_tuple().exponent)
    except InvalidOperation:
        decimals = -int(Decimal(str(weight)).as_tuple().exponent)
    is_exact = weight > 0 and math.isclose(round(1 / weight) * weight, 1, rel_tol=1e-12)
    # 0.001 is what a spreadsheet leaves of 0.001000, and stands for no other count.
    decimals = max(decimals, _DECIMALS) if is_exact or not weight else decimals
    slack = max(0.5 * 10.0**-decimals, _SINGLE * weight)
    fewest = math.ceil(1 / (weight + slack))
    most = math.floor(1 / (weight - slack)) if weight > slack else math.inf
    said = f"{rows.source} gives every year the {header.strip()} {written}"
    if fewest > most:
        raise ValueError(
            f"{said}, which is not one over a whole number. Remove that column. {_ASK}"
        )
    fits = f"{fewest:,}" if fewest == most else f"from {fewest:,} to {most:,}"
    fits = fits if most < math.inf else f"{fewest:,} or more"
    if periods is None:
        if not is_exact and fewest < most:
            raise ValueError(f"{said}, which is rounded and fits {fits} years. {_ASK}")
        periods = round(1 / weight) if is_exact else fewest
        rows.notes.append(f"Took {periods:,} years from the {header.strip()} of {written}.")
    elif not fewest <= periods <= most:
        raise ValueError(
            f"{said}, which means {fits} years, but --periods (periods=) is {periods:,}. Leave it "
            "out, or remove that column."
        )
    return periods


def _slack(listed: Values) -> float:
    return min(len(listed) * 0.5 * 10.0**-_DECIMALS, _MOST_ROUNDING)


def _all_weights(rows: Rows, listed: Values, places: Codes, periods: int) -> Values:
    """What the listed years leave of 1 is shared by the others."""
    rest, others = 1 - listed.sum(), periods - len(listed)
    if rest < -_slack(listed) or rest > _slack(listed) and not others:
        raise ValueError(
            f"{rows.source}: the weights of its {len(listed):,} years sum to {listed.sum():.6g}. "
            "With those of any loss-free years, counted in --periods (periods=), they must make 1."
        )
    weights = np.full(periods, max(rest, 0) / max(others, 1))
    weights[places] = listed
    left = f" The {others:,} without rows share the {max(rest, 0):.6g} that is left." * bool(others)
    rows.notes.append(f"The years have unequal weights.{left}")
    return weights / weights.sum()
