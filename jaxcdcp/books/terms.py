"""From a table's rows to contracts, for books and for quotes."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal, NamedTuple, get_args, get_origin

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..contracts import AbstractContract, Binary, ExcessOfLoss, Payoff, QuotaShare, StopLoss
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
_ALWAYS_COLUMNS = (StopLoss, ExcessOfLoss, Binary)
_NOTHING = ("", "–", "—", "na", "n/a", "#n/a", "none", "nil", "no")
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")


class Term(NamedTuple):
    """A contract's field, as a column.

    Attributes:
        domain: None for a switch, which takes one of the `options`.
        default: None for a required term. For a list of numbers, it is an empty one.
    """

    name: str
    kind: Kind
    domain: Domain | None
    default: Any
    has_greek: bool
    is_money: bool
    options: tuple[Any, ...] = ()

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    @property
    def is_number(self) -> bool:
        return self.domain is not None and not self.is_list

    def code(self, value: Any) -> Any:
        """What stands for a value in its column: a switch's place, and a list's length."""
        if self.is_list:
            return 0 if value is None else np.shape(value)[-1]
        return self.options.index(value) if self.options and value is not None else value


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
            said, options = field.metadata, (False, True) * (field.type in (bool, "bool"))
            options = get_args(field.type) if get_origin(field.type) is Literal else options
            is_list = bool(said.get("is_vector")) and field.default is None
            is_number = "domain" in said and not said["is_vector"] or field.type in (float, "float")
            if not (options if said.get("static") else is_number or is_list) or not field.init:
                raise ValueError(
                    f"A book cannot hold a {kind.__name__}, whose {field.name} is neither one"
                    " number nor a static bool: use price instead."
                )
            domain = None if options else said.get("domain", REAL)
            usual = None if field.default is dataclasses.MISSING else field.default
            traits = said.get("has_greek", not options), said.get("is_money", False), options
            terms.append(Term(field.name, kind, domain, () if is_list else usual, *traits))
    return terms


def terms_in(table: UserTable | None = None, default: AbstractContract | None = None) -> list[Term]:
    """The terms that are columns. Most kinds' count only where the kind is used.

    A book of treaties may well have a column `basis` or `attachment` that is no bond's.
    """
    kinds: list[Kind] = list(_ALWAYS_COLUMNS)
    if table is not None and table.find("kind"):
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
        return jax.tree.map(
            lambda x: np.broadcast_to(x, size + np.shape(x)[1:])[index], self.contract
        )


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
    forms = {(term.name, term.options, term.is_list): term for term in present}
    read = {form: _column(table, term, any_currency) for form, term in forms.items()}
    columns = {term: read[term.name, term.options, term.is_list] for term in present}
    amounts = {term.name: columns[term] for term in present if term.is_money}
    if not any_currency:
        check_one_currency(table, amounts)
    # The premium of a row of summed terms would pass for the sum of the premiums.
    totals = labelled_sums(table, [column.values for column in amounts.values()])
    report(problems, totals, "this is a total of other rows, not a contract: delete it.")
    groups = []
    for kind, rows in _rows_by_kind(table, default, problems).items():
        own, values, lists = terms_of([kind], default), {}, {}
        for term in own:
            name, is_required = term.name, term.default is None
            # Only the maturity means the same in every kind.
            template = default if type(default) is kind or name == "maturity" else None
            is_field = name == "maturity" or not isinstance(template, Payoff)
            usual = getattr(template if is_field else None, name, term.default)
            values[name] = fallback = term.code(usual)
            if term.is_list:
                lists[name] = _lists(table, term, usual, term in columns)
            if term in columns:
                fallback = None if is_required else fallback
                values[name] = checked_cells(
                    name,
                    columns[term],
                    rows,
                    fallback,
                    term.domain if term.is_number else None,
                    problems,
                )
            elif fallback is None:
                if rows.all():
                    table.require(name)
                report(problems, rows, f"{kind_of(kind)} needs a {name}: add that column.")
            elif is_required and table.misspellings([name]):
                table.require(name)
        if issubclass(kind, ExcessOfLoss) and table.find("reinstatement_rates"):
            values["reinstatements"] = _one_for_each_rate(table, values["reinstatements"])
        # Of the kinds that have a term, the first is named as its owner.
        foreign = {t.name: t for t in reversed(present) if key(t.name) not in map(key, values)}
        for _, term in sorted(foreign.items()):
            _refuse_foreign_term(table, term, columns[term], kind, rows, problems)
        rows[list(problems)] = False
        # A switch, or a list's length, chooses the formula. So each setting gets its own group.
        shaping = [term for term in own if not term.is_number]
        codes = {t.name: np.broadcast_to(values[t.name], rows.shape) for t in shaping}
        for setting in itertools.product(*(np.unique(x[rows]).astype(int) for x in codes.values())):
            chosen, fixed = rows.copy(), {}
            for term, code in zip(shaping, setting, strict=True):
                chosen &= codes[term.name] == code
                if term.is_list:
                    fixed[term.name] = lists[term.name][:, :code] if code else None
                else:
                    fixed[term.name] = term.options[code]
            groups += _group(_maker(kind, default), values | fixed, chosen, problems)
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


def _column(table: UserTable, term: Term, any_currency: bool) -> Numbers:
    """The column as `Term.code` has it."""
    if not term.options:
        return (
            table._lists(term.name)[0] if term.is_list else table._numbers(term.name, any_currency)
        )
    codes, words = _words(table, term.name)
    meanings = {str(option).lower(): float(i) for i, option in enumerate(term.options)}
    remedy = f"one of {', '.join(meanings)}"
    if term.options == (False, True):
        meanings, remedy = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0), "true or false"
    values = np.array([meanings.get(word.lower(), np.nan) for word in words])[codes]
    blank = np.array([not word for word in words], bool)[codes]
    bad = np.flatnonzero(np.isnan(values) & ~blank).tolist()
    reasons = {
        i: f"{term.name} = {words[codes[i]][:40]!r} is not allowed: use {remedy}" for i in bad
    }
    return Numbers(values, blank, reasons)


def _lists(
    table: UserTable, term: Term, usual: Any, is_column: bool
) -> Float[np.ndarray, "rows _"]:
    """Each row's list, or the usual one if its cell is blank, padded to the longest."""
    usual = np.zeros(0) if usual is None else np.asarray(usual, float)
    if not is_column:
        return np.broadcast_to(usual, (len(table), len(usual)))
    lengths, values = table._lists(term.name)
    values = np.pad(values, ((0, 0), (0, len(usual))))
    values[lengths.blank, : len(usual)] = usual
    return values


def _one_for_each_rate(table: UserTable, reinstatements: Any) -> Float[np.ndarray, " rows"]:
    """A row that lists rates and leaves their number blank has so many, as in Python."""
    rates = table._lists("reinstatement_rates")[0].values
    is_blank = table.text("reinstatements") == "" if table.find("reinstatements") else True
    return np.where(is_blank & (rates > 0), rates, reinstatements)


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
    fillers = {term.default} if term.name == "share" else {0.0, term.code(term.default)}
    stated = rows & ~np.isnan(column.values) & ~np.isin(column.values, list(fillers - {None}))
    if term.is_list:
        stated &= table._lists(term.name)[1].any(1)
    if column.problems:
        codes, words = _words(table, term.name)
        for position in column.problems:
            stated[position] = rows[position] and key(words[codes[position]]) not in _NOTHING
    remedy = f"leave it blank, or set kind to {kind_of(term.kind)}."
    if issubclass(kind, QuotaShare) and term.name == "limit":
        remedy = "put it under event_limit."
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
