import socket
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from jaxcdcp.cli.sweep import parse_axis
from tests.cases import REFERENCE

PREMIUMS = REFERENCE["by_retention"]["dcp"]["esscher"]
SWEPT = REFERENCE["sweeps"]["theta"]["1.5"]["esscher"]
BOOK = "ID;Retention;θ;Maturty\n007;37,64;;1\n=1+1;tbc;;\n[red]\x1b[2J;25;1,5;\nlast;-1;;\n"
EXPECTED = [PREMIUMS["37.64"], SWEPT["25"]]


@pytest.fixture
def book():
    Path("book.csv").write_text(f"Renewals\n\n{BOOK}", encoding="utf-16")
    return "book.csv"


def test_bad_rows_are_reported_and_the_rest_priced(cli, model, book):
    status, out, err = cli("price", model(), "--book", book, "--out", "p.csv")
    assert status == 3 and "Priced 2 of 4 rows" in out
    assert "row 5: Retention: 'tbc'" in err and "row 7: retention = -1" in err
    assert "'Maturty' is not used: did you mean maturity?" in err
    prices = pd.read_csv("p.csv", sep=";", decimal=",", dtype={"ID": str})
    assert list(prices) == ["ID", "Retention", "θ", "Maturty", "premium", "error", "status"]
    assert prices["ID"][:2].tolist() == ["007", "'=1+1"] and prices["Retention"][0] == "37,64"
    assert prices["premium"][prices["status"] == "ok"].tolist() == pytest.approx(EXPECTED)


@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods"])
def test_a_limit_that_cannot_be_read_is_not_unlimited(cli, model, suffix):
    path = Path(__file__).parents[1] / f"files/workbooks/cells.{suffix}"
    rows = cli("price", model(), "--book", path, "--sheet", "book", "--json").json["rows"]
    premiums = {row["id"]: row["premium"] for row in rows}
    assert [premiums[name] for name in ("div", "na", "const", "across", "last")] == [None] * 5
    assert [premiums["down2"], premiums["blank"]] == pytest.approx([5.474031, PREMIUMS["25"]])


def test_a_workbook_gets_numbers_as_numbers_and_ids_as_text(cli, model, book):
    assert cli("price", model(), "--book", book, "--out", "p.xlsx", "--json").json["failed"] == 2
    sheet = openpyxl.load_workbook("p.xlsx").active
    assert [cell.value for cell in sheet[2][:2]] == ["007", 37.64]
    assert (sheet["A3"].value, sheet["A3"].data_type, sheet["B3"].value) == ("=1+1", "s", "tbc")


def test_without_a_file_the_rows_are_printed(cli, model, book):
    out = cli("price", model(), "--book", book).out
    assert r"[red]\x1b[2J" in out and "\x1b" not in out and f"{SWEPT['25']:.6f}" in out
    rows = cli("price", model(), "--book", book, "--json").json["rows"]
    assert [row["premium"] for row in rows[::2]] == pytest.approx(EXPECTED)
    assert rows[1]["premium"] is None and rows[2]["θ"] == 1.5


def test_terms_taken_from_the_model_file_are_pointed_out(cli, model):
    Path("b.csv").write_text("retention,theta\n25,1.5\n")
    assert cli("price", model(), "--book", "b.csv")[::2] == (0, "")
    outcome = cli("price", model(("maturity = 1.0", "share = 0.5")), "--book", "b.csv", "--json")
    assert outcome.json["rows"][0]["premium"] == pytest.approx(SWEPT["25"] / 2)
    assert "comes from the contract in m.toml: stop-loss (share 0.5)" in outcome.err


def test_an_ambiguous_number_waits_for_its_option(cli, model):
    Path("b.csv").write_text("retention;theta\n25,000;\n")
    cli("price", model(), "--book", "b.csv").assert_refused("--decimal")
    rows = cli("price", model(), "--book", "b.csv", "--decimal", ",", "--json").json["rows"]
    assert rows[0]["premium"] == pytest.approx(PREMIUMS["25"])


def test_sweep(cli, model):
    name = model(plus='[[contract]]\nid = "x"\nkind = "binary"\ntrigger = 1')
    vary = ["--vary", "theta=1.25,1.5", "--vary", "retention=0:30:25"]
    cli("sweep", name, *vary).assert_refused("--contract: '1', 'x'")
    assert cli("sweep", name, *vary, "--contract", 1, "--out", "s.csv", "--plot", "s.svg")[0] == 0
    expected = [PREMIUMS["0"], PREMIUMS["25"], SWEPT["0"], SWEPT["25"]]
    assert pd.read_csv("s.csv")["premium"].tolist() == pytest.approx(expected)
    assert "Premium" in Path("s.svg").read_text()


def test_steps_land_on_round_numbers():
    assert parse_axis("nu=0:-0.3:-0.1") == ("nu", [0.0, -0.1, -0.2, -0.3])


@pytest.mark.slow
def test_two_processes_give_one_result(spawn, model, book):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
    command = ["price", model(), "--book", book, "--json", "--cpu-devices", 2]
    command += ["--coordinator", address, "--processes", 2, "--process-id"]
    waits = [spawn(*command, i, JAX_PLATFORMS="cpu") for i in range(2)]
    first, second = (wait() for wait in waits)
    assert [row["premium"] for row in first.json["rows"][::2]] == pytest.approx(EXPECTED)
    assert (first.status, second.status, second.out) == (3, 3, "")
