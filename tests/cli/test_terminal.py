"""No number is cut or folded, on a real terminal of any width or in a pipe."""

import contextlib
import os
import re
import sys

import pytest

from jaxcdcp.cli import terminal

termios = pytest.importorskip("termios")

NUMBERS = [f"-{i},234,567.891" for i in range(1, 8)] + ["3.7e-10"]


def show():
    terminal.show_table("T", ["Name", *"ABCDEFGH"], [["a rather long name", *NUMBERS]])
    terminal.say(" and ".join(NUMBERS))
    terminal.tell("Note", " and ".join(NUMBERS))


@pytest.mark.parametrize("width", [16, 40, 80, 200])
@pytest.mark.parametrize("kind", ["dumb", "unknown", "xterm"])
def test_on_a_terminal(monkeypatch, kind, width):
    monkeypatch.setenv("TERM", kind)
    monkeypatch.setenv("COLUMNS", "10")
    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, width))
    with open(device, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        show()
    shown = b""
    with open(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):
        while chunk := file.read(4096):
            shown += chunk
    lines = re.sub(r"\x1b\[[\d;]*m", "", shown.decode()).splitlines()
    assert max(map(len, lines)) <= width  # so the terminal itself folds nothing
    assert [word for line in lines for word in line.split() if word in NUMBERS] == 3 * NUMBERS


@pytest.mark.parametrize("forced", ["", "1"])
def test_in_a_pipe_a_row_is_one_line(capsys, monkeypatch, forced):
    for name, value in {"TERM": "dumb", "COLUMNS": "10", "FORCE_COLOR": forced}.items():
        monkeypatch.setenv(name, value)
    terminal.show_table("T", ["Name", "Value"], [["x" * 20_000, "3.7e-10"]])
    assert capsys.readouterr().out.splitlines()[-1].split() == ["x" * 20_000, "3.7e-10"]
