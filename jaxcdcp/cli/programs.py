"""Prices and Greeks from programs that an earlier run has traced.

JAX's cache saves compiling, but it finds an entry by tracing, which itself takes seconds. So the
traced program is stored too, through `jax.export`. Every parameter is an argument of it; all that
is fixed in it goes into `fingerprint`, as a stale hit would be a wrong number.
"""

import dataclasses
import functools
import hashlib
import importlib.metadata
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..engines.base import AbstractEngine
from ..estimate import Estimate
from ..pricing.derivatives import compiled_estimates
from ..pricing.valuation import Problem, Sizes
from ..pricing.verdict import Verdict
from .outcome import STARTED
from .store import Store

_SOURCE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "lineax", "numpy", "scipy")


class Programs:
    """Values problems, for `run_sized`. With no `store` it just calls the library.

    The result is the premium. If the Greeks are wanted, they follow it along a leading axis.
    """

    def __init__(self, store: Store | None, with_greeks: bool) -> None:
        # A program for several devices can be called only under their mesh.
        self._store = store if jax.device_count() == 1 else None
        self._with_greeks = with_greeks
        self._loaded: dict[str, Callable[..., Any]] = {}

    def __call__(
        self, problem: Problem, engine: AbstractEngine, sizes: Sizes
    ) -> tuple[Estimate, Verdict]:
        leaves, structure = jax.tree.flatten(problem)

        def premiums(*leaves: Any) -> Any:
            problem = jax.tree.unflatten(structure, leaves)
            orders = (problem.greeks,) if self._with_greeks else ()
            x, verdict = compiled_estimates(problem, engine, sizes, orders)
            return (x.value, x.error, x.status), tuple(verdict)

        program = premiums
        if self._store is not None and getattr(engine, "progress", None) is None:
            name = fingerprint(problem, engine, sizes, self._with_greeks)
            if name not in self._loaded:
                stored = _stored_program(self._store, name, premiums, leaves)
                self._loaded[name] = jax.jit(stored.call)
            program = self._loaded[name]
        estimate, verdict = jax.device_get(program(*leaves))
        return Estimate(*estimate), Verdict(*verdict)


def fingerprint(*arguments: Any) -> str:
    """A name for the program that this code, on this JAX, traces from such arguments."""
    settings = sorted((k, repr(v)) for k, v in jax.config.values.items() if "cache" not in k)
    device = jax.devices()[0]
    facts = (_code(), settings, device.platform, device.device_kind, _outline(arguments))
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _outline(node: Any) -> Any:
    """Everything about `node` but the numbers in its arrays."""
    if dataclasses.is_dataclass(node):
        fields = [
            (getattr(node, f.name), f.metadata.get("static")) for f in dataclasses.fields(node)
        ]
        return repr(type(node)), [repr(x) if is_static else _outline(x) for x, is_static in fields]
    if isinstance(node, tuple):
        return repr(type(node)), [_outline(child) for child in node]
    if isinstance(node, jax.Array | np.ndarray | np.generic):
        return node.shape, str(node.dtype)
    return repr(node)


@functools.cache
def _code() -> tuple[str, ...]:
    """The source itself, since an edited checkout keeps its version number."""
    digest = hashlib.sha256()
    for path in sorted(_SOURCE.rglob("*.py")):
        digest.update(path.relative_to(_SOURCE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest(), sys.version, *map(importlib.metadata.version, _LIBRARIES)


def _stored_program(
    store: Store, name: str, function: Callable[..., Any], arguments: list[Any]
) -> jax.export.Exported:
    """The program of that name, which is traced from `function` if the store lacks it."""
    program = store.get(name)
    if program is None:
        program = bytes(jax.export.export(jax.jit(function))(*arguments).serialize())
        with suppress(OSError):
            # Source that changed during this run may not be the source that was traced.
            if not any(file.stat().st_mtime > STARTED for file in _SOURCE.rglob("*.py")):
                store.put(name, program)
    # Even a new program is run as later runs will load it, so that they find its compiled code.
    return jax.export.deserialize(bytearray(program))
