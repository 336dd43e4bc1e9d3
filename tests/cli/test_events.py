"""`jaxcdcp events`, and the table that `jaxcdcp example --events` makes."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcdcp as cd
from jaxcdcp.cli.events import _example_programme

YEARS = "Year,Loss,SD\n" + "".join(f"{i},{10 * i},{3 * i}\n{i},5,2\n" for i in range(1, 21))


def test_the_example_is_a_vendors_table_whose_betas_exist(cli):
    assert cli("example", "--events").status == 0
    assert Path("events.csv").read_text() == cli("example", "--events", "-").out
    assert not Path("example.toml").exists()
    table = cd.read_events("events.csv")
    assert (table.layout, len(table.notes)) == ("vendor event table", 1)
    rows = pd.read_csv("events.csv")
    room = rows.PERSPVALUE * (rows.EXPVALUE - rows.PERSPVALUE)
    assert len(rows) == 200 and (room > (rows.STDDEVI + rows.STDDEVC) ** 2).all()


def test_from_a_vendors_table_to_a_model_file(cli):
    cli("example", "--events")
    report = cli("events", "events.csv", "--out", "m.toml", "--unit", "USD", "--json").json
    rows = pd.read_csv("events.csv")
    assert report["average_annual_loss"] == pytest.approx(rows.RATE @ rows.PERSPVALUE)
    assert report["dispersion"] == {"table": None, "model": 1}
    largest, total = (np.array(report[x]["table"]["value"]) for x in ("occurrence", "aggregate"))
    assert (np.diff(largest) > 0).all() and (total > largest).all()

    file = cd.read_model("m.toml")
    assert isinstance(file.model, cd.CDCP)
    assert (file.unit, float(file.model.lambda0)) == ("USD", pytest.approx(rows.RATE.sum()))
    (programme,) = file.contracts
    assert isinstance(programme, cd.Programme)
    first, second = programme.covers.values()
    assert isinstance(first, cd.ExcessOfLoss) and isinstance(second, cd.ExcessOfLoss)
    assert first.retention + first.limit == second.retention
    assert first.retention == pytest.approx(largest[report["return_periods"].index(10)], rel=0.05)
    assert "only an example" in Path("m.toml").read_text()


def test_a_year_table_is_shown_beside_a_model_with_contagion(cli):
    Path("y.csv").write_text(YEARS)
    arguments = "events", "y.csv", "--periods", 50, "--branching", 0.3
    report = cli(*arguments, "--json").json
    assert report["return_periods"] == [2, 5, 10, 25, 50]
    assert report["occurrence"]["table"]["value"] == pytest.approx([0, 110, 160, 190, 200])
    assert report["aggregate"]["table"]["value"] == pytest.approx([0, 115, 165, 195, 205])
    assert report["dispersion"]["table"] == pytest.approx(1.2 * 50 / 49)
    assert 1 < report["dispersion"]["model"] < (1 + 0.3**2) / 0.7**2  # the limit in a long year
    assert report["standard_deviation"]["model"] > math.sqrt((100 * 2870 + 500) / 50)

    status, out, err = cli(*arguments, "--out", "m.toml")
    assert status == 0 and "Note: Read y.csv" in err
    assert "50 years" in out and "--branching 0.3" in out and "but not its years" in out
    assert "self_jumps" in Path("m.toml").read_text()


@pytest.mark.parametrize(
    ("rows", "periods", "end", "loss"),
    [
        ("1,.2,100|2,.3,50|3,.1,5", 100, 5, 100),
        ("1,.002,100|2,.3,50|3,.1,5", 4, 500, 100),
        ("1,.01,100|2,.1,60|2,.1,60", 100, 10, 120),
    ],
)
def test_weighted_curves_end_at_the_worst_year(cli, rows, periods, end, loss):
    Path("w.csv").write_text("Year,Weight,Loss\n" + rows.replace("|", "\n"))
    report = cli("events", "w.csv", "--periods", periods, "--json").json
    assert report["return_periods"][-1] == end
    assert report["aggregate"]["table"]["value"][-1] == pytest.approx(loss)
    assert "highest ranks" in cli("events", "w.csv", "--periods", periods).out


def test_a_worst_year_of_most_of_the_weight_leaves_no_curves(cli):
    Path("w.csv").write_text("Year,Weight,Loss\n1,.7,100\n2,.3,50\n")
    assert cli("events", "w.csv", "--json").json["return_periods"] == []


def test_the_curves_are_drawn(cli):
    pytest.importorskip("matplotlib")
    Path("y.csv").write_text(YEARS)
    assert cli("events", "y.csv", "--periods", 50, "--plot", "c.svg").status == 0
    assert all(name in Path("c.svg").read_text() for name in ("(OEP)", "(AEP)"))


@pytest.mark.parametrize(
    ("curve", "edges"),
    [
        ({10: 0.123, 50: 0.31, 250: 0.7}, [0.12, 0.31, 0.7]),
        ({10: 0, 50: 80, 250: 80}, [20, 40, 80]),
        ({2: 0}, [3, 6, 12]),
    ],
)
def test_the_example_layers_adjoin_on_any_curve(curve, edges):
    report = {"return_periods": list(curve), "average_annual_loss": 6, "rate": 0.5}
    report["occurrence"] = {"table": {"value": list(curve.values())}}
    layers = [vars(x) for x in _example_programme(report).covers.values()]
    assert [x["retention"] for x in layers] == pytest.approx(edges[:2])
    assert [x["retention"] + x["limit"] for x in layers] == pytest.approx(edges[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--periods"),
        ("--periods 50 --out y.csv", "overwrite the input"),
        ("--periods 50 --plot c.txt", ".png"),
        ("--periods 50 --loss Gross", "no column 'Gross'"),
        ("--periods 50 --branching 1", "branching"),
        ("--periods 50 --delta 3", "--delta goes with"),
        ("--periods 50 --branching 0.2 --claims-per-shock 2", "--claims-per-shock goes with"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    Path("y.csv").write_text(YEARS)
    cli("events", "y.csv", *arguments.split()).assert_refused(message)
    assert Path("y.csv").read_text() == YEARS
