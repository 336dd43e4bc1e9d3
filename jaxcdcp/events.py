"""`Events`: the times and amounts of claims, path by path."""

from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

if TYPE_CHECKING:
    import pandas as pd


class Events(eqx.Module):
    """The claims of one path, or of many paths with a row for each.

    A row has a number of slots. Its claims fill the first of them, in time order, and the rest are
    unused. `jax.vmap` maps a function of one path over the rows.

    Attributes:
        times: In years from the path's start. Infinite in an unused slot.
        amounts: In the claims' currency unit. Zero in an unused slot.
        status: From `simulate_events`, for each path, as for an `Estimate`. If it is not OK, the
            times and amounts are NaN.
    """

    times: Float[Array, "*paths slots"]
    amounts: Float[Array, "*paths slots"]
    status: Int[Array, "*paths"] | None = None

    @property
    def count(self) -> Int[Array, "*paths"]:
        """The number of claims on each path."""
        return (self.times < jnp.inf).sum(-1)

    def until(self, date: Float[ArrayLike, ""]) -> Self:
        """The events up to and including a date."""
        is_later = self.times > date
        times = jnp.where(is_later, jnp.inf, self.times)
        return type(self)(times, jnp.where(is_later, 0.0, self.amounts), self.status)

    def to_frame(self) -> "pd.DataFrame":
        """A year loss table with a row for each claim, which `write_table` can save.

        Its columns are `period`, which numbers the paths from one, `period_weight`, `event_id`,
        `time` and `loss`. A path with no claim has no row, so the weight is the only record of how
        many paths there were: it is one over their number.
        """
        import pandas as pd

        times, amounts = np.atleast_2d(self.times, self.amounts)
        if times.ndim > 2 or np.isnan(times).any():
            raise ValueError(
                f"Events of shape {times.shape} make no table: pass one simulation whose status is"
                " OK, with a row for each path."
            )
        path, slot = np.nonzero(times < np.inf)
        return pd.DataFrame(
            {
                "period": path + 1,
                "period_weight": 1 / len(times),
                "event_id": np.arange(1, len(path) + 1),
                "time": times[path, slot],
                "loss": amounts[path, slot],
            }
        )
