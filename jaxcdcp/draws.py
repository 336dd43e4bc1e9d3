"""Draws of a fitted model, which stand for the uncertainty in its parameters."""

import dataclasses
from typing import Any

import jax
import numpy as np

from .laws import Capped
from .model import CDCP
from .parameters import check_leaves, named_leaves


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """Models that a loss history finds about as plausible as the fitted one. `draws[i]` is one.

    Attributes:
        models: All of them, as one `CDCP` with an array for each parameter, for `jax.vmap`.
        model: The fitted one.
    """

    models: CDCP
    model: CDCP

    @classmethod
    def of(cls, models: CDCP, model: CDCP) -> "Draws":
        check_leaves(models)
        leaves, structure = jax.tree.flatten(models)
        return cls(structure.unflatten(np.broadcast_arrays(*leaves)), model)

    def __len__(self) -> int:
        return len(self.models.delta)

    def __getitem__(self, index: Any) -> CDCP:
        return jax.tree.map(lambda x: x[index], self.models)

    def __repr__(self) -> str:
        return f"Draws({len(self):,} models)"

    @property
    def values(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, under the name of its Greek."""
        return {leaf.name: leaf.value for leaf in named_leaves(self.models)}

    def _are_of(self, model: Any) -> bool:
        """Whether the model is the fitted one, with or without a cap."""
        if isinstance(model, CDCP) and isinstance(model.severity, Capped):
            model = dataclasses.replace(model, severity=model.severity.law)
        (own, kind), (other, its_kind) = map(jax.tree.flatten, (self.model, model))
        return kind == its_kind and np.allclose(own, other, rtol=1e-9, atol=0)

    def _capped_as(self, model: CDCP) -> "Draws":
        if not isinstance(model.severity, Capped):
            return self
        severity = Capped(self.models.severity, model.severity.cap)
        return Draws.of(dataclasses.replace(self.models, severity=severity), model)
