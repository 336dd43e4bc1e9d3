"""`stage`: the one way in which the package compiles a function that it calls from Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])


def stage(*static: str) -> Callable[[F], F]:
    """Like `jax.jit`, given the names of the static arguments."""
    return lambda function: cast(F, jax.jit(function, static_argnames=static))
