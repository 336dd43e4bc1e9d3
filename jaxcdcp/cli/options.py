"""Options that several commands share, and the bundles in which they are passed on."""

import enum
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option


class EngineName(enum.StrEnum):
    transform = "transform"
    grid = "grid"
    thinning = "thinning"


class DateOrder(enum.StrEnum):
    day_first = "day-first"
    month_first = "month-first"
    year_first = "year-first"


def option(panel: str, help: str, *names: str, **settings: Any) -> Any:
    """An option that `--help` lists under the heading `panel`."""
    return Option(*names, help=help, rich_help_panel=panel, **settings)


OUTPUT, ENGINE, TABLES, MACHINES = "Output", "Engine", "Reading tables", "Devices and hosts"

Model = Annotated[Path, Argument(metavar="MODEL.toml", help="The model file.", show_default=False)]
Json = Annotated[bool, option(OUTPUT, "Print JSON in place of tables.", "--json")]
Greeks = Annotated[bool, option(OUTPUT, "Add the derivative in every parameter.", "--greeks")]
Greek = Annotated[
    list[str] | None, option(OUTPUT, "Add one derivative; repeat for more.", metavar="NAME")
]
Plot = Annotated[
    Path | None, option(OUTPUT, "Draw the result to a .png, .svg or .pdf file.", metavar="FILE")
]
Prices = Annotated[
    Path | None, option(OUTPUT, "Write the rows to a .csv, .xlsx or .parquet file.", metavar="FILE")
]
NewModel = Annotated[Path | None, option(OUTPUT, "Write the fitted model file.", metavar="FILE")]
Cache = Annotated[
    str | None,
    Option(
        help="Where to keep compiled code, or off. By default, in your cache folder.",
        metavar="FOLDER",
        envvar="JAXCDCP_CACHE",
    ),
]

Engine = Annotated[EngineName | None, option(ENGINE, "By default the file's, or else transform.")]
Paths = Annotated[
    str | None,
    option(ENGINE, "Paths to simulate. By default the file's, or else 1e5.", metavar="N"),
]
Seed = Annotated[
    int | None,
    option(ENGINE, "One seed gives one answer. By default the file's, or else 0.", metavar="N"),
]

Sheet = Annotated[
    str | None, option(TABLES, "The sheet of an Excel or ODS workbook.", metavar="NAME")
]
DateColumn = Annotated[str | None, option(TABLES, "The column of dates.", metavar="COLUMN")]
LossColumn = Annotated[str | None, option(TABLES, "The column of losses.", metavar="COLUMN")]
Dates = Annotated[DateOrder | None, option(TABLES, "How to read 10/04/1980.")]
Encoding = Annotated[str | None, option(TABLES, "Such as cp1250.", metavar="NAME")]
Decimal = Annotated[str | None, option(TABLES, "The decimal mark: . or ,", metavar="MARK")]

Devices = Annotated[
    int | None, option(MACHINES, "Use only this many of JAX's devices.", metavar="N", min=1)
]
CpuDevices = Annotated[
    int | None,
    option(
        MACHINES, "Split this process's CPU into so many devices.", metavar="N", min=1, max=1024
    ),
]
Coordinator = Annotated[
    str | None,
    option(MACHINES, "Join several processes; this is number 0's address.", metavar="HOST:PORT"),
]
Processes = Annotated[int | None, option(MACHINES, "How many processes join.", metavar="N")]
ProcessId = Annotated[int | None, option(MACHINES, "This one's number, from 0.", metavar="N")]
Bind = Annotated[
    str | None,
    option(MACHINES, "Where number 0 listens. By default, on loopback.", metavar="HOST:PORT"),
]
Wait = Annotated[int, option(MACHINES, "Seconds to wait for the others to start.", metavar="N")]
Gpu = Annotated[
    list[int] | None,
    option(MACHINES, "A GPU of this host for this process to take. Repeat for more.", metavar="I"),
]


class EngineChoice(NamedTuple):
    """What the command line says about the engine. None defers to the model file."""

    name: EngineName | None
    paths: str | None
    seed: int | None


class Machines(NamedTuple):
    """Where the work runs. The defaults are one process with all its devices."""

    devices: int | None = None
    cpu_devices: int | None = None
    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None
    bind: str | None = None
    wait: int = 300
    gpus: list[int] | None = None

    @property
    def is_main(self) -> bool:
        """Whether this is the process that prints and writes."""
        return not self.process_id


class Output(NamedTuple):
    """Where the result goes."""

    as_json: bool
    out: Path | None = None
    plot: Path | None = None


def history_options(
    date: DateColumn,
    loss: LossColumn,
    dates: Dates,
    sheet: Sheet,
    encoding: Encoding,
    decimal: Decimal,
) -> dict[str, Any]:
    """The options of `read_losses`, from the flags of the same names."""
    columns = {"date": date, "loss": loss, "dates": dates and dates.value}
    return columns | {"sheet": sheet, "encoding": encoding, "decimal": decimal}


def refuse(reason: str, **given: object) -> None:
    """Raise a `ValueError` if any of these options was given, rather than ignore it."""
    for name, value in given.items():
        if value is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}")
