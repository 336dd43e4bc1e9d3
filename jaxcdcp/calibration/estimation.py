"""`calibrate`: from quoted premiums to a measure that is ready to price."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..contracts import AbstractContract
from ..engines.transform import Transform
from ..estimate import Status, first_failure, status_if
from ..model import CDCP
from ..numerics.autodiff import nan_result
from ..parameters import POSITIVE, Parameter, check_leaves, check_number, is_traced
from ..pricing.failures import explain
from ..pricing.inputs import check_kind, check_model_and_measure
from ..pricing.premium import DEFAULT_ENGINE
from ..pricing.sizing import first_sizes
from .cautions import USUAL_QUOTE_ERROR, Evidence
from .implicit import differentiable
from .market import Market
from .quotes import gather_quotes
from .result import Calibration, M
from .search import Optimum, best_fit
from .space import Bounds, build_space, check_bounds, choose
from .uncertainty import numerical_scatter, resolve, scatter


def calibrate(
    model: CDCP,
    measure: M,
    contracts: AbstractContract | Sequence[AbstractContract],
    premiums: Parameter,
    *,
    parameters: str | Sequence[str] | None = None,
    weights: Parameter | None = None,
    bounds: Bounds | None = None,
    quote_error: Parameter | None = None,
    interest_rate: Parameter = 0.0,
    engine: Transform = DEFAULT_ENGINE,
) -> Calibration[M]:
    """Fit parameters to quoted premiums, by minimising Σ weight · log(fitted / quoted)².

    `jax.jit` and `jax.vmap` apply, and so do first derivatives in the premiums, the weights, the
    contracts and the parameters that are not fitted. Under a trace a fit that fails is NaN.

    Args:
        model: The claims process under the physical measure.
        measure: Where the search starts. Its kind, and whatever is not fitted, stay as they are.
        contracts: A list of any kinds and maturities, or one contract with array fields.
        premiums: One positive amount for each contract, in the claims' currency unit.
        parameters: Dotted names in the measure or the model, as in `greeks`. By default `theta`,
            `psi` unless the model has no shocks, and `nu` unless the claims' tail is heavy.
        weights: One for each quote, inversely proportional to the variance of its relative error.
            A quote of weight zero is priced, but not fitted.
        bounds: (low, high) by name, with None for no bound, such as `{"psi": (1, None)}`.
        quote_error: The relative standard deviation of a quote of weight one, such as 0.02. It
            sets the standard errors, and by default is estimated from the residuals.
        interest_rate: Continuously compounded, per year: one rate, or one for each quote.
        engine: Give `Transform(counts=..., lattice=...)` for larger grids under `jit` or `vmap`.

    Raises:
        ValueError: On concrete values, if the input is bad or the quotes cannot be priced.

    Warns:
        RuntimeWarning: On concrete values, if the search does not converge.
    """
    check_model_and_measure(model, measure)
    check_kind("engine", engine, Transform, "Transform(), as simulated premiums are not smooth")
    check_leaves(model)
    check_leaves(measure)
    quotes = gather_quotes(model, measure, contracts, premiums, weights, interest_rate, engine)
    choice, notes = choose(model, measure, parameters)
    limits = check_bounds(model, measure, choice, bounds)
    given = np.float64(np.nan)
    if quote_error is not None:
        given = check_number("quote_error", quote_error, POSITIVE)
        if given.shape:
            raise ValueError("quote_error is an array: give one number, and vary the weights.")
    is_concrete = not is_traced((model, measure, quotes))

    space = _build_space(model, measure, choice, limits)
    sizes = first_sizes(quotes.contracts, model, engine)
    market = Market(model, measure, quotes, _fixed(space), engine, sizes)
    sized, optimum = best_fit(_fixed(market))
    market = dataclasses.replace(market, sizes=sized.sizes)

    fit = _report(market, optimum, given, is_concrete)
    fit = dataclasses.replace(fit, _notes=notes)
    if not is_traced(fit):
        if is_concrete and int(fit.status) != Status.OK:
            raise ValueError(_why_unpriced(market, optimum))
        if not fit.converged:
            warnings.warn(fit.warnings[0], RuntimeWarning, stacklevel=2)
    return fit


_build_space = jax.jit(build_space)


def _fixed(tree: Parameter) -> Parameter:
    return lax.stop_gradient(tree) if is_traced(tree) else tree


@functools.partial(jax.jit, static_argnums=3)
def _report(market: Market, optimum: Optimum, given: Array, is_concrete: bool) -> Calibration:
    """`given` is the user's `quote_error`, or NaN."""
    space, quotes = market.space, lax.stop_gradient(market.quotes)
    codes = optimum.priced.status
    status = first_failure(
        status_if(~quotes.is_valid, Status.INVALID_PARAMETER),
        codes[jnp.argmax(codes != Status.OK)],
        status_if(~jnp.isfinite(optimum.slopes).all(), Status.INFINITE_MOMENT),
    )
    converged = optimum.converged & (status == Status.OK)
    # A caller who can read the warning may want to see where the search stopped.
    withheld = ~converged & (not is_concrete)
    y, fitted = differentiable(market, optimum)
    values = nan_result(space.values(y), jnp.full(y.shape, withheld))

    resolution = resolve(quotes, optimum)
    seen = scatter(quotes, optimum, resolution.rank)
    quote_error = lax.stop_gradient(jnp.where(jnp.isnan(given), seen, given))
    size = space.stretch(optimum.y)
    errors = size * resolution.spread * jnp.hypot(quote_error, numerical_scatter(quotes, optimum))
    errors = jnp.where(resolution.is_undetermined, jnp.inf, errors)
    # The usual error is that of a typical quote, whatever the scale of the weights.
    usual = USUAL_QUOTE_ERROR * jnp.sqrt(quotes.mean_weight)
    assumed = jnp.where(jnp.isnan(given), jnp.fmax(seen, usual), quote_error)
    evidence = Evidence(
        size * resolution.spread * assumed,
        size,
        optimum.held,
        assumed / jnp.sqrt(quotes.mean_weight),
    )
    return Calibration(
        *space.choice.insert(values, market.model, market.measure),
        fitted=nan_result(fitted, jnp.full(fitted.shape, withheld)),
        quote_error=quote_error,
        correlation=resolution.correlation,
        converged=converged,
        steps=optimum.steps,
        status=status,
        _values=values,
        _errors=jnp.where(converged, errors, jnp.nan),
        _evidence=evidence,
        _quotes=market.quotes,
        _choice=space.choice,
        _notes=(),
    )


def _why_unpriced(market: Market, optimum: Optimum) -> str:
    codes = np.asarray(optimum.priced.status)
    if not codes.any():
        return (
            "The premiums have no finite slope in the fitted parameters at the start: start"
            " elsewhere, or cap the claims with Capped."
        )
    row = np.flatnonzero(codes)[0]
    model, measure = market.at(optimum.y)
    status = Status(codes[row])
    where = "best fit" if status in (Status.COUNT_GRID, Status.LATTICE) else "start"
    reason = explain(status, model, measure, float(market.quotes.contracts.maturity[row]))
    return f"The quotes cannot be priced at the {where}. {reason}"
