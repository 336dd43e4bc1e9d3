"""`Loss`: what a contract may ask. Whoever builds one decides how it is answered."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..dynamics import Scalar
from .aggregate import AggregateLoss
from .uncertain import Uncertain

Number = Float[ArrayLike, ""]


class Question(NamedTuple):
    """`function(total, *amounts)`, for one total of the claims.

    Attributes:
        date: None for the contract's maturity.
        layer: The retention and limit on each claim. None for whole claims.
    """

    function: Callable[..., Any]
    amounts: tuple[Scalar, ...]
    date: Scalar | None
    layer: tuple[Scalar, Scalar] | None

    def put_to(self, whole: AggregateLoss) -> Any:
        """The answer, given the total of whole claims at the question's date."""
        total = whole if self.layer is None else whole.per_claim_layer(*self.layer)
        return self.function(total, *self.amounts)

    def answered_by(self, at: Callable[[Scalar], Uncertain]) -> Any:
        """The answer, given a stand-in for the function at one amount."""
        answers = [at(x) for x in self.amounts]
        return answers if self.function is AggregateLoss.limited_means else answers[0]


Source = Callable[[Question], Any]


@dataclasses.dataclass(frozen=True)
class Loss:
    """S, the total of the claims up to a contract's maturity, as its `value` method sees it.

    Each answer is a number that carries its own errors. Answers can be added, subtracted,
    multiplied and divided, by each other and by plain numbers. Amounts and dates are single
    numbers, and an amount may be infinite.
    """

    _source: Source
    _date: Scalar | None = None
    _layer: tuple[Scalar, Scalar] | None = None

    def limited_means(self, *amounts: Number) -> list[Uncertain]:
        """E[min(S, x)] for each amount x. Amounts that are asked together share their work."""
        above, below = zip(*map(_split_at_zero, amounts), strict=True)
        answers = self._ask(AggregateLoss.limited_means, *above)
        return [answer + x for answer, x in zip(answers, below, strict=True)]

    def mean(self) -> Uncertain:
        """E[S]. If it is infinite, the contract is refused."""
        return self._ask(_mean, jnp.asarray(jnp.inf))

    def survival(self, amount: Number) -> Uncertain:
        """P(S > amount)."""
        return self._chance(AggregateLoss.survival, amount)

    def survival_of_largest(self, amount: Number) -> Uncertain:
        """The probability that some single claim exceeds the amount."""
        return self._chance(AggregateLoss.survival_of_largest, amount)

    def per_claim_layer(self, retention: Number, limit: Number = jnp.inf) -> Self:
        """The total when each claim counts for min((claim − retention)⁺, limit)."""
        retention, limit = jnp.asarray(retention, float), jnp.asarray(limit, float)
        retention = jnp.where((retention >= 0) & (limit >= 0), retention, jnp.nan)
        if self._layer is not None:
            kept, room = self._layer[0], jnp.maximum(self._layer[1] - retention, 0.0)
            retention, limit = kept + retention, jnp.minimum(limit, room)
        return dataclasses.replace(self, _layer=(retention, limit))

    def at(self, date: Number) -> Self:
        """The total up to another date, in years. It may depend on the contract's fields only."""
        return dataclasses.replace(self, _date=jnp.asarray(date, float))

    def _chance(self, function: Callable[..., Uncertain], amount: Number) -> Uncertain:
        above, below = _split_at_zero(amount)
        certain = jnp.where(below == 0, 0.0, -jnp.sign(below))
        return self._ask(function, above) * (1 - certain) + certain

    def _ask(self, function: Callable[..., Any], *amounts: Scalar) -> Any:
        answer = self._source(Question(function, amounts, self._date, self._layer))
        if self._layer is None:
            return answer
        # A law would take a layer that is NaN for one that no claim reaches.
        doubt = jnp.where(jnp.isnan(self._layer[0]), jnp.nan, 0.0)
        return [x + doubt for x in answer] if isinstance(answer, list) else answer + doubt


def _split_at_zero(amount: Number) -> tuple[Array, Array]:
    """Its positive and its negative part. Zero belongs to the first, and NaN to the second."""
    if jnp.ndim(amount):
        raise ValueError(f"A Loss was asked about amounts of shape {jnp.shape(amount)}: pass one.")
    x = jnp.asarray(amount, float)
    return jnp.where(x >= 0, x, 0.0), jnp.where(x >= 0, 0.0, x)


def _mean(total: AggregateLoss, _: Scalar) -> Uncertain:
    return total.mean()
