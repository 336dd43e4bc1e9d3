"""What the package promises as a whole: its interface, its layers and its weight."""

import ast
import graphlib
import importlib.util
import inspect
import subprocess
import sys
from pathlib import Path

import typer

import jaxcdcp as cd
from jaxcdcp.cli.commands import app
from tools.api_reference import has_signature, members, public_objects, results, signature

PACKAGE = Path(cd.__file__).parent
INTERFACE = Path(__file__).with_name("interface.txt")
LAYERS = [
    "jax_internals",
    "compiling",
    "numerics",
    "names",
    "parameters",
    "control",
    "estimate",
    "events",
    "curves",
    "laws",
    "model",
    "draws",
    "dynamics",
    "measures",
    "perils",
    "engines",
    "loss",
    "contracts",
    "devices",
    "tables",
    "pricing",
    "files",
    "books",
    "calibration",
    "fitting",
    "plots",
    "cli",
    "__main__",
]


def interface():
    """One line for each thing that a user's program can depend on."""
    seen = {value for _, value in public_objects() if inspect.isclass(value)}
    for name, value in public_objects():
        if value is cd.Status:
            yield from (f"Status.{status.name} = {status.value}" for status in value)
            continue
        yield name + signature(value) if has_signature(name, value) else name
        for cls in [value] * inspect.isclass(value) + list(results(value, seen)):
            fields = vars(cls).get("__annotations__", {}) if cls is not value else {}
            yield from (f"{cls.__name__}.{field}" for field in fields if field[0] != "_")
            for member, function in members(cls):
                call = "" if isinstance(function, property) else signature(function)
                yield f"{cls.__name__}.{member}{call}"
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"jaxcdcp {name} {x}" for x in parameter.opts + parameter.secondary_opts)


def test_the_public_interface_is_pinned():
    """Lines may be added to the file, and a signature may gain an optional parameter at its end."""
    assert sorted(interface()) == INTERFACE.read_text(encoding="utf-8").splitlines()


def imports():
    """The package's modules that each of its modules imports."""
    names = {
        path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for path in PACKAGE.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in names.values()}
    graph = {}
    for path, name in names.items():
        found = graph[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                candidates = (f"{source}.{alias.name}" for alias in node.names)
                found |= {x if x in modules else source for x in candidates}
    return graph


def test_imports_have_no_cycles_and_point_one_way():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)

    def layer(module):
        return LAYERS.index(module.split(".")[1])

    edges = [(a, b) for a in graph for b in graph[a] if "." in a and "." in b]
    assert [(a, b) for a, b in edges if layer(b) > layer(a)] == []


def test_the_core_is_light_and_changes_no_setting():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxcdcp as cd
cd.price, cd.greeks, cd.GridMC, cd.Thinning, cd.simulate, cd.LossDistribution, cd.calibrate
assert all(jax.config.values[name] == value for name, value in before.items())
print(*{"matplotlib", "numba", "pandas", "pyarrow", "rich", "typer"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_private_jax_is_imported_in_one_file():
    sources = {path.name: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    assert [name for name, text in sources.items() if "jax._src" in text] == ["jax_internals.py"]


def test_types_are_shipped():
    assert (PACKAGE / "py.typed").exists()
