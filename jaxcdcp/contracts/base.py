"""What a contract must offer."""

import abc
from collections.abc import Callable

import equinox as eqx
from jaxtyping import ArrayLike

from ..dynamics import Scalar
from ..loss import Loss, Uncertain
from ..parameters import AbstractParametric, Parameter

Discount = Callable[[ArrayLike], Scalar]


class AbstractContract(AbstractParametric):
    """A payoff on the claims. Subclass it to write a contract of your own.

    Declare each term with `parameter`, among them `maturity`, in years, and write `value`. Terms
    may then be arrays that broadcast together, and each has a Greek. With a name, as in
    `class Corridor(AbstractContract, kind="corridor")`, books and model files take it too.
    """

    maturity: eqx.AbstractVar[Parameter]

    @abc.abstractmethod
    def value(self, loss: Loss, discount: Discount) -> Uncertain:
        """The premium of one contract, as arithmetic on the answers of `loss`.

        `discount(t)` is the value today of one unit paid at time t. The terms are being traced, so
        choose between them with `jnp.where` rather than `if`.
        """


class AbstractLayer(AbstractContract):
    """A contract that pays the part of a total that lies between two amounts."""

    @abc.abstractmethod
    def _layer(self, loss: Loss) -> tuple[Loss, Scalar, Scalar]:
        """The total, the amount at which payments start, and the amount at which they stop."""
