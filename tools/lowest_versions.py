"""Run the tests on the lowest version of each dependency that pyproject.toml allows.

    python tools/lowest_versions.py [PYTEST ARGUMENTS]

It needs only Python and pip, and works in a new virtual environment that it deletes afterwards.
Each lower bound is installed exactly, so one that names no release, or that another dependency
rules out, fails too. Indirect dependencies get their newest versions, as they would for a user.
"""

import functools
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("plot", "test")


def lowest_pins() -> list[str]:
    """`name==version` for each direct dependency of the package and of its `EXTRAS`."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in EXTRAS:
        requirements += project["optional-dependencies"][extra]
    pins = []
    for requirement in requirements:
        if bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
            pins.append(f"{bound[1]}=={bound[2]}")
        elif not requirement.startswith(f"{project['name']}["):
            sys.exit(f"{requirement!r} has no lower bound: write it as name>=version.")
    return pins


def main(pytest_arguments: list[str]) -> int:
    """Install, then test. Returns the exit status of the first step that fails."""
    pins = lowest_pins()
    print("Installing", *pins, flush=True)
    with tempfile.TemporaryDirectory(prefix="jaxcdcp-lowest-") as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        install = [python, "-m", "pip", "install", "-q", "-e", f".[{','.join(EXTRAS)}]", *pins]
        test = [python, "-m", "pytest", *pytest_arguments]
        # Packages on the caller's PYTHONPATH would hide those that we install.
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        run = functools.partial(subprocess.call, cwd=ROOT, env=variables)
        return run(install) or run(test)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
