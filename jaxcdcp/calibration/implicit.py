"""Derivatives of a fit, by the implicit function theorem.

At the optimum the gradient g = Jᵀ W r is zero in every free coordinate, so dy = −H⁻¹ dg. The
Hessian H is Jᵀ W J plus the residuals times their curvature, which matters once quotes are noisy.
Curvatures are central differences of exact slopes: not every parameter has a second derivative
in JAX (a gamma shape has none), and those that do are slow to compile.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..numerics.autodiff import nan_derivative, refuse_derivatives, with_value
from ..numerics.precision import by_precision
from .market import Market, linearised
from .quotes import Quotes
from .search import Optimum
from .space import Point
from .uncertainty import resolve

Fitted = tuple[Point, Float[Array, " quotes"]]


@eqx.filter_custom_jvp
def differentiable(market: Market, optimum: Optimum) -> Fitted:
    """The optimum's coordinates and premiums, as functions of the market."""
    return optimum.y, optimum.priced.premiums


@differentiable.def_jvp
def _(primals: tuple[Market, Optimum], tangents: tuple) -> tuple:
    reason = "calibrate has first derivatives only: take differences of them for a second."
    market, optimum = refuse_derivatives(primals, reason)
    return (optimum.y, optimum.priced.premiums), _response(market, tangents[0], optimum)


@eqx.filter_jit
@jax.default_matmul_precision("highest")
def _response(market: Market, change: Market, optimum: Optimum) -> Fitted:
    """The change in the coordinates and the premiums. `change` has None where nothing moves."""
    y, slopes, premiums = optimum.y, optimum.slopes, optimum.priced.premiums
    count, free = len(y), ~optimum.held
    shifts = by_precision(1e-5, 3e-3) * jnp.eye(count)
    stencil = jnp.clip(jnp.concatenate([y + shifts, y - shifts]), *market.space.box)
    widths = jnp.diag(stencil[:count] - stencil[count:])

    def differences(around: Array) -> Array:
        return jnp.moveaxis(around[:count] - around[count:], 0, -1) / widths

    def near_optimum(step: Point) -> Point:
        return _gradient(market.quotes, premiums + slopes @ step, slopes + curvatures @ step)

    def at_fixed_coordinates(market: Market) -> tuple[Point, Array]:
        priced = (
            change.model,
            change.measure,
            change.quotes.contracts,
            change.quotes.interest_rates,
        )
        if not jax.tree.leaves(priced):
            return _gradient(market.quotes, premiums, slopes), premiums
        around = lax.map(market.premiums, jnp.concatenate([y[None], stencil]))
        moving = with_value(around[0], premiums)
        return _gradient(market.quotes, moving, with_value(differences(around[1:]), slopes)), moving

    curvatures = differences(lax.map(lambda y: linearised(market, y)[0], stencil))
    hessian = jax.jacfwd(near_optimum)(jnp.zeros(count))
    # Where the quotes leave a free parameter undetermined, the fit is no function of them.
    is_unique = ~jnp.any(resolve(market.quotes, optimum, free).is_undetermined & free)
    inverse = jnp.linalg.inv(jnp.where(is_unique & free & free[:, None], hessian, jnp.eye(count)))

    _, (push, direct) = eqx.filter_jvp(at_fixed_coordinates, (market,), (change,))
    step = jnp.zeros(count) if push is None else -inverse @ jnp.where(free, push, 0.0)
    _, step = jax.jvp(lambda y: nan_derivative(y, jnp.full(count, ~is_unique)), (y,), (step,))
    return step, slopes @ step + (0.0 if direct is None else direct)


def _gradient(quotes: Quotes, premiums: Array, slopes: Array) -> Point:
    return (quotes.relative_weights * quotes.gaps(premiums) * quotes.gap_slopes(premiums)) @ slopes
