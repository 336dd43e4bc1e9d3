"""The reference's law of the claim count N, and its slopes, in NumPy and SciPy.

The package tilts the jump laws and differentiates its solver. Here the paper's density is applied
to the physical process, and every slope has an equation written by hand. Let L = θ ĵ(ν) be the
loading, s the time left to maturity, and M the untilted moment generating functions. Then

    dU/ds = −δU + L (z M_Y(U) − 1),    U(0) = B(T)
    G(z) = λ₀ U(T) + aδ ∫U ds + ψ ∫ρ(T − s) (M_X(U) − 1) ds
    E[z^N] = exp(G(z) − G(1))

B solves the first equation at z = 1, with the sign reversed. The probabilities come from an FFT on
a circle inside the unit disc (Abate and Whitt's method for generating functions).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft, special
from scipy.integrate import DOP853

from .draws import Case

# f(x + ih) = f(x) + ih f′(x) to rounding for an h this small: the "complex step".
STEP = 1e-30
# The radius to the power of the counts is 1e-3, and the circle has five points for each count.
# So rounding grows at most 1e3-fold, and what wraps round is damped by 1e-15.
_DAMPING, _POINTS_PER_COUNT = 1e-3, 5
# After this many e-foldings U and its slopes are at their fixed points: 45² exp(−45) < 1e-16.
_SETTLED = 45.0
# Rounding leaves about this fraction of G(1) in G(z) − G(1), which no number of nodes can resolve.
_NOISE = 1e-15
_SEASON = ("rho.concentration", "rho.peak", "rho.period")


class Counts(NamedTuple):
    """The law of N in the first row of each array, and its slopes in the others.

    Attributes:
        names: "value", then the parameters of the arrivals, "loading" and "log_kept".
        weights: P(N = n), less one at n = 0 so that a tiny rate keeps its digits.
        means: E[N].
        noise: The size of the numbers that were rounded on the way to each weight.
        log_b_scale: The row for b was divided by the exponential of this, which may overflow.
    """

    names: list[str]
    weights: np.ndarray
    means: np.ndarray
    noise: np.ndarray
    log_b_scale: float


def count_law(case: Case, loading: float, kept: float, counts: int, tolerance: float) -> Counts:
    """The first `counts` probabilities, if each claim is counted with probability `kept`."""
    counts = max(counts, 4) + 1
    half = fft.next_fast_len(math.ceil(_POINTS_PER_COUNT * counts / 2), real=True)
    depth = -math.log(_DAMPING) / counts
    angles = np.linspace(0, np.pi, half + 1)

    def offsets(angles: np.ndarray) -> np.ndarray:
        return kept * special.expm1(-depth - 1j * angles)

    # G is smooth except near z = 1, so a long circle is interpolated from Chebyshev points in
    # asinh(angle / depth). Their first number was found by trial to suffice nearly always. It
    # doubles until the last coefficients are within the tolerance.
    span = math.asinh(np.pi / depth)
    nodes = round((1.4 + 0.8 * span) * -math.log10(tolerance))
    while True:
        is_direct = nodes >= half
        chosen = depth * np.sinh(span * (1 + np.cos(np.linspace(0, np.pi, nodes + 1))) / 2)
        solved = offsets(angles if is_direct else chosen)
        at_one = 1j * STEP * kept
        rows, hidden, log_b_scale = _exponents(case, loading, np.append(at_one, solved), tolerance)
        table = np.array(list(rows.values()))
        means, cancelled = table[:, 0].imag / STEP, np.abs(table[:, :1].real)
        cancelled += np.array([[hidden.get(name, 0.0)] for name in rows])
        exponents = table[:, 1:] - table[:, :1].real
        if is_direct:
            break
        series = fft.dct(exponents / solved, type=1) / nodes
        series[:, [0, -1]] /= 2
        sizes = (tolerance * np.abs(exponents) + _NOISE * cancelled) / np.abs(solved)
        if (np.abs(series[:, -3:]).max(axis=1) <= sizes.max(axis=1)).all():
            basis = chebvander(2 * np.arcsinh(angles / depth) / span - 1, nodes).T
            exponents = (series.real @ basis + 1j * (series.imag @ basis)) * offsets(angles)
            break
        nodes *= 2

    generating = np.exp(exponents[0])
    values = np.vstack([special.expm1(exponents[0]), generating * exponents[1:]])
    sizes = np.abs(exponents) + cancelled
    noise = np.abs(generating) * sizes + np.abs(values)
    noise[1:] += np.abs(values[1:]) * sizes[0]
    n = np.arange(counts)
    growth = np.exp(depth * n)
    weights = fft.irfft(values)[:, :counts] * growth
    noise = np.sqrt(np.mean(noise**2, axis=1, keepdims=True)) * growth
    # Thinning by q turns z − 1 into q (z − 1), so q ∂pₙ/∂q = n pₙ − (n + 1) pₙ₊₁.
    return Counts(
        [*rows, "log_kept"],
        np.vstack([weights[:, :-1], -np.diff(n * weights[0])]),
        np.append(means, means[0]),
        np.vstack([noise[:, :-1], (n * noise[0])[1:]]),
        log_b_scale,
    )


def _jump_law(case: Case, name: str) -> tuple[list[str], Callable[[np.ndarray], tuple]]:
    """A law's parameters, and u ↦ (M(u) − 1, M′(u), the slope of M(u) in each parameter)."""
    law = getattr(case.structure, name)
    shape, rate, value = (case.values.get(f"{name}.{x}") for x in ("shape", "rate", "value"))

    def absent(u: np.ndarray) -> tuple:
        return 0.0, 0.0

    def constant(u: np.ndarray) -> tuple:
        excess = special.expm1(value * u)
        mgf = excess + 1
        return excess, value * mgf, u * mgf

    def exponential(u: np.ndarray) -> tuple:
        inverse = 1 / (rate - u)
        excess = u * inverse
        return excess, rate * inverse * inverse, -excess * inverse

    def gamma(u: np.ndarray) -> tuple:
        ratio = u * (-1 / rate)
        log = -special.log1p(ratio)
        excess = special.expm1(shape * log)
        mgf = excess + 1
        slope = shape * mgf / (rate - u)
        return excess, slope, log * mgf, slope * ratio

    fields, function = {
        None: ((), absent),
        "Constant": (("value",), constant),
        "Exponential": (("rate",), exponential),
        "Gamma": (("shape", "rate"), gamma),
    }[law]
    return [f"{name}.{field}" for field in fields], function


def _season(case: Case) -> Callable[[float], tuple[float, ...]]:
    """t ↦ ρ(t) over its level, then that factor's slope in each parameter of the season."""
    if not case.structure.seasonal:
        return lambda t: (1.0,)
    kappa, peak, period = (case.values[name] for name in _SEASON)
    norm, mean_cosine = special.i0(kappa), special.i1(kappa) / special.i0(kappa)

    def season(t: float) -> tuple[float, ...]:
        phase = 2 * math.pi * (t - peak) / period
        factor = math.exp(kappa * math.cos(phase)) / norm
        turn = factor * kappa * math.sin(phase) / period
        return factor, factor * (math.cos(phase) - mean_cosine), turn * 2 * math.pi, turn * phase

    return season


def _exponents(
    case: Case, loading: float, offsets: np.ndarray, tolerance: float
) -> tuple[dict[str, np.ndarray], dict[str, float], float]:
    """G and its slopes at z = 1 + offsets, up to constants, and the log of the scale of b's row.

    The first offset is a complex step from z = 1, so that column holds G(1) and the mean count.
    Between the two results are the sizes of terms that have cancelled within some of the rows.
    """
    v = {"psi": 1.0, "b": 0.0} | case.values
    lambda0, a, delta, psi, maturity = (v[x] for x in ("lambda0", "a", "delta", "psi", "maturity"))
    rho_name = "rho.level" if case.structure.seasonal else "rho"
    shocks = psi * v[rho_name]
    self_names, self_law = _jump_law(case, "self_jumps")
    shock_names, shock_law = _jump_law(case, "external_jumps")
    season = _season(case)

    # The state's rows. U comes first, then its slopes in `inner`. The slope of U in U(0) is
    # exp(R − δs), which is also exp(−δs) + D: R keeps its digits as it decays, and D leaves out
    # the part that cancels in G(z) − G(1). The other rows are the integrals in G and its slopes.
    inner = ["delta", "loading", *self_names]
    outer = [*shock_names, *(_SEASON if case.structure.seasonal else ())]
    core = 1 + len(inner)
    d, start_integral, r, u_integral, shock_integral, first_inner = range(core, core + 6)
    first_outer = first_inner + len(inner)
    z = 1 + offsets
    weight = loading * z

    def flow(y: np.ndarray, out: np.ndarray, offsets: Any, z: Any, weight: Any) -> np.ndarray:
        """Write the rates of change of U and its slopes, and return that of R."""
        excess, slope, *partials = self_law(y[0])
        drive = offsets + z * excess
        feedback = weight * slope
        np.multiply(y[1 : len(out)], feedback - delta, out=out[1:])
        out[0] = loading * drive - delta * y[0]
        out[1] -= y[0]
        out[2] += drive
        for row, partial in enumerate(partials, 3):
            out[row] += weight * partial
        return feedback

    def forward(t: float, y: np.ndarray) -> np.ndarray:
        out = np.empty_like(y)
        flow(y, out, 0.0, 1.0, loading)
        return -out

    def backward(s: float, y: np.ndarray) -> np.ndarray:
        out = np.empty_like(y)
        out[r] = feedback = flow(y, out[: d + 1], offsets, z, weight)
        excess, slope, *partials = shock_law(y[0])
        factor, *turns = season(maturity - s)
        decay, push = math.exp(-delta * s), (shocks * factor) * slope
        pull = push + a * delta
        out[d] += feedback * decay
        out[start_integral] = pull * y[d] + push * decay
        out[u_integral] = y[0]
        out[shock_integral] = factor * excess
        np.multiply(y[2:core], pull, out=out[first_inner + 1 : first_outer])
        # With S the slope of U in δ, the terms aU + aδS nearly cancel. They equal a (R′S − S′).
        out[first_inner] = (push + a * feedback) * y[1]
        for row, partial in enumerate(partials, first_outer):
            out[row] = factor * partial
        for row, turn in enumerate(turns, first_outer + len(partials)):
            out[row] = turn * excess
        return out

    def is_settled(s: float, y: np.ndarray) -> bool:
        return not case.structure.seasonal and y[r].real.max() - delta * s < -_SETTLED

    brief = min(maturity, 1 / delta) / 20
    tilt = np.zeros((core, 1), complex)
    tilt[0] = v["b"]
    if v["b"]:
        _, tilt = _integrate(forward, tilt, maturity, brief, tolerance, lambda t, y: False)
    y = np.zeros((first_outer + len(outer), len(offsets)), complex)
    y[:core] = tilt
    s, y = _integrate(backward, y, maturity, brief, tolerance, is_settled)
    y[r:] += (maturity - s) * backward(s, y)[r:]

    rows = {
        "value": lambda0 * y[0] + a * delta * y[u_integral] + shocks * y[shock_integral],
        "lambda0": y[0],
        "a": delta * y[u_integral],
        rho_name: psi * y[shock_integral],
        "psi": v[rho_name] * y[shock_integral],
    }
    rows |= zip(inner, lambda0 * y[1:core] + y[first_inner:first_outer], strict=True)
    rows |= zip(outer, shocks * y[first_outer:], strict=True)
    rows["delta"] = (lambda0 - a) * y[1] + y[first_inner]
    # A later maturity lengthens the solve, moves its start B(T), and shifts the season.
    kick = loading * offsets * (1 + self_law(tilt[0])[0])
    rows["maturity"] = (
        lambda0 * kick * np.exp(y[r] - delta * maturity)
        + a * delta * y[0]
        + shocks * season(0.0)[0] * shock_law(y[0])[0]
        + forward(maturity, tilt)[0] * y[start_integral]
        - rows.get("rho.peak", 0.0)
    )
    # At z = 1 the solve retraces B, so the slope of B(T) in b is exp(δT − R) there.
    retraced = y[r, 0].real
    log_scale = delta * maturity - retraced if y[start_integral].any() else 0.0
    rows["b"] = lambda0 * special.expm1(y[r] - retraced) * math.exp(-log_scale) + y[start_integral]
    hidden = dict(zip(inner, lambda0 * np.abs(tilt[1:, 0]), strict=True))
    return rows, hidden | {"b": lambda0 * abs(retraced) * math.exp(-log_scale)}, log_scale


def _integrate(
    field: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    end: float,
    brief: float,
    tolerance: float,
    is_settled: Callable[[float, np.ndarray], bool],
) -> tuple[float, np.ndarray]:
    """The time and state at `end`, or once settled. `brief` is a time in which little changes.

    Each row is held to `tolerance` times the largest size that it has had. The complex step in the
    first column has a size of its own, without which the step control would not see it.
    """

    def unpack(flat: np.ndarray) -> np.ndarray:
        return flat.view(complex).reshape(start.shape)

    def allowance(y: np.ndarray) -> np.ndarray:
        parts = np.abs(y.view(float))
        sizes = np.repeat(parts.max(axis=1, keepdims=True), parts.shape[1], axis=1)
        sizes[:, 1] = np.maximum(parts[:, 1], STEP * sizes[:, 0] * tolerance)
        return tolerance * sizes.ravel() + 1e-300

    # Most rows start at zero, so a few Euler steps find their first sizes.
    guess = start
    for step in range(5):
        guess = guess + brief * field(step * brief, guess)
    solver = DOP853(
        lambda t, flat: field(t, unpack(flat)).view(float).ravel(),
        0.0,
        start.view(float).ravel(),
        end,
        rtol=tolerance,
        atol=allowance(guess),
        first_step=2 * brief,
    )
    while solver.status == "running" and not is_settled(solver.t, unpack(solver.y)):
        if failure := solver.step():
            raise ArithmeticError(f"The reference's solver failed: {failure}")
        solver.atol = np.maximum(solver.atol, allowance(unpack(solver.y)))
    return solver.t, unpack(solver.y).copy()
