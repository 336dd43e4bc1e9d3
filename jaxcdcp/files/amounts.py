"""Sums of money: K, M and bn after them, and the one unit that they must share."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from . import cells, currencies
from .currencies import CURRENCY
from .numbers import read_numbers
from .table import Numbers, UserTable, with_column
from .vocabulary import any_of, is_placeholder, unbracketed, words

# Powers of ten. `mil` and `T` are left out: each is a thousand to some, and far more to others.
_POWERS = {
    suffix: power
    for power, suffixes in {
        3: "k thousand thousands tsd",
        6: "m mm mn mln mio mill million millions millionen millones milioni miljoen",
        9: "b bn bln bil billion billions md mds mld mrd milliard milliards milliarde milliarden",
        12: "tn trn trillion trillions",
    }.items()
    for suffix in suffixes.split()
}
# Beside MM, M is the Roman thousand. Beside a milliard, a billion is a million millions.
_CLASHES = (({"m"}, {"mm"}), ({"billion", "billions"}, {"md", "mrd", "milliard", "milliards"}))
_SUFFIX = rf"(?i:({'|'.join(sorted(_POWERS, key=len, reverse=True))}))\.?"
_SUFFIXED = re.compile(rf"(.*\d)\s*{_SUFFIX}(\s*(?:{CURRENCY.pattern})?\)?)")
_SCALE_IN_HEADER = any_of(" ".join(_POWERS.keys() - {"b"}) + " 000 1000 [kmt](?:usd|eur|chf) usdm")
_ROUGH_AMOUNT = re.compile(
    rf"(?:\d[eE][-+]?\d|[\d\s.,'’~<>≈≥≤+*?%()−–]|{CURRENCY.pattern}|(?<=[\d\s]){_SUFFIX}"
    r"|-(?!\d+$)|^-|(?i:to|about|approx|over|under|est)\b)++"
)

_CURRENCY_HEADER = any_of("*currency* ccy cur curr *wahrung* devise monnaie moneda moeda valuta")
_SCALE_HEADER = any_of("units? scale multipl* *exp exponent *einheit unite unidad")


def looks_like_amount(cell: str) -> bool:
    """Whether a cell with digits is meant for an amount, even one such as `>$5m` or `10 to 20`."""
    return len(cell) < 60 and bool(_ROUGH_AMOUNT.fullmatch(unbracketed(cell)))


def read_amounts(table: UserTable, header: str) -> tuple[Numbers, list[str]]:
    """A column as numbers, with suffixes such as K and bn multiplied out, and a note if any were.

    Raises:
        ValueError: If the suffixes leave the unit of some amount in doubt.
    """
    as_typed = table.numbers(header)
    if not as_typed.problems:
        return as_typed, []
    text = table.text(header)
    found = {
        i: match
        for i in as_typed.problems
        if i not in table.problems and len(text[i]) < 60 and (match := _SUFFIXED.fullmatch(text[i]))
    }
    stripped = np.array([match[1] + match[3] for match in found.values()], object)
    is_number = read_numbers(pa.array(stripped, pa.string())).readable
    positions = np.array(list(found), int)[is_number]
    if not positions.size:
        return as_typed, []

    column = table.frame.iloc[:, table.headers.index(header)].to_numpy(object, copy=True)
    column[positions] = stripped[is_number]
    numbers = with_column(table, header, column).numbers(header)
    suffixes = {i: found[i][2].lower() for i in positions.tolist()}
    values = numbers.values.copy()
    if doubt := _doubt_of_unit(table, header, suffixes, values):
        raise ValueError(
            f"{table.source}, row {table.rows[positions[0]]}: {header.strip()}: "
            f"{text[positions[0]]!r} has a suffix, but {doubt}. Write every amount in one unit."
        )
    for i, suffix in suffixes.items():
        # Shifting the exponent, unlike multiplying, makes 8.2M exactly 8,200,000.
        digits, _, exponent = repr(float(values[i])).partition("e")
        if np.isfinite(values[i]):
            values[i] = float(f"{digits}e{int(exponent or 0) + _POWERS[suffix]}")
    used = sorted({(_POWERS[suffix], found[i][2]) for i, suffix in suffixes.items()})
    meanings = ", ".join(f"{suffix} as {10**power:,}" for power, suffix in used)
    note = f"Read the suffixes in {header!r}: {meanings}. The amounts are in whole currency units."
    return replace(numbers, values=values), [note]


def _doubt_of_unit(
    table: UserTable, header: str, suffixes: dict[int, str], values: np.ndarray
) -> str | None:
    """Why the suffixes cannot simply be multiplied out."""
    if _SCALE_IN_HEADER.search(words(header)):
        return "the header states a scale too"
    used = set(suffixes.values())
    for these, those in _CLASHES:
        if used & these and used & those:
            return f"beside {min(used & those)!r} it is unclear what {min(used & these)!r} means"

    # 950,000 beside 1.2M is written out in full, whereas 350 beside 1.2bn may well be millions.
    is_bare = values > 0
    is_bare[list(suffixes)] = False
    least = 10 ** min(_POWERS[suffix] for suffix in used) / 1000
    could_be_in_full = (
        (values >= least) & (values == np.floor(values)) & (len(suffixes) >= is_bare.sum())
    )
    doubtful = np.flatnonzero(is_bare & (values < max(least, 1000)) & ~could_be_in_full)
    if doubtful.size:
        i = doubtful[0]
        return f"{values[i]:g} in row {table.rows[i]} has none, and may be in thousands or millions"
    return None


def check_one_unit(table: UserTable, amounts: Iterable[str], used: np.ndarray) -> None:
    """Refuse a table in which another column gives the `used` rows several currencies or scales.

    `amounts` are the headers of the columns of money. One such as `Loss (USD)` has been converted,
    so a column of currencies does not speak of it.
    """
    amounts = list(amounts)
    is_converted = all(map(currencies.named_in, amounts))
    for header, dtype in zip(table.headers, table.frame.dtypes, strict=True):
        if header in amounts or dtype.kind not in "OU" or _is_of_another_sum(header, amounts):
            continue
        subject, found = f"{table.source}: {header.strip()}", {}
        if _CURRENCY_HEADER.search(words(header)) or _holds_currencies(table, header):
            found = _first_rows(table, header, used)
        elif _SCALE_HEADER.search(words(header)):
            units = _first_rows(table, header, used)
            found = {sign[0]: row for unit, row in units.items() if (sign := CURRENCY.match(unit))}
            scales = [words(CURRENCY.sub("", unit)) for unit in units]
            powers = {_POWERS.get(scale, 0) for scale in scales if scale in ("", *_POWERS)}
            if len(powers) > 1:
                listed = ", ".join(f"{unit[:20]!r} ({row})" for unit, row in units.items())
                raise ValueError(
                    f"{subject} gives the amounts several units: {listed[:200]}. Write them in one "
                    "unit, and remove that column."
                )
        if not is_converted:
            currencies.check_one(subject, found, " If that is done, remove this column.")


def _holds_currencies(table: UserTable, header: str) -> bool:
    """Whether most of the first cells are currencies, whatever the header."""
    head = table.frame.iloc[:200, table.headers.index(header)]
    filled = [text for cell in head.tolist() if (text := cells.cell_text(cell).strip())]
    # Only capitals count, since FR and KR are also countries, and Ron is a name.
    signs = [text for text in filled if text.upper() == text == currencies.named_in(text)]
    return 2 * len(signs) > len(filled)


def _is_of_another_sum(header: str, amounts: list[str]) -> bool:
    """`Premium currency` says nothing of a loss."""
    subjects = set(words(header).split()) - set(words(" ".join(amounts)).split())
    return not subjects.isdisjoint(("premium", "pramie", "prime", "prima"))


def _first_rows(table: UserTable, header: str, used: np.ndarray) -> dict[str, str]:
    """Each distinct word in a column, with the row in which it first stands. Figures are none."""
    distinct = pd.Series(table.text(header)[used], table.rows[used]).drop_duplicates()
    return {
        cell: f"row {row}"
        for row, cell in distinct.items()
        if not is_placeholder(cell) and not re.search(r"\d", cell)
    }
