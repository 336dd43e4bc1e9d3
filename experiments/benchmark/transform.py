"""`Transform` beside the same method in SciPy."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcdcp as cd

from . import scipy_baseline
from .base_case import BASE, inputs
from .timing import Figure, best_times, first_time

_SCENARIOS = 1024


def _premium(p: dict, counts: int | None = None) -> jax.Array:
    return cd.price(*inputs(p), engine=cd.Transform(counts=counts)).value


def _scenarios() -> dict[str, jax.Array]:
    """Every parameter of the model and the measure within 10% of the base case."""
    rng = np.random.default_rng(0)
    varied = {name: x * rng.uniform(0.9, 1.1, _SCENARIOS) for name, x in BASE.items()}
    varied["maturity"] = np.ones(_SCENARIOS)
    return jax.tree.map(jnp.asarray, varied)


def run() -> list[Figure]:
    arguments, scenarios = inputs(), _scenarios()
    point = jax.tree.map(jnp.asarray, BASE)
    compiled, gradient = jax.jit(_premium), jax.jit(jax.grad(_premium))
    batch = jax.jit(jax.vmap(_premium))
    # Under a trace the default grid cannot be fitted to the contract, and 16 counts serve this one.
    fitted_batch = jax.jit(jax.vmap(lambda p: _premium(p, counts=16)))

    compiling = [
        Figure("first price", first_time(lambda: cd.price(*arguments)), "s"),
        Figure("first greeks", first_time(lambda: cd.greeks(*arguments)), "s"),
    ]
    rival, one, one_compiled, slopes, with_errors = best_times(
        lambda: scipy_baseline.stop_loss(BASE),
        lambda: cd.price(*arguments),
        lambda: compiled(point),
        lambda: gradient(point),
        lambda: cd.greeks(*arguments),
        rounds=30,
        repeats=10,
    )
    batches = best_times(lambda: batch(scenarios), lambda: fitted_batch(scenarios), rounds=15)
    each, each_fitted = (seconds / _SCENARIOS for seconds in batches)

    checked = [{name: float(x[i]) for name, x in scenarios.items()} for i in range(16)]
    found = np.stack([batch(scenarios), fitted_batch(scenarios)])
    assert np.isfinite(found).all()
    gaps = found[:, :16] / np.array([scipy_baseline.stop_loss(p) for p in checked]) - 1
    return [
        Figure("largest relative gap to SciPy", float(abs(gaps).max()), at_most=1e-8),
        Figure("SciPy", 1e3 * rival, "ms"),
        Figure("price", 1e3 * one, "ms"),
        Figure("price under jit", 1e3 * one_compiled, "ms"),
        Figure("a scenario in a batch", 1e3 * each, "ms"),
        Figure("SciPy / price", rival / one, "x", at_least=30),
        Figure("SciPy / a scenario in a batch", rival / each, "x", at_least=150),
        Figure("the same with counts=16", rival / each_fitted, "x"),
        Figure("gradient / price, both under jit", slopes / one_compiled, "x", at_most=3),
        Figure("greeks with their errors / price", with_errors / one, "x"),
        *compiling,
    ]
