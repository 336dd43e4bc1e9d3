"""Loops and arrays that are Python's and NumPy's on concrete values, and JAX's under a trace.

On concrete values no program is then compiled round the stages, which run as they are.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .parameters import is_traced

T = TypeVar("T")


def arrays_for(tree: Any) -> Any:
    """`jax.numpy` if any leaf is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(tree) else np


def is_known_true(condition: Any) -> bool:
    """Whether it holds everywhere. False if it is being traced."""
    return not is_traced(condition) and bool(np.all(condition))


def on_host(tree: T) -> T:
    """The tree in NumPy, unless it is traced."""
    return tree if is_traced(tree) else jax.tree.map(np.asarray, tree)


def while_loop(is_open: Callable[[T], Any], step: Callable[[T], T], state: T, inputs: Any) -> T:
    """`lax.while_loop`, where `step` depends on `inputs` besides the state."""
    if is_traced((state, inputs)):
        return lax.while_loop(is_open, step, state)
    while is_open(state):
        state = step(state)
    return state
