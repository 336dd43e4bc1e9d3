"""Running a contract's own code on events, and telling its author what is wrong with it."""

import dataclasses
import hashlib
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...compiling import stage
from ...contracts import AbstractContract, CashFlows, Payoff
from ...dynamics import Scalar
from ...estimate import Status, first_failure, status_if
from ...events import Events
from ...numerics.precision import epsilon
from ...parameters import is_traced, made_valid
from .amounts import Quantiles
from .batches import widths_up_to

# The made-up paths on which a contract is tried. Their amounts are exceeded with probabilities from
# one down to the last of these, so that they reach any term that a simulation can.
_TRIALS, _RAREST = 256, 1e-6
# To see whether a payoff has a variance, one claim is raised to the amounts with these chances.
_REMOTE = np.array([1e-7, 1e-9])


@dataclasses.dataclass(frozen=True)
class Code:
    """What a contract's `cash_flows` does now.

    Attributes:
        widths: The numbers of slots that it can take.
        flows: One for recoveries alone, and two with further premiums.
        digest: Of its operations and constants. A program is compiled again when this changes, as
            it does when a function reads a variable that has since been given another value.
    """

    widths: tuple[int, ...]
    flows: int
    digest: str


def totals(contract: AbstractContract, events: Events) -> Float[Array, " flows"]:
    """The recoveries of one path, then any further premiums."""
    flows = contract.cash_flows(events)
    if not isinstance(flows, CashFlows):
        raise ValueError(f"{_title(contract)} returns {flows!r}: return CashFlows(recoveries).")
    shapes = [()] if isinstance(contract, Payoff) else [(), events.amounts.shape]
    amounts = [flows.recoveries, *([] if flows[1] is None else flows[1:])]
    for x in amounts:
        is_array = isinstance(x, jax.Array | np.ndarray | np.number | int | float)
        if not is_array or jnp.iscomplexobj(x) or jnp.shape(x) not in shapes:
            found = (
                f"{jnp.result_type(x)} of shape {jnp.shape(x)}" if is_array else type(x).__name__
            )
            raise ValueError(
                f"{_title(contract)} returns {found}, but it sees one path and must return one real"
                " amount: add up what it pays on each event, as in (...).sum()."
            )
    return jnp.stack([jnp.asarray(x).astype(float).sum() for x in amounts])


def _title(contract: AbstractContract) -> str:
    if isinstance(contract, Payoff):
        return f"The payoff {getattr(contract.function, '__name__', 'function')}"
    return f"{type(contract).__name__}.cash_flows"


def code_of(contract: AbstractContract, slots: int) -> Code:
    """Trace a single contract. A width may be too narrow for it, as for its ten largest claims."""
    widths, dtype = widths_up_to(slots), jnp.result_type(float)
    terms = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), dtype), contract)
    while True:
        row = jax.ShapeDtypeStruct(widths[:1], dtype)
        try:
            # A new function each time, or JAX would hand back its last trace.
            traced = jax.make_jaxpr(lambda *xs: totals(*xs))(terms, Events(row, row))  # pyright: ignore[reportArgumentType]
            break
        except (TypeError, ValueError, IndexError) as error:
            if len(widths) == 1:
                raise _explained(contract, error) from error
            widths = widths[1:]
    if is_traced(traced.consts):
        raise ValueError(
            f"{_title(contract)} uses a value that jit, vmap or grad is tracing, but is not handed"
            " it: pass it in `parameters`, or as a term."
        )
    digest = hashlib.sha256(str(traced).encode())
    for constant in traced.consts:
        digest.update(np.asarray(constant).tobytes())
    return Code(widths, traced.out_avals[0].size, digest.hexdigest())


def _explained(contract: AbstractContract, error: Exception) -> ValueError:
    errors, title = jax.errors, _title(contract)
    if isinstance(error, errors.NonConcreteBooleanIndexError):
        advice = "picks events with a mask, as in x[mask]: use jnp.where(mask, x, 0) instead"
    elif isinstance(error, errors.TracerArrayConversionError):
        advice = "hands the events or its parameters to NumPy: use jax.numpy instead"
    elif isinstance(error, errors.ConcretizationTypeError | errors.TracerIntegerConversionError):
        advice = (
            "needs the value of an event or a parameter in Python, as `if`, `and`, `max` and"
            " `range` do, but it is run on many paths at once: use jnp.where, &, | and jnp.maximum"
        )
    elif str(error).startswith(title):
        return ValueError(str(error))
    else:
        advice = (
            f"fails on one path's events with {type(error).__name__}: {error}. Its parameters come"
            " by name, as floats, and the number of slots varies"
        )
    return ValueError(f"{title} {advice}.")


def on_columns(contract: AbstractContract, events: Events) -> Float[Array, "paths flows"]:
    """`totals` of each path in a batch."""
    return jax.vmap(totals, (None, 1))(contract, events)


@stage("code")
def paid(
    contract: AbstractContract, events: Events, unpaid: Float[Array, " flows"], code: Code
) -> Float[Array, "paths flows"]:
    """The cash flows beyond those of a path with no claims. No other stage of a price is new."""
    return on_columns(contract, events) - unpaid


class Trial(NamedTuple):
    """A contract with harmless terms in place of bad ones, and its cash flows with no claims."""

    contract: AbstractContract
    unpaid: Float[Array, " flows"]
    status: Int[Array, ""]


@stage("code", is_hasty=True)
def tried(contract: AbstractContract, table: Quantiles, maturity: Scalar, code: Code) -> Trial:
    """Try a contract on made-up paths, for the faults that a simulation would not show."""
    contract, is_valid = made_valid(contract)
    narrow, rng = code.widths[0], np.random.default_rng(0)
    shape, slots = (4 * narrow, _TRIALS), np.arange(4 * narrow)[:, None]
    is_used = slots < np.arange(_TRIALS) % (narrow - 1)
    fractions = np.cumsum(rng.exponential(size=shape) * is_used, axis=0)
    fractions /= fractions[-1] + rng.exponential(size=_TRIALS)
    levels = table.exceeded_with(np.append(_REMOTE, _RAREST ** np.linspace(0, 1, _TRIALS) ** 3))
    amounts = levels[2:][rng.integers(np.arange(_TRIALS) + 1, size=shape)]
    times = jnp.where(is_used, fractions * maturity, jnp.inf)
    usual = jnp.where(is_used, amounts, 0.0)

    # Beside those paths, full ones in which one claim is remote, and then more remote still.
    full = np.broadcast_to((slots + 1) / (len(slots) + 1), shape) * maturity
    is_full, is_raised = slots < len(slots) - 1, slots == np.arange(_TRIALS) % (len(slots) - 1)
    raised = (jnp.where(is_raised, x, jnp.where(is_full, amounts, 0.0)) for x in levels[:2])
    all_times = jnp.hstack([times, *[jnp.where(is_full, full, jnp.inf)] * 2])
    wide = on_columns(contract, Events(all_times, jnp.hstack([usual, *raised])))
    wide, remote, remoter = jnp.split(wide, 3)
    found = on_columns(contract, Events(times[:narrow], usual[:narrow]))

    scale = jnp.abs(jnp.where(jnp.isfinite(wide), wide, 0.0)).max(0)
    reads_slots = jnp.abs(found - wide) > 1024 * epsilon() * scale
    # A variance needs the payoff to grow more slowly than one over the root of the probability.
    most = jnp.maximum(jnp.abs(remote).max(0), scale) * (_REMOTE[0] / _REMOTE[1]) ** 0.5
    status = first_failure(
        status_if(~is_valid, Status.INVALID_PARAMETER),
        status_if(~jnp.isfinite(found[0]).all(), Status.PAYOFF_NOT_FINITE),
        status_if(reads_slots.any(), Status.PAYOFF_READS_SLOTS),
        status_if(((jnp.abs(remoter) >= most) & (most > 0)).any(), Status.INFINITE_MOMENT),
    )
    return Trial(contract, found[0], status)
