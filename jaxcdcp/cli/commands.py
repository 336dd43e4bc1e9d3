"""The commands and their options. The work, and JAX with it, is imported only when one runs."""

import importlib.metadata
import importlib.resources
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files.atomic import atomic_write
from . import options as o
from . import terminal
from .made_up import made_up_events
from .options import OUTPUT, TABLES, EngineChoice, Machines, Output, option, refuse

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_FITTING, _CONTAGION = "Fitting", "Contagion"
_FORMATS = "CSV (gzipped or not), XLSX, XLSB, XLS, ODS or Parquet."


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"jaxcdcp {importlib.metadata.version('jaxcdcp')}")
        raise typer.Exit


@app.callback()
def _jaxcdcp(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Price catastrophe reinsurance on compound dynamic contagion claims.

    Start with: jaxcdcp example, then jaxcdcp price example.toml --greeks
    """


@app.command()
def example(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="Where to write it, or - to print it. By default example.toml, or events.csv.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that differs.")] = False,
    events: Annotated[
        bool, typer.Option("--events", help="Write a made-up event loss table instead.")
    ] = False,
) -> None:
    """Write a model file to start from: the paper's base case."""
    if events:
        text, path = made_up_events().encode(), path or Path("events.csv")
    else:
        text = importlib.resources.files("jaxcdcp.files").joinpath("example.toml").read_bytes()
        path = path or Path("example.toml")
    if str(path) == "-":
        typer.echo(text.decode(), nl=False)
        return
    if not force and path.is_file() and path.read_bytes() != text:
        raise ValueError(f"{path} exists and is not the example: name another file, or --force.")
    with atomic_write(path) as file:
        file.write(text)
    terminal.say(f"Wrote {path}.")


@app.command()
def price(
    model: o.Model,
    book: Annotated[
        Path | None, typer.Option(help=f"Price one contract a row. {_FORMATS}", metavar="FILE")
    ] = None,
    programme: Annotated[
        Path | None,
        typer.Option(help="Quote an OED ri_info table, or a book with stages.", metavar="FILE"),
    ] = None,
    scope: Annotated[
        str | None,
        option(TABLES, "OED's ri_scope, or none. By default, the one beside it.", metavar="FILE"),
    ] = None,
    dates: o.Dates = None,
    out: o.Prices = None,
    greeks: o.Greeks = False,
    greek: o.Greek = None,
    quote: Annotated[
        bool, option(OUTPUT, "Add the net premium and the parts of the loading.", "--quote")
    ] = False,
    risk: Annotated[
        bool, option(OUTPUT, "Add VaR, TVaR and the chance of reaching each layer.", "--risk")
    ] = False,
    level: Annotated[
        list[float] | None,
        option(OUTPUT, "A level for --risk, such as 0.995; repeat for more.", metavar="P"),
    ] = None,
    json: o.Json = False,
    plot: o.Plot = None,
    engine: o.Engine = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    devices: o.Devices = None,
    cpu_devices: o.CpuDevices = None,
    coordinator: o.Coordinator = None,
    processes: o.Processes = None,
    process_id: o.ProcessId = None,
    bind: o.Bind = None,
    wait: o.Wait = 300,
    gpu: o.Gpu = None,
    cache: o.Cache = None,
    history: Annotated[
        Path | None, option(OUTPUT, "Add the burning cost over these dated losses.", metavar="FILE")
    ] = None,
    interval: Annotated[
        bool, option(OUTPUT, "Whether a fitted model's premiums get intervals.")
    ] = True,
    date: o.DateColumn = None,
    loss: o.LossColumn = None,
    start: Annotated[
        str | None, option(TABLES, "When the record in --history begins.", metavar="WHEN")
    ] = None,
    end: Annotated[str | None, option(TABLES, "When it stops.", metavar="WHEN")] = None,
) -> None:
    """Price the contracts of a model file, a book of them, or a programme."""
    reading: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    if programme is None:
        refuse("goes with --programme: add one, or leave it out.", scope=scope)
    if history is None:
        refuse(
            "goes with --history: add one, or leave it out.",
            date=date,
            loss=loss,
            start=start,
            end=end,
        )
        refuse(
            "goes with --programme or --history: add one, or leave it out.",
            dates=None if programme else dates,
        )
    if book is not None:
        extras = {"history": history, "quote": quote, "risk": risk, "level": level, "plot": plot}
        refuse("does not go with --book: drop one.", programme=programme, **extras)
    elif programme is None and history is None:
        refuse("goes with --book or --programme: add one, or leave it out.", **reading)
    from .run import Run

    covers, notes = None, []
    if programme is not None:
        from ..books import read_programme

        limits = False if scope and scope.lower() == "none" else scope
        covers = read_programme(
            programme, scope=limits, dates=dates, notify=notes.append, **reading
        )
    machines = Machines(devices, cpu_devices, coordinator, processes, process_id, bind, wait, gpu)
    choice = EngineChoice(engine, paths, seed)
    run = Run.prepare(model, choice, greeks or greek, machines, cache, covers, book is None)
    if book is None:
        from .experience import past_years
        from .price import USUAL_LEVELS, price_contracts

        for note in notes:
            run.note(note)
        levels = level or (USUAL_LEVELS if risk else ())
        inputs = [Path(x) for x in (model, programme, scope, history) if x]
        inputs += programme.parent.glob("*[sS]cope*") if programme else []
        # Beside a programme, the options for reading are that table's.
        columns = {"date": date, "loss": loss, "dates": dates and dates.value}
        past = history and past_years(
            run, history, columns | ({} if programme else reading), start, end
        )
        price_contracts(run, quote, levels, Output(json, out, plot), inputs, past, interval)
    else:
        from .book import price_rows

        price_rows(run, book, reading, Output(json, out))


@app.command()
def sweep(
    model: o.Model,
    vary: Annotated[
        list[str],
        typer.Option(
            help="Such as theta=1,1.25,1.5, or retention=0:100:25 for steps of 25. Repeatable.",
            metavar="NAME=VALUES",
        ),
    ],
    contract: Annotated[
        str | None, typer.Option(help="Which of the file's: its id, or number.", metavar="ID")
    ] = None,
    out: o.Prices = None,
    greeks: o.Greeks = False,
    greek: o.Greek = None,
    json: o.Json = False,
    plot: o.Plot = None,
    engine: o.Engine = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    devices: o.Devices = None,
    cpu_devices: o.CpuDevices = None,
    coordinator: o.Coordinator = None,
    processes: o.Processes = None,
    process_id: o.ProcessId = None,
    bind: o.Bind = None,
    wait: o.Wait = 300,
    gpu: o.Gpu = None,
    cache: o.Cache = None,
) -> None:
    """Price one contract at every combination of some parameters' values."""
    from .run import Run
    from .sweep import price_grid

    machines = Machines(devices, cpu_devices, coordinator, processes, process_id, bind, wait, gpu)
    run = Run.prepare(model, EngineChoice(engine, paths, seed), greeks or greek, machines, cache)
    price_grid(run, vary, contract, Output(json, out, plot))


@app.command()
def check(
    model: o.Model,
    maturity: Annotated[
        float | None,
        typer.Option(help="The horizon. By default the longest contract's, or 1.", metavar="YEARS"),
    ] = None,
    json: o.Json = False,
    plot: o.Plot = None,
    cache: o.Cache = None,
) -> None:
    """Check that the measure exists, and report on the paper's conditions."""
    from .check import check_model

    check_model(model, maturity, Output(json, plot=plot), cache)


@app.command()
def calibrate(
    model: o.Model,
    quotes: Annotated[
        Path, typer.Argument(metavar="QUOTES", help=f"A book with a premium column. {_FORMATS}")
    ],
    out: o.NewModel = None,
    json: o.Json = False,
    parameter: Annotated[
        list[str] | None,
        option(_FITTING, "One to fit; repeatable. By default theta, psi and nu.", metavar="NAME"),
    ] = None,
    bound: Annotated[
        list[str] | None,
        option(_FITTING, "Such as psi=1:2, or psi=1: for a floor.", metavar="NAME=LOW:HIGH"),
    ] = None,
    quote_error: Annotated[
        float | None,
        option(_FITTING, "A quote's relative standard deviation, such as 0.02.", metavar="X"),
    ] = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    cache: o.Cache = None,
) -> None:
    """Fit the pricing measure to quoted premiums."""
    from .calibrate import calibrate_model, parse_bounds

    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    fitting = {"parameters": parameter, "bounds": parse_bounds(bound), "quote_error": quote_error}
    calibrate_model(model, quotes, reading, fitting, Output(json, out), cache)


@app.command()
def fit(
    losses: Annotated[
        Path, typer.Argument(metavar="LOSSES", help=f"A table of dated losses. {_FORMATS}")
    ],
    out: o.NewModel = None,
    unit: Annotated[
        str | None, option(OUTPUT, "The losses' unit, to state in the file.", metavar="TEXT")
    ] = None,
    cap: Annotated[
        float | None, option(OUTPUT, "A maximum loss, to put in the file.", metavar="AMOUNT")
    ] = None,
    json: o.Json = False,
    plot: o.Plot = None,
    start: Annotated[
        str | None, option(_FITTING, "When the record begins: 1980 or 1980-01-01.", metavar="WHEN")
    ] = None,
    end: Annotated[
        str | None, option(_FITTING, "When it stops: 1991 or 1990-12-31.", metavar="WHEN")
    ] = None,
    threshold: Annotated[
        float | None, option(_FITTING, "The least loss that is reported.", metavar="AMOUNT")
    ] = None,
    process: Annotated[
        list[str] | None,
        option(_FITTING, "Try only poisson, hawkes, cox or full; repeatable.", metavar="NAME"),
    ] = None,
    law: Annotated[
        list[str] | None, option(_FITTING, "Try only this claim law; repeatable.", metavar="NAME")
    ] = None,
    trend: Annotated[bool | None, option(_FITTING, "By default, try both.")] = None,
    season: Annotated[bool | None, option(_FITTING, "By default, try both.")] = None,
    seed: Annotated[int, option(_FITTING, "For spreading out rounded dates.", metavar="N")] = 0,
    date: o.DateColumn = None,
    loss: o.LossColumn = None,
    dates: o.Dates = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    cache: o.Cache = None,
) -> None:
    """Estimate the physical model from a history of dated losses."""
    from .fit import fit_losses, parse_time

    reading = o.history_options(date, loss, dates, sheet, encoding, decimal)
    fitting = {"start": parse_time("start", start), "end": parse_time("end", end), "seed": seed}
    fitting |= {"threshold": threshold, "trend": trend, "season": season}
    fitting |= {"processes": process, "claim_laws": law}
    fit_losses(losses, reading, fitting, unit, cap, Output(json, out, plot), cache)


@app.command()
def update(
    model: o.Model,
    now: Annotated[
        str, typer.Option(help="The end of this day, or a decimal year.", metavar="DATE")
    ],
    losses: Annotated[
        Path | None, typer.Argument(metavar="LOSSES", help=f"Dated losses, if any. {_FORMATS}")
    ] = None,
    out: Annotated[
        Path | None, option(OUTPUT, "Write the updated model file.", metavar="FILE")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="The model's time 0, if the file has none.", metavar="DATE")
    ] = None,
    in_force: Annotated[
        bool, typer.Option("--in-force", help="Keep only what is left of the contracts.")
    ] = False,
    inception: Annotated[
        str | None, typer.Option(help="When they began. By default, at time 0.", metavar="DATE")
    ] = None,
    json: o.Json = False,
    date: o.DateColumn = None,
    loss: o.LossColumn = None,
    dates: o.Dates = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    cache: o.Cache = None,
) -> None:
    """Move a model on to a later date, given the losses since its time 0."""
    from .fit import parse_time
    from .update import Dates, update_model

    reading = o.history_options(date, loss, dates, sheet, encoding, decimal)
    if not in_force:
        refuse("goes with --in-force: add that, or leave it out.", inception=inception)
    first, began = parse_time("start", start), parse_time("inception", inception)
    span = Dates(first, began, parse_time("now", now))  # pyright: ignore[reportArgumentType]
    update_model(model, losses, reading, span, in_force, Output(json, out), cache)


@app.command()
def events(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help=f"An event or year loss table. {_FORMATS}")
    ],
    out: Annotated[
        Path | None, option(OUTPUT, "Write a model file for price to take.", metavar="FILE")
    ] = None,
    unit: Annotated[
        str | None, option(OUTPUT, "The losses' unit, to state in the file.", metavar="TEXT")
    ] = None,
    json: o.Json = False,
    plot: o.Plot = None,
    branching: Annotated[
        float | None,
        option(_CONTAGION, "Further events that each sets off, from 0 to below 1.", metavar="X"),
    ] = None,
    shock_share: Annotated[
        float | None,
        option(_CONTAGION, "The share of the other events that come in bursts.", metavar="X"),
    ] = None,
    claims_per_shock: Annotated[
        float | None, option(_CONTAGION, "The mean events in a burst. By default 1.", metavar="X")
    ] = None,
    delta: Annotated[
        float | None,
        option(_CONTAGION, "How fast it fades, per year. By default 12.", metavar="RATE"),
    ] = None,
    periods: Annotated[
        int | None, option(TABLES, "The years simulated, with the loss-free ones.", metavar="N")
    ] = None,
    summary: Annotated[
        str | None, option(TABLES, "Which summary or perspective to take.", metavar="ID")
    ] = None,
    analytical: Annotated[
        bool, option(TABLES, "Take Oasis's analytical means, not its samples.", "--analytical")
    ] = False,
    samples: Annotated[
        int | None, option(TABLES, "The samples drawn, if some have no row.", metavar="N")
    ] = None,
    occurrences: Annotated[
        Path | None, option(TABLES, "Oasis's occurrence table, for missing rates.", metavar="FILE")
    ] = None,
    loss: Annotated[
        list[str] | None,
        option(TABLES, "The column of losses; repeat for parts to add.", metavar="COLUMN"),
    ] = None,
    dates: o.Dates = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    cache: o.Cache = None,
) -> None:
    """Summarise a catastrophe model's loss table, and make a model file from it."""
    if not shock_share:
        refuse("goes with a --shock-share above 0.", claims_per_shock=claims_per_shock)
        if not branching:
            refuse("goes with a --branching or --shock-share above 0.", delta=delta)
    from .events import summarise_events

    reading = {"periods": periods, "summary": summary, "analytical": analytical, "loss": loss}
    reading |= {"samples": samples, "occurrences": occurrences, "dates": dates and dates.value}
    reading |= {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    contagion = {"branching": branching, "shock_share": shock_share}
    contagion |= {"claims_per_shock": claims_per_shock, "delta": delta}
    settings = {name: value for name, value in contagion.items() if value is not None}
    summarise_events(table, reading, settings, unit, Output(json, out, plot), cache)
