"""Which columns of a list of events hold the date and the loss.

A column is chosen for what its header and its values say that it is. One that is hard to read stays
a candidate, so that the user hears what is wrong with it and no other takes its place.
"""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Bool

from . import cells, currencies, headers, vocabulary
from .amounts import looks_like_amount
from .date_forms import DECIMAL_YEAR, date_style, readings
from .dates import treaty_year
from .numbers import are_numbers, read_numbers
from .split_dates import JOINER, join, lacks_year, parts_beside
from .table import UserTable
from .vocabulary import DATE_NAMES, LOSS_NAMES, Occasion, Quantity

Parts = tuple[str, ...]
"""The header of a column, or those of a date's parts with the year's first."""

_SAMPLE = 200
# Bare numbers under a header that says nothing pass for dates only within these years: pressures
# in millibars lie below them, and as Excel's day numbers, so do most counts.
_LIKELY_YEARS = {"year": (1500, 2200), "serial": (1927, 2100)}
# A number with a word that we do not know, or a range. `2004 Flood` and `2004-17` are names.
_MAY_BE_AN_AMOUNT = re.compile(r"(?![12]\d{3}\b)\d[\d.,]*(?: ?[^\W\d]+\.?|-[1-9][\d.,]*)")
_UNITS = ("day", "month", "quarter", "year")


class Choice(NamedTuple):
    """The columns to read, and notes on any choice that the user may want to overrule."""

    date: Parts
    loss: str
    notes: list[str]


class _Verdict(NamedTuple):
    """The best candidates, of which there should be one, and those that gave way to them."""

    best: list[Parts]
    passed_over: Sequence[Parts] = ()
    caveat: str = ""
    """Why a lone candidate is doubtful, to follow "although"."""
    is_sure: bool = True


class _Survey(NamedTuple):
    """Samples from all through a table, by header.

    Attributes:
        rows: the same rows of every column.
        figures: cells with digits, however rare they are in their column.
        is_wordy: whether a column is prose or names, in which a few cells happen to have digits.
    """

    rows: dict[str, list[str]]
    figures: dict[str, list[str]]
    is_wordy: dict[str, bool]


def choose_columns(
    table: UserTable, date: str | None, loss: str | None, is_data: Bool[np.ndarray, " rows"]
) -> Choice:
    """Find whichever of `date` and `loss` the user has not named, going by the rows of data.

    Raises:
        ValueError: If either is in doubt. It names the candidates.
    """
    survey = _survey(table, is_data)
    loss = table.require(loss) if loss else None
    dates = _named_date(table, date, survey) if date else _find_date(survey, loss)
    taken = dates.best[0] if len(dates.best) == 1 else ()
    if loss in taken:
        raise ValueError(f"date and loss both name the column {loss!r}. Name two columns.")
    losses = _Verdict([(loss,)]) if loss else _find_loss(survey, taken)

    remarks, is_settled = [], True
    for what, verdict in (("date", dates), ("loss", losses)):
        remarks += _explain(what, verdict, table)
        is_settled &= len(verdict.best) == 1 and verdict.is_sure
    if not is_settled:
        raise ValueError(f"{table.source}: {' '.join(remarks)}")
    return Choice(dates.best[0], losses.best[0][0], remarks)


def _explain(what: str, verdict: _Verdict, table: UserTable) -> list[str]:
    def listed(candidates: Sequence[Parts]) -> str:
        in_order = sorted(candidates, key=lambda parts: table.headers.index(parts[0]))
        return ", ".join(repr(JOINER.join(parts)) for parts in in_order)

    best, option = verdict.best, f"--{what} ({what}=)"
    if not best:
        doubt = f"was not found among {listed([(header,) for header in table.headers])}"
    elif len(best) > 1:
        doubt = f"could be any of {listed(best)}"
    elif not verdict.is_sure:
        doubt = f"could be {listed(best)}, although {verdict.caveat}"
    elif verdict.caveat:
        return [f"Took {listed(best)} for the {what}, although {verdict.caveat}."]
    elif verdict.passed_over:
        among = listed([*best, *verdict.passed_over])
        return [f"Of {among}, took {listed(best)} for the {what}; {option} names another."]
    else:
        return []
    return [f"The {what} column {doubt}: name it with {option}."]


def _survey(table: UserTable, is_data: Bool[np.ndarray, " rows"]) -> _Survey:
    def sample(text: pa.Array) -> list[str]:
        return text.take(np.arange(0, len(text), len(text) // _SAMPLE + 1)).to_pylist()

    survey = _Survey({}, {}, {})
    for j, header in enumerate(table.headers):
        text = cells.trim(cells.to_text(table.frame.iloc[:, j])).filter(is_data)
        has_digit = cells.matches(text, r"(?s).*\d.*")
        others = text.filter(~has_digit & ~cells.is_blank(text))
        survey.rows[header], survey.figures[header] = sample(text), sample(text.filter(has_digit))
        # The gaps among numbers are filled with the same few words, such as unknown and n/a.
        survey.is_wordy[header] = len(others) > 4 * has_digit.sum() and len(others.unique()) > 3
    return survey


def _find_loss(survey: _Survey, taken: Parts) -> _Verdict:
    """The column named as a loss, or failing that the only money, or the only number."""
    said = {h: vocabulary.quantity(h) for h in survey.figures if h not in taken}
    said = {h: kind for h, kind in said.items() if not _is_about_time(h, survey.figures[h])}
    found: dict[Quantity, list[str]] = {kind: [] for kind in Quantity}
    for header, kind in said.items():
        figures = survey.figures[header]
        are_amounts = _mostly(
            looks_like_amount(cell)
            or kind is Quantity.UNKNOWN
            and _MAY_BE_AN_AMOUNT.fullmatch(cell)
            for cell in figures
        )
        if are_amounts and (kind is Quantity.LOSS or not survey.is_wordy[header]):
            is_money = kind is Quantity.UNKNOWN and _has_currency(header, figures)
            found[Quantity.MONEY if is_money else kind].append(header)
    named, money, unknown = found[Quantity.LOSS], found[Quantity.MONEY], found[Quantity.UNKNOWN]
    others = [
        header
        for header in found[Quantity.OTHER]
        if not headers.is_label(header) and are_numbers(pa.array(survey.figures[header]))
    ]

    final = [header for header in named if not vocabulary.says_so_far(header)]
    if len(final) == 1 and vocabulary.is_one_of(final[0], LOSS_NAMES):
        return _Verdict(_each(final), _each([h for h in named + money if h not in final]))
    if named:
        return _Verdict(_each(named + money), _each(unknown))
    if unreadable := [
        h for h in said if said[h] is Quantity.LOSS and _is_meant_for_sums(h, survey)
    ]:
        return _Verdict(_each(unreadable + money + unknown))
    if len(money) == 1 and _has_currency(money[0], survey.figures[money[0]]):
        return _Verdict(_each(money), _each(unknown))
    if candidates := money + unknown:
        caveat = "its header does not say so, and there are other numbers" if others else ""
        return _Verdict(_each(candidates), caveat=caveat, is_sure=not others)
    caveat = "its header says that it is something else"
    return _Verdict(_each(others), caveat=caveat, is_sure=len(survey.rows) == len(taken) + 1)


def _is_meant_for_sums(header: str, survey: _Survey) -> bool:
    """Tells a loss column that holds no readable amounts from one such as `Loss location`."""
    sample = survey.rows[header]
    are_gaps = _mostly(vocabulary.is_placeholder(x) or re.match(r"\W*\d", x) for x in sample)
    return are_gaps or vocabulary.ends_in_loss(header)


def _has_currency(header: str, figures: list[str]) -> bool:
    return bool(currencies.named_in(header)) or _mostly(map(currencies.CURRENCY.search, figures))


def _is_about_time(header: str, figures: list[str]) -> bool:
    """Whether a column holds dates or their parts, and so is no amount."""
    is_loss = vocabulary.quantity(header) is Quantity.LOSS
    if vocabulary.says_time(header):
        # `Loss month` of 3 is part of a date, whereas `Year loss` of 3 is a loss.
        is_part = not is_loss or not vocabulary.ends_in_loss(header)
        fits = [
            date_style(cell) or is_part and (len(cell) <= 2 or not looks_like_amount(cell))
            for cell in figures
        ]
        return not figures or _mostly(fits)
    return _holds_written_dates(figures) and not (is_loss and are_numbers(pa.array(figures)))


def _named_date(table: UserTable, name: str, survey: _Survey) -> _Verdict:
    """The user's column, or columns joined by +. Days without a year get the year beside them."""
    if "+" in name and not table.find(name):
        return _Verdict([tuple(table.require(part.strip()) for part in name.split("+")[:3])])
    header = table.require(name)
    split = [parts for parts in _split_dates(survey) if header in parts and len(parts) > 1]
    if wanting := [parts for parts in split if parts[0] != header]:
        return _Verdict(wanting)
    return _lone_date((header,), split, survey)


def _find_date(survey: _Survey, loss: str | None) -> _Verdict:
    """The finest date of the event itself, or failing any, a date of something else."""
    split = [parts for parts in _split_dates(survey) if loss not in parts]
    free = [h for h in survey.figures if h != loss and not any(h in parts for parts in split)]
    candidates = split + _each([h for h in free if _could_be_dates(h, survey)])
    if not candidates:
        return _unnamed_numbers([h for h in free if not survey.is_wordy[h]], survey)

    def occasion(parts: Parts) -> Occasion:
        is_measure = vocabulary.quantity(parts[0]) is Quantity.OTHER and not (
            vocabulary.says_time(parts[0]) or _is_unnamed(parts[0])
        )
        return Occasion.OTHER if is_measure else vocabulary.occasion(parts[0])

    nearest = min(map(occasion, candidates))
    best = _finest([parts for parts in candidates if occasion(parts) is nearest], survey)
    if nearest is Occasion.OTHER:
        # The event's own date may be there, and empty or beyond reading.
        own = [h for h in free if vocabulary.says_date(h) or vocabulary.period(h) == "year"]
        best += [(h,) for h in own if occasion((h,)) is Occasion.EVENT]
        best += _unnamed_numbers([h for h in free if (h,) not in best], survey).best
        return _Verdict(best, caveat="its header says that it is not the date of the event")
    if len(best) > 1:
        return _Verdict(best)
    # A coarser date that agrees with the chosen one is no alternative worth a note.
    rest = [parts for parts in candidates if occasion(parts) is Occasion.OTHER]
    if len(best[0]) == 1 and vocabulary.period(best[0][0]) == "year":
        rest += _each([h for h in free if vocabulary.period(h) in _UNITS[:-1] and (h,) not in rest])
    return _lone_date(best[0], rest, survey)


def _lone_date(parts: Parts, passed_over: Sequence[Parts], survey: _Survey) -> _Verdict:
    """One candidate, unless it holds days such as Mar-14 whose year no column gives for sure."""
    if len(parts) == 1 and not vocabulary.period(parts[0]):
        for year, *_ in _split_dates(survey):
            is_related = year != parts[0] and vocabulary.occasion(year) is not Occasion.OTHER
            if is_related and lacks_year(survey.rows[parts[0]], survey.rows[year]):
                caveat = f"its days have no year, and {year!r} need not be theirs"
                return _Verdict([(year, *parts)], caveat=caveat, is_sure=False)
    return _Verdict([parts], passed_over)


def _split_dates(survey: _Survey) -> list[Parts]:
    """Each column of years, with any columns that refine it."""
    shapes = {
        "year": r"'?\d\d?(?:/\d\d)?|\D{0,4}[12]\d{3}(?:\.0+| ?[-/–] ?\d+)?\W*",
        "month": r"[12]\d{3}-?[01]\d",
    }
    return [
        parts_beside(header, survey.rows)
        for header, figures in survey.figures.items()
        if (shape := shapes.get(vocabulary.period(header) or ""))
        and _mostly(re.fullmatch(shape, cell) for cell in figures)
    ]


def _could_be_dates(header: str, survey: _Survey) -> bool:
    figures = survey.figures[header]
    if not figures or headers.is_label(header) and not _is_unnamed(header):
        return False
    if vocabulary.is_one_of(header, DATE_NAMES):
        return True
    if vocabulary.says_date(header):
        return _mostly(map(date_style, figures)) or not are_numbers(pa.array(figures))
    if vocabulary.says_time(header):
        # A time of day, as in 1430, is no year.
        is_clock = "time" in header.lower() and any(
            re.fullmatch(r"\d{1,4}", cell) and not _is_likely_date(cell) for cell in figures
        )
        return not is_clock and _mostly(date_style(x) or treaty_year(x) for x in figures)
    is_amount = vocabulary.quantity(header) is not Quantity.UNKNOWN and not _is_unnamed(header)
    return (
        _holds_written_dates(figures)
        and not survey.is_wordy[header]
        and not (is_amount and read_numbers(pa.array(figures)).readable.all())
    )


def _unnamed_numbers(free: list[str], survey: _Survey) -> _Verdict:
    """Columns of bare numbers that are in the range of dates, under a header that says nothing."""
    found = [
        header
        for header in free
        if (vocabulary.quantity(header) is Quantity.UNKNOWN or _is_unnamed(header))
        and _mostly(map(_is_likely_date, survey.figures[header]), 0.9)
    ]
    are_serials = len(found) == 1 and date_style(survey.figures[found[0]][0]) == "serial"
    caveat = "only its numbers suggest it, read as Excel's day numbers" if are_serials else ""
    return _Verdict(_each(found), caveat=caveat)


def _finest(candidates: list[Parts], survey: _Survey) -> list[Parts]:
    """The candidate with a plain name or the shortest periods, and any that contradict it."""
    if len(candidates) == 1:
        return candidates
    dated = {parts: list(map(_rough_date, join(parts, survey.rows))) for parts in candidates}

    def rank(parts: Parts) -> tuple[bool, int, bool]:
        units = sorted(date[1] for date in dated[parts] if date)
        # What cannot be read is a rival to the best if it is called a date, and else to none.
        unread = 0 if vocabulary.says_date(parts[0]) else len(_UNITS)
        unit = units[len(units) // 2] if units else unread
        return not vocabulary.is_one_of(parts[0], DATE_NAMES), unit, len(parts) > 1

    first = min(candidates, key=rank)
    best = [parts for parts in candidates if rank(parts) == rank(first)]
    if vocabulary.is_one_of(first[0], DATE_NAMES[1:]):
        return best  # it says that it is the date of the loss

    def contradicts(parts: Parts) -> bool:
        pairs = zip(dated[first], dated[parts], strict=True)
        gaps = [abs(a[0] - b[0]) for a, b in pairs if a and b]
        if not gaps:
            return not vocabulary.says_time(first[0])
        # A season may run into the next year. A gap of 100 is a two-digit year read wrongly.
        return _mostly(gap > 1 for gap in gaps) or 100 in gaps

    periods = [parts for parts in candidates if parts not in best and vocabulary.period(parts[0])]
    return best + list(filter(contradicts, periods))


def _rough_date(cell: str) -> tuple[int, int] | None:
    """A cell's year, and the place of its period in `_UNITS`, whatever the order of its parts."""
    if DECIMAL_YEAR.fullmatch(cell):
        return int(cell[:4]), _UNITS.index("month" if cell[5:].strip("0") else "year")
    if year := treaty_year(cell):
        return year, _UNITS.index("year")
    stamp = next(iter(readings(cell, None).values()), None)
    return (stamp.start.year, _UNITS.index(stamp.unit)) if stamp else None


def _is_likely_date(cell: str) -> bool:
    low, high = _LIKELY_YEARS.get(date_style(cell) or "", (dt.MAXYEAR, 0))
    return bool((date := _rough_date(cell)) and low <= date[0] <= high)


def _holds_written_dates(figures: list[str]) -> bool:
    return _mostly(date_style(cell) == "written" or treaty_year(cell) for cell in figures)


def _is_unnamed(header: str) -> bool:
    """Whether the header was blank, or is what pandas or R writes above an index."""
    return bool(re.fullmatch(r"(?i)column \d+|unnamed.*|index|rownames", header.strip()))


def _each(found: Sequence[str]) -> list[Parts]:
    return [(header,) for header in found]


def _mostly(tests: Iterable[object], share: float = 0.5) -> bool:
    passed = list(map(bool, tests))
    return sum(passed) > share * len(passed)
