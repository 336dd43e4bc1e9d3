"""Valuing rows on solves that are at hand: together where they crowd, or else by formula."""

from collections.abc import Iterator

import numpy as np

from ..contracts import Binary
from ..devices import Layout
from ..numerics.autodiff import Linearised
from ..pricing.crowds import FEWEST_SHARING, amounts, can_crowd
from ..pricing.interpolation import FEWEST_CONTRACTS, span
from ..pricing.valuation import Sizes
from . import layouts
from .job import Job, select
from .kernels import Priced, Row, look_up_rows, tabulate_solve, value_rows, value_together
from .terms import Group, Positions


def priced_chunks(
    job: Job, group: Group, sizes: Sizes, solves: Linearised, solve_of: Positions
) -> Iterator[tuple[Positions, Priced]]:
    """Each chunk's indices within the group, and its results.

    `solve_of` gives each member of the group its position among the `solves`.
    """
    is_left = np.ones(len(solve_of), bool)

    def chunks(which: Positions, layout: Layout) -> Iterator[tuple[Positions, Row, np.int32]]:
        for chunk, padded in layouts.chunks(which, layout):
            rates = job.cells("interest_rate", group.positions[padded])
            yield chunk, Row(group.take(padded), rates, solve_of[padded]), np.int32(len(chunk))

    def crowds(fewest: int) -> Iterator[tuple[np.int32, Positions]]:
        for solve in np.flatnonzero(np.bincount(solve_of) >= fewest).astype(np.int32):
            yield solve, np.flatnonzero(solve_of == solve)

    is_closed_form = job.problem(group).is_closed_form
    if can_crowd(group.contract) and not is_closed_form:
        for _, crowd in crowds(FEWEST_SHARING):
            is_left[crowd] = False
            # In order of amount, so that a chunk needs few lattices.
            crowd = crowd[np.argsort(amounts(group.take(crowd))[0])]
            for chunk, rows, used in chunks(crowd, layouts.for_crowd(job.engine, len(job.greeks))):
                priced = value_together(solves, rows, sizes.lattice, job.greeks)
                yield chunk, select(priced, slice(used))
    elif can_crowd(group.contract):
        layout = layouts.for_table(job.engine, len(job.greeks), job.devices)
        is_binary = isinstance(group.contract, Binary)
        for solve, crowd in crowds(FEWEST_CONTRACTS):
            reach = span(amounts(group.take(crowd)))
            table = tabulate_solve(solves, solve, reach, is_binary, job.greeks)
            for chunk, rows, used in chunks(crowd, layout):
                priced, is_served = look_up_rows(table, rows, used, job.greeks, layout)
                served = np.flatnonzero(np.asarray(is_served)[:used])
                is_left[chunk[served]] = False
                yield chunk[served], select(priced, served)

    layout = layouts.for_rows(sizes, is_closed_form, len(job.greeks), job.devices)
    for chunk, rows, used in chunks(np.flatnonzero(is_left), layout):
        priced = value_rows(solves, rows, used, sizes.lattice, job.greeks, layout)
        yield chunk, select(priced, slice(used))
