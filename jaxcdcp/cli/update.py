"""`jaxcdcp update`."""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..contracts import AbstractContract, Programme
from ..contracts.in_force import InForce, in_force
from ..draws import Draws
from ..files import schema
from ..files.atomic import check_output
from ..files.losses import read_losses
from ..files.model_file import ModelFile, read_model, write_model
from ..fitting.marginal import update
from ..laws import Capped, Pareto, Truncated
from ..model import CDCP
from . import terminal
from .options import Output
from .run import start_jax
from .terminal import number

# Draws that are filtered side by side, which bounds the memory.
_DRAWS_AT_ONCE = 20
_FIGURES = {
    "incurred": "Incurred",
    "deductible": "Deductible left",
    "limit": "Limit left",
    "reinstatements": "Reinstatements left",
    "reinstatement_premium": "Further premium due",
}


def update_model(
    path: Path,
    source: Path | None,
    reading: dict[str, Any],
    span: tuple[float | None, float],
    are_in_force: bool,
    output: Output,
    cache: str | None,
) -> None:
    """Move the file at `path` on over `span`, in decimal years. Its own start is the default."""
    file, inputs = read_model(path), [path, *filter(None, [source])]
    start, now = file.start if span[0] is None else span[0], span[1]
    if not isinstance(model := file.model, CDCP):
        raise ValueError(f"{path} has several perils, and the losses name none: use cd.update.")
    if start is None:
        raise ValueError(
            f"{path} does not say when its time 0 is: give --start, or add start to [units]."
        )
    if now < start:
        raise ValueError(f"--now is {now:.4f}, before the model's time 0 at {start:.4f}.")
    if output.out is not None:
        check_output(output.out, inputs=inputs)
    times, losses, notes = _losses_since(source, reading, model, start, now)
    start_jax(cache)

    with terminal.progress("Updating"):
        updated = update(model, times, now - start)
        moved = dataclasses.replace(file, model=updated, start=now, draws=None)
        if file.draws is not None and file.draws._are_of(model):
            moved = dataclasses.replace(
                moved, draws=_updated_draws(file.draws, updated, times, now - start, notes)
            )
        covers = {}
        if are_in_force:
            rests = [_rest(x, times, losses, now - start) for x in file.contracts]
            moved, covers = (
                dataclasses.replace(moved, contracts=[x.contract for x in rests]),
                _figures(file, rests),
            )
        elif file.contracts:
            notes.append(
                "The contracts now start afresh. For what is left of them, add --in-force."
            )

    report = {"start": start, "now": now, "losses": len(times), "lambda0_before": model.lambda0}
    report |= {"lambda0": updated.lambda0, "contracts": covers, "notes": notes}
    summary = f"{len(times):,} loss{'es' * (len(times) != 1)} from {start:.4f} to {now:.4f}"
    if output.out is not None:
        heading = f"{path.name}, updated for {summary}. Time 0 is the end of that span."
        write_model(moved, output.out, comment="\n".join([heading, *notes]), inputs=inputs)
    terminal.note(notes)
    if output.as_json:
        return terminal.show_json(report)
    terminal.say(summary)
    terminal.say(
        f"Claim rate: {number(model.lambda0, 4)} a year then, and {number(updated.lambda0, 4)} now"
    )
    if covers:
        rows = ([name, *map(number, x.values())] for name, x in covers.items())
        terminal.show_table("In force", ["Contract", *_FIGURES.values()], rows)
        terminal.say("A further premium is in units of the up-front one.")
    if output.out is not None:
        terminal.say(f"Wrote {output.out}.")


def _least_reported(model: Any) -> float:
    """The threshold of a fitted claim law. The model counts no smaller loss."""
    law = getattr(model, "severity", None)
    law = law.law if isinstance(law, Capped) else law
    return float(
        law.threshold if isinstance(law, Truncated) else law.scale if isinstance(law, Pareto) else 0
    )


def _losses_since(
    source: Path | None, reading: dict[str, Any], model: CDCP, start: float, now: float
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Their times since `start`, each in the middle of its date, their amounts, and notes."""
    if source is None:
        return (
            np.zeros(0),
            np.zeros(0),
            ["No losses were given, so the whole span counts as quiet."],
        )
    history, least = read_losses(source, **reading), _least_reported(model)
    middles, notes = history.times + history.widths / 2, list(history.notes)
    is_early, is_late = middles < start, history.times > now - 1e-9 * (history.widths > 0)
    is_small = ~is_early & ~is_late & (history.amounts < least)
    reasons = (
        "before the model's time 0",
        "after --now",
        f"below the model's threshold, {least:g}",
    )
    for left_out, reason in zip((is_early, is_late, is_small), reasons, strict=True):
        if left_out.any():
            notes.append(f"Left out {left_out.sum():,} of the losses as {reason}.")
    keep = ~(is_early | is_late | is_small)
    if (model.self_jumps or model.external_jumps) and (
        history.widths[keep] * model.delta > 1
    ).any():
        notes.append("Some dates are coarser than the model's memory, so the new rate is rough.")
    times = (np.maximum(history.times, start) + np.minimum(history.times + history.widths, now)) / 2
    return np.clip(times[keep] - start, 0, now - start), history.amounts[keep], notes


def _updated_draws(
    draws: Draws, model: CDCP, times: np.ndarray, now: float, notes: list[str]
) -> Draws | None:
    models = jax.device_get(
        jax.lax.map(lambda x: update(x, times, now), draws.models, batch_size=_DRAWS_AT_ONCE)
    )
    is_known = np.isfinite(models.lambda0)
    if is_known.mean() < 0.99:  # fewer than that would hardly move an interval
        notes.append("The fit's draws are dropped, as the filter cannot hold their clusters.")
        return None
    return Draws.of(jax.tree.map(lambda x: x[is_known], models), model)


def _rest(contract: AbstractContract, times: np.ndarray, losses: np.ndarray, now: float) -> InForce:
    rest = in_force(contract, times, losses, now)
    if type(rest.contract) not in (Programme, *schema.CONTRACTS.values()):
        raise ValueError(
            f"A model file cannot hold the rest of a {type(contract).__name__}: use cd.in_force."
        )
    return rest


def _figures(file: ModelFile, rests: list[InForce]) -> dict[str, dict[str, float]]:
    found = {}
    for i, rest in enumerate(rests):
        name = (file.ids[i] if file.ids else None) or str(i + 1)
        names = (
            [f"{name}: {x}" for x in rest.contract.names]
            if isinstance(rest.contract, Programme)
            else [name]
        )
        for row, label in enumerate(names):
            found[label] = {x: float(np.ravel(getattr(rest, x))[row]) for x in _FIGURES}
    return found
