"""The tail of the total of n claims on a lattice, by FFT, for every n at once.

If T generates one claim's tail probabilities and φ = 1 − (1 − z) T its masses, the n-th claim adds
T φⁿ⁻¹ to the tail of the total. The points z lie inside the unit circle, which damps what wraps
round the FFT (exponential tilting: Grübel and Hermesmeier, ASTIN Bulletin 29, 1999).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ..numerics.precision import epsilon

# The most powers held at once: for one amount, and for a curve, whose blocks should fit in a cache.
_LARGEST_BLOCK, _CURVE_BLOCK = 2**20, 2**16


def damping() -> float:
    """What is left of a sum that wraps round the FFT. Undamping makes rounding the same size."""
    return epsilon() ** 0.75


class _Circle(NamedTuple):
    """The points of a real FFT that is three times as long as the lattice."""

    size: int
    damp: Float[np.ndarray, " cells"]
    one_minus_z: Complex[np.ndarray, " k"]

    @classmethod
    def of(cls, cells: int) -> "_Circle":
        size = 3 * cells
        log_radius = np.log(damping()) / size
        angles = 2 * np.pi * np.arange(size // 2 + 1) / size
        return cls(size, np.exp(log_radius * np.arange(cells)), -np.expm1(log_radius - 1j * angles))


def weighted_tails(
    tail: Float[Array, " cells"], weights: Float[Array, " cells"], counts: int
) -> Float[Array, " counts+1"]:
    """Σⱼ weightsⱼ P(Z₁ + ... + Zₙ > j) for n = 0, ..., `counts`, where tailⱼ = P(Z > j).

    Parseval's identity weighs each claim's addition without an inverse FFT.
    """
    size, damp, one_minus_z = _Circle.of(len(tail))
    frequencies = np.arange(len(one_minus_z))
    multiplicity = np.where((frequencies == 0) | (2 * frequencies == size), 1, 2) / size
    tail_spectrum, weight_spectrum = jnp.fft.rfft(jnp.stack([tail * damp, weights / damp]), size)
    side = _side(counts)

    def sums(giants: int, low: Array, leap: Array, weights: Array) -> Array:
        _, high = _powers(weights.conj(), leap.conj(), giants)
        product = jnp.matmul(high, low.T, precision="highest").ravel()[:counts]
        return jnp.pad(product, (0, counts - len(product)))

    increments = _by_blocks(
        sums,
        counts,
        _LARGEST_BLOCK // side,
        1 - tail_spectrum * one_minus_z,
        tail_spectrum * weight_spectrum.conj() * multiplicity,
    )
    return jnp.append(0.0, jnp.cumsum(increments.sum(0)))


def mixed_tails(
    tail: Float[Array, " cells"], mixtures: Float[Array, "rows counts+1"]
) -> Float[Array, "rows cells"]:
    """Σₙ mixtureₙ P(Z₁ + ... + Zₙ > j) at every node j, for each row of weights on the counts."""
    size, damp, one_minus_z = _Circle.of(len(tail))
    spectrum = jnp.fft.rfft(tail * damp, size)
    rows, counts = len(mixtures), mixtures.shape[1] - 1
    side = _side(counts)
    # The n-th claim's addition counts with the weight of n claims or more.
    at_least = lax.cumsum(mixtures[:, 1:], axis=1, reverse=True)
    coefficients = jnp.pad(at_least, ((0, 0), (0, -counts % side))).reshape(rows, -1, side)

    def polynomials(giants: int, low: Array, leap: Array) -> Array:
        parts = jnp.einsum("rgs,sk->grk", coefficients[:, :giants], low, precision="highest")
        terms = lax.complex(*jnp.split(parts, 2, axis=-1))

        def horner(total: Array, term: Array) -> tuple[Array, None]:
            return total * leap + term, None

        return lax.scan(horner, jnp.zeros_like(terms[0]), terms, reverse=True)[0]

    block = max(64, _CURVE_BLOCK // (rows * side))
    blocks = _by_blocks(polynomials, counts, block, 1 - spectrum * one_minus_z)
    mixed = blocks.swapaxes(0, 1).reshape(rows, -1)[:, : len(spectrum)]
    return jnp.fft.irfft(mixed * spectrum, size)[:, : len(tail)] / damp


def _side(counts: int) -> int:
    """Writing n = i · side + j turns a sum over the powers φⁿ into one matrix product."""
    return 2 ** math.ceil(math.log2(counts) / 2)


def _powers(start: Array, base: Array, number: int) -> tuple[Array, Float[Array, "number 2*k"]]:
    """start · base^number, and the powers before it, real parts first."""

    def multiply(power: Array, _: None) -> tuple[Array, Array]:
        return power * base, jnp.concatenate([power.real, power.imag])

    return lax.scan(multiply, start, length=number)


def _by_blocks(
    fn: Callable[..., Array], counts: int, longest: int, *spectra: Complex[Array, " k"]
) -> Array:
    """Stack `fn(giants, low, leap, *rest)` over blocks of the frequencies of `phi, *rest`.

    `low` holds φʲ for j below the side, `leap` is φ to the side, and i runs up to `giants`.
    """
    side, length = _side(counts), len(spectra[0])
    blocks, giants = -(-length // longest), -(-counts // side)

    def block(spectra: tuple) -> Array:
        phi, *rest = spectra
        leap, low = _powers(jnp.ones_like(phi), phi, side)
        if blocks == 1:
            return fn(giants, low, leap, *rest)
        # At most frequencies the powers of a fine lattice die out within the first leap.
        return lax.cond(
            jnp.abs(leap).max() < epsilon(),
            lambda: fn(1, low, leap, *rest),
            lambda: fn(giants, low, leap, *rest),
        )

    if blocks == 1:
        return block(spectra)[None]
    padded = tuple(jnp.pad(v, (0, -length % blocks)).reshape(blocks, -1) for v in spectra)
    return lax.map(jax.checkpoint(block), padded)
