"""Covers from an Open Exposure Data (OED) table of treaties, `ri_info`, and its `ri_scope`.

OED scales a loss by `CededPercent`, applies the terms to what results, and scales what they pay by
`PlacedPercent`. So each amount here is OED's over the first, and the share is the product of both.
"""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..contracts import AbstractCover, ExcessOfLoss, QuotaShare, StopLoss
from ..files.table import UserTable, list_rows
from ..files.units import check_one_currency
from ..names import key, suggestion
from ..parameters import NON_NEGATIVE, POSITIVE, SHARE, Domain
from .terms import checked_cells

_WHOLE = Domain(
    "a whole number, zero or more", 0.0, includes_low=True, includes_high=True, whole=True
)
_CEDED = Domain("a fraction above 0 and up to 1, as 0.2 for 20%", 0.0, 1.0, includes_high=True)
_PLACED = Domain("a fraction from 0 to 1, as 0.2 for 20%", 0.0, 1.0, True, True)
_AMOUNT = Domain("an amount, zero or more", 0.0, includes_low=True, includes_high=True)
# Each field's value in a blank cell, and its domain.
_NUMBERS: dict[str, tuple[float | None, Domain]] = {
    "InuringPriority": (None, NON_NEGATIVE),
    "CededPercent": (1.0, _CEDED),
    "PlacedPercent": (1.0, _PLACED),
    "TreatyShare": (1.0, SHARE),
    "DeemedPercentPlaced": (0.0, SHARE),
    "ReinsFXrate": (1.0, NON_NEGATIVE),
    "Reinstatement": (math.inf, _WHOLE),
    "AggPeriod": (365.0, POSITIVE),
}
_AMOUNTS = (
    *("OccAttachment", "OccLimit", "OccFranchiseDed", "AggAttachment", "AggLimit"),
    *("RiskAttachment", "RiskLimit", "OccReverseFranchise"),
)
_IN_2019 = {
    "ReinsPeril": "ReinsPerilCode",
    "OccFranchiseDed": "OccurenceFranchiseDed",
    "OccReverseFranchise": "OccurenceReverseFranchise",
    "AggLimit": "AggregateLimit",
    "AggAttachment": "AggregateAttachmentPoint",
    "Reinstatement": "ReinstatementNumber",
}
_OTHERS = (
    *("ReinsNumber", "ReinsLayerNumber", "ReinsName", "ReinsType", "ReinsPeril", "ReinsCurrency"),
    *("ReinstatementCharge", "ReinsInceptionDate", "ReinsExpiryDate", "UseReinsDates"),
    *("AttachmentBasis", "RiskLevel", "ReinsPremium", "ReinsHoursClause", "OEDVersion"),
    *("OriginalCurrency", "RateOfExchange"),
)
COLUMNS = (*_NUMBERS, *_AMOUNTS, *_IN_2019.values(), *_OTHERS)
FILTERS = (
    *("AccNumber", "PolNumber", "LocGroup", "LocNumber", "CedantName", "ProducerName", "LOB"),
    *("CountryCode", "ReinsTag"),
)
SCOPE = ("ReinsNumber", "PortNumber", *FILTERS)
# A column of the user's own with one of these in its name is probably meant for a term.
_OF_TERMS = re.compile("attach|limit|deduct|retention|excess|franchise|reinstat|percent|share")
# Ten times the premium. A higher charge is a percentage that has lost its sign.
_HIGHEST_CHARGE = 10
_BY_RISK = {"SS": "a surplus treaty", "PR": "a per-risk treaty", "FAC": "facultative"}
# OED has no value for unlimited reinstatements, and its examples write this one.
_UNLIMITED = 99
# In years. A term from one date to the day before its anniversary is within this of a whole year.
_DAYS_OF_SLACK = 2 / 365


class Row(NamedTuple):
    """A cover, with its place in the order of inuring and its row's position in the table."""

    position: int
    name: str
    priority: float
    cover: AbstractCover


def is_oed(table: UserTable) -> bool:
    return any(map(table.find, ("ReinsType", "InuringPriority", "ReinsNumber")))


class _Treaties:
    """The table, read a field at a time under either of its names."""

    def __init__(self, table: UserTable, notify: Callable[[str], object]) -> None:
        self.table, self.notify = table, notify
        for name in ("ReinsType", "InuringPriority"):
            table.require(name)
        for typed, name in table.misspellings(COLUMNS).items():
            raise ValueError(
                f"{table.source} has a column {typed!r}, which OED lacks: did you mean {name}?"
            )
        others = [header for header in table.headers if key(header) not in map(key, COLUMNS)]
        for header in filter(lambda header: _OF_TERMS.search(key(header)), others):
            raise ValueError(
                f"{table.source} has a column {header!r}, which OED lacks:"
                f" {suggestion(header, [*_AMOUNTS, *_NUMBERS])}"
            )
        if others:
            notify(f"{table.source}: these columns are not used: {', '.join(map(repr, others))}.")
        self.names = self._names()
        if table.problems:
            self.refuse(*min(table.problems.items()))
        domains = _NUMBERS | dict.fromkeys(_AMOUNTS, (0.0, _AMOUNT))
        self.numbers = {name: self._numbers(name, *rule) for name, rule in domains.items()}
        headers = filter(None, map(self.header, _AMOUNTS))
        check_one_currency(table, {header: table.numbers(header) for header in headers})

    def header(self, name: str) -> str | None:
        found = list(filter(None, map(self.table.find, {name, _IN_2019.get(name, name)})))
        if len(found) > 1:
            raise ValueError(
                f"{self.table.source} has columns {' and '.join(map(repr, sorted(found)))}, which"
                f" both mean {name}. Keep one."
            )
        return found[0] if found else None

    def text(self, name: str) -> list[str]:
        header = self.header(name)
        return list(self.table.text(header)) if header else [""] * len(self.table)

    def refuse(self, position: int, reason: str) -> Any:
        place = f"{self.table.source}, row {self.table.rows[position]}"
        raise ValueError(f"{place}, treaty {self.names[position]!r}: {reason}")

    def assume(self, where: Any, what: str) -> None:
        if np.any(where):
            rows = list_rows(self.table.rows[np.flatnonzero(where)])
            self.notify(f"{self.table.source}, {rows}: {what}")

    def _names(self) -> list[str]:
        """`ReinsName`, with the treaty's number, and then its layer's or row's, if needed."""
        names = self.text("ReinsName")
        marks = {" #": "ReinsNumber", " layer ": "ReinsLayerNumber"}
        each = [(mark, self.text(field)) for mark, field in marks.items()]
        for mark, labels in (*each, (" row ", list(map(str, self.table.rows)))):
            names = [
                f"{name}{mark}{label}".strip()
                if label and (not name or names.count(name) > 1)
                else name
                for name, label in zip(names, labels, strict=True)
            ]
        return names

    def _numbers(self, name: str, blank: float | None, domain: Domain) -> np.ndarray:
        if (header := self.header(name)) is None:
            return np.full(len(self.table), blank)
        problems, everywhere = {}, np.ones(len(self.table), bool)
        column = self.table.numbers(header)
        values = checked_cells(header, column, everywhere, blank, domain, problems)
        return self.refuse(*min(problems.items())) if problems else values

    def one_for_all(self, name: str, remedy: str) -> str:
        """The one value of a field, or nothing if it is blank throughout."""
        values = [";".join(sorted(x.upper().replace(" ", "").split(";"))) for x in self.text(name)]
        first = next(filter(None, values), "")
        for position, value in enumerate(values):
            if value not in ("", first):
                other = self.names[values.index(first)]
                self.refuse(position, f"{name} is {value}, but {other!r} has {first}: {remedy}")
        return first


def read_oed(
    table: UserTable,
    scope: UserTable | None,
    maturity: float | None,
    notify: Callable[[str], object],
) -> list[Row]:
    """A cover for each row. Whatever OED leaves open, and we assume, goes to `notify`."""
    treaties = _Treaties(table, notify)
    _check_kinds(treaties)
    currency = treaties.one_for_all("ReinsCurrency", "convert every treaty to one currency.")
    perils = treaties.one_for_all(
        "ReinsPeril", "a model has one stream of claims, so price each peril's treaties apart."
    )
    if scope is None:
        notify(f"{table.source}: no scope was checked, so each treaty covers the whole portfolio.")
    else:
        _check_scope(treaties, scope)
    maturity = _term(treaties, maturity)
    charges = _charges(treaties)
    _note_assumptions(treaties, currency, perils)
    rows = []
    for i, kind in enumerate(treaties.text("ReinsType")):
        terms = {name: float(column[i]) for name, column in treaties.numbers.items()}
        try:
            cover = _cover(kind.upper(), terms, charges[i], maturity)
        except ValueError as error:
            cover = treaties.refuse(i, str(error))
        rows.append(Row(i, treaties.names[i], terms["InuringPriority"], cover))
    return rows


def _check_kinds(treaties: _Treaties) -> None:
    by_risk = "needs the losses of each risk, and a model has only each event's total."
    for i, kind in enumerate(x.upper() for x in treaties.text("ReinsType")):
        if kind in _BY_RISK:
            treaties.refuse(i, f"ReinsType {kind}, {_BY_RISK[kind]}, {by_risk} Leave it out.")
        if kind not in ("CXL", "QS", "AXL"):
            treaties.refuse(i, f"ReinsType = {kind[:40]!r} is unknown: use CXL, QS or AXL.")
        for name in ("RiskAttachment", "RiskLimit"):
            if 0 < treaties.numbers[name][i] < math.inf:
                treaties.refuse(i, f"{name} {by_risk} Set it to 0, if it can never bite.")
        if 0 < treaties.numbers["OccReverseFranchise"][i] < math.inf:
            treaties.refuse(i, "OccReverseFranchise is no term of a cover here: write a Payoff.")


def _check_scope(treaties: _Treaties, scope: UserTable) -> None:
    """Every treaty must cover the same portfolios, and all of them."""
    numbers = [x.removesuffix(".0") for x in scope.text("ReinsNumber")]
    remedy = (
        "so it does not see all of the model's loss. If the model holds just the losses in scope,"
        " read the treaties with scope=False."
    )
    if scope.problems:
        position, reason = min(scope.problems.items())
        raise ValueError(f"{scope.source}, row {scope.rows[position]}: {reason}")
    cells = {
        x: scope.text(x) if scope.find(x) else [""] * len(scope) for x in ("PortNumber", *FILTERS)
    }
    if scope.find("CededPercent"):
        for row in np.flatnonzero(np.abs(scope.numbers("CededPercent").values - 1) > 0):
            raise ValueError(
                f"{scope.source}, row {scope.rows[row]}: CededPercent is for a surplus treaty's"
                " risks: put any other treaty's in its own row of the treaties."
            )
    portfolios = []
    for i, number in enumerate(treaties.text("ReinsNumber")):
        own = [row for row, x in enumerate(numbers) if x == number.removesuffix(".0")]
        if not own:
            treaties.refuse(i, f"{scope.source} has no row for ReinsNumber {number}, {remedy}")
        whole = [row for row in own if not any(cells[name][row] for name in FILTERS)]
        covered = {cells["PortNumber"][row] for row in whole}
        for row in own:
            if covered.isdisjoint({"", cells["PortNumber"][row]}):
                name = next(name for name in FILTERS if cells[name][row])
                place = f"{scope.source}, row {scope.rows[row]},"
                treaties.refuse(i, f"{place} limits it to {name} {cells[name][row]!r}, {remedy}")
        portfolios.append({""} if "" in covered else covered)
    widest = max(portfolios, key=lambda x: math.inf if "" in x else len(x))
    for i, covered in enumerate(portfolios):
        if covered != widest:
            listed = ", ".join(sorted(covered))
            treaties.refuse(i, f"{scope.source} limits it to PortNumber {listed}, {remedy}")
    if "" not in widest:
        listed = ", ".join(sorted(widest))
        treaties.notify(f"{scope.source}: the model's claims are taken to be portfolio {listed}'s.")


def _term(treaties: _Treaties, maturity: float | None) -> float:
    """The years of cover: between the dates if they are to be used, or as given, or else one."""
    dated, years = _dated_term(treaties)
    for name in ("ReinsInceptionDate", "ReinsExpiryDate"):
        if len(set(treaties.text(name)) - {""}) > 1:
            treaties.notify(f"{treaties.table.source}: {name} varies, but all get one term.")
    if maturity is None:
        maturity, why = years, "from the dates" if dated else "as no treaty has UseReinsDates"
        treaties.notify(
            f"{treaties.table.source}: the term in years is {maturity:.6g}, {why}. It starts at the"
            " model's time 0."
        )
        if 0 < len(dated) < len(treaties.table) and years != 1:
            undated = min(set(range(len(treaties.table))) - set(dated))
            treaties.refuse(undated, "others use their dates, and are not for a year: date it too.")
    elif dated and abs(maturity - years) > _DAYS_OF_SLACK:
        treaties.refuse(dated[0], f"its dates span {years:.6g} years: leave out the maturity.")
    x = treaties.numbers
    is_short = x["AggPeriod"] / 365 < maturity - _DAYS_OF_SLACK
    for i in np.flatnonzero(is_short & ((x["AggAttachment"] > 0) | (x["AggLimit"] > 0))).tolist():
        treaties.refuse(
            i,
            f"AggPeriod = {x['AggPeriod'][i]:g} days is shorter than the term, and aggregate terms"
            " here run for all of it: price one period.",
        )
    return maturity


def _dated_term(treaties: _Treaties) -> tuple[list[int], float]:
    """The treaties whose dates are to be used, and the years between those; one if none are."""
    answers = [x.upper() for x in treaties.text("UseReinsDates")]
    for i, answer in enumerate(answers):
        if answer not in ("", "N", "NO", "FALSE", "0", "Y", "YES", "TRUE", "1"):
            treaties.refuse(i, f"UseReinsDates = {answer[:40]!r} is not allowed: use Y or N.")
    if not (dated := [i for i, answer in enumerate(answers) if answer[:1] in ("Y", "T", "1")]):
        return [], 1.0
    starts, ends = map(treaties.table.dates, ("ReinsInceptionDate", "ReinsExpiryDate"))
    spans = np.stack([starts.values, ends.values + ends.widths], axis=1)
    for i in dated:
        if treaties.text("AttachmentBasis")[i].upper() == "RA":
            treaties.refuse(i, "risks attaching needs each policy's dates: use LO.")
        if not spans[i, 0] < spans[i, 1]:
            treaties.refuse(i, "UseReinsDates needs an inception, and an expiry after it.")
        if np.abs(spans[i] - spans[dated[0]]).max() > _DAYS_OF_SLACK:
            other = treaties.names[dated[0]]
            treaties.refuse(i, f"its dates are not those of {other!r}: give all one term.")
    years = float(np.diff(spans[dated[0]])[0])
    is_whole = round(years) and abs(years - round(years)) < _DAYS_OF_SLACK
    return dated, float(round(years)) if is_whole else years


def _charges(treaties: _Treaties) -> list[np.ndarray]:
    if (header := treaties.header("ReinstatementCharge")) is None:
        return [np.zeros(0)] * len(treaties.table)
    lengths, rates = treaties.table._lists(header)
    if lengths.problems:
        treaties.refuse(*min(lengths.problems.items()))
    for i in np.flatnonzero((rates > _HIGHEST_CHARGE).any(1)).tolist():
        treaties.refuse(i, f"{header} has {rates[i].max():g}, but is a fraction: use 1 for 100%.")
    return [row[: int(n)] for row, n in zip(rates, np.nan_to_num(lengths.values), strict=True)]


def _note_assumptions(treaties: _Treaties, currency: str, perils: str) -> None:
    x, table = treaties.numbers, treaties.table
    has_limit = (np.char.upper(treaties.text("ReinsType")) == "CXL") & (x["OccLimit"] > 0)
    in_currency, of_perils = f", {currency}," * bool(currency), f" for {perils}" * bool(perils)
    treaties.notify(
        f"{table.source}: the treaties' unit{in_currency} is taken to be the model's, and the"
        f" model's claims to be all the loss in their scope{of_perils}."
    )
    is_blank = np.array(treaties.text("Reinstatement")) == ""
    is_listed = np.array([";" in x.rstrip(";") for x in treaties.text("ReinstatementCharge")])
    treaties.assume(
        has_limit & is_blank & is_listed, "no Reinstatement is taken as one for each charge."
    )
    treaties.assume(has_limit & is_blank & ~is_listed, "no Reinstatement is taken as unlimited.")
    is_other = np.char.upper(treaties.text("ReinsType")) != "CXL"
    treaties.assume(
        is_other & (x["Reinstatement"] < _UNLIMITED), "Reinstatement is not applied, but to a CXL."
    )
    is_charged = np.array([bool(x.strip("0.,;% ")) for x in treaties.text("ReinstatementCharge")])
    for where, what in _assumptions(x, has_limit, is_blank, is_charged):
        treaties.assume(where, what)
    is_restored = has_limit & (x["Reinstatement"] > 0)
    no_charge = np.array(treaties.text("ReinstatementCharge")) == ""
    treaties.assume(is_restored & no_charge, "no ReinstatementCharge is taken as free.")
    treaties.assume(
        np.array(treaties.text("PlacedPercent")) == "", "no PlacedPercent is taken as 1."
    )


def _assumptions(
    x: dict[str, np.ndarray], has_limit: np.ndarray, is_blank: np.ndarray, is_charged: np.ndarray
) -> Iterator[tuple[np.ndarray, str]]:
    is_many = ~is_blank & (x["Reinstatement"] >= _UNLIMITED)
    yield has_limit & is_many, f"{_UNLIMITED} reinstatements or more are taken as unlimited."
    yield has_limit & is_charged, "reinstatements are charged pro rata to amount, and not to time."
    is_capped = has_limit & (x["AggLimit"] > 0) & (x["Reinstatement"] < _UNLIMITED)
    yield is_capped, "the lesser of AggLimit and the reinstated limits is taken to hold."
    yield x["OccFranchiseDed"] > 0, "the franchise is tested on the loss before OccAttachment."
    yield x["TreatyShare"] != 1, "TreatyShare is not applied: figures are for all that is placed."
    yield (
        x["DeemedPercentPlaced"] > 0,
        "DeemedPercentPlaced is not applied: the cover is taken as real.",
    )
    yield ~np.isin(x["ReinsFXrate"], (0, 1)), "ReinsFXrate is not applied."


def _cover(kind: str, x: dict[str, float], charges: np.ndarray, maturity: float) -> AbstractCover:
    ceded = x["CededPercent"]
    share, number = ceded * x["PlacedPercent"], x["Reinstatement"]
    retention, franchise, deductible = (
        x[name] / ceded for name in ("OccAttachment", "OccFranchiseDed", "AggAttachment")
    )
    limit, most = (x[name] / ceded or math.inf for name in ("OccLimit", "AggLimit"))
    if kind != "CXL" and np.any(charges) and number:
        raise ValueError(f"a {kind} has no limit to reinstate: leave ReinstatementCharge blank.")
    if kind == "AXL" and 0 < number < _UNLIMITED and most < math.inf:
        raise ValueError("an AXL is not reinstated here: put all that it can pay in AggLimit.")
    if kind == "CXL" and not (retention or deductible or min(limit, most) < math.inf):
        raise ValueError("a CXL needs an OccAttachment or an OccLimit.")
    if kind == "QS" and retention:
        raise ValueError("a QS has no OccAttachment: make it a CXL, or set that to 0.")
    if kind == "AXL" and not (retention or franchise or limit < math.inf):
        return StopLoss(deductible, maturity, most, share)
    if kind == "QS" and not (franchise or deductible or most < math.inf):
        return QuotaShare(share, maturity, limit)

    terms: dict[str, Any] = {"reinstatements": math.inf}
    if kind == "CXL" and len(charges) > 1:
        if number not in (len(charges), math.inf):
            raise ValueError(
                f"ReinstatementCharge has {len(charges)} rates for {number:g} reinstatements: give"
                " one for them all, or one for each."
            )
        terms = {"reinstatement_rates": charges}
    elif kind == "CXL":
        number = math.inf if number >= _UNLIMITED else number
        terms = {"reinstatements": number, "reinstatement_rate": charges.sum()}
    totals = {"aggregate_deductible": deductible, "aggregate_limit": most}
    return ExcessOfLoss(
        retention, limit, maturity, share=share, franchise=franchise, **totals, **terms
    )
