"""`read_programme`: from a table of treaties, in OED or as a book with stages."""

import itertools
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..contracts import AbstractCover, ExcessOfLoss, Programme, QuotaShare, StopLoss
from ..contracts.programme import quietly
from ..files.read import read_table
from ..files.table import UserTable
from ..files.text import FilePath
from ..files.units import check_one_unit
from ..names import key
from ..parameters import POSITIVE, REAL, check_number, kind_of
from . import oed
from .book import warn
from .terms import checked_cells, money_headers, names_of, read_contracts, terms_in, terms_of

Source = FilePath | pd.DataFrame

_NAMES = ("id", "name", "cover")
_OF_A_BOOK = ("stage", "kind", *_NAMES, *names_of(terms_of([ExcessOfLoss, StopLoss, QuotaShare])))


def read_programme(
    source: Source,
    *,
    scope: Source | Literal[False] | None = None,
    maturity: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    notify: Callable[[str], object] = warn,
) -> Programme:
    """Read an OED `ri_info` table, or a book with a `stage` column, in any table format.

    Args:
        source: A file's path or a data frame. Its headers tell which of the two it is.
        scope: OED's `ri_scope` table, which is only checked: every treaty must cover the whole
            portfolio. By default it is the file beside `source` with "scope" for "info" in its
            name, or another sheet of its workbook, if there is one. False checks none.
        maturity: The term in years, where the table does not set it. By default it is one, or is
            taken from OED's dates if `UseReinsDates` says so.
        sheet, encoding, decimal, dates: As for `read_table`.
        notify: Receives each note, such as on what was assumed. The default warns.

    Raises:
        ValueError: Naming the row and the cover. One bad row refuses the table, as it would change
            what every later stage sees.
    """
    known = (*oed.COLUMNS, *_OF_A_BOOK)
    reading = {"encoding": encoding, "decimal": decimal, "dates": dates}
    table, notes = read_table(source, known=known, sheet=sheet, **reading), []
    maturity = maturity if maturity is None else float(check_number("maturity", maturity, POSITIVE))
    if not len(table):
        raise ValueError(f"{table.source} has no rows under its header. Add the covers.")
    if oed.is_oed(table):
        if scope is None:
            limits = _scope_with(source, encoding)
        else:
            limits = (
                None if scope is False else read_table(scope, known=oed.SCOPE, encoding=encoding)
            )
        rows = oed.read_oed(table, limits, maturity, notes.append)
    elif not (scope is None or scope is False):
        raise ValueError(f"{table.source} is no OED table, so it has no scope: leave that out.")
    else:
        rows = _read_book(table, maturity, notes.append)

    by_priority = itertools.groupby(sorted(rows, key=lambda x: x.priority), lambda x: x.priority)
    stages = [{row.name: row.cover for row in stage} for _, stage in by_priority]
    try:
        programme = quietly(stages)
    except ValueError as error:
        named = [str(table.rows[row.position]) for row in rows if repr(row.name) in str(error)]
        raise ValueError(
            f"{table.source}{', rows ' * bool(named)}{', '.join(named)}: {error}"
        ) from None
    for note in (*table.notes, *notes, *programme.notes):
        notify(note)
    return programme


def _scope_with(source: Source, encoding: str | None) -> UserTable | None:
    """The scope that goes with some treaties: a file beside them in any format, or a sheet."""
    if isinstance(source, pd.DataFrame):
        return None
    path = Path(source)
    wanted = re.sub("info(?!.*info)", "scope", path.name.lower())
    if wanted != path.name.lower():
        for name in sorted(os.listdir(path.parent), key=lambda name: name.lower() != wanted):
            if name != path.name and name.lower().partition(".")[0] == wanted.partition(".")[0]:
                return read_table(path.with_name(name), known=oed.SCOPE, encoding=encoding)
    # The reader picks the sheet that has columns which only a scope has.
    with suppress(ValueError):
        other = read_table(path, known=oed.SCOPE[1:], encoding=encoding)
        return other if other.find("ReinsNumber") and not other.find("ReinsType") else None
    return None


def _read_book(
    table: UserTable, maturity: float | None, notify: Callable[[str], object]
) -> list[oed.Row]:
    if not (table.find("stage") and table.find("kind")):
        raise ValueError(
            f"{table.source} needs the columns stage and kind, or OED's ReinsType and"
            f" InuringPriority. Its columns are {', '.join(map(repr, table.headers))}."
        )
    # A misspelt term, left out, would change the loss for every later stage.
    for typed, name in table.misspellings(_OF_A_BOOK).items():
        raise ValueError(f"{table.source} has a column {typed!r}: did you mean {name}?")
    if unused := [x for x in table.headers if key(x) not in map(key, _OF_A_BOOK)]:
        notify(f"{table.source}: these columns are not used: {', '.join(map(repr, unused))}.")
    header = next(filter(None, map(table.find, _NAMES)), None)
    typed = table.text(header) if header else [""] * len(table)
    names = [name or f"row {row}" for name, row in zip(typed, table.rows, strict=True)]

    contracts = read_contracts(table, None if maturity is None else StopLoss(0.0, maturity))
    problems, everywhere = contracts.problems, np.ones(len(table), bool)
    stages = checked_cells("stage", table.numbers("stage"), everywhere, None, REAL, problems)
    covers, event_limits = contracts.by_position(), np.zeros(len(table))
    if table.find("event_limit"):  # which a book with no quota share would pass over
        event_limits = table.numbers("event_limit").values
    for i, (name, kind) in enumerate(zip(names, table.text("kind"), strict=True)):
        if not kind:
            problems[i] = "kind is blank: use excess-of-loss, stop-loss or quota-share."
        if 0 < event_limits[i] < np.inf and not isinstance(covers.get(i), QuotaShare):
            problems.setdefault(i, "event_limit is a term of quota-share alone: leave it blank.")
        if names.index(name) < i:
            problems.setdefault(i, f"row {table.rows[names.index(name)]} has that name too.")
        if i in covers and not isinstance(covers[i], AbstractCover):
            problems[i] = f"a {kind_of(type(covers[i]))} cannot be part of a programme."
    if problems:
        i, reason = min(problems.items())
        raise ValueError(f"{table.source}, row {table.rows[i]}, cover {names[i]!r}: {reason}")
    check_one_unit(table, money_headers(table, terms_in(table)), everywhere)
    return [oed.Row(i, names[i], stages[i], cover) for i, cover in covers.items()]  # pyright: ignore[reportArgumentType]
