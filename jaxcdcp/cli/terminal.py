"""All that reaches the screen. Results go to standard output, and the rest to standard error."""

import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_DIGITS = 8
# A width that no line reaches.
_ENDLESS = 10**9
# Controls start escape sequences, and format characters can reverse the digits that follow.
_HIDDEN = ("Cc", "Cf", "Cs", "Zl", "Zp")


def plain(text: object, style: str = "") -> Text:
    """Text that is shown as it is: never markup, and with control characters spelt out."""
    shown = (ascii(c)[1:-1] if unicodedata.category(c) in _HIDDEN else c for c in str(text))
    return Text("".join(shown), style)


def say(text: str, style: str = "") -> None:
    """Print one line of a result."""
    _print_words(plain(text, style), sys.stdout)


def tell(label: str, text: str) -> None:
    """Print an `Error` or a `Note`, apart from the result."""
    style = "bold red" if label == "Error" else "yellow"
    _print_words(Text(" ").join([plain(f"{label}:", style), plain(text)]), sys.stderr)


def note(texts: Iterable[str]) -> None:
    for text in texts:
        tell("Note", text)


def show_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    """Print a table. Columns other than those on the `left` hold numbers.

    Half a number reads as another number, so no cell is cut or folded. A table that is wider than
    the screen is printed a few columns at a time, each time beside its first column.
    """
    columns = [list(map(plain, column)) for column in zip(headers, *rows, strict=True)]
    # A column takes a space on either side, and another that parts it from the next.
    widths = [max(1, *(cell.cell_len for cell in column)) + 3 for column in columns]
    room = _screen_width(sys.stdout) + 1  # the last column has no next
    say("")
    say(title, "bold")
    for count, block in enumerate(_blocks(widths, room)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for j in block:
            table.add_column(columns[j][0], justify="left" if j in left else "right")
        for row in zip(*(columns[j][1:] for j in block), strict=True):
            table.add_row(*row)
        if count:
            say("")
        if sum(widths[j] for j in block) <= room:
            _console(sys.stdout).print(table)
        else:
            for row in zip(*(columns[j] for j in block), strict=True):
                _print_words(Text("  ").join(row), sys.stdout)


def _blocks(widths: list[int], room: int) -> list[list[int]]:
    """The columns, by number, in groups that fit. Each has the first, and at least one more."""
    blocks = [[0]]
    for j in range(1, len(widths)):
        if blocks[-1] != [0] and sum(widths[i] for i in (*blocks[-1], j)) > room:
            blocks.append([0])
        blocks[-1].append(j)
    return blocks


def _print_words(text: Text, stream: TextIO) -> None:
    """Break a line at spaces, before the screen's edge breaks it within a number."""
    console, screen = _console(stream), _screen_width(stream)
    start, breaks = 0, []
    for word in re.finditer(r"\S+", text.plain):
        if word.start() > start and cell_len(text.plain[start : word.end()]) > screen:
            start = word.start()
            breaks.append(start)
    for line in text.divide(breaks):
        line.rstrip()
        console.print(line)


def _console(stream: TextIO) -> Console:
    """One that never squeezes. Without a height too, Rich takes TERM=dumb for 80 columns."""
    return Console(file=stream, width=_ENDLESS, height=_ENDLESS)


def _screen_width(stream: TextIO) -> int:
    """The terminal's own width, whatever COLUMNS says. A pipe or a file has no edge."""
    try:
        return os.get_terminal_size(stream.fileno()).columns or _ENDLESS
    except (OSError, ValueError):
        return _ENDLESS


def show_json(report: Any) -> None:
    """Print strict JSON, with null for NaN and infinity."""
    sys.stdout.write(json.dumps(_strict(report), indent=2, allow_nan=False, default=str) + "\n")
    sys.stdout.flush()


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: Any, digits: int = 6) -> str:
    """A number to so many significant digits, or to the unit if it has more before the point."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"


def with_error(value: Any, error: Any) -> tuple[str, str]:
    """A value, down to the second digit of its error at most, and that error."""
    if not (math.isfinite(value) and value != 0 and 0 < error < math.inf):
        return number(value, _DIGITS), number(error, 2)
    known = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    digits = min(max(known, 1), _DIGITS)
    if abs(value) >= 10 ** (digits - 1):
        return number(value, digits), number(error, 2)
    return f"{value:#,.{digits}g}".replace(".e", "e"), number(error, 2)


@contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, if someone is watching.

    Yields a function that takes Rich's `total`, `completed`, `advance` and `description`. Until it
    is given a total, the bar only pulses.
    """
    if not is_watched():
        yield lambda **_: None
        return
    from rich import progress as bars

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda **changes: bar.update(task, **changes)


def reserve_stdout() -> None:
    """Keep standard output for results: what compiled libraries print goes to standard error."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)


def is_watched() -> bool:
    """Whether standard error is a terminal."""
    return Console(stderr=True).is_terminal
