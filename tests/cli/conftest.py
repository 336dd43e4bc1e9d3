import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import jaxcdcp
from jaxcdcp.cli import main

PACKAGE = Path(jaxcdcp.__file__).parent


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out, parse_constant=lambda token: pytest.fail(f"{token} in JSON"))

    def assert_refused(self, message):
        """One line, with the cause in it, and no result."""
        assert (self.status, self.out) == (2, ""), self
        (line,) = [line for line in self.err.splitlines() if not line.startswith("Note:")]
        assert line.startswith("Error: ") and message in line, line


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "JAXCDCP_DEBUG", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    # `--cache` sets this variable, which is thus put back afterwards.
    monkeypatch.setenv("JAXCDCP_CACHE", os.environ["JAXCDCP_CACHE"])


@pytest.fixture
def model():
    """Write the example, with some text replaced or added, and return the file's name."""

    def write(*replacements, plus="", name="m.toml"):
        text = (PACKAGE / "files/example.toml").read_text()
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new, 1)
        Path(name).write_text(text + plus, encoding="utf-8")
        return name

    return write


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Start a command in a process of its own. Returns a function that waits for its outcome."""
    started = []

    def start(*arguments, python=(), **variables):
        process = subprocess.Popen(
            [sys.executable, *python, "-m", "jaxcdcp", *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": str(PACKAGE.parent)} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)

        def wait():
            out, err = process.communicate(timeout=900)
            return Outcome(process.returncode, out, err)

        return wait

    yield start
    for process in started:
        process.kill()
        process.wait()
