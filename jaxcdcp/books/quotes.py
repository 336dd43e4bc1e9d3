"""A table of quotes: a contract and its premium in each row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..contracts import AbstractContract
from ..files.table import UserTable
from ..files.totals import find_totals, lacks_a_name, last_row_sums, read_labels
from ..parameters import NON_NEGATIVE, POSITIVE, REAL
from .terms import AMOUNTS, TERMS, check_one_currency, checked_cells, read_contracts

COLUMNS = ("id", "kind", *TERMS, "premium", "weight", "interest_rate")
_MOST_QUOTES = 10_000


class QuoteTable(NamedTuple):
    """What `calibrate` needs, with a label for each quote and notes to show to the user."""

    labels: list[str]
    contracts: list[AbstractContract]
    premiums: np.ndarray
    weights: np.ndarray
    rates: np.ndarray
    notes: list[str]


def read_quotes(table: UserTable, rate: float) -> QuoteTable:
    """Every row but a total must be good, since leaving out a quote would change the fit.

    `rate` is the interest rate of the rows that state none.
    """
    source = table.source
    if len(table):
        table = _without_totals(table)
    if not 1 <= len(table) <= _MOST_QUOTES:
        raise ValueError(f"{source} has {len(table):,} quotes: give from 1 to {_MOST_QUOTES:,}.")
    contracts, everywhere = read_contracts(table), np.ones(len(table), bool)
    problems = contracts.problems
    premiums, weights, rates = (
        checked_cells(name, table.numbers(name), everywhere, usual, domain, problems)
        if table.find(name)
        else np.full(len(table), usual)
        for name, usual, domain in (
            ("premium", None, POSITIVE),
            ("weight", 1.0, NON_NEGATIVE),
            ("interest_rate", rate, REAL),
        )
    )
    if problems:
        first, *rest = sorted(problems)
        others = ", ".join(str(table.rows[i]) for i in rest[:10]) + " and more" * (len(rest) > 10)
        also = f" Other rows at fault: {others}." if rest else ""
        raise ValueError(f"{source}, row {table.rows[first]}: {problems[first]}{also}")
    money = filter(table.find, ("premium", *AMOUNTS))
    check_one_currency(table, {name: table.numbers(name) for name in money})

    ids = table.text("id") if table.find("id") else [""] * len(table)
    labels = [name or f"row {row}" for name, row in zip(ids, table.rows, strict=True)]
    notes = [
        f"{source}: column {header!r} is not used: did you mean {name}?"
        for header, name in table.misspellings(COLUMNS[1:]).items()
    ]
    listed = list(contracts.by_position().values())
    return QuoteTable(labels, listed, premiums, weights, rates, [*table.notes, *notes])


def _without_totals(table: UserTable) -> UserTable:
    """The table less the rows that sum its premiums, with a note on them."""
    premiums = table.numbers("premium").values
    terms = [table.numbers(name).values for name in AMOUNTS if table.find(name)]
    is_complete = np.isfinite(premiums) & np.isfinite(terms).any(axis=0)
    has_gap = lacks_a_name(table, [table.require("id")] if table.find("id") else []) | ~is_complete
    # A higher layer never costs as much as those below it together, so no label is needed.
    for name in filter(table.find, ("retention", "trigger")):
        has_gap |= last_row_sums(table.numbers(name).values) & last_row_sums(premiums)
    totals = find_totals(table, read_labels(table), premiums, is_complete, has_gap=has_gap)
    if totals.doubts:
        i = min(totals.doubts)
        raise ValueError(f"{table.source}, row {table.rows[i]}: {totals.doubts[i]}")
    kept = np.flatnonzero(~totals.rows).tolist()
    return replace(
        table,
        frame=table.frame.iloc[kept],
        rows=table.rows[kept],
        problems={i: table.problems[old] for i, old in enumerate(kept) if old in table.problems},
        notes=tuple(totals.notes),
    )
