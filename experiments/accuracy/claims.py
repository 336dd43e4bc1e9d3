"""The reference's totals of n claims, in NumPy and SciPy.

Every parameter is a column of complex numbers. Each row has a complex step in one parameter, so
the imaginary part of a result is its slope in that parameter.

Gamma claims have closed forms. For the others, the distribution function of the total is smooth
between multiples of the largest claim. It is held there as a polynomial, and convolved by Gauss
quadrature. That needs no lattice, and treats point masses exactly.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from .draws import Case

Columns = dict[str, np.ndarray]
Function = Callable[[np.ndarray], np.ndarray]

# Counts go on until the chance that the total is still below the highest amount is this small.
_NEGLIGIBLE = 1e-18
# Nodes crowd exp(4)-fold towards the start of each piece, where heavy-tailed densities are steep.
_GRADING = 4.0
# Central differences of order eight: the weights of f(x + kh) − f(x − kh), for k from one.
_DIFFERENCES = (4 / 5, -1 / 5, 4 / 105, -1 / 280)


class Totals(NamedTuple):
    """The total S of the amounts that n claims cost a contract, under the measure.

    Attributes:
        transform: ĵ(ν).
        kept: The chance that a claim reaches the contract. Only those that do are counted in n.
        mean: The mean amount of one of those.
        below: For each amount x and each n, E[(x − S)⁺], or P(S ≤ x) for a binary cover. It is
            negligible beyond the last n.
    """

    transform: np.ndarray | float
    kept: np.ndarray | float
    mean: np.ndarray | float
    below: list[np.ndarray]


def totals(case: Case, p: Columns, amounts: list[np.ndarray], fineness: float) -> Totals:
    """The totals at some finite amounts. A `fineness` below one makes them coarser."""
    if case.structure.severity in ("Exponential", "Gamma"):
        return _gamma_totals(case, p, amounts, fineness)
    if case.structure.contract == "Binary":
        raise NotImplementedError("The reference has binary covers on gamma claims only.")
    if case.structure.severity == "Capped":
        return _capped_pareto_totals(case, p, amounts, fineness)
    return _layer_totals(case, p, amounts, fineness)


def real(column: np.ndarray | float) -> float:
    """A column's value, without its complex steps."""
    return float(np.real(column).flat[0] if np.ndim(column) else np.real(column))


def _gamma_totals(case: Case, p: Columns, amounts: list[np.ndarray], fineness: float) -> Totals:
    if case.structure.contract == "ExcessOfLoss" and (
        case.values["retention"] > 0 or case.values["limit"] < math.inf
    ):
        raise NotImplementedError("On gamma claims the reference's layers are unlimited xs 0.")
    shape = p.get("severity.shape", np.ones((1, 1)))
    rate = p["severity.rate"] + p.get("nu", 0.0)
    transform = (p["severity.rate"] / rate) ** shape

    def lifted(f: Callable, slope: Callable, a: np.ndarray, y: np.ndarray) -> np.ndarray:
        """f(a, y) with its complex steps. SciPy has no slope in a, so that is a difference."""
        a0, y0 = a.real[0], real(y)
        result = f(a0, y0) + 1j * y.imag * slope(a0, y0)
        if not a.imag.any():
            return result
        # f changes over √a, or over a where that is less. At 2% of that, truncation and
        # rounding are both about 1e-13.
        h = 0.02 / fineness * np.minimum(a0, np.sqrt(a0))
        pairs = enumerate(_DIFFERENCES, 1)
        in_a = sum(w * (f(a0 + k * h, y0) - f(a0 - k * h, y0)) for k, w in pairs) / h
        return result + 1j * a.imag * in_a

    if case.structure.per_claim:
        kept = lifted(special.gammaincc, lambda a, y: -_density(a, y), shape, rate * amounts[0])
        return Totals(transform, kept, 0.0, [np.ones_like(kept)])

    highest = real(rate) * max(map(real, amounts), default=0.0)
    # Nine standard deviations and 30 more in the shape leave less than _NEGLIGIBLE below.
    n = np.arange(1, (highest + 9 * math.sqrt(highest) + 30 * (highest > 0)) / real(shape) + 2)
    below = []
    for x in amounts:
        if case.structure.contract == "Binary":
            none, some = np.ones_like(x), lifted(special.gammainc, _density, n * shape, rate * x)
        else:
            none, some = x, lifted(_shortfall, special.gammainc, n * shape, rate * x) / rate
        if case.structure.contract == "ExcessOfLoss":
            # To first order, a retention d takes d off every claim.
            some = some + n * p["retention"] * special.gammainc(n * real(shape), real(rate * x))
        below.append(np.hstack([none, some]))
    retained = p["retention"] if case.structure.contract == "ExcessOfLoss" else 0.0
    return Totals(transform, 1.0, shape / rate - retained, below)


def _shortfall(a: np.ndarray, y: float) -> np.ndarray:
    return y * special.gammainc(a, y) - a * special.gammainc(a + 1, y)


def _density(a: np.ndarray, y: float) -> np.ndarray:
    """The gamma density at unit rate. Where it is infinite, zero: the caller flags that slope."""
    if y == 0:
        return np.where(a == 1, 1.0, 0.0)
    direct = np.exp((a - 1) * math.log(y) - y - special.gammaln(a))
    # For a large shape that exponent loses digits, and this identity loses fewer.
    return np.where(a < 50, direct, special.gammainc(np.abs(a - 1), y) - special.gammainc(a, y))


def _layer_totals(case: Case, p: Columns, amounts: list[np.ndarray], fineness: float) -> Totals:
    if "nu" in p:
        raise NotImplementedError("The reference prices uncapped heavy tails under Physical only.")
    if case.structure.severity == "Lomax":
        shape, scale, nodes = p["severity.shape"], p["severity.scale"], 48

        def survival(x: np.ndarray) -> np.ndarray:
            return (1 + x / scale) ** -shape

        def density(x: np.ndarray) -> np.ndarray:
            return shape * survival(x) / (scale + x)

        def excess(x: np.ndarray) -> np.ndarray:
            """E[(X − x)⁺]. Its differences hold also where the mean is infinite."""
            return (scale + x) * survival(x) / (shape - 1)

    else:
        # The lognormal density is not analytic at zero, so it needs more nodes.
        scale, sigma, nodes = np.exp(p["severity.mu"]), p["severity.sigma"], 128
        if case.structure.contract != "StopLoss":
            raise NotImplementedError("On lognormal claims the reference has stop-losses only.")

        def density(x: np.ndarray) -> np.ndarray:
            score = np.log(x / scale) / sigma
            return np.exp(-(score**2) / 2) / (x * sigma * math.sqrt(2 * math.pi))

        below = _shortfalls(density, math.inf, 0.0, 0.0, amounts, real(scale), nodes * fineness)
        return Totals(1.0, 1.0, scale * np.exp(sigma**2 / 2), below)

    is_layer = case.structure.contract == "ExcessOfLoss"
    start, width = (p["retention"], p["limit"]) if is_layer else (0.0, math.inf)
    kept = survival(start)
    mean, atom = excess(start) / kept, 0.0
    if real(width) < math.inf:
        mean, atom = mean - excess(start + width) / kept, survival(start + width) / kept
    below = _shortfalls(
        lambda y: density(start + y) / kept,
        width,
        atom,
        0.0,
        amounts,
        real(scale),
        nodes * fineness,
    )
    return Totals(1.0, kept, mean, below)


def _capped_pareto_totals(
    case: Case, p: Columns, amounts: list[np.ndarray], fineness: float
) -> Totals:
    if case.structure.contract != "StopLoss":
        raise NotImplementedError("On capped claims the reference has stop-losses only.")
    shape, scale, cap = (p[f"severity.{name}"] for name in ("law.shape", "law.scale", "cap"))
    nu, width, nodes = p.get("nu", 0.0), cap - scale, 80 * fineness

    def weighted(y: np.ndarray) -> np.ndarray:
        """The density of a claim of scale + y, times its weight under the measure."""
        return shape / (scale + y) * np.exp(-shape * np.log(1 + y / scale) - nu * (scale + y))

    at_cap = (scale / cap) ** shape * np.exp(-nu * cap)
    u, weights = legendre.leggauss(round(nodes))
    y = width * _position(u)
    masses = weighted(y) * width * _stretch(u) * weights
    transform = masses.sum(axis=1, keepdims=True) + at_cap
    mean = scale + ((masses * y).sum(axis=1, keepdims=True) + at_cap * width) / transform
    below = _shortfalls(
        lambda y: weighted(y) / transform, width, at_cap / transform, scale, amounts, real(scale),
        nodes,
    )  # fmt: skip
    return Totals(transform, 1.0, mean, below)


def _position(u: np.ndarray) -> np.ndarray:
    """From the polynomials' variable in [−1, 1] to the position in a piece, in [0, 1]."""
    return np.expm1(_GRADING * (u + 1) / 2) / math.expm1(_GRADING)


def _stretch(u: np.ndarray) -> np.ndarray:
    """The slope of `_position`."""
    return _GRADING / 2 * np.exp(_GRADING * (u + 1) / 2) / math.expm1(_GRADING)


def _basis(position: np.ndarray, size: int) -> np.ndarray:
    """The first Chebyshev polynomials at positions in a piece."""
    u = 2 * np.log1p(position * math.expm1(_GRADING)) / _GRADING - 1
    return chebyshev.chebvander(u, size - 1)


class _Piece(NamedTuple):
    """Matrices that act on a function's values at the nodes of a piece of unit width.

    Attributes:
        positions: The nodes.
        series: Gives the function's Chebyshev coefficients.
        integral: Gives those of its integral from the start of the piece.
        claims: For the same piece and the one before, the claim sizes that lead to each node.
        kernels: The weight of each node's value, for each of those claim sizes.
    """

    positions: np.ndarray
    series: np.ndarray
    integral: np.ndarray
    claims: np.ndarray
    kernels: np.ndarray


@functools.cache
def _piece(nodes: int) -> _Piece:
    u = chebyshev.chebpts1(nodes)
    series = np.linalg.inv(chebyshev.chebvander(u, nodes - 1))
    integral = chebyshev.chebint(series * _stretch(u), lbnd=-1)
    # The integrands are steep at both ends, so a sine crowds the Gauss points there.
    v, weights = legendre.leggauss(nodes)
    along, weights = (1 + np.sin(np.pi * v / 2)) / 2, weights * np.pi / 4 * np.cos(np.pi * v / 2)
    t = _position(u)[:, None]
    claims = np.stack([t * along, t + (1 - t) * along])
    origins = np.stack([t - claims[0], 1 + t - claims[1]])
    weights = np.stack([t * weights, (1 - t) * weights])
    return _Piece(
        t[:, 0], series, integral, claims, weights[..., None] * _basis(origins, nodes) @ series
    )


def _shortfalls(
    density: Function,
    width: np.ndarray | float,
    atom: np.ndarray | float,
    least: np.ndarray | float,
    amounts: list[np.ndarray],
    typical: float,
    nodes: float,
) -> list[np.ndarray]:
    """E[(x − S)⁺] for each amount x, where S is the total of n = 0, 1, ... claims.

    A claim is `least` plus a part that has `density` below `width`, and a mass of `atom` there.
    """
    if not amounts:
        return []
    reach, size = max(map(real, amounts)), round(nodes)
    if real(width) > 1.01 * reach + typical:
        # One shorter piece holds every amount, and no claim beyond it can matter.
        width = np.full_like(amounts[0], 1.01 * reach + typical / 2)
    piece, rows = _piece(size), len(amounts[0])

    def locate(x: np.ndarray) -> np.ndarray:
        """The piece that holds x. On a boundary it is the upper one, as the manual promises."""
        return np.floor(x / real(width) + 1e-12).astype(int)

    pieces = int(locate(np.array(reach))) + 1
    sides = min(pieces, 2)
    heights = width * density(width * piece.claims[:sides].reshape(1, -1))
    heights = heights.reshape(rows, sides, size, size).transpose(1, 2, 0, 3)
    kernels = piece.kernels[:sides]
    steps = heights.real.copy() @ kernels + 1j * (heights.imag.copy() @ kernels)
    steps = np.ascontiguousarray(steps.transpose(0, 2, 3, 1))

    # P(S − n · least ≤ x) at the nodes, by n, row, piece and node.
    places = real(width) * (np.arange(pieces)[:, None] + piece.positions).ravel()
    laws = [np.ones((rows, pieces, size), complex)]
    while (left := reach - len(laws) * real(least)) > 0:
        last = laws[-1]
        law = last @ steps[0]
        if pieces > 1:
            law[:, 1:] += last[:, :-1] @ steps[1] + atom[..., None] * last[:, :-1]
        laws.append(law)
        if np.abs(law[0].real.ravel()[: np.searchsorted(places, left) + 1]).max() < _NEGLIGIBLE:
            break
    laws, n = np.array(laws), np.arange(len(laws))
    wholes = laws @ piece.integral.sum(axis=0)
    before = np.cumsum(wholes, axis=-1) - wholes

    def shortfall(x: np.ndarray) -> np.ndarray:
        x = x - n * least
        index = locate(x[0].real)
        is_reached, index = index >= 0, np.maximum(index, 0)
        t = np.where(is_reached, x / width - index, 0.0)
        basis, law = _basis(t[0].real, size + 1), laws[n, :, index]
        part = np.einsum("nrk,nk->rn", law, basis @ piece.integral)
        slope = np.einsum("nk,nk->n", law[:, 0].real, basis[:, :-1] @ piece.series)
        total = width * (before[n, :, index].T + part + 1j * t.imag * slope)
        return np.where(n == 0, x, is_reached * total)

    return [shortfall(x) for x in amounts]
