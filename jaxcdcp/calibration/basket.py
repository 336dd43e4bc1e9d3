"""Contracts of several kinds as a single one, so that they share solves and compile together."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..contracts.base import AbstractContract, Discount
from ..loss import Loss, Uncertain
from ..parameters import NON_NEGATIVE, POSITIVE, Parameter, is_traced, parameter


class Basket(AbstractContract):
    """Rows of contracts. Row i is row i of the kind numbered `kind[i]`.

    Attributes:
        kinds: Contracts with flat fields as long as the basket, by number. In the rows of other
            kinds each repeats its own first contract.
    """

    kinds: dict[str, AbstractContract]
    kind: Parameter = parameter(NON_NEGATIVE)
    maturity: Parameter = parameter(POSITIVE)

    @classmethod
    def of(cls, contracts: Sequence[AbstractContract]) -> "Basket":
        """Flatten contracts whose fields each broadcast together, and keep their order."""
        shapes = [np.broadcast_shapes(*map(np.shape, jax.tree.leaves(c))) for c in contracts]
        structures = [jax.tree.structure(contract) for contract in contracts]
        # A fixed order of kinds, so that shuffling the quotes compiles nothing.
        distinct = sorted(set(structures), key=str)
        numbers = np.array([distinct.index(structure) for structure in structures])
        kind = np.repeat(numbers, list(map(math.prod, shapes)))

        def join(members: Sequence[int], fields: Sequence[Parameter]) -> Parameter:
            parts = [flat(field, shapes[i]) for i, field in zip(members, fields, strict=True)]
            return _arrays_for(parts).concatenate(parts)

        def padded(number: int) -> AbstractContract:
            members = np.flatnonzero(numbers == number).tolist()
            rows = np.where(kind == number, np.cumsum(kind == number) - 1, 0)
            return jax.tree.map(
                lambda *fields: join(members, fields)[rows], *(contracts[i] for i in members)
            )

        kinds = {str(number): padded(number) for number in range(len(distinct))}
        maturity = join(range(len(contracts)), [contract.maturity for contract in contracts])
        return cls(kinds=kinds, kind=kind, maturity=maturity)

    def row(self, i: int) -> AbstractContract:
        """One contract, in Python floats. Needs concrete values."""
        return jax.tree.map(lambda field: float(field[i]), self.kinds[str(int(self.kind[i]))])

    @property
    def _in_order(self) -> list[AbstractContract]:
        return [self.kinds[str(number)] for number in range(len(self.kinds))]

    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        branches = [lambda c=c: c.value(loss, discount) for c in self._in_order]
        return lax.switch(self.kind.astype(int), branches)


def flat(values: Parameter, shape: tuple[int, ...]) -> Parameter:
    """`values` broadcast to `shape`, in one row."""
    return _arrays_for(values).broadcast_to(values, shape).ravel()


def _arrays_for(values: Any) -> Any:
    """NumPy keeps concrete values readable inside `jit`, so equal maturities share a solve."""
    return jnp if is_traced(values) else np
