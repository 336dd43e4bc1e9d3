"""The exact engine: the count's generating function, inverted by FFT."""

from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ..dynamics import AbstractDynamics, Scalar, driver_strictness
from ..estimate import MAX_EXPECTED_CLAIMS, Status, first_failure, status_if
from ..numerics import ode
from ..numerics.autodiff import magnitude, with_value
from ..numerics.precision import by_precision, epsilon
from ..numerics.step_control import tolerance
from .base import AbstractEngine, CountLaw

Rows = TypeVar("Rows", Array, np.ndarray)

# In decay times, 1 / δ. The solver is stable up to 6.5, but near there its errors no longer fade,
# and are up to 25 times their estimates. At this length a step wipes out 97% of earlier errors.
_LONGEST_STEP = 3.5
# The fraction of the maturity to try first. It is accepted at the paper's parameters.
_FIRST_STEP = 0.09


class Transform(AbstractEngine):
    """Exact prices and Greeks, to about nine digits in float64. The default engine.

    The process is affine, so E[z^N] = exp(A λ₀ + D), where A and D solve Riccati equations.
    Diffrax solves them for z round a circle, and an FFT turns the values into probabilities.
    Differentiable twice, in both modes.
    """

    is_random: ClassVar[bool] = False

    @staticmethod
    def first_counts(is_linear_soon: bool) -> int:
        return 64 if is_linear_soon else 256

    def count_law(
        self, dynamics: AbstractDynamics, maturity: Scalar, counts: int, key: PRNGKeyArray | None
    ) -> CountLaw:
        return exact_count_law(dynamics, maturity, counts)


class _Exponents(NamedTuple):
    """A and D by real and imaginary part, as Diffrax prefers, and their slopes in z at z = 1.

    `probe` only steers the steps. It is the shocks' part of D at three points, without their rate.
    A rare, huge shock bends D sharply but slightly. Steps that the tolerance let pass over that
    bend would have errors up to thousands of times their estimates.
    """

    driver: Scalar
    a_real: Float[Array, " roots"]
    a_imag: Float[Array, " roots"]
    d_real: Float[Array, " roots"]
    d_imag: Float[Array, " roots"]
    a_slope: Scalar
    d_slope: Scalar
    probe: Scalar


def _solve_exponents(
    z: np.ndarray, dynamics: AbstractDynamics, maturity: Scalar
) -> tuple[ode.Solution[_Exponents], Bool[Array, ""]]:
    """The exponents at time zero, and whether the dynamics exist up to maturity."""
    z_real, z_imag = np.real(z), np.imag(z)

    def field(t: Scalar, y: _Exponents, args: tuple[AbstractDynamics, Scalar]) -> _Exponents:
        dynamics, span = args
        delta, now = dynamics.delta, dynamics.coefficients(t, y.driver)
        a = lax.complex(y.a_real, y.a_imag)
        claim, shock = now.self_jumps.mgf(a), now.external_jumps.mgf(a)
        c, inflow = now.claim_factor, delta * now.level
        return _Exponents(
            dynamics.driver_slope(t, y.driver),
            delta * y.a_real - c * (z_real * claim.real - z_imag * claim.imag - 1),
            delta * y.a_imag - c * (z_real * claim.imag + z_imag * claim.real),
            -inflow * y.a_real - now.shock_rate * (shock.real - 1),
            -inflow * y.a_imag - now.shock_rate * shock.imag,
            delta * y.a_slope - c * (1 + y.a_slope * now.self_jumps.moment(1)),
            -y.a_slope * (inflow + now.shock_rate * now.external_jumps.moment(1)),
            lax.stop_gradient(sum(shock.real[len(z) * i // 4] for i in range(3)) / (3 * span)),
        )

    # The exponents run backward from maturity, and the driver retraces its own path beside them.
    driver = dynamics.driver_at(maturity)
    zero, zeros = jnp.zeros(()), jnp.zeros(len(z))
    exists = dynamics.lasts_until(maturity, driver.y)
    start = jnp.where(exists & ~driver.failed, maturity, 0.0)
    final = _Exponents(driver.y, zeros, zeros, zeros, zeros, zero, zero, zero)
    strictness = _Exponents._make((driver_strictness(), *[1.0] * 7))
    steps = (strictness, _FIRST_STEP, _LONGEST_STEP / dynamics.delta)
    args = (dynamics, lax.stop_gradient(jnp.where(start > 0, start, 1.0)))
    solution = ode.solve(field, args, final, start, 0.0, dynamics.knots, *steps)
    return solution._replace(failed=solution.failed | driver.failed), exists


def exact_count_law(dynamics: AbstractDynamics, maturity: Scalar, counts: int) -> CountLaw:
    """Invert the generating function at `counts` points on a circle inside the unit disc.

    The smaller radius damps the probability that wraps round the FFT, so the grid need not hold
    the whole law: only the counts at which the payoff still bends. The points are turned by a
    quarter of their spacing, so what wraps round once is imaginary, and drops out.
    """
    damping, n = by_precision(1e-9, 1e-4), np.arange(counts)
    first = (damping**0.5 * -1j) ** (1 / counts)
    z = first * np.exp(-2j * np.pi * n / counts)

    (y, error, failed), exists = _solve_exponents(z, dynamics, maturity)
    lambda0 = dynamics.lambda0
    exponent = lax.complex(lambda0 * y.a_real + y.d_real, lambda0 * y.a_imag + y.d_imag)
    mean = lambda0 * y.a_slope + y.d_slope

    # One row for the law, then one for each source of error: the solver's in A and in D, and the
    # driver's failure to return to zero, which we treat as a relative error in the exponent.
    floor = tolerance() / 100 + _amplified_rounding(*lax.stop_gradient((dynamics, maturity)))
    drift = 50 * y.driver + jnp.copysign(floor, lax.stop_gradient(y.driver))
    factors = [
        jnp.ones_like(exponent),
        lambda0 * lax.complex(error.a_real, error.a_imag),
        lax.complex(error.d_real, error.d_imag),
        drift * exponent,
    ]
    means = jnp.stack([mean, lambda0 * error.a_slope, error.d_slope, drift * mean])
    inverted = jnp.fft.ifft(jnp.exp(exponent) * jnp.stack(factors))
    rows = _with_tail((inverted * first**-n).real, np.eye(4)[0], means)

    # Rounding is modelled by fixed patterns of noise, and wrapping by moving mass to low counts.
    # Its size is that of the terms before they cancel, in the value and in each derivative.
    terms = [lambda0 * y.a_real, y.d_real, lambda0 * y.a_imag, y.d_imag, mean + 0 * y.a_real]
    size = lax.stop_gradient(jnp.exp(exponent.real)) * (1 + magnitude(jnp.stack(terms)).sum(0))
    noise = np.random.default_rng(0).standard_normal((4, counts)) * np.abs(first) ** -n
    noise = _with_tail(16 * epsilon() * noise, np.zeros(4), np.zeros(4)) * jnp.mean(size)
    # What wraps is some part of the tail. That moves by no more than the mean does, counted in
    # standard deviations, even when the whole tail stays at one.
    beyond, overflow = magnitude(rows[0, -2:])
    tail = beyond + with_value(overflow * lax.stop_gradient((1 + mean) ** -0.5), 0.0)
    wrapped = _with_tail(damping / (1.0 + n[None]), np.zeros(1), np.zeros(1)) * tail
    in_tail = 4 * epsilon() * np.eye(2, counts + 2, counts) * jnp.array([1, counts + mean])[:, None]

    status = _status(~exists, failed | ~(jnp.abs(drift) < by_precision(1e-4, 1e-1)), mean)
    return CountLaw(rows[0], jnp.concatenate([rows[1:], noise, wrapped, in_tail]), mean, status)


def _amplified_rounding(dynamics: AbstractDynamics, maturity: Scalar) -> Scalar:
    """The relative error that rounding the parameters can cause.

    It builds up over every decay time, and grows further if the driver starts beside a fixed point
    that repels it. Retracing the driver would not show that, as the point attracts in reverse.
    """
    zero = jnp.zeros(())
    slope, repulsion = jax.jvp(lambda x: dynamics.driver_slope(zero, x), (zero,), (zero + 1,))
    growth = jnp.minimum(jnp.exp(repulsion * maturity), dynamics.delta / jnp.abs(slope))
    return 16 * epsilon() * (dynamics.delta * maturity + jnp.fmax(growth, 1.0))


def _with_tail(probabilities: Rows, masses: np.ndarray, means: Rows) -> Rows:
    """Append P(N ≥ m) and E[(N − m)⁺] to each row: they follow from its total mass and its mean."""
    xp = probabilities.__array_namespace__()
    m = probabilities.shape[-1]
    tail = masses - probabilities.sum(-1)
    overflow = means - (probabilities * np.arange(m)).sum(-1) - m * tail
    return xp.concat([probabilities, tail[:, None], overflow[:, None]], axis=-1)


def _status(ceased: Bool[Array, ""], failed: Bool[Array, ""], mean: Scalar) -> Array:
    return first_failure(
        status_if(ceased, Status.TILT_LEFT_DOMAIN),
        status_if(mean > MAX_EXPECTED_CLAIMS, Status.EXPLOSIVE),
        status_if(failed, Status.ODE_STEPS),
    )
