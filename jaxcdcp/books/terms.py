"""From a table's rows to contracts, for books and for quotes."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..contracts import AbstractContract, Binary, Payoff, StopLoss
from ..files.cells import trimmed
from ..files.table import Numbers, UserTable
from ..files.totals import labelled_sums
from ..files.units import check_one_currency
from ..names import key
from ..parameters import (
    ALIASES,
    REAL,
    Domain,
    is_built_in,
    kind_of,
    kinds_of,
    named_leaves,
    with_parameters,
)

Positions = Int[np.ndarray, " rows"]
Kind = type[AbstractContract]

KINDS = kinds_of(AbstractContract)
_NOTHING = ("", "–", "—", "na", "n/a", "#n/a", "none", "nil", "no")
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")


class Term(NamedTuple):
    """A contract's field, as a column. A switch has no `domain`, a required term no `default`."""

    name: str
    kind: Kind
    domain: Domain | None
    default: Any
    has_greek: bool
    is_money: bool


def terms_of(kinds: Iterable[Kind], default: AbstractContract | None = None) -> list[Term]:
    """The fields of each kind in turn; `ValueError` for one that a cell cannot hold."""
    terms = []
    for kind in kinds:
        if isinstance(default, Payoff) and kind is type(default):  # whose class names no terms
            terms += [
                Term(x.name, kind, x.domain, x.value, True, False) for x in named_leaves(default)
            ]
            continue
        for field in dataclasses.fields(kind):
            said, is_switch = field.metadata, field.type in (bool, "bool")
            is_number = "domain" in said and not said["is_vector"] or field.type in (float, "float")
            if not (is_switch if said.get("static") else is_number) or not field.init:
                raise ValueError(
                    f"A book cannot hold a {kind.__name__}, whose {field.name} is neither one"
                    " number nor a static bool: use price instead."
                )
            domain = None if is_switch else said.get("domain", REAL)
            usual = None if field.default is dataclasses.MISSING else field.default
            traits = said.get("has_greek", not is_switch), said.get("is_money", False)
            terms.append(Term(field.name, kind, domain, usual, *traits))
    return terms


def terms_in(table: UserTable | None = None, default: AbstractContract | None = None) -> list[Term]:
    """The terms that are columns. Those of a user's kind count only where that kind is used."""
    kinds = list(filter(is_built_in, KINDS.values()))
    if table is not None and len(kinds) < len(KINDS) and table.find("kind"):
        kinds += filter(None, map(spellings(default).get, map(key, _words(table, "kind")[1])))
    return terms_of(dict.fromkeys(kinds if default is None else [*kinds, type(default)]), default)


def names_of(terms: Iterable[Term]) -> list[str]:
    """Each name once, in order."""
    return list(dict.fromkeys(term.name for term in terms))


def check_names_are_free(terms: Iterable[Term], taken: Iterable[str]) -> None:
    """Refuse a term whose column would also be that of something else."""
    others, seen = {key(name): name for name in ("kind", *taken)}, {}
    for term in terms:
        twin = seen.setdefault((term.kind, key(term.name)), term.name)
        if other := others.get(key(term.name)) or twin != term.name and twin:
            raise ValueError(
                f"{term.kind.__name__} has a field {term.name}, but the column {other} means"
                " something else here: rename the field."
            )


def spellings(default: AbstractContract | None = None) -> dict[str, Kind]:
    """Each kind under the `key` of its names. `default` stands for any later class of its kind."""
    kinds = {key(name): kind for name, kind in KINDS.items()}
    own = key(kind_of(type(default)))
    if default is not None and own in kinds and not is_built_in(kinds[own]):
        kinds[own] = type(default)
    return kinds | {alias: KINDS[name] for alias, name in ALIASES.items()}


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
    problems, terms = dict(table.problems), terms_in(table, default)
    check_names_are_free(terms, ())
    # Rows that bring their own claim sizes may each be in their own currency.
    any_currency = any(key(header).startswith("severity") for header in table.headers)
    present = [term for term in terms if table.find(term.name)]
    # One name may be a number to one kind and a switch to another.
    forms = dict.fromkeys((term.name, term.domain is None) for term in present)
    read = {form: _column(table, *form, any_currency) for form in forms}
    columns = {term: read[term.name, term.domain is None] for term in present}
    amounts = {term.name: columns[term] for term in present if term.is_money}
    if not any_currency:
        check_one_currency(table, amounts)
    # The premium of a row of summed terms would pass for the sum of the premiums.
    totals = labelled_sums(table, [column.values for column in amounts.values()])
    report(problems, totals, "this is a total of other rows, not a contract: delete it.")
    groups = []
    for kind, rows in _rows_by_kind(table, default, problems).items():
        own, values = terms_of([kind], default), {}
        for term in own:
            name, is_required = term.name, term.default is None
            # Only the maturity means the same in every kind.
            template = default if type(default) is kind or name == "maturity" else None
            is_field = name == "maturity" or not isinstance(template, Payoff)
            values[name] = fallback = getattr(template if is_field else None, name, term.default)
            if term in columns:
                fallback = None if is_required else fallback
                values[name] = checked_cells(
                    name, columns[term], rows, fallback, term.domain, problems
                )
            elif fallback is None:
                if rows.all():
                    table.require(name)
                report(problems, rows, f"{kind_of(kind)} needs a {name}: add that column.")
            elif is_required and table.misspellings([name]):
                table.require(name)
        # Of the kinds that have a term, the first is named as its owner.
        foreign = {t.name: t for t in reversed(present) if key(t.name) not in map(key, values)}
        for _, term in sorted(foreign.items()):
            _refuse_foreign_term(table, term, columns[term], kind, rows, problems)
        rows[list(problems)] = False
        # A switch chooses the formula, so it cannot be an array: each setting gets its own group.
        switches = [t.name for t in own if t.domain is None and np.ndim(values[t.name])]
        for flags in itertools.product((False, True), repeat=len(switches)):
            setting = dict(zip(switches, flags, strict=True))
            chosen = np.all([rows, *(values[x] == flag for x, flag in setting.items())], axis=0)
            groups += _group(_maker(kind, default), values | setting, chosen, problems)
    return Contracts(groups, problems)


def money_headers(table: UserTable, terms: Iterable[Term]) -> list[str]:
    """The headers of the terms that are sums of money."""
    return list(filter(None, map(table.find, names_of(term for term in terms if term.is_money))))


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


def _words(table: UserTable, name: str) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """A column's distinct texts, and which of them each row holds."""
    header = table.require(name)
    try:
        codes, cells = pd.factorize(table._column(header), use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists and the like can be compared only as text
        codes, cells = pd.factorize(table.text(header))
    return codes, trimmed(pd.Series(cells)).to_pylist()


def _column(table: UserTable, name: str, is_switch: bool, any_currency: bool) -> Numbers:
    if not is_switch:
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
) -> dict[Kind, Bool[np.ndarray, " rows"]]:
    if table.find("kind") is None:
        usual = Binary if table.find("trigger") and not table.find("retention") else StopLoss
        return {usual if default is None else type(default): np.ones(len(table), bool)}
    codes, words = _words(table, "kind")
    named = spellings(default) | ({} if default is None else {"": type(default)})
    kinds = [named.get(key(word) or word) for word in words]
    is_unknown = np.array([kind is None for kind in kinds], bool)[codes]
    remedy = f"use one of {', '.join(KINDS)}"
    for position in np.flatnonzero(is_unknown).tolist():
        word = words[codes[position]]
        unknown = f"= {word[:40]!r} is unknown: {remedy}, or in Python import its class first"
        problems.setdefault(position, f"kind {unknown}." if word else f"kind is blank: {remedy}.")
    return {
        kind: np.array([other is kind for other in kinds])[codes]
        for kind in dict.fromkeys(kinds)
        if kind is not None
    }


def _refuse_foreign_term(
    table: UserTable,
    term: Term,
    column: Numbers,
    kind: Kind,
    rows: Bool[np.ndarray, " rows"],
    problems: dict[int, str],
) -> None:
    """Ignoring a term that the kind lacks would price another contract than the user means."""
    # People fill such cells with a dash, a zero or the value that changes nothing.
    fillers = {term.default} if term.name == "share" else {0.0, term.default}
    stated = rows & ~np.isnan(column.values) & ~np.isin(column.values, list(fillers - {None}))
    if column.problems:
        codes, words = _words(table, term.name)
        for position in column.problems:
            stated[position] = rows[position] and key(words[codes[position]]) not in _NOTHING
    remedy = f"leave it blank, or set kind to {kind_of(term.kind)}."
    report(problems, stated, f"{term.name} is not a term of {kind_of(kind)}: {remedy}")


def _maker(kind: Kind, default: AbstractContract | None) -> Callable[..., AbstractContract]:
    """What makes a contract of a kind from its terms."""
    if isinstance(default, Payoff) and kind is type(default):
        return lambda **terms: with_parameters(default, terms)
    return kind


def _group(
    make: Callable[..., AbstractContract],
    values: dict[str, Any],
    rows: Bool[np.ndarray, " rows"],
    problems: dict[int, str],
) -> list[Group]:
    """The rows as one group, or as none if no row is left."""

    def contract(index: Any) -> AbstractContract:
        return make(**{name: x[index] if np.ndim(x) else x for name, x in values.items()})

    positions, each = np.flatnonzero(rows).astype(np.int32), {}
    # A class's own check may refuse some rows, or take no arrays. Then it sees one row at a time.
    with suppress(TypeError, ValueError):
        if positions.size:
            return [Group(positions, contract(slice(None) if rows.all() else positions))]
    for position in positions.tolist():
        try:
            each[position] = contract(position)
        except ValueError as error:
            problems[position] = str(error)
    if not each:
        return []
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *each.values())
    return [Group(np.array(list(each), np.int32), stacked)]
