"""Programmes and bonds, each beside a single contract of its kind."""

import dataclasses
import functools
import itertools
from collections.abc import Callable

import jax
import numpy as np

import jaxcdcp as cd

from .base_case import inputs
from .timing import Figure, best_times, first_time

MODEL, MEASURE, _ = inputs()
TOWER = {f"layer {i}": cd.ExcessOfLoss(5 + 3 * i, 3, 1, 1, 1) for i in range(10)}
_PATHS = 1_000_000


def _pricer(
    contract: cd.AbstractContract, measure: cd.Esscher = MEASURE, **options: object
) -> Callable:
    return functools.partial(cd.price, MODEL, measure, contract, **options)


def _tower() -> list[Figure]:
    singles, tower = list(map(_pricer, TOWER.values())), _pricer(cd.Programme([TOWER]))
    first = first_time(singles[0]), first_time(tower)
    together, *each = best_times(tower, *singles, rounds=10, repeats=3)
    return [
        Figure("a tower of ten layers", 1e3 * together, "ms"),
        Figure("that / its mean layer alone", together / np.mean(each), "x", at_most=3),
        Figure("the first layer, compiling included", first[0], "s"),
        Figure("the first tower after it", first[1], "s"),
    ]


def _bonds() -> list[Figure]:
    kinds = {
        "occurrence": (cd.CatBond(30, 45, 3, 0.08), cd.ExcessOfLoss(30, 15, 3, 0)),
        "term": (cd.CatBond(300, 450, 3, 0.08, basis="term"), cd.StopLoss(300, 3, 150)),
    }
    figures = []
    for b, (basis, pair) in itertools.product((0.0, 0.001), kinds.items()):
        measure = dataclasses.replace(MEASURE, b=b)
        bond, single = best_times(*(_pricer(x, measure) for x in pair), rounds=10, repeats=3)
        name = f"a bond on the {basis} basis at b = {b:g}"
        figures += [
            Figure(name, 1e3 * bond, "ms"),
            Figure("that / a single price of its kind", bond / single, "x", at_most=4),
        ]
    return figures


def _by_events() -> list[Figure]:
    """A first layer with one reinstatement sends all that is behind it to the events."""
    first, quota = {"first": cd.ExcessOfLoss(10, 10, 1, 1)}, {"quota": cd.QuotaShare(0.3)}
    layers = {f"layer {i}": cd.ExcessOfLoss(1 + i, 1, 1, 2, 1) for i in range(7)}
    stop = {"stop": cd.StopLoss(25, limit=50)}
    options = {"engine": cd.GridMC(_PATHS), "key": jax.random.key(0)}
    pricers = (
        _pricer(cd.Programme(x), **options) for x in ([first, quota, layers, stop], [first, stop])
    )
    ten, one = best_times(*pricers, rounds=4)
    return [
        Figure("ten covers, nine by a million paths", ten, "s"),
        Figure("that / one cover by the same paths", ten / one, "x", at_most=2),
    ]


def run() -> list[Figure]:
    return [*_tower(), *_bonds(), *_by_events()]
