"""95% intervals from the curvature of the log-likelihood at its maximum."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .result import FittedParameter
from .search import Box, Objective

_Z = 1.959964
_STEP = 1e-3  # of a coordinate's rough standard error


class Scale(NamedTuple):
    """A scale on which an estimate is about normal, and the widest error there that says much."""

    forward: Callable[[float], float]
    backward: Callable[[float], float]
    useful_error: float


LOG = Scale(np.log, np.exp, np.log(5.0))  # within a factor of five either way
LOGIT = Scale(lambda p: np.log(p / (1 - p)), lambda x: 1 / (1 + np.exp(-x)), np.log(5.0))


def linear(useful_error: float = np.inf) -> Scale:
    return Scale(float, float, useful_error)


Quantities = Callable[[np.ndarray], Mapping[str, tuple[float, Scale]]]


def slope(
    function: Callable[[np.ndarray], Any], point: np.ndarray, box: Box, axis: int | np.intp
) -> Any:
    """A function's change over one rough standard error of a coordinate, from within the box."""
    step = _STEP * box.unit * (np.arange(len(point)) == axis)
    ahead, behind = (np.clip(point + s * step, box.lower, box.upper) for s in (1, -1))
    return (function(ahead) - function(behind)) * box.unit[axis] / (ahead - behind)[axis]


def intervals(
    objective: Objective, point: np.ndarray, box: Box, quantities: Quantities
) -> dict[str, FittedParameter]:
    """Each of `quantities(point)` with its interval, by the delta method.

    Curvature says nothing about a coordinate that stopped on the box's edge. A quantity that
    depends on one gets no bounds, and the others are conditional on it.
    """
    on_edge = box.at_edge(point)
    inner = np.flatnonzero(box.free & ~on_edge).tolist()

    def gradient(at: np.ndarray) -> np.ndarray:
        return (np.asarray(objective(at)[1]) * box.unit)[inner]

    def rescaled(at: np.ndarray) -> np.ndarray:
        return np.array([scale.forward(value) for value, scale in quantities(at).values()])

    hessian = np.reshape([slope(gradient, point, box, axis) for axis in inner], (len(inner),) * 2)
    curvatures, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
    # A flat or rising direction has no error to speak of but an enormous one.
    spread = directions / np.sqrt(np.maximum(curvatures, 1e-12))

    with np.errstate(all="ignore"):  # the logarithm of an estimate of zero
        slopes = np.zeros((point.size, len(quantities(point))))
        for axis in np.flatnonzero(box.free).tolist():
            slopes[axis] = slope(rescaled, point, box, axis)
        errors = _Z * np.linalg.norm(slopes[inner].T @ spread, axis=1)
        errors[~np.all(np.abs(slopes[on_edge]) < 1e-9, axis=0)] = np.inf
    return {
        name: _parameter(name, float(value), scale, error)
        for (name, (value, scale)), error in zip(quantities(point).items(), errors, strict=True)
    }


def _parameter(name: str, value: float, scale: Scale, error: float) -> FittedParameter:
    if not error < min(10 * scale.useful_error, 1e4):
        return FittedParameter(name, value, None, None, pinned=False)
    low, high = (float(scale.backward(scale.forward(value) + side)) for side in (-error, error))
    return FittedParameter(name, value, low, high, pinned=bool(error < scale.useful_error))
