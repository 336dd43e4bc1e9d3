"""`GridMC`: from tallies of paths to the count law and its pathwise derivatives."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ...dynamics import AbstractDynamics, Scalar
from ...estimate import Status, first_failure, status_if
from ...numerics.autodiff import Columns, Linearised, with_first_derivatives
from ...numerics.precision import by_precision, epsilon
from ...numerics.step_control import tolerance
from ...parameters import check_size
from ..base import CountLaw
from ..sampling import AbstractSimulation, Sample, sampled_count_law
from .cells import Grid
from .discretise import Term, discretise
from .flows import flows_law, shows_slope
from .random import Key
from .slopes import GridSlopes
from .tally import Plan, tally

# These bound the memory for the table of cells, and for the paths in flight, at a few gigabytes.
MAX_CELLS, _MAX_CHUNK = 2**16, 2**24
# On the CPU, XLA splits a kernel on many more lanes among threads, at a cost above the kernel's
# own. Lanes with slopes are several times larger, and have to stay in a core's cache.
_CPU_LANES, _CPU_LANES_WITH_SLOPES = 512, 256
# Enough threads to occupy a data-centre GPU. This is a judgement, not a measurement.
_ACCELERATOR_LANES = 2**16
# The roundings in a weight, besides those of summing a group's paths, of which a fraction add up.
_ROUNDINGS, _ROUNDINGS_PER_PATH = 64, 1 / 8
_NO_SECOND_DERIVATIVES = (
    "GridMC gives first derivatives only: use engine=Transform() for second derivatives."
)


class _Floats(NamedTuple):
    """A `CountLaw` in floats alone, so that it can be differentiated as a whole."""

    weights: Float[Array, " m+2"]
    deviations: Float[Array, "sources m+2"]
    expected: Scalar
    status: Scalar
    borrowed: Scalar


class GridMC(AbstractSimulation):
    """Monte Carlo on a fixed grid, with unbiased pathwise Greeks.

    Each path contributes the contract's expected payoff given its number of claims, and that
    number is a control variate. `error` is one standard error, with the grid's estimated bias
    added in quadrature. One key gives one answer, whatever the chunk size or number of devices.

    First derivatives work in both modes. Where paths cannot show a derivative, as for `rho` at
    zero, the engine takes that one from the transform, and says so with a warning and in the
    Greek's `from_transform`. Second derivatives are refused.

    Attributes:
        paths: The number of paths.
        cells: The number of cells in time. None follows the parameters, even under `jit`.
        chunk: The number of paths in flight on each device. It sets speed and memory only. None
            chooses for the device.
        devices: How many of JAX's devices share the paths. None for all of them.
        progress: Called now and then with the number of paths just finished. It runs on the host,
            so the program can then be neither exported nor kept in JAX's persistent cache.
    """

    cells: int | None = eqx.field(static=True, default=None, kw_only=True)
    chunk: int | None = eqx.field(static=True, default=None, kw_only=True)
    devices: int | None = eqx.field(static=True, default=None, kw_only=True)
    progress: Callable[[int], object] | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        for name, most in (("cells", MAX_CELLS), ("chunk", _MAX_CHUNK)):
            if getattr(self, name) is not None:
                check_size(name, getattr(self, name), 1, most)
        if self.devices is not None:
            check_size("devices", self.devices, 1, jax.device_count())

    def count_law(
        self, dynamics: AbstractDynamics, maturity: Scalar, counts: int, key: PRNGKeyArray | None
    ) -> CountLaw:
        assert key is not None
        devices = self._device_count()
        law = with_first_derivatives(
            functools.partial(self._law, counts, devices),
            functools.partial(self._with_slopes, counts, devices),
            (dynamics, maturity, jax.random.bits(key, (2,), jnp.uint32)),
            _NO_SECOND_DERIVATIVES,
        )
        return CountLaw(*law._replace(status=law.status.astype(jnp.int32)))

    def _device_count(self) -> int:
        if jax.sharding.get_abstract_mesh().manual_axes:  # already within a shard_map
            return 1
        return int(self.devices or jax.device_count())

    def _grid(self, term: Term, columns: Columns | None) -> Linearised:
        return discretise(term, self.cells and int(self.cells), int(self.paths), columns=columns)

    def _run(
        self, counts: int, devices: int, grid: Grid, slopes: GridSlopes | None, key: Key
    ) -> tuple[Sample, Int[Array, ""], Float[Array, "columns groups m"]]:
        """A sample, its status, and beside each tally the sum of its paths' ∂Λ_T."""
        status = first_failure(grid.status, status_if(grid.mean > counts, Status.COUNT_GRID))
        lanes = int(self.chunk or _default_lanes(slopes is not None))
        plan = Plan(int(self.paths), self.groups(counts), counts, lanes, devices, self.progress)
        sums = tally(plan, grid._replace(status=status), slopes, key)
        status = first_failure(status, status_if(sums[0, :, -1].any(), Status.COUNT_GRID))
        return Sample(sums[0, :, :-1], grid.mean, grid.variance), status, sums[1:, :, :-1]

    def _law(self, counts: int, devices: int, inputs: tuple) -> _Floats:
        dynamics, maturity, key = inputs
        grid, _ = self._grid(Term(dynamics, maturity), None)
        sample, status, _ = self._run(counts, devices, grid, None, key)
        return self._controlled(sample, status, grid.bias)

    def _controlled(self, sample: Sample, status: Int[Array, ""], bias: Scalar) -> _Floats:
        """The sample's law, regressed on the count, whose mean is known."""
        law = sampled_count_law(sample, int(self.paths), status)
        lever, claims = _lever(sample), _claims(sample.tallies.shape[1])
        weights = law.weights - (jnp.sum(law.weights * claims) - sample.mean) * lever
        deviations = law.deviations - jnp.sum(law.deviations * claims, -1, keepdims=True) * lever
        deviations = jnp.concatenate([deviations, self._systematic(sample, weights, bias)])
        return _Floats(weights, deviations, sample.mean, status.astype(float), jnp.zeros(()))

    def _systematic(self, sample: Sample, weights: Array, bias: Scalar) -> Float[Array, "2 m+2"]:
        """The deviations for the grid's bias and for rounding."""
        roundings = _ROUNDINGS + _ROUNDINGS_PER_PATH * self.paths / len(sample.tallies)
        # In float64, the solver's error in the control's mean is the larger.
        rounding = by_precision(tolerance(), epsilon() * roundings)
        return jnp.stack([bias * _lever(sample), rounding * weights])

    def _with_slopes(
        self, counts: int, devices: int, columns: Columns, inputs: tuple
    ) -> tuple[_Floats, _Floats]:
        """The law and its Jacobian. Columns that the paths cannot show are marked as `borrowed`."""
        dynamics, maturity, key = inputs
        grid, slopes = self._grid(Term(dynamics, maturity), columns)
        sample, status, flows = self._run(counts, devices, grid, GridSlopes.of(slopes), key)
        law, paths = self._controlled(sample, status, grid.bias), int(self.paths)

        def simulated(flows: Array, slopes: Grid) -> tuple[Array, Array, Bool[Array, ""]]:
            weights, deviations = flows_law(sample, flows, paths)
            systematic = self._systematic(sample, weights, slopes.bias)
            # The default grid is chosen for the premium, so its slopes' known bias is taken out.
            # A grid that the user has fixed keeps its bias. `error` counts it in both cases.
            bias = slopes.bias if self.cells is None else 0.0
            is_sound = shows_slope(sample, flows, paths, slopes.mean, slopes.variance, bias)
            weights -= bias * _lever(sample)
            return weights, jnp.concatenate([deviations, systematic]), is_sound

        weights, deviations, is_sound = jax.vmap(simulated)(flows, slopes)
        borrowed = ~is_sound & (status == Status.OK)

        unmoved = jnp.zeros_like(slopes.mean)
        return law, _Floats(weights, deviations, slopes.mean, unmoved, borrowed.astype(float))


def _claims(counts: int) -> Float[np.ndarray, " m+2"]:
    """The payoff N, laid out like a count law's weights."""
    return np.append(np.arange(counts + 1.0), 1.0)


def _lever(sample: Sample) -> Float[Array, " m+2"]:
    """How regressing on the count moves probability, for each unit that it adds to the mean."""
    seen = sample.tallies.sum(0)
    n = jnp.arange(len(seen))
    centred = n - jnp.sum(seen * n) / jnp.maximum(seen.sum(), 1.0)
    squares = jnp.sum(seen * centred**2)
    return jnp.pad(seen * centred / jnp.where(squares > 0, squares, jnp.inf), (0, 2))


def _default_lanes(has_slopes: bool) -> int:
    if jax.default_backend() != "cpu":
        return _ACCELERATOR_LANES
    return _CPU_LANES_WITH_SLOPES if has_slopes else _CPU_LANES
