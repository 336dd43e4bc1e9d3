"""`jaxcdcp price --risk`: the total loss over a contract's term, under both measures."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..contracts import AbstractContract, AbstractLayer
from ..estimate import Estimate
from ..measures import AbstractEsscher
from ..pricing.distribution import LossDistribution
from ..pricing.inputs import unloaded
from . import terminal
from .run import Run


def distributions(run: Run, contract: AbstractContract) -> dict[str, LossDistribution]:
    """The loss's law under the "physical" measure, and under the "pricing" one if that differs."""
    measures = {"physical": unloaded(run.measure)}
    if isinstance(run.measure, AbstractEsscher | dict):
        measures["pricing"] = run.measure
    engine, key = run.engine, run.options["key"]
    return {
        name: LossDistribution(run.file.model, measure, contract.maturity, engine=engine, key=key)
        for name, measure in measures.items()
    }


def risk_measures(run: Run, contract: AbstractContract, levels: Sequence[float]) -> dict[str, Any]:
    """For each measure, a value and an error by name. One that does not exist is NaN."""

    def ask(name: str, question: Callable[..., Estimate], *arguments: Any) -> dict[str, float]:
        try:
            answer = question(*arguments)
        except ValueError as error:
            run.note(f"The {name} is left out: {error}")
            return {"value": math.nan, "error": math.nan}
        return {"value": float(answer.value), "error": float(answer.error)}

    def under(loss: LossDistribution) -> dict[str, Any]:
        found: dict[str, Any] = {
            "mean": ask("mean", loss.mean),
            "variance": ask("variance", loss.variance),
            "value_at_risk": {str(p): ask("VaR", loss.value_at_risk, p) for p in levels},
            "tail_value_at_risk": {str(p): ask("TVaR", loss.tail_value_at_risk, p) for p in levels},
        }
        if isinstance(contract, AbstractLayer) and contract._has_value:
            for name in ("attachment_probability", "exhaustion_probability"):
                found[name] = ask(name.replace("_", " "), getattr(loss, name), contract)
        return found

    return {name: under(loss) for name, loss in distributions(run, contract).items()}


def show_risk(title: str, risk: dict[str, Any]) -> None:
    def labelled(found: dict[str, Any]) -> dict[str, dict[str, float]]:
        rows = {"Mean total loss": found["mean"], "Variance": found["variance"]}
        for name, key in (("VaR", "value_at_risk"), ("TVaR", "tail_value_at_risk")):
            for level, estimate in found[key].items():
                odds = terminal.number(1 / (1 - float(level)), 4)
                rows[f"{name} {100 * float(level):.10g}% (1 in {odds})"] = estimate
        chances = (name for name in found if name.endswith("probability"))
        return rows | {name.replace("_", " ").capitalize(): found[name] for name in chances}

    columns = [labelled(found) for found in risk.values()]
    headers = ["", *(header for name in risk for header in (name.capitalize(), "Error"))]
    rows = [
        [label, *(cell for column in columns for cell in terminal.with_error(**column[label]))]
        for label in columns[0]
    ]
    terminal.show_table(title, headers, rows)
