"""What a contract must offer."""

import abc

import equinox as eqx
from jaxtyping import Array, Bool

from ..dynamics import Scalar
from ..loss.aggregate import AggregateLoss
from ..loss.uncertain import Uncertain
from ..parameters import AbstractParametric, Parameter


class AbstractContract(AbstractParametric):
    """A payoff on the claims up to `maturity`, in years.

    Fields may be arrays that broadcast together. The methods see one contract at a time.
    """

    maturity: eqx.AbstractVar[Parameter]

    @abc.abstractmethod
    def value(self, loss: AggregateLoss, discount: Scalar) -> Uncertain:
        """The premium, when payments at maturity are worth `discount` each today."""

    @property
    def is_unlimited(self) -> Bool[Array, "..."] | bool:
        """Whether one large claim can make the payoff as large as it likes."""
        return False

    @property
    def sums_whole_claims(self) -> bool:
        """Whether the payoff depends only on the total of the claims."""
        return True


class AbstractLayer(AbstractContract):
    """A contract that pays the part of a total that lies between two amounts."""

    @abc.abstractmethod
    def layer(self, loss: AggregateLoss) -> tuple[AggregateLoss, Scalar, Scalar]:
        """The total, the amount at which payments start, and the amount at which they stop."""
