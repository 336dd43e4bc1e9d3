"""`Loss`: what a contract may ask. Whoever builds one decides how it is answered."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..dynamics import Scalar
from .aggregate import AggregateLoss
from .kept import Cessions
from .perils import Total, method_of
from .uncertain import Uncertain

Number = Float[ArrayLike, ""]
# A retention, a limit and any franchise.
Layer = tuple[Scalar, Scalar, Scalar | None]


class Question(NamedTuple):
    """`function(total, *amounts)`, for one total of the claims.

    Attributes:
        date: None for the contract's maturity.
        layer: The part of each claim that counts. None for all of it.
        ceded: What each of some stages has taken of the claim before that.
        weights: If `date` holds many, there is an answer for each row of these weights on them.
    """

    function: Callable[..., Any]
    amounts: tuple[Scalar, ...]
    date: Float[Array, "*dates"] | None
    layer: Layer | None
    ceded: tuple[Cessions, ...]
    weights: Float[Array, "rows dates"] | None = None

    def put_to(self, total: Total) -> Any:
        """The answer, given the total of whole claims at the question's date."""
        for cessions in self.ceded:
            total = total.less(cessions)
        total = total if self.layer is None else total.per_claim_layer(*self.layer)
        return method_of(total, self.function)(total, *self.amounts)

    def answered_by(self, at: Callable[[Scalar], Uncertain]) -> Any:
        """The answer, given a stand-in for the function at one amount."""
        answers = [at(x) for x in self.amounts]
        if self.weights is not None:
            return [answers] * len(self.weights)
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
    _layer: Layer | None = None
    _ceded: tuple[Cessions, ...] = ()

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

    def per_claim_layer(
        self, retention: Number, limit: Number = jnp.inf, franchise: Number | None = None
    ) -> Self:
        """The total when each claim counts for min((claim − retention)⁺, limit).

        A claim that does not exceed the franchise counts for nothing.
        """
        retention, limit = jnp.asarray(retention, float), jnp.asarray(limit, float)
        floor = None if franchise is None else jnp.asarray(franchise, float)
        is_valid = (retention >= 0) & (limit >= 0) & (floor is None or floor >= 0)
        retention = jnp.where(is_valid, retention, jnp.nan)
        if self._layer is not None:
            kept, width, earlier = self._layer
            limit = jnp.minimum(limit, jnp.maximum(width - retention, 0.0))
            retention += kept
            if floor is not None:
                limit, floor = jnp.where(floor < width, limit, 0.0), kept + floor
            if earlier is not None:
                floor = earlier if floor is None else jnp.maximum(floor, earlier)
        return dataclasses.replace(self, _layer=(retention, limit, floor))

    def at(self, date: Number) -> Self:
        """The total up to another date, in years. It may depend on the contract's fields only."""
        return dataclasses.replace(self, _date=jnp.asarray(date, float))

    def _chance(self, function: Callable[..., Uncertain], amount: Number) -> Uncertain:
        above, below = _split_at_zero(amount)
        certain = jnp.where(below == 0, 0.0, -jnp.sign(below))
        return self._ask(function, above) * (1 - certain) + certain

    def _less(self, cessions: Cessions) -> Self:
        """The total of what some covers leave of each claim. It comes before any layer."""
        assert self._layer is None
        return dataclasses.replace(self, _ceded=(*self._ceded, cessions))

    def _limited_means_over(
        self,
        dates: Float[Array, " dates"],
        weights: Float[ArrayLike, "rows dates"],
        *amounts: Scalar,
    ) -> list[list[Uncertain]]:
        """For each row, the weighted sums over the dates of `limited_means`.

        All the dates share the work on the claims. A contract that asks this asks nothing else.
        """
        question = self._question(AggregateLoss.limited_means, amounts)
        return self._answer(question._replace(date=dates, weights=jnp.asarray(weights)))

    def _ask(self, function: Callable[..., Any], *amounts: Scalar) -> Any:
        return self._answer(self._question(function, amounts))

    def _question(self, function: Callable[..., Any], amounts: tuple[Scalar, ...]) -> Question:
        return Question(function, amounts, self._date, self._layer, self._ceded)

    def _answer(self, question: Question) -> Any:
        answer = self._source(question)
        if self._layer is None:
            return answer
        # A law would take a layer that is NaN for one that no claim reaches.
        doubt = jnp.where(jnp.isnan(self._layer[0]), jnp.nan, 0.0)
        return jax.tree.map(lambda x: x + doubt, answer, is_leaf=lambda x: isinstance(x, Uncertain))


def _split_at_zero(amount: Number) -> tuple[Array, Array]:
    """Its positive and its negative part. Zero belongs to the first, and NaN to the second."""
    if jnp.ndim(amount):
        raise ValueError(f"A Loss was asked about amounts of shape {jnp.shape(amount)}: pass one.")
    x = jnp.asarray(amount, float)
    return jnp.where(x >= 0, x, 0.0), jnp.where(x >= 0, 0.0, x)


def _mean(total: Total, _: Scalar) -> Uncertain:
    return total.mean()
