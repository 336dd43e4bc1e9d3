"""Compound Poisson premiums beside the packages gemact and aggregate: values and warm times.

    pip install ".[compare]"
    python -m experiments.compare_packages

jaxcdcp runs at its default settings. Each other package gets the smallest grid on which any of its
settings meets the tolerance, and the fastest such setting. Objects that describe the model are
built before the clock starts. The reference is jaxcdcp on a fine lattice, so a package that meets
the tolerance also confirms it.
"""

import functools
import itertools
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcdcp as cd

from .benchmark.loss_tables import LAYER, hurricanes
from .benchmark.timing import Figure, best_time, best_times

TOLERANCE = 1e-7
_SIZES = range(8, 21)  # as powers of two; gemact takes no fewer
_REACHES = (2, 4, 8, 16, 32)  # how far a grid extends, in a case's units

Pricer = Callable[[], float]


class Case(NamedTuple):
    """`unit` divides every amount in the contract, so that they all fall on the others' nodes."""

    name: str
    claims: float
    severity: cd.AbstractLaw
    contract: cd.StopLoss | cd.ExcessOfLoss
    unit: float


CASES = [
    Case("gamma stop-loss", 5, cd.Gamma(3, 0.4), cd.StopLoss(25), 25),
    Case("Lomax layer", 0.5, cd.Lomax(1.2, 100), cd.ExcessOfLoss(0, 100, 1, 2, 1, 100), 100),
    Case("lognormal layer", 8, cd.Lognormal(2, 1.2), cd.ExcessOfLoss(20, 50, 1, 1, 1), 50),
    Case("lognormal stop-loss", 20, cd.Lognormal(1, 1), cd.StopLoss(100, limit=100), 100),
]


def with_jaxcdcp(case: Case, lattice: int | None = None) -> Pricer:
    model = cd.CDCP(lambda0=case.claims, a=case.claims, delta=1, severity=case.severity)
    measure, engine = cd.Physical(), cd.Transform(lattice=lattice)
    return lambda: float(cd.price(model, measure, case.contract, engine=engine).value)


def with_gemact(case: Case, nodes: int, step: float) -> Iterator[Pricer]:
    """One pricer for each way of discretising and of damping."""
    import gemact
    import twiggy

    twiggy.emitters.clear()  # gemact's log would print, on its own time, at every call

    match law := case.severity:
        case cd.Gamma():
            severity = gemact.Severity("gamma", {"a": law.shape, "scale": 1 / law.rate})
        case cd.Lomax():
            severity = gemact.Severity("pareto2", {"shape": law.shape, "scale": law.scale})
        case cd.Lognormal():
            severity = gemact.Severity("lognormal", {"shape": law.sigma, "scale": math.exp(law.mu)})
    match terms := case.contract:
        case cd.StopLoss():
            layer = gemact.Layer(aggr_cover=terms.limit, aggr_deductible=terms.retention)
            claim_nodes = nodes
        case cd.ExcessOfLoss():
            layer = gemact.Layer(
                cover=terms.limit,
                deductible=terms.retention,
                aggr_deductible=terms.aggregate_deductible,
                n_reinst=int(terms.reinstatements),
                reinst_percentage=float(terms.reinstatement_rate),
            )
            claim_nodes = round(terms.limit / step) + 1
    frequency = gemact.Frequency("poisson", {"mu": case.claims})
    policy = gemact.PolicyStructure(layer)

    def premium(method: str, tilt: bool) -> float:
        model = gemact.LossModel(
            severity,
            frequency,
            policy,
            aggr_loss_dist_method="fft",
            n_aggr_dist_nodes=nodes,
            n_sev_discr_nodes=claim_nodes,
            sev_discr_step=step,
            sev_discr_method=method,
            tilt=tilt,
        )
        return float(model.pure_premium_dist[0])

    for settings in itertools.product(("massdispersal", "localmoments"), (False, True)):
        yield functools.partial(premium, *settings)


def with_aggregate(case: Case, nodes: int, step: float) -> Iterator[Pricer]:
    """One pricer for each padding. The contract's terms are applied to the density in NumPy."""
    from aggregate import Aggregate

    match law := case.severity:
        case cd.Gamma():
            spec = dict(sev_name="gamma", sev_a=law.shape, sev_scale=1 / law.rate)
        case cd.Lomax():
            spec = dict(sev_name="lomax", sev_a=law.shape, sev_scale=law.scale)
        case cd.Lognormal():
            spec = dict(sev_name="lognorm", sev_a=law.sigma, sev_scale=math.exp(law.mu))
    return _on_aggregate(case, nodes, step, Aggregate("total", **_poisson(case), **spec))


def _poisson(case: Case) -> dict[str, object]:
    """The count of claims and any layer on each, in aggregate's words."""
    spec = dict(exp_en=case.claims, freq_name="poisson")
    if isinstance(terms := case.contract, cd.ExcessOfLoss):
        spec |= dict(exp_attachment=terms.retention, exp_limit=terms.limit, sev_conditional=False)
    return spec


def _on_aggregate(case: Case, nodes: int, step: float, total: Any) -> Iterator[Pricer]:
    amounts, terms = step * np.arange(nodes), case.contract
    mean = case.claims * float(case.severity.mean)

    def limited_mean(x: float) -> float:
        return mean if math.isinf(x) else x - np.maximum(x - amounts, 0) @ total.agg_density

    def premium(padding: int) -> float:
        total.update_work(amounts, padding=padding, normalize=False)
        if isinstance(terms, cd.StopLoss):
            return limited_mean(terms.retention + terms.limit) - limited_mean(terms.retention)
        limits = np.array([0, terms.reinstatements, terms.reinstatements + 1]) * terms.limit
        retained, reinstated, covered = map(limited_mean, terms.aggregate_deductible + limits)
        further = terms.reinstatement_rate * (reinstated - retained) / terms.limit
        return (covered - retained) / (1 + further)

    for padding in (0, 1, 2):
        yield functools.partial(premium, padding)


def tuned(
    pricers: Callable[[Case, int, float], Iterator[Pricer]], case: Case, reference: float
) -> tuple[Pricer, int]:
    """The fastest accurate pricer on the smallest grid that has one, and that grid's nodes."""
    for nodes in (2**size for size in _SIZES):
        accurate = [
            pricer
            for reach in _REACHES
            for pricer in pricers(case, nodes, reach * case.unit / nodes)
            if abs(pricer() / reference - 1) <= TOLERANCE
        ]
        if accurate:
            return min(accurate, key=best_time), nodes
    raise RuntimeError(f"No grid prices the {case.name} to {TOLERANCE:g}.")


def compare(case: Case) -> list[Figure]:
    reference = with_jaxcdcp(case, lattice=2**14)()
    pricers, figures = {"jaxcdcp": with_jaxcdcp(case)}, []
    for name, package in (("gemact", with_gemact), ("aggregate", with_aggregate)):
        pricers[name], nodes = tuned(package, case, reference)
        figures.append(Figure(f"{case.name}: {name} nodes", nodes))
    times = {name: best_time(pricer, repeats=30) for name, pricer in pricers.items()}
    for name, pricer in pricers.items():
        label, value = f"{case.name}: {name}", pricer()
        figures += [
            Figure(f"{label} premium", value),
            Figure(f"{label} relative error", abs(value / reference - 1), at_most=TOLERANCE),
            Figure(f"{label} time", 1e3 * times[name], "ms"),
        ]
    speed = min(times["gemact"], times["aggregate"]) / times["jaxcdcp"]
    return [*figures, Figure(f"{case.name}: speed over the faster package", speed, "×", at_least=2)]


def compare_tower() -> list[Figure]:
    """Ten layers with a paid reinstatement. gemact gets the best grid for each layer by itself."""
    claims, severity = 8, cd.Lognormal(2, 1.2)
    layers = {f"{i}": cd.ExcessOfLoss(10 * i, 10, 1, 1, 1) for i in range(1, 11)}
    model = cd.CDCP(lambda0=claims, a=claims, delta=1, severity=severity)
    tower = functools.partial(cd.price, model, cd.Physical(), cd.Programme([layers]))
    cases = [Case(name, claims, severity, layer, 10) for name, layer in layers.items()]
    references = np.array([with_jaxcdcp(case, lattice=2**14)() for case in cases])
    rivals = [tuned(with_gemact, *pair)[0] for pair in zip(cases, references, strict=True)]
    ours, theirs = best_times(tower, lambda: [rival() for rival in rivals], rounds=20)
    error = float(np.abs(tower().value / references - 1).max())
    return [
        Figure("tower: jaxcdcp relative error", error, at_most=TOLERANCE),
        Figure("tower: jaxcdcp time", 1e3 * ours, "ms"),
        Figure("tower: gemact time", 1e3 * theirs, "ms"),
        Figure("tower: speed over gemact", theirs / ours, "×", at_least=10),
    ]


def compare_table() -> list[Figure]:
    """A layer on 32,060 hurricanes. gemact has no law of weighted amounts, so aggregate alone."""
    from aggregate import Aggregate

    events = hurricanes()
    model, rate = cd.read_events(events).model(), events.Rate.sum()
    by_loss = events.groupby("Loss").Rate.sum() / rate
    spec = dict(sev_name="dhistogram", sev_xs=by_loss.index.to_numpy(float), sev_ps=by_loss.values)
    case = Case("hurricane layer", rate, model.severity, LAYER, LAYER.limit)
    rival = functools.partial(_on_aggregate, total=Aggregate("total", **_poisson(case), **spec))
    reference, ours = with_jaxcdcp(case, lattice=2**14)(), with_jaxcdcp(case)
    theirs, nodes = tuned(rival, case, reference)
    times = best_times(ours, theirs, rounds=20)
    return [
        Figure("table: jaxcdcp relative error", abs(ours() / reference - 1), at_most=TOLERANCE),
        Figure("table: aggregate nodes", nodes),
        Figure("table: jaxcdcp time", 1e3 * times[0], "ms"),
        Figure("table: aggregate time", 1e3 * times[1], "ms"),
        Figure("table: speed over aggregate", times[1] / times[0], "×", at_least=5),
    ]


def run() -> list[Figure]:
    """Needs float64."""
    # Both packages report at length on the grids that are tried and found too small.
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            treaties = (figure for case in CASES for figure in compare(case))
            return [*treaties, *compare_tower(), *compare_table()]
    finally:
        logging.disable(logging.NOTSET)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for figure in run():
        digits = 10 if figure.name.endswith("premium") else 5
        print(f"{figure.name:<55}{figure.value:>14.{digits}g} {figure.unit}")
