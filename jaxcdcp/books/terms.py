"""From a table's rows to contracts, for books and for quotes."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..contracts import AbstractContract, Binary, ExcessOfLoss, StopLoss
from ..files.headers import key
from ..files.table import Numbers, UserTable
from ..files.totals import labelled_sums
from ..files.units import check_one_currency
from ..parameters import Domain

Positions = Int[np.ndarray, " rows"]

KINDS: dict[str, type[AbstractContract]] = {
    "stop-loss": StopLoss,
    "excess-of-loss": ExcessOfLoss,
    "binary": Binary,
}
TERMS = list(dict.fromkeys(f.name for kind in KINDS.values() for f in dataclasses.fields(kind)))
AMOUNTS = ("retention", "limit", "aggregate_deductible", "trigger", "payout")
"""The terms that are sums of money."""

_NAMES = {kind: name for name, kind in KINDS.items()}
_SPELLINGS = {key(name): kind for name, kind in KINDS.items()} | {
    "sl": StopLoss,
    "xl": ExcessOfLoss,
    "xol": ExcessOfLoss,
    "ilw": Binary,
}
_NOTHING = ("", "–", "—", "na", "n/a", "#n/a", "none", "nil", "no")
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")


class Group(NamedTuple):
    """Rows of one kind, as one contract whose fields are numbers or arrays along the rows."""

    positions: Positions
    contract: AbstractContract

    def subset(self, index: np.ndarray) -> "Group":
        """Some of the members, chosen by their indices or by a mask."""
        contract = jax.tree.map(lambda leaf: leaf[index] if np.ndim(leaf) else leaf, self.contract)
        return Group(self.positions[index], contract)

    def take(self, index: Any) -> Any:
        """The contract of one member, or of several with every field an array."""
        size = self.positions.shape
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, size)[index], self.contract)


class Contracts(NamedTuple):
    """A table's contracts. Each row, by its position from 0, is in a group or has a problem."""

    groups: list[Group]
    problems: dict[int, str]

    def by_position(self) -> dict[int, AbstractContract]:
        """Each good row's contract, in the table's order."""
        contracts = {
            position: group.take(i)
            for group in self.groups
            for i, position in enumerate(group.positions.tolist())
        }
        return dict(sorted(contracts.items()))


def read_contracts(table: UserTable, default: AbstractContract | None = None) -> Contracts:
    """Read one contract from each row: its `kind`, and a column for each of its fields.

    Args:
        default: Supplies the kind and maturity that a row leaves out, and to rows of its own kind
            the other terms. Without it, a table with no `kind` holds stop-losses, or binaries if it
            has a `trigger` and no `retention`. A blank retention or trigger is always a problem.

    Raises:
        ValueError: If the table as a whole cannot be read, or mixes currencies. A bad row is only
            listed, and a row that is the total of others is a bad row.
    """
    problems = dict(table.problems)
    # Rows that bring their own claim sizes may each be in their own currency.
    any_currency = any(key(header).startswith("severity") for header in table.headers)
    columns = {name: _column(table, name, any_currency) for name in TERMS if table.find(name)}
    amounts = {name: columns[name] for name in AMOUNTS if name in columns}
    if not any_currency:
        check_one_currency(table, amounts)
    # The premium of a row of summed terms would pass for the sum of the premiums.
    totals = labelled_sums(table, [column.values for column in amounts.values()])
    report(problems, totals, "this is a total of other rows, not a contract: delete it.")
    groups = []
    for kind, rows in _rows_by_kind(table, default, problems).items():
        terms = {}
        for field in dataclasses.fields(kind):
            # Only the maturity means the same in every kind.
            template = default if type(default) is kind or field.name == "maturity" else None
            is_required = field.default is dataclasses.MISSING
            fallback: Any = getattr(template, field.name, field.default)
            if field.name in columns:
                domain = field.metadata.get("domain")
                terms[field.name] = checked_cells(
                    field.name, columns[field.name], rows, None if is_required else fallback,
                    domain, problems,
                )  # fmt: skip
            elif fallback is not dataclasses.MISSING:
                if is_required and table.misspellings([field.name]):
                    table.require(field.name)
                terms[field.name] = fallback
            else:
                if rows.all():
                    table.require(field.name)
                report(problems, rows, f"{_NAMES[kind]} needs a {field.name}: add that column.")
        for name in sorted(columns.keys() - terms.keys()):
            _refuse_foreign_term(table, name, columns[name], kind, rows, problems)
        rows[list(problems)] = False
        groups += _groups(kind, terms, rows)
    return Contracts(groups, problems)


def money_headers(table: UserTable, *also: str) -> list[str]:
    """The headers of the terms that are sums of money, after those of any columns named `also`."""
    return list(filter(None, map(table.find, (*also, *AMOUNTS))))


def checked_cells(
    name: str,
    column: Numbers,
    rows: Bool[np.ndarray, " rows"],
    fallback: float | None,
    domain: Domain | None,
    problems: dict[int, str],
) -> Float[np.ndarray, " rows"]:
    """A column with `fallback` in its blanks. Bad cells among `rows` are added to `problems`."""
    for position, reason in column.problems.items():
        if rows[position]:
            problems.setdefault(position, reason.rstrip(".") + ".")
    values = column.values
    if fallback is None:
        report(problems, rows & column.blank, f"{name} is blank: fill it in.")
    elif column.blank.any():
        values = np.where(column.blank, fallback, values)
    if domain is not None:
        for position in np.flatnonzero(rows & ~domain.holds(values)).tolist():
            reason = f"{name} = {values[position]:g} is not allowed: use {domain.wording}."
            problems.setdefault(position, reason)
    return values


def report(problems: dict[int, str], rows: Bool[np.ndarray, " rows"], reason: str) -> None:
    """Give a reason to those of the rows that have none yet."""
    for position in np.flatnonzero(rows).tolist():
        problems.setdefault(position, reason)


def terms_with_greeks(kinds: Iterable[type[AbstractContract]]) -> list[str]:
    """The terms in which any of these kinds has a derivative."""
    fields = (field for kind in kinds for field in dataclasses.fields(kind))
    names = {field.name for field in fields if field.metadata.get("has_greek")}
    return [name for name in TERMS if name in names]


def kind_named(text: str) -> type[AbstractContract] | None:
    """The kind of contract that a cell names, in any case or spacing."""
    return _SPELLINGS.get(key(text))


def _words(table: UserTable, name: str) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """A column's distinct texts, and which of them each row holds."""
    header = table.require(name)
    column = table.frame.iloc[:, table.headers.index(header)]
    try:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists and the like can be compared only as text
        codes, cells = pd.factorize(table.text(header))
    return codes, UserTable.from_frame(pd.DataFrame({name: cells})).text(name).tolist()


def _column(table: UserTable, name: str, any_currency: bool) -> Numbers:
    if name != "per_claim":
        return table._numbers(name, any_currency)
    codes, words = _words(table, name)
    meanings = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
    values = np.array([meanings.get(word.lower(), np.nan) for word in words])[codes]
    blank = np.array([not word for word in words], bool)[codes]
    bad = np.flatnonzero(np.isnan(values) & ~blank).tolist()
    reasons = {
        i: f"{name} = {words[codes[i]][:40]!r} is not allowed: use true or false" for i in bad
    }
    return Numbers(values, blank, reasons)


def _rows_by_kind(
    table: UserTable, default: AbstractContract | None, problems: dict[int, str]
) -> dict[type[AbstractContract], Bool[np.ndarray, " rows"]]:
    if table.find("kind") is None:
        usual = Binary if table.find("trigger") and not table.find("retention") else StopLoss
        return {usual if default is None else type(default): np.ones(len(table), bool)}
    codes, words = _words(table, "kind")
    kinds = [kind_named(word) if word or default is None else type(default) for word in words]
    for position in np.flatnonzero(
        np.array([kind is None for kind in kinds], bool)[codes]
    ).tolist():
        word = words[codes[position]]
        found = f"= {word[:40]!r} is unknown" if word else "is blank"
        problems.setdefault(position, f"kind {found}: use one of {', '.join(KINDS)}.")
    return {
        kind: np.array([other is kind for other in kinds])[codes]
        for kind in dict.fromkeys(kinds)
        if kind is not None
    }


def _refuse_foreign_term(
    table: UserTable,
    name: str,
    column: Numbers,
    kind: type[AbstractContract],
    rows: Bool[np.ndarray, " rows"],
    problems: dict[int, str],
) -> None:
    """Ignoring a term that the kind lacks would price another contract than the user means."""
    owner, field = next(
        (other, f) for other in KINDS.values() for f in dataclasses.fields(other) if f.name == name
    )
    # People fill such cells with a dash, a zero or the value that changes nothing.
    fillers = [field.default] if name == "share" else [0.0, field.default]
    stated = rows & ~np.isnan(column.values)
    for filler in fillers:
        if filler is not dataclasses.MISSING:
            stated &= column.values != filler
    if column.problems:
        codes, words = _words(table, name)
        for position in column.problems:
            stated[position] = rows[position] and key(words[codes[position]]) not in _NOTHING
    reason = (
        f"{name} is not a term of {_NAMES.get(kind, kind.__name__)}: leave it blank, or set kind to"
        f" {_NAMES[owner]}."
    )
    report(problems, stated, reason)


def _groups(
    kind: type[AbstractContract], terms: dict[str, Any], rows: Bool[np.ndarray, " rows"]
) -> list[Group]:
    """One group, or two if `per_claim` varies: it chooses the formula, so it cannot be an array."""
    if np.ndim(terms.get("per_claim", False)):
        flags = terms["per_claim"] == 1
        return [
            group
            for flag in (False, True)
            for group in _groups(kind, terms | {"per_claim": flag}, rows & (flags == flag))
        ]
    positions = np.flatnonzero(rows).astype(np.int32)
    if not positions.size:
        return []
    if not rows.all():
        terms = {name: x[positions] if np.ndim(x) else x for name, x in terms.items()}
    return [Group(positions, kind(**terms))]
