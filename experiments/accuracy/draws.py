"""Seeded draws of valid models and contracts, in plain numbers, with much weight on the edges.

A draw is valid by construction: its measure exists, and it expects at most some thousands of
claims. The package is never asked.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.integrate import quad
from scipy.special import exprel

T = TypeVar("T")

SEED = 0
DAY = 1 / 365


class Structure(NamedTuple):
    """The classes in a case, by their names in the package. Each structure compiles separately."""

    name: str
    percent: int
    measure: str
    external_jumps: str | None
    self_jumps: str | None
    severity: str
    contract: str
    per_claim: bool = False
    seasonal: bool = False


class Case(NamedTuple):
    """A structure and its numbers, which are named as their Greeks are."""

    structure: Structure
    values: dict[str, float]


# The last four need the package's lattice, which is slower, so they have smaller shares.
STRUCTURES = {
    structure.name: structure
    for structure in (
        Structure("paper", 26, "Esscher", "Exponential", "Exponential", "Gamma", "StopLoss"),
        Structure("physical", 13, "Physical", "Gamma", "Gamma", "Exponential", "StopLoss"),
        Structure("binary", 14, "Esscher", "Constant", "Constant", "Gamma", "Binary"),
        Structure("cox", 10, "Esscher", "Gamma", None, "Exponential", "StopLoss"),
        Structure("per-claim", 10, "Esscher", None, "Gamma", "Gamma", "Binary", per_claim=True),
        Structure("seasonal", 7, "Esscher", "Exponential", "Constant", "Gamma", "StopLoss",
                  seasonal=True),
        Structure("deductible", 7, "Physical", "Exponential", "Constant", "Gamma", "ExcessOfLoss"),
        Structure("lomax", 6, "Physical", "Exponential", "Exponential", "Lomax", "ExcessOfLoss"),
        Structure("lognormal", 3, "Physical", None, None, "Lognormal", "StopLoss"),
        Structure("capped", 4, "Esscher", "Exponential", "Exponential", "Capped", "StopLoss"),
    )
}  # fmt: skip


class _Dice:
    """The random choices of one case."""

    def __init__(self, number: int, seed: int) -> None:
        self.uniform = np.random.default_rng([seed, number]).uniform

    def chance(self, probability: float) -> bool:
        return self.uniform() < probability

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return low * (high / low) ** self.uniform()

    def pick(self, *options: tuple[float, T]) -> T:
        """One value from pairs of a weight and a value."""
        edges = np.cumsum([weight for weight, _ in options])
        return options[np.searchsorted(edges, self.uniform(0, edges[-1]))][1]


def draw(number: int, seed: int = SEED) -> Case:
    """Case `number`, which depends on nothing but its number and the seed."""
    dice = _Dice(number, seed)
    structure = dice.pick(*((each.percent, each) for each in STRUCTURES.values()))
    claims, transform, typical = _claims(dice, structure)
    arrivals, count = _arrivals(dice, structure, transform)
    values = claims | arrivals | _terms(dice, structure, claims, typical, count)
    values["interest_rate"] = dice.pick((1, 0.0), (1, dice.uniform(-0.02, 0.1)))
    return Case(structure, {name: float(value) for name, value in values.items()})


def _claims(dice: _Dice, structure: Structure) -> tuple[dict[str, float], float, float]:
    """The claim law with any ν, then ĵ(ν), and a typical claim under the measure."""
    unit = dice.pick((1, 1e-3), (1, 1.0), (1, 1e9), (5, dice.spread(1e-3, 1e9)))
    is_esscher = structure.measure == "Esscher"
    is_tilted = is_esscher and dice.chance(0.75)
    nu, transform, typical = 0.0, 1.0, unit
    if structure.severity == "Lomax":
        shape = dice.pick((1, dice.uniform(0.5, 0.95)), (4, dice.spread(1.05, 4)))
        law = {"shape": shape, "scale": unit}
    elif structure.severity == "Lognormal":
        law = {"mu": math.log(unit), "sigma": dice.uniform(0.3, 1.3)}
        typical = unit * math.exp(law["sigma"] ** 2 / 2)
    elif structure.severity == "Capped":
        shape, ratio = dice.spread(0.7, 3), dice.spread(2, 100)
        law = {"law.shape": shape, "law.scale": unit, "cap": ratio * unit}
        # The manual asks that |ν| · cap be a few units at most.
        s = dice.uniform(-1, 3) / ratio if is_tilted else 0.0
        rest = quad(lambda x: math.exp(s * x) * x**-shape, 1, ratio)[0]
        nu, transform, typical = 0.0 - s / unit, math.exp(s) + s * rest, unit * (1 + rest)
    else:
        shape = dice.spread(0.2, 20) if structure.severity == "Gamma" else 1.0
        law = {"rate": shape / unit} | ({"shape": shape} if structure.severity == "Gamma" else {})
        transform = dice.spread(0.7, 2) if is_tilted else 1.0
        nu = law["rate"] * (transform ** (-1 / shape) - 1)
        typical = shape / (law["rate"] + nu)
    values = {f"severity.{name}": value for name, value in law.items()}
    return values | ({"nu": nu} if is_esscher else {}), transform, typical


def _arrivals(
    dice: _Dice, structure: Structure, transform: float
) -> tuple[dict[str, float], float]:
    """The arrivals, their loadings and the maturity, then roughly the expected count."""
    maturity = dice.pick((1, DAY), (3, 1.0), (1, 30.0), (7, dice.spread(DAY, 30)))
    delta = dice.pick((1, 0.05), (1, 365.0), (9, dice.spread(0.05, 365)))
    if structure.seasonal:
        # The reference must step through every season and every decay time.
        maturity = min(maturity, dice.uniform(1, 3), 365 / delta)
    decays, memory = delta * maturity, min(maturity, 1 / delta)
    values = {"maturity": maturity, "delta": delta}

    theta = psi = 1.0
    if structure.measure == "Esscher":
        theta, psi = (dice.pick((1, 1.0), (4, dice.spread(0.7, 2))) for _ in range(2))
        values |= {"theta": theta, "psi": psi}
    loading = theta * transform

    branching = _branching(dice, structure.self_jumps, decays)
    claims_per_shock = dice.pick((5, dice.spread(0.05, 5)), (1, dice.spread(20, 500)))
    shock = claims_per_shock / (loading * memory)
    is_felt = structure.external_jumps is not None
    if structure.external_jumps == "Constant" and dice.chance(0.1):
        is_felt = False
    values |= _jump(dice, "self_jumps", structure.self_jumps, branching * delta / loading)
    values |= _jump(dice, "external_jumps", structure.external_jumps, shock * is_felt)
    if structure.measure == "Esscher":
        values["b"] = _tilt(dice, values, loading, branching, shock * is_felt)

    # Draw the proportions of the three sources of claims, then scale them to the count.
    start, level, inflow = (dice.pick((1, 0.0), (4, dice.spread(0.03, 1))) for _ in range(3))
    rho, inflow = inflow * delta / (psi * shock), inflow * is_felt
    if branching < 1 and dice.chance(0.25):  # stationary, and Poisson if nothing jumps
        start = (level + inflow) / (1 - branching)
    growth = (branching - 1) * decays
    built_up = (exprel(growth) - 1) / growth if abs(growth) > 1e-6 else 0.5
    unscaled = loading * maturity * (start * exprel(growth) + (level + inflow) * decays * built_up)
    most = {"Lomax": 100, "Lognormal": 30, "Capped": 30}.get(structure.severity, 3000)
    most = min(most, 300) if structure.contract == "ExcessOfLoss" else most
    count = dice.pick(
        (2, dice.spread(1e-4, 0.3)), (6, dice.spread(0.3, 20)), (2, dice.spread(20, most))
    )
    scale = count / unscaled if unscaled else 1.0
    values |= {"lambda0": scale * start, "a": scale * level}
    # Shocks that do nothing are not bounded by the count, and the package allows a million.
    rho = scale * rho if is_felt else min(scale * rho, 100.0)
    if structure.seasonal:
        values |= {
            "rho.level": rho,
            "rho.concentration": dice.pick((1, 0.0), (5, dice.spread(0.1, 5))),
            "rho.peak": dice.uniform(0, 1),
            "rho.period": dice.pick((3, 1.0), (1, dice.spread(0.5, 7))),
        }
    else:
        values["rho"] = rho
    return values, count if unscaled else 0.0


def _branching(dice: _Dice, law: str | None, decays: float) -> float:
    """The claims that each claim sets off under the measure, at b = 0."""
    if law is None or (law == "Constant" and dice.chance(0.25)):
        return 0.0
    branching = dice.pick(
        (2, dice.spread(1e-4, 0.1)),
        (10, dice.uniform(0.1, 0.9)),
        (3, 1 - dice.spread(1e-3, 0.1)),
        (0.5, 1.0),
        (2, 1 + dice.uniform(0, min(0.5, 3 / decays))),  # the rate grows at most e³-fold
    )
    # The reference steps until the process forgets its start, which a critical one never does.
    return min(branching, 0.95) if decays > 400 else branching


def _jump(dice: _Dice, name: str, law: str | None, mean: float) -> dict[str, float]:
    if law == "Gamma":
        shape = dice.spread(0.3, 10)
        return {f"{name}.shape": shape, f"{name}.rate": shape / mean}
    if law == "Exponential":
        return {f"{name}.rate": 1 / mean}
    return {f"{name}.value": mean} if law else {}


def _tilt(
    dice: _Dice, values: dict[str, float], loading: float, branching: float, shock: float
) -> float:
    """A b for which the measure exists and the count grows by a modest factor.

    The jumps' moment generating function is convex, so a positive B(t) is at most
    b exp(δ (1 − branching) t). A negative one is at least b exp(δt).
    """
    delta = values["delta"]
    decays = delta * values["maturity"]
    sign = dice.pick((4, 0), (4, 1), (2, -1))
    # Beyond 25 decay times, only a b below 1e-10 would leave B(T) of ordinary size.
    if sign == 0 or decays > 25:
        return 0.0
    rates = [rate for name, rate in values.items() if name.endswith("jumps.rate")]
    mean = branching * delta / loading
    reach = min(*rates, 1 / max(mean, shock, delta / 10), 10 * values["maturity"])
    if sign < 0:
        return -reach * dice.spread(0.01, 10) * math.exp(-decays)

    def tilted_branching(tilt: float) -> float:
        if "self_jumps.rate" not in values:
            return branching * math.exp(tilt * mean)
        power = values.get("self_jumps.shape", 1.0) + 1
        return branching * (1 - tilt / values["self_jumps.rate"]) ** -power

    highest = reach * dice.spread(0.01, 0.6)
    while (tilted_branching(highest) - max(branching, 1)) * decays > 1:
        highest /= 2
    return highest * math.exp(-max(1 - branching, 0) * decays)


def _terms(
    dice: _Dice, structure: Structure, claims: dict[str, float], typical: float, count: float
) -> dict[str, float]:
    """The contract's amounts, from zero to far beyond the expected total."""
    # The reference's work grows with the claims needed to reach the highest amount.
    furthest = 2 * count + (500 if "severity.rate" in claims else 30)
    attachment = typical * dice.pick(
        (1, 0.0),
        (3, (count or 1) * dice.uniform(0, 1.5)),
        (4, count + math.sqrt(count + 1) * dice.spread(0.1, 6)),
        (2, min((count + 1) * dice.spread(2, 30), furthest)),
    )
    if structure.contract == "Binary":
        if structure.per_claim:
            # Up to some 20 e-foldings of the tail beyond the mean.
            tail = typical / min(claims["severity.shape"], math.sqrt(claims["severity.shape"]))
            beyond = typical + tail * dice.spread(0.1, 20)
            attachment = dice.pick((1, 0.0), (3, typical * dice.spread(0.01, 1)), (6, beyond))
        return {"trigger": attachment, "payout": dice.pick((1, 1.0), (1, dice.spread(1e-3, 1e9)))}

    terms = {"share": dice.pick((1, 1.0), (1, dice.uniform(0.05, 1)))}
    if structure.contract == "StopLoss":
        limit = typical * math.sqrt(count + 1) * dice.spread(0.05, 5)
        return terms | {"retention": attachment, "limit": dice.pick((1, math.inf), (1, limit))}

    retention, limit, deductible = 0.0, math.inf, attachment
    if structure.severity == "Lomax":
        retention = dice.pick((1, 0.0), (4, typical * dice.spread(0.1, 30)))
        width = (typical + retention) * dice.spread(0.2, 5)
        limit = math.inf if claims["severity.shape"] > 1 and dice.chance(0.15) else width
        # A deductible of exactly one limit sits on a point mass of the layer's total.
        deductible = width * dice.pick((4, 0.0), (1, 1.0), (5, dice.uniform(0, 3)))
    return terms | {
        "retention": retention,
        "limit": limit,
        "aggregate_deductible": deductible,
        "reinstatements": dice.pick((2, 0), (3, 1), (2, 2), (1, 4), (2, math.inf)),
        "reinstatement_rate": dice.pick((1, 0.0), (1, 1.0), (1, dice.uniform(0, 2))),
    }
